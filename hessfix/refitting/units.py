"""Fit in standardized, uncorrelated columns where statsmodels' arithmetic fails in the user's own."""

import copy
from typing import Any

import numpy as np

from hessfix.likelihood import Likelihood
from hessfix.models import split_fit
from hessfix.models.symptoms import standard_errors, symptom
from hessfix.refitting.fit import Maximum, NotMended, attempts, fit_at
from hessfix.refitting.options import Recipe
from hessfix.refitting.rebuild import Reduction, design_arguments, rebuild
from hessfix.support.arrays import Array

_SAFE_SIZES = 1e-3, 1e3  # of a column; beyond them statsmodels' numerical Hessians lose their digits
_SAFE_OFF_CENTRE = 1e3  # a column's mean in its standard deviations, beyond which it is nearly the intercept
_AGREES = 1e-3  # of a standard error: the gap between two fits below which the one in the user's units is kept
_COVARIANCES = ("normalized_cov_params", "cov_params_default", "cov_robust", "cov_naive", "cov_robust_bc")
_UNITLESS = ("scale", "df_model", "df_resid", "rank", "mle_retvals", "converged", "weights", "sparsity", "bandwidth")


def awkward_columns(likelihood: Likelihood) -> list[str]:
    """Return the labels of the columns whose units, or distance from zero, statsmodels' arithmetic may not survive."""
    labels = []
    for predictor in likelihood.predictors:
        spreads = np.abs(1 / predictor.standardizer.diagonal())
        is_awkward = (spreads < _SAFE_SIZES[0]) | (spreads > _SAFE_SIZES[1])
        is_awkward |= np.abs(predictor.means) > _SAFE_OFF_CENTRE * spreads
        labels += [predictor.labels[j] for j in np.flatnonzero(is_awkward).tolist()]
    return list(dict.fromkeys(labels))


def fit_standardized(
    reduction: Reduction, model: Any, likelihood: Likelihood, recipe: Recipe, maximum: Maximum | None
) -> tuple[Any, bool]:
    """Fit in standardized columns, and give `model` a result with those numbers. Also, whether that mattered."""
    units, designs, transforms = np.eye(likelihood.size), {}, dict[str, Array]()
    for name, predictor in zip(design_arguments(model, likelihood), likelihood.predictors, strict=True):
        if name not in designs:
            transform, design = predictor.standardizer.copy(), reduction.design(name)
            if predictor.intercept is not None:
                transform[predictor.intercept, predictor.intercept] = 1.0
            width = design.shape[1]  # an ordered model's predictor has its first cut as one more column
            columns = design @ transform[:width, :width] - transform[width:, :width].sum(axis=0)
            slopes = np.setdiff1d(np.arange(width), [predictor.intercept] * (predictor.intercept is not None))
            # The likelihood's own columns are those within groups, if it compares only within them.
            triangle = np.linalg.qr(predictor.exog @ transform[:, slopes], "r") / np.sqrt(len(predictor.exog))
            rotation = np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None])
            transform[:, slopes], columns[:, slopes] = transform[:, slopes] @ rotation, columns[:, slopes] @ rotation
            if predictor.raw is not None:  # a constant then cancels, but may first overflow
                columns -= columns.mean(axis=0)
            designs[name], transforms[name] = columns, transform
        units[np.ix_(predictor.columns, predictor.columns)] = transforms[name]
    standardized = fit_at(rebuild(reduction, designs), recipe, maximum, units)
    params = units @ np.ravel(standardized.params, "F")
    errors = np.sqrt(np.diag(units @ np.asarray(standardized.cov_params()) @ units.T))
    fit = next((fit for fit in attempts(model, recipe, params) if not isinstance(fit, Exception)), None)
    if fit is not None and _agrees(fit, params, errors) and _degrees(fit) == _degrees(standardized):
        return fit, False
    source, height = copy.copy(split_fit(standardized)[1]), standardized.llf if maximum else None
    if fit is None:  # the standardized result then serves as the shell
        fit = standardized
        getattr(fit, "_results", fit).model = model
    _overwrite(getattr(fit, "_results", fit), source, units)
    if height is not None and not np.isfinite(fit.llf):
        getattr(fit, "_results", fit)._cache["llf"] = height
    if not _agrees(fit, params, errors, may_have_stalled=True):
        raise NotMended("fails in the units of these columns, so centre and rescale them")
    return fit, True


def _agrees(fit: Any, params: Array, errors: Array, may_have_stalled: bool = False) -> bool:
    result = split_fit(fit)[1]
    gaps = np.r_[np.ravel(fit.params, "F") - params, standard_errors(result) - errors] / np.tile(errors, 2)
    return bool((np.abs(gaps) < _AGREES).all() and (may_have_stalled or not symptom(result)))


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
    if type(result).__name__ in ("RLMResults", "QuantRegResults"):  # whose record of steps is of the failed fit
        result.converged = True
    if hasattr(result, "results_zero"):  # a hurdle model takes its errors from its parts
        size = len(result.results_zero.params)
        for name, own in (("results_zero", slice(size)), ("results_count", slice(size, None))):
            _overwrite(getattr(result, name)._results, copy.copy(getattr(standardized, name)._results), units[own, own])
    for cache in ("_cache", "_summary_statistics_cache"):
        vars(result).get(cache, {}).clear()
