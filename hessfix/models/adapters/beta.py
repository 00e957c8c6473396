"""BetaModel: the coefficients of the mean, then those of the precision."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from hessfix.arrays import Array, Mask
from hessfix.models.design import Margins, Predictor
from hessfix.models.deviance import LeastSquares
from hessfix.models.family import Data, Family, sum_rows
from hessfix.models.index import IndexLikelihood
from hessfix.models.inputs import Regression, read_regression, require_finite, require_range, unsupported
from hessfix.models.likelihood import Likelihood
from hessfix.models.links import BINARY_LINKS, BinaryLink, link_name
from hessfix.models.power_link import PowerLink, link_power
from hessfix.models.registry import adapts
from hessfix.models.scaled import perfect_fit
from hessfix.models.special import log_gamma_peak


class Beta(Family):
    """The data are log(y) and log(1 - y). The indices are that of the mean and the log precision."""

    seconds_per_cell = 7e-8

    def __init__(self, link: BinaryLink) -> None:
        self.link = link

    def _log_means(self, index: Array) -> tuple[Array, Array]:
        return self.link.success.value(index), self.link.failure.value(-index)

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        # As a ratio of gamma variables, so that nothing cancels when the precision is large.
        values = -log_gamma_peak(indices[1])
        for log_share, log_mean in zip(data, self._log_means(indices[0]), strict=True):
            miss = log_mean - log_share
            near = np.exp(log_mean) * (miss + np.expm1(-np.maximum(miss, -30)))
            divergence = np.where(miss > -30, near, np.exp(log_share) + np.exp(log_mean) * (miss - 1))
            values = values + log_gamma_peak(log_mean + indices[1]) - np.exp(indices[1]) * divergence - log_share
        return values

    def total(self, data: Data, indices: Sequence[Array], weights: Array | None) -> Array:
        log_precision = indices[1][:1] if (indices[1] == indices[1][0]).all() else indices[1]
        precision = np.exp(log_precision)
        cells = special.gammaln(precision)
        for log_share, log_mean in zip(data, self._log_means(indices[0]), strict=True):
            shape = np.exp(log_mean) * precision
            cells = cells + (shape - 1) * log_share - special.gammaln(shape)
        values = sum_rows(cells, weights)
        extreme = ~np.isfinite(values) | (log_precision.max(axis=0) > 10)
        if extreme.any():
            values[extreme] = super().total(data, [index[:, extreme] for index in indices], weights)
        return values


@adapts("BetaModel")
def adapt_beta(model: Any, result: Any) -> Likelihood:
    rows, names = read_regression(model), [str(name) for name in model.exog_names]
    require_range(rows.endog, (rows.endog > 0) & (rows.endog < 1), "strictly between 0 and 1")
    if link_name(model.link) not in BINARY_LINKS:
        raise unsupported(f"the {type(model.link).__name__} link for the mean of a BetaModel", "Use the logit link.")
    link, power = BINARY_LINKS[link_name(model.link)], link_power(model.link_precision, "the precision")
    width = rows.exog.shape[1]
    # BetaModel accepts an offset and ignores it.
    mean = Predictor(rows.exog, np.arange(width), rows.labels, outcome_scale=0.25 if link.quantile is float else 1.0)
    target = np.asarray(model.link(rows.endog), dtype=float)
    problem = LeastSquares(rows.exog, target, mean)
    if problem.is_exact:
        raise perfect_fit(len(target), int(problem.rank), "the precision")
    average = rows.endog.mean()
    level = max(average * (1 - average) / rows.endog.var() - 1, 0.5) if np.ptp(rows.endog) else 1.0
    exog = require_finite(model.exog_precision, "`exog_precision`", names[width:])
    precision = Predictor(exog, np.arange(width, len(names)), names[width:], outcome_scale=level**power)
    start = np.append(mean.level(link.quantile(average)), precision.level(level**power if power else np.log(level)))
    family = PowerLink(Beta(link), power, k=1) if power else Beta(link)
    likelihood = IndexLikelihood(names, [start], family, [np.log(rows.endog), np.log1p(-rows.endog)], [mean, precision])
    likelihood.set_regular(concave=False)
    if power and exog.shape[1] == 1 and (exog > 0).all():
        likelihood.lower[-1] = 0.0
    exact = _fitted_exactly(rows, target, precision)
    if exact.any() and power >= 0:
        what = "are fitted exactly, so that their precision grows without limit"
        likelihood.margins = [Margins(exog, precision.columns, exact.astype(float), what=what)]
    likelihood.reference = model.loglike
    return likelihood


def _fitted_exactly(rows: Regression, target: Array, precision: Predictor) -> Mask:
    """The rows of each group that has a precision of its own and whose outcomes the mean can reproduce."""
    exact = np.zeros(len(target), dtype=bool)
    if precision.rank < 2:
        return exact
    patterns, group = np.unique(precision.exog, axis=0, return_inverse=True)
    basis = np.linalg.svd(patterns @ precision.standardizer, full_matrices=False)[0][:, : precision.rank]
    for pattern in np.flatnonzero((basis**2).sum(axis=1) > 1 - 1e-9):
        own = group.ravel() == pattern
        exact[own] = LeastSquares(rows.exog[own], target[own], rows.subset(own).predictor()).is_exact
    return exact
