"""The probability of each class of a multinomial or ordered outcome."""

from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.models.prediction.equations import Design, Equation, PredictionModel, Response, linear_response
from hessfix.models.prediction.single_index import INVERSES
from hessfix.support.arrays import Array


def multinomial(model: Any, design: Design) -> PredictionModel:
    width, count = len(design.labels), int(model.J)
    equations = [Equation(k * width + np.arange(width), has_offset=False) for k in range(count - 1)]
    classes = [model._ynames_map[k] for k in range(count)]
    if all(str(label).isdecimal() for label in classes):  # statsmodels has turned the codes into text
        classes = [int(label) for label in classes]

    def shares(indices: list[Array], draws: Array) -> Array:
        odds = np.stack([np.zeros_like(indices[0]), *indices])
        odds = np.exp(odds - odds.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))

    probability = Response(equations, shares, classes=classes, bounded=True)
    linear = Response(equations, lambda indices, _: np.stack(indices), classes=classes[1:], linear=True)
    responses = {"mean": probability, "prob": probability, "linear": linear}
    return PredictionModel(model, {"exog": design}, responses, {"relative risk": np.arange(width * (count - 1))})


def ordered(model: Any, design: Design) -> PredictionModel:
    slopes, classes = np.arange(len(design.labels)), list(model.labels)
    equation = Equation(slopes, cuts=(len(slopes),))
    increments = list(range(len(slopes) + 1, len(slopes) + len(classes) - 1))
    link = {"norm": "probit", "logistic": "logit"}.get(getattr(model.distr, "name", ""), "")
    cdf = INVERSES.get(link, model.distr.cdf)

    def cumulative(indices: list[Array], draws: Array) -> Array:
        above_first = np.vstack([np.zeros(len(draws)), np.exp(draws[:, increments].T).cumsum(axis=0)])
        return np.concatenate([cdf(above_first[:, None, :] - indices[0]), np.ones((1, *indices[0].shape))])

    def shares(indices: list[Array], draws: Array) -> Array:
        return np.diff(cumulative(indices, draws), axis=0, prepend=0.0)

    probability = Response([equation], shares, classes, bounded=True)
    responses = {
        "prob": probability,
        "mean": probability,
        "cumprob": replace(probability, function=cumulative),
        "linear": linear_response(Equation(slopes)),
    }
    ratios = {"odds": slopes} if link == "logit" and len(slopes) else {}
    return PredictionModel(model, {"exog": design}, responses, ratios, log_increments=increments)
