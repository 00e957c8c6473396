"""The paper's pseudo-variance, at the fit's own estimates."""

import numpy as np

from hessfix.linalg import pseudo_variance_matrix
from hessfix.posterior.build import Posterior
from hessfix.search.differences import calibrate, differentiate
from hessfix.support.arrays import Array


def usable_estimate(posterior: Posterior) -> Array:
    """The fit's estimates, or the maximum if there are none or they are invalid."""
    estimate, surface = posterior.likelihood.estimate, posterior.examination.surface
    if estimate is not None and np.isfinite(surface.ignoring_errors().value(surface.space.from_params(estimate))):
        return estimate
    return posterior.maximum


def pseudo_variance_at_estimate(posterior: Posterior) -> Array:
    """NaN if the Hessian cannot be computed."""
    likelihood, params = posterior.likelihood, usable_estimate(posterior)
    identity = np.eye(likelihood.size)
    if likelihood.has_derivatives:
        return pseudo_variance_matrix(likelihood.derivatives(params, identity)[1])
    surface = posterior.examination.surface.ignoring_errors()

    def loglike(points: Array) -> Array:
        return surface.values(surface.space.from_params(points))

    small = 1e-3 * np.maximum(np.abs(params), 1e-3)
    scale = small * calibrate(loglike, params, loglike(params[None])[0], np.diag(small), np.full(len(small), 1e9))
    # Central differences need room, so an estimate on an edge is moved just inside.
    for share in (0.0, 1e-3, 1e-2, 0.1):
        point = params + share * (likelihood.starts[0] - params) * surface.space.bounded
        hessian = differentiate(loglike, point, loglike(point[None])[0], np.diag(scale / 4))[1]
        if np.isfinite(hessian).all():
            break
    return pseudo_variance_matrix(16 * hessian / np.outer(scale, scale))
