"""Averages over rows at every draw, at a cost that stays bounded on large data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hessfix.models.prediction import PredictionRows, Response
from hessfix.results.quantities.estimable import Probe
from hessfix.support.arrays import Array, Indices

# The same rows in several versions, such as two scenarios. The first holds the weights.
Versions = Sequence[PredictionRows]
# The weighted sum over a block of rows, of shape (quantities, draws).
Total = Callable[[Versions, Array], Array]

_BLOCK_CELLS = 1 << 16  # rows times draws that fit in the processor's cache
_MOST_EXACT_CELLS = 1 << 28  # distinct rows times draws, in all the averages of one call: a few seconds
_PILOT_DRAWS = 32  # at which every row is evaluated all the same
_FIRST_SUBSET = 256  # rows
_GROWTH = 4  # of a subset that failed; also the least saving that makes one worth trying
_MOST_ERROR = 0.05  # in posterior sds; noise of this size adds 0.1% to the sd


def width(response: Response) -> int:
    """Return the number of values for each row."""
    return 1 if response.classes is None else len(response.classes)


def row_blocks(count: int, response: Response, draws: Array) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // max(1, len(draws) * width(response)))
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True, eq=False)
class Averager:
    """Averages at the probe's draws. `passes` is how often the call goes over the rows, which shares out the work."""

    response: Response
    probe: Probe
    passes: int = 1
    of_log: bool = False

    def level(self, rows: PredictionRows, less: PredictionRows | None = None) -> Array:
        """Return the mean response, less that of other rows if they are given, with shape (classes, draws)."""

        def total(block: Versions, draws: Array) -> Array:
            values, *others = (self.response.values(one, draws) for one in block)
            if others:
                values = np.log(values / others[0]) if self.of_log else values - others[0]
            return np.asarray(block[0].weights @ values)

        return self.mean(total, [rows] if less is None else [rows, less])

    def slopes(self, rows: PredictionRows, tangents: Versions) -> Array:
        """Return the mean derivative along each tangent, with shape (tangents, classes, draws)."""
        response = self.response

        def total(block: Versions, draws: Array) -> Array:
            indices, sums = response.indices(block[0], draws), np.zeros((len(tangents), width(response), len(draws)))
            for e, equation in enumerate(response.equations):
                slope = response.slope(indices, draws, e) * block[0].weights[:, None]
                for k, tangent in enumerate(block[1:]):
                    sums[k] += np.einsum("cid,id->cd", slope, equation.product(tangent, draws))
            return sums.reshape(-1, len(draws))

        return self.mean(total, [rows, *tangents]).reshape(len(tangents), width(response), -1)

    def mean(self, total: Total, versions: Versions) -> Array:
        first, draws = versions[0], self.probe.draws
        versions = [replace(first, weights=first.weights / first.weights.sum()), *versions[1:]]
        if self.response.linear and not self.of_log:
            return total([_mean_row(one, versions[0].weights) for one in versions], draws)
        versions, order = self._merged(versions)
        if len(order) * len(draws) * self.passes > _MOST_EXACT_CELLS and self.probe.count > _GROWTH * _PILOT_DRAWS:
            estimate = self._from_a_subset(total, versions, order)
            if estimate is not None:
                return estimate
        return self._sum(total, versions, draws)

    def _sum(self, total: Total, versions: Versions, draws: Array) -> Array:
        blocks = row_blocks(len(versions[0]), self.response, draws)
        return np.asarray(sum(total([one.take(part) for one in versions], draws) for part in blocks))

    def _merged(self, versions: Versions) -> tuple[Versions, Indices]:
        """Return each distinct row that has weight, once; and an order in which neighbours are alike."""
        draw, weights = self.probe.draws[:1], versions[0].weights
        # Rows whose indices agree at a random draw are the same rows.
        indices = (index[:, 0] for one in versions for index in self.response.indices(one, draw))
        keys = np.asarray(sum(np.sqrt(2 + np.sin(k)) * index for k, index in enumerate(indices)))
        order = np.argsort(keys)
        order = order[weights[order] > 0]
        starts = np.flatnonzero(np.diff(keys[order], prepend=np.nan) != 0)
        if len(starts) == len(keys):
            return versions, order
        return _taken(versions, order[starts], np.add.reduceat(weights[order], starts)), np.arange(len(starts))

    def _from_a_subset(self, total: Total, versions: Versions, order: Indices) -> Array | None:
        """Estimate the mean from a weighted subset of rows, or return None if none matches the whole at a few draws."""
        if len(order) <= _GROWTH * _FIRST_SUBSET:
            return None
        pilot = np.linspace(0, self.probe.count - 1, _PILOT_DRAWS).astype(int)
        few, size = np.asfortranarray(self.probe.draws[pilot]), _FIRST_SUBSET
        exact, shares = self._sum(total, versions, few), self._importance(versions[0], few[::_GROWTH])[order]
        while size * _GROWTH < len(order) and np.isfinite(exact).all():
            chances = np.minimum(size * shares, 1.0)
            picked = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
            subset = _taken(versions, order[picked], versions[0].weights[order[picked]] / chances[picked])
            rough = self._sum(total, subset, few)
            if ((exact - rough).std(axis=1) <= _MOST_ERROR * exact.std(axis=1)).all():
                return _calibrated(self._sum(total, subset, self.probe.draws), rough, exact)
            size *= _GROWTH
        return None

    def _importance(self, rows: PredictionRows, draws: Array) -> Array:
        """Return each row's share of a subset: half by its weight, and half by how much it varies from draw to draw."""
        parts = row_blocks(len(rows), self.response, draws)
        spread = [np.ptp(self.response.values(rows.take(part), draws), axis=2).sum(axis=0) for part in parts]
        varying = rows.weights * np.concatenate(spread)
        return (rows.weights + varying / varying.sum()) / 2 if 0 < varying.sum() < np.inf else rows.weights


def _taken(versions: Versions, rows: Indices, weights: Array) -> Versions:
    return [replace(one.take(rows), weights=weights) for one in versions]


def _mean_row(rows: PredictionRows, weights: Array) -> PredictionRows:
    designs = {name: (weights @ values)[None] for name, values in rows.designs.items()}
    return replace(rows, designs=designs, offset=np.array([weights @ rows.offset]), weights=np.ones(1))


def _calibrated(values: Array, rough: Array, exact: Array) -> Array:
    """Return `values` mapped through the least squares line from `rough` to `exact`, row by row."""
    centre = rough.mean(axis=1, keepdims=True)
    squares, products = ((rough - centre) * (one - one.mean(axis=1, keepdims=True)) for one in (rough, exact))
    slope = np.where(squares.any(axis=1), products.sum(axis=1) / squares.sum(axis=1), 1.0)
    return np.asarray(exact.mean(axis=1, keepdims=True) + slope[:, None] * (values - centre))
