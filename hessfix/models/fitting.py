"""Fit a statsmodels model in its default way, and read what the fit itself reports."""

import inspect
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.covariance import RobustCovariance
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.build import likelihood_from_fit, split_fit
from hessfix.models.copying import formula_spec, private_copy
from hessfix.models.refusals import refuse_unusable_model
from hessfix.models.settings import read_fit_settings
from hessfix.support.arrays import Array

_DATA = (
    *("endog", "exog", "offset", "exposure", "weights", "freq_weights", "var_weights", "sigma", "status", "entry"),
    *("exog_infl", "exog_precision", "exog_re", "exog_tvtp"),
)
# Each model's way of having no covariance.
_NO_COVARIANCE = (ValueError, TypeError, AttributeError, NotImplementedError, np.linalg.LinAlgError)


def fit_model(
    model: Any, cov_type: str | None = None, cov_kwds: Any = None
) -> tuple[Any, Likelihood, Exception | None]:
    """Return the result of ``model.fit()`` and its likelihood; if that raises, the model, likelihood and error."""
    refuse_unusable_model(model)
    # A hurdle model renames its columns as it is fitted, but only if the fit gets that far.
    names = likelihood_from_fit(model).names if hasattr(model, "model2") else None
    try:
        fit, error = _fit_silently(model), None
    except Exception as raised:
        fit, error = model, raised.with_traceback(None)
    likelihood = likelihood_from_fit(fit, cov_type, cov_kwds)
    likelihood.names = names or likelihood.names
    return fit, likelihood, error


def with_covariance(fit: Any, cov_type: str, cov_kwds: Any, asked: RobustCovariance | None) -> Any:
    """Return the same fit with statsmodels' own errors of this type; None if the model lacks or ignores the type."""
    model, result = split_fit(fit)
    if asked is None and not read_fit_settings(result).is_robust:
        return fit
    options: dict[str, Any] = {"cov_type": cov_type}
    if asked is not None:
        keywords = dict(read_fit_settings(result, cov_type, cov_kwds).cov_kwds)
        options = {"cov_type": asked.cov_type, "use_t": bool(keywords.pop("use_t", False)), "cov_kwds": keywords}
        keywords.pop("description", None)
        if asked.clusters:  # numbered, and without the rows that the model dropped
            keywords["groups"] = np.column_stack(asked.clusters).squeeze()
            keywords.setdefault("df_correction", keywords.pop("adjust_df", None))
    known = inspect.signature(model.fit).parameters
    own = {"start_params": np.ravel(result.params, "F"), "scale": getattr(model, "scaletype", None)}
    try:
        again = _fit_silently(private_copy(model), **options, **{name: own[name] for name in own if name in known})
    except Exception:  # each model's way of not knowing the option
        return None
    got = read_fit_settings(split_fit(again)[1])
    factor = 1.0 if asked is None else asked.factor
    is_honoured = got.cov_type.lower() == cov_type.lower() and (got.cov_kwds.get("scaling_factor") or 1.0) == factor
    return again if is_honoured else None


def _fit_silently(model: Any, **options: Any) -> Any:
    if _takes_disp(type(model).__mro__):
        try:
            return model.fit(disp=0, **options)
        except TypeError as error:
            if "disp" not in str(error):  # a subclass may pass its own
                raise
    return model.fit(**options)


@cache
def _takes_disp(lineage: tuple[type, ...]) -> bool:
    for cls in lineage:
        if "fit" in vars(cls):
            parameters = inspect.signature(vars(cls)["fit"]).parameters
            forwards = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
            if "disp" in parameters or is_from_statsmodels(cls) or not forwards:
                return "disp" in parameters
    return False


def model_of(fit: Any) -> Any:
    """Return the model behind a fitted result. Anything else is returned as it is."""
    return fit.model if hasattr(type(fit), "conf_int") or hasattr(fit, "_results") else fit


def has_converged(result: Any) -> bool:
    """Return False only if the result says that it did not converge."""
    returned = getattr(result, "mle_retvals", None)
    said = returned.get("converged", True) if isinstance(returned, dict) else getattr(result, "converged", True)
    return bool(np.all(said))


def parameter_names(result: Any) -> list[str]:
    """Return the names that a result's own model gives its parameters; none if it has no model."""
    model = getattr(result, "model", None)
    names = getattr(model, "param_names", None) or getattr(getattr(model, "data", None), "param_names", None)
    return [str(name) for name in names or []]


def reported_values(result: Any) -> Array:
    """Return rows of estimates, standard errors and the two ends of 95% intervals. NaN where there are none."""
    values = np.full((4, np.size(result.params)), np.nan)
    values[0] = np.ravel(result.params, "F")
    with suppress(*_NO_COVARIANCE):
        values[1] = np.ravel(result.bse, "F")
    with suppress(*_NO_COVARIANCE):
        values[2:] = np.reshape(np.asarray(result.conf_int()), (-1, 2)).T
    return values


def reported(result: Any, names: list[str]) -> Array:
    """Return the `reported_values` of the parameters with these names."""
    values = reported_values(result)
    if values.shape[1] == len(names):
        return values
    every = parameter_names(result)
    return values[:, [every.index(name) for name in names]]


def data_arrays(model: Any) -> list[Array]:
    """Return the numeric data that a model holds, flattened."""
    held = dict(vars(model))
    if "freq_weights" in held:
        held.pop("weights", None)  # in a GLM, these are left over from the last iteration
    arrays = (np.asarray(held[name]) for name in _DATA if hasattr(held.get(name), "dtype"))
    return [array.astype(float, copy=False).ravel() for array in arrays if array.dtype.kind in "fiub"]


def reference_levels(model: Any, names: list[str]) -> dict[str, str]:
    """Return each factor's level that has no coefficient, and against which the others are therefore measured."""
    references = {}
    terms = "\n".join(names)
    for factor, levels in _factor_levels(model).items():
        if f"{factor}[" in terms or len(levels) == 1:
            coded = [f"{factor}[T.{level}]" in terms or f"{factor}[{level}]" in terms for level in levels]
            references[factor] = ", ".join(str(level) for level, own in zip(levels, coded, strict=True) if not own)
    classes = getattr(model, "_ynames_map", None) or getattr(model, "labels", None)  # MNLogit, OrderedModel
    if classes is not None and len(classes):
        references["the outcome"] = str(classes[0])
    return references


def _factor_levels(model: Any) -> dict[str, Any]:
    spec = formula_spec(model)
    if hasattr(spec, "factor_infos"):  # patsy
        return {factor.name(): info.categories for factor, info in spec.factor_infos.items() if info.categories}
    states = getattr(spec, "encoder_state", {})  # formulaic
    return {str(factor): state["categories"] for factor, (_, state) in states.items() if "categories" in state}
