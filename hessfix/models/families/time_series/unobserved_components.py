"""UnobservedComponents."""

from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import Edge
from hessfix.models.families.time_series.base import (
    AUTOREGRESSIVE,
    SeriesLikelihood,
    own_start,
    restrict_polynomial,
    restrict_variance,
)
from hessfix.models.families.time_series.kalman import NO_START, kalman_likelihood, note_tight_start
from hessfix.models.families.time_series.regression import SeriesRegression, difference_polynomial
from hessfix.models.families.time_series.valid_region import adapts_state_space
from hessfix.support.arrays import Array

_FIXED_SEASON = "the seasonal pattern does not change over time"
_AT_ZERO = {
    "irregular_var": ("the other components leave no noise", "The model without the irregular term fits as well."),
    "level_var": ("the level has no shocks of its own", "A model with `stochastic_level=False` fits as well."),
    "trend_var": ("the slope does not change over time", "A model with `stochastic_trend=False` fits as well."),
    "seasonal_var": (_FIXED_SEASON, "A model with `stochastic_seasonal=False` fits as well."),
    "freq_seasonal_var": (_FIXED_SEASON, "A model with `stochastic_freq_seasonal` off for this term fits as well."),
    "cycle_var": ("the cycle has no shocks", "A model with `stochastic_cycle=False`, or no cycle, fits as well."),
    "ar_var": ("there is no autoregressive component", "The model without `autoregressive` fits as well."),
}


@adapts_state_space("UnobservedComponents")
def adapt_unobserved_components(model: Any, result: Any) -> Likelihood:
    likelihood, private = kalman_likelihood(model, result)
    kinds = np.array([kind.rstrip("_0123456789") for kind, count in private.parameters.items() for _ in range(count)])
    variances, slopes = np.flatnonzero(np.isin(kinds, list(_AT_ZERO))), np.flatnonzero(kinds == "reg_coeff")
    likelihood.set_regular(concave=False)
    likelihood.may_have_modes = bool(private.cycle or private.autoregressive)
    for j in variances.tolist():
        restrict_variance(likelihood, j, *_AT_ZERO[kinds[j]])
    restrict_polynomial(likelihood, np.flatnonzero(kinds == "ar_coeff"), AUTOREGRESSIVE)

    labels = [likelihood.names[j] for j in slopes]
    regression = SeriesRegression(private.endog, private.exog if labels else None, labels, _differences(private))
    regression.require_filterable()
    note_tight_start(likelihood, private, regression.variance)
    regression.declare_variance_tails(likelihood, list(variances))
    likelihood.predictors = regression.predictors(slopes, "the level, trend and seasonal components")
    likelihood.heavy_tails += regression.mean_tails(slopes, range(1, private.ar_order + 1))

    start = np.zeros(likelihood.size)
    start[slopes], start[variances] = regression.coefficients, regression.variance / (1 + len(variances))
    start[np.isin(kinds, ["trend_var", "seasonal_var", "freq_seasonal_var"])] /= 100
    start[kinds == "ar_coeff"] = 0.5 / max(private.ar_order, 1)
    starts = [start, own_start(private)]
    if private.cycle:
        starts = _describe_cycle(likelihood, private, int(np.flatnonzero(kinds == "cycle_freq")[0]), start) + starts[1:]
    likelihood.start_from(starts, NO_START)
    return likelihood


def _differences(model: Any) -> Array:
    """Return the lag polynomial that removes the components whose starting values are diffuse."""
    factors = [np.ones(model.seasonal_periods)] if model.seasonal else []
    if model.freq_seasonal:
        harmonics = zip(model.freq_seasonal_periods, model.freq_seasonal_harmonics, strict=True)
        frequencies = {k / period for period, count in harmonics for k in range(1, count + 1)}
        # Many nearby roots would wipe out any smooth regressor to within rounding.
        if len(frequencies) <= 2 or (not factors and max(model.freq_seasonal_periods) <= 12):
            factors += [np.array([1.0, -2 * np.cos(2 * np.pi * frequency), 1.0]) for frequency in sorted(frequencies)]
    polynomial = difference_polynomial(int(model.level) + int(model.level and model.trend))
    for factor in factors:
        polynomial = np.convolve(polynomial, factor)
    return polynomial


def _describe_cycle(likelihood: SeriesLikelihood, model: Any, j: int, start: Array) -> list[Array]:
    """Bound the frequency, which is parameter j, and the damping; return starts at several frequencies."""
    low, high = likelihood.lower[j], likelihood.upper[j] = model.cycle_frequency_bound
    for side, length in ((-1, "longest"), (1, "shortest")):
        meaning = f"The likelihood is highest at the {length} period that the cycle may have."
        likelihood.edges.append(Edge(j, side, meaning, "Drop the cycle, or change `cycle_period_bounds`."))
    starts = np.tile(start, (3, 1))
    starts[:, j] = low + (high - low) * np.array([0.15, 0.4, 0.75])
    if model.damped_cycle:
        likelihood.lower[j + 1], likelihood.upper[j + 1], starts[:, j + 1] = 0.0, 1.0, 0.8
        meaning = f"The likelihood is highest at {likelihood.names[j + 1]} ="
        likelihood.edges += [
            Edge(j + 1, -1, f"{meaning} 0: the cycle is only noise.", "The model without a cycle fits as well."),
            Edge(j + 1, 1, f"{meaning} 1: the cycle does not die down.", "Use `damped_cycle=False`."),
        ]
    return list(starts)
