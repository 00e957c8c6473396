"""Whether the fit's own estimates are the maximum, and if not, why."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.flat import SHALLOW
from hessfix.diagnosis.wording import refit_call
from hessfix.likelihood import Edge, Likelihood
from hessfix.search.newton import Peak, survey
from hessfix.search.starts import first_basis, valid_starts
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

WORTHWHILE_GAIN = 0.02  # in log-likelihood: a fifth of a standard error
_UNFINISHED_GAIN = 1e-4  # the same, for a fit that reports that it did not converge: a seventieth of one
_NO_EVIDENCE = 1.35  # in log-likelihood: the 5% point of the likelihood-ratio test of a value on the boundary
_ON_THE_EDGE = 0.05  # the estimate's distance from an edge, as a share of the peak's
_ALL_BUT_ZERO = 1e-6  # of a variance's value at the peak; 0 itself is outside the range
_MOST_NAMED, _WORTH_NAMING = 3, 0.2  # parameters, each off by at least this share of the worst one's standard errors
_STATIONARY = 0.05  # twice the gain that Newton's step promises, below which an optimizer would stop
_LEAST_CURVATURE = 0.1  # per squared step; a flatter direction would promise a gain from rounding error alone
_BENDS_UP = -0.01  # curvature per squared step that is clearly not rounding error
_NEAR_AN_EDGE = 2.0  # a step in a log or logit, beyond which the bend may come from that scale itself
_USUAL_SIZES = 1e-3, 300.0  # of a column's root mean square; gradient methods stall well outside these
_WILD_START = 10.0  # a column's part of the index at the start, in large changes, from which Newton's method crawls
_LOST_DIGITS = 11  # powers of ten in a column's size, from which a pseudo-inverse takes other columns for zero
_EXPLAIN_NO_FAILURE = {"near_collinearity", "near_separation", "robust_covariance"}


def has_maximum(likelihood: Likelihood, findings: Sequence[Finding], plateau_depths: Array, free: Mask) -> bool:
    """Return whether there is one finite maximum inside the domain. A flat top or a lower plateau leaves it one."""
    kinds = [finding.kind for finding in findings]
    is_below = likelihood.concave or WORTHWHILE_GAIN < plateau_depths.min() < SHALLOW
    return bool(free.all()) and not {"separation", "boundary"} & set(kinds) and kinds.count("flat") <= is_below


def judge_estimate(
    surface: Surface, estimate: Array | None, peak: Peak, free: Mask, others: Sequence[Finding], can_restart: bool
) -> list[Finding]:
    """Return a finding if the estimate is a saddle or short of the maximum. `others` are the findings so far."""
    likelihood, kinds = surface.likelihood, {finding.kind for finding in others}
    finding = _judgement(surface, estimate, peak, free, kinds)
    if finding is None or finding.kind == "boundary":
        return [finding] if finding else []
    remedies = likelihood.remedies
    if remedies.can_restart and can_restart:
        finding = replace(finding, advice=f"{finding.advice} {refit_call(remedies)} starts from the maximum.".lstrip())
    elif not finding.advice:
        finding = replace(finding, advice="Start again from the better values.")
    return [finding]


def _judgement(surface: Surface, estimate: Array | None, peak: Peak, free: Mask, kinds: set[str]) -> Finding | None:
    likelihood = surface.likelihood
    if estimate is None:
        trial = likelihood.optimizer.trial
        if trial is None or kinds - {"near_collinearity", "near_separation"} or not (failure := trial()):
            return None
        message = f"The likelihood has a maximum, but the optimizer diverges: {failure}."
        return Finding("not_at_maximum", [], message, likelihood.optimizer.suspect())
    if not likelihood.optimizer.maximizes:
        return None
    point, best = surface.space.from_params(estimate), surface.space.to_params(peak.point)
    value = surface.ignoring_errors().value(point)
    if not np.isfinite(value):
        return _left_domain(likelihood, estimate, point, kinds)
    gain = peak.value - value
    is_unfinished = likelihood.optimizer.converged is False and not kinds
    if gain <= (_UNFINISHED_GAIN if is_unfinished else WORTHWHILE_GAIN):
        return None
    if gain < _NO_EVIDENCE and "boundary" not in kinds and (edge := _stopped_on_an_edge(surface, estimate, best, gain)):
        return edge
    moved = np.abs(peak.point - point) / np.maximum(peak.widths, np.finfo(float).tiny) * free
    most = [int(j) for j in np.argsort(-moved)[:_MOST_NAMED] if moved[j] > _WORTH_NAMING * moved.max()]
    names = [likelihood.names[j] for j in most]
    shown = f"{gain:.2g}" if not 0.01 < gain < 1e9 else f"{gain:,.2f}" if gain < 100 else f"{gain:,.0f}"
    better = f"The log-likelihood is {shown} higher at {_values(likelihood, best, most)}."
    if not likelihood.optimizer.ran:
        message = f"These parameters were given, as by `append` or `filter`, and not fitted to these data. {better}"
        return Finding("not_at_maximum", names, message, "Fit the model to all the data, if that was meant.")
    reason = _reason(likelihood, kinds)
    if not likelihood.concave and (shape := _stationary_shape(surface, point, value, free)):
        steps = np.abs(shape.basis[surface.space.bounded, 0])
        if shape.curvatures[0] < _BENDS_UP and steps.max(initial=0) < _NEAR_AN_EDGE:
            return _saddle(names, (best - estimate)[most], better)
        reason = "It stopped at a lower peak or on a level stretch."
    has_diverged = likelihood.predictors and value < surface.value(valid_starts(surface, None)[-1]) - _NO_EVIDENCE
    what = "diverged" if has_diverged else "stopped short of the maximum"
    return Finding(
        "not_at_maximum",
        names,
        f"The {'fit' if likelihood.optimizer.converged is None else 'optimizer'} {what}. {better}",
        reason,
    )


def unfinished_finding() -> Finding:
    """Return the finding for a likelihood so slow that the search's budget ran out on the way up."""
    return Finding(
        "not_at_maximum",
        [],
        "The likelihood is too slow for the search to reach its maximum, so other causes were not checked.",
        "Pass a fit that has converged, or use a smaller model.",
    )


