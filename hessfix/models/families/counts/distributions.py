"""The log probability of a count: Poisson, negative binomial and generalized Poisson, each with a log link."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from hessfix.likelihood.links import softplus
from hessfix.models.kernels.family import Data, Family, sum_rows
from hessfix.models.kernels.special import (
    log1p_minus_x,
    log_factorial,
    log_rising_ratio,
    rising_ratio_curvature,
    rising_ratio_slope,
)
from hessfix.support.arrays import Array, Indices

Units = Sequence[Array | float]
Curvatures = dict[tuple[int, int], Array]


def count_data(endog: Array) -> list[Array]:
    """Return the data that the count families take: the counts and their log factorials."""
    return [endog, log_factorial(endog)]


class CountFamily(Family):
    """The indices are the log mean and, if `has_alpha`, the dispersion."""

    has_alpha = False

    def log_hazard(self, indices: Sequence[Array]) -> Array:
        """Return log(-log P(count = 0))."""
        raise NotImplementedError

    def units(self, indices: Sequence[Array], units: Units) -> Units:
        """Return the scale on which each index matters, given the kernel's guess."""
        return units


class Poisson(CountFamily):
    seconds_per_cell = 2e-9

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return data[0] * indices[0] - np.exp(indices[0]) - data[1]

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        linear = _weighted(data[0], weights) @ indices[0] - sum_rows(data[1], weights)
        return np.asarray(linear - sum_rows(np.exp(indices[0], out=indices[0]), weights))

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        return [data[0] - np.exp(indices[0])]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        return {(0, 0): -np.exp(indices[0])}

    def log_hazard(self, indices: Sequence[Array]) -> Array:
        return indices[0]


class NegativeBinomial(CountFamily):
    """The variance is ``mean + alpha * mean**power``, or ``mean * (1 + excess)``; the size is ``mean / excess``."""

    def __init__(self, power: float, alpha: float | None = None) -> None:
        self.power, self.alpha, self.has_alpha = power, alpha, alpha is None
        self.seconds_per_cell = 8e-9 if power == 2 else 8e-8

    def _alpha(self, indices: Sequence[Array]) -> Array:
        return indices[1] if self.alpha is None else np.full((1, 1), self.alpha)

    def _log_excess_and_size(self, indices: Sequence[Array]) -> tuple[Array, Array]:
        # Leaving out a zero multiple of the log mean keeps the array at one row.
        log_alpha = np.log(self._alpha(indices))
        log_excess = log_alpha if self.power == 1 else log_alpha + (self.power - 1) * indices[0]
        return log_excess, -log_alpha if self.power == 2 else (2 - self.power) * indices[0] - log_alpha

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        count, log_mean = data[0], indices[0]
        log_excess, log_size = self._log_excess_and_size(indices)
        size, spread = np.exp(np.minimum(log_size, 690)), softplus(log_excess)
        hazard = size * spread
        if log_size.max() > 690 or log_excess.min() < -690:
            hazard = np.exp(self.log_hazard(indices))
        gammas = _once_per_count(log_rising_ratio, count, size)
        if log_size.min() < -690:  # beyond where `log_rising_ratio` clips its argument
            gammas = gammas - np.maximum(count - 1, 0) * np.minimum(log_size - np.log(1e-300), 0)
        return gammas + count * (log_mean - spread) - hazard - data[1]

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        if self.power != 2 or indices[0].shape[1] < 16:
            return super().total(data, indices, weights)
        alpha, weighted_counts = self._alpha(indices), _weighted(data[0], weights)
        counts, group = _tabulated(data[0][:, 0])
        gammas = np.bincount(group, weights) @ log_rising_ratio(counts[:, None], 1 / alpha)
        spread = np.exp(indices[0])
        spread *= alpha
        np.log1p(spread, out=spread)
        values = gammas + weighted_counts @ indices[0] - weighted_counts @ spread
        values -= sum_rows(spread, weights) / alpha[0] + sum_rows(data[1], weights)
        extreme = ~np.isfinite(values) | (alpha[0] < 1e-200) | (alpha[0] > 1e200)
        if extreme.any():
            values[extreme] = super().total(data, [index[:, extreme] for index in indices], weights)
        return np.asarray(values)

    def log_hazard(self, indices: Sequence[Array]) -> Array:
        log_excess, log_size = self._log_excess_and_size(indices)
        return np.where(log_excess < -40, indices[0], log_size + np.log(softplus(log_excess)))

    def _parts(self, indices: Sequence[Array]) -> tuple[Array, Array, Array, Array, Array]:
        """Return the size, the share s = excess / (1 + excess), 1 - s, size * s, and size * (log(1 + excess) - s)."""
        log_excess, log_size = self._log_excess_and_size(indices)
        size, share, rest = np.exp(np.minimum(log_size, 690)), special.expit(log_excess), special.expit(-log_excess)
        gap = np.where(share < 0.5, -log1p_minus_x(-share), softplus(log_excess) - share)
        return size, share, rest, np.exp(indices[0] - softplus(log_excess)), size * gap

    def _by_log_alpha(self, count: Array, parts: tuple[Array, ...]) -> Array:
        size, share, _, _, gap = parts
        return gap - count * share - _once_per_count(rising_ratio_slope, count, size)

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        parts = self._parts(indices)
        by_mean = data[0] * parts[2] - parts[3]  # at a fixed size
        if self.power == 2 and not self.has_alpha:
            return [by_mean]
        by_alpha = self._by_log_alpha(data[0], parts)
        return [by_mean + (self.power - 2) * by_alpha, by_alpha / self._alpha(indices)][: 1 + self.has_alpha]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        count, alpha, tilt = data[0], self._alpha(indices), self.power - 2
        size, share, rest, damped_mean, gap = parts = self._parts(indices)
        mean_mean = -(count * share + damped_mean) * rest
        if self.power == 2 and not self.has_alpha:
            return {(0, 0): mean_mean}
        mean_alpha = share * (damped_mean - count * rest)
        alpha_alpha = _once_per_count(rising_ratio_curvature, count, size) + mean_alpha - gap
        result = {(0, 0): mean_mean + 2 * tilt * mean_alpha + tilt**2 * alpha_alpha}
        if self.has_alpha:
            result[1, 0] = (mean_alpha + tilt * alpha_alpha) / alpha
            result[1, 1] = (alpha_alpha - self._by_log_alpha(count, parts)) / alpha / alpha
        return result


