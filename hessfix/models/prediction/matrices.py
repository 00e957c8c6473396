"""Designs that are dense, or sparse if they are wide and mostly zero."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from hessfix.likelihood.factors import sparse_columns
from hessfix.support.arrays import Array, Indices

Matrix: TypeAlias = Any  # an Array or a `sparse.csr_array`; SciPy ships no types
Piece: TypeAlias = tuple[Indices, Matrix | float]  # some columns of a design, and their new values

_FEWEST_SPARSE_COLUMNS = 64  # below this, BLAS is faster whatever the zeros
_MOST_SPARSE_SHARE = 0.1  # of the cells that are not zero; a sparse product costs about ten times as much a cell
_LOOKED_AT_ROWS = 100
_ROUNDING = 1e-9  # of a column's size


def compact(values: Array) -> Matrix:
    """Return `values` itself, or a sparse copy if that is much cheaper to multiply."""
    some = values[:: max(1, len(values) // _LOOKED_AT_ROWS)]
    if values.shape[1] < _FEWEST_SPARSE_COLUMNS or np.count_nonzero(some) >= _MOST_SPARSE_SHARE * some.size:
        return values
    return sparse_columns(values, np.arange(values.shape[1])).tocsr()


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def stacked(blocks: Sequence[Matrix]) -> Matrix:
    """Return blocks of rows as one matrix, which is sparse if any of them is."""
    if len(blocks) == 1:
        return blocks[0]
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack(list(map(sparse.csr_array, blocks)), format="csr")
    return np.vstack(blocks)


def with_columns(matrix: Matrix, pieces: Sequence[Piece]) -> Matrix:
    """Return a copy in which these columns are replaced."""
    if not pieces:
        return matrix
    if not sparse.issparse(matrix):
        result = matrix.copy()
        for columns, values in pieces:
            result[:, columns] = dense(values)
        return result
    kept = np.ones(matrix.shape[1], dtype=bool)
    kept[np.concatenate([columns for columns, _ in pieces])] = False
    result = matrix.copy()
    result.data[~kept[result.indices]] = 0.0
    for columns, values in pieces:
        if np.isscalar(values) and not values:
            continue
        part = sparse.csr_array(np.full((matrix.shape[0], len(columns)), values) if np.isscalar(values) else values)
        result = result + sparse.csr_array((part.data, columns[part.indices], part.indptr), shape=matrix.shape)
    result.eliminate_zeros()
    return result


def same(one: Matrix, other: Matrix, tolerance: float = _ROUNDING) -> bool:
    """Return whether two matrices agree up to rounding, and in what is missing."""
    if sparse.issparse(one) and sparse.issparse(other):
        return bool(abs(one - other).max() <= tolerance * abs(other).max())
    one, other = dense(one), dense(other)
    size = np.abs(other).max(axis=0, where=np.isfinite(other), initial=0.0)
    return bool(np.isclose(one, other, rtol=tolerance, atol=tolerance * size, equal_nan=True).all())
