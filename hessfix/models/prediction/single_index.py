"""Models whose mean is one function of one index."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessfix.likelihood.links import LOGISTIC, NORMAL
from hessfix.models.inputs import link_name
from hessfix.models.prediction.equations import Design, Equation, PredictionModel, Response, linear_response
from hessfix.support.arrays import Array

_UNIT_INTERVAL = ("logit", "probit", "cauchy", "cloglog", "loglog", "cdflink")


INVERSES: dict[str, Callable[[Array], Array]] = {"logit": LOGISTIC.cdf, "probit": NORMAL.cdf, "log": np.exp}


def through_link(equation: Equation, link: Any) -> Response:
    """Return the response whose mean is the inverse of `link`: one of statsmodels', or a name in `INVERSES`."""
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


def single_index(
    model: Any, design: Design, link: Any, log_ratio: str = "rate", has_offset: bool = True
) -> PredictionModel:
    equation = Equation(np.arange(len(design.labels)), has_offset=has_offset)
    name = link if isinstance(link, str) else link_name(link)
    kind = {"logit": "odds", "log": log_ratio}.get(name)
    responses = {"mean": through_link(equation, link), "linear": linear_response(equation)}
    return PredictionModel(model, {"exog": design}, responses, {kind: equation.columns} if kind else {}, name == "log")


def linear(model: Any, design: Design, has_offset: bool = True) -> PredictionModel:
    response = linear_response(Equation(np.arange(len(design.labels)), has_offset=has_offset))
    return PredictionModel(model, {"exog": design}, {"mean": response, "linear": response})
