"""Minus half the deviance of the families that have a scale: their log-likelihood at a scale of 1, up to a constant."""

import copy
from collections.abc import Sequence

import numpy as np

from hessfix.design.factorization import row_blocks
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.covariance import totals
from hessfix.likelihood.design import Predictor
from hessfix.models.kernels.family import Data, Family
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.support.arrays import Array

Units = Sequence[Array | float]


class PowerVariance(Family):
    """The variance is proportional to ``mean**power``, for a power above 1. The index is the log mean."""

    seconds_per_cell = 1e-8

    def __init__(self, power: float) -> None:
        self.power = power

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        outcome, p = data[0], self.power
        anchor = np.where(outcome > 0, outcome, 1.0)
        miss = indices[0] - np.log(anchor)
        if p == 2:
            return -miss - np.expm1(-miss)
        if p == 3:
            return np.expm1(-miss) ** 2 / (-2 * outcome)
        rise, fall = (2 - p) * miss, (1 - p) * miss
        values = np.where(outcome > 0, np.expm1(fall) / (1 - p) - np.expm1(rise) / (2 - p), np.exp(rise) / (p - 2))
        return np.asarray(anchor ** (2 - p) * values)

    def _terms(self, data: Data, indices: Sequence[Array]) -> tuple[Array, Array]:
        return np.exp(np.log(data[0]) + (1 - self.power) * indices[0]), np.exp((2 - self.power) * indices[0])

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        observed, expected = self._terms(data, indices)
        return [observed - expected]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> dict[tuple[int, int], Array]:
        observed, expected = self._terms(data, indices)
        return {(0, 0): (1 - self.power) * observed - (2 - self.power) * expected}


class Gaussian(Family):
    """The mean is ``index ** (1 / link_power)``, or the exponential of the index for a power of 0."""

    seconds_per_cell = 6e-9

    def __init__(self, link_power: float) -> None:
        self.link_power = link_power

    def _mean(self, index: Array) -> Array:
        if self.link_power == -1:  # the one link here under which the mean may be negative
            return 1 / index
        return np.exp(index) if self.link_power == 0 else np.exp(np.log(index) / self.link_power)

    def _rate(self, index: Array) -> Array | float:
        """Return the derivative of the log mean."""
        return 1.0 if self.link_power == 0 else 1 / (self.link_power * index)

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        return -((data[0] - self._mean(indices[0])) ** 2) / 2

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        mean = self._mean(indices[0])
        return [(data[0] - mean) * mean * self._rate(indices[0])]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> dict[tuple[int, int], Array]:
        mean = self._mean(indices[0])
        return {(0, 0): ((data[0] - mean) * (1 - self.link_power) - mean) * mean * self._rate(indices[0]) ** 2}


class _Barrier(Family):
    """Adds a term that falls without limit as the index nears 0, and is 0 with no slope at `level`."""

    def __init__(self, family: Family, weight: float, level: float) -> None:
        self.family, self.weight, self.level = family, weight, level

    def loglike(self, data: Data, indices: Sequence[Array]) -> Array:
        ratio = indices[0] / self.level
        return self.family.loglike(data, indices) + self.weight * (np.log(ratio) - ratio + 1)

    def slopes(self, data: Data, indices: Sequence[Array], units: Units) -> list[Array]:
        return [self.family.slopes(data, indices, units)[0] + self.weight * (1 / indices[0] - 1 / self.level)]

    def curvatures(self, data: Data, indices: Sequence[Array], units: Units) -> dict[tuple[int, int], Array]:
        return {(0, 0): self.family.curvatures(data, indices, units)[0, 0] - self.weight / indices[0] ** 2}


class Deviance(IndexLikelihood):
    """Set `has_barrier` where the deviance stays finite as the index falls to its limit of 0."""

    def with_barrier(self, weight: float) -> Likelihood:
        predictor, soft = self.predictors[0], copy.copy(self)
        total_weight = len(predictor.exog) if predictor.weights is None else predictor.weights.sum()
        rough_scale = -2 * self.loglike(self.starts[0][None, :])[0] / total_weight
        soft.family = _Barrier(self.family, weight * rough_scale, predictor.outcome_scale)
        return soft


class LeastSquares:
    """A least squares problem, reduced to a triangle with one row more than the design has columns.

    `exog` and `endog` are already weighted or whitened, and `predictor` describes the user's own design.
    """

    def __init__(self, exog: Array, endog: Array, predictor: Predictor) -> None:
        self.exog, self.endog, self._standardizer = exog, endog, predictor.standardizer
        self.solution = np.zeros(exog.shape[1])
        for _ in range(2):  # the second pass removes the rounding that a large mean leaves in the first
            self._factor(exog, endog - exog @ self.solution)
            step, _, self.rank, _ = np.linalg.lstsq(self._triangle[:, :-1], self._triangle[:, -1], rcond=1e-10)
            self.solution = self.solution + self._standardizer @ step
        self.residuals = self._triangle[:, -1] - self._triangle[:, :-1] @ step
        self.rows = np.linalg.solve(self._standardizer.T, self._triangle[:, :-1].T).T
        rounding = np.linalg.norm(endog) + np.linalg.norm(exog, axis=0) @ np.abs(self.solution)
        self.is_exact = len(exog) <= self.rank or bool(np.linalg.norm(self.residuals) <= 1e-14 * rounding)

    def _factor(self, exog: Array, residuals: Array) -> None:
        self._triangle = np.empty((0, exog.shape[1] + 1))
        for rows in row_blocks(exog):
            block = np.column_stack([exog[rows] @ self._standardizer, residuals[rows]])
            self._triangle = np.asarray(np.linalg.qr(np.vstack([self._triangle, block]), mode="r"))


class SumOfSquares(Likelihood):
    """Minus half the sum of squared residuals, at a cost that does not depend on the number of rows."""

    has_derivatives = has_row_scores = True

    def __init__(self, problem: LeastSquares, predictor: Predictor) -> None:
        super().__init__(predictor.labels, [problem.solution], len(predictor.exog))
        self._problem, self.predictors = problem, [predictor]
        self.set_regular(concave=True)
        self.cost = 1e-7 * self.size + 1e-10 * self.size**2

    def _residuals(self, params: Array) -> Array:
        return self._problem.residuals - (params - self._problem.solution) @ self._problem.rows.T

    def _loglike(self, params: Array) -> Array:
        return np.asarray(-(self._residuals(params) ** 2).sum(axis=1) / 2)

    def gradient(self, params: Array) -> Array:
        return self._residuals(params) @ self._problem.rows

    def row_scores(self, params: Array, basis: Array, count: int) -> Array:
        exog, endog = self._problem.exog, self._problem.endog
        return totals((endog - exog @ params)[:, None] * (exog @ basis), self.predictors[0].source, count)

    def derivatives(self, params: Array, basis: Array) -> tuple[Array, Array]:
        rotated = self._problem.rows @ basis
        return self.gradient(params[None, :])[0], -rotated.T @ rotated
