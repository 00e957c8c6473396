"""Eigenvalue tools that stay accurate when variances differ by many orders of magnitude.

A floor is a vector throughout: a matrix meets it if ``matrix - diag(floor)`` is positive semidefinite. Unlike a
single number, that survives a change of units.
"""

import numpy as np
import scipy.linalg

from hessfix.support.arrays import Array

EPS = float(np.finfo(float).eps)
# The least default floor, as a share of each variance: half the digits are left for a Cholesky factor.
DEFAULT_FLOOR = 1e-8
# Beyond the first ratio of variances the usual routine loses digits of the small eigenvalues; beyond the second, all.
_GRADED, _STEEPLY_GRADED = 1e3, 1e8


def noise(n: int) -> float:
    """Return how far rounding can move an eigenvalue of an n by n correlation matrix."""
    return 8 * n * EPS


def scales(matrix: Array) -> Array:
    """Return the variances, with a positive stand-in of the right order of magnitude for any that is negative."""
    variances = np.diag(matrix).copy()
    negative = variances < 0
    if negative.any():
        # No valid matrix has less, unless the covariances change.
        implied = np.nan_to_num(matrix[np.ix_(negative, ~negative)]) ** 2 / variances[~negative]
        variances[negative] = np.maximum(-variances[negative], implied.max(axis=1))
    return variances


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return ascending eigenvalues and their vectors, the small ones as accurate as the large."""
    size = np.abs(np.diag(matrix))
    if size.max() <= _GRADED * size.min():
        return np.linalg.eigh(matrix)
    # Reduction keeps small entries accurate if the large ones come first. Only QR iteration does so over any range.
    order = np.argsort(-size, kind="stable")
    driver = "ev" if size.max() > _STEEPLY_GRADED * size.min() else "evd"
    values, vectors = scipy.linalg.eigh(matrix[np.ix_(order, order)], driver=driver, check_finite=False)
    return values, vectors[np.argsort(order)]


def eigenvalues(matrix: Array) -> Array:
    """Return the eigenvalues in ascending order."""
    size = np.abs(np.diag(matrix))
    order = np.argsort(-size, kind="stable")
    ordered = matrix[np.ix_(order, order)]
    if size.max() > _GRADED * size.min() and exceeds(ordered, 0.0):
        # The factor's singular values span half as many digits, and their squares cannot come out negative.
        return scipy.linalg.svdvals(scipy.linalg.cholesky(ordered, lower=True))[::-1] ** 2
    return scipy.linalg.eigvalsh(ordered)


def compose(values: Array, vectors: Array) -> Array:
    """Build the matrix with these eigenvectors and non-negative eigenvalues."""
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return factor @ factor.T


def clip(matrix: Array, floor: Array) -> Array:
    """Return the nearest matrix that meets the floor."""
    return plus_diagonal(compose(*eigh(plus_diagonal(matrix, -floor))), floor)


def plus_diagonal(matrix: Array, amount: Array | float) -> Array:
    result = matrix.copy()
    result[np.diag_indices_from(result)] += amount
    return result


def rescaled(matrix: Array, scale: Array) -> Array:
    """Multiply each row and column by its scale."""
    return matrix * np.outer(scale, scale)


def to_correlation(matrix: Array) -> Array:
    variances = scales(matrix)
    result = rescaled(matrix, 1 / np.sqrt(variances))
    np.fill_diagonal(result, np.diag(matrix) / variances)
    return result


def exceeds(matrix: Array, floor: Array | float) -> bool:
    """Return whether ``matrix - diag(floor)`` has a Cholesky factor."""
    return scipy.linalg.lapack.dpotrf(plus_diagonal(matrix, -floor).T, overwrite_a=True, clean=False)[1] == 0


def inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix."""
    root = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
    return root.T @ root


def relative_eigenvalues(matrix: Array, definite: Array) -> Array:
    """Return the eigenvalues of ``inv(definite) @ matrix``."""
    if np.count_nonzero(definite) == len(definite):
        return eigenvalues(rescaled(matrix, 1 / np.sqrt(np.diag(definite))))
    factor = np.linalg.cholesky(definite)
    half = scipy.linalg.solve_triangular(factor, matrix, lower=True)
    return eigenvalues(scipy.linalg.solve_triangular(factor, half.T, lower=True))


def shrink_toward(matrix: Array, target: Array, floor: Array) -> tuple[Array, float]:
    """Move `matrix` just far enough toward `target`, which exceeds the floor, to meet it. Also return how far."""
    lowest = float(relative_eigenvalues(plus_diagonal(matrix, -floor), plus_diagonal(target, -floor))[0])
    if lowest >= 0:
        return matrix, 0.0
    share = -lowest / (1 - lowest)
    return np.where(matrix == target, matrix, matrix / (1 - lowest) + share * target), share
