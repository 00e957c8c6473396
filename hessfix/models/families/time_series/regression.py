"""The regression part of a time-series model, and the tails that it and the variances are known to have."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.domain import HeavyTail
from hessfix.models.inputs import require_finite
from hessfix.support.arrays import Array, Indices

_PRIOR_WIDTH = 2.5
_SMALLEST_VARIANCE = 1e-9  # the Kalman filter skips an observation whose forecast variance is below 1e-10
# With the unit root this far below the peak, its tail adds under 1% to the variance of the mean.
_NEGLIGIBLE_DROP = 12.0
_ROUNDING = 1e-12  # share of a column's size that differences or least squares leave of an exact zero
_CONSTANT = 1e-9  # share of its size within which a differenced trend is constant
_COLLINEAR = 1e-7  # share of the constant's length that other columns leave, under which they span it


def difference_polynomial(order: int, seasonal_order: int = 0, period: int = 0) -> Array:
    """Return the coefficients of ``(1 - L) ** order * (1 - L ** period) ** seasonal_order``."""
    polynomial = np.ones(1)
    for lag in [1] * order + [period] * seasonal_order:
        polynomial = np.convolve(polynomial, np.r_[1.0, np.zeros(lag - 1), -1.0])
    return polynomial


class SeriesRegression:
    """Least squares on a series and its regressors, after the differences that the model's diffuse states imply."""

    def __init__(
        self, endog: Array, exog: Array | None, labels: Sequence[str], differences: Array | None = None
    ) -> None:
        endog = np.asarray(endog, dtype=float).ravel()
        require_finite(np.where(np.isnan(endog), 0.0, endog), "the series")
        self.labels = list(labels)
        self._raw = np.empty((len(endog), 0)) if exog is None else np.reshape(exog, (len(endog), -1))
        self._raw = require_finite(self._raw, "the explanatory variables", self.labels)
        differences = np.ones(1) if differences is None else differences
        observed, lost = ~np.isnan(endog), len(differences) - 1
        self.nobs = int(observed.sum()) - lost
        if self.nobs < 2:
            raise InputError(
                f"The series has {int(observed.sum())} observed value(s), and this model needs at least {lost + 2}. "
                "Use a longer series, or fewer differences and seasonal terms."
            )
        times = np.arange(len(endog))
        data = np.column_stack([np.interp(times, times[observed], endog[observed]), self._raw])
        sizes = np.abs(data).max(axis=0)
        data = lfilter(differences, 1.0, data, axis=0)[lost:] if lost else data[observed]
        data[:, np.abs(data).max(axis=0) <= _ROUNDING * sizes] = 0.0
        self.endog, self.exog = data[:, 0], data[:, 1:]
        self._differenced = lost > 0
        self._norms = np.linalg.norm(self.exog, axis=0)
        self._norms[self._norms == 0] = 1.0
        coefficients, _, self.rank, _ = np.linalg.lstsq(self.exog / self._norms, self.endog, rcond=1e-9)
        self.coefficients = coefficients / self._norms
        self.residuals = self.endog - self.exog @ self.coefficients
        self.variance = float(np.mean(self.residuals**2))
        if self.variance <= (_ROUNDING * sizes[0]) ** 2:
            raise InputError(
                "The model's trend and regressors fit the series exactly, so the error variance is 0 and the "
                "likelihood has no maximum. Check that the series is not constant or a copy of a regressor."
            )

    def require_filterable(self) -> None:
        """Refuse a series so small that statsmodels' Kalman filter takes its variance for 0."""
        if self.variance < _SMALLEST_VARIANCE:
            raise InputError(
                f"The series varies by only about {np.sqrt(self.variance):.1g}, and statsmodels' Kalman filter "
                f"skips observations with so small a variance. Multiply it by 1e{-np.log10(self.variance) / 2:.0f} "
                "and refit."
            )

    def predictors(self, columns: Indices, absorbed_by: str = "") -> list[Predictor]:
        """Return the regression as the model sees it, if there is one."""
        if not len(columns):
            return []
        scale = float(self.endog.std()) or np.sqrt(self.variance)
        if self._differenced and self.rank < Predictor(self._raw, columns, self.labels).rank:
            return [
                Predictor(self.exog, columns, self.labels, outcome_scale=scale, raw=self._raw, absorbed_by=absorbed_by)
            ]
        return [Predictor(self.exog, columns, self.labels, outcome_scale=scale)]

    def mean_tails(self, columns: Indices, lags: Sequence[int]) -> list[HeavyTail]:
        """Return the constant's tail: its variance grows without limit as errors with these lags near a unit root."""
        constant = np.flatnonzero((np.ptp(self.exog, axis=0) <= _CONSTANT * np.abs(self.exog[0])) & (self.exog[0] != 0))
        if len(constant) != 1 or not len(lags) or _unit_root_drop(self.residuals, lags) > _NEGLIGIBLE_DROP:
            return []
        k, scaled = int(constant[0]), self.exog / self._norms
        others = np.delete(scaled, k, axis=1)
        own_share = np.linalg.norm(scaled[:, k] - others @ np.linalg.lstsq(others, scaled[:, k], rcond=1e-9)[0])
        if own_share < _COLLINEAR:
            return []  # the constant is collinear, and gets the prior for that
        # Its standard error if the whole series were worth one observation.
        scale = _PRIOR_WIDTH * np.sqrt(self.variance) / abs(self.exog[0, k]) / own_share
        reason = "the data do not rule out a unit root, at which the series has no mean"
        return [HeavyTail(int(columns[k]), float(scale), reason, center=float(self.coefficients[k]))]

    def declare_variance_tails(
        self, likelihood: Likelihood, variances: Sequence[int], units: Array | float = 1.0
    ) -> None:
        """Record the variances' priors. `units` are the sds at which each moves the series by about 1.

        One of several variances may well be zero, so by default each gets a half-t on its root. Growing together, they
        lower the likelihood like ``v ** (-spare / 2)``, which a short series makes too slow for a flat prior.
        """
        if len(variances) > 1:
            scales = _PRIOR_WIDTH * np.sqrt(self.variance) * np.broadcast_to(units, len(variances))
            likelihood.weak_priors += map(HeavyTail.on_root, map(int, variances), scales.tolist())
        spare = self.nobs - int(self.rank)
        shape = spare / 2 - len(variances)
        if shape <= 2:
            scale, reason = _PRIOR_WIDTH * np.sqrt(self.variance), f"the series has only {spare} values to spare"
            likelihood.heavy_tails += [
                HeavyTail(int(j), scale, reason, on_square_root=True, improper=shape <= 0) for j in variances
            ]


