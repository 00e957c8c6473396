"""The predictions of each statsmodels class."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.errors import UnsupportedModelError
from hessfix.models.inputs import overrides
from hessfix.models.prediction import categories, counts, links
from hessfix.models.prediction.regression import Design, Regression, design_of
from hessfix.models.registry import is_from_statsmodels

_Describe = Callable[[Any, Design], Regression]
_FAMILIES: dict[str, _Describe] = {
    "Logit": lambda model, design: links.single_index(model, design, "logit"),
    "Probit": lambda model, design: links.single_index(model, design, "probit"),
    "GLM": links.glm,
    **dict.fromkeys(["OLS", "WLS", "GLS"], links.linear),
    "MixedLM": links.fixed_part,
    "BetaModel": links.beta,
    "PHReg": links.proportional_hazards,
    "ConditionalLogit": links.conditional_logit,
    "MNLogit": categories.multinomial,
    "OrderedModel": categories.ordered,
    **dict.fromkeys(["Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson"], counts.plain),
    "GenericZeroInflated": counts.zero_inflated,
    "TruncatedLFGeneric": counts.truncated,
    "HurdleCountModel": counts.hurdle,
}


def regression_of(model: Any) -> Regression:
    """Describe a model that `rescue` accepted, or say why it has no predictions here."""
    lineage = [cls.__name__ for cls in type(model).__mro__ if is_from_statsmodels(cls)]
    describe = next((_FAMILIES[name] for name in lineage if name in _FAMILIES), None)
    advice = "Write the quantity as a function of the parameters and pass it to `quantity`."
    if describe is None:
        raise UnsupportedModelError(
            f"Predictions, marginal effects and ratios are for regression models, not {type(model).__name__}. {advice}"
        )
    if overrides(model, *(method for method in ("predict", "cdf") if hasattr(model, method))):
        raise UnsupportedModelError(
            f"{type(model).__name__} has its own `predict` or `cdf`, so the standard formulas may not hold. {advice}"
        )
    if model.endog is None:
        raise UnsupportedModelError(f"The model's data have been removed since it was rescued. {advice}")
    exog = np.empty((len(model.endog), 0)) if model.exog is None else model.exog
    first = getattr(model, "k_inflate", 0)
    labels = (model.data.xnames or [])[first : first + exog.shape[1]]
    if "HurdleCountModel" in lineage:  # whose fit replaces its names
        labels = model.model2.exog_names[: exog.shape[1]]
    return describe(model, design_of(exog, model.data.orig_exog, labels))
