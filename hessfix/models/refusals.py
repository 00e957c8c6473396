"""Recognise the models and fits whose posterior would not mean what the user fitted."""

from typing import Any

import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models.settings import FitSettings
from hessfix.support.foreign import classes_of, foreign_advice

_NO_LIKELIHOOD = {
    "GEE": "For a likelihood, fit a GLM with the same family, or MixedLM for clustered data.",
    "RLM": "For a likelihood that resists outliers, fit a Student t regression (TLinearModel).",
    "QuantReg": "Bootstrap its standard errors instead.",
    "GMM": "Bootstrap its standard errors instead.",
}


def refuse_unusable_model(model: Any) -> None:
    """Raise for a model with no likelihood, a penalized one, or one whose data are gone."""
    lineage = classes_of(model, "statsmodels")
    name = type(model).__name__
    if not lineage or not hasattr(model, "endog"):
        raise InputError(
            foreign_advice(model)
            or f"Expected a statsmodels model or its fitted result, but got a {name}. For a log-likelihood function, "
            "use `hessfix.rescue_loglike`; for a curve, `hessfix.rescue_curve`; for a Hessian, `hessfix.diagnose`."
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
    for frame in (model.data.orig_endog, model.data.orig_exog):
        columns = getattr(frame, "columns", None)
        if isinstance(columns, pd.MultiIndex) and any(
            part and not isinstance(part, str) for name in columns for part in name
        ):
            raise InputError(
                "statsmodels cannot name these columns: they have several levels, and not all of those are text. "
                "Give each column one name, as by `frame.columns = list(map(str, frame))`, and build the model again."
            )


def refuse_settings(settings: FitSettings) -> None:
    """Raise for a setting of the fit that the posterior would ignore."""
    if settings.is_penalized:
        raise _penalized("This fit")
    if settings.is_constrained:
        raise UnsupportedModelError(
            "This fit has constrained or fixed parameters, and the posterior would ignore that. Write the constraint "
            "into the model (a fixed coefficient is an offset), or pass `result.model` to drop it."
        )


def _penalized(subject: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"{subject} is penalized, and the posterior would not be that of the model as fitted. "
        "Pass the unpenalized model, and state the penalty as `prior=`."
    )
