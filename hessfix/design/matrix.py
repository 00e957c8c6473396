"""A design matrix whose large factors are held as codes, and never as columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hessfix.design.factorization import Factorization
from hessfix.support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix X of the `dense` columns, followed by an indicator for every level of each factor.

    Each of `factors` gives every row's level, from 0. No level is left out as a reference, so X need not have full
    rank. `levels` counts the levels of each factor, some of which may have no row; by default all of them have one.
    """

    dense: Array
    factors: tuple[Indices, ...] = ()
    levels: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not self.levels:
            object.__setattr__(self, "levels", tuple(int(codes.max(initial=-1)) + 1 for codes in self.factors))

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def width(self) -> int:
        """The number of dense columns."""
        return int(self.dense.shape[1])

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.width + sum(self.levels)

    @property
    def spans(self) -> list[slice]:
        """Where the levels of each factor lie among the coefficients."""
        ends = (self.width + np.cumsum(self.levels, dtype=int)).tolist()
        return [slice(end - count, end) for end, count in zip(ends, self.levels, strict=True)]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """The columns of all the factors, with shape (rows, levels)."""
        count = len(self.factors)
        columns = np.array(
            [codes + span.start - self.width for codes, span in zip(self.factors, self.spans, strict=True)]
        )
        parts = np.ones(len(self) * count), columns.T.ravel().astype(np.intp), np.arange(len(self) + 1) * count
        return sparse.csr_array(parts, shape=(len(self), sum(self.levels)))

    def matvec(self, coefficients: Array) -> Array:
        """Return ``X @ coefficients``, for one vector or for one in each column."""
        product = self.dense @ coefficients[: self.width]
        return np.asarray(product + self.indicators @ coefficients[self.width :]) if self.factors else product

    def rmatvec(self, values: Array) -> Array:
        """Return ``X.T @ values``, for one vector or for one in each column."""
        product = self.dense.T @ values
        return np.concatenate([product, self.indicators.T @ values]) if self.factors else product

    def subset(self, rows: Indices | Mask | slice) -> "Design":
        """Return the design of these rows, with the same coefficients."""
        return Design(self.dense[rows], tuple(codes[rows] for codes in self.factors), self.levels)

    def without(self, columns: Indices | list[int]) -> "Design":
        """Return the design without these dense columns."""
        return replace(self, dense=np.delete(self.dense, columns, axis=1))

    def factorize(self, weights: Array, penalty: Array | None = None) -> Factorization:
        """Factor ``X.T @ diag(weights) @ X + diag(penalty)``. Neither may be negative, and both may have zeros."""
        penalty = np.zeros(self.size) if penalty is None else penalty
        return Factorization(self.dense, self.indicators if self.factors else None, self.levels, weights, penalty)
