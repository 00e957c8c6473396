"""Sample a posterior from its modes: by adaptive importance sampling, by MCMC, or by one and then the other."""

import numpy as np

from hessfix.inference.checks.run import checked, checked_outline
from hessfix.inference.outcome import Inference
from hessfix.inference.outline import whitened_target
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode, find_modes
from hessfix.sampling import ladder
from hessfix.sampling.proposal import Component
from hessfix.sampling.target import Goal


def sample_posterior(posterior: Posterior, goal: Goal, rng: np.random.Generator, method: str = "auto") -> Inference:
    modes = find_modes(posterior.surface(), posterior.examination, posterior.prior.function is not None)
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
