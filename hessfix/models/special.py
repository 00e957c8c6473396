"""Special functions in forms that stay accurate where a sampler goes."""

import numpy as np
from scipy import special

from hessfix.arrays import Array


def softplus(x: Array) -> Array:
    """log(1 + exp(x)); several times faster than ``numpy.logaddexp``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_rising_ratio(count: Array, size: Array) -> Array:
    """log(Gamma(size + count) / (Gamma(size) * size**count)), which tends to 0 as `size` grows."""
    # Stirling's series, from an argument that the recurrence has raised to 8 or more.
    size = np.minimum(size, 1e300)
    low = size < 8
    start = np.where(low, size + 8, size)
    end = start + count
    result = (end - 0.5) * np.log1p(count / start) - count + _stirling_rest(end) - _stirling_rest(start)
    if low.any():
        small = np.minimum(size, 8)
        below, above = small, small + count
        for step in range(1, 8):
            below, above = below * (small + step), above * (small + count + step)
        result = result + np.where(low, np.log(below / above) + count * np.log1p(8 / small), 0.0)
    return np.where(count == 0, 0.0, result)


def _stirling_rest(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))


def log_factorial(count: Array) -> Array:
    """log(count!)."""
    return np.asarray(special.gammaln(count + 1))
