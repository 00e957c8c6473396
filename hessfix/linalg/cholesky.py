"""Cholesky factors of matrices that need not be positive definite."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.linalg.square import as_square
from hessfix.support.arrays import Array

_EPS = float(np.finfo(float).eps)
_TAU = _EPS ** (1 / 3)
# How negative a diagonal entry may become, relative to the largest, before the 1999 algorithm starts to shift.
_MU = 0.1


@dataclass(frozen=True, eq=False)
class GeneralizedCholesky:
    """A factorization ``factor.T @ factor == matrix + diag(shift)``.

    Attributes
    ----------
    factor : ndarray or DataFrame
        Upper triangular with a positive diagonal, in the variables' original order.
    shift : ndarray or Series
        What was added to each diagonal entry. Never negative.
    """

    factor: Any
    shift: Any


def generalized_cholesky(matrix: Any, method: str = "se99") -> GeneralizedCholesky:
    """Factor a symmetric matrix, adding to its diagonal if it is not safely positive definite.

    Parameters
    ----------
    matrix : array_like or DataFrame, shape (n, n)
        A symmetric matrix.
    method : {"se99", "se90", "gmw81"}
        Schnabel and Eskow's algorithm of 1999 or 1990, or that of Gill, Murray and Wright (1981).
        ``"se99"`` usually adds least; ``"gmw81"`` usually leaves a better conditioned matrix.

    Returns
    -------
    GeneralizedCholesky
        ``factor`` V and ``shift`` e, with ``V.T @ V == matrix + diag(e)``. Both are labelled if `matrix` is.

    Notes
    -----
    Whether to shift is decided on the matrix scaled to a unit diagonal, so variances of very different sizes are
    no reason to change it. A shift that is needed is the published algorithm's, and does depend on the units.

    Examples
    --------
    >>> generalized_cholesky([[2, 0, 2.5], [0, 2, 0], [2.5, 0, 3]]).shift.round(4)
    array([0.0833, 0.    , 0.    ])
    """
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(f"`method` must be one of {', '.join(map(repr, _METHODS))}, not {method!r}.")
    square = as_square(matrix, "matrix").symmetrized(1e-6)
    factor, shift = shifted_cholesky(square.values, method)
    return GeneralizedCholesky(square.wrap(factor), square.wrap_vector(shift))


def shifted_cholesky(matrix: Array, method: str = "se99") -> tuple[Array, Array]:
    """Return the upper factor and the shift of a finite symmetric array."""
    if (np.diag(matrix) > 0).all():
        root = np.sqrt(np.diag(matrix))
        if (np.abs(matrix) <= 2 * np.outer(root, root)).all():
            scaled = matrix / np.outer(root, root)
            if np.linalg.eigvalsh(scaled)[0] > 2 * _TAU:  # no pivot is smaller, so no method would shift
                return np.linalg.cholesky(scaled).T * root, np.zeros(len(root))
            factor, shift = _factorize(scaled, method)
            if not shift.any():
                return factor * root, shift
    return _factorize(matrix, method)


def _factorize(matrix: Array, method: str) -> tuple[Array, Array]:
    # The algorithms see a largest entry of 1: their thresholds become plain numbers, and squares cannot overflow.
    size = float(np.abs(matrix).max()) or 1.0
    elimination = _Elimination(matrix / size)
    _METHODS[method](elimination)
    return elimination.triangular_factor() * np.sqrt(size), elimination.shift * size


class _Elimination:
    """Symmetric Gaussian elimination in which the caller chooses each pivot."""

    def __init__(self, matrix: Array) -> None:
        self.rest = matrix
        self.order = np.arange(len(matrix))
        self.rows = np.zeros_like(matrix)
        self.shift = np.zeros(len(matrix))

    @property
    def diagonal(self) -> Array:
        return np.diag(self.rest)

    @property
    def below_pivot(self) -> Array:
        return self.rest[1:, 0]

    def bring_forward(self, i: int) -> None:
        for swapped in (self.rest, self.rest.T, self.order):
            swapped[[0, i]] = swapped[[i, 0]]

    def next_diagonal(self) -> Array:
        return self.diagonal[1:] - self.below_pivot**2 / self.rest[0, 0]

    def eliminate(self, shift: float = 0.0) -> None:
        root = np.sqrt(self.rest[0, 0] + shift)
        row = self.below_pivot / root
        self.shift[self.order[0]] = shift
        self.rows[-len(self.order), self.order] = np.append(root, row)
        self.rest = self.rest[1:, 1:] - np.outer(row, row)
        self.order = self.order[1:]

    def triangular_factor(self) -> Array:
        # Pivoting leaves the rows triangular in another order. Rotating them does not change V'V.
        factor = np.linalg.qr(self.rows, mode="r")
        return np.triu(factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None])


def _gill_murray_wright(work: _Elimination) -> None:
    n = len(work.rest)
    off_diagonal = np.abs(work.rest - np.diag(work.diagonal)).max()
    bound = max(np.abs(work.diagonal).max(), off_diagonal / np.sqrt(max(n * n - 1, 1)), _EPS)
    for _ in range(n):
        work.bring_forward(int(np.abs(work.diagonal).argmax()))
        pivot = work.rest[0, 0]
        largest = np.abs(work.below_pivot).max(initial=0.0)
        work.eliminate(max(4 * n * _EPS, abs(pivot), largest**2 / bound) - pivot)


def _schnabel_eskow(work: _Elimination, *, revised: bool) -> None:
    least_pivot = _TAU**2 if revised else _TAU
    least_next = -_MU * np.abs(work.diagonal).max() if revised else least_pivot
    while len(work.rest):
        largest = work.diagonal.max()
        if largest < least_pivot or (revised and work.diagonal.min() < -_MU * largest):
            break
        work.bring_forward(int(work.diagonal.argmax()))
        if (work.next_diagonal() < least_next).any():
            break
        work.eliminate()
    if len(work.rest) == 1:
        last = work.rest[0, 0]
        work.eliminate(max(-_TAU * last / (1 - _TAU), least_pivot) - last)
    elif len(work.rest):
        _shift_by_gerschgorin_bounds(work, least_pivot)


def _shift_by_gerschgorin_bounds(work: _Elimination, least_pivot: float) -> None:
    lower_bounds = work.diagonal + np.abs(work.diagonal) - np.abs(work.rest).sum(axis=1)
    shift = 0.0
    while len(work.rest) > 2:
        best = int(lower_bounds.argmax())
        work.bring_forward(best)
        lower_bounds[[0, best]] = lower_bounds[[best, 0]]
        column = np.abs(work.below_pivot)
        shift = max(shift, max(column.sum(), least_pivot) - work.rest[0, 0])
        lower_bounds = lower_bounds[1:] + column * (1 - column.sum() / (work.rest[0, 0] + shift))
        work.eliminate(shift)
    low, high = np.linalg.eigvalsh(work.rest)
    shift = max(shift, max(_TAU * (high - low) / (1 - _TAU), least_pivot) - low)
    work.eliminate(shift)
    work.eliminate(shift)


_METHODS: dict[str, Callable[[_Elimination], None]] = {
    "se99": partial(_schnabel_eskow, revised=True),
    "se90": partial(_schnabel_eskow, revised=False),
    "gmw81": _gill_murray_wright,
}
