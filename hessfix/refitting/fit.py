"""Have statsmodels fit a mended model as the original was fitted, from the maximum and whatever the units."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessfix.diagnosis.maximum import WORTHWHILE_GAIN
from hessfix.likelihood import Likelihood
from hessfix.models import split_fit
from hessfix.models.observations import lineage_of
from hessfix.models.settings import read_fit_settings
from hessfix.models.symptoms import read_optimizer_run
from hessfix.refitting.rebuild import Reduction, design_arguments, rebuild
from hessfix.support.arrays import Array

_COV_KWDS = ("groups", "time", "use_correction", "maxlags", "weights_func", "scale", "scaling_factor")
_SAFE_SIZES = 1e-3, 1e3  # of a column; beyond them statsmodels' numerical Hessians lose their digits
_SAFE_OFF_CENTRE = 1e3  # a column's mean in its standard deviations, beyond which it is nearly the intercept
_AGREES = 1e-3  # of a standard error: the gap between two fits below which the one in the user's units is kept
_COVARIANCES = ("normalized_cov_params", "cov_params_default", "cov_robust", "cov_naive", "cov_robust_bc")
_UNITLESS = ("scale", "df_model", "df_resid", "rank", "mle_retvals", "converged", "weights")
_FAILURES = (ValueError, TypeError, ArithmeticError, np.linalg.LinAlgError, NotImplementedError)


@dataclass(frozen=True, eq=False)
class Maximum:
    likelihood: Likelihood
    params: Array

    @property
    def is_the_estimate(self) -> bool:
        return self.likelihood.estimate is not None and self.is_reached_by(self.likelihood.estimate)

    def is_reached_by(self, params: Array) -> bool:
        best, reached = self.likelihood.loglike(np.array([self.params, params]))
        return bool(reached > best - WORTHWHILE_GAIN)


def fit_options(model: Any, result: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    """The arguments of `fit` that made `result`, which is unwrapped or None, but for those of the optimizer."""
    lineage, options, settings = lineage_of(model), dict[str, Any](), read_fit_settings(result, cov_type, cov_kwds)
    if "MixedLM" in lineage:
        options = {"reml": getattr(result, "reml", True), "free": getattr(result, "freepat", None)}
    elif "QuantReg" in lineage:
        options = {"q": getattr(result, "q", 0.5)}
    elif "RLM" in lineage and result is not None:
        options = {name: result.fit_options[name] for name in ("cov", "scale_est", "conv")}
    elif "GLM" in lineage and hasattr(result, "scale"):
        options = {"scale": float(result.scale) if isinstance(result.scale, np.ndarray) else model.scaletype}
    if lineage & {"GLM", "DiscreteModel", "WLS", "GLS"} and "GEE" not in lineage and hasattr(result, "use_t"):
        options["use_t"] = result.use_t
    if settings.cov_type != "nonrobust":
        kept = dict(cov_kwds or {name: value for name, value in settings.cov_kwds.items() if name in _COV_KWDS})
        if not cov_kwds and settings.cov_type.lower() == "cluster" and "adjust_df" in settings.cov_kwds:
            kept["df_correction"] = settings.cov_kwds["adjust_df"]
        options |= {"cov_type": settings.cov_type} | ({"cov_kwds": kept} if kept else {})
    return options


def fit_at(model: Any, options: Mapping[str, Any], maximum: Maximum | None, units: Array | None = None) -> Any:
    """A usable result at the maximum, or None. The model's parameters times `units` are those of the maximum."""
    start: Any = (
        None if maximum is None else maximum.params if units is None else np.linalg.solve(units, maximum.params)
    )
    fallback = None
    for fit in _attempts(model, options, start):
        params = np.ravel(fit.params, "F").astype(float)
        params = params if units is None else units @ params
        if _has_errors(fit) and (maximum is None or maximum.is_reached_by(params)):
            if read_optimizer_run(*split_fit(fit)).converged is not False:
                return fit
            fallback = fallback or fit
    return fallback


