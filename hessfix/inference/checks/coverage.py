"""Whether the walks along the posterior's marginals came to an end, and whether the draws went as far."""

from dataclasses import replace

import numpy as np

from hessfix.inference.outline import Outline, trace, whitened_target
from hessfix.posterior.build import Posterior
from hessfix.posterior.existence import Existence
from hessfix.posterior.marginals import Ending, Marginal
from hessfix.sampling.adaptive import first_proposal
from hessfix.sampling.blend import Blend
from hessfix.sampling.checks import effective_size
from hessfix.sampling.importance import Draws, Sobol
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Goal, Sample
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Mask
from hessfix.support.faults import Fault, FaultKind, faults_in

_OUTERMOST = 0.005  # share of the draws on each side, beyond which they are compared with draws from the tubes
_MISSED = 0.15  # share of a variance that the draws may lack out there; it lowers a standard deviation by 7%
_ENOUGH = 10  # effective draws behind that share, for it to be more than noise
_WELL_DOWN = 3.0  # log units of marginal density; a walk that ends higher has not shown which way its ridge goes
_DRAWS, _SECONDS = 16384, 3.0
_ADVICE = "Centre and rescale the predictors, fix or drop one of those parameters, or give them a `prior`."


def check_tails(posterior: Posterior, marginals: list[Marginal]) -> list[Fault]:
    """Return, before sampling, a fault for the marginals whose tails have no integral or no variance."""
    names = posterior.likelihood.names
    improper, heavy = np.zeros((2, len(names)), dtype=bool)
    for marginal in marginals:
        improper[marginal.index] = Ending.IMPROPER in marginal.endings
        heavy[[j for j, end in zip(marginal.growing, marginal.endings, strict=True) if end is Ending.NO_VARIANCE]] = (
            True
        )
    return Existence(improper, heavy & ~improper).faults(names, "this")


def check_coverage(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> list[Fault]:
    """Return a fault for the marginals that could not be traced to their end, or that go on beyond the draws."""
    if sample.faults or not outline.marginals:
        return []
    names, marginals = posterior.likelihood.names, outline.marginals
    # Where the normal approximation fits, its wide tails have searched the ground that a walk could not afford.
    again = _unfinished(marginals, {Ending.OUT_OF_TIME}, len(names)) & sample.was_hard
    if again.any():
        marginals = [one for one in marginals if not again[one.index]] + trace(posterior, outline.modes[0], again)
    lost = _unfinished(marginals, {Ending.LOST, Ending.OUT_OF_TIME} if sample.was_hard else {Ending.LOST}, len(names))
    text = "The range of plausible values of {} could not be followed to its end, so the intervals may be too short."
    faults = check_tails(posterior, marginals) or faults_in(names, lost, FaultKind.NOT_COVERED, text, _ADVICE)
    if faults or (sample.method == "adaptive" and not again.any()):  # its own draws went down the tubes
        return faults
    text = "Plausible values of {} go on beyond those that the sampler reached, so the intervals are too short."
    missed = _beyond_reach(posterior, replace(outline, marginals=marginals), sample, rng)
    return faults_in(names, missed, FaultKind.NOT_COVERED, text, _ADVICE)


def _unfinished(marginals: list[Marginal], endings: set[Ending], size: int) -> Mask:
    """Return a mask of the parameters whose walk had one of these `endings`, unless another's went further."""
    unfinished = np.zeros(size, dtype=bool)
    closed = [marginal.points for marginal in marginals if marginal.is_closed]
    for marginal in marginals:
        j = marginal.index
        for side, end, ending in zip((-1, 1), marginal.positions[[0, -1]], marginal.endings, strict=True):
            is_in_the_tail = marginal.log_heights[0 if side < 0 else -1] < -_WELL_DOWN
            is_passed = is_in_the_tail and any((side * (points[:, j] - end) >= 0).any() for points in closed)
            unfinished[j] |= ending in endings and not is_passed
    return unfinished


def _beyond_reach(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> Mask:
    """Return a mask of the parameters in which draws from the tubes find variance that the sample lacks."""
    target = whitened_target(posterior, outline)
    size = target.size
    if not target.tubes:
        return np.zeros(size, dtype=bool)
    blend = Blend.of(first_proposal(target, [Component(1.0, np.zeros(size), np.eye(size), 5.0)], 5.0), target.tubes)
    draws = Draws(target, blend, Sobol(size, rng), min(_DRAWS, target.affordable(_SECONDS, Goal(1, 1))))
    low, high = weighted_quantiles(sample.params, sample.weights, np.array([_OUTERMOST, 1 - _OUTERMOST])).T
    used, mean, variance = draws.weights > 0, sample.mean, sample.covariance.diagonal()
    theirs, ours = (
        weights[:, None] * (params - mean) ** 2 / variance * ((params < low) | (params > high))
        for params, weights in (
            (target.to_params(draws.points[used]), draws.weights[used]),
            (sample.params, sample.weights),
        )
    )
    is_clear = np.array([effective_size(parts / (parts.sum() or 1.0)) > _ENOUGH for parts in theirs.T])
    return np.asarray(is_clear & (theirs.sum(axis=0) - ours.sum(axis=0) > _MISSED))
