"""Solves, leverages and the log determinant of X'WX, by block elimination.

The largest factor goes first, since its block is diagonal. The Schur complement of the other factors gets a pivoted
Cholesky factor. The dense columns are then partialled out row by row (Frisch, Waugh and Lovell), and are rotated
before they are squared, which keeps nearly collinear ones accurate.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from hessfix.support.arrays import Array, Indices, Mask

_NULL_PIVOT = 1e-11  # of a level's own weight; rounding leaves a redundant level about a thousandth of this
_NULL_LENGTH = 1e-10  # of a combination of dense columns of unit length; rounding leaves a redundant one 1e-14
_WELL_CONDITIONED = 1e-5  # a least eigenvalue above which one pass over the rows gives eleven digits
_NEGLIGIBLE = 1e-12  # of a diagonal entry; far smaller ones would be subnormal in single precision, which is slow
_CELLS_PER_BLOCK = 1 << 17  # fit in the processor's cache


class _Factors:
    """The cross-products of the indicators alone. Coefficients are those of all the levels, in order."""

    def __init__(self, indicators: sparse.csr_array, levels: tuple[int, ...], weights: Array, penalty: Array) -> None:
        self.indicators, self.weights = indicators, weights
        self.totals = indicators.T @ weights + penalty
        largest = int(np.argmax(levels))
        is_first = np.repeat(np.arange(len(levels)) == largest, levels)
        self.first, rest = np.flatnonzero(is_first), np.flatnonzero(~is_first & (self.totals > 0))
        self.codes = indicators.indices[largest :: len(levels)] - self.first[0]
        own = self.totals[self.first]
        self.inverse = np.divide(1.0, own, out=np.zeros(len(own)), where=own > 0)
        self._span, self._roots = slice(self.first[0], self.first[-1] + 1), np.zeros((len(is_first), 1))
        self._roots[self._span, 0] = np.sqrt(self.inverse)
        self.kept = self.dropped = rest[:0]
        self.log_det = float(np.log(own[own > 0]).sum())
        if len(rest):
            self._factor_rest(rest, penalty)
        self.rank = int((own > 0).sum()) + len(self.kept)

    def _factor_rest(self, rest: Indices, penalty: Array) -> None:
        scale = self.totals[rest] ** -0.5
        columns = self.indicators[:, rest] @ sparse.diags_array(scale)
        weighted = sparse.diags_array(self.weights) @ columns
        sums = self.indicators[:, self.first].T @ weighted
        means = (sparse.diags_array(self.inverse) @ sums).tocsr()
        schur = (columns.T @ weighted - sums.T @ means).toarray(order="F")
        schur[np.diag_indices(len(rest))] += penalty[rest] * scale**2
        if not schur.diagonal().max() > _NULL_PIVOT:  # LAPACK takes a first pivot however small
            self.dropped = rest
            return
        root, order, rank, _ = linalg.lapack.dpstrf(schur, tol=_NULL_PIVOT, overwrite_a=True)
        kept, dropped = np.split(order - 1, [rank])
        self.kept, self.dropped = rest[kept], rest[dropped]
        self.root = np.asfortranarray(root[:rank, :rank] / scale[kept])  # only its upper triangle counts
        self.means = means[:, kept] @ sparse.diags_array(1 / scale[kept])  # of the kept columns, in each first level
        self.log_det += 2 * float(np.log(self.root.diagonal()).sum())

    def solve(self, right: Array) -> Array:
        solution, own = np.zeros(right.shape), right[self.first]
        solution[self.first] = (own.T * self.inverse).T
        if len(self.kept):
            rest = linalg.cho_solve((self.root, False), right[self.kept] - self.means.T @ own, check_finite=False)
            solution[self.kept] = rest
            solution[self.first] -= self.means @ rest
        return solution

    @cached_property
    def _inverse_root(self) -> Array:
        """In single precision, since it moves draws only by their own spread, and a sampler reads it at every step."""
        inverse = np.triu(linalg.lapack.dtrtri(self.root)[0])
        return np.where(np.abs(inverse) > _NEGLIGIBLE * inverse.diagonal(), inverse, 0.0).astype(np.float32)

    def unwhiten(self, values: Array) -> Array:
        levels = values * self._roots
        if len(self.kept):
            levels[self.kept] = rest = self._inverse_root @ values[self.kept].astype(np.float32)
            levels[self._span] -= self.means @ rest
        return np.asarray(levels)

    def whiten(self, gradients: Array) -> Array:
        values = gradients * self._roots
        if len(self.kept):
            rest = gradients[self.kept] - self.means.T @ gradients[self._span]
            values[self.kept] = self._inverse_root.T @ rest.astype(np.float32)
        return np.asarray(values)

    def regress(self, columns: Array) -> Array:
        """Return the coefficients of the levels in a weighted regression of each column."""
        return self.solve(self.indicators.T @ (columns.T * self.weights).T)

    def variances(self) -> Array:
        """Return each row's quadratic form in the inverse."""
        variances = self.inverse[self.codes]
        if not len(self.kept):
            return variances
        inverse = np.triu(linalg.lapack.dpotri(self.root)[0])
        inverse = np.ascontiguousarray(inverse + np.triu(inverse, 1).T)
        columns, order = self.indicators[:, self.kept], np.argsort(self.codes, kind="stable")
        step = max(1, 16 * _CELLS_PER_BLOCK // len(inverse))
        firsts = np.arange(0, len(self.first), step)
        for first, rows in zip(firsts, np.split(order, np.searchsorted(self.codes[order], firsts[1:])), strict=True):
            means, own, level = self.means[first : first + step], columns[rows], self.codes[rows] - first
            spread = means @ inverse
            variances[rows] += (means * spread).sum(axis=1)[level]
            row, column = own.nonzero()
            cells = -2 * spread[level[row], column]
            for lag in range(int(np.diff(own.indptr).max(initial=0))):  # each pair of a row's levels
                pairs = np.flatnonzero(row[lag:] == row[: len(row) - lag])
                cells[pairs] += (2 if lag else 1) * inverse[column[pairs], column[pairs + lag]]
            variances[rows] += np.bincount(row, cells, len(rows))
        return variances

    def null_space(self) -> Array:
        columns = self.indicators.T @ (sparse.diags_array(self.weights) @ self.indicators[:, self.dropped])
        directions = -self.solve(columns.toarray())
        directions[self.dropped, np.arange(len(self.dropped))] = 1.0
        return directions


class Factorization:
    """The matrix A = X'WX + diag(penalty) of a `Design`, of any rank. `Design.factorize` makes it.

    Attributes
    ----------
    within : ndarray, (rows, dense columns)
        The dense columns with the factors partialled out.
    root : ndarray, (dense columns, their rank)
        ``root @ root.T`` is the dense columns' block of a generalized inverse of A.
    """

    def __init__(
        self, dense: Array, indicators: sparse.csr_array | None, levels: tuple[int, ...], weights: Array, penalty: Array
    ) -> None:
        self.weights, width = weights, dense.shape[1]
        self._dense, self._penalty = dense, penalty
        self._factors = None if indicators is None else _Factors(indicators, levels, weights, penalty[width:])
        self._projection = np.zeros((0, width)) if self._factors is None else self._factors.regress(dense)
        self.within = dense if indicators is None else dense - indicators @ self._projection

    @cached_property
    def _rotation(self) -> tuple[Array, Array]:
        """Return directions of the dense coefficients that make A diagonal, and the root of that diagonal."""
        width = self.within.shape[1]
        gram = self._products(None)
        squares = gram.diagonal() if self._factors is None else self.weights @ self._dense**2 + self._penalty[:width]
        scale = np.where(squares > 0, squares, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        basis = scale[:, None] * vectors
        if not width or values[0] > _WELL_CONDITIONED:
            return basis, np.sqrt(values)
        sizes = np.sqrt(np.maximum(values, 1e-14))
        values, vectors = np.linalg.eigh(self._products(basis / sizes))
        _, lengths, turn = np.linalg.svd(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes)
        basis = basis @ turn.T
        return basis, np.where(lengths > _NULL_LENGTH / 100, np.sqrt(self._products(basis).diagonal()), 0.0)

    def _products(self, basis: Array | None) -> Array:
        moves = np.vstack([np.eye(self.within.shape[1]), self._projection])[self._penalty > 0]
        moves = moves if basis is None else moves @ basis
        total = moves.T @ (moves * self._penalty[self._penalty > 0, None])
        for rows in row_blocks(self.within):
            block = self.within[rows].T if basis is None else basis.T @ self.within[rows].T
            total += (block * self.weights[rows]) @ block.T
        return total

    @cached_property
    def _is_kept(self) -> Mask:
        return self._rotation[1] > _NULL_LENGTH

    @cached_property
    def root(self) -> Array:
        basis, lengths = self._rotation
        return np.asarray(basis[:, self._is_kept] / lengths[self._is_kept])

    @property
    def factor_rank(self) -> int:
        """The rank of the factors' own block."""
        return 0 if self._factors is None else self._factors.rank

    @property
    def rank(self) -> int:
        """The rank of A."""
        return self.factor_rank + int(self._is_kept.sum())

    @cached_property
    def log_det(self) -> float:
        """The sum of the logs of the eigenvalues of A that are not zero."""
        (basis, lengths), null = self._rotation, self.null_space()
        own = 2 * (np.log(lengths[self._is_kept]).sum() - np.linalg.slogdet(basis)[1])
        return float(own + np.linalg.slogdet(null.T @ null)[1] + (self._factors.log_det if self._factors else 0.0))

    def solve(self, right: Array) -> Array:
        """Return a solution x of ``A @ x = right``, for one vector or for one in each column."""
        dense, levels = np.split(right, [len(self.root)])
        slopes = self.root @ (self.root.T @ (dense - self._projection.T @ levels))
        if self._factors is None:
            return np.asarray(slopes)
        return np.concatenate([slopes, self._factors.solve(levels) - self._projection @ slopes])

    def variances(self) -> Array:
        """Return ``x @ inv(A) @ x`` for each row x of the design, with shape (rows,)."""
        blocks = (self.root.T @ self.within[rows].T for rows in row_blocks(self.within))
        variances = np.concatenate([np.einsum("ji,ji->i", block, block) for block in blocks])
        return variances if self._factors is None else variances + self._factors.variances()

    def leverages(self) -> Array:
        """Return the diagonal of the hat matrix, with shape (rows,)."""
        return self.weights * self.variances()

    def partial_out(self, columns: Array) -> Array:
        """Return the residuals of a weighted regression of each column on the factors alone."""
        factors = self._factors
        return columns if factors is None else np.asarray(columns - factors.indicators @ factors.regress(columns))

    def lifted(self, directions: Array) -> Array:
        """Return changes of the dense coefficients, in columns, with those of the levels that best make up for them."""
        return np.concatenate([directions, -self._projection @ directions])

    def null_space(self) -> Array:
        """Return a basis of the null space of A, in columns. Levels that have no weight at all are left out of it."""
        dense = self.lifted(self._rotation[0][:, ~self._is_kept])
        return np.hstack([self.factor_null_space(), dense])

    def factor_null_space(self) -> Array:
        """Return the part of `null_space` that moves no dense coefficient."""
        null = np.zeros((0, 0)) if self._factors is None else self._factors.null_space()
        return np.pad(null, ((self.within.shape[1], 0), (0, 0)))

    def factor_leverages(self) -> Array:
        """Return the leverages in a regression on the factors alone, with shape (rows,)."""
        return self.weights * (0.0 if self._factors is None else self._factors.variances())

    def unwhiten(self, values: Array) -> Array:
        """Return ``R @ values``, of shape (levels, any), where R R' is a generalized inverse of the factors' block."""
        return values if self._factors is None else self._factors.unwhiten(values)

    def whiten(self, gradients: Array) -> Array:
        """Return ``R.T @ gradients``, for the R of `unwhiten`."""
        return gradients if self._factors is None else self._factors.whiten(gradients)


def row_blocks(matrix: Any) -> list[slice]:
    """Return slices of rows that fit in the processor's cache."""
    step = max(256, _CELLS_PER_BLOCK // max(1, matrix.shape[1]))
    return [slice(first, first + step) for first in range(0, max(1, len(matrix)), step)]
