"""The null space of a symmetric matrix that is known only so precisely, and the variables that make it up."""

import numpy as np
from scipy import linalg

from hessfix.support.arrays import Array

_MOST_DIGITS = 12  # beyond these, rounding to decimals cannot be told from that of the arithmetic
_SIGMAS = 4.0  # times its noise, that a coefficient must be to count
_ALWAYS_COUNTS = 0.05  # of the largest coefficient
_NEVER_COUNTS = 1e-7


def last_place(values: Array) -> tuple[Array, int]:
    """Return the unit of each entry's last digit, if all were rounded to some decimals or digits; and the most digits.

    Zeros and 0 if they were not rounded.
    """
    size = np.abs(values)
    if not size.any():
        return size, 0
    leading = 10 ** np.floor(np.log10(np.where(size > 1e-290, size, size.max())))

    def are_multiples(unit: Array | float) -> bool:
        # One row settles it for nearly every matrix.
        return all(
            np.allclose(part, part.round(), 1e-14, 0) for part in (size[0] / np.resize(unit, len(size)), size / unit)
        )

    digits = next((d for d in range(1, _MOST_DIGITS + 1) if are_multiples(leading * 10.0 ** (1 - d))), 0)
    if not digits:
        return np.zeros_like(size), 0
    units = leading * 10.0 ** (1 - digits)
    common = next((unit for unit in np.unique(units)[::-1] if are_multiples(unit)), 0.0)
    return np.maximum(np.where(size > 0, units, 0.0), common), digits


def dependences(matrix: Array, null: Array, noise: float, preference: Array) -> Array:
    """Return a sparse basis, shape (n, k), of the space that the orthonormal columns of `null` span.

    Each column regresses one variable, chosen by `preference`, on those that are independent, and is 1 at that
    variable. `matrix` has about a unit diagonal. A coefficient is 0 if `noise` in the entries could explain it.
    """
    order = linalg.qr(null.T * preference, mode="r", pivoting=True)[1]
    dependent, others = np.sort(order[: null.shape[1]]), order[null.shape[1] :]
    inverse = np.linalg.inv(matrix[np.ix_(others, others)])
    basis = np.eye(len(matrix))[:, dependent]
    basis[others] = -inverse @ matrix[np.ix_(others, dependent)]
    error = _SIGMAS * noise * np.outer(np.linalg.norm(inverse, axis=1), np.linalg.norm(basis, axis=0))
    largest = np.abs(basis).max(axis=0)
    basis[others] *= np.abs(basis[others]) > np.clip(error, _NEVER_COUNTS * largest, _ALWAYS_COUNTS * largest)
    return basis
