"""The blocked kernel for likelihoods that are a sum over rows of a function of linear indices."""

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from hessfix.design.factorization import row_blocks
from hessfix.likelihood.base import LONG_STEP, Likelihood
from hessfix.likelihood.covariance import totals
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.information import squared_lengths
from hessfix.models.kernels.family import Data, Family, sum_rows
from hessfix.models.kernels.rows import RowBlock
from hessfix.models.kernels.threads import map_in_threads
from hessfix.support.arrays import Array, Indices

_ROWS_PER_BLOCK = 256
_CELLS_PER_BLOCK = 1 << 16  # half a megabyte, so that a block stays in the level-2 cache
_CELLS_PER_TASK = 1 << 22
_WORTH_MERGING = 16  # points evaluated at once


class IndexLikelihood(Likelihood):
    """``sum(weights * family.loglike(data, indices))``, with gradient and Hessian.

    Parameters that belong to no predictor are passed to the family as they are, after the predictors' indices.
    The row weights are those of the first predictor.
    """

    has_derivatives = has_row_scores = True

    def __init__(
        self, names: Sequence[str], starts: Sequence[Array], family: Family, data: Data, predictors: Sequence[Predictor]
    ) -> None:
        super().__init__(names, starts, nobs=len(data[0]))
        self.family = family
        self.predictors = list(predictors)
        taken = np.zeros(self.size, dtype=bool)
        for predictor in predictors:
            taken[predictor.columns] = True
        self._scalars = np.flatnonzero(~taken)
        self._columns = [predictor.columns for predictor in predictors] + [np.array([j]) for j in self._scalars]
        self._all_rows = RowBlock(
            [predictor.exog for predictor in predictors],
            [predictor.offset for predictor in predictors],
            [np.asarray(column, dtype=float)[:, None] for column in data],
            predictors[0].weights,
        )
        self.cost = len(data[0]) * (family.seconds_per_cell + 5e-11 * self.size) + 1e-7 * self.size

    @property
    def data(self) -> list[Array]:
        """What the family takes, for every row."""
        return self._all_rows.data

    @cached_property
    def _distinct_rows(self) -> RowBlock:
        return self._all_rows.merged().compressed()

    def _indices(self, rows: RowBlock, params: Array) -> list[Array]:
        indices = []
        for exog, offset, columns in zip(rows.exogs, rows.offsets, self._columns, strict=False):
            index = exog @ (params if len(columns) == self.size and columns[0] == 0 else params[:, columns]).T
            if offset is not None:
                index += offset[:, None]
            indices.append(index)
        return indices + [params[None, :, j] for j in self._scalars]

    def _units(self, params: Array) -> list[Array | float]:
        units: list[Array | float] = [predictor.outcome_scale for predictor in self.predictors]
        for j in self._scalars:
            room = np.minimum(params[:, j] - self.lower[j], self.upper[j] - params[:, j])
            units.append(np.minimum(room, np.maximum(np.abs(params[:, j]), 0.1))[None, :])
        return units

    def _loglike(self, params: Array) -> Array:
        rows = self._distinct_rows if len(params) >= _WORTH_MERGING else self._all_rows
        height = min(len(rows), max(_ROWS_PER_BLOCK, _CELLS_PER_BLOCK // 4 // len(params)))
        width = max(1, _CELLS_PER_BLOCK // height)
        span = height * max(1, _CELLS_PER_TASK // (height * len(params)))

        def total(first: int) -> Array:
            values = np.zeros(len(params))
            for top in range(first, min(first + span, len(rows)), height):
                block = rows[top : top + height]
                for left in range(0, len(params), width):
                    values[left : left + width] += self._block_total(block, params[left : left + width])
            return values

        return np.sum(map_in_threads(total, range(0, len(rows), span)), axis=0)

    def _block_total(self, block: RowBlock, params: Array) -> Array:
        return self.family.total(block.data, self._indices(block, params), block.weights)

    def gradient(self, params: Array) -> Array:
        rows, result, units = self._distinct_rows, np.zeros_like(params), self._units(params)
        height = max(_ROWS_PER_BLOCK, _CELLS_PER_BLOCK // len(params))
        for top in range(0, len(rows), height):
            block = rows[top : top + height]
            self._add_gradient(result, block, self.family.slopes(block.data, self._indices(block, params), units))
        return result

    def row_risks(self, params: Array, deviations: Array) -> Array:
        rows, point = self._all_rows, params[None, :]
        steps = [np.sqrt(squared_lengths(one.exog, deviations[one.columns])) for one in self.predictors]
        steps += [np.asarray(np.linalg.norm(deviations[j])) for j in self._scalars]
        units = self._units(point)
        curvatures = self.family.curvatures(rows.data, self._indices(rows, point), units)
        # A third derivative is seldom larger than the second, in an index's own units.
        risks = sum(np.abs(curvatures[k, k][:, 0]) * step**3 / np.ravel(units[k]) for k, step in enumerate(steps))
        is_far = np.any(
            [step > LONG_STEP * one.outcome_scale for step, one in zip(steps, self.predictors, strict=False)], axis=0
        )
        return np.where(is_far, np.inf, risks if rows.weights is None else risks * rows.weights)

    def part(self, rows: Indices) -> Likelihood:
        part = copy.copy(self)
        part._all_rows = self._all_rows[rows]
        vars(part).pop("_distinct_rows", None)
        part.information = [information.subset(rows) for information in self.information]
        part.cost = self.cost * len(rows) / len(self._all_rows)
        return part

    def from_indices(self, indices: Array) -> tuple[Array, Array]:
        data, weights, index = self._all_rows.data, self._all_rows.weights, [indices.T]
        slopes = self.family.slopes(data, index, [1.0])[0].T
        return sum_rows(self.family.loglike(data, index), weights), slopes if weights is None else slopes * weights

    def _add_gradient(self, result: Array, block: RowBlock, slopes: list[Array]) -> None:
        for k, (slope, columns) in enumerate(zip(slopes, self._columns, strict=True)):
            if k >= len(block.exogs):
                result[:, columns[0]] += sum_rows(slope, block.weights)
            else:
                weighted = slope if block.weights is None else slope * block.weights[:, None]
                result[:, columns] += (block.exogs[k].T @ weighted).T

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        rows, point = self._all_rows, params[None, :]
        slopes = self.family.slopes(rows.data, self._indices(rows, point), self._units(point))
        moves = (exog @ basis[columns] for exog, columns in zip(rows.exogs, self._columns, strict=False))
        scores = sum(slope * move for slope, move in zip(slopes, chain(moves, basis[self._scalars]), strict=True))
        weighted = scores if rows.weights is None else scores * rows.weights[:, None]
        return totals(np.asarray(weighted), self.predictors[0].source, count)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        point = params[None, :]
        units = self._units(point)
        # Rotating the rows before squaring them keeps nearly collinear designs accurate. An index with fewer
        # coefficients than the basis has columns is rotated only within its own span, which saves most of the work.
        spans, rotations = zip(*(_narrowed(basis[columns]) for columns in self._columns), strict=True)
        gradient, hessian = np.zeros_like(point), np.zeros((basis.shape[1],) * 2)
        for rows in row_blocks(max(self._all_rows.exogs, key=lambda exog: exog.shape[1])):
            block = self._all_rows[rows]
            indices = self._indices(block, point)
            self._add_gradient(gradient, block, self.family.slopes(block.data, indices, units))
            rotated = [exog @ rotation for exog, rotation in zip(block.exogs, rotations, strict=False)]
            rotated += [np.tile(rotation, (len(block), 1)) for rotation in rotations[len(rotated) :]]
            for (k, j), curvature in self.family.curvatures(block.data, indices, units).items():
                weighted = curvature if block.weights is None else curvature * block.weights[:, None]
                part = (rotated[k] * weighted).T @ rotated[j]
                part = part if (left := spans[k]) is None else left @ part
                part = part if (right := spans[j]) is None else part @ right.T
                hessian += part if k == j else part + part.T
        return gradient[0], hessian


def _narrowed(matrix: Array) -> tuple[Array | None, Array]:
    """Factor a wide matrix as ``L @ Q.T``, and return Q and the square L. For any other, return None and itself."""
    if len(matrix) >= matrix.shape[1]:
        return None, matrix
    span, triangle = np.linalg.qr(matrix.T)
    return span, triangle.T
