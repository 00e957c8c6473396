"""ETSModel, and the state space ExponentialSmoothing."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.charts import ShareChart, add_chart
from hessfix.likelihood.domain import Edge
from hessfix.models.families.time_series.base import (
    SCALE_NOTE,
    SeriesLikelihood,
    new_likelihood,
    own_start,
    restrict_variance,
)
from hessfix.models.families.time_series.kalman import NO_START, kalman_likelihood
from hessfix.models.families.time_series.regression import SeriesRegression
from hessfix.models.families.time_series.valid_region import adapts_state_space
from hessfix.models.inputs import require_finite, unsupported
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet

_SMOOTHING = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")
_ENDS = {
    ("smoothing_level", -1): ("the level never responds to the data", "A regression on time and season fits as well."),
    ("smoothing_level", 1): ("the level follows the latest value", "A random walk, or an ARIMA model, fits as well."),
    ("smoothing_trend", -1): ("the slope never changes", "A model with a fixed drift fits as well."),
    ("smoothing_trend", 1): ("the slope responds as fast as the level allows", "Consider an ARIMA model."),
    ("smoothing_seasonal", -1): ("the seasonal pattern never changes", "Fixed seasonal effects fit as well."),
    ("smoothing_seasonal", 1): ("the seasonal pattern responds as fast as it may", "Consider a seasonal ARIMA model."),
    ("damping_trend", -1): ("the trend dies out as fast as it may", "Drop the trend, or widen the model's `bounds`."),
    ("damping_trend", 1): ("the trend hardly dies out", "Consider `damped_trend=False`."),
}


@dataclass(frozen=True, eq=False)
class _EtsLoglike:
    """``loglike`` as a function of the parameters that the fit does not hold fixed."""

    model: Any
    free: Mask
    values: Array

    def __call__(self, params: Array) -> float:
        full = self.values.copy()
        full[self.free] = params
        return float(self.model.loglike(full))


@adapts("ETSModel", open_ended=True)
def adapt_ets(model: Any, result: Any) -> Likelihood:
    SeriesRegression(require_finite(model.endog, "the series"), np.ones(model.nobs), ["const"])
    private = copy.deepcopy(model)
    all_names = new_likelihood(private.loglike, private, None).names
    private.bounds = _own_bounds(private, result)
    box = np.array(private._setup_bounds(), dtype=float)[[private._internal_params_index[name] for name in all_names]]
    free = box[:, 0] < box[:, 1]
    names = [name for name, kept in zip(all_names, free, strict=True) if kept]
    likelihood = SeriesLikelihood(_EtsLoglike(private, free, box[:, 0]), names, int(model.nobs))
    likelihood.lower, likelihood.upper = box[free, 0], box[free, 1]
    likelihood.cost = 4e-5 + 1e-6 * len(names) + model.nobs * (6e-8 + 5e-8 * (model.trend == "mul"))
    likelihood.notes.append(SCALE_NOTE)
    if not free.all():
        held = listing(f"{all_names[j]} at {box[j, 0]:g}" for j in np.flatnonzero(~free))
        likelihood.notes.append(f"The fit holds {held}, and so does the posterior, which leaves that out.")
    if result is not None:
        likelihood.estimate = np.array(result.params, dtype=float)[free]
    shares = [name for name in _SMOOTHING[1:3] if name in names and name not in private.bounds]
    for name in shares:
        j = names.index(name)
        if free[0]:
            add_chart(likelihood, ShareChart(j, 0, complement=name == "smoothing_seasonal"))
        else:
            whole = box[0, 0] if name == "smoothing_trend" else 1 - box[0, 0]
            likelihood.lower[j], likelihood.upper[j] = whole * likelihood.lower[j], whole * likelihood.upper[j]
    ratios = {"initial_seasonal": model.seasonal == "mul", "initial_trend": model.trend == "mul"}
    for j, name in enumerate(names):
        if ratios.get(name.partition(".")[0]):
            likelihood.lower[j] = max(likelihood.lower[j], 0.0)
    with quiet():
        _finish(likelihood, _ets_start(private)[free], "Check the model's `bounds` and initial values.")
    return likelihood


def _own_bounds(model: Any, result: Any) -> dict[str, Any]:
    """Return `bounds` as they were in this fit, or as given. Every constrained fit leaves its values there."""
    bounds = {
        name: pair
        for name, pair in model.bounds.items()
        if name not in model.param_names or not isinstance(pair, list)  # those that were given are arrays
    }
    settings = getattr(result, "mle_settings", None) or {}
    if "bounds" not in settings:
        return bounds
    *_, is_fixed, values, trend_is_share, seasonal_is_share = settings["fargs"]
    limits = iter(settings["bounds"])
    for name, fixed, value in zip(model._internal_param_names, is_fixed, values, strict=True):
        bounds[name] = (value, value) if fixed else next(limits)
    for name, is_share in zip(_SMOOTHING[1:3], (trend_is_share, seasonal_is_share), strict=True):
        if is_share:
            del bounds[name]
    return bounds


def _ets_start(model: Any) -> Array:
    """Return the model's start, with the seasonal states in the order that ``loglike`` reads them: the latest first."""
    if model.has_seasonal and model.initialization_method == "estimated":
        model.initial_seasonal = np.array(model.initial_seasonal, dtype=float)[::-1]
        if model.seasonal == "mul" and model.trend == "add":
            model.initial_trend = model.initial_trend * model.initial_seasonal[-1]
    return np.array(model.start_params, dtype=float)


