"""The rows of a regression's arrays, and the two ways to make them cheaper: merging and sparse designs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.design.factorization import row_blocks
from hessfix.support.arrays import Array, Indices

_SPARSE = 0.12  # share of non-zero cells, under which a sparse product beats BLAS
_WIDE = 32  # columns, from which the product is a large part of the work
_FIRST_ROWS = 1024  # that are looked at, to rule out a sparse design without reading it


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Some rows of every array that a family needs."""

    exogs: list[Any]  # arrays, or sparse ones
    offsets: list[Array | None]
    data: list[Array]
    weights: Array | None

    def __len__(self) -> int:
        return len(self.data[0])

    def __getitem__(self, rows: slice | Indices) -> "RowBlock":
        if isinstance(rows, slice) and not rows.start and rows.stop >= len(self):
            return self  # slicing a sparse array copies it
        return RowBlock(
            [exog[rows] for exog in self.exogs],
            [None if offset is None else offset[rows] for offset in self.offsets],
            [column[rows] for column in self.data],
            None if self.weights is None else self.weights[rows],
        )

    def merged(self) -> "RowBlock":
        """Return the block with identical rows as one weighted row, if that at least halves their number."""
        parts = [*self.exogs, *self.data, *(offset[:, None] for offset in self.offsets if offset is not None)]
        if not self._has_many_twins(parts):
            return self
        _, first, group = np.unique(_keys(parts), return_index=True, return_inverse=True)
        if 2 * len(first) > len(self):
            return self
        twin = first[group]
        if not all((part[rows] == part[twin[rows]]).all() for part in parts for rows in row_blocks(part)):
            return self
        distinct = self[first]
        return RowBlock(distinct.exogs, distinct.offsets, distinct.data, np.bincount(group, self.weights).astype(float))

    def _has_many_twins(self, parts: list[Array]) -> bool:
        """Return whether rows may repeat. If half of n rows do, 8 sqrt(n) of them are all but sure to show it."""
        count = 8 * int(np.sqrt(len(self)))
        if 16 * count > len(self):
            return True
        tried = np.random.default_rng(0).choice(len(self), count, replace=False)
        return len(np.unique(_keys([part[tried] for part in parts]))) < count

    def compressed(self) -> "RowBlock":
        """Return the block with each design that is wide and mostly zeros as a sparse array."""
        return replace(self, exogs=[_compressed(exog) for exog in self.exogs])


def _compressed(exog: Array) -> Any:
    first = exog[:_FIRST_ROWS]
    if exog.shape[1] < _WIDE or np.count_nonzero(first) > _SPARSE * first.size:
        return exog
    return sparse.csr_array(exog) if np.count_nonzero(exog) < _SPARSE * exog.size else exog


def _keys(parts: list[Array]) -> Array:
    """Return a number for each row, which is the same for identical rows and seldom for others."""
    return np.asarray(
        sum(
            np.einsum("ij,j->i", part, np.sin(np.arange(part.shape[1]) + 1.0 + 0.37 * k))
            for k, part in enumerate(parts)
        )
    )
