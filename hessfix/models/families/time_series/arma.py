"""The exact likelihood of a regression with seasonal ARIMA errors, for a batch of parameter vectors.

Filtering the differenced errors as if nothing came before them gives ``e = innovations + H z``, where z is the
part of the first state that the past determines and H holds shifts of one impulse response. So the likelihood
needs one pass over the series and a few matrices of the state's size, where the Kalman filter needs them at each step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from hessfix.support.arrays import Array, Indices

_CELLS_PER_BLOCK = 1 << 17


@dataclass(frozen=True, eq=False)
class LagFactor:
    """The polynomial ``1 - sign * sum(params[columns] * L ** lags)``."""

    columns: Indices
    lags: Indices
    sign: int


@dataclass(frozen=True, eq=False)
class ArmaKernel:
    """The log-likelihood, up to a constant, of all but the first `lost` values of a differenced series.

    Those first values are differences from a past of zeros. statsmodels gives that past a large but finite variance,
    so they still say a little about the state; `early_noise` is the covariance that the past adds to them, or
    None if it is infinite.
    """

    endog: Array
    exog: Array
    slopes: Indices
    intercept: int | None  # a constant in the autoregression, as against a mean
    variance: int | None  # None if the scale is concentrated out
    autoregressive: list[LagFactor]
    moving_average: list[LagFactor]
    lost: int
    early_noise: Array | None

    @property
    def order(self) -> int:
        """The size of the state."""
        ar, ma = (sum(int(factor.lags[-1]) for factor in side) for side in (self.autoregressive, self.moving_average))
        return max(ar, ma + 1)

    @property
    def cost(self) -> float:
        """Rough seconds per parameter vector."""
        return 2e-6 + 6e-8 * (self.order**2 + self.lost**2) + len(self.endog) * (3e-8 + 2e-9 * self.order)

    def __call__(self, params: Array) -> Array:
        step = max(1, _CELLS_PER_BLOCK // (len(self.endog) + self.order**2))
        return np.concatenate([self._block(params[first : first + step]) for first in range(0, len(params), step)])

    def _block(self, params: Array) -> Array:
        # Draws are on the last axis, but for the matrices that go to LAPACK.
        order, columns = self.order, params.T
        ar = -_product(self.autoregressive, columns, order + 1)[1:]
        ma = _product(self.moving_average, columns, order)
        scale = np.ones(len(params)) if self.variance is None else columns[self.variance]
        errors = self.endog[:, None] - self.exog @ columns[self.slopes]
        if self.intercept is not None:
            errors -= columns[self.intercept] / (1 - ar.sum(axis=0))
        state = _state_covariance(ar, ma)
        past = (state - ma[:, None] * ma[None, :]).transpose(2, 0, 1)

        rest = errors[self.lost :]
        series = np.zeros((len(rest), 2, len(params)))
        series[:, 0], series[0, 1] = rest, 1.0
        for lag in np.flatnonzero(ar.any(axis=1)) + 1:
            series[lag:, 0] -= ar[lag - 1] * rest[:-lag]
        if self.early_noise is not None:
            mean, explained = _given_early(ar, state[0], errors[: self.lost], self.early_noise / scale[:, None, None])
            series[:order, 0] -= mean.T
            past = past - explained
        _divide(series, ma)
        squares, log_det = _integrate_past(series[:, 0], series[:, 1], past)
        if self.variance is None:
            return -(log_det + len(rest) * np.log(squares)) / 2
        return -(log_det + len(rest) * np.log(scale) + squares / scale) / 2


def _product(factors: list[LagFactor], columns: Array, length: int) -> Array:
    product = np.zeros((length, columns.shape[1]))
    product[0] = 1.0
    for factor in factors:
        before = product.copy()
        for j, lag in zip(factor.columns, factor.lags, strict=True):
            product[lag:] -= factor.sign * columns[j] * before[:-lag]
    return product


def _solve(matrices: Array, right: Array) -> Array:
    """Batched, with NaN for a singular matrix."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) == 1)[:, None, None]
        return np.where(singular, np.nan, np.linalg.solve(np.where(singular, np.eye(right.shape[1]), matrices), right))


