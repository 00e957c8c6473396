"""Signs, before any sampling, that a mean and a variance would not describe the posterior."""

import numpy as np

from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.search.differences import both_ways
from hessfix.search.surface import Surface
from hessfix.support.faults import Fault, FaultKind


def check_modes(posterior: Posterior, modes: list[Mode]) -> list[Fault]:
    if len(modes) < 2:
        return []
    shares = ", ".join(f"{mode.share:.0%}" for mode in modes)
    message = (
        f"The posterior has {len(modes)} separate modes, with about {shares} of its mass, and a mean between them "
        "says little."
    )
    advice = "See `modes`. If they differ only by labels or signs, choose one with `bounds=`."
    return [Fault(FaultKind.MULTIMODAL, message, advice=advice)]


def check_integrability(posterior: Posterior, modes: list[Mode]) -> list[Fault]:
    may_level_off = posterior.prior.function is not None or not posterior.likelihood.concave
    if len(modes) == 1 and may_level_off and not posterior.faults and _stays_high(posterior.surface(), modes[0]):
        return [Fault(FaultKind.IMPROPER, "The posterior is still high far from its mode, and may not integrate.")]
    return []


def _stays_high(surface: Surface, mode: Mode) -> bool:
    """Whether the density is still high 60 standard deviations out, where even a Cauchy has fallen by 7."""
    surface = surface.ignoring_errors()
    steps = 60 * np.hstack([mode.basis, np.diag(np.linalg.norm(mode.basis, axis=1))])
    heights = np.concatenate(both_ways(surface.values, mode.point, steps))
    points = mode.point + np.hstack([steps, -steps]).T
    high = np.flatnonzero(heights > surface.value(mode.point) - 4)
    return any(not surface.is_noise(points[k], heights[k], 0.01) for k in high)
