"""Sample a posterior from its modes: by adaptive importance sampling, by MCMC, or by one and then the other."""

from dataclasses import replace

import numpy as np

from hessfix.inference.checks.run import checked, faults_before_sampling
from hessfix.inference.outcome import Inference
from hessfix.inference.tail_components import find_tail_components, long_sides
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode, find_modes
from hessfix.sampling import ladder
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Goal, Target
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array


def sample_posterior(posterior: Posterior, goal: Goal, rng: np.random.Generator, method: str = "auto") -> Inference:
    surface = posterior.surface()
    modes = find_modes(surface, posterior.examination, posterior.prior.function is not None)
    faults = faults_before_sampling(posterior, modes)
    tails = _components(find_tail_components(surface, modes[0], long_sides(posterior, modes[0])), modes[0])
    target = replace(_whitened_target(surface, modes[0]), has_variance=posterior.has_variance, tail_components=tails)
    if faults and method != "mcmc":
        sample = ladder.short_run(target, _components(modes, modes[0]), goal, rng)
    else:
        sample = ladder.sample(target, _components(modes, modes[0]), goal, method, rng)
    return Inference(checked(posterior, modes, sample, faults, rng), modes)


def _components(modes: list[Mode], origin: Mode) -> list[Component]:
    inverse, total = np.linalg.inv(origin.basis), sum(mode.share for mode in modes)
    return [Component(m.share / total, inverse @ (m.point - origin.point), inverse @ m.basis, 8.0) for m in modes]


def _whitened_target(surface: Surface, mode: Mode) -> Target:
    likelihood = surface.likelihood

    def unwhiten(points: Array) -> Array:
        return mode.point + points @ mode.basis.T

    def gradient(points: Array) -> Array:
        return surface.gradient(unwhiten(points)) @ mode.basis

    smooth = surface.has_derivatives and not likelihood.has_barrier
    smooth = smooth and (surface.prior is None or surface.prior.has_derivatives)
    cost = likelihood.cost + (0.0 if surface.prior is None else surface.prior.cost)
    return Target(
        lambda points: surface.values(unwhiten(points)),
        lambda points: surface.space.to_params(unwhiten(points)),
        likelihood.names,
        mode.basis,
        cost,
        gradient if smooth else None,
    )