class GeneralizedPoisson(CountFamily):
    """The variance is ``mean * (1 + excess)**2``, where ``excess = alpha * mean**(power - 1)`` may be negative."""

    has_alpha = True
    seconds_per_cell = 3.5e-8

    def __init__(self, power: float) -> None:
        self.power = power

    def excess(self, indices: Sequence[Array]) -> Array:
        """Return how far the standard deviation is above Poisson's, as a share of it."""
        return indices[1] if self.power == 1 else indices[1] * np.exp(np.minimum((self.power - 1) * indices[0], 600))

    def _log_hazard(self, indices: Sequence[Array], excess: Array) -> Array:
        log_hazard = indices[0] - np.log1p(excess)
        if self.power != 1 and np.abs(indices[0]).max() * abs(self.power - 1) > 600:
            log_hazard -= np.maximum((self.power - 1) * indices[0] - 600, 0)
        return np.asarray(log_hazard)

    def log_hazard(self, indices: Sequence[Array]) -> Array:
        return self._log_hazard(indices, self.excess(indices))

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        count, excess = data[0], self.excess(indices)
        log_hazard = self._log_hazard(indices, excess)
        rate = np.exp(log_hazard) + count * (excess / (1 + excess))
        power_term = np.where(count > 1, (count - 1) * np.log(np.maximum(rate, 0)), 0.0)
        return (count > 0) * log_hazard + power_term - rate - data[1]

    def units(self, indices: Sequence[Array], units: Units) -> Units:
        return [1.0, (1 + self.excess(indices)) * np.exp(np.clip((1 - self.power) * indices[0], -600, 0))]

    def _parts(self, count: Array, indices: Sequence[Array]) -> tuple[Array, Array, Array, Array, Array]:
        """Return the mean, the excess, its derivative by alpha, count - 1 (or 0) and 1 / (mean + excess * count)."""
        mean, excess, growth = np.exp(indices[0]), self.excess(indices), self.excess([indices[0], np.ones((1, 1))])
        return mean, excess, growth, np.maximum(count - 1, 0), np.where(count > 1, 1 / (mean + excess * count), 0.0)

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        count = data[0]
        mean, excess, growth, more, inverse = self._parts(count, indices)
        by_mean = (count > 0) + more * mean * inverse - mean / (1 + excess)
        by_excess = count * more * inverse - (count - (mean - count) / (1 + excess)) / (1 + excess)
        return [by_mean + (self.power - 1) * excess * by_excess, growth * by_excess]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        count, tilt, by_alpha = data[0], self.power - 1, self.slopes(data, indices, units)[1]
        mean, excess, growth, more, inverse = self._parts(count, indices)
        shared, shrink = more * (mean * inverse) * (count * inverse), 1 / (1 + excess)
        mean_mean, mean_excess = shared * excess - mean * shrink, mean * shrink**2 - shared
        alpha_alpha = (count - 2 * (mean - count) * shrink) * (growth * shrink) ** 2
        alpha_alpha -= more * (count * (growth * inverse)) ** 2
        tilted = tilt * (indices[1] * alpha_alpha + by_alpha)
        return {
            (0, 0): mean_mean + tilt * (2 * excess * mean_excess + indices[1] * tilted),
            (1, 0): growth * mean_excess + tilted,
            (1, 1): alpha_alpha,
        }


def _tabulated(count: Array) -> tuple[Array, Indices]:
    """Return the distinct counts, and each row's position among them. Small whole numbers need no sorting."""
    if len(count) and count.max() < len(count) and ((whole := count.astype(np.intp)) == count).all():
        is_seen = np.bincount(whole) > 0
        return np.flatnonzero(is_seen).astype(float), (np.cumsum(is_seen) - 1)[whole]
    return np.unique(count, return_inverse=True)


def _once_per_count(function: Callable[[Array, Array], Array], count: Array, size: Array) -> Array:
    """Return ``function(count, size)``, which is 0 at a count of 0, with no repeats where all rows share the size."""
    if len(size) == 1:
        counts, group = _tabulated(count[:, 0])
        return function(counts[:, None], size)[group]
    positive = np.broadcast_to(count[:, 0] > 0, len(size))
    if positive.all():
        return function(count, size)
    values = np.zeros_like(size)
    if positive.any():
        values[positive] = function(count[positive], size[positive])
    return values


def _weighted(column: Array, weights: Array | None) -> Array:
    return column[:, 0] if weights is None else column[:, 0] * weights
