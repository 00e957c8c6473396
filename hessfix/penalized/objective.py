"""The penalized log-likelihood, loglike + log det(I) / 2, at many points at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.likelihood.information import RowInformation, squared_lengths, weighted_products
from hessfix.posterior.determinant import Determinant
from hessfix.support.arrays import Array, Indices, Mask

_CELLS_PER_BATCH = 1 << 17  # rows times columns times points, so that a batch stays in the processor's cache


class Points(NamedTuple):
    """Each field has a row for each point. The value is minus infinity where there is none."""

    params: Array
    values: Array
    gradients: Array
    roots: Array  # ``root @ root.T`` is the inverse information

    def pick(self, which: Indices | Mask) -> "Points":
        return Points(*(field[which] for field in self))

    def put(self, which: Indices, others: "Points") -> None:
        for field, new in zip(self, others, strict=True):
            field[which] = new


@dataclass(frozen=True, eq=False)
class Objective:
    """Every equation of the likelihood has the same design. Redundant columns are outside the determinant's basis."""

    likelihood: Likelihood
    determinant: Determinant
    link: str

    @cached_property
    def exog(self) -> Array:
        """By columns, in which order its products with vectors are several times faster."""
        return np.asfortranarray(self.likelihood.predictors[0].exog)

    @cached_property
    def cells(self) -> int:
        """The size of the arrays that one point needs."""
        return len(self.exog) * len(self.likelihood.predictors) * self.determinant.basis.shape[1]

    def at(self, params: Array) -> Points:
        size = max(1, _CELLS_PER_BATCH // self.cells)
        if len(params) > size:
            batches = [self.at(params[first : first + size]) for first in range(0, len(params), size)]
            return Points(*map(np.concatenate, zip(*batches, strict=True)))
        information = self.determinant.information
        if isinstance(information, RowInformation):
            values, gradients, roots = self._by_rows(params, information)
        else:
            penalties, roots = self.determinant.factored(information.matrix(params, self.determinant.basis))
            values = self.likelihood.loglike(params) + penalties / 2
            gradients = self.likelihood.gradient(params) + information.gradient(params, roots) / 2
        values[~np.isfinite(values + gradients.sum(axis=1))] = -np.inf
        return Points(params, values, gradients, roots)

    def _by_rows(self, params: Array, information: RowInformation) -> tuple[Array, Array, Array]:
        """The same where the likelihood and the penalty share one index for each row, which is then computed once."""
        predictor, weight = information.predictor, information.weight
        index = params @ self.exog.T if predictor.offset is None else params @ self.exog.T + predictor.offset
        weights = weight.value(index) if predictor.weights is None else weight.value(index) * predictor.weights
        penalties, roots = self.determinant.factored(weighted_products(self.exog, self.determinant.basis, weights))
        values, scores = self.likelihood.from_indices(index)
        leverages = weights * squared_lengths(self.exog, roots)
        return values + penalties / 2, (scores + leverages * weight.slope(index) / 2) @ self.exog, roots

    def least_certain(self, roots: Array, count: int) -> tuple[Array, Array]:
        """For each root, the largest variances of an index, and the gradients of those indices by the parameters."""
        equations, (height, width) = len(self.likelihood.predictors), self.exog.shape
        size = max(1, _CELLS_PER_BATCH // self.cells)
        variances, most = np.empty((len(roots), count)), np.empty((len(roots), count), dtype=np.intp)
        for first in range(0, len(roots), size):
            batch = slice(first, first + size)
            every = squared_lengths(self.exog, roots[batch].reshape(-1, width, roots.shape[2]))
            every = every.reshape(-1, equations * height)
            for k in range(count):
                most[batch, k] = every.argmax(axis=1)
                chosen = np.arange(len(every)), most[batch, k]
                variances[batch, k], every[chosen] = every[chosen], 0.0
        rows = np.eye(equations)[most // height, :, None] * self.exog[most % height, None, :]
        return variances, rows.reshape(len(roots), count, -1)

    def reach(self, steps: Array) -> Array:
        """The most that each step moves any row's index."""
        size = max(1, _CELLS_PER_BATCH // (len(self.exog) * len(self.likelihood.predictors)))
        if len(steps) > size:
            return np.concatenate([self.reach(steps[first : first + size]) for first in range(0, len(steps), size)])
        moves = steps.reshape(-1, self.exog.shape[1]) @ self.exog.T
        return np.asarray(np.abs(moves, out=moves).reshape(len(steps), -1).max(axis=1))
