"""Poisson regression."""

from typing import Any

from hessfix.likelihood.base import Likelihood
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import CountLikelihood
from hessfix.models.families.counts.distributions import Poisson
from hessfix.models.inputs import read_regression, require_counts
from hessfix.models.registry import adapts


@adapts("Poisson", predictions=predictions.plain)
def adapt_poisson(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_counts(rows.endog)
    likelihood = CountLikelihood(rows, Poisson())
    likelihood.reference = model.loglike
    return likelihood
