"""Gill and King's method as printed: importance resampling from the pseudo-variance at the fit's own estimates."""

import numpy as np

from hessfix.errors import InputError
from hessfix.inference.checks.run import checked, checked_outline
from hessfix.inference.outcome import Inference
from hessfix.linalg import pseudo_variance_matrix
from hessfix.linalg.cholesky import shifted_cholesky
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import find_modes
from hessfix.sampling.sir import run_sir
from hessfix.sampling.target import Goal, Target
from hessfix.search.differences import calibrate, differentiate
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind


def resample_as_printed(posterior: Posterior, goal: Goal, rng: np.random.Generator) -> Inference:
    examination, has_function = posterior.examination, posterior.prior.function is not None
    modes = find_modes(posterior.surface(), examination, has_function) if posterior.is_proper else []
    outline = checked_outline(posterior, modes)
    sample = run_sir(_target(posterior), goal, rng)
    if examination.ridges.pivots and posterior.is_proper:
        text = "The pseudo-variance does not explore the directions in which the likelihood is constant."
        outline.faults.append(Fault(FaultKind.NOT_COVERED, text))
    return Inference(checked(posterior, outline, sample, rng), outline)


def _target(posterior: Posterior) -> Target:
    """Return the posterior of the parameters, centred on the estimate and scaled by the pseudo-variance."""
    surface, center = posterior.surface(jacobian=False), usable_estimate(posterior)
    variance = pseudo_variance_at_estimate(posterior)
    if not np.isfinite(variance).all():
        raise InputError("method='sir' needs the Hessian at the estimates, and it is not finite. Use method='auto'.")
    factor = shifted_cholesky(variance)[0]

    def to_params(points: Array) -> Array:
        return center + points @ factor

    def log_density(points: Array) -> Array:
        return surface.values(surface.space.from_params(to_params(points)))

    return Target(log_density, to_params, surface.likelihood.names, factor.T, surface.likelihood.cost)


def usable_estimate(posterior: Posterior) -> Array:
    """Return the fit's estimates, or the maximum if there are none or they are invalid."""
    estimate, surface = posterior.likelihood.estimate, posterior.examination.surface
    if estimate is not None and np.isfinite(surface.ignoring_errors().value(surface.space.from_params(estimate))):
        return estimate
    return posterior.maximum


def pseudo_variance_at_estimate(posterior: Posterior) -> Array:
    """Return Gill and King's pseudo-variance at the fit's estimates; NaN if the Hessian cannot be computed."""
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
