"""Models whose mean is one function of one index."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from hessfix.models.links import link_name
from hessfix.models.prediction.regression import Design, Equation, Regression, Response, design_of, linear_response
from hessfix.support.arrays import Array

_UNIT_INTERVAL = ("logit", "probit", "cauchy", "cloglog", "loglog", "cdflink")


def logistic(index: Array) -> Array:
    """Several times faster than SciPy's expit."""
    return 1 / (1 + np.exp(-index))


INVERSES = {"logit": logistic, "probit": special.ndtr, "log": np.exp}


def through_link(equation: Equation, link: Any) -> Response:
    """`link` is one of statsmodels', or a name in `INVERSES`."""
    name = link if isinstance(link, str) else link_name(link)
    if getattr(link, "power", None) == 1:
        return linear_response(equation)
    inverse = INVERSES.get(name) or link.inverse
    return Response(
        [equation],
        lambda indices, _: inverse(indices[0]),
        bounded=name in _UNIT_INTERVAL,
        scale_free=hasattr(link, "power"),
    )


def single_index(model: Any, design: Design, link: Any, log_ratio: str = "rate", has_offset: bool = True) -> Regression:
    equation = Equation(np.arange(len(design.labels)), has_offset=has_offset)
    name = link if isinstance(link, str) else link_name(link)
    kind = {"logit": "odds", "log": log_ratio}.get(name)
    responses = {"mean": through_link(equation, link), "linear": linear_response(equation)}
    return Regression(model, {"exog": design}, responses, {kind: equation.columns} if kind else {}, name == "log")


def glm(model: Any, design: Design) -> Regression:
    kinds = {"Binomial": "risk", "Poisson": "rate", "NegativeBinomial": "rate"}
    return single_index(model, design, model.family.link, kinds.get(type(model.family).__name__, "mean"))


def linear(model: Any, design: Design, has_offset: bool = True) -> Regression:
    response = linear_response(Equation(np.arange(len(design.labels)), has_offset=has_offset))
    return Regression(model, {"exog": design}, {"mean": response, "linear": response})


def fixed_part(model: Any, design: Design) -> Regression:
    return linear(model, design, has_offset=False)


def beta(model: Any, design: Design) -> Regression:
    mean, width = single_index(model, design, model.link, "mean", has_offset=False), len(design.labels)
    precision = design_of(model.exog_precision, None, model.exog_names[width:])
    equation = Equation(width + np.arange(len(precision.labels)), "exog_precision", has_offset=False)
    return replace(
        mean,
        designs=mean.designs | {"exog_precision": precision},
        responses=mean.responses | {"precision": through_link(equation, model.link_precision)},
        takes_exposure=False,
    )


def proportional_hazards(model: Any, design: Design) -> Regression:
    equation = Equation(np.arange(len(design.labels)))
    responses = {"linear": linear_response(equation), "hr": through_link(equation, "log")}
    reason = "the baseline hazard is not estimated"
    return Regression(model, {"exog": design}, responses, {"hazard": equation.columns}, without_level=reason)


def conditional_logit(model: Any, design: Design) -> Regression:
    reason = "the groups' intercepts are not estimated"
    return Regression(model, {"exog": design}, {}, {"odds": np.arange(len(design.labels))}, without_level=reason)
