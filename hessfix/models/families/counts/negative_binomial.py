"""NegativeBinomial (nb2, nb1, geometric), NegativeBinomialP and GeneralizedPoisson."""

import copy
from typing import Any

from hessfix.likelihood.base import Likelihood
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import CountLikelihood, count_family, count_likelihood
from hessfix.models.families.counts.distributions import NegativeBinomial
from hessfix.models.inputs import read_regression, require_counts
from hessfix.models.registry import adapts


@adapts("NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson", predictions=predictions.plain)
def adapt_dispersed_counts(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_counts(rows.endog)
    method = getattr(model, "loglike_method", None)
    likelihood: Likelihood
    if method == "geometric":
        likelihood = CountLikelihood(rows, NegativeBinomial(2, alpha=1.0))
    else:
        likelihood = count_likelihood(rows, NegativeBinomial(int(method[-1])) if method else count_family(model))
    # Until a fit succeeds, NegativeBinomial reads its last parameter as log alpha.
    private = copy.copy(model)  # copying rebinds its `loglikeobs`
    private._transparams = False
    likelihood.reference = private.loglike
    return likelihood