def _state_covariance(ar: Array, ma: Array) -> Array:
    """The stationary P = T P T' + R R' for a unit innovation variance, T being a companion matrix.

    Adding that equation up along the diagonals of P leaves a linear system for its first row.
    """
    order, draws = ar.shape
    first_row = np.zeros((order + 1, draws))
    system = np.zeros((order, order + 1, draws))
    system[np.arange(order), np.arange(order)] = 1.0
    for k in range(order):
        reach = np.arange(order - k)
        first_row[: order - k] += ma[k] * ma[k:]
        system[: order - k, 0] -= ar[k] * ar[k:]
        system[reach, reach + k + 1] -= ar[k]
        system[: order - k, k + 1] -= ar[k:]
    if ar.any():
        first_row[:order] = _solve(system[:, :order].transpose(2, 0, 1), first_row[:order].T[:, :, None])[:, :, 0].T
    mixed = ar[:, None] * (first_row[None, 1:] + ar[None, :] * first_row[0] / 2)
    covariance = mixed + mixed.swapaxes(0, 1) + ma[:, None] * ma[None, :]
    for i in range(order - 2, -1, -1):
        covariance[i, :-1] += covariance[i + 1, 1:]
    return covariance


def _given_early(ar: Array, with_present: Array, early: Array, noise: Array) -> tuple[Array, Array]:
    """The mean of the state, and the part of its covariance that is explained, given the noisy early values."""
    lost = len(early)
    with_lag = np.zeros((lost + 1, *ar.shape))
    with_lag[0] = with_present
    for lag in range(lost):
        with_lag[lag + 1] = ar * with_lag[lag, 0]
        with_lag[lag + 1, :-1] += with_lag[lag, 1:]
    gaps = np.abs(np.subtract.outer(np.arange(lost), np.arange(lost)))
    cross = np.ascontiguousarray(with_lag[:0:-1].transpose(2, 0, 1))
    weights = _solve(with_lag[gaps, 0].transpose(2, 0, 1) + noise, cross)
    return np.einsum("dti,td->di", weights, early), cross.swapaxes(1, 2) @ weights


def _divide(series: Array, polynomial: Array) -> None:
    """Apply the inverse of each draw's lag polynomial in place, looping over whichever of time and draws is cheaper."""
    lags = np.flatnonzero(polynomial[1:].any(axis=1)) + 1
    if not len(lags):
        return
    if len(series) * len(lags) > 8 * series.shape[2]:
        for draw in range(series.shape[2]):
            series[:, :, draw] = lfilter([1.0], polynomial[: lags[-1] + 1, draw], series[:, :, draw], axis=0)
        return
    terms = [(int(lag), polynomial[lag]) for lag in lags]
    for t, row in enumerate(series):
        for lag, coefficient in terms:
            if lag <= t:
                row -= coefficient * series[t - lag]


def _integrate_past(filtered: Array, response: Array, past: Array) -> tuple[Array, Array]:
    """``e' inv(V) e`` and ``log|V|`` for ``V = I + H past H'``."""
    count, order = len(filtered), past.shape[1]
    gram, along = np.empty((order, order, past.shape[0])), np.empty((past.shape[0], order, 1))
    for j in range(order):
        gram[0, j] = gram[j, 0] = np.einsum("td,td->d", response[j:], response[: count - j])
        along[:, j, 0] = np.einsum("td,td->d", filtered[j:], response[: count - j])
    last = response[: count - order : -1]
    for i in range(1, order):
        gram[i, 1:] = gram[i - 1, :-1] - last[i - 1] * last
    matrix = np.eye(order) + np.ascontiguousarray(past) @ np.ascontiguousarray(gram.transpose(2, 0, 1))
    sign, log_det = np.linalg.slogdet(matrix)
    total = np.einsum("td,td->d", filtered, filtered)
    squares = total - (along * _solve(matrix, past @ along)).sum(axis=(1, 2))
    # Where the subtraction has lost its digits, the result could be far too high.
    return np.where((sign > 0) & (log_det > -1e-6) & (squares > 1e-11 * total), squares, np.nan), log_det
