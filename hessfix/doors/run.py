"""Rescue or diagnose a likelihood that is only a function, and say when its start was the trouble."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from hessfix.diagnosis.findings import Diagnosis, Finding
from hessfix.doors.curve import Curve
from hessfix.doors.results import CurveResults
from hessfix.doors.scatter import RIVAL, keep_signs, local_maxima
from hessfix.doors.squares import Squares
from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.likelihood.bounds import within_bounds
from hessfix.options import Options
from hessfix.pipeline import diagnose_likelihood, rescue_likelihood
from hessfix.results import RescueResults
from hessfix.results.base import Original
from hessfix.results.source import LiveSource
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_NUDGE = 0.01  # of a starting value
_NO_EFFECT = 1e-9  # log units over that move, which no optimizer can follow
_DRAGGED = 20.0  # times by which a standard error shrinks once an undetermined parameter is held
_DIFFERS = 1e-3  # share of its value, by which a parameter differs between two peaks


def rescue_function(
    likelihood: Likelihood, curve: Curve | None, bounds: Any, prior: Any, options: Options, original: Any = None
) -> RescueResults:
    """Return the result, which can predict if there is a `curve`. Call it under `quiet`."""
    # A prior of the user's own may tell apart peaks that the data cannot.
    _search(likelihood, curve, bounds, merges_twins=isinstance(prior, str))
    source = rescue_likelihood(likelihood, bounds, prior, options)._source
    assert isinstance(source, LiveSource)
    record = replace(source.record, diagnosis=_explained(source.record.diagnosis, likelihood))
    if curve is not None and isinstance(likelihood, Squares):
        result: RescueResults = CurveResults(record, source.work, curve, likelihood)
    else:
        result = RescueResults(record, None, source.work)
    result._original = Original(original)  # for the user alone: the source would take it for a statsmodels fit
    return result


def diagnose_function(likelihood: Likelihood, curve: Curve | None, bounds: Any) -> Diagnosis:
    """Return the diagnosis that `rescue_function` would give. Call it under `quiet`."""
    try:
        _search(likelihood, curve, bounds, merges_twins=True)
    except InputError as error:
        if error.diagnosis is None:
            raise
        return error.diagnosis
    return _explained(diagnose_likelihood(likelihood, bounds), likelihood)


def _search(squares: Likelihood, curve: Curve | None, bounds: Any, merges_twins: bool) -> None:
    """Add the best maxima of a sum of squares to its starts, and say what was done with the noise."""
    if not isinstance(squares, Squares):
        return
    domain = within_bounds(squares.domain(), bounds)
    squares.lower, squares.upper = domain.lower.copy(), domain.upper.copy()
    if not (maxima := local_maxima(squares, curve)):
        return  # the engine says why the start is invalid
    best = maxima[0]
    if not squares.is_absolute and squares.is_exact(best := squares.polish(best)):
        raise _perfect_fit(squares, best)
    if merges_twins and (signed := keep_signs(squares, best, curve)):
        squares.notes.append(f"The sign of {listing(signed)} was held, since the other sign gives no new fit.")
    maxima = [one for one in maxima[:3] if ((one >= squares.lower) & (one <= squares.upper)).all()]
    squares.starts += [one for one in maxima if squares.height(one) > squares.height(best) - RIVAL]
    squares.best = best if merges_twins else None
    total = (squares.tried(best[None]) ** 2).sum()
    if squares.is_absolute:
        note = f"The errors were taken as normal with the given sizes. Chi-square: {total:.4g}."
    else:
        size = "root mean square" if curve is not None and curve.sigma is None else "weighted root mean square"
        note = (
            f"The errors were taken as normal, and their scale was integrated out. The residuals' {size} is "
            f"{np.sqrt(total / squares.count):.4g}."
        )
    squares.notes.append(note)


def _perfect_fit(squares: Squares, best: Array) -> InputError:
    message = f"The curve passes through all {squares.count:,} points, at {_values(squares, best)}, so nothing is left "
    message += "from which to tell the noise, or any standard error."
    advice = (
        "Use more points than parameters, and data with their noise. Or give the errors' size: `sigma` with "
        "`absolute_sigma=True`, or in lmfit `weights` with `scale_covar=False`."
    )
    error = InputError(f"{message} {advice}")
    error.diagnosis = Diagnosis([Finding("perfect_fit", [], message, advice)], [])
    return error


def _explained(diagnosis: Diagnosis, likelihood: Likelihood) -> Diagnosis:
    """Return the diagnosis with the start's part in a failure, and any other values that give the same curve."""
    idle = [name for name in _idle_at_start(likelihood) if name not in diagnosis.unidentified]
    why = f"there the fit does not depend on {listing(idle)}, which an optimizer then cannot move" if idle else ""
    remarks, findings = list(diagnosis.remarks), list(diagnosis.findings)
    stopped = [k for k, finding in enumerate(findings) if finding.kind == "not_at_maximum"]
    if stopped and isinstance(likelihood, Squares) and len(likelihood.starts) > 1:
        advice = (
            f"The start was the trouble{': ' * bool(why)}{why}. Start from {_values(likelihood, likelihood.starts[1])}."
        )
        findings[stopped[0]] = replace(findings[stopped[0]], advice=advice)
    elif idle and (stopped or likelihood.estimate is None):
        remarks.append(f"The start was poor: {why}. The maximum was found from other starts.")
    if isinstance(likelihood, Squares) and likelihood.twins and (best := likelihood.best) is not None:
        twin = min(likelihood.twins, key=lambda params: np.abs(params - best).sum())
        differs = np.flatnonzero(~np.isclose(twin, best, rtol=_DIFFERS, atol=0))
        remarks.append(
            f"Other values give the very same fit, such as {_values(likelihood, twin, differs)}. The data cannot "
            "choose between them. The estimates describe one such peak; to have another, give `bounds`."
        )
    groups = _trade_offs(likelihood, diagnosis.unidentified)
    named = [set(finding.parameters) for finding in findings if "combination" in finding.message]
    remarks += [
        f"The parameters {listing(group)} trade off: fix one of them, and the data determine the rest."
        for group in groups
        if not any(set(group) <= others for others in named)
    ]
    loose = set(diagnosis.unidentified).union(*groups)
    unidentified = [name for name in likelihood.names if name in loose]
    return replace(diagnosis, findings=findings, unidentified=unidentified, remarks=tuple(remarks))


