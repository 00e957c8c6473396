"""OLS, WLS and GLS. With the scale integrated out, the posterior is the usual Student t."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.models.arguments import used_argument
from hessfix.models.families.continuous.deviance import LeastSquares, SumOfSquares
from hessfix.models.families.continuous.scale_integral import ChiSquareScale, Curve, KnownScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood, perfect_fit
from hessfix.models.inputs import RegressionData, read_regression, require_finite
from hessfix.models.prediction.single_index import linear
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array


def linear_likelihood(
    rows: RegressionData, curve: Curve, count: float, whitened: tuple[Array, Array] | None = None
) -> Likelihood:
    """Return the likelihood of weighted least squares, unless the design and outcome are given already `whitened`."""
    endog = rows.endog if rows.offset is None else rows.endog - rows.offset
    predictor = rows.predictor()
    centre = 0.0 if predictor.intercept is None else np.average(endog, weights=rows.weights)
    spread = np.sqrt(np.average((endog - centre) ** 2, weights=rows.weights))
    predictor = replace(predictor, outcome_scale=float(spread) or 1.0)
    if whitened is None:
        root = None if rows.weights is None else np.sqrt(rows.weights)
        whitened = (rows.exog, endog) if root is None else (rows.exog * root[:, None], endog * root)
    problem = LeastSquares(*whitened, predictor)
    if problem.is_exact and not isinstance(curve, KnownScale):
        raise perfect_fit(len(endog), int(problem.rank))
    return ScaledLikelihood(SumOfSquares(problem, predictor), curve, count)


@adapts("OLS", "WLS", predictions=linear)
def adapt_least_squares(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model, used_argument(model, "weights"))
    count = len(rows.endog)
    likelihood = linear_likelihood(rows, ChiSquareScale(count), count)
    if count == len(model.endog):
        private = copy.copy(model)
        vars(private).pop("offset", None)  # OLS takes it from the outcome in `loglike`, but not in `fit`
        likelihood.reference = private.loglike
    else:
        likelihood.notes.append("Rows with a weight of zero are left out, also from the degrees of freedom.")
    return likelihood


@adapts("GLS", predictions=linear)
def adapt_generalized_least_squares(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    exog, endog = (require_finite(part, "the data as whitened by `sigma`") for part in (model.wexog, model.wendog))
    likelihood = linear_likelihood(rows, ChiSquareScale(len(endog)), len(endog), (exog, endog))
    likelihood.reference = model.loglike
    return likelihood
