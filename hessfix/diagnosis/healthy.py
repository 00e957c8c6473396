"""A quick proof that a fit is at a well-defined maximum, which spares most fits the search."""

import numpy as np

from hessfix.diagnosis.near_collinearity import LARGE_INFLATION
from hessfix.search.newton import Peak
from hessfix.search.starts import standardizer
from hessfix.search.surface import Surface

_CURVATURE_PER_SLOPE = 200.0  # no row's term bends more than this times its slope, short of underflow
_LEAST_EIGENVALUE = 2 / LARGE_INFLATION  # of a standardized design; no variance is inflated by more than its inverse
_AT_THE_PEAK = 1e-4  # the squared distance to it, in standard errors


def certain_peak(surface: Surface) -> Peak | None:
    """Return the estimate as a peak, if one Hessian shows that it is a concave likelihood's one, finite maximum.

    Along a separating direction each row's curvature is at most a constant times its slope times its index, so the
    curvature is bounded by the gradient. More curvature than that in every direction rules separation out.
    """
    likelihood, estimate = surface.likelihood, surface.likelihood.estimate
    if estimate is None or not (likelihood.concave and surface.has_derivatives and surface.space.is_identity):
        return None
    longest_row = 1.0
    for predictor in likelihood.predictors:
        if np.linalg.eigvalsh(predictor.gram).min(initial=1.0) < _LEAST_EIGENVALUE:
            return None
        weights = predictor.weights
        longest_row += predictor.exog.shape[1] * (
            len(predictor.exog) if weights is None else weights.sum() / weights.min()
        )
    value, basis = surface.value(estimate), standardizer(likelihood)
    if not np.isfinite(value):
        return None
    gradient, hessian = surface.derivatives(estimate, value, basis)
    if not np.isfinite(hessian).all():
        return None
    curvatures, rotation = np.linalg.eigh(-hessian)
    if not curvatures[0] > max(1.0, _CURVATURE_PER_SLOPE * np.sqrt(longest_row * (gradient @ gradient))):
        return None
    rotation = rotation / np.sqrt(curvatures)
    slopes = gradient @ rotation
    if slopes @ slopes > _AT_THE_PEAK:
        return None
    return Peak(estimate, value, basis @ rotation, slopes, np.ones(len(slopes)), converged=True)
