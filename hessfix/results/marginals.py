"""The posterior of each parameter on its own, computed for those that are asked for and then kept."""

from collections.abc import Callable, Hashable

import numpy as np

from hessfix.results import student
from hessfix.results.record import Record
from hessfix.sampling.warp import weighted_quantiles
from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet

_CELLS_PER_BLOCK = 1 << 22  # draws times parameters that are held at once


class Marginals:
    """Each method takes the positions of some parameters and gives a row for each. Only `values` reads the draws."""

    def __init__(self, record: Record) -> None:
        self._record, self.student = record, student.student_of(record)
        self._known: dict[Hashable, Array] = {}

    def values(self, columns: Indices) -> Array:
        """Return the draws of these parameters, with shape (weighted draws, columns)."""
        return self._record.points[:, columns]

    def moments(self, columns: Indices) -> Array:
        """Return the mean and the standard deviation; where intervals follow a t, the standard error."""

        def measure(block: Indices) -> Array:
            values, weights = self.values(block), self._record.weights
            mean = weights @ values
            sd = np.sqrt(weights @ (values - mean) ** 2) if self.student is None else self.student.errors(values)
            return np.column_stack([mean, sd])

        return self._measured("moments", 2, measure, columns)

    def covariance(self) -> Array:
        """Return the covariance matrix of all the parameters, whose diagonal agrees with `moments`."""
        values, weights = self.values(np.arange(len(self._record.names))), self._record.weights
        with quiet():
            if self.student is not None:
                return self.student.covariance(values)
            scaled = (values - weights @ values) * np.sqrt(weights)[:, None]
            return np.asarray(scaled.T @ scaled)

    def df(self, columns: Indices) -> Array:
        """Return the degrees of freedom of each interval's t; infinite if the interval comes from the draws alone."""
        return np.full(len(columns), np.inf) if self.student is None else self._table(self.student, columns)[:, 0]

    def quantiles(self, columns: Indices, probabilities: Array) -> Array:
        def measure(block: Indices) -> Array:
            if self.student is None:
                return weighted_quantiles(self.values(block), self._record.weights, probabilities)
            limits = [(self._record.limits or {}).get(self._record.names[j], (-np.inf, np.inf)) for j in block]
            ends = student.quantiles(self._table(self.student, block), probabilities)
            return np.asarray(np.clip(ends, *np.hsplit(np.array(limits), 2)))

        return self._measured(tuple(probabilities), len(probabilities), measure, columns)

    def tails(self, columns: Indices) -> Array:
        """Return the shares of the posterior at or below zero, and at or above it."""

        def measure(block: Indices) -> Array:
            if self.student is not None:
                return student.tails(self._table(self.student, block))
            values, weights = self.values(block), self._record.weights
            return np.column_stack([weights @ (values <= 0), weights @ (values >= 0)])

        return self._measured("tails", 2, measure, columns)

    def _table(self, law: student.Student, columns: Indices) -> Array:
        loose = set(self._record.diagnosis.unidentified)

        def measure(block: Indices) -> Array:
            return law.table(self.values(block), np.array([self._record.names[j] not in loose for j in block]))

        return self._measured("student", student.WIDTH, measure, columns)

    def _measured(self, key: Hashable, width: int, measure: Callable[[Indices], Array], columns: Indices) -> Array:
        known = self._known.setdefault(key, np.full((len(self._record.names), width), np.nan))
        missing, step = columns[np.isnan(known[columns, 0])], max(1, _CELLS_PER_BLOCK // len(self._record.weights))
        with quiet():
            for first in range(0, len(missing), step):
                known[missing[first : first + step]] = measure(missing[first : first + step])
        return known[columns]
