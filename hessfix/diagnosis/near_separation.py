"""A finite maximum so lopsided that the estimate and its standard error mislead."""

import numpy as np

from hessfix.diagnosis import wording
from hessfix.diagnosis.findings import Finding
from hessfix.diagnosis.nullspace import products
from hessfix.diagnosis.separation_finding import observations_of
from hessfix.diagnosis.sides import margin_rows
from hessfix.likelihood import Likelihood
from hessfix.search.newton import Peak
from hessfix.search.restricted import Restriction, best_of, climb_restricted
from hessfix.search.starts import standardizer
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array
from hessfix.support.prose import MOST_LISTED, listing

_Z = 1.96
# The fall in the profile log-likelihood at an end of the usual 95% interval, which should be 1.92. At 8 the
# likelihood-ratio test puts that end four standard errors out. A level with a single event gives 4.1, and is spared.
_MISLEADING_FALL = 8.0
_LEAST_SPREAD = 0.25  # a standardized coefficient's standard error; with less, few rows' log odds can move far
_MOST_TRIED = 12  # coefficients, the least precise first
_MOST_PROFILED = 3  # of those, the most lopsided first; a profile costs a fit
_LEAST_CURVATURE = 1e-16  # per squared step, in place of a zero from rounding


def near_separation(surface: Surface, peak: Peak) -> list[Finding]:
    """Return a finding if a usual interval belies the profile, in a concave likelihood that is not separated."""
    likelihood = surface.likelihood
    if not (likelihood.concave and surface.space.is_identity and any(m.pull.any() for m in likelihood.margins)):
        return []
    root = peak.basis / np.sqrt(np.maximum(peak.curvatures, _LEAST_CURVATURE))
    errors = np.linalg.norm(root, axis=1)
    spread = np.zeros(likelihood.size)
    for predictor in likelihood.predictors:
        slopes = np.delete(predictor.columns, [] if predictor.intercept is None else predictor.intercept)
        spread[slopes] = (errors / np.abs(standardizer(likelihood).diagonal()))[slopes]
    tried = np.argsort(-spread)[: min(_MOST_TRIED, int((spread > _LEAST_SPREAD).sum()))]
    if not len(tried):
        return []
    # Each end of each interval, with the other coefficients where a normal likelihood would have them.
    unit = _least_weight(likelihood)
    steps = _Z * np.sqrt(unit) * root[tried] @ root.T / errors[tried, None]
    falls = peak.value - surface.ignoring_errors().values(peak.point + np.vstack([steps, -steps])).reshape(2, -1)
    found, limit = [], _MISLEADING_FALL * unit
    for k in np.argsort(-falls.max(axis=0))[:_MOST_PROFILED]:
        j, step = int(tried[k]), steps[k] * (1 if falls[0, k] > falls[1, k] else -1)
        if falls[:, k].max() > limit and _is_rejected(surface, peak, root, j, step, limit):
            found.append((j, step))
    return [_finding(surface, peak, errors, found)] if found else []


def _least_weight(likelihood: Likelihood) -> float:
    """Return what the lightest event counts for, at most 1. A light row is lopsided, which is no separation."""
    weights = [predictor.weights.min() for predictor in likelihood.predictors if predictor.weights is not None]
    outcome = observations_of(likelihood, likelihood.predictors[0]).outcome
    is_count = not any((margins.pull > 0).any() for margins in likelihood.margins)
    return min(1.0, float(min(weights, default=1.0) * (outcome[outcome > 0].min(initial=1) if is_count else 1.0)))


def _is_rejected(surface: Surface, peak: Peak, root: Array, j: int, step: Array, limit: float) -> bool:
    """Return whether the profile likelihood of coefficient j has fallen too far by the end of the step."""
    end, explorer = peak.point[j] + step[j], surface.ignoring_errors()
    # Far from the peak, the climb is surer from a point where the other coefficients do nothing.
    plain = np.where(np.arange(len(step)) == j, end, surface.likelihood.starts[0])
    start, restriction = (
        best_of(explorer, np.array([peak.point + step, plain])),
        Restriction.holding({j: end}, len(step)),
    )
    best = climb_restricted(explorer, restriction, start, root, tolerance=limit / 1000, iterations=50)
    return best.converged and best.value < peak.value - limit


def _finding(surface: Surface, peak: Peak, errors: Array, found: list[tuple[int, Array]]) -> Finding:
    likelihood, (j, step) = surface.likelihood, found[0]
    names, remedies = [likelihood.names[j] for j, _ in found], likelihood.remedies
    message = (
        f"The outcome is all but separated{_exceptions(surface, [-step, peak.point])}. So the likelihood of "
        f"{listing(names)} is lopsided: the estimate of {names[0]}, {peak.point[j]:.4g}, is likely to be too large, "
        f"and its standard error, {errors[j]:.4g}, gives a misleading interval and p-value."
    )
    advice = wording.or_rescue("Do not report those two numbers.", remedies)
    return Finding("near_separation", names, message, advice)


def _exceptions(surface: Surface, directions: list[Array]) -> str:
    """Return a clause on the rows without which one of these directions would separate the outcome, if they are few."""
    likelihood = surface.likelihood
    if len(likelihood.margins) > 1:
        return ""
    margins, predictor = likelihood.margins[0], likelihood.predictors[0]
    moves = np.vstack([part for _, part in products(margins.rows, np.array(directions).T[margins.columns])])
    against = np.where(margins.pull[:, None] == 0, moves != 0, moves * margins.pull[:, None] < 0)
    margin, row = margin_rows(margins)
    rows = min((np.unique(predictor.model_rows(row[own[margin]])) for own in against.T), key=len)
    if not 0 < len(rows) <= min(MOST_LISTED, len(predictor.exog) // 4):
        return ""
    labels = listing(observations_of(likelihood, predictor).index[rows])
    verb = "prevents" if len(rows) == 1 else "prevent"
    return f": only {wording.counted(len(rows), 'row')} (labelled {labels}) {verb} it"
