"""Logit, Probit and the binomial likelihood that GLM shares with them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod import families

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Margins
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.links import BINARY_LINKS, BinaryLink, Cauchy, Logistic
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.dispersion import quasi_likelihood
from hessfix.models.inputs import RegressionData, read_regression, require_range
from hessfix.models.kernels.family import Data, Family
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.kernels.rows import RowBlock
from hessfix.models.prediction.single_index import single_index
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array


class Bernoulli(Family):
    """The data are one column: +1 for a success, -1 for a failure."""

    def __init__(self, link: BinaryLink) -> None:
        self.link = link
        self.seconds_per_cell = 2e-9 if isinstance(link.success, Logistic) else 2e-8

    def _by_outcome(self, method: str, sign: Array, index: Array) -> Array:
        margin = sign * index
        if self.link.success is self.link.failure:
            return np.asarray(getattr(self.link.success, method)(margin))
        success = sign[:, 0] > 0
        margin[success] = getattr(self.link.success, method)(margin[success])
        margin[~success] = getattr(self.link.failure, method)(margin[~success])
        return margin

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return self._by_outcome("value", data[0], indices[0])

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        return [data[0] * self._by_outcome("derivative", data[0], indices[0])]

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        return {(0, 0): self._by_outcome("curvature", data[0], indices[0])}


class BinomialLikelihood(IndexLikelihood):
    """`rows.endog` is the share of successes, and `rows.weights` the number of trials."""

    def __init__(self, rows: RegressionData, link_name: str) -> None:
        self._rows, self._link_name = rows, link_name
        link = BINARY_LINKS[link_name]
        trials = _one_outcome_per_row(rows)
        predictor = trials.predictor(outcome_scale=0.25 if link_name == "identity" else 1.0)
        sign = 2 * trials.endog - 1
        share = (trials.total(trials.endog) + 0.5) / (trials.total(np.ones(len(sign))) + 1)
        level = link.quantile(share)
        if trials.offset is not None:
            # With a bounded link, only the most extreme offset guarantees valid probabilities.
            level -= trials.offset.max() if link_name == "log" else trials.offset.mean()
        super().__init__(rows.labels, [predictor.level(level)], Bernoulli(link), [sign], [predictor])
        self.nobs, self.has_barrier = len(rows.endog), link.bounded
        capped = np.where(sign > 0, link.success.bounded, link.failure.bounded)
        self.margins = [Margins(trials.exog, predictor.columns, np.where(capped, 0.0, sign))]
        self.set_regular(concave=not isinstance(link.success, Cauchy))
        self.may_plateau[:] = not self.concave  # a misfit costs the Cauchy link only the log of its size
        if link_name != "identity":
            # Under the log link the information has no limit as a probability nears 1, so Poisson's stands in.
            weight = FisherWeight(link_name)
            self.information = [
                RowInformation(
                    predictor.columns,
                    predictor,
                    weight,
                    "light" if self.concave else "share",
                    trials.endog,
                    is_exact=not link.bounded,
                )
            ]

    def _block_total(self, block: RowBlock, params: Array) -> Array:
        if self._link_name != "logit" or block.weights is not None or len(block) > 512:
            return super()._block_total(block, params)
        # One exp per cell and one log per block: multiply the reciprocal probabilities.
        against, offset = -block.data[0], block.offsets[0]
        cells = (block.exogs[0] * against) @ params.T
        if offset is not None:
            cells += offset[:, None] * against
        np.exp(cells, out=cells)
        cells += 1
        values = -np.log(cells.prod(axis=0))
        overflowed = np.isinf(values)
        if overflowed.any():
            values[overflowed] = super()._block_total(block, params[overflowed])
        return np.asarray(values)

    def with_barrier(self, weight: float) -> Likelihood:
        trials = np.ones(len(self._rows.endog)) if self._rows.weights is None else self._rows.weights
        share = (self._rows.endog * trials + weight) / (trials + 2 * weight)
        return BinomialLikelihood(replace(self._rows, endog=share, weights=trials + 2 * weight), self._link_name)


def _one_outcome_per_row(rows: RegressionData) -> RegressionData:
    """Split each row that has both outcomes into a weighted success and a weighted failure."""
    share = rows.endog
    if ((share == 0) | (share == 1)).all():
        return rows
    successes, failures = np.flatnonzero(share > 0), np.flatnonzero(share < 1)
    source = np.concatenate([successes, failures])
    weights = np.concatenate([share[successes], 1 - share[failures]])
    return replace(
        rows.subset(source),
        endog=np.repeat([1.0, 0.0], [len(successes), len(failures)]),
        weights=weights if rows.weights is None else weights * rows.weights[source],
    )


def _adapt(model: Any, link_name: str) -> Likelihood:
    rows = read_regression(model)
    require_range(rows.endog, (rows.endog >= 0) & (rows.endog <= 1), "between 0 and 1")
    family = families.Binomial(families.links.Probit() if link_name == "probit" else None)
    likelihood = quasi_likelihood(model, None, rows, family, partial(BinomialLikelihood, link_name=link_name))
    # For a fraction, Logit's score and so its estimates are the binomial's, but its `loglike` is not.
    likelihood.reference = model.loglike if (rows.endog == rows.endog.round()).all() else None
    return likelihood


@adapts("Logit", predictions=partial(single_index, link="logit"))
def adapt_logit(model: Any, result: Any) -> Likelihood:
    return _adapt(model, "logit")


@adapts("Probit", predictions=partial(single_index, link="probit"))
def adapt_probit(model: Any, result: Any) -> Likelihood:
    return _adapt(model, "probit")
