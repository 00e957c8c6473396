"""The log-likelihood as a function of the deviance alone, once the scale is fixed or integrated out.

Every family here has log-likelihood ``saturated(scale) - deviance / (2 * scale)``, so the integral over the log scale
is one curve, which is known in closed form or tabulated once.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from hessfix.models.kernels.special import LOG_ROOT_TWO_PI, log_gamma_peak
from hessfix.support.arrays import Array

# Maps a deviance and an order, 0 to 2, to the log-likelihood or that derivative of it.
Curve = Callable[[Array, int], Array]

_REACH = 35.0  # of the tables, on the log scale; beyond it the curves are straight to working precision


class KnownScale:
    def __init__(self, scale: float) -> None:
        self.scale = scale

    def __call__(self, deviance: Array, order: int) -> Array:
        return -(deviance, np.ones_like(deviance), np.zeros_like(deviance))[order] / (2 * self.scale)


class ChiSquareScale:
    """For the Gaussian and inverse Gaussian families, where the deviance over the scale is exactly chi-square."""

    def __init__(self, count: float) -> None:
        self.count = count

    def __call__(self, deviance: Array, order: int) -> Array:
        return np.asarray(-self.count / 2 * (np.log(deviance) if order == 0 else -((-1 / deviance) ** order)))


class TabulatedScale:
    """For the gamma (power 2) and compound Poisson (between 1 and 2) families.

    `precisions` holds ``var_weights * y**(2 - power)`` for the positive outcomes, and `counts` their frequencies.
    """

    def __init__(self, power: float, precisions: Array, counts: Array) -> None:
        logs, total = np.log(precisions), counts.sum()
        centre = counts @ logs / total
        self._log_unit = centre + np.log(total)
        step = 0.05 if power >= 1.3 else 0.02  # near power 1 the density ripples with the number of terms
        self._table = _table(power, step, _binned((logs - centre) / step, counts / total).tobytes(), float(total))

    def __call__(self, deviance: Array, order: int) -> Array:
        position = np.log(deviance) - self._log_unit
        if order < 2:
            return np.asarray(self._table(position, order) / deviance**order)
        return (self._table(position, 2) - self._table(position, 1)) / deviance**2


def _grid(step: float, extra: int = 0) -> Array:
    count = round(_REACH / step) + extra
    return step * np.arange(-count, count + 1.0)


class _Line:
    """A spline through values on the grid, continued as a straight line."""

    def __init__(self, step: float, values: Array) -> None:
        self._spline = CubicSpline(_grid(step), values, bc_type="natural")
        self._end_slopes = self._spline([-_REACH, _REACH], 1)

    def __call__(self, x: Array, order: int = 0) -> Array:
        inside = np.clip(x, -_REACH, _REACH)
        values = self._spline(inside, order)
        return np.asarray(values + (x - inside) * np.where(x < 0, *self._end_slopes) if order == 0 else values)


def _binned(positions: Array, shares: Array) -> Array:
    """Spread each row's share over four whole positions by cubic interpolation. Position 0 is in the middle."""
    below = np.floor(positions).astype(np.intp)
    x, span = positions - below, 256 * (1 + (int(np.abs(below).max()) + 2) // 256)
    cubic = (-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6)
    return np.sum([np.bincount(below + span + k, shares * w, 2 * span + 1) for k, w in enumerate(cubic, -1)], axis=0)


@lru_cache(maxsize=8)  # an unweighted gamma's table depends only on the number of rows
def _table(power: float, step: float, binned: bytes, count: float) -> _Line:
    bins = np.frombuffer(binned)
    saturated = _Line(step, np.correlate(_peaks(power, step, len(bins) // 2), bins, "valid"))
    return _Line(step, _integrate(saturated, step, count))


@lru_cache(maxsize=8)
def _peaks(power: float, step: float, extra: int) -> Array:
    logs = _grid(step, extra)
    return log_gamma_peak(logs) if power == 2 else log_tweedie_peak(logs, power)


def log_tweedie_peak(log_precision: Array, power: float) -> Array:
    """Return the log density at 1 of a Tweedie variable with mean 1 and this log of one over its scale."""
    # A Poisson number of gamma terms. Far from the first term the summand is smooth, so a stride loses nothing.
    precision, shape = np.exp(np.minimum(log_precision, 9.0))[:, None], (2 - power) / (power - 1)
    rate = precision / (2 - power)
    stride = np.maximum(1, np.floor(np.sqrt(rate / (1 + shape)) / 4))
    number = np.maximum(1, np.round(rate) - 80 * stride) + stride * np.arange(161)
    terms = number * (np.log(rate) + shape * np.log(rate * shape)) - rate * (1 + shape)
    terms -= special.gammaln(number + 1) + special.gammaln(number * shape)
    series = special.logsumexp(terms, axis=1) + np.log(stride[:, 0])
    saddlepoint = log_precision / 2 - LOG_ROOT_TWO_PI + power * (power - 3) / 24 * np.exp(-log_precision)
    return np.where(log_precision < 9.0, series, saddlepoint)


def _integrate(saturated: _Line, step: float, count: float) -> Array:
    """Return the log integral over t of ``exp(count * (saturated(t) - d * exp(t) / 2))``, on the grid of log(d)."""
    grid = _grid(step)[:, None]
    # The peak is where d * exp(t) / 2 equals the slope of `saturated`, which lies between 1/2 and about 100.
    nearby = np.arange(-1.5, 6.5, 3 * step) - grid
    best = np.argmax(saturated(nearby) - np.exp(grid + nearby) / 2, axis=1)
    peak = np.take_along_axis(nearby, best[:, None], axis=1)
    for _ in range(5):
        pull = np.exp(grid + peak) / 2
        bend = np.maximum(pull - saturated(peak, 2), 0.05)
        peak = peak + np.clip((saturated(peak, 1) - pull) / bend, -step, step)
    # The trapezoid rule after a sinh substitution, which reaches the long tail of a small sample.
    nodes, width = np.linspace(-5, 5, 81), 1 / np.sqrt(count * bend)
    t = peak + width * np.sinh(nodes)
    terms = count * (saturated(t) - np.exp(grid + t) / 2) + np.log(width * np.cosh(nodes))
    return np.asarray(special.logsumexp(terms, axis=1))
