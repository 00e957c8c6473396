"""The arguments of `fit` that made a result. Where it does not record one, its own numbers often tell."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from hessfix.models.copying import private_copy
from hessfix.models.dispersion import given_scale, scale_rule
from hessfix.models.observations import lineage_of
from hessfix.support.arrays import Array

_SAME = 1e-6  # relative; two ways to one number differ only by rounding
_SCALES = {"Pearson": "X2", "deviance": "dev"}


@dataclass(eq=False)
class Recipe:
    """How to fit a model again."""

    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # on options that could not be read
    first_index: Array | None = None  # the linear predictor to start from, where the answer depends on that
    first_correlation: Any = None  # of a GEE, which keeps it for as long as it is not updated
    use_t: bool | None = None  # None for statsmodels' default

    def lacks(self, what: str, instead: str = "the default") -> None:
        self.notes.append(f"The fit does not record {what}, so {instead} was used.")


def read_recipe(model: Any, result: Any) -> Recipe:
    """Return the fit's options, but for the covariance that `cov_type` names. `result` is unwrapped, or None."""
    lineage, recipe = lineage_of(model), Recipe()
    if result is None:
        recipe.options = {"reml": True} if "MixedLM" in lineage else {}
        return recipe
    if reader := next((reader for name, reader in _READERS.items() if name in lineage), None):
        reader(model, result, recipe)
    uses_t_by_default = "RegressionModel" in lineage and result.cov_type == "nonrobust"
    if getattr(result, "use_t", uses_t_by_default) != uses_t_by_default:
        recipe.use_t = bool(result.use_t)
    return recipe


def _is_same(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, _SAME, 0))


def _glm(model: Any, result: Any, recipe: Recipe) -> None:
    recipe.options["scale"] = given_scale(result) or _SCALES.get(scale_rule(model, result))
    if str(getattr(result, "method", "irls")).lower() == "irls":
        return
    recipe.options["method"] = result.method
    _information(model, result, recipe, scale=1.0)


def _information(model: Any, result: Any, recipe: Recipe, **options: float) -> None:
    """Note whether the fit inverted the observed or the expected information; both are recorded as "nonrobust"."""
    if result.cov_type != "nonrobust":
        return
    covariance = np.nan if result.normalized_cov_params is None else result.normalized_cov_params
    private, informations = copy.copy(model), []
    for private.hess_type in ("oim", "eim"):  # which BetaModel reads in place of the argument before statsmodels 0.15
        informations.append(-private.hessian(result.params, observed=private.hess_type == "oim", **options))
    if _is_same(*map(np.diag, informations)):
        return
    gaps = [np.abs(np.diag(np.dot(np.dot(one, covariance), one)) / np.diag(one) - 1) for one in informations]
    observed, expected = (np.nanmedian(gap) for gap in gaps)
    if not min(observed, expected) < max(observed, expected) / 100:
        recipe.lacks("whether it was given cov_type='eim'", "the observed information")
    elif expected < observed:
        recipe.options["cov_type"] = "eim"


def _gee(model: Any, result: Any, recipe: Recipe) -> None:
    options = recipe.options
    options |= {name: getattr(result, name) for name in ("ctol", "maxiter", "params_niter", "first_dep_update")}
    options["scale"] = given_scale(result) or (None if result.scale == 1 else "X2")
    recipe.first_correlation = next(iter(result.fit_history["dep_params"]), None)
    if result.fit_history is model._fit_history:  # the model keeps the other two, but only for its latest fit
        ddof, options["scaling_factor"] = model.ddof_scale, model.scaling_factor
    else:
        ddof, options["scaling_factor"] = _earlier_gee(private_copy(model), result, recipe)
    options["ddof_scale"] = None if ddof == model.exog.shape[1] else ddof


