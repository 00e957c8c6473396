"""The zero-inflated Poisson, negative binomial and generalized Poisson models."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.domain import Edge, Limit
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.links import BINARY_LINKS, LOGISTIC, BinaryLink
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.families.counts import predictions
from hessfix.models.families.counts.base import count_family, count_likelihood, log_mean_start
from hessfix.models.families.counts.distributions import CountFamily, Curvatures, Units
from hessfix.models.inputs import RegressionData, read_regression, require_counts, require_finite
from hessfix.models.kernels.family import Data, Family, sum_rows
from hessfix.models.kernels.special import log_add
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array


class ZeroInflated(Family):
    """The first index gives the probability of an excess zero, and the others belong to `counts`."""

    def __init__(self, counts: CountFamily, link: BinaryLink) -> None:
        self.counts, self.curve = counts, link.success  # both of statsmodels' links are symmetric
        self.seconds_per_cell = counts.seconds_per_cell + (2e-8 if link is BINARY_LINKS["logit"] else 4e-8)

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        values = self.curve.value(-indices[0]) + self.counts.loglike(data, indices[1:])
        zero = data[0][:, 0] == 0
        values[zero] = log_add(values[zero], self.curve.value(indices[0][zero]))
        return values

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        zero = data[0][:, 0] == 0
        if weights is not None or zero.all() or not zero.any():
            return super().total(data, indices, weights)
        inflation, log_mean, *alpha = indices
        if (inflation[:, 0] == inflation[0, 0]).all() and (inflation == inflation[0]).all():
            excess, ordinary = self.curve.value(inflation[:1]), self.curve.value(-inflation[:1])
            ordinary_total, ordinary_zero = len(zero) * ordinary[0], ordinary
        else:
            excess, ordinary = self.curve.value(inflation[zero]), self.curve.value(-inflation)
            ordinary_total, ordinary_zero = sum_rows(ordinary, None), ordinary[zero]
        zeros = log_add(excess - ordinary_zero, -np.exp(self.counts.log_hazard([log_mean[zero], *alpha])))
        positives = self.counts.total([column[~zero] for column in data], [log_mean[~zero], *alpha], None)
        return np.asarray(ordinary_total + sum_rows(zeros, None) + positives)

    def _shares(self, data: Data, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Return the probability that a row is an excess zero, given its count, and that it is not."""
        (inflation, log_mean, *alpha), zero = indices, np.flatnonzero(data[0][:, 0] == 0)
        excess, ordinary = np.zeros(inflation.shape), np.ones(inflation.shape)
        if len(zero):
            log_odds = self.curve.value(inflation[zero]) - self.curve.value(-inflation[zero])
            log_odds += np.exp(self.counts.log_hazard([log_mean[zero], *alpha]))
            excess[zero], ordinary[zero] = LOGISTIC.cdf(log_odds), LOGISTIC.cdf(-log_odds)
        return excess, ordinary

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        excess, ordinary = self._shares(data, indices)
        own = excess * self.curve.derivative(indices[0]) - ordinary * self.curve.derivative(-indices[0])
        return [own, *(_times(ordinary, slope) for slope in self.counts.slopes(data, indices[1:], units[1:]))]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        excess, ordinary = self._shares(data, indices)
        own = excess * self.curve.curvature(indices[0]) + ordinary * self.curve.curvature(-indices[0])
        within = {(0, 0): own} | {
            (k + 1, j + 1): _times(ordinary, value)
            for (k, j), value in self.counts.curvatures(data, indices[1:], units[1:]).items()
        }
        # A mixture's curvature is the mean of its parts' curvatures plus the variance of their slopes.
        gaps = [
            -self.curve.derivative(indices[0]) - self.curve.derivative(-indices[0]),
            *self.counts.slopes(data, indices[1:], units[1:]),
        ]
        both = excess * ordinary
        return {
            (k, j): within.get((k, j), 0.0) + _times(both, gaps[k] * gaps[j])
            for k in range(len(gaps))
            for j in range(k + 1)
        }


def _times(share: Array, values: Array) -> Array:
    product = share * values
    return product if np.isfinite(product.sum()) else np.where(share == 0, 0.0, product)


@adapts(
    "ZeroInflatedPoisson",
    "ZeroInflatedNegativeBinomialP",
    "ZeroInflatedGeneralizedPoisson",
    predictions=predictions.zero_inflated,
)
def adapt_zero_inflated(model: Any, result: Any) -> Likelihood:
    size = model.k_inflate
    rows = read_regression(model, first_name=size)
    require_counts(rows.endog)
    labels = [str(name) for name in model.exog_names[:size]]
    inflation = Predictor(require_finite(model.exog_infl, "`exog_infl`", labels), np.arange(size), labels)
    link, counts, zero = BINARY_LINKS[model.inflation], count_family(model.model_main), rows.endog == 0
    likelihood = count_likelihood(
        rows,
        counts,
        ZeroInflated(counts, link),
        before=[(inflation, inflation.level(link.quantile((zero.sum() + 1) / (2 * len(zero) + 4))))],
        simpler="ZeroInflatedPoisson",
    )
    what = "are told apart perfectly, as zero or not, by the inflation terms"
    likelihood.margins.append(Margins(inflation.exog, inflation.columns, 2.0 * zero - 1, what=what))
    likelihood.may_plateau[:size] = True
    likelihood.information.append(RowInformation(inflation.columns, inflation, FisherWeight(model.inflation), "share"))
    if not zero.all():
        _use_positive_counts(likelihood, rows, inflation, link)
    if inflation.intercept is not None:
        likelihood.edges.append(_no_inflation(inflation, inflation.intercept, type(model.model_main).__name__))
        plain = likelihood.starts[0].copy()
        plain[inflation.columns] = inflation.level(link.quantile(1e-12))
        share = link if size == 1 and inflation.means[0] == 1 else None
        likelihood.limits.append(Limit(inflation.intercept, likelihood.edges[-1].side, plain, inflation.columns, share))
    private = copy.copy(model)
    private.model_main = copy.copy(model.model_main)
    private.model_main._transparams = False
    likelihood.reference = private.loglike
    return likelihood


def _use_positive_counts(likelihood: Likelihood, rows: RegressionData, inflation: Predictor, link: BinaryLink) -> None:
    """Add the start at which every zero is an excess zero, and note whether the other rows determine the mean."""
    positive, mean = rows.endog > 0, likelihood.predictors[1]
    others = rows.subset(positive)
    start = likelihood.starts[0].copy()
    start[inflation.columns] = inflation.level(link.quantile(((~positive).sum() + 0.5) / (len(positive) + 1)))
    start[mean.columns] = log_mean_start(others, mean)
    likelihood.starts.append(start)
    if others.predictor().rank < mean.rank:  # zeros cannot bound a mean, since they may all be excess zeros
        likelihood.may_plateau[mean.columns] = True


def _no_inflation(inflation: Predictor, j: int, simpler: str) -> Edge:
    side = -1 if inflation.means[j] > 0 else 1
    return Edge(
        j,
        side,
        f"The likelihood is highest as {inflation.labels[j]} goes to {'minus' if side < 0 else 'plus'} infinity: "
        "there are no more zeros than the count model predicts.",
        f"A {simpler} model without inflation fits as well.",
    )
