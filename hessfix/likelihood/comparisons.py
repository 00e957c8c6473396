"""Margins that compare two indices. Their matrices are several times the size of the design, so are never formed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hessfix.support.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class RowPairs:
    """Acts as the matrix ``exog[first] - exog[second]``."""

    exog: Array
    first: Indices
    second: Indices

    def __len__(self) -> int:
        return len(self.first)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.exog.shape[1]

    def __getitem__(self, rows: slice | Indices | Mask) -> Self:
        return replace(self, first=self.first[rows], second=self.second[rows])

    def __matmul__(self, other: Array) -> Array:
        return np.asarray((self.exog[self.first] - self.exog[self.second]) @ other)


@dataclass(frozen=True, eq=False)
class ClassPairs:
    """Acts as the matrix that gives the index of a row's `own` class less that of a `rival`. Class 0 has none."""

    exog: Array
    classes: int
    row: Indices
    own: Indices
    rival: Indices

    @classmethod
    def of(cls, exog: Array, outcome: Indices, classes: int) -> Self:
        """Return the comparisons of each row's own class with each other class."""
        row = np.repeat(np.arange(len(exog)), classes - 1)
        return cls(exog, classes, row, outcome[row], ((outcome[:, None] + np.arange(1, classes)) % classes).ravel())

    def __len__(self) -> int:
        return len(self.row)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.exog.shape[1] * (self.classes - 1)

    def __getitem__(self, rows: slice | Indices | Mask) -> Self:
        return replace(self, row=self.row[rows], own=self.own[rows], rival=self.rival[rows])

    def __matmul__(self, other: Array) -> Array:
        result = np.zeros((len(self), *other.shape[1:]))
        for k, coefficients in enumerate(np.split(other, self.classes - 1), 1):
            for sign, side in ((1, self.own), (-1, self.rival)):
                rows = np.flatnonzero(side == k)
                result[rows] += self.exog[self.row[rows]] @ (sign * coefficients)
        return result


Rows = Array | RowPairs | ClassPairs
