"""Poisson regression."""

from typing import Any

from hessfix.models.count_families import Poisson
from hessfix.models.counts import CountLikelihood
from hessfix.models.inputs import read_regression, require_counts
from hessfix.models.likelihood import Likelihood
from hessfix.models.registry import adapts


@adapts("Poisson")
def adapt_poisson(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_counts(rows.endog)
    likelihood = CountLikelihood(rows, Poisson())
    likelihood.reference = model.loglike
    return likelihood
