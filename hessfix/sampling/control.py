"""Control variates for Markov chains: the gradient of a smooth log density has a mean of zero."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from hessfix.sampling.chains import autocorrelation_times
from hessfix.sampling.target import Sample
from hessfix.support.arrays import Array

_DRAWS_PER_PARAMETER = 10  # with fewer, estimating the regression costs about what it saves
_MOST_TILT = 1.5  # log units in any draw's weight; more would let a few draws in a steep tail decide the answer


def with_control_variates(sample: Sample, controls: Array) -> Sample:
    """Tilt the weights until the `controls`, of shape (steps, chains, count), average about zero.

    That takes from each mean the part of its error that is linear in them, which is all of it for a normal. It does
    not hold for a density that ends at a wall.
    """
    flat = controls.reshape(len(sample.params), -1)
    if len(flat) < _DRAWS_PER_PARAMETER * flat.shape[1] or not np.isfinite(flat).all():
        return sample
    centred, gaps = flat - flat.mean(axis=0), sample.params - sample.mean
    solver = centred @ linalg.pinvh(centred.T @ centred)
    tilts = -len(flat) * solver @ flat.mean(axis=0)
    if np.abs(tilts).max() > _MOST_TILT:
        return sample
    left = (gaps - centred @ (solver.T @ gaps)).reshape(*controls.shape[:2], -1)
    mcse = np.sqrt(left.var(axis=(0, 1)) * autocorrelation_times(left) / (len(flat) - 2 * flat.shape[1]))
    weights = special.softmax(tilts)
    # The tilt is exponential, to keep the weights positive, and so misses the regression's answer by a little.
    mcse = np.hypot(mcse, (weights - tilts / len(flat)) @ gaps)
    return replace(sample, weights=weights, mcse=mcse)


def stein_controls(points: Array, gradients: Array, params: Array) -> Array:
    """Return two functions for each parameter whose expectations are zero (Mira, Solgi and Imparato 2013).

    They are the `gradients` at the `points`, both of shape (steps, chains, parameters), and Stein's identity for the
    square of each parameter's best linear predictor. In a normal posterior those hold all the error of a mean and of a
    variance.
    """
    centred = points - points.mean(axis=(0, 1))
    flat = centred.reshape(len(params), -1)
    axes = linalg.pinvh(flat.T @ flat) @ (flat.T @ (params - params.mean(axis=0)))
    axes /= np.linalg.norm(axes, axis=0)
    return np.concatenate([gradients, (centred @ axes) * (gradients @ axes) + 1], axis=2)
