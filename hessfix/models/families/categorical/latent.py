"""The probability that a latent variable falls between two cuts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hessfix.likelihood.links import LOGISTIC, NORMAL
from hessfix.models.kernels.family import Data, Family
from hessfix.models.kernels.special import LOG_ROOT_TWO_PI
from hessfix.support.arrays import Array

_NARROW = 1e-5  # below this width, the midpoint rule is more accurate than a difference


class Latent:
    """The distribution of the latent error, from any of SciPy's continuous distributions."""

    seconds_per_cell = 2e-7

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    def log_cdf(self, x: Array) -> Array:
        return np.asarray(self.distribution.logcdf(x))

    def log_sf(self, x: Array) -> Array:
        return np.asarray(self.distribution.logsf(x))

    def log_pdf(self, x: Array) -> Array:
        return np.asarray(self.distribution.logpdf(x))

    def score(self, x: Array) -> Array:
        """Return the derivative of `log_pdf`."""
        return (self.log_pdf(x + 1e-4) - self.log_pdf(x - 1e-4)) / 2e-4

    def log_between(self, low: Array, high: Array, width: Array) -> Array:
        """Return log P(low < error < high), where `width` is their difference without rounding."""
        upper_tail = low + high > 0
        larger, smaller = np.empty_like(low), np.empty_like(low)
        larger[upper_tail], smaller[upper_tail] = self.log_sf(low[upper_tail]), self.log_sf(high[upper_tail])
        larger[~upper_tail], smaller[~upper_tail] = self.log_cdf(high[~upper_tail]), self.log_cdf(low[~upper_tail])
        return self._where_wide(larger + np.log(-np.expm1(smaller - larger)), low, width)

    def _where_wide(self, values: Array, low: Array, width: Array) -> Array:
        if (width < _NARROW).any():
            return np.where(width < _NARROW, self.log_pdf(low + width / 2) + np.log(width), values)
        return values


class NormalLatent(Latent):
    seconds_per_cell = 5e-8

    def log_cdf(self, x: Array) -> Array:
        return NORMAL.value(x)

    def log_sf(self, x: Array) -> Array:
        return self.log_cdf(-x)

    def log_pdf(self, x: Array) -> Array:
        return np.asarray(-x * x / 2 - LOG_ROOT_TWO_PI)

    def score(self, x: Array) -> Array:
        return -x

    def log_between(self, low: Array, high: Array, width: Array) -> Array:
        top = np.minimum(high, -low)  # reflected into the lower tail
        values = np.log(NORMAL.cdf(top) - NORMAL.cdf(np.minimum(low, -high)))
        far = top < -30
        if far.any():
            values[far] = super().log_between(low[far], high[far], np.broadcast_to(width, far.shape)[far])
        return self._where_wide(values, low, width)


class LogisticLatent(Latent):
    seconds_per_cell = 1.5e-8

    def log_cdf(self, x: Array) -> Array:
        return LOGISTIC.value(x)

    def log_sf(self, x: Array) -> Array:
        return LOGISTIC.value(-x)

    def log_pdf(self, x: Array) -> Array:
        return self.log_cdf(x) + self.log_sf(x)

    def score(self, x: Array) -> Array:
        return -np.tanh(x / 2)

    def log_between(self, low: Array, high: Array, width: Array) -> Array:
        return self.log_cdf(high) + self.log_sf(low) + np.log(-np.expm1(-width))


class _End(NamedTuple):
    position: Array
    slope: Array  # of the log probability, by the position
    moves: list[Array]  # the position's derivative by each index


class Ordinal(Family):
    """The data are the level, from 0. The indices are x'b less the first cut, then the cuts' log increments."""

    def __init__(self, latent: Latent) -> None:
        self.latent, self.seconds_per_cell = latent, latent.seconds_per_cell

    def _cuts(self, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Return the increments, and the cuts measured from the first; a row for each."""
        widths = np.exp(np.vstack([np.empty((0, indices[0].shape[1])), *indices[1:]]))
        return widths, np.vstack([np.zeros(indices[0].shape[1]), widths.cumsum(axis=0)])

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        level, index = data[0][:, 0].astype(np.intp), indices[0]
        widths, cuts = self._cuts(indices)
        bottom, top = level == 0, level == len(cuts)
        middle = ~(bottom | top)
        values, inner = np.empty_like(index), level[middle]
        values[bottom] = self.latent.log_cdf(-index[bottom])
        values[top] = self.latent.log_sf(cuts[-1] - index[top])
        low, high = cuts[inner - 1] - index[middle], cuts[inner] - index[middle]
        values[middle] = self.latent.log_between(low, high, widths[inner - 1])
        return values

    def _ends(self, data: Data, indices: Sequence[Array]) -> tuple[list[_End], list[Array]]:
        """Return the two ends of each row's interval, and for each index whether it is that interval's log width.

        The second is for narrow intervals only. They follow the midpoint rule, since their ends' terms would cancel.
        """
        level, (widths, cuts), values = data[0].astype(np.intp), self._cuts(indices), self.loglike(data, indices)
        ends = []
        for cut, sign in ((level - 1, -1.0), (level, 1.0)):
            exists = (cut >= 0) & (cut < len(cuts))
            position = cuts[np.clip(cut[:, 0], 0, len(cuts) - 1)] - indices[0]
            slope = np.where(exists, sign * np.exp(self.latent.log_pdf(position) - values), 0.0)
            moves = [-np.ones((1, 1)), *((cut > j) * width for j, width in enumerate(widths))]
            ends.append(_End(position, slope, moves))
        return ends, [np.zeros((1, 1)), *(1.0 * (level == j + 1) * (width < 1e-3) for j, width in enumerate(widths))]

    def _slopes(self, ends: list[_End], is_width: list[Array]) -> list[Array]:
        (low, high), narrow = ends, sum(is_width) > 0
        slopes = [low.slope * down + high.slope * up for down, up in zip(low.moves, high.moves, strict=True)]
        if np.any(narrow):
            middle, moves = _midpoint(ends)
            score = self.latent.score(middle)
            slopes = [np.where(narrow, score * moves[k] + is_width[k], slope) for k, slope in enumerate(slopes)]
        return slopes

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        return self._slopes(*self._ends(data, indices))

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        ends, is_width = self._ends(data, indices)
        slopes, narrow = self._slopes(ends, is_width), sum(is_width) > 0
        bends = [
            (np.where(end.slope == 0, 0.0, end.slope * self.latent.score(end.position)), end.moves) for end in ends
        ]
        result = {
            (k, j): sum(bend * moves[k] * moves[j] for bend, moves in bends) - slopes[k] * slopes[j]
            for k in range(len(indices))
            for j in range(k + 1)
        }
        if np.any(narrow):
            middle, moves = _midpoint(ends)
            bend = (self.latent.score(middle + 1e-3) - self.latent.score(middle - 1e-3)) / 2e-3
            result = {(k, j): np.where(narrow, bend * moves[k] * moves[j], value) for (k, j), value in result.items()}
        for k in range(1, len(indices)):  # an increment is the exponential of its parameter
            result[k, k] = result[k, k] + slopes[k] - is_width[k]
        return result


def _midpoint(ends: list[_End]) -> tuple[Array, list[Array]]:
    low, high = ends
    return (low.position + high.position) / 2, [(down + up) / 2 for down, up in zip(low.moves, high.moves, strict=True)]
