"""Whether the walks along the posterior's marginals came to an end, and whether the draws went as far."""

import numpy as np

from hessfix.inference.outline import Outline, whitened_target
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
_DRAWS, _SECONDS = 16384, 3.0
_ADVICE = "Centre and rescale the predictors, fix or drop one of those parameters, or give them a `prior`."


def check_tails(posterior: Posterior, marginals: list[Marginal]) -> list[Fault]:
    """Before sampling: the marginals that never fell away."""
    names = posterior.likelihood.names
    improper, heavy = np.zeros((2, len(names)), dtype=bool)
    for marginal in marginals:
        improper[marginal.index] = Ending.IMPROPER in marginal.endings
        heavy[[j for j, end in zip(marginal.growing, marginal.endings, strict=True) if end is Ending.NO_VARIANCE]] = (
            True
        )
    return Existence(improper, heavy & ~improper).faults(names, "this")


def check_walks(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> list[Fault]:
    """The marginals that could not be followed to their end."""
    # Where the normal approximation fits, its wide tails have searched the ground that a walk could not afford.
    doubtful = {Ending.LOST, Ending.OUT_OF_TIME} if sample.was_hard else {Ending.LOST}
    unknown = np.zeros(posterior.likelihood.size, dtype=bool)
    closed = [marginal.points for marginal in outline.marginals if marginal.is_closed]
    for marginal in outline.marginals:
        for side, end, ending in zip((-1, 1), marginal.positions[[0, -1]], marginal.endings, strict=True):
            # A ridge that is hard to follow by one parameter may have been followed further by another.
            passed = any((side * (points[:, marginal.index] - end) >= 0).any() for points in closed)
            unknown[marginal.index] |= ending in doubtful and not passed
    text = "The range of plausible values of {} could not be followed to its end, so the intervals may be too short."
    return [] if sample.faults else faults_in(posterior.likelihood.names, unknown, FaultKind.NOT_COVERED, text, _ADVICE)


def check_reach(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> list[Fault]:
    """For a sampler that did not use the tubes: whether draws from them find a part of a variance that it lacks."""
    if sample.faults or sample.method == "adaptive" or not outline.marginals:
        return []
    text = "Plausible values of {} go on beyond those that the sampler reached, so the intervals are too short."
    missed = _beyond_reach(posterior, outline, sample, rng)
    return faults_in(posterior.likelihood.names, missed, FaultKind.NOT_COVERED, text, _ADVICE)


def _beyond_reach(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> Mask:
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
