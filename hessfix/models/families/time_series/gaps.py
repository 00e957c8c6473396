"""Missing values in an ARMA likelihood: each is filled with a guess, whose error is then integrated out."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hessfix.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Gaps:
    """The `times` at which a series is missing, and the `differences` that pass each error on."""

    times: Indices
    differences: Array

    @property
    def early(self) -> Array:
        """Shape (lost values, gaps among them): each error's effect on the first differences, which are lost."""
        lost = len(self.differences) - 1
        lags = np.subtract.outer(np.arange(lost), self.times[self.times < lost])
        return np.where(lags >= 0, self.differences[np.maximum(lags, 0)], 0.0)

    def effects(self, response: Array) -> Array:
        """Return each error's effect on the innovations, (draws, gaps, times), given a difference's (draws, times)."""
        lost, length = len(self.differences) - 1, response.shape[1]
        effects = np.zeros((len(response), len(self.times), length))
        for lag in np.flatnonzero(self.differences):
            for k, start in enumerate(self.times + lag - lost):
                if 0 <= start < length:
                    effects[:, k, start:] += self.differences[lag] * response[:, : length - start]
        return effects


def shifts(response: Array, count: int) -> Array:
    """Return the `response`, of shape (draws, times), delayed by 0 to `count` - 1: shape (draws, count, times)."""
    padded = np.pad(response, ((0, 0), (count - 1, 0)))
    return sliding_window_view(padded, response.shape[1], axis=1)[:, ::-1]