def symptom_findings(likelihood: Likelihood, others: Sequence[Finding]) -> list[Finding]:
    """Return a finding if the fit itself shows a failure that the `others` do not explain."""
    run, remedies = likelihood.optimizer, likelihood.remedies
    if {finding.kind for finding in others} - _EXPLAIN_NO_FAILURE or not (symptom := run.symptom()):
        return []
    if not remedies.can_rescue:
        advice = run.suspect() or "No cause was found. Try more iterations, other starting values or a simpler model."
        return [Finding("failed_fit", [], f"The fit {symptom}, so its numbers should not be reported.", advice)]
    if symptom == "did not converge" or (others and likelihood.covariance is not None):
        return []  # the search found the estimates at the maximum all the same; or the covariance has its own finding
    advice = f"{refit_call(remedies)} gives standard errors." * remedies.can_restart
    if likelihood.covariance is not None and not run.suspect():
        advice = "A robust covariance can have negative variances. Use a simpler one, such as one way of clustering."
    advice = f"{run.suspect()} {advice or 'Use those of `rescue`.'}".lstrip()
    return [Finding("failed_fit", [], f"The likelihood has a maximum, but the fit {symptom}.", advice)]


def _values(likelihood: Likelihood, params: Array, which: list[int]) -> str:
    return listing(f"{likelihood.names[j]} = {params[j]:.4g}" for j in which)


def _stationary_shape(surface: Surface, point: Array, value: float, free: Mask) -> Peak | None:
    shape = survey(surface, point, value, first_basis(surface, point, free), growth=30)
    shape = survey(surface, point, value, shape.basis, growth=30)
    promised = np.sum(shape.slopes**2 / np.maximum(np.abs(shape.curvatures), _LEAST_CURVATURE))
    return shape if promised < _STATIONARY else None


def _stopped_on_an_edge(surface: Surface, estimate: Array, best: Array, gain: float) -> Finding | None:
    """Return a finding if the fit has a variance or dispersion of 0, and the peak is too little higher to refute it."""
    for edge in _edges_at_zero(surface):
        j, name = edge.index, surface.likelihood.names[edge.index]
        if abs(estimate[j]) < _ON_THE_EDGE * abs(best[j]):
            message = (
                f"The fit stopped at {name} = 0, and the data give no sign that it is more: the log-likelihood is "
                f"only {gain:.2f} higher at its maximum, {name} = {best[j]:.2g}."
            )
            return Finding("boundary", [name], message, edge.advice)
    return None


