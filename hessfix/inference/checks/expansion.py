"""Whether an expansion is the likelihood, where the draws that came from it lie."""

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.sampling.target import Sample, systematic
from hessfix.support.arrays import Array

_DRAWS = 128
_LEVEL = 0.12  # standard deviation of the error in the log-likelihood, under which first order is enough
_MOST_SHIFT = 0.04  # standard deviations, by which the true likelihood may move a mean or a standard deviation


def expansion_shifts(
    likelihood: Likelihood, expansion: Likelihood, sample: Sample, rng: np.random.Generator
) -> Array | None:
    """Return how far reweighting to the likelihood would move each mean, or None if the expansion fails.

    Half of the draws are picked for their part in a variance, so that the tails have their say.
    """
    spread = np.sqrt(sample.covariance.diagonal())
    scores = (sample.params - sample.mean) / spread
    farthest = np.nan_to_num(scores**2).max(axis=1)
    tilt = 1 + farthest / max(sample.weights @ farthest, 1.0)
    picked = systematic(sample.weights * tilt, _DRAWS, rng)
    errors = likelihood.loglike(sample.params[picked]) - expansion.loglike(sample.params[picked])
    weights = 1 / tilt[picked] / (1 / tilt[picked]).sum()
    changes = weights * (errors - weights @ errors)
    shifts = np.abs([changes @ scores[picked], changes @ scores[picked] ** 2 / 2])
    return shifts[0] * spread if errors.std() < _LEVEL and shifts.max() < _MOST_SHIFT else None
