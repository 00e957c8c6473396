"""Whether the fit's own estimates are the maximum."""

import numpy as np

from hessfix.diagnosis.findings import Finding
from hessfix.likelihood import Likelihood
from hessfix.search.newton import Peak, survey
from hessfix.search.starts import first_basis
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

_WORTHWHILE_GAIN = 0.02  # a fifth of a standard error


def judge_estimate(surface: Surface, estimate: Array | None, peak: Peak, free: Mask) -> list[Finding]:
    """A saddle or a stop short of the maximum, if the estimate is either."""
    if estimate is None:
        return []
    likelihood = surface.likelihood
    point = surface.space.from_params(estimate)
    value = surface.ignoring_errors().value(point)
    best = surface.space.to_params(peak.point)
    if not np.isfinite(value):
        return [_left_domain(likelihood, estimate, point, best)]
    gain = peak.value - value
    if gain <= _WORTHWHILE_GAIN:
        return []
    moved = np.abs(peak.point - point) / np.maximum(peak.widths, 1e-300) * free
    most = [int(j) for j in np.argsort(-moved)[:5] if moved[j] > 0.2 * moved.max()]
    names = [likelihood.names[j] for j in most]
    better = f"The log-likelihood is {gain:,.{2 if gain < 100 else 0}f} higher at {_values(likelihood, best, most)}."
    reason = _likely_reason(likelihood)
    if not likelihood.concave:
        shape = survey(surface, point, value, first_basis(surface, point, free), growth=30)
        shape = survey(surface, point, value, shape.basis, growth=30)
        if np.sum(shape.slopes**2 / np.maximum(np.abs(shape.curvatures), 0.1)) < 0.05:
            if shape.curvatures[0] < -0.01 and np.abs(shape.basis[surface.space.bounded, 0]).max(initial=0) < 2:
                return [_saddle(names, (best - estimate)[most], better)]
            reason = "It stopped at a lower peak or on a level stretch; refit from the better values."
    return [Finding("not_at_maximum", names, f"The optimizer stopped short of the maximum. {better}", reason)]


def unfinished_finding() -> Finding:
    """For a likelihood so slow that the search's budget ran out on the way up."""
    return Finding(
        "not_at_maximum",
        [],
        "The likelihood is too slow for the search to reach its maximum, so other causes were not checked.",
        "Pass a fit that has converged, or use a smaller model.",
    )


def _values(likelihood: Likelihood, params: Array, which: list[int]) -> str:
    return listing(f"{likelihood.names[j]} = {params[j]:.4g}" for j in which)


def _left_domain(likelihood: Likelihood, estimate: Array, point: Array, best: Array) -> Finding:
    bad = ~np.isfinite(estimate)
    if bad.any():
        what = "The optimizer broke down, and its estimates are not finite."
    else:
        bad = np.isnan(point)
        shown = _values(likelihood, estimate, [int(j) for j in np.flatnonzero(bad)])
        what = f"The optimizer left the valid range: {shown}." if bad.any() else ""
        what = what or "The optimizer ended where the likelihood cannot be evaluated."
    names = [name for name, is_bad in zip(likelihood.names, bad, strict=True) if is_bad]
    return Finding("not_at_maximum", names, what, _likely_reason(likelihood))


def _saddle(names: list[str], move: Array, better: str) -> Finding:
    form = linear_form(list(zip(names, move / move[0], strict=True)), 2)
    return Finding(
        "saddle",
        names,
        f"The optimizer stopped on a saddle: the likelihood is level there, but rises mainly along {form}. {better}",
        "Refit from the better values. Starting values that treat two parts of a model alike often cause this.",
    )


def _likely_reason(likelihood: Likelihood) -> str:
    for predictor in likelihood.predictors or likelihood.presumed_predictors:
        sizes = np.hypot(predictor.means, 1 / predictor.standardizer.diagonal())
        extreme = [label for label, size in zip(predictor.labels, sizes, strict=True) if not 1e-3 < size < 300]
        if extreme:
            return f"The likely reason is the units of {listing(extreme)}: rescale to values near 1, and refit."
    return "The likely reason is a poor start or too few iterations: refit with `start_params=` or a larger `maxiter`."
