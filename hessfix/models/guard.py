"""Hold a kernel to the model's own log-likelihood, so that no fit is misread in silence."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.support.arrays import Array

_STEP = 0.02  # of a large change in an index, or of another parameter's size
_AGREEMENT = 1e-5  # of the change over that step; any misread array is off by far more
_ROUNDING = 1e-9  # of the log-likelihood's size, in a sum over many rows
_JITTER = (3e-3, -7e-3, 1e-2)  # of the step: moves that change the rounding wholly, and a true mismatch hardly
_NOISE_MARGIN = 10.0  # times the rounding that those three moves show
_WIDE_OFFSET = 4.0  # its range; over a wider one, statsmodels may clip the probabilities at every point


def contradicts_model(likelihood: Likelihood, model: Any) -> bool:
    """Return whether the two differ by more than a constant, wherever both can be evaluated.

    statsmodels is itself wrong in the tails, so agreement around either the start or the estimate is enough.
    """
    reference, estimate = likelihood.reference, likelihood.estimate
    if reference is None or (likelihood.chart is None and _is_never_accurate(likelihood, model)):
        return False
    was_compared = False
    for point in [likelihood.starts[0], *([] if estimate is None else [estimate])]:
        agrees = agrees_near(likelihood, reference, point)
        if agrees:
            return False
        was_compared |= agrees is not None
    return was_compared


def agrees_near(likelihood: Likelihood, reference: Callable[[Array], float], point: Array) -> bool | None:
    """Return whether the two agree near the point; None if a limit or an overflow leaves nothing to compare."""

    def gaps(points: Array) -> tuple[Array, Array]:
        ours = likelihood.loglike(points)
        if not np.isfinite(ours).all():
            return ours, ours
        return ours, np.array([reference(one) for one in points]) - ours

    step = _step(likelihood, point)
    pair = np.array([point, point + step])
    ours, gap = gaps(pair)
    if not np.isfinite(gap).all():
        return None
    excess = abs(gap[1] - gap[0]) - _AGREEMENT * abs(ours[1] - ours[0]) - _ROUNDING * (1 + abs(ours[0]))
    if excess <= 0:
        return True
    # Data far from zero cost statsmodels digits, since it does not centre them.
    noise = np.max([np.abs(gaps(pair + jitter * step)[1] - gap) for jitter in _JITTER])
    return bool(excess <= _NOISE_MARGIN * noise) if np.isfinite(noise) else None


def _step(likelihood: Likelihood, point: Array) -> Array:
    pattern = _STEP * np.cos(np.arange(likelihood.size)) / np.sqrt(likelihood.size)
    step = pattern * np.abs(point)
    for predictor in likelihood.predictors:
        step[predictor.columns] = predictor.outcome_scale * predictor.standardizer @ pattern[predictor.columns]
    return step


def _is_never_accurate(likelihood: Likelihood, model: Any) -> bool:
    """Return whether statsmodels is inexact here: it keeps the data's precision, and clips under a wide offset."""
    for part in ("endog", "exog", "weights"):
        dtype = np.asarray(getattr(model, part, None)).dtype
        if dtype.kind in "bu" or (dtype.kind == "f" and dtype != np.float64):
            return True
    return any(
        predictor.offset is not None and predictor.outcome_scale == 1 and np.ptp(predictor.offset) > _WIDE_OFFSET
        for predictor in likelihood.predictors
        if not hasattr(model, "wexog")
    )
