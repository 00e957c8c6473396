"""Charts for the valid regions that are not boxes: stationary polynomials, covariance matrices and shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import Chart
from hessfix.support.arrays import Array, Indices


class _Product:
    """Two charts on different parameters."""

    def __init__(self, first: Chart, second: Chart) -> None:
        self._first, self._second = first, second
        self.columns = np.union1d(first.columns, second.columns)

    def to_params(self, working: Array) -> Array:
        return self._second.to_params(self._first.to_params(working))

    def to_working(self, params: Array) -> Array:
        return self._first.to_working(self._second.to_working(params))

    def log_jacobian(self, working: Array) -> Array:
        return self._first.log_jacobian(working) + self._second.log_jacobian(working)


def add_chart(likelihood: Likelihood, chart: Chart) -> None:
    """Apply `chart` beside those that the likelihood already has, none of which may touch its parameters."""
    likelihood.chart = chart if likelihood.chart is None else _Product(likelihood.chart, chart)


class StationaryChart:
    """Lag coefficients from partial autocorrelations in (-1, 1), by the Durbin-Levinson recursion.

    The roots of ``1 - sign * (c1 L + c2 L**2 + ...)`` then lie outside the unit circle: `sign` is +1 for
    autoregressive coefficients and -1 for moving-average ones.
    """

    def __init__(self, columns: Indices, sign: int) -> None:
        self.columns, self.sign = columns, sign

    def to_params(self, working: Array) -> Array:
        coefficients = self.sign * working[:, self.columns]
        for k in range(1, len(self.columns)):
            coefficients[:, :k] -= coefficients[:, [k]] * coefficients[:, k - 1 :: -1]
        return _replaced(working, self.columns, self.sign * coefficients)

    def to_working(self, params: Array) -> Array:
        partials = partial_autocorrelations(self.sign * params[:, self.columns])
        return _replaced(params, self.columns, self.sign * partials)

    def log_jacobian(self, working: Array) -> Array:
        partials, lags = self.sign * working[:, self.columns], np.arange(1, len(self.columns) + 1)
        return np.log1p(-partials[:, 1:]) @ (lags[1:] // 2) + np.log1p(partials[:, 2:]) @ ((lags[2:] - 1) // 2)


def partial_autocorrelations(coefficients: Array) -> Array:
    """Return the partial autocorrelations of each row of AR coefficients: all in (-1, 1) just if it is stationary."""
    partials = coefficients.copy()
    with np.errstate(all="ignore"):
        for k in range(partials.shape[1] - 1, 0, -1):
            last = partials[:, [k]]
            partials[:, :k] = (partials[:, :k] + last * partials[:, k - 1 :: -1]) / ((1 - last) * (1 + last))
    return partials


class CovarianceChart:
    """The lower triangle of a covariance matrix, row by row, from its variances and partial correlations.

    Entry (i, j) stands for the correlation of variables i and j given the variables before j.
    """

    def __init__(self, first: int, order: int) -> None:
        rows, columns = np.tril_indices(order)
        below = rows > columns
        self._order, self._rows, self._beside = order, rows[below], columns[below]
        self.variances = first + np.flatnonzero(~below)
        self.columns = first + np.flatnonzero(below)

    def _units(self, points: Array) -> Array:
        spread = np.sqrt(points[:, self.variances])
        return spread[:, self._rows] * spread[:, self._beside]

    def to_params(self, working: Array) -> Array:
        partials = np.tile(np.eye(self._order), (len(working), 1, 1))
        partials[:, self._rows, self._beside] = working[:, self.columns]
        factor = partials.copy()
        factor[:, :, 1:] *= np.cumprod(np.sqrt((1 - partials) * (1 + partials)), axis=2)[:, :, :-1]
        correlations = (factor[:, self._rows] * factor[:, self._beside]).sum(axis=2)
        return _replaced(working, self.columns, correlations * self._units(working))

    def to_working(self, params: Array) -> Array:
        partials = np.zeros((len(params), self._order, self._order))
        with np.errstate(all="ignore"):
            partials[:, self._rows, self._beside] = _ratio(params[:, self.columns], self._units(params))
            for j in range(self._order - 1):
                given = _rounded_into_range(partials[:, j + 1 :, j])
                partials[:, j + 1 :, j] = given
                rest = np.sqrt((1 - given) * (1 + given))
                partials[:, j + 1 :, j + 1 :] = _ratio(
                    partials[:, j + 1 :, j + 1 :] - given[:, :, None] * given[:, None, :],
                    rest[:, :, None] * rest[:, None, :],
                )
        return _replaced(params, self.columns, partials[:, self._rows, self._beside])

    def log_jacobian(self, working: Array) -> Array:
        powers = (self._order - self._beside - 2) / 2
        partials = working[:, self.columns[powers > 0]]
        return np.log(self._units(working)).sum(axis=1) + np.log((1 - partials) * (1 + partials)) @ powers[powers > 0]


class MovedCovarianceChart:
    """The covariance of ``move @ effects``, charted by that of the effects. `move` must have determinant 1."""

    def __init__(self, first: int, move: Array) -> None:
        self._inner = CovarianceChart(first, len(move))
        self.variances = self._inner.variances
        self._forward = _on_triangle(move)
        self._back = _on_triangle(np.asarray(np.linalg.inv(move), dtype=float))
        self._block = first + np.arange(len(self._forward))
        moved = self._block[(self._forward != np.eye(len(self._block))).any(axis=0)]
        self.columns = np.union1d(self._inner.columns, moved)

    def to_params(self, working: Array) -> Array:
        return _replaced(working, self._block, self._inner.to_params(working)[:, self._block] @ self._forward)

    def to_working(self, params: Array) -> Array:
        block = params[:, self._block]
        moved = block @ self._back
        moved[np.abs(moved) < 1e-14 * (np.abs(block) @ np.abs(self._back))] = 0.0
        return self._inner.to_working(_replaced(params, self._block, moved))

    def log_jacobian(self, working: Array) -> Array:
        return self._inner.log_jacobian(working)


def _on_triangle(move: Array) -> Array:
    """Return the matrix that takes the lower triangle of a symmetric S, as a row, to that of ``move @ S @ move.T``."""
    rows, columns = np.tril_indices(len(move))
    units = np.zeros((len(rows), *move.shape))
    units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1.0
    return np.asarray((move @ units @ move.T)[:, rows, columns], dtype=float)


class SimplexChart:
    """Probabilities that add up to less than 1, each as a share of what the earlier ones leave."""

    def __init__(self, probabilities: Sequence[int]) -> None:
        self._all = np.array(probabilities, dtype=np.intp)
        self.columns = self._all[1:]

    def _left(self, working: Array) -> Array:
        return np.cumprod(1 - working[:, self._all[:-1]], axis=1, dtype=np.float64)

    def to_params(self, working: Array) -> Array:
        return _replaced(working, self.columns, working[:, self.columns] * self._left(working))

    def to_working(self, params: Array) -> Array:
        left = 1 - np.cumsum(params[:, self._all[:-1]], axis=1)
        return _replaced(params, self.columns, _rounded_into_range(_ratio(params[:, self.columns], left)))

    def log_jacobian(self, working: Array) -> Array:
        return np.log(self._left(working)).sum(axis=1)


@dataclass
class ShareChart:
    """A parameter as a share of the range from `floor` to the lesser of `cap` and another parameter (or 1 minus it)."""

    index: int
    other: int
    complement: bool
    floor: float = 0.0
    cap: float = 1.0

    def __post_init__(self) -> None:
        self.columns = np.array([self.index], dtype=np.intp)

    def _width(self, points: Array) -> Array:
        limit = 1 - points[:, [self.other]] if self.complement else points[:, [self.other]]
        return np.minimum(limit, self.cap) - self.floor

    def to_params(self, working: Array) -> Array:
        return _replaced(working, self.columns, self.floor + working[:, self.columns] * self._width(working))

    def to_working(self, params: Array) -> Array:
        return _replaced(params, self.columns, _ratio(params[:, self.columns] - self.floor, self._width(params)))

    def log_jacobian(self, working: Array) -> Array:
        return np.log(self._width(working)[:, 0])


def _replaced(points: Array, columns: Indices, values: Array) -> Array:
    result = points.copy()
    result[:, columns] = values
    return result


def _ratio(part: Array, whole: Array) -> Array:
    """Return ``part / whole``, or 0 where both are 0, since every share of nothing gives the same point."""
    with np.errstate(all="ignore"):
        return np.where((whole == 0) & (np.abs(part) < 1e-12), 0.0, part / whole)


def _rounded_into_range(values: Array) -> Array:
    return np.where(np.abs(values) < 1 + 1e-6, np.clip(values, -1, 1), values)
