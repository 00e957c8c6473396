"""Sample a posterior from its modes: by adaptive importance sampling, by MCMC, or by one and then the other."""

from dataclasses import replace

import numpy as np

from hessfix.inference.checks.expansion import expansion_shifts
from hessfix.inference.checks.run import checked, checked_outline
from hessfix.inference.outcome import Inference
from hessfix.inference.outline import whitened_target
from hessfix.likelihood import Likelihood
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode, find_modes
from hessfix.sampling import ladder
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Goal


def sample_posterior(posterior: Posterior, goal: Goal, rng: np.random.Generator, method: str = "auto") -> Inference:
    """Sample an expansion about the maximum if it holds, or else one about the mode, or else the likelihood."""
    likelihood, examination = posterior.likelihood, posterior.examination
    expansion = examination.expansion if likelihood is examination.likelihood else None
    if expansion and (inference := _sample_expanded(posterior, expansion, goal, rng, method)):
        return inference
    modes = _modes(posterior)
    centre = posterior.surface().space.to_params(modes[0].point)
    expansion = examination.expand(likelihood, centre) if len(modes) == 1 else None
    if expansion and (inference := _sample_expanded(posterior, expansion, goal, rng, method)):
        return inference
    return _sample(posterior, modes, goal, rng, method)


def _sample_expanded(
    posterior: Posterior, expansion: Likelihood, goal: Goal, rng: np.random.Generator, method: str
) -> Inference | None:
    cheap = replace(posterior, expansion=expansion)
    inference = _sample(cheap, _modes(cheap), goal, rng, method)
    if inference.outline.faults != posterior.faults:  # only the likelihood itself can show that it has no tail
        return None
    sample = inference.sample
    shifts = expansion_shifts(posterior.likelihood, expansion, sample, rng)
    if shifts is None:
        return None
    mcse, description = np.hypot(sample.mcse, shifts), f"{sample.description} on a checked expansion of the likelihood"
    return replace(inference, sample=replace(sample, mcse=mcse, description=description))


def _modes(posterior: Posterior) -> list[Mode]:
    return find_modes(posterior.surface(), posterior.examination, posterior.prior.function is not None)


def _sample(posterior: Posterior, modes: list[Mode], goal: Goal, rng: np.random.Generator, method: str) -> Inference:
    outline = checked_outline(posterior, modes)
    target = whitened_target(posterior, outline)
    if outline.faults and method != "mcmc":
        sample = ladder.short_run(target, _components(modes, modes[0]), goal, rng)
    else:
        sample = ladder.sample(target, _components(modes, modes[0]), goal, method, rng)
    return Inference(checked(posterior, outline, sample, rng), outline)


def _components(modes: list[Mode], origin: Mode) -> list[Component]:
    inverse, total = np.linalg.inv(origin.basis), sum(mode.share for mode in modes)
    return [Component(m.share / total, inverse @ (m.point - origin.point), inverse @ m.basis, 8.0) for m in modes]
