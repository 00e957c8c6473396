"""Whether the draws reach as far as the posterior does.

A sampler can settle on one stretch of a thin, curved ridge and never hit the rest, and its weights then look perfect.
Following the crest past the last draws shows that.
"""

import numpy as np

from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Sample, systematic
from hessfix.search.profile import log_width, walk
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind, faults_in

_SECONDS = 3.0
_STILL_DENSE = np.log(0.12)  # of the highest marginal density; a normal has 0.009 where the walk ends


def check_curved_ridge(
    posterior: Posterior, modes: list[Mode], sample: Sample, rng: np.random.Generator
) -> list[Fault]:
    surface, prior = posterior.surface(), posterior.prior
    is_straight = posterior.likelihood.concave and surface.space.is_identity and not (prior.function or prior.jeffreys)
    if is_straight or sample.faults or not sample.was_hard:
        return []
    missed = _beyond_the_draws(surface, modes[0], sample.params[systematic(sample.weights, 2000, rng)])
    text = "The posterior of {} goes on along a thin, curved ridge beyond the draws."
    advice = "Rewrite the model so that its parameters are less entangled, as by centring the predictors."
    names = surface.likelihood.names
    return faults_in(names, np.isin(names, missed), FaultKind.NOT_COVERED, text, advice)


def _beyond_the_draws(surface: Surface, mode: Mode, draws: Array) -> list[str]:
    """The parameters whose marginal density is still high beyond nearly all the `draws`."""
    surface, points = surface.ignoring_errors(), surface.space.from_params(draws)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 100:
        return []
    peak, deadline = mode.as_peak(surface), surface.budget.spent + _SECONDS
    ends = np.quantile(points, [0.005, 0.995], axis=0) + np.outer([-0.5, 0.5], points.std(axis=0))
    names = []
    for j, name in enumerate(surface.likelihood.names):
        sides = []
        for end in ends[:, j]:
            targets = mode.point[j] + (end - mode.point[j]) * np.array([0.1, 0.4, 0.7, 1.0])
            steps = walk(surface, peak, j, targets, deepest=15, tolerance=1e-2, deadline=deadline)
            heights = [log_width(surface, step.crest, j) - step.depth for step in steps]
            sides.append(heights + [np.nan] * (len(targets) - len(heights)))
        profile = np.nan_to_num(np.array(sides), nan=-np.inf)
        if profile[:, -1].max() > profile[:, :-1].max() + _STILL_DENSE > -np.inf:
            names.append(name)
        if surface.budget.spent > deadline:
            break
    return names
