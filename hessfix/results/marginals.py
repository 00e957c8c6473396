"""The posterior of each parameter on its own, computed for those that are asked for and then kept."""

from collections.abc import Callable, Hashable

import numpy as np

from hessfix.results.record import Record
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet

_CELLS_PER_BLOCK = 1 << 22  # draws times parameters that are held at once


class Marginals:
    """Each method takes the positions of some parameters and gives a row for each. Only `values` reads the draws."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._known: dict[Hashable, Array] = {}

    def values(self, columns: Indices) -> Array:
        """Shape (weighted draws, columns)."""
        return self._record.points[:, columns]

    def moments(self, columns: Indices) -> Array:
        """The mean and the standard deviation."""

        def measure(values: Array, weights: Array) -> Array:
            mean = weights @ values
            return np.column_stack([mean, np.sqrt(weights @ (values - mean) ** 2)])

        return self._measured("moments", 2, measure, columns)

    def quantiles(self, columns: Indices, probabilities: Array) -> Array:
        def measure(values: Array, weights: Array) -> Array:
            return weighted_quantiles(values, weights, probabilities)

        return self._measured(tuple(probabilities), len(probabilities), measure, columns)

    def tails(self, columns: Indices) -> Array:
        """The shares of the posterior at or below zero, and at or above it."""

        def measure(values: Array, weights: Array) -> Array:
            return np.column_stack([weights @ (values <= 0), weights @ (values >= 0)])

        return self._measured("tails", 2, measure, columns)

    def _measured(self, key: Hashable, width: int, measure: Callable[[Array, Array], Array], columns: Indices) -> Array:
        known, weights = (
            self._known.setdefault(key, np.full((len(self._record.names), width), np.nan)),
            self._record.weights,
        )
        missing, step = columns[np.isnan(known[columns, 0])], max(1, _CELLS_PER_BLOCK // len(weights))
        with quiet():
            for first in range(0, len(missing), step):
                block = missing[first : first + step]
                known[block] = measure(self.values(block), weights)
        return known[columns]
