"""Counts that are observed only above a threshold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Margins
from hessfix.likelihood.domain import Edge, Limit
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.links import GumbelMin
from hessfix.models.families.counts.base import count_likelihood
from hessfix.models.families.counts.distributions import (
    CountFamily,
    Curvatures,
    NegativeBinomial,
    Poisson,
    Units,
    count_data,
)
from hessfix.models.inputs import RegressionData
from hessfix.models.kernels.family import Data, Family
from hessfix.models.kernels.special import log_add
from hessfix.support.arrays import Array

_SMALL_TAIL = 1e-3  # below this, one minus the sum of the other probabilities has lost too many digits
_ENDLESS = 1e8  # an alpha at which the counts are a logarithmic series to working precision


class Modified(Family):
    """A family built on `counts`, with the same indices."""

    def __init__(self, counts: CountFamily) -> None:
        self.counts = counts

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        return super().slopes(data, indices, self.counts.units(indices, units))

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        # Richardson's extrapolation allows longer steps, which a large log probability far in the tail needs.
        own = self.counts.units(indices, units)
        short, long = (Family.curvatures(self, data, indices, [k * unit for unit in own]) for k in (8, 16))
        return {pair: (4 * value - long[pair]) / 3 for pair, value in short.items()}


class Truncated(Family):
    """`counts`, given that they exceed `threshold`."""

    def __init__(self, counts: CountFamily, threshold: int) -> None:
        self.counts, self._tail = counts, _Tail(counts, threshold)
        self.seconds_per_cell = (counts.seconds_per_cell + 1e-8) * (1 + threshold) + 3e-8 * counts.has_alpha

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return self.counts.loglike(data, indices) - self._tail.loglike(data, indices)

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        tail = self._tail.slopes(data, indices, units)
        return [slope - tail[k] for k, slope in enumerate(self.counts.slopes(data, indices, units))]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> Curvatures:
        tail = self._tail.curvatures(data, indices, units)
        return {pair: value - tail[pair] for pair, value in self.counts.curvatures(data, indices, units).items()}


class _Tail(Modified):
    """log P(count > threshold)."""

    def __init__(self, counts: CountFamily, threshold: int) -> None:
        super().__init__(counts)
        self.threshold = threshold

    def _log_probability(self, count: int, indices: Sequence[Array]) -> Array:
        return self.counts.loglike(count_data(np.full((1, 1), float(count))), indices)

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        positive = GumbelMin().value(self.counts.log_hazard(indices))
        if self.threshold == 0:
            return positive
        rest = 1 - sum(np.exp(self._log_probability(k, indices) - positive) for k in range(1, self.threshold + 1))
        result, small = positive + np.log(rest), np.asarray(rest < _SMALL_TAIL)
        if small.any():
            result[small] = self._summed_tail(
                [np.broadcast_to(index, small.shape)[small][None, :] for index in indices]
            )
        return np.asarray(result)

    def _summed_tail(self, indices: Sequence[Array]) -> Array:
        # A tail this small falls by a large factor over every `threshold` counts.
        total = self._log_probability(self.threshold + 1, indices)
        for count in range(self.threshold + 2, 8 * self.threshold + 40):
            term = self._log_probability(count, indices)
            total = log_add(total, term)
            if not (term > total - 36).any():
                break
        return np.asarray(total[0])


def truncated_likelihood(rows: RegressionData, counts: CountFamily, threshold: int, simpler: str) -> Likelihood:
    """Return the likelihood of rows whose counts all exceed `threshold`."""
    if threshold < 0:
        return count_likelihood(rows, counts)
    likelihood = count_likelihood(rows, counts, Truncated(counts, threshold), simpler=simpler)
    mean, lowest = likelihood.predictors[0], rows.endog == threshold + 1
    (information,) = likelihood.information
    assert isinstance(information, RowInformation)
    likelihood.information = [replace(information, outcome=rows.endog - threshold - 1)]
    what = f"have the lowest possible count, {threshold + 1}, and are predicted perfectly"
    likelihood.margins = [Margins(mean.exog, mean.columns, -1.0 * lowest, what=what)]
    if isinstance(counts, Poisson):
        likelihood.set_regular(concave=True)
        return likelihood
    # With the zeros gone, the distribution has a limit as the mean falls to 0 at a fixed excess variance.
    likelihood.may_plateau[-1] = True
    if not (isinstance(counts, NegativeBinomial) and counts.power == 2):
        likelihood.may_plateau[:] = True
    else:
        if mean.intercept is not None:
            likelihood.may_plateau[mean.columns[mean.intercept]] = True
            series = likelihood.starts[0].copy()
            series[mean.columns] -= mean.level(np.log(_ENDLESS))
            series[-1] = _ENDLESS
            likelihood.limits.append(Limit(likelihood.size - 1, 1, series, np.array([likelihood.size - 1])))
        meaning = (
            "The likelihood is highest as alpha goes to infinity and the mean to zero: the counts are as skewed as "
            "a logarithmic series, the limit of the truncated negative binomial."
        )
        advice = "The slopes keep their meaning, but do not interpret alpha, the intercept or the untruncated mean."
        likelihood.edges.append(Edge(likelihood.size - 1, 1, meaning, advice))
    return likelihood
