"""Where a generalized Poisson with a negative alpha stops being a distribution.

Its probabilities sum to 1 only approximately, and to far more once the variance is too small for whole numbers.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.models.families.counts.distributions import Curvatures, GeneralizedPoisson, Units
from hessfix.models.kernels.family import Data, Family
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.support.arrays import Array


class _Room(Family):
    """A smooth function of the log mean and alpha: positive in the valid region, and 1 or more for alpha >= 0."""

    def __init__(self, counts: GeneralizedPoisson) -> None:
        self.counts = counts


class _VarianceRoom(_Room):
    """The ratio of variance to mean must exceed 1 / (4 + 4 * mean). For a small mean that is the usual limit."""

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return 2 * (1 + self.counts.excess(indices)) * np.sqrt(1 + np.exp(np.minimum(indices[0], 600))) - 1


class _SupportRoom(_Room):
    """A count of 1 must be possible. The probability of a higher count falls to zero by itself."""

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return 1 + (data[0] == 1) * self.counts.excess(indices) * np.exp(np.minimum(-indices[0], 600))


class _Limited(Family):
    """`family`, whose last two indices are those of `counts`, with a log barrier of this weight at the limits."""

    def __init__(self, family: Family, counts: GeneralizedPoisson, weight: float = 0.0) -> None:
        self.family, self.counts, self.weight = family, counts, weight
        self.rooms = [_VarianceRoom(counts), _SupportRoom(counts)]
        self.seconds_per_cell = family.seconds_per_cell + 5e-9

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        values = self.family.loglike(data, indices)
        for room in self.rooms if (indices[-1] < 0).any() else []:
            left = np.minimum(room.loglike(data, indices[-2:]), 1)
            values = np.where(
                left > 0, values + self.weight * (np.log(left) - left + 1) if self.weight else values, np.nan
            )
        return values

    def _barriers(self, data: Data, own: Sequence[Array], units: Units) -> list[tuple[_Room, Array, list[Array]]]:
        if not self.weight:
            return []
        return [(room, np.minimum(room.loglike(data, own), 1), room.slopes(data, own, units)) for room in self.rooms]

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        slopes, own = self.family.slopes(data, indices, units), indices[-2:]
        for _, left, changes in self._barriers(data, own, self.counts.units(own, units[-2:])):
            for k, change in enumerate(changes, len(indices) - 2):
                slopes[k] = slopes[k] + np.where(left < 1, self.weight * (1 / left - 1) * change, 0.0)
        return slopes

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        result, own, first = self.family.curvatures(data, indices, units), indices[-2:], len(indices) - 2
        own_units = self.counts.units(own, units[-2:])
        for room, left, changes in self._barriers(data, own, own_units):
            for (k, j), bend in room.curvatures(data, own, own_units).items():
                barrier = self.weight * ((1 / left - 1) * bend - changes[k] * changes[j] / left**2)
                result[first + k, first + j] = result[first + k, first + j] + np.where(left < 1, barrier, 0.0)
        return result


class LimitedLikelihood(IndexLikelihood):
    """A likelihood built on generalized Poisson counts, which is zero outside their valid region."""

    has_barrier = True
    barrier_advice = (
        "The counts vary less than a generalized Poisson can. A binomial or an ordered model may describe them better."
    )

    def __init__(self, counts: GeneralizedPoisson, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._unlimited, self._counts = self.family, counts
        self.family = _Limited(self._unlimited, counts)

    def with_barrier(self, weight: float) -> Likelihood:
        soft = copy.copy(self)
        soft.family = _Limited(self._unlimited, self._counts, weight)
        return soft