def _unit_root_drop(series: Array, lags: Sequence[int]) -> float:
    """Return a lower bound on the fall in a stationary autoregression's log-likelihood if its coefficients sum to 1."""
    longest = max(lags)
    if len(series) - longest <= len(lags) + 2:
        return 0.0
    present = series[longest:]
    past = np.column_stack([series[longest - lag : len(series) - lag] for lag in lags])
    free, restricted = np.column_stack([np.full(len(past), series.std()), past]), past[:, 1:] - past[:, :1]
    coefficients, steps = np.linalg.lstsq(free, present)[0], present - past[:, 0]
    squares = np.sum((present - free @ coefficients) ** 2)
    polynomial = np.zeros(longest + 1)
    polynomial[0], polynomial[list(lags)] = 1.0, -coefficients[1:]
    # An explosive fit rejects a unit root, but the best stationary one then lies beside it.
    if not squares > 0 or np.abs(np.roots(polynomial)).max() >= 1:
        return 0.0
    drop = (
        len(present) / 2 * np.log(np.sum((steps - restricted @ np.linalg.lstsq(restricted, steps)[0]) ** 2) / squares)
    )
    # A stationary series must also explain where it began, which a unit root does at no cost.
    variance = squares / len(present) * np.sum(lfilter([1.0], polynomial, np.eye(1, 10 * len(series))[0]) ** 2)
    mean = coefficients[0] * series.std() / polynomial.sum()
    return float(drop - np.max((series[:longest] - mean) ** 2) / variance / 2)
