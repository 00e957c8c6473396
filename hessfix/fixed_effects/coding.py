"""How a model's own parameters follow from an intercept for each level and the other parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hessfix.likelihood.factors import Factor
from hessfix.support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Coding:
    """`others` are the positions of the parameters that are left when the levels are absorbed.

    If the factor has a reference level, the columns at `constant` add up to 1 in every row, and stand in for it.
    """

    factor: Factor
    constant: Indices
    constant_value: float
    others: Indices
    names: list[str]
    is_padded: bool = False  # whether the only other column is one that the levels absorb, since none would be left

    @classmethod
    def of(cls, factor: Factor, exog: Array, factors: Sequence[Factor], names: list[str]) -> "Coding | None":
        """None if some level has no intercept of its own."""
        others = np.delete(np.arange(len(names)), factor.positions)
        if factor.levels <= len(factor.positions):
            is_regular = factor.levels == len(factor.positions) and factor.is_indicators
            return cls(factor, others[:0], 1.0, others, names) if is_regular else None
        for j in others[others < exog.shape[1]].tolist():
            if exog[0, j] == exog[-1, j] != 0 and not np.ptp(exog[:, j]):
                return cls(factor, np.array([j]), float(exog[0, j]), others[others != j], names).if_invertible()
        for other in factors:
            if other.is_indicators and other.levels == len(other.positions) and np.isin(other.positions, others).all():
                return cls(factor, other.positions, 1.0, others[others != other.positions[0]], names).if_invertible()
        return None

    @property
    def is_own(self) -> Mask:
        """Which of the `others` are parameters of the model as they stand."""
        return ~np.isin(self.others, self.constant) & (not self.is_padded)

    def padded(self) -> "Coding":
        """With at least one other column. Its coefficient has no effect on `expand`."""
        first = np.append(self.constant, self.factor.positions)[:1]
        return self if len(self.others) else replace(self, others=first, is_padded=True)

    def if_invertible(self) -> "Coding | None":
        try:
            return self if self._solver else None
        except RuntimeError:  # the contrasts hide a constant
            return None

    @cached_property
    def _solver(self) -> SuperLU:
        ones = np.ones((self.factor.levels, min(len(self.constant), 1)))
        return splu(sparse.hstack([self.factor.contrasts, sparse.csr_array(ones)], format="csc"))

    def expand(self, others: Array, levels: Array) -> Array:
        """The model's parameters, for each row of `others` and of `levels`. The map is linear."""
        params, count = np.zeros((len(levels), len(self.names))), len(self.factor.positions)
        params[:, self.others] = others
        for first in range(0, len(levels), 256):
            rows = slice(first, first + 256)
            solved = self._solver.solve(np.asfortranarray(levels[rows].T)).T
            params[rows, self.factor.positions] += solved[:, :count]
            if len(self.constant):
                params[rows, self.constant] += solved[:, count:] / self.constant_value
        return params

    def design(self, codes: Indices, rest: Array) -> sparse.csr_array:
        """The model's whole design in rows that have these `codes`, from the columns of `others` in `rest`."""
        width = 0 if self.is_padded else rest.shape[1]
        parts = [self.factor.contrasts[codes], sparse.csr_array(rest[:, :width])]
        positions = [self.factor.positions, self.others[:width]]
        if len(self.constant):
            left = self.constant_value - rest[:, :width][:, np.isin(self.others[:width], self.constant)].sum(axis=1)
            parts, positions = [*parts, sparse.csr_array(left[:, None])], [*positions, self.constant[:1]]
        return sparse.hstack(parts, format="csc")[:, np.argsort(np.concatenate(positions))].tocsr()
