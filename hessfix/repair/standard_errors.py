"""Standard errors by simulation: from a Wishart distribution, or by Schaeffer's (2010) two stages (CORSEE)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from hessfix.errors import InputError
from hessfix.linalg.square import Square, as_square
from hessfix.repair.inputs import ROUNDING, as_count, check_variances, is_number
from hessfix.support.arrays import Array

_CELLS_PER_BATCH = 250_000
_MOST_CELLS = 10**9  # of all simulated matrices together, which takes a minute or more
_DRAWS, _MOST_DRAWS = 10_000, 10**7  # the first is allowed at any size; the second leaves an error of 0.02%


def corr_se(
    cov: Any,
    df: float,
    *,
    method: str = "schaeffer",
    statistic: Callable[[Any], Any] | None = None,
    draws: int = _DRAWS,
    rng: Any = None,
) -> Any:
    """Simulate rough standard errors for the correlations of a covariance matrix, or for any function of it.

    Parameters
    ----------
    cov : array_like, DataFrame or Repair, shape (n, n)
        A positive definite covariance or correlation matrix.
    df : float
        The degrees of freedom behind the estimate, at least n. The cost does not depend on it.
    method : {"schaeffer", "wishart"}
        ``"wishart"`` gives the usual standard error, about ``(1 - r**2) / sqrt(df)``. Schaeffer's is 1.41 times that.
    statistic : callable, optional
        Takes a covariance matrix, labelled if `cov` is, and returns a number, array, Series or DataFrame.
        By default, the correlations.
    draws : int
        The number of simulated matrices. The result's relative error is about ``1 / sqrt(2 * draws)``. At most ten
        million, and above the default at most ``1e9 / n**2``.
    rng : int or numpy.random.Generator, optional
        For a repeatable result.

    Returns
    -------
    float, ndarray, Series or DataFrame
        The standard deviation of the statistic over the draws. By default a matrix like `cov`, with a zero
        diagonal.

    Notes
    -----
    Schaeffer's method samples twice: a sum of squares from a Wishart distribution, then a covariance matrix from the
    inverted Wishart given that sum. Each stage adds the usual sampling variance. ``"wishart"`` is the first alone.

    Examples
    --------
    >>> cov = [[4.0, 1.0], [1.0, 1.0]]
    >>> corr_se(cov, 200, rng=0).round(2)
    array([[0.  , 0.08],
           [0.08, 0.  ]])
    >>> round(corr_se(cov, 200, statistic=lambda v: v[1, 1] / v[0, 0], rng=0), 2)
    0.04
    """
    if not isinstance(method, str) or method not in ("schaeffer", "wishart"):
        raise InputError(f"`method` must be 'schaeffer' or 'wishart', not {method!r}.")
    square = as_square(cov, "cov").symmetrized(ROUNDING)
    check_variances(square)
    n = len(square)
    if not is_number(df) or df < n:
        raise InputError(f"`df` must be a number no smaller than the number of variables, {n}, not {df!r}.")
    if statistic is not None and not callable(statistic):
        raise InputError("`statistic` must be a function of the covariance matrix, such as `lambda v: v[0, 0]`.")
    if statistic is not None and method == "schaeffer" and df <= n + 3:
        raise InputError(f"With a `statistic`, `df` must exceed {n + 3}: simulated variances have no finite spread.")
    draws = as_count(draws, "draws", least=2)
    if draws > (most := min(_MOST_DRAWS, max(_DRAWS, _MOST_CELLS // n**2))):
        raise InputError(
            f"`draws` can be at most {most:,} for {n:,} variables, not {draws:,}. That many already give each standard "
            f"error to {(2 * most) ** -0.5:.2%} of itself."
        )
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"`rng` must be a non-negative whole number or a Generator, not {rng!r}.") from error
    try:
        factor = scipy.linalg.cholesky(square.values, lower=True)
    except np.linalg.LinAlgError:
        raise InputError(
            "`cov` is not positive definite. Repair it first, with `repair_cov` or `repair_corr`."
        ) from None
    batches = _simulate(factor, float(df), draws, generator, method)
    if statistic is not None:
        return _statistic_se(statistic, square, batches)
    result = _spread(map(_correlations, batches), _correlations(square.values[None])[0])
    np.fill_diagonal(result, 0.0)
    return square.wrap((result + result.T) / 2)


def _simulate(factor: Array, df: float, draws: int, rng: np.random.Generator, method: str) -> Iterator[Array]:
    """Yield batches of matrices ``F F'``. With Bartlett factors A and B, F is ``factor A`` or ``factor A inv(B')``."""
    batch = max(1, _CELLS_PER_BATCH // factor.size)
    for start in range(0, draws, batch):
        count = min(batch, draws - start)
        transposed: Any = (factor @ _bartlett(len(factor), df, count, rng)).mT
        if method == "schaeffer":
            transposed = np.linalg.solve(_bartlett(len(factor), df, count, rng), transposed)
        yield transposed.mT @ transposed


def _bartlett(n: int, df: float, count: int, rng: np.random.Generator) -> Array:
    factors = np.zeros((count, n, n))
    rows, columns = np.tril_indices(n, -1)
    factors[:, rows, columns] = rng.standard_normal((count, len(rows)))
    factors[:, range(n), range(n)] = np.sqrt(rng.chisquare(df - np.arange(n), (count, n)))
    return factors / np.sqrt(df)


def _correlations(covariances: Array) -> Array:
    sd = np.sqrt(np.einsum("kii->ki", covariances))
    return covariances / (sd[:, :, None] * sd[:, None, :])


def _spread(batches: Iterator[Array], centre: Array) -> Array:
    """Return the standard deviation over all batches. Sums are taken about a `centre` so that no digits cancel."""
    count, total, squares = 0, np.zeros_like(centre), np.zeros_like(centre)
    for batch in batches:
        deviations = batch - centre
        count += len(batch)
        total += deviations.sum(axis=0)
        squares += (deviations**2).sum(axis=0)
    return np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))


def _statistic_se(statistic: Callable[[Any], Any], square: Square, batches: Iterator[Array]) -> Any:
    def as_numbers(values: list[Any]) -> Array:
        try:
            numbers = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"`statistic` must return numbers, in the same shape every time ({error}).") from error
        if not np.isfinite(numbers).all():
            raise InputError("`statistic` returned a value that is not a finite number, so it has no standard error.")
        return numbers

    estimate = statistic(square.wrap(square.values.copy()))
    evaluated = (as_numbers([statistic(square.wrap(draw)) for draw in batch]) for batch in batches)
    result = _spread(evaluated, as_numbers([estimate])[0, ...])
    if isinstance(estimate, pd.DataFrame):
        return pd.DataFrame(result, index=estimate.index, columns=estimate.columns)
    if isinstance(estimate, pd.Series):
        return pd.Series(result, index=estimate.index, name=estimate.name)
    return result if result.ndim else float(result)
