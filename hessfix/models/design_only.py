"""The design of a regression that `rescue` refuses, which can still be collinear or separated."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import HessfixError
from hessfix.likelihood import Likelihood, Margins
from hessfix.models.abilities import read_remedies, way_to_a_prior
from hessfix.models.build import split_fit
from hessfix.models.grouped import within_groups
from hessfix.models.inputs import RegressionData, read_regression
from hessfix.models.observations import lineage_of, read_observations
from hessfix.models.registry import find_adapter
from hessfix.models.symptoms import read_optimizer_run, symptom
from hessfix.models.terms import predictor_terms

_CAPPED_LINKS = {"log", "logc", "identity"}  # a probability reaches its limit at a finite index


def design_only(fit: Any) -> Likelihood | None:
    """Return a `Likelihood` that may not be evaluated, with the linear structure and what the fit shows of itself.

    For what is no regression on usable data it has no predictors, or is None if the fit shows no failure either.
    """
    model, result = split_fit(fit)
    if not lineage_of(model) or getattr(model, "endog", None) is None:
        return None
    likelihood = _regression(model) if np.ndim(getattr(model, "exog", [])) == 2 else None
    if likelihood is not None:
        likelihood.formula_terms = predictor_terms(model, likelihood.predictors)
        likelihood.observations = read_observations(model)
    elif symptom(result):
        likelihood = Likelihood([], [])
    else:
        return None
    likelihood.optimizer = read_optimizer_run(model, result)
    way = way_to_a_prior(model, result)
    likelihood.remedies = replace(read_remedies(model, result), can_rescue=False, way_to_a_prior=way)
    return likelihood


def _regression(model: Any) -> Likelihood | None:
    if adapter := find_adapter(model):
        with suppress(HessfixError, TypeError):  # statsmodels cannot name some columns
            if (likelihood := adapter.build(model, None)).predictors:
                return likelihood
    try:
        return _stand_in(model)
    except (HessfixError, TypeError, ValueError):  # the error that led here says more
        return None


def _stand_in(model: Any) -> Likelihood:
    lineage = lineage_of(model)
    weights: Any = getattr(model, "weights", [])
    if "GLM" in lineage and "GEE" not in lineage:
        weights = model.freq_weights * model.var_weights
    has_weights = np.shape(weights) == np.shape(model.endog) and "RLM" not in lineage  # RLM's are its last iteration's
    rows = read_regression(model, weights if has_weights else None)
    if len(rows.labels) != rows.exog.shape[1]:
        raise ValueError("the columns have no names")
    likelihood = Likelihood(rows.labels, [np.zeros(len(rows.labels))], len(rows.endog))
    predictor = rows.predictor()
    if "_ConditionalModel" in lineage:
        predictor = within_groups(rows, pd.factorize(np.ravel(model.groups))[0], "the group effects")
    likelihood.predictors = [predictor]
    likelihood.margins = _margins(model, rows)
    return likelihood


def _margins(model: Any, rows: RegressionData) -> list[Margins]:
    family = getattr(model, "family", None)
    kinds, link = {type(family).__name__, *lineage_of(model)}, type(getattr(family, "link", None)).__name__.lower()
    columns, outcome = np.arange(len(rows.labels)), rows.endog
    if kinds & {"Binomial", "Logit", "Probit", "BinomialBayesMixedGLM"} and link not in _CAPPED_LINKS:
        is_valid = ((outcome >= 0) & (outcome <= 1)).all()
        return [Margins(rows.exog, columns, 1.0 * (outcome == 1) - (outcome == 0))] if is_valid else []
    has_zeros = kinds & {"Poisson", "NegativeBinomial", "Tweedie", "ConditionalPoisson", "PoissonBayesMixedGLM"}
    if has_zeros and (family is None or link == "log"):
        return [Margins(rows.exog, columns, -1.0 * (outcome == 0))]
    return []