def _attempts(model: Any, options: Mapping[str, Any], start: Array | None) -> Iterator[Any]:
    """The default method from the start; then Newton's method from there; then the default from its own start."""
    accepted, options = inspect.signature(model.fit).parameters, dict(options)
    if "disp" in accepted or "PHReg" in lineage_of(model):
        options["disp"] = 0
    if "PHReg" in lineage_of(model) and options.pop("cov_type", None):
        options["groups"] = options.pop("cov_kwds")["groups"]
    ways: list[dict[str, Any]] = [{}]
    if start is not None and not lineage_of(model) & {"WLS", "GLS"}:
        given = {"start_params": _start_params(model, start)}
        second = (
            {"method": "newton", "max_start_irls": 0, "disp": 0} if "GLM" in lineage_of(model) else {"method": "newton"}
        )
        ways = [given, given | second, {}]
    for way in ways:
        try:
            yield model.fit(**(options | way))
        except _FAILURES:
            continue


def _start_params(model: Any, start: Array) -> Any:
    if "MixedLM" not in lineage_of(model):
        return start.copy()
    from statsmodels.regression.mixed_linear_model import MixedLMParams

    return MixedLMParams.from_packed(start.copy(), model.k_fe, model.k_re, use_sqrt=False, has_fe=True)


def _errors(fit: Any) -> Array:
    try:
        return np.ravel(fit.bse, "F").astype(float)
    except _FAILURES:  # each model's way of having no covariance
        return np.full(np.size(fit.params), np.nan)


def _has_errors(fit: Any) -> bool:
    return bool(np.isfinite(np.ravel(fit.params)).all() and np.isfinite(_errors(fit)).all())


def awkward_columns(likelihood: Likelihood) -> list[str]:
    """Those whose units, or whose distance from zero, statsmodels' arithmetic may not survive."""
    labels = []
    for predictor in likelihood.predictors:
        spreads = np.abs(1 / predictor.standardizer.diagonal())
        is_awkward = (spreads < _SAFE_SIZES[0]) | (spreads > _SAFE_SIZES[1])
        is_awkward |= np.abs(predictor.means) > _SAFE_OFF_CENTRE * spreads
        labels += [predictor.labels[j] for j in np.flatnonzero(is_awkward).tolist()]
    return list(dict.fromkeys(labels))


def fit_standardized(
    reduction: Reduction, model: Any, likelihood: Likelihood, options: Mapping[str, Any], maximum: Maximum | None
) -> tuple[Any, bool]:
    """Fit in standardized columns, and give `model` a result with those numbers. Also, whether that mattered."""
    units, designs, transforms = np.eye(likelihood.size), {}, dict[str, Array]()
    for name, predictor in zip(design_arguments(model, likelihood), likelihood.predictors, strict=True):
        if name not in designs:
            transform, design = predictor.standardizer.copy(), reduction.design(name)
            if predictor.intercept is not None:
                transform[predictor.intercept, predictor.intercept] = 1.0
            width = design.shape[1]  # an ordered model's predictor has its first cut as one more column
            designs[name], transforms[name] = (
                design @ transform[:width, :width] - transform[width:, :width].sum(axis=0),
                transform,
            )
        units[np.ix_(predictor.columns, predictor.columns)] = transforms[name]
    standardized = fit_at(rebuild(reduction, designs), options, maximum, units)
    if standardized is None:
        return None, False
    params = units @ np.ravel(standardized.params, "F")
    errors = np.sqrt(np.diag(units @ np.asarray(standardized.cov_params()) @ units.T))
    for fit in _attempts(model, options, params):
        gaps = np.r_[np.ravel(fit.params, "F") - params, _errors(fit) - errors] / np.tile(errors, 2)
        if (np.abs(gaps) < _AGREES).all() and _degrees(fit) == _degrees(standardized):
            return fit, False
        _overwrite(getattr(fit, "_results", fit), split_fit(standardized)[1], units)
        return fit, True
    return None, False


def _degrees(fit: Any) -> Any:
    return getattr(fit, "df_resid", None)


def _overwrite(result: Any, standardized: Any, units: Array) -> None:
    """Give a result, and its model, the numbers of the standardized one in their own units."""
    result.params = (units @ np.ravel(standardized.params, "F")).reshape(np.shape(standardized.params), order="F")
    for target, source in ((result, standardized), (result.model, standardized.model)):
        held = vars(source)
        for name in _COVARIANCES:
            if held.get(name) is not None:
                setattr(target, name, units @ held[name] @ units.T)
        if held.get("pinv_wexog") is not None:
            target.pinv_wexog = units @ held["pinv_wexog"]
        for name in _UNITLESS:
            if name in held or f"_{name}" in held:
                setattr(target, name, getattr(source, name))
    for cache in ("_cache", "_summary_statistics_cache"):
        vars(result).get(cache, {}).clear()
