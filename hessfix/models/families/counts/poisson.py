"""Poisson regression."""

from functools import partial
from typing import Any

from statsmodels.genmod import families

from hessfix.likelihood.base import Likelihood
from hessfix.models.dispersion import quasi_likelihood
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import CountLikelihood
from hessfix.models.families.counts.distributions import Poisson
from hessfix.models.inputs import read_regression, require_range
from hessfix.models.registry import adapts


@adapts("Poisson", predictions=predictions.plain)
def adapt_poisson(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_range(rows.endog, rows.endog >= 0, "a count or an amount, zero or more")
    likelihood = quasi_likelihood(model, None, rows, families.Poisson(), partial(CountLikelihood, family=Poisson()))
    likelihood.reference = model.loglike
    return likelihood
