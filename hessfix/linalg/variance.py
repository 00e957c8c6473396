"""Gill and King's pseudo-variance: a generalized inverse, then a generalized Cholesky."""

from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.linalg.cholesky import shifted_cholesky
from hessfix.linalg.square import as_square
from hessfix.support.arrays import Array

_EPS = float(np.finfo(float).eps)
# Curvature below this has underflowed for every practical purpose, and its inverse would overflow when squared.
_NO_CURVATURE = 1e-150


def pseudo_variance(hessian: Any) -> Any:
    """Turn a Hessian that may be singular or indefinite into a positive definite variance matrix.

    The result is ``V.T @ V``, where V is the generalized Cholesky factor of the Moore-Penrose inverse of
    ``-hessian``. If the Hessian is negative definite, that is the ordinary inverse.

    Parameters
    ----------
    hessian : array_like or DataFrame, shape (n, n)
        Second derivatives of the log-likelihood, as ``model.hessian(params)`` returns them.

    Returns
    -------
    ndarray or DataFrame
        The pseudo-variance, labelled if `hessian` is.

    Raises
    ------
    InputError
        If the Hessian is zero, or curves downward along no parameter, which suggests the wrong sign.

    Notes
    -----
    This is a starting point for importance sampling, not a source of standard errors: a direction in which the
    likelihood is flat gets almost no variance, where it should have the most. `diagnose(hessian)`
    says which standard errors are valid, and `rescue` gives the others.

    The rank is judged with every parameter scaled to unit curvature, so it does not depend on the units.

    Examples
    --------
    >>> pseudo_variance([[-4.0, 0.0], [0.0, -0.25]])
    array([[0.25, 0.  ],
           [0.  , 4.  ]])
    """
    # Hessians from finite differences are only roughly symmetric.
    square = as_square(hessian, "hessian").symmetrized(1e-2)
    if np.abs(square.values).max() < _NO_CURVATURE:
        raise InputError(
            "`hessian` is zero: the likelihood is flat here and says nothing about the variance. "
            "Run `hessfix.diagnose` on the fit to find out why."
        )
    diagonal = np.diag(square.values)
    if diagonal.min() >= 0 and diagonal.max() > 0:
        raise InputError(
            "`hessian` seems to have the wrong sign: no diagonal entry is negative, whereas a log-likelihood curves "
            "downward at its maximum. If this is an information matrix, or the Hessian of a negative "
            "log-likelihood, pass `-hessian`."
        )
    return square.wrap(pseudo_variance_matrix(square.values))


def pseudo_variance_matrix(hessian: Array) -> Array:
    """Compute the pseudo-variance of any square array, without checks.

    A zero Hessian gives a tiny multiple of the identity. One that is not finite gives a matrix of NaN.
    """
    hessian = np.asarray(hessian, dtype=float)
    if hessian.size == 0 or not np.isfinite(hessian).all():
        return np.full(hessian.shape, np.nan)
    inverse, definite = _moore_penrose(-(hessian / 2 + hessian.T / 2))
    return inverse if definite else inverse + np.diag(shifted_cholesky(inverse)[1])


def _moore_penrose(matrix: Array) -> tuple[Array, bool]:
    """Return the pseudo-inverse of a symmetric matrix, and whether the matrix is positive definite."""
    inverse = np.zeros_like(matrix)
    curved = np.abs(matrix).max(axis=1) >= _NO_CURVATURE
    if not curved.any():
        return inverse, False
    block = np.ix_(curved, curved)
    scale = equilibrate(matrix[block])
    values, vectors = np.linalg.eigh(matrix[block] / np.outer(scale, scale))
    # The constant allows for the rounding in a Hessian that is a sum over many observations.
    noise = (len(values) + 200) * _EPS * np.abs(values).max()
    kept = np.abs(values) > noise
    basis = vectors[:, kept] / scale[:, None]
    if not kept.all():
        null = vectors[:, ~kept]
        # Unscaling would magnify the rounding error of parameters that take no part in the dependence.
        null[np.linalg.norm(null, axis=1) < min(noise / np.abs(values[kept]).min(), 1e-8)] = 0.0
        null = _orthonormal(null / scale[:, None])
        basis -= null @ (null.T @ basis)
    inverse[block] = (basis / values[kept]) @ basis.T
    return (inverse + inverse.T) / 2, bool(curved.all() and values[0] > noise)


def _orthonormal(columns: Array) -> Array:
    # Householder QR keeps small rows accurate, and zero rows zero, only if the large rows come first.
    order = np.argsort(-np.abs(columns).max(axis=1))
    return np.linalg.qr(columns[order])[0][np.argsort(order)]


def equilibrate(matrix: Array) -> Array:
    """Find scales that bring the largest entry of each row near 1: the root of the diagonal, if it is definite."""
    size = np.abs(matrix)
    scale = np.sqrt(np.where(np.diag(size) >= _NO_CURVATURE, np.diag(size), size.max(axis=1)))
    for _ in range(50):
        largest = (size / np.outer(scale, scale)).max(axis=1)
        if ((largest > 0.5) & (largest < 2)).all():
            break
        scale *= np.sqrt(largest)
    return scale
