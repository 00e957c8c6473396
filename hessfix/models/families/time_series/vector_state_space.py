"""VARMAX without moving-average terms, and DynamicFactor with one factor."""

from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.models.families.time_series.base import (
    AUTOREGRESSIVE,
    SeriesLikelihood,
    StableMatrices,
    own_start,
    restrict_polynomial,
    restrict_variance,
)
from hessfix.models.families.time_series.kalman import NO_START, kalman_likelihood
from hessfix.models.families.time_series.regression import SeriesRegression
from hessfix.models.families.time_series.valid_region import adapts_state_space
from hessfix.models.inputs import unsupported
from hessfix.support.arrays import Array, Indices

_NO_ERROR = ("the rest of the model explains this series without error", "Drop the series, or the term.")


@adapts_state_space("VARMAX")
def adapt_varmax(model: Any, result: Any) -> Likelihood:
    if model.k_ma:
        raise unsupported(
            "VARMAX with moving-average terms, whose coefficients are not identified without restrictions",
            "Use `order=(p, 0)` with a longer autoregression.",
        )
    likelihood, private = kalman_likelihood(model, result)
    index, series = np.arange(likelihood.size), private.k_endog
    likelihood.set_regular(concave=False)
    likelihood.may_have_modes = bool(private.measurement_error)
    # The state starts as stationary whatever `enforce_stationarity` says, so nothing else has a likelihood.
    likelihood.walls.append(StableMatrices(index[private._params_ar].reshape(series, -1)))
    columns = np.hstack(
        [index[part].reshape(series, -1) for part in (private._params_trend, private._params_regression)]
    )
    parts = ([private._trend_data] if private.k_trend else []) + ([private.exog] if private.k_exog else [])
    start, variances = _describe_regressions(likelihood, private, np.column_stack(parts) if parts else None, columns)
    if private.k_exog:  # the first row's regressors are not used, and the first state's mean comes from the second's
        likelihood.predictors = [
            Predictor(predictor.exog[1:], predictor.columns, predictor.labels, outcome_scale=predictor.outcome_scale)
            for predictor in likelihood.predictors
        ]
    _restrict_errors(likelihood, index[private._params_state_cov], private.error_cov_type, start, variances)
    if private.measurement_error:
        _restrict_errors(likelihood, index[private._params_obs_cov], "diagonal", start, variances / 4)
    likelihood.start_from([start, own_start(private)], NO_START)
    return likelihood


@adapts_state_space("DynamicFactor")
def adapt_dynamic_factor(model: Any, result: Any) -> Likelihood:
    if model.k_factors > 1:
        raise unsupported(
            "DynamicFactor with several factors: any rotation of them fits as well, so the loadings have no "
            "meaningful mean",
            "Use one factor, or write a custom MLEModel that fixes some loadings at 0.",
        )
    likelihood, private = kalman_likelihood(model, result)
    index, series = np.arange(likelihood.size), private.k_endog
    likelihood.set_regular(concave=False)
    likelihood.may_have_modes = True
    slopes = index[private._params_exog].reshape(series, -1)
    start, variances = _describe_regressions(likelihood, private, private.exog if private.k_exog else None, slopes)
    _restrict_errors(likelihood, index[private._params_error_cov], private.error_cov_type, start, variances / 2)
    restrict_polynomial(likelihood, index[private._params_factor_transition], AUTOREGRESSIVE)
    if private.error_order:
        lags = index[private._params_error_transition].reshape(series, -1)
        if private.error_var:
            likelihood.walls.append(StableMatrices(lags))
        else:
            for columns in lags:
                restrict_polynomial(likelihood, columns, AUTOREGRESSIVE)
    starts = [start, own_start(private)]
    if private.k_factors:
        _orient_factor(likelihood, private, index[private._params_loadings], variances, starts)
    likelihood.start_from(starts, NO_START)
    return likelihood


def _describe_regressions(
    likelihood: SeriesLikelihood, model: Any, design: Array | None, columns: Indices
) -> tuple[Array, Array]:
    """Record each series' regression. Return a start with those coefficients, and the residual variances."""
    start, variances = np.zeros(likelihood.size), []
    for series, own in zip(model.endog.T, columns, strict=True):
        regression = SeriesRegression(series, design, [likelihood.names[j] for j in own])
        regression.require_filterable()
        if design is not None:  # every row, since a missing value in one series still moves the others
            scale = float(np.nanstd(series))
            likelihood.predictors.append(
                Predictor(np.asarray(design, float), own, regression.labels, outcome_scale=scale)
            )
        start[own] = regression.coefficients
        variances.append(regression.variance)
    return start, np.array(variances)


def _restrict_errors(likelihood: SeriesLikelihood, columns: Indices, kind: str, start: Array, variances: Array) -> None:
    """Keep variances, or the diagonal of a Cholesky factor, positive, and fill in their starting values."""
    if kind == "unstructured":
        rows, beside = np.tril_indices(len(variances))
        diagonal = columns[rows == beside]
        start[diagonal] = np.sqrt(variances)
        if likelihood.estimate is not None:  # a column of the factor can change sign to no effect
            likelihood.estimate[columns] *= np.where(likelihood.estimate[diagonal] < 0, -1, 1)[beside]
        likelihood.notes.append("The diagonal of the errors' Cholesky factor is kept positive.")
    else:
        diagonal = columns
        start[columns] = variances if kind == "diagonal" else variances.mean()
    for j in diagonal:
        restrict_variance(likelihood, j, *_NO_ERROR)


def _orient_factor(
    likelihood: SeriesLikelihood, model: Any, loadings: Indices, variances: Array, starts: list[Any]
) -> None:
    """Start from the first principal component, and fix the factor's sign by its strongest loading."""
    standardized = np.nan_to_num((model.endog - np.nanmean(model.endog, axis=0)) / np.nanstd(model.endog, axis=0))
    component = np.linalg.svd(standardized, full_matrices=False)[2][0]
    starts[0][loadings] = np.where(component < 0, -1, 1) * np.sqrt(variances / 2)
    estimate = likelihood.estimate
    usable = estimate is not None and np.isfinite(estimate).all() and estimate[loadings].any()
    guide = estimate[loadings] / np.sqrt(variances) if estimate is not None and usable else np.abs(component)
    strongest = int(np.abs(guide).argmax())
    j, sign = loadings[strongest], np.sign(guide[strongest])
    (likelihood.lower if sign > 0 else likelihood.upper)[j] = 0.0
    for start in starts:
        if start is not None and start[j] * sign < 0:
            start[loadings] *= -1
    side = "positive" if sign > 0 else "negative"
    likelihood.notes.append(f"The sign of the factor is arbitrary, so {likelihood.names[j]} is kept {side}.")