def _earlier_gee(model: Any, result: Any, recipe: Recipe) -> tuple[float, float]:
    """Return `ddof_scale` and `scaling_factor`, from the scale and covariance that the fit would have without them."""
    model.update_cached_means(result.params)
    model.scaletype, model.ddof_scale, model.scaling_factor = "X2", 0, 1.0
    ddof = np.round(model.nobs * (1 - model.estimate_scale() / result.scale), 3)
    if recipe.options["scale"] != "X2" or not ddof >= 0:
        ddof = model.exog.shape[1]
        if "Independence" not in type(model.cov_struct).__name__:
            recipe.lacks("its `ddof_scale`")
    model.scaletype, model.cov_struct.dep_params = float(result.scale), result.fit_history["dep_params"][-1]
    try:
        plain = model._covmat()[0]
        factors = np.divide(
            *(np.einsum("ij,jk,ik->i", model.exog, own, model.exog) for own in (result.cov_robust, plain))
        )
    except (ValueError, TypeError):  # a singular matrix
        factors = np.full(1, np.nan)
    if np.ptp(np.nanquantile(factors, [0.1, 0.9])) < 1e-4 * np.nanmedian(factors):
        return ddof, float(f"{np.nanmedian(factors):.6g}")
    recipe.lacks("its `scaling_factor`")
    return ddof, 1.0


def _quantile(model: Any, result: Any, recipe: Recipe) -> None:
    from statsmodels.regression import quantile_regression as source

    q, count, residuals = result.q, len(model.endog), model.endog - model.exog @ result.params
    spread = min(np.std(model.endog), stats.iqr(residuals) / 1.34)
    rules = {"hsheather": source.hall_sheather, "bofinger": source.bofinger, "chamberlain": source.chamberlain}
    steps = {name: rule(count, q) for name, rule in rules.items()}
    widths = {name: spread * (stats.norm.ppf(q + h) - stats.norm.ppf(q - h)) for name, h in steps.items()}
    sparsities = {
        name: result.bandwidth / np.mean(source.kernels[name](residuals / result.bandwidth))
        for name in ("epa", "biw", "cos", "gau", "par")
    }
    recipe.options["q"] = q
    for option, values, own in (("bandwidth", widths, result.bandwidth), ("kernel", sparsities, result.sparsity)):
        if found := [name for name, value in values.items() if _is_same(value, own)]:
            recipe.options[option] = found[0]
        else:
            recipe.lacks(f"its `{option}`")
    if q != 0.5:  # at the median the two covariances are the same
        iid = result.sparsity**2 * q * (1 - q) * np.linalg.pinv(model.exog.T @ model.exog)
        recipe.options["vcov"] = "iid" if _is_same(np.trace(iid), np.trace(result.normalized_cov_params)) else "robust"


def _robust(model: Any, result: Any, recipe: Recipe) -> None:
    options, start = recipe.options, result.fit_history["params"][1]
    options |= {name: result.fit_options[name] for name in ("cov", "scale_est", "conv")}
    recipe.first_index = model.exog @ start  # a redescending norm has several solutions
    if options["scale_est"] == "fixed":
        options |= {"scale_est": "mad", "start_scale": float(result.scale), "update_scale": False}
        return
    private, residuals = private_copy(model), model.endog - model.exog @ result.params
    private.scale_est = options["scale_est"]  # statsmodels 0.14 reads it from the model
    given = [options["scale_est"]] * ("scale_est" in inspect.signature(private._estimate_scale).parameters)
    options["update_scale"] = _is_same(private._estimate_scale(residuals, *given), result.scale)


def _mixed(model: Any, result: Any, recipe: Recipe) -> None:
    recipe.options["reml"] = result.reml
    if result.freepat is not None:  # the parameters that are not free stay where they start
        recipe.options |= {"free": result.freepat, "start_params": result.params_object}


def _state_space(model: Any, result: Any, recipe: Recipe) -> None:
    recipe.options["low_memory"] = bool(result.filter_results.memory_no_likelihood)
    if not (result._cov_approx_complex_step and not result._cov_approx_centered):
        recipe.options["cov_kwds"] = {
            "approx_complex_step": result._cov_approx_complex_step,
            "approx_centered": result._cov_approx_centered,
        }
    if hasattr(result, "fit_details") and not hasattr(result, "mlefit"):
        recipe.lacks("its `method`", "maximum likelihood")


# The first class that a model derives from decides.
_READERS: dict[str, Callable[[Any, Any, Recipe], None]] = {
    "GEE": _gee,
    "GLM": _glm,
    "QuantReg": _quantile,
    "RLM": _robust,
    "MixedLM": _mixed,
    "BetaModel": _information,
    "MLEModel": _state_space,
}