def _trade_offs(squares: Likelihood, loose: list[str]) -> list[tuple[str, ...]]:
    """Return each of the `loose` parameters with those that it drags along, whether or not a walk reached their end."""
    if not (isinstance(squares, Squares) and loose and len(squares.starts) > 1):
        return []
    # They are held one at a time, since two would also fix the combination of them that the data determine.
    free, *held = (squares.linearized(squares.starts[1], j) for j in (None, *map(squares.names.index, loose)))
    groups = dict.fromkeys(tuple(compress(squares.names, free > _DRAGGED * errors)) for errors in held)
    return [group for group in groups if len(group) > 1]


def _idle_at_start(likelihood: Likelihood) -> list[str]:
    """Return the parameters that have no effect on the likelihood at its start."""
    start = likelihood.starts[0]
    moves = np.diag(_NUDGE * (np.abs(start) + (start == 0)))
    try:
        here, *moved = likelihood.loglike(np.vstack([start, start + moves, start - moves]))
    except Exception:  # a move left the function's domain
        return []
    is_idle = (np.abs(np.array(moved) - here) < _NO_EFFECT).reshape(2, -1).all(axis=0) & (start != 0)
    return [name for name, idle in zip(likelihood.names, is_idle, strict=True) if idle]


def _values(likelihood: Likelihood, params: Array, which: Any = None) -> str:
    return listing(f"{likelihood.names[j]} = {params[j]:.5g}" for j in (range(len(params)) if which is None else which))
