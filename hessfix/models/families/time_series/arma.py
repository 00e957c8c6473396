"""The exact likelihood of a regression with seasonal ARIMA errors, for a batch of parameter vectors.

Filtering the differenced errors as if nothing came before them gives ``e = innovations + H z``, where z is the
part of the first state that the past determines and H holds shifts of one impulse response. So the likelihood
needs one pass over the series and a few matrices of the state's size, where the Kalman filter needs them at each step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from hessfix.models.families.time_series.gaps import Gaps, shifts
from hessfix.support.arrays import Array, Indices, Mask

_CELLS_PER_BLOCK = 1 << 17
_ROUNDING = 1e-6  # in a log determinant that cannot be negative
_DIGITS_LEFT = 1e-11  # share of a sum of squares that must survive a subtraction, for five digits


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
    gaps: Gaps | None = None

    @property
    def order(self) -> int:
        """The size of the state."""
        ar, ma = (sum(int(factor.lags[-1]) for factor in side) for side in (self.autoregressive, self.moving_average))
        return max(ar, ma + 1)

    @property
    def cost(self) -> float:
        """Rough seconds per parameter vector."""
        whole = 2e-6 + 6e-8 * (self.order**2 + self.lost**2) + len(self.endog) * (3e-8 + 2e-9 * self.order)
        return whole + len(self.endog) * self._columns * (5e-9 + 4e-11 * self._columns) + 1e-10 * self._columns**3

    @property
    def _columns(self) -> int:
        """The number of series whose products are needed for the gaps."""
        return 0 if self.gaps is None else 1 + len(self.gaps.times) + self.order

    def __call__(self, params: Array) -> Array:
        step = max(1, _CELLS_PER_BLOCK // (len(self.endog) * (1 + self._columns // 4) + self.order**2))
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
        early = None
        if self.early_noise is not None:
            covariance, cross = _early_moments(ar, state[0], self.early_noise / scale[:, None, None])
            early = _Early(errors[: self.lost].T, covariance, _solve(covariance, cross))
            series[:order, 0] -= np.einsum("dti,dt->id", early.regression, early.values)
            past = past - cross.swapaxes(1, 2) @ early.regression
        _divide(series, ma)
        if self.gaps is None:
            (squares, log_det), count = _integrate_past(series[:, 0], series[:, 1], past), len(rest)
        else:
            squares, log_det = _integrate_gaps(self.gaps, series, ar, past, early)
            count = len(rest) - int((self.gaps.times >= (0 if early is None else self.lost)).sum())
        if self.variance is None:
            return -(log_det + count * np.log(squares)) / 2
        return -(log_det + count * np.log(scale) + squares / scale) / 2


class _Early(NamedTuple):
    """For each draw: the first differences, their covariance, and the state's regression on them."""

    values: Array
    covariance: Array
    regression: Array


def _product(factors: list[LagFactor], columns: Array, length: int) -> Array:
    product = np.zeros((length, columns.shape[1]))
    product[0] = 1.0
    for factor in factors:
        before = product.copy()
        for j, lag in zip(factor.columns, factor.lags, strict=True):
            product[lag:] -= factor.sign * columns[j] * before[:-lag]
    return product


def _solve(matrices: Array, right: Array) -> Array:
    """Solve a stack of linear systems, with NaN for a singular matrix."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) == 1)[:, None, None]
        return np.where(singular, np.nan, np.linalg.solve(np.where(singular, np.eye(right.shape[1]), matrices), right))


def _state_covariance(ar: Array, ma: Array) -> Array:
    """Return the stationary P = T P T' + R R' for a unit innovation variance, T being a companion matrix.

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


def _early_moments(ar: Array, with_present: Array, noise: Array) -> tuple[Array, Array]:
    """Return the covariance of the noisy early values, and their covariance with the state."""
    lost = noise.shape[1]
    with_lag = np.zeros((lost + 1, *ar.shape))
    with_lag[0] = with_present
    for lag in range(lost):
        with_lag[lag + 1] = ar * with_lag[lag, 0]
        with_lag[lag + 1, :-1] += with_lag[lag, 1:]
    gaps = np.abs(np.subtract.outer(np.arange(lost), np.arange(lost)))
    cross = np.ascontiguousarray(with_lag[:0:-1].transpose(2, 0, 1))
    return with_lag[gaps, 0].transpose(2, 0, 1) + noise, cross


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
    """Return ``e' inv(V) e`` and ``log|V|`` for ``V = I + H past H'``."""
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
    return _if_sound(squares, total, (sign > 0) & (log_det > -_ROUNDING)), log_det


def _integrate_gaps(gaps: Gaps, series: Array, ar: Array, past: Array, early: _Early | None) -> tuple[Array, Array]:
    """Return what `_integrate_past` does, with the errors in the filled values integrated out too."""
    filtered, response = series.transpose(1, 2, 0)
    through_both = response.copy()
    for lag in np.flatnonzero(ar.any(axis=1)) + 1:
        through_both[:, lag:] -= ar[lag - 1, :, None] * response[:, :-lag]
    order, own, first = past.shape[1], 1 + len(gaps.times), 1 + gaps.early.shape[1]
    rows = np.concatenate([filtered[:, None], gaps.effects(through_both), shifts(response, order)], axis=1)
    gram, before = rows @ rows.swapaxes(1, 2), np.zeros((len(past), 1, 1))
    if early is not None and first > 1:
        # An early error moves the state's mean, and the other early values say a little about it.
        moved = gaps.early.T @ early.regression
        gram[:, 1:first] -= moved @ gram[:, own:]
        gram[:, :, 1:first] -= gram[:, :, own:] @ moved.swapaxes(1, 2)
        columns = np.concatenate([early.values[:, :, None], np.tile(gaps.early, (len(past), 1, 1))], axis=2)
        before = columns.swapaxes(1, 2) @ _solve(early.covariance, columns)
        gram[:, :first, :first] += before
    matrix = np.eye(order) + past @ gram[:, own:, own:]
    reduced = gram[:, :own, :own] - gram[:, :own, own:] @ _solve(matrix, past @ gram[:, own:, :own])
    sign, log_det = np.linalg.slogdet(matrix)
    squares, more = np.subtract(_residual(reduced), _residual(before))
    return _if_sound(squares, gram[:, 0, 0], (sign > 0) & (log_det > -_ROUNDING)), log_det + more


def _residual(gram: Array) -> tuple[Array, Array]:
    """Return the squares that the other columns leave of the first, and the log determinant of their own products."""
    others, along = gram[:, 1:, 1:], gram[:, 1:, :1]
    sign, log_det = np.linalg.slogdet(others)
    return gram[:, 0, 0] - (along * _solve(others, along)).sum(axis=(1, 2)), np.where(sign > 0, log_det, np.nan)


def _if_sound(squares: Array, total: Array, is_definite: Mask) -> Array:
    """Return `squares`, or NaN where subtracting from `total` lost their digits and could inflate the likelihood."""
    return np.where(is_definite & (squares > _DIGITS_LEFT * total), squares, np.nan)
