"""GLM: the families with a known scale are here, and those with an estimated one in `continuous`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.links import BINARY_LINKS
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.dispersion import Kernel, given_scale, quasi_likelihood
from hessfix.models.families.binary import BinomialLikelihood
from hessfix.models.families.continuous.glm import VARIANCE_POWERS, adapt_continuous_glm
from hessfix.models.families.counts.base import CountLikelihood
from hessfix.models.families.counts.distributions import NegativeBinomial, Poisson
from hessfix.models.inputs import (
    RegressionData,
    link_name,
    link_power,
    read_regression,
    require_counts,
    require_range,
    unsupported,
)
from hessfix.models.prediction.equations import Design, PredictionModel
from hessfix.models.prediction.single_index import single_index
from hessfix.models.registry import adapts
from hessfix.models.symptoms import lacks_constant, range_of_link
from hessfix.support.arrays import Array

_INSIDE = 1e-6  # of a typical linear predictor; a smaller distance from its limit is the solver's rounding
_WRITE_IT_OUT = "You can write out the log-likelihood for `hessfix.rescue_loglike`."


def glm_predictions(model: Any, design: Design) -> PredictionModel:
    kinds = {"Binomial": "risk", "Poisson": "rate", "NegativeBinomial": "rate"}
    return single_index(model, design, model.family.link, kinds.get(type(model.family).__name__, "mean"))


@adapts("GLM", predictions=glm_predictions)
def adapt_glm(model: Any, result: Any) -> Likelihood:
    likelihood = _adapt(model, result)
    is_at_risk = range_of_link(model) and lacks_constant(model)
    if is_at_risk and not np.isfinite(likelihood.loglike(np.array(likelihood.starts))).any():
        likelihood.starts = [_start_in_range(model, likelihood.predictors[0])]
    if result is not None and hasattr(model.family.link, "power"):
        likelihood.remarks += _negative_index(model, likelihood, np.asarray(result.params, dtype=float))
    return likelihood


def _start_in_range(model: Any, predictor: Predictor) -> Array:
    """Return coefficients that give every row a valid mean, by linear programming, for a design with no constant."""
    family, count = model.family, len(predictor.exog)
    typical = float(family.link(np.mean(family.starting_mu(model.endog))))  # its sign is that of every valid index
    rows = np.column_stack([predictor.exog @ predictor.standardizer * np.sign(typical), -np.ones(count)])
    offset = np.zeros(count) if predictor.offset is None else predictor.offset / typical
    left, right = -rows, offset  # in units of the typical index, each row's is at least the last unknown
    if type(family).__name__ == "Binomial" and typical > 0:  # and is as far below the index of a probability of 1
        left = np.vstack([left, np.column_stack([rows[:, :-1], np.ones(count)])])
        right = np.r_[right, 1 / typical - offset]
    gain, limits = np.eye(rows.shape[1])[-1], [(None, None)] * predictor.exog.shape[1] + [(None, 0.1)]
    program = optimize.linprog(-gain, left, right, bounds=limits)
    if not program.success or program.x[-1] < _INSIDE:
        limit, better = range_of_link(model)
        raise InputError(
            f"The model has no constant, and without one no coefficients keep every mean {limit} under the "
            f"{type(family.link).__name__} link. Add a constant, as by `sm.add_constant`, or use {better}."
        )
    return np.asarray(predictor.standardizer @ program.x[:-1] * abs(typical))


def _negative_index(model: Any, likelihood: Likelihood, params: Array) -> list[str]:
    """Return a remark if a power link's index is negative, which statsmodels allows while a formula gives a number."""
    count = int((model.exog @ params + model._offset_exposure < 0).sum())
    if not count or len(params) != likelihood.size or np.isfinite(likelihood.loglike(params[None, :])[0]):
        return []
    return [
        f"The fit gives {count:,} row(s) a negative linear predictor, which the {type(model.family.link).__name__} "
        "link cannot produce from any valid mean. hessfix keeps it positive in every row, so its estimates differ."
    ]


def _adapt(model: Any, result: Any) -> Likelihood:
    family = type(model.family).__name__
    if not is_from_statsmodels(type(model.family)):
        raise unsupported(f"the custom GLM family {family}", _WRITE_IT_OUT)
    is_poisson = family == "Tweedie" and model.family.var_power == 1  # with a scale
    if family in (*VARIANCE_POWERS, "Tweedie") and not is_poisson:
        return adapt_continuous_glm(model, result)
    if family not in ("Binomial", "Poisson", "NegativeBinomial", "Tweedie"):
        raise unsupported(f"the GLM family {family}", _WRITE_IT_OUT)
    private = copy.copy(model)
    private.family = copy.copy(model.family)
    rows, kernel = _binomial(private) if family == "Binomial" else _count(private, family)
    likelihood = quasi_likelihood(private, result, rows, private.family, kernel)
    if not is_poisson:
        likelihood.reference = partial(_own_loglike, private, given_scale(result) or 1.0)
    if likelihood.dispersion and likelihood.dispersion.rule == "Pearson" and np.any(model.n_trials > 1):
        likelihood.remarks.append(
            "With successes and failures in two columns, statsmodels leaves the numbers of trials out of scale='X2', "
            "which makes its standard errors too small. `rescue` uses Pearson's statistic in full."
        )
    return likelihood


def _own_loglike(model: Any, scale: float, params: Array) -> float:
    return float(model.loglike(params, scale=1.0) / scale)


def _binomial(model: Any) -> tuple[RegressionData, Kernel]:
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
    require_range(rows.endog, (rows.endog >= 0) & (rows.endog <= 1), "between 0 and 1")
    return rows, _log_of_failure if link == "logc" else partial(BinomialLikelihood, link_name=link)


def _log_of_failure(rows: RegressionData) -> Likelihood:
    return BinomialLikelihood(replace(rows, endog=1 - rows.endog), "log")


def _count(model: Any, family: str) -> tuple[RegressionData, Kernel]:
    power = link_power(model.family.link, "a count outcome")
    rows = read_regression(model, model.freq_weights * model.var_weights)
    if family == "NegativeBinomial":
        require_counts(rows.endog, 1.0 if rows.weights is None else rows.weights)
        return rows, partial(CountLikelihood, family=NegativeBinomial(2, alpha=model.family.alpha), link_power=power)
    require_range(rows.endog, rows.endog >= 0, "a count or an amount, zero or more")
    return rows, partial(CountLikelihood, family=Poisson(), link_power=power)
