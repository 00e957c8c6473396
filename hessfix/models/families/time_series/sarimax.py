"""SARIMAX and ARIMA."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.signal import lfilter

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.models.families.time_series.arma import ArmaKernel, LagFactor
from hessfix.models.families.time_series.base import (
    AUTOREGRESSIVE,
    MOVING_AVERAGE,
    SeriesLikelihood,
    own_start,
    restrict_polynomial,
    restrict_variance,
)
from hessfix.models.families.time_series.gaps import Gaps
from hessfix.models.families.time_series.kalman import NO_START, kalman_likelihood, note_tight_start
from hessfix.models.families.time_series.regression import SeriesRegression, difference_polynomial
from hessfix.models.families.time_series.valid_region import adapts_state_space
from hessfix.support.arrays import Array, Indices


class _Layout:
    """Where each kind of parameter is in ``params``."""

    def __init__(self, model: Any) -> None:
        spec, period = model._spec, model.seasonal_periods
        lags = [spec.ar_lags, spec.ma_lags, spec.seasonal_ar_lags, spec.seasonal_ma_lags]
        counts = [model._k_trend, model._k_exog * model.mle_regression, *map(len, lags)]
        ends = [0, *accumulate(map(int, counts)), len(model.param_names)]
        self.trend, self.slopes, *terms, self.variances = (np.arange(*pair) for pair in pairwise(ends))
        factors = [
            LagFactor(columns, step * np.array(powers, dtype=np.intp), sign)
            for columns, powers, step, sign in zip(
                terms, lags, (1, 1, period, period), (AUTOREGRESSIVE, MOVING_AVERAGE) * 2, strict=True
            )
            if len(columns)
        ]
        self.ar = [factor for factor in factors if factor.sign == AUTOREGRESSIVE]
        self.ma = [factor for factor in factors if factor.sign == MOVING_AVERAGE]
        self.sigma2 = int(self.variances[-1]) if model.state_error and not model.concentrate_scale else None
        self.differences = difference_polynomial(model._k_diff, model._k_seasonal_diff, period)


@adapts_state_space("SARIMAX")
def adapt_sarimax(model: Any, result: Any) -> Likelihood:
    likelihood, private = kalman_likelihood(model, result)
    layout = _Layout(private)
    likelihood.set_regular(concave=False)
    likelihood.may_have_modes = bool(layout.ma) and len(layout.variances) + len(layout.ar) + len(layout.ma[0].lags) > 2
    for factor in layout.ma + layout.ar * private.enforce_stationarity:
        restrict_polynomial(likelihood, factor.columns, factor.sign, factor.lags)
    if layout.ar and not private.enforce_stationarity:
        likelihood.notes.append(
            "With `enforce_stationarity=False` the first observations are dropped, and the likelihood can have false "
            "peaks where an autoregressive coefficient is near 0. The default avoids both, and samples faster."
        )
    if layout.ma and not private.enforce_invertibility:
        _make_invertible(likelihood, layout)
    for j in layout.variances.tolist():
        restrict_variance(likelihood, j, "the data show no such variation", "The model without it fits as well.")
    start, variance = _describe_regression(likelihood, private, layout)
    likelihood.start_from([start, own_start(private)], NO_START)
    # With many gaps and a small state, the Kalman filter is the quicker.
    if (kernel := _kernel(private, layout)) and (kernel.gaps is None or kernel.cost < likelihood.cost):
        # The Kalman filter subtracts numbers as large as its initial variance.
        rounding = 1e-13 * kernel.lost * private.ssm.initial_variance / variance
        likelihood.adopt(kernel, kernel.cost, rounding=min(rounding, 1.0))
    return likelihood


def _describe_regression(likelihood: SeriesLikelihood, model: Any, layout: _Layout) -> tuple[Array, float]:
    """Record the predictors and the tails, and return white noise around the least-squares fit, and its variance."""
    # A trend term acts on the differenced series, so it is a regressor once it has been summed up again.
    trend = lfilter([1.0], layout.differences, model._trend_data, axis=0) if len(layout.trend) else None
    parts = [part for part in (trend, model.exog if len(layout.slopes) else None) if part is not None]
    columns = np.r_[layout.trend, layout.slopes]

    def regress(designs: list[Array], which: Indices) -> SeriesRegression:
        labels = [likelihood.names[j] for j in which]
        return SeriesRegression(model.endog, np.column_stack(designs) if designs else None, labels, layout.differences)

    whole = regress(parts, columns)
    whole.require_filterable()
    note_tight_start(likelihood, model, whole.variance)
    sizes, varying = np.ones(len(layout.variances)), model.state_regression and model.time_varying_regression
    if varying:  # these variances come first, and are those of coefficients
        squares = np.mean(model.exog**2, axis=0)
        sizes[: len(squares)] = np.where(squares > 0, squares, 1.0)
    whole.declare_variance_tails(likelihood, list(layout.variances), sizes**-0.5)
    if trend is None or (not layout.ar and len(model.polynomial_trend) == 1):
        likelihood.predictors = whole.predictors(columns, "the differences")
    else:  # the trend passes through the autoregression, so its coefficients are not those of a fixed design
        likelihood.predictors = regress(parts[1:], layout.slopes).predictors(layout.slopes, "the differences")
        labels, scale = [likelihood.names[j] for j in layout.trend], float(np.sqrt(whole.variance))
        likelihood.presumed_predictors = [Predictor(model._trend_data, layout.trend, labels, outcome_scale=scale)]
    if trend is None and layout.ar:
        lags = {0}
        for factor in layout.ar:
            lags |= {lag + int(step) for lag in lags for step in factor.lags}
        if layout.ma:  # a longer autoregression stands in for the moving average
            lags |= set(range(1, 3 + len(layout.ar[0].lags) + len(layout.ma[0].lags)))
        likelihood.heavy_tails += whole.mean_tails(columns, sorted(lags - {0}))
    start = np.zeros(likelihood.size)
    start[columns], start[layout.variances] = whole.coefficients, whole.variance / max(len(layout.variances), 1)
    if varying:
        start[layout.variances[: len(squares)]] /= model.nobs * sizes[: len(squares)]
    return start, whole.variance


def _make_invertible(likelihood: SeriesLikelihood, layout: _Layout) -> None:
    """Move the estimate to its invertible twin, which has the same autocovariances."""
    likelihood.notes.append(
        "The moving-average terms are kept invertible, although the model does not enforce that: every other "
        "value has an invertible twin that describes the same process."
    )
    estimate = likelihood.estimate
    if estimate is None or not np.isfinite(estimate).all():
        return
    for factor in layout.ma:
        if factor.lags[-1] != factor.lags[0] * len(factor.lags):
            continue  # the twin of a polynomial with gaps has no gaps
        inverse_roots = np.roots(np.r_[1.0, estimate[factor.columns]])
        outside = np.abs(inverse_roots) > 1
        if outside.any():
            if layout.sigma2 is not None:
                estimate[layout.sigma2] *= np.prod(np.abs(inverse_roots[outside]) ** 2)
            inverse_roots[outside] = 1 / inverse_roots[outside]
            estimate[factor.columns] = np.poly(inverse_roots)[1:].real


def _kernel(model: Any, layout: _Layout) -> ArmaKernel | None:
    """Return the batched likelihood, for the models that it describes."""
    lost, endog = len(layout.differences) - 1, np.asarray(model.endog, dtype=float).ravel()
    has_intercept = len(layout.trend) > 0
    if (
        not model.enforce_stationarity
        or model.measurement_error
        or model.state_regression
        or (has_intercept and len(model.polynomial_trend) > 1)
        or len(endog) <= model.k_states
    ):
        return None
    exog = np.asarray(model.exog, dtype=float) if len(layout.slopes) else np.empty((len(endog), 0))
    missing, observed = np.flatnonzero(np.isnan(endog)), np.flatnonzero(~np.isnan(endog))
    gaps = Gaps(missing, layout.differences) if len(missing) else None
    filled = np.interp(np.arange(len(endog)), observed, endog[observed])
    data = lfilter(layout.differences, 1.0, np.column_stack([filled, exog]), axis=0)
    noise = None
    if lost and not model.use_exact_diffuse:
        design, transition = np.real(model.ssm.design[0, :lost, 0]), np.real(model.ssm.transition[:lost, :lost, 0])
        reach = np.array([design @ np.linalg.matrix_power(transition, t) for t in range(lost)])
        reach = lfilter(layout.differences, 1.0, reach, axis=0)
        noise = model.ssm.initialization.approximate_diffuse_variance * reach @ reach.T
    intercept = int(layout.trend[0]) if has_intercept else None
    return ArmaKernel(
        data[:, 0], data[:, 1:], layout.slopes, intercept, layout.sigma2, layout.ar, layout.ma, lost, noise, gaps
    )
