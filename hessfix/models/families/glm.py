"""GLM: the families with a known scale are here, and those with an estimated one in `continuous`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hessfix.errors import UnsupportedModelError
from hessfix.likelihood.base import Likelihood
from hessfix.models.families.binary import BinomialLikelihood
from hessfix.models.families.continuous.glm import VARIANCE_POWERS, adapt_continuous_glm
from hessfix.models.families.counts.base import CountLikelihood
from hessfix.models.families.counts.distributions import NegativeBinomial, Poisson
from hessfix.models.inputs import (
    is_whole,
    link_name,
    link_power,
    read_regression,
    require_counts,
    require_range,
    unsupported,
)
from hessfix.models.kernels.links import BINARY_LINKS
from hessfix.models.prediction.equations import Design, PredictionModel
from hessfix.models.prediction.single_index import single_index
from hessfix.models.registry import adapts, is_from_statsmodels

_WRITE_IT_OUT = "You can write out the log-likelihood for `hessfix.rescue_loglike`."


def glm_predictions(model: Any, design: Design) -> PredictionModel:
    kinds = {"Binomial": "risk", "Poisson": "rate", "NegativeBinomial": "rate"}
    return single_index(model, design, model.family.link, kinds.get(type(model.family).__name__, "mean"))


@adapts("GLM", predictions=glm_predictions)
def adapt_glm(model: Any, result: Any) -> Likelihood:
    family = type(model.family).__name__
    if not is_from_statsmodels(type(model.family)):
        raise unsupported(f"the custom GLM family {family}", _WRITE_IT_OUT)
    if family in VARIANCE_POWERS or family == "Tweedie":
        return adapt_continuous_glm(model, result)
    if family not in ("Binomial", "Poisson", "NegativeBinomial"):
        raise unsupported(f"the GLM family {family}", _WRITE_IT_OUT)
    # `scaletype` follows the model's latest fit, so a result's own scale decides.
    if result is not None and result.scale != 1 and not (np.isnan(result.scale) and model.scaletype is None):
        raise UnsupportedModelError(
            f"This {family} fit has a scale of {result.scale:.3g}, which makes it a quasi-likelihood; the posterior "
            "would silently ignore the scale. Model the overdispersion (NegativeBinomial, for counts), or refit "
            "without `scale=`."
        )
    private = copy.copy(model)
    private.family = copy.copy(model.family)
    likelihood = _binomial(private) if family == "Binomial" else _count(private, family)
    likelihood.reference = partial(private.loglike, scale=1.0)
    return likelihood


def _binomial(model: Any) -> Likelihood:
    link = link_name(model.family.link)
    if link not in (*BINARY_LINKS, "logc"):
        raise unsupported(f"the {type(model.family.link).__name__} link for a binomial outcome", _WRITE_IT_OUT)
    # The family's own `n` is overwritten by any later model that shares the family object.
    trials = model.family.n = model.n_trials
    outcome = np.asarray(model.data.endog, dtype=float)
    if outcome.ndim == 2:
        require_range(outcome.min(axis=1), ~(outcome.min(axis=1) < 0), "counts of successes and failures")
        model.endog = np.where(trials == 0, 0.0, model.endog)  # a row with no trials says nothing
    rows = read_regression(model, model.freq_weights * model.var_weights * trials)
    share = rows.endog
    require_range(share, (share >= 0) & (share <= 1), "between 0 and 1")
    require_range(
        share,
        is_whole(share) | is_whole(share * (1 if rows.weights is None else rows.weights)),
        "0 or 1, or a proportion with its number of trials as `var_weights` (other fractions make this a "
        "quasi-likelihood, which has no posterior; BetaModel is a likelihood for them)",
    )
    if link == "logc":  # the log link for the other outcome
        return BinomialLikelihood(replace(rows, endog=1 - share), "log")
    return BinomialLikelihood(rows, link)


def _count(model: Any, family: str) -> Likelihood:
    power = link_power(model.family.link, "a count outcome")
    rows = read_regression(model, model.freq_weights * model.var_weights)
    require_counts(rows.endog, 1.0 if rows.weights is None else rows.weights)
    kernel = Poisson() if family == "Poisson" else NegativeBinomial(2, alpha=model.family.alpha)
    return CountLikelihood(rows, kernel, power)
