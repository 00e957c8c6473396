"""Fit a statsmodels model in its default way, and read what the fit itself reports."""

import inspect
from functools import cache
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.models.build import likelihood_from_fit
from hessfix.models.refusals import refuse_unusable_model
from hessfix.models.registry import is_from_statsmodels
from hessfix.support.arrays import Array

_DATA = (
    *("endog", "exog", "offset", "exposure", "weights", "freq_weights", "var_weights", "sigma", "status", "entry"),
    *("exog_infl", "exog_precision", "exog_re", "exog_tvtp"),
)


def fit_model(model: Any) -> tuple[Any, Likelihood, Exception | None]:
    """The result of ``model.fit()`` and its likelihood; or, if that raises, the model, its likelihood and the error."""
    refuse_unusable_model(model)
    # A hurdle model renames its columns as it is fitted, but only if the fit gets that far.
    names = likelihood_from_fit(model).names if hasattr(model, "model2") else None
    try:
        fit, error = _fit_silently(model), None
    except Exception as raised:
        fit, error = model, raised.with_traceback(None)
    likelihood = likelihood_from_fit(fit)
    likelihood.names = names or likelihood.names
    return fit, likelihood, error


def _fit_silently(model: Any) -> Any:
    if _takes_disp(type(model).__mro__):
        try:
            return model.fit(disp=0)
        except TypeError as error:
            if "disp" not in str(error):  # a subclass may pass its own
                raise
    return model.fit()


@cache
def _takes_disp(lineage: tuple[type, ...]) -> bool:
    for cls in lineage:
        if "fit" in vars(cls):
            parameters = inspect.signature(vars(cls)["fit"]).parameters
            forwards = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
            if "disp" in parameters or is_from_statsmodels(cls) or not forwards:
                return "disp" in parameters
    return False


def reported(result: Any, names: list[str]) -> Array:
    """Rows of estimates, standard errors and the two ends of 95% intervals, for `names`. NaN where there are none."""
    values = np.full((4, np.size(result.params)), np.nan)
    values[0] = np.ravel(result.params, "F")
    try:
        values[1] = np.ravel(result.bse, "F")
        values[2:] = np.reshape(np.asarray(result.conf_int()), (-1, 2)).T
    except (ValueError, TypeError, AttributeError, np.linalg.LinAlgError):  # each model's way of having no covariance
        pass
    if values.shape[1] == len(names):
        return values
    every = [str(name) for name in getattr(result.model, "param_names", None) or result.model.data.param_names]
    return values[:, [every.index(name) for name in names]]


def data_arrays(model: Any) -> list[Array]:
    """The numeric data that a model holds, flattened."""
    held = dict(vars(model))
    if "freq_weights" in held:
        held.pop("weights", None)  # in a GLM, these are left over from the last iteration
    arrays = (np.asarray(held[name]) for name in _DATA if hasattr(held.get(name), "dtype"))
    return [array.astype(float, copy=False).ravel() for array in arrays if array.dtype.kind in "fiub"]


def reference_levels(model: Any, names: list[str]) -> dict[str, str]:
    """For each factor, the level that has no coefficient, and against which the others are therefore measured."""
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
    spec: Any = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if hasattr(spec, "factor_infos"):  # patsy
        return {factor.name(): info.categories for factor, info in spec.factor_infos.items() if info.categories}
    states = getattr(spec, "encoder_state", {})  # formulaic
    return {str(factor): state["categories"] for factor, (_, state) in states.items() if "categories" in state}
