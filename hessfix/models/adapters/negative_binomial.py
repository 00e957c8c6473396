"""NegativeBinomial (nb2, nb1, geometric) and NegativeBinomialP."""

import copy
from typing import Any

import numpy as np

from hessfix.models.counts import (
    CountLikelihood,
    NegativeBinomial,
    count_data,
    describe_dispersion,
    log_mean_start,
    mean_count,
    zero_margins,
)
from hessfix.models.index import IndexLikelihood
from hessfix.models.inputs import Regression, read_regression, require_counts
from hessfix.models.likelihood import Likelihood
from hessfix.models.registry import adapts


@adapts("NegativeBinomial", "NegativeBinomialP")
def adapt_negative_binomial(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_counts(rows.endog)
    method = getattr(model, "loglike_method", None)
    likelihood: Likelihood
    if method == "geometric":
        likelihood = CountLikelihood(rows, NegativeBinomial(2, alpha=1.0))
    else:
        likelihood = _with_dispersion(rows, model.parameterization if method is None else int(method[-1]))
    # Until a fit succeeds, NegativeBinomial reads its last parameter as log alpha.
    private = copy.copy(model)  # copying rebinds its `loglikeobs`
    private._transparams = False
    likelihood.reference = private.loglike
    return likelihood


def _with_dispersion(rows: Regression, power: float) -> Likelihood:
    predictor = rows.predictor()
    start = np.append(log_mean_start(rows, predictor), 0.5 * mean_count(rows) ** (2 - power))
    names = [*rows.labels, "alpha"]
    likelihood = IndexLikelihood(names, [start], NegativeBinomial(power), count_data(rows.endog), [predictor])
    likelihood.margins = [zero_margins(rows.endog, predictor)]
    likelihood.set_regular(concave=False)
    describe_dispersion(likelihood, len(start) - 1, rows.endog, predictor, power)
    return likelihood
