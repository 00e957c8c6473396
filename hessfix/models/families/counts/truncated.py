"""The left-truncated Poisson, negative binomial and generalized Poisson models."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import count_family
from hessfix.models.families.counts.truncation import truncated_likelihood
from hessfix.models.inputs import read_regression, require_counts, require_finite
from hessfix.models.registry import adapts


@adapts(
    "TruncatedLFPoisson",
    "TruncatedLFNegativeBinomialP",
    "TruncatedLFGeneralizedPoisson",
    predictions=predictions.truncated,
)
def adapt_truncated(model: Any, result: Any) -> Likelihood:
    if model.truncation != int(model.truncation) or model.truncation < -1:
        raise InputError(f"`truncation` is {model.truncation}. Set it to the highest count that cannot be observed.")
    require_finite(model.data.endog, "the outcome")  # the model drops a NaN as if it were below the threshold
    rows = replace(read_regression(model), rows_meant=f"every row with a count above {int(model.truncation)}")
    require_counts(rows.endog)
    likelihood = truncated_likelihood(rows, count_family(model.model_main), int(model.truncation), "TruncatedLFPoisson")
    private = copy.copy(model)
    private.model_main = copy.copy(model.model_main)
    private.model_main._transparams = False
    exposure = getattr(model, "exposure", None)
    if exposure is not None and not np.allclose(model.model_main.exposure, exposure):
        private.model_main.exposure = exposure
        likelihood.remarks.append(
            "This version of statsmodels takes the log of `exposure` twice in a truncated model, so its own estimates "
            "are wrong. It was taken once here; `offset=np.log(exposure)` gives the right fit."
        )
    if exposure is None or "Generalized" not in type(model.model_main).__name__:  # whose `predict` would raise
        likelihood.reference = private.loglike
    return likelihood
