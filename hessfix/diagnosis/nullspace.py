"""Null spaces of tall matrices, and sparse bases for them."""

from collections.abc import Sequence

import numpy as np

from hessfix.likelihood.design import row_blocks
from hessfix.support.arrays import Array, Mask


def cross_products(rows: Array, transform: Array, weights: Array | None = None) -> Array:
    """The mean cross-products of ``rows @ transform``, without forming it whole."""
    total = np.zeros((transform.shape[1],) * 2)
    for block in row_blocks(rows):
        part = rows[block] @ transform
        total += (part if weights is None else part * weights[block, None]).T @ part
    return total / max(len(rows) if weights is None else weights.sum(), 1e-300)


def null_space(rows: Array, transform: Array, tolerance: float, gram: Array | None = None) -> Array:
    """An orthonormal V such that ``rows @ transform @ V`` has a root mean square under `tolerance`."""
    values, vectors = np.linalg.eigh(cross_products(rows, transform) if gram is None else gram)
    small = vectors[:, values < 1e-7 * max(values.max(initial=0.0), 1.0)]
    if not small.shape[1]:
        return small
    # Squaring lost half the digits, so the doubtful directions are measured again on the rows.
    values, vectors = np.linalg.eigh(cross_products(rows, transform @ small))
    return small @ vectors[:, values < tolerance**2]


def echelon(null: Array, order: Sequence[int], noise: float = 1e-6) -> tuple[Array, list[int]]:
    """A basis in which each vector is 1 at its own pivot and 0 at the others. Pivots are taken in `order`."""
    rest, pivots = null.copy(), list[int]()
    for threshold in (1e-3, 1e-9):
        for j in order:
            size = np.linalg.norm(rest[j])
            if size > threshold and len(pivots) < null.shape[1]:
                rest -= np.outer(rest @ rest[j], rest[j]) / size**2
                pivots.append(j)
    pivots.sort()
    basis = null @ np.linalg.inv(null[pivots])
    basis[np.abs(basis) < noise * np.abs(basis).max(axis=0, initial=0.0)] = 0.0
    basis[pivots] = np.eye(len(pivots))
    return basis, pivots


def in_parameters(transform: Array, vectors: Array) -> Array:
    """``transform @ vectors``, with the rounding error of parameters that do not move set to zero."""
    product = transform @ vectors
    floor = 1e-7 * np.outer(np.linalg.norm(transform, axis=1), np.linalg.norm(vectors, axis=0))
    return np.where(np.abs(product) > floor, product, 0.0)


def support(directions: Array) -> Mask:
    """The parameters that move along any of these columns."""
    return np.asarray((directions != 0).any(axis=1))
