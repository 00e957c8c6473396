"""The log-likelihood of one row of data, as a function of one or more linear indices."""

from collections.abc import Sequence

import numpy as np

from hessfix.support.arrays import Array

Data = Sequence[Array]


class Family:
    """A row's log-likelihood. A subclass implements `loglike`; overriding the rest only makes it faster.

    Each array in `data` has shape (rows, 1). There is one index of shape (rows, draws) for each predictor,
    then one of shape (1, draws) for each remaining parameter, such as a dispersion.
    """

    seconds_per_cell = 3e-8

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        """Return the log-likelihoods, (rows, draws): accurate in the tails, and NaN or minus infinity if invalid."""
        raise NotImplementedError

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        """Return the weighted sum of `loglike` over the rows. It may overwrite the predictors' indices."""
        return sum_rows(self.loglike(data, indices), weights)

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        """Return the derivative of `loglike` by each index. `units` gives the scale on which each index matters."""
        slopes = []
        for k, unit in enumerate(units):
            step = 1e-5 * unit
            up, down = (self.loglike(data, _moved(indices, {k: side * step})) for side in (1, -1))
            slopes.append((up - down) / (2 * step))
        return slopes

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        """Return the second derivatives by each pair of indices (k, j) with j <= k."""
        steps = [5e-4 * unit for unit in units]
        centre = self.loglike(data, indices)

        def bend(*which: int) -> Array:
            up, down = (self.loglike(data, _moved(indices, {k: side * steps[k] for k in which})) for side in (1, -1))
            return up + down - 2 * centre

        own = [bend(k) for k in range(len(steps))]
        result = {(k, k): own[k] / steps[k] ** 2 for k in range(len(steps))}
        for k in range(len(steps)):
            for j in range(k):
                result[k, j] = (bend(k, j) - own[k] - own[j]) / (2 * steps[k] * steps[j])
        return result


def sum_rows(cells: Array, weights: Array | None) -> Array:
    """Add up a (rows, draws) array over its rows."""
    return (np.ones(len(cells)) if weights is None else weights) @ cells


def _moved(indices: Sequence[Array], steps: dict[int, Array | float]) -> list[Array]:
    return [index + steps[k] if k in steps else index for k, index in enumerate(indices)]
