"""Recognise the models and fits whose posterior would not mean what the user fitted."""

from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models.registry import is_from_statsmodels

_NO_LIKELIHOOD = {
    "GEE": "For a likelihood, fit a GLM with the same family, or MixedLM for clustered data.",
    "RLM": "For a likelihood that resists outliers, fit a Student t regression (TLinearModel).",
    "QuantReg": "Bootstrap its standard errors instead.",
    "GMM": "Bootstrap its standard errors instead.",
}
# Each of these estimates the inverse information, so none changes the model.
_MODEL_BASED_COVARIANCES = {"nonrobust", "opg", "oim", "approx", "eim", "none"}


def refuse_unusable_model(model: Any) -> None:
    """Raise for a model with no likelihood, a penalized one, or one whose data are gone."""
    lineage = [cls.__name__ for cls in type(model).__mro__ if is_from_statsmodels(cls)]
    name = type(model).__name__
    if not lineage or not hasattr(model, "endog"):
        raise InputError(
            f"Expected a statsmodels model or its fitted result, but got a {name}. "
            "For a log-likelihood function, use `hessfix.rescue_loglike`."
        )
    for cls in lineage:
        if cls in _NO_LIKELIHOOD:
            raise UnsupportedModelError(f"{name} has no likelihood, so it has no posterior. {_NO_LIKELIHOOD[cls]}")
    if "PenalizedMixin" in lineage:
        raise _penalized(name)
    if model.endog is None:
        raise InputError(
            "The model's data were removed by `remove_data()` or `save(remove_data=True)`. "
            "Build the model again from the data and pass that."
        )


def refuse_unusable_fit(result: Any) -> None:
    """Raise for a fit with a penalty, a constraint or a robust covariance, which the posterior would ignore."""
    if "Regularized" in type(result).__name__ or hasattr(result, "nnz_params") or getattr(result, "regularized", False):
        raise _penalized("This fit")
    fixed = getattr(result, "fixed_params", None)
    if (
        getattr(result, "constraints", None) is not None
        or hasattr(result, "results_constrained")
        or np.size(fixed or [])
    ):
        raise UnsupportedModelError(
            "This fit has constrained or fixed parameters, and the posterior would ignore that. Write the constraint "
            "into the model (a fixed coefficient is an offset), or pass `result.model` to drop it."
        )
    cov_type = str(getattr(result, "cov_type", "nonrobust"))
    if cov_type.lower() not in _MODEL_BASED_COVARIANCES:
        raise UnsupportedModelError(
            f"This fit has cov_type={cov_type!r}. The posterior comes from the likelihood alone and would silently "
            "ignore that correction. Model the dependence or overdispersion, or pass `result.model` to accept "
            "model-based uncertainty."
        )


def _penalized(subject: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{subject} is penalized, and the posterior would not be that of the model as fitted. "
        "Pass the unpenalized model, and state the penalty as `prior=`."
    )
