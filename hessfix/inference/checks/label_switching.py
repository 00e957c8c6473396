"""Whether the draws keep to one labelling of a model whose labels can be swapped."""

import numpy as np

from hessfix.inference.outline import Outline
from hessfix.posterior.build import Posterior
from hessfix.sampling.target import Sample, systematic
from hessfix.support.faults import Fault, FaultKind

_DRAWS = 400
_MOST_SWITCHED = 0.02  # share of them; more would move a mean by a noticeable part of its standard deviation


def check_label_switching(
    posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator
) -> list[Fault]:
    if posterior.examination.surface.equivalents(sample.mean) and _labels_switch(posterior, sample, rng):
        text = "The data do not tell the regimes apart: the draws mix modes that differ only by swapped labels."
        return [Fault(FaultKind.MULTIMODAL, text, advice="Use fewer regimes, or order them with `bounds=`.")]
    return []


def _labels_switch(posterior: Posterior, sample: Sample, rng: np.random.Generator) -> bool:
    """Return whether more than a few draws would be nearer the mean with their labels swapped."""
    mean, covariance = sample.mean, sample.covariance
    sd = np.sqrt(covariance.diagonal())
    if not (np.isfinite(sd) & (sd > 0)).all():
        return False
    precision = np.linalg.pinv(covariance / np.outer(sd, sd), hermitian=True)
    switched = 0
    for params in sample.params[systematic(sample.weights, _DRAWS, rng)]:
        scores = (np.array([params, *posterior.examination.surface.equivalents(params)]) - mean) / sd
        switched += np.einsum("ij,ij->i", scores @ precision, scores).argmin() > 0
    return switched > _MOST_SWITCHED * _DRAWS