def _edges_at_zero(surface: Surface) -> list[Edge]:
    edges, domain = surface.domain.edges, surface.domain
    return [
        edge for edge in edges if surface.space.end(edge.index, edge.side) == 0 and not domain.is_charted(edge.index)
    ]


def edge_remarks(surface: Surface, peak: Peak, findings: Sequence[Finding]) -> list[str]:
    """Return a remark on each variance or dispersion that may as well be 0, the usual reason for not converging."""
    likelihood, remarks = surface.likelihood, []
    if likelihood.optimizer.converged is False and not findings:
        remarks.append("The optimizer reports that it did not converge, but its estimates are at the maximum.")
    told = {name for finding in findings if finding.kind != "not_at_maximum" for name in finding.parameters}
    for edge in _edges_at_zero(surface) if likelihood.optimizer.converged is False else []:
        name, params = likelihood.names[edge.index], surface.space.to_params(peak.point).copy()
        params[edge.index] *= _ALL_BUT_ZERO
        fall = peak.value - surface.ignoring_errors().value(surface.space.from_params(params))
        if name not in told and fall < _NO_EVIDENCE:
            remarks.append(
                f"The data give no sign that {name} is above 0: the log-likelihood there is within "
                f"{max(fall, 0.01):.2f} of its maximum. {edge.advice}"
            )
    return remarks


def _left_domain(likelihood: Likelihood, estimate: Array, point: Array, kinds: set[str]) -> Finding:
    bad, reason = ~np.isfinite(estimate), _reason(likelihood, kinds)
    if bad.any():
        what = "The optimizer diverged, and its estimates are not finite."
    elif (bad := np.isnan(point)).any():
        what = f"The optimizer left the valid range: {_values(likelihood, estimate, np.flatnonzero(bad).tolist())}."
    elif likelihood.has_barrier:
        what = "The fit puts the fitted values of some rows beyond the range that the model allows."
        reason = likelihood.optimizer.suspect() or likelihood.barrier_advice
    else:
        what = "The optimizer ended where the likelihood cannot be evaluated."
    return Finding("not_at_maximum", [likelihood.names[j] for j in np.flatnonzero(bad)], what, reason)


def _saddle(names: list[str], move: Array, better: str) -> Finding:
    form = linear_form(list(zip(names, move / move[0], strict=True)), 2)
    return Finding(
        "saddle",
        names,
        f"The optimizer stopped on a saddle: the likelihood is level there, but rises mainly along {form}. {better}",
        "Starting values that treat two parts of a model alike often cause this; start from the better values.",
    )


def _reason(likelihood: Likelihood, kinds: set[str]) -> str:
    """Return why the optimizer failed, as far as there is evidence; else nothing."""
    if "separation" in kinds:
        return "The separation is the reason."
    if setting := likelihood.optimizer.suspect():
        return setting
    if extreme := _troublesome_units(likelihood):
        return f"The likely reason is the units of {listing(extreme)}, which are far from 1."
    if "collinearity" in kinds:
        return "The collinearity is the likely reason."
    if kinds & {"boundary", "flat"}:
        return "That is usual where the likelihood is level or highest on a boundary."
    if likelihood.optimizer.used_all_iterations:
        return "It used all the iterations that `maxiter` allows."
    return "It reported convergence all the same." if likelihood.optimizer.converged else ""


def _troublesome_units(likelihood: Likelihood) -> list[str]:
    run, extreme = likelihood.optimizer, []
    for predictor in likelihood.designs:
        sizes = np.hypot(predictor.means, 1 / predictor.standardizer.diagonal())
        is_extreme = (sizes <= _USUAL_SIZES[0]) | (sizes >= _USUAL_SIZES[1])
        if run.ignores_units:
            start = 0.0 if run.start is None else run.start[predictor.columns]
            is_wild = np.abs(start) * sizes > _WILD_START * predictor.outcome_scale
            is_extreme &= is_wild | (np.abs(np.log10(sizes)) > _LOST_DIGITS)
        extreme += [predictor.labels[j] for j in np.flatnonzero(is_extreme).tolist()]
    return list(dict.fromkeys(extreme))
