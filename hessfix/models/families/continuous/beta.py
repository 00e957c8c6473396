"""BetaModel: the coefficients of the mean, then those of the precision."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.links import BINARY_LINKS, BinaryLink
from hessfix.models.families.continuous.deviance import LeastSquares
from hessfix.models.families.continuous.scaled import perfect_fit
from hessfix.models.inputs import (
    RegressionData,
    link_name,
    link_power,
    read_regression,
    require_finite,
    require_range,
    unsupported,
)
from hessfix.models.kernels.family import Data, Family, sum_rows
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.kernels.power_link import PowerLink
from hessfix.models.kernels.special import log_gamma_peak
from hessfix.models.prediction.equations import Design, Equation, PredictionModel, design_of
from hessfix.models.prediction.single_index import single_index, through_link
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Mask


class Beta(Family):
    """The data are log(y) and log(1 - y). The indices are that of the mean and the log precision."""

    seconds_per_cell = 9e-8

    def __init__(self, link: BinaryLink) -> None:
        self.link = link

    def _log_means(self, index: Array) -> tuple[Array, Array]:
        return self.link.success.value(index), self.link.failure.value(-index)

    def _divergence(self, data: Data, log_means: Sequence[Array]) -> Array:
        """Return the Kullback-Leibler divergence of the outcome from the mean, as a sum of non-negative terms."""
        total = np.zeros_like(log_means[0])
        for log_share, log_mean in zip(data, log_means, strict=True):
            miss, mean = log_mean - log_share, np.exp(log_mean)
            total += np.where(miss > -30, mean * (miss + np.expm1(-miss)), np.exp(log_share) + mean * (miss - 1))
        return total

    def _by_precision(self, data: Data, indices: Sequence[Array], order: int) -> Array:
        # Written as a ratio of gamma variables, so that nothing cancels when the precision is large.
        log_means = self._log_means(indices[0])
        peaks = sum(log_gamma_peak(log_mean + indices[1], order) for log_mean in log_means)
        return peaks - log_gamma_peak(indices[1], order) - np.exp(indices[1]) * self._divergence(data, log_means)

    def _sides(self, data: Data, indices: Sequence[Array]) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield for y and 1 - y the log shape, the shape times log(mean / outcome), and the log mean's derivatives."""
        for log_share, curve, sign in zip(data, (self.link.success, self.link.failure), (1, -1), strict=True):
            x = sign * indices[0]
            log_shape = curve.value(x) + indices[1]
            yield (
                log_shape,
                np.exp(log_shape) * (curve.value(x) - log_share),
                sign * curve.derivative(x),
                curve.curvature(x),
            )

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return self._by_precision(data, indices, 0) - data[0] - data[1]

    def slopes(self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]) -> list[Array]:
        by_mean = [slope * (log_gamma_peak(shape, 1) - miss) for shape, miss, slope, _ in self._sides(data, indices)]
        return [by_mean[0] + by_mean[1], self._by_precision(data, indices, 1)]

    def curvatures(
        self, data: Data, indices: Sequence[Array], units: Sequence[Array | float]
    ) -> dict[tuple[int, int], Array]:
        own, mixed = np.zeros_like(indices[0]), np.zeros_like(indices[0])
        for log_shape, miss, slope, bend in self._sides(data, indices):
            second = log_gamma_peak(log_shape, 2) - miss
            own += bend * (log_gamma_peak(log_shape, 1) - miss) + slope**2 * (second - np.exp(log_shape))
            mixed += slope * second
        return {(0, 0): own, (1, 0): mixed, (1, 1): self._by_precision(data, indices, 2)}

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


def beta_predictions(model: Any, design: Design) -> PredictionModel:
    mean, width = single_index(model, design, model.link, "mean", has_offset=False), len(design.labels)
    precision = design_of(model.exog_precision, None, model.exog_names[width:])
    equation = Equation(width + np.arange(len(precision.labels)), "exog_precision", has_offset=False)
    return replace(
        mean,
        designs=mean.designs | {"exog_precision": precision},
        responses=mean.responses | {"precision": through_link(equation, model.link_precision)},
        takes_exposure=False,
    )


@adapts("BetaModel", predictions=beta_predictions)
def adapt_beta(model: Any, result: Any) -> Likelihood:
    rows, names = read_regression(model), [str(name) for name in model.exog_names]
    require_range(rows.endog, (rows.endog > 0) & (rows.endog < 1), "strictly between 0 and 1")
    if link_name(model.link) not in BINARY_LINKS:
        raise unsupported(f"the {type(model.link).__name__} link for the mean of a BetaModel", "Use the logit link.")
    link, power = BINARY_LINKS[link_name(model.link)], link_power(model.link_precision, "the precision")
    width = rows.exog.shape[1]
    mean = rows.predictor(outcome_scale=0.25 if link.quantile is float else 1.0)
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
        likelihood.margins = [Margins(exog, precision.columns, exact.astype(float), what=what, levels_off=False)]
    likelihood.reference = model.loglike
    return likelihood


def _fitted_exactly(rows: RegressionData, target: Array, precision: Predictor) -> Mask:
    """Return the rows of each group that has a precision of its own and whose outcomes the mean can reproduce."""
    exact = np.zeros(len(target), dtype=bool)
    if precision.rank < 2:
        return exact
    patterns, group = np.unique(precision.exog, axis=0, return_inverse=True)
    basis = np.linalg.svd(patterns @ precision.standardizer, full_matrices=False)[0][:, : precision.rank]
    for pattern in np.flatnonzero((basis**2).sum(axis=1) > 1 - 1e-9):
        own = group.ravel() == pattern
        exact[own] = LeastSquares(rows.exog[own], target[own], rows.subset(own).predictor()).is_exact
    return exact
