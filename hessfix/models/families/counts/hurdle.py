"""HurdleCountModel: a model for whether the count is zero, and a truncated one for the other counts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.domain import Edge, HeavyTail
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.links import GumbelMin
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.families.binary import BinomialLikelihood
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import count_family
from hessfix.models.families.counts.distributions import CountFamily
from hessfix.models.families.counts.truncation import Modified, truncated_likelihood
from hessfix.models.inputs import RegressionData, overrides, read_regression, require_counts
from hessfix.models.kernels.family import Data
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.kernels.parts import IndependentParts
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


class AboveZero(Modified):
    """The data are 1 where the count is above zero, else 0."""

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        log_hazard = self.counts.log_hazard(indices)
        return np.where(data[0] > 0, GumbelMin().value(log_hazard), -np.exp(log_hazard))


@adapts("HurdleCountModel", predictions=predictions.hurdle)
def adapt_hurdle(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_counts(rows.endog)
    positive = rows.endog > 0
    # A fit replaces the user's column names with x1, x2, ...
    own = [str(name) for name in model.model2.exog_names[: rows.exog.shape[1]]]
    users = [str(name) for name in getattr(model.data.orig_exog, "columns", own)]
    rows = replace(rows, labels=users)
    above = replace(rows.subset(positive), rows_meant="every row that the count part uses (a count above zero)")
    zero_part = _zero_part(
        replace(rows, endog=positive.astype(float), labels=[f"zm_{name}" for name in users]),
        count_family(model.model1.model_main),
    )
    count_part = truncated_likelihood(above, count_family(model.model2.model_main), 0, 'hurdle (dist="poisson")')
    likelihood = IndependentParts([zero_part, count_part], len(positive))
    renamed = [f"{name} is {label}" for name, label in zip(own, users, strict=True) if name != label]
    if result is not None and renamed:
        likelihood.names = [str(name) for name in model.exog_names]
        likelihood.notes.append(f"statsmodels renames a hurdle model's columns: {listing(renamed)}.")
    likelihood.reference = model.loglike if overrides(model, "loglike") else partial(_own, model, zero_part.size)
    return likelihood


def _own(model: Any, split: int, params: Array) -> float:
    return float(model.model1.loglike(params[:split]) + model.model2.loglike(params[split:]))


def _zero_part(rows: RegressionData, counts: CountFamily) -> Likelihood:
    binary = BinomialLikelihood(rows, "cloglog")  # which is exactly the Poisson hurdle
    binary.margins = [replace(binary.margins[0], what="are predicted perfectly to be zero or above zero")]
    if not counts.has_alpha:
        return binary
    names, start = [*rows.labels, "zm_alpha"], np.append(binary.starts[0], 1.0)
    part = IndexLikelihood(names, [start], AboveZero(counts), [rows.endog], binary.predictors)
    part.margins = binary.margins
    part.information = [
        RowInformation(binary.predictors[0].columns, binary.predictors[0], FisherWeight("logit"), "share")
    ]
    part.set_regular(concave=False)
    part.lower[-1], part.may_plateau[-1] = 0.0, True
    weak = "whether a count is zero says little about its dispersion."
    advice = 'Use zerodist="poisson", which has one parameter fewer.'
    part.edges = [
        Edge(part.size - 1, -1, f"The likelihood is highest at zm_alpha = 0: {weak}", advice),
        Edge(part.size - 1, 1, f"The likelihood is highest as zm_alpha goes to infinity: {weak}", advice),
    ]
    # The likelihood has a limit as all the coefficients grow with alpha, where the volume grows like alpha ** rank.
    reason = "the likelihood levels off as it grows"
    part.heavy_tails = [HeavyTail(part.size - 1, 1.0, reason, improper=True, df=7.0 + part.predictors[0].rank)]
    part.weak_priors = [HeavyTail.on_root(part.size - 1, 0.7)]
    return part
