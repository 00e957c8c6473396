"""Control variates for Markov chains: the gradient of a smooth log density has a mean of zero."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from hessfix.sampling.chains import autocorrelation_times
from hessfix.sampling.target import Sample
from hessfix.support.arrays import Array

_DRAWS_PER_PARAMETER = 10  # with fewer, estimating the regression costs about what it saves
_MOST_TILT = 1.5  # log units in any draw's weight; more would let a few draws in a steep tail decide the answer


def with_control_variates(sample: Sample, gradients: Array) -> Sample:
    """Tilt the weights until the `gradients`, of shape (steps, chains, parameters), average about zero.

    That takes from each mean the part of its error that is linear in them, which is all of it for a normal. It does
    not hold for a density that ends at a wall.
    """
    flat = gradients.reshape(len(sample.params), -1)
    if len(flat) < _DRAWS_PER_PARAMETER * flat.shape[1] or not np.isfinite(flat).all():
        return sample
    centred, gaps = flat - flat.mean(axis=0), sample.params - sample.mean
    solver = centred @ linalg.pinvh(centred.T @ centred)
    tilts = -len(flat) * solver @ flat.mean(axis=0)
    if np.abs(tilts).max() > _MOST_TILT:
        return sample
    left = (gaps - centred @ (solver.T @ gaps)).reshape(gradients.shape)
    mcse = np.sqrt(left.var(axis=(0, 1)) * autocorrelation_times(left) / (len(flat) - 2 * flat.shape[1]))
    weights = special.softmax(tilts)
    # The tilt is exponential, to keep the weights positive, and so misses the regression's answer by a little.
    mcse = np.hypot(mcse, (weights - tilts / len(flat)) @ gaps)
    return replace(sample, weights=weights, mcse=mcse)
