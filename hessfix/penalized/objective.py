"""The penalized log-likelihood, loglike + log det(I) / 2, at many points at once."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.likelihood.design import row_blocks
from hessfix.posterior.determinant import Determinant
from hessfix.support.arrays import Array, Indices, Mask

_CELLS_PER_BATCH = 1 << 17  # rows times columns times points, so that a batch stays in the processor's cache


class Points(NamedTuple):
    """Each field has a row for each point. The value is minus infinity where there is none."""

    params: Array
    values: Array
    gradients: Array
    roots: Array  # ``root @ root.T`` is the inverse information

    def pick(self, which: Indices | Mask | list[Any]) -> "Points":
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

    @property
    def exog(self) -> Array:
        return self.likelihood.predictors[0].exog

    @property
    def cells(self) -> int:
        """The size of the arrays that one point needs."""
        return len(self.exog) * len(self.likelihood.predictors) * self.determinant.basis.shape[1]

    def at(self, params: Array) -> Points:
        size = max(1, _CELLS_PER_BATCH // self.cells)
        if len(params) > size:
            batches = [self.at(params[first : first + size]) for first in range(0, len(params), size)]
            return Points(*map(np.concatenate, zip(*batches, strict=True)))
        penalties, roots = self.determinant.at_each(params)
        values = self.likelihood.loglike(params) + penalties / 2
        gradients = self.likelihood.gradient(params) + self.determinant.information.gradient(params, roots) / 2
        return Points(params, np.where(np.isfinite(values + gradients.sum(axis=1)), values, -np.inf), gradients, roots)

    def reach(self, steps: Array) -> Array:
        """The most that each step moves any row's index."""
        moves = steps.reshape(-1, self.exog.shape[1])
        most = np.max([np.abs(moves @ self.exog[rows].T).max(axis=1) for rows in row_blocks(self.exog)], axis=0)
        return np.asarray(most.reshape(len(steps), -1).max(axis=1))
