"""Whether the likelihood is anywhere higher than the maximum that the diagnosis, and so the prior, rests on."""

import numpy as np

from hessfix.inference.outline import Outline
from hessfix.posterior.build import Posterior
from hessfix.sampling.target import Sample
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

_HIGHER = 0.5  # log-likelihood units above the supposed maximum; a climb along a plateau may stop short by less
_DRAWS_TRIED = 32


def check_maximum(
    posterior: Posterior, outline: Outline, sample: Sample | None = None, rng: np.random.Generator | None = None
) -> list[Fault]:
    is_known = any(fault.kind is FaultKind.UNFINISHED for fault in outline.faults)
    if is_known or higher_point(posterior, outline, sample) is None:
        return []
    text = "The search kept finding values that fit better, so the best ones may not have been found."
    return [Fault(FaultKind.UNFINISHED, text, advice="Start again from other values.")]


def higher_point(posterior: Posterior, outline: Outline, sample: Sample | None) -> Array | None:
    """Return the parameters at a mode, on a crest or in a draw that are clearly higher, if any are."""
    examination = posterior.examination
    if examination.likelihood.concave or examination.unfinished or not outline.modes:
        return None
    if examination.separation.span.size and not all(one.levels_off for one in examination.likelihood.margins):
        return None  # the diagnosis already says that there is no highest point
    surface = examination.surface.ignoring_errors()
    tried = [posterior.surface().space.to_params(np.array([mode.point for mode in outline.modes]))]
    tried += [section.means for marginal in outline.marginals for section in marginal.sections]
    if sample is not None:
        tried.append(sample.params[:: 1 + len(sample.params) // _DRAWS_TRIED])
    points = surface.space.from_params(np.vstack(tried))
    values = surface.values(points)
    best = int(values.argmax())
    is_higher = values[best] > examination.peaks[0].value + _HIGHER
    if not is_higher or surface.is_noise(points[best], values[best], _HIGHER / 10):
        return None
    return surface.space.to_params(points[best])
