"""Gill and King's way of displaying a covariance matrix."""

from typing import Any

import numpy as np

from hessfix.linalg.square import as_square

# The computed inverse of an ill-conditioned Hessian is symmetric only to this, on the scale of a correlation.
_ASYMMETRY = 1e-2


def standardized_corr(cov: Any) -> Any:
    """Show a covariance matrix as correlations, with the standard deviations on the diagonal.

    Parameters
    ----------
    cov : array_like, DataFrame, Repair or fitted result
        A covariance matrix, or anything with a ``cov_params()`` method that returns one.

    Returns
    -------
    ndarray or DataFrame
        Labelled if the covariance matrix is. The correlations of a variable with zero variance are NaN.

    Examples
    --------
    >>> standardized_corr([[4.0, 3.0], [3.0, 9.0]])
    array([[2. , 0.5],
           [0.5, 3. ]])
    """
    if callable(getattr(cov, "cov_params", None)):
        cov = cov.cov_params()
    square = as_square(cov, "cov")
    square.reject(
        np.diag(np.diag(square.values) < 0),
        "A variance cannot be negative. If it comes from a fit, run `hessfix.diagnose` on that fit.",
    )
    values = square.symmetrized(_ASYMMETRY).values
    sd = np.sqrt(np.diag(values))
    divisor = np.where(sd > 0, sd, np.nan)
    result = values / np.outer(divisor, divisor)
    np.fill_diagonal(result, sd)
    return square.wrap(result)
