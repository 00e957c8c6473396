"""The rows of a regression in which each level of a factor has an intercept of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from hessfix.likelihood.information import squared_lengths, weighted_products
from hessfix.models.kernels.family import Family
from hessfix.support.arrays import Array, Indices, Mask

Matrix = Any  # an array, or a sparse one
_SPARSE_BELOW = 0.1  # the share of non-zero cells under which sparse products are the quicker
_ROWS_PER_BLOCK = 512


@dataclass(frozen=True, eq=False)
class Panel:
    """A row's index is ``design @ slopes + offset + levels[codes]``. The rows are in the order of their levels.

    The parameters are the slopes, then any that the family takes as they are, such as a dispersion.
    """

    family: Family
    data: list[Array]  # each of shape (rows, 1)
    design: Matrix
    offset: Array
    trials: Array  # the weight of each row
    codes: Indices  # from 0, with none missing

    @property
    def levels(self) -> int:
        return int(self.codes[-1]) + 1 if len(self.codes) else 0

    @property
    def width(self) -> int:
        return int(self.design.shape[1])

    @cached_property
    def starts(self) -> Indices:
        """The first row of each level, and the number of rows."""
        return np.searchsorted(self.codes, np.arange(self.levels + 1))

    def members(self, weights: Array) -> sparse.csr_array:
        """The matrix that adds up each level's rows with these weights."""
        return sparse.csr_array((weights, np.arange(len(weights)), self.starts), shape=(self.levels, len(weights)))

    @cached_property
    def totals(self) -> sparse.csr_array:
        return self.members(self.trials)

    def subset(self, keep: Mask | slice) -> "Panel":
        """Some of the rows, with their levels numbered afresh."""
        codes = np.unique(self.codes[keep], return_inverse=True)[1]
        data = [column[keep] for column in self.data]
        return Panel(self.family, data, self.design[keep], self.offset[keep], self.trials[keep], codes)

    def blocks(self) -> Iterator[tuple[slice, slice]]:
        """Whole levels, and their rows, in pieces that fit in the processor's cache."""
        ends = np.unique(np.append(self.codes[::_ROWS_PER_BLOCK], self.levels)).tolist()
        return ((slice(a, b), slice(self.starts[a], self.starts[b])) for a, b in pairwise(ends))

    def index(self, params: Array) -> Array:
        """Without the levels, and of shape (rows, draws)."""
        return np.asarray(self.design @ params[:, : self.width].T + self.offset[:, None])

    def indices(self, index: Array, params: Array) -> list[Array]:
        """As the family takes them."""
        return [index, *params[:, self.width :].T[:, None, :]]

    def slopes(self, index: Array, params: Array) -> list[Array]:
        indices = self.indices(index, params)
        return self.family.slopes(self.data, indices, [1.0, *indices[1:]])

    def curvatures(self, index: Array, params: Array) -> dict[tuple[int, int], Array]:
        indices = self.indices(index, params)
        return self.family.curvatures(self.data, indices, [1.0, *indices[1:]])

    def means(self, weights: Array) -> Matrix:
        """Each level's weighted mean of each column; zero for a level that has no weight."""
        sums = np.bincount(self.codes, weights)[self.codes]
        return self.members(np.divide(weights, sums, out=np.zeros(len(sums)), where=sums != 0)) @ self.design

    def centred(self, weights: Array) -> "Panel":
        """With the levels partialled out of the design, which makes their block of the information stand apart."""
        return replace(self, design=self.design - self.means(weights)[self.codes])


def compact(design: Array) -> Matrix:
    """The design, as a sparse array if it is mostly the indicators of other factors."""
    return sparse.csr_array(design) if np.count_nonzero(design) < _SPARSE_BELOW * design.size else design


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def products(design: Matrix, basis: Array, weights: Array) -> Array:
    """``Z.T @ diag(weights) @ Z`` for ``Z = design @ basis``."""
    if sparse.issparse(design):
        return np.asarray(basis.T @ dense(design.T @ (sparse.diags_array(weights) @ design)) @ basis)
    return weighted_products(design, basis, weights)


def whitened_basis(panel: Panel, basis: Array, weights: Array) -> Array:
    """The directions of `basis`, turned and scaled until the design's weighted products along them are the identity."""
    values, vectors = np.linalg.eigh(products(panel.design, basis, weights))
    return np.asarray(basis @ vectors / np.sqrt(np.maximum(values, 1e-300)))


def lengths(design: Matrix, basis: Array) -> Array:
    """The squared lengths of the rows of ``design @ basis``."""
    if not sparse.issparse(design):
        return squared_lengths(design, basis)
    blocks = (design[top : top + _ROWS_PER_BLOCK] @ basis for top in range(0, design.shape[0], _ROWS_PER_BLOCK))
    return np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])
