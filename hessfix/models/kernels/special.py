"""Special functions in forms that stay accurate where a sampler goes."""

import numpy as np
from scipy import special

from hessfix.support.arrays import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_STIRLING_FROM = 12
_STIRLING_TERMS = {1: 1 / 12, 3: -1 / 360, 5: 1 / 1260, 7: -1 / 1680, 9: 1 / 1188}  # power of 1/x: coefficient


def log_add(first: Array, second: Array) -> Array:
    """Return log(exp(first) + exp(second)), several times faster than ``numpy.logaddexp``."""
    return np.maximum(first, second) + np.log1p(np.exp(np.fmin(-np.abs(first - second), 0)))


def log1p_minus_x(x: Array) -> Array:
    """Return log(1 + x) - x, without cancellation near 0."""
    series = -x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return np.where(np.abs(x) < 2e-3, series, np.log1p(x) - x)


def log_factorial(count: Array) -> Array:
    """Return log(count!)."""
    return np.asarray(special.gammaln(count + 1))


def log_rising_ratio(count: Array, size: Array) -> Array:
    """Return log(Gamma(size + count) / (Gamma(size) * size**count)), which tends to 0 as `size` grows."""
    size = np.clip(size, 1e-300, 1e300)
    low = size < (1e3 if size.max() < 1e3 else _STIRLING_FROM)  # one formula for a whole block saves time
    end = size + count
    direct = special.gammaln(end) - special.gammaln(size) - count * np.log(size) if low.any() else 0.0
    if low.all():
        return np.asarray(direct)
    series = (end - 0.5) * np.log1p(count / size) - count + _stirling_rest(end) - _stirling_rest(size)
    return np.where(low, direct, series)


def rising_ratio_slope(count: Array, size: Array) -> Array:
    """Return the derivative of `log_rising_ratio` by log(size)."""
    size = np.clip(size, 1e-300, 1e300)
    end = size + count
    direct = size * (special.digamma(end) - special.digamma(size)) - count
    rest = sum(-power * term * (end ** -(power + 1) - size ** -(power + 1)) for power, term in _STIRLING_TERMS.items())
    series = size * (log1p_minus_x(count / size) + rest) + count / (2 * end)
    return np.where(size < _STIRLING_FROM, direct, series)


def rising_ratio_curvature(count: Array, size: Array) -> Array:
    """Return the second derivative of `log_rising_ratio` by log(size)."""
    size = np.clip(size, 1e-150, 1e150)
    end = size + count
    # The trigamma's recurrence raises a small argument to where Stirling's series holds.
    steps = np.where(size < _STIRLING_FROM, _STIRLING_FROM, 0)
    near = np.zeros(1)
    if steps.any():
        near = np.where(steps > 0, sum((end + j) ** -2.0 - (size + j) ** -2.0 for j in range(_STIRLING_FROM)), 0.0)
    start, stop = size + steps, end + steps
    rest = sum(p * (p + 1) * term * (stop ** -(p + 2) - start ** -(p + 2)) for p, term in _STIRLING_TERMS.items())
    shrink = (size / start) * (size / stop)
    leading = np.where(steps > 0, count * (1 - shrink), count * (count / end))
    second = shrink * count * (1 / start + 1 / stop) / 2
    return rising_ratio_slope(count, size) + leading - second + size**2 * (rest + near)


def log_gamma_peak(log_shape: Array, order: int = 0) -> Array:
    """Return x log(x) - x - log Gamma(x) at x = exp(log_shape), or its first or second derivative by `log_shape`.

    It is the log density of log(Y) at the mean of a gamma Y.
    """
    shape = np.exp(log_shape)
    if order == 0:
        direct = (shape + 1) * log_shape - shape - special.gammaln(shape + 1)
        series = log_shape / 2 - LOG_ROOT_TWO_PI - _stirling_rest(shape)
    else:
        direct = shape * (log_shape - special.digamma(shape + 1))
        direct += 1 if order == 1 else shape - shape**2 * special.polygamma(1, shape + 1)
        series = (order == 1) / 2 - sum(
            (-power) ** order * term * shape**-power for power, term in _STIRLING_TERMS.items()
        )
    return np.where(shape < _STIRLING_FROM, direct, series)


def _stirling_rest(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))
