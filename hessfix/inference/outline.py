"""What is known of a posterior before any draw, and the target that this makes for a sampler."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.diagnosis.nullspace import support
from hessfix.posterior.build import Posterior
from hessfix.posterior.marginals import Marginal, find_marginals
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Target
from hessfix.sampling.tube import Tube
from hessfix.search.profile import NEGLIGIBLE
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault

_SECONDS, _SECONDS_AGAIN = 5.0, 20.0  # estimated, for all the walks
_FEW = 4  # parameters, with which every marginal is cheap to follow
_MOST_TUBES = 8
_MOST_SEPARATED = 12  # with more, the tails form a cone that no few tubes could cover
_WITHIN_REACH = 4.0  # standard deviations at the mode, out to which any proposal goes
_WORTH_A_TUBE = 0.01  # share of the mass and second moments that lies beyond that


@dataclass(frozen=True, eq=False)
class Outline:
    """A posterior's modes, its marginals where they are not plainly normal, and the faults that these show."""

    modes: list[Mode]
    marginals: list[Marginal]
    faults: list[Fault]


def trace(posterior: Posterior, mode: Mode, again: Mask | None = None) -> list[Marginal]:
    """Trace the marginals that theory does not vouch for by Laplace's method, or with more time those in `again`."""
    examination, prior, likelihood = posterior.examination, posterior.prior, posterior.likelihood
    surface, candidates = posterior.surface(), _doubtful(posterior)
    slow = {*prior.distributions, *(name for term in prior.terms if np.isfinite(term.df) for name in term.weights)}
    certain = support(examination.separation.span) & np.isin(likelihood.names, list(slow))
    certain &= certain.sum() <= _MOST_SEPARATED
    hints: dict[int, list[Array]] = {}
    for tail in examination.tails:
        certain[tail.index] = True
        point = surface.space.from_params(examination.surface.space.to_params(tail.highest))
        hints.setdefault(tail.index, []).append(point)
    if again is not None:
        candidates = certain = again
    if not (candidates | certain).any():
        return []
    seconds = _SECONDS if again is None else _SECONDS_AGAIN
    return find_marginals(surface, mode, candidates, certain, _plateau_floor(posterior, mode), hints, seconds)


def _doubtful(posterior: Posterior) -> Mask:
    """Return a mask of the parameters that may have a curved ridge, a funnel or a slow tail."""
    likelihood, space = posterior.likelihood, posterior.surface().space
    doubtful = np.ones(likelihood.size, dtype=bool)
    if posterior.prior.function is not None or likelihood.has_slow_tails:
        return doubtful
    if likelihood.concave and space.is_identity:
        return ~doubtful
    # A coefficient is well behaved once the other parameters are given, so their walks cover it.
    for predictor in likelihood.predictors if likelihood.size > _FEW else []:
        doubtful[predictor.columns] = (likelihood.may_plateau | space.bounded)[predictor.columns]
    return doubtful


def _plateau_floor(posterior: Posterior, mode: Mode) -> float:
    """Return the log-likelihood under which a plateau is ignored: far below the peak and the usual draws."""
    if posterior.likelihood.concave:
        return -np.inf
    at_mode = posterior.surface().space.to_params(mode.point)
    highest, usual = posterior.likelihood.loglike(np.array([posterior.maximum, at_mode]))
    return float(min(max(highest, usual) - NEGLIGIBLE, usual - NEGLIGIBLE / 2 - len(at_mode)))


def whitened_target(posterior: Posterior, outline: Outline) -> Target:
    """Return the posterior in coordinates in which its first mode is a standard normal."""
    surface, mode = posterior.surface(), outline.modes[0]
    likelihood = surface.likelihood
    traced = [marginal.index for marginal in outline.marginals]
    ends = np.array([marginal.positions[[0, -1]] for marginal in outline.marginals]).reshape(-1, 2)
    floor = _plateau_floor(posterior, mode) if traced else -np.inf
    # Tubes go far out, where a function that was written for sensible values may raise.
    explorer = surface.ignoring_errors()

    def unwhiten(points: Array) -> Array:
        return mode.point + points @ mode.basis.T

    def log_density(whitened: Array) -> Array:
        points = unwhiten(whitened)
        if not traced:
            return surface.values(points)
        values, is_near = np.empty(len(points)), np.abs(whitened).max(axis=1) < 2 * _WITHIN_REACH
        for rows, evaluator in ((is_near, surface), (~is_near, explorer)):
            if rows.any():
                values[rows] = evaluator.values(points[rows])
        beyond = ((points[:, traced] < ends[:, 0]) | (points[:, traced] > ends[:, 1])).any(axis=1) & (values > -np.inf)
        if beyond.any() and floor > -np.inf:  # one stray draw on a plateau that is ignored could hold all of a variance
            is_low = likelihood.loglike(surface.space.to_params(points[beyond])) < floor
            values[np.flatnonzero(beyond)[is_low]] = -np.inf
        return values

    def gradient(points: Array) -> Array:
        return surface.gradient(unwhiten(points)) @ mode.basis

    closed = [marginal.index for marginal in outline.marginals if marginal.is_closed]
    smooth = surface.has_derivatives and not likelihood.has_barrier
    smooth = smooth and (surface.prior is None or surface.prior.has_derivatives)
    return Target(
        log_density,
        lambda points: surface.space.to_params(unwhiten(points)),
        likelihood.names,
        mode.basis,
        likelihood.cost + (0.0 if surface.prior is None else surface.prior.cost),
        gradient if smooth else None,
        posterior.has_variance | np.isin(np.arange(likelihood.size), closed),
        _tubes(outline.marginals, mode),
    )


def _tubes(marginals: list[Marginal], mode: Mode) -> list[Tube]:
    """Return proposals along the marginals that go where a proposal at the mode would not."""
    found: list[tuple[float, tuple[Any, ...]]] = []
    for marginal in (marginal for marginal in marginals if len(marginal.sections) > 2):
        points = np.linalg.solve(mode.basis, (marginal.points - mode.point).T).T
        deviations = np.linalg.solve(mode.basis, [section.step.deviations for section in marginal.sections])
        along = (marginal.positions - mode.point[marginal.index]) / np.linalg.norm(mode.basis[marginal.index])
        log_heights = marginal.log_heights + _log_tilt(marginal)
        masses = np.exp(log_heights) * np.gradient(along)
        reach = np.linalg.norm(points, axis=1) + np.linalg.norm(deviations, axis=1).max(axis=1, initial=1.0) - 1
        remote = masses[reach > _WITHIN_REACH].sum() / masses.sum()
        if remote > _WORTH_A_TUBE:
            found.append((remote, (mode.basis[marginal.index], along, points, deviations, log_heights)))
    return [Tube(*parts) for _, parts in sorted(found, key=lambda pair: -pair[0])[:_MOST_TUBES]]


def _log_tilt(marginal: Marginal) -> Array:
    """Return a factor that moves half of a tube's draws to where the second moments lie, which may be far out."""
    masses = np.exp(marginal.log_heights) * np.gradient(marginal.positions)
    masses /= masses.sum()
    means = np.array([section.means for section in marginal.sections])
    squares = (means - masses @ means) ** 2 + [section.variances for section in marginal.sections]
    return np.log1p(np.nan_to_num(squares / (masses @ squares), posinf=0.0).max(axis=1))
