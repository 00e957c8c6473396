"""Null spaces of tall matrices, and sparse bases for them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hessfix.design.factorization import row_blocks
from hessfix.likelihood.comparisons import Rows
from hessfix.support.arrays import Array, Mask

_DOUBTFUL = 1e-7  # of the largest eigenvalue; a smaller one may be the rounding error of a zero
_CLEAR_PIVOT, _FAINT_PIVOT = 1e-3, 1e-9  # lengths in an orthonormal basis; a faint pivot is only a last resort
_NOISE = 1e-6  # of a vector's largest entry; a smaller entry is rounding error
_UNMOVED = 1e-7  # of the furthest that a parameter could move along a vector of that length


def products(rows: Rows, transform: Array, chosen: Mask | None = None) -> Iterator[tuple[slice, Array]]:
    """Yield ``rows[chosen] @ transform`` in blocks, each with the slice of `rows` that it came from."""
    for block in row_blocks(rows):
        part = rows[block]
        yield block, (part if chosen is None or chosen[block].all() else part[chosen[block]]) @ transform


def margin_column(rows: Rows, position: int) -> Array:
    """Return ``rows[:, position]``, reading only one column of the design."""
    if isinstance(rows, np.ndarray):
        return rows[:, position]
    equation, column = divmod(position, rows.exog.shape[1])
    narrow = replace(rows, exog=rows.exog[:, column : column + 1])
    return narrow @ np.eye(narrow.shape[1])[equation]


def cross_products(rows: Rows, transform: Array, chosen: Mask | None = None) -> Array:
    """Return the mean cross-products of ``rows[chosen] @ transform``, without forming it whole."""
    total = np.zeros((transform.shape[1],) * 2)
    for _, part in products(rows, transform, chosen):
        total += part.T @ part
    return total / max(len(rows) if chosen is None else int(chosen.sum()), 1)


def null_space(
    rows: Rows, transform: Array, tolerance: float, gram: Array | None = None, chosen: Mask | None = None
) -> Array:
    """Return an orthonormal V such that ``rows[chosen] @ transform @ V`` has a root mean square under `tolerance`."""
    values, vectors = np.linalg.eigh(cross_products(rows, transform, chosen) if gram is None else gram)
    small = vectors[:, values < _DOUBTFUL * max(values.max(initial=0.0), 1.0)]
    if not small.shape[1]:
        return small
    # Squaring lost half the digits, so the doubtful directions are measured again on the rows.
    values, vectors = np.linalg.eigh(cross_products(rows, transform @ small, chosen))
    return small @ vectors[:, values < tolerance**2]


def echelon(null: Array, order: Sequence[int], noise: float = _NOISE) -> tuple[Array, list[int]]:
    """Return a basis in which each vector is 1 at its own pivot and 0 at the others. Pivots are taken in `order`."""
    pivots, spanned = list[int](), np.zeros((null.shape[1],) * 2)
    for threshold in (_CLEAR_PIVOT, _FAINT_PIVOT):
        for j in order:
            if len(pivots) == null.shape[1]:
                break
            taken = spanned[: len(pivots)]
            rest = null[j] - (taken @ null[j]) @ taken
            if 4 * (rest @ rest) < null[j] @ null[j]:  # much has cancelled, so the rounding error is removed too
                rest -= (taken @ rest) @ taken
            if (size := np.linalg.norm(rest)) > threshold:
                spanned[len(pivots)] = rest / size
                pivots.append(j)
    pivots.sort()
    basis = null @ np.linalg.inv(null[pivots])
    basis[np.abs(basis) < noise * np.abs(basis).max(axis=0, initial=0.0)] = 0.0
    basis[pivots] = np.eye(len(pivots))
    return basis, pivots


def in_parameters(transform: Array, vectors: Array) -> Array:
    """Return ``transform @ vectors``, with the rounding error of parameters that do not move set to zero."""
    product = transform @ vectors
    floor = _UNMOVED * np.outer(np.sqrt((transform * transform).sum(axis=1)), np.linalg.norm(vectors, axis=0))
    return np.where(np.abs(product) > floor, product, 0.0)


def support(directions: Array) -> Mask:
    """Return a mask of the parameters that move along any of these columns."""
    return np.asarray((directions != 0).any(axis=1))