@adapts_state_space("ExponentialSmoothing")
def adapt_linear_smoothing(model: Any, result: Any) -> Likelihood:
    if not hasattr(model, "ssm"):
        raise unsupported("Holt-Winters smoothing, which has no likelihood", "ETSModel fits the same models with one.")
    if model.initialization_method == "concentrated":
        raise unsupported(
            "initialization_method='concentrated', which would hide the uncertainty of the initial states",
            "Use initialization_method='estimated'.",
        )
    SeriesRegression(model.endog, np.ones(model.nobs), ["const"]).require_filterable()
    likelihood, private = kalman_likelihood(model, result)
    for name, (low, high) in zip(_SMOOTHING, private.bounds, strict=True):
        if name not in likelihood.names:
            continue
        j = likelihood.names.index(name)
        likelihood.lower[j], likelihood.upper[j] = low, high
        if name in _SMOOTHING[1:3]:
            seasonal = name == "smoothing_seasonal"
            add_chart(likelihood, ShareChart(j, 0, seasonal, floor=low, cap=high))
            likelihood.lower[j], likelihood.upper[j] = 0.0, 1.0
            if seasonal:
                likelihood.upper[0] = min(likelihood.upper[0], 1 - low)
            else:
                likelihood.lower[0] = max(likelihood.lower[0], low)
    if not private.concentrate_scale:
        restrict_variance(likelihood, likelihood.names.index("sigma2"), "the fit is exact", "Check the series.")
    _finish(likelihood, np.array(own_start(private), dtype=float), NO_START)
    return likelihood


def _finish(likelihood: SeriesLikelihood, start: Array, advice: str) -> None:
    """Word the edges, and start from slow and from fast smoothing."""
    likelihood.set_regular(concave=False)
    likelihood.may_have_modes = "smoothing_trend" in likelihood.names
    lower, upper = likelihood.lower, likelihood.upper
    outside = (start <= lower) | (start >= upper)
    inside = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.where(start <= lower, lower + 1, upper - 1))
    starts = np.tile(np.where(outside, inside, start), (2, 1))
    for j, name in enumerate(likelihood.names):
        if name in _SMOOTHING:
            shares = [0.2, 0.8] if name == "smoothing_level" else [0.7, 0.7] if name == "damping_trend" else [0.1, 0.2]
            starts[:, j] = lower[j] + (upper[j] - lower[j]) * np.array(shares)
            for side, end in ((-1, "lower"), (1, "upper")):
                meaning, simpler = _ENDS[name, side]
                text = f"The likelihood is highest with {name} at its {end} limit: {meaning}."
                likelihood.edges.append(Edge(j, side, text, simpler))
    likelihood.start_from(starts if likelihood.chart is None else likelihood.chart.to_params(starts), advice)
