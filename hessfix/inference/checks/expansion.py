"""Whether an expansion is the likelihood, where the draws that came from it lie."""

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.sampling.target import Sample, systematic

MOST_ERROR = 0.05  # no mean then moves by more than a twentieth of a standard deviation, nor that by more than 4%
_DRAWS = 128


def expansion_error(likelihood: Likelihood, expansion: Likelihood, sample: Sample, rng: np.random.Generator) -> float:
    """The standard deviation of the difference in log-likelihood. NaN if either is undefined at a draw.

    Half of the draws are picked for their part in a variance, so that the tails have their say.
    """
    squares = np.nan_to_num((sample.params - sample.mean) ** 2 / sample.covariance.diagonal()).max(axis=1)
    weights = sample.weights * (1 + squares / max(sample.weights @ squares, 1.0))
    params = sample.params[systematic(weights, _DRAWS, rng)]
    return float(np.std(likelihood.loglike(params) - expansion.loglike(params)))
