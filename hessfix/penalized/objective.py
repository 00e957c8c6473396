"""Firth's (1993) penalized log-likelihood, loglike + log det(I) / 2, at many points at once.

Shapes: B points, p parameters, and N indices, one for each row in each equation.
"""

from functools import cached_property

import numpy as np

from hessfix.diagnosis.collinearity import find_collinearity
from hessfix.errors import InputError
from hessfix.likelihood import Likelihood
from hessfix.likelihood.information import RowInformation, squared_lengths, weighted_products
from hessfix.posterior.determinant import Determinant
from hessfix.search.batch import Points
from hessfix.search.starts import standardizer
from hessfix.support.arrays import Array, Indices

_CELLS_PER_BATCH = 1 << 17  # rows times columns times points, so that a batch stays in the processor's cache


class Objective:
    """What `climb_together` maximizes. Every equation of the likelihood has the same design.

    A point's curvature is a root, with ``root @ root.T`` the inverse information of the model without its redundant
    columns. `ridges`, (p, any), are the directions that those leave open, and `units` the parameters' scales.
    """

    most_steps, least_reach = 200, 1e-9

    def __init__(self, likelihood: Likelihood, link: str) -> None:
        ridges = find_collinearity(likelihood)[0]
        if not ridges.free.any():
            raise InputError("No column varies in a way that the model can use. `hessfix.diagnose` says why.")
        self.likelihood, self.link, self.ridges = likelihood, link, ridges.directions
        self.units = np.abs(standardizer(likelihood).diagonal())
        self._determinant = Determinant.of(likelihood.information[0], likelihood, ridges.free)
        self._exog = np.asfortranarray(likelihood.predictors[0].exog)  # whose products with vectors are much faster
        self.cells = len(self._exog) * len(likelihood.predictors) * int(ridges.free.sum())  # of a point's dense arrays
        self.batch = max(1, _CELLS_PER_BATCH // self.cells)  # points

    def at(self, params: Array) -> Points:
        if len(params) > self.batch:
            batches = [self.at(params[first : first + self.batch]) for first in range(0, len(params), self.batch)]
            return Points(*map(np.concatenate, zip(*batches, strict=True)))
        values, gradients, curvatures = self._evaluate(params)
        values[~np.isfinite(values + gradients.sum(axis=1))] = -np.inf
        return Points(params, values, gradients, curvatures)

    def _evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        information = self.likelihood.information[0]
        if not isinstance(information, RowInformation):
            log_dets, roots = self._determinant.factored(information.matrix(params, self._determinant.basis))
            gradients = self.likelihood.gradient(params) + information.gradient(params, roots) / 2
            return self.likelihood.loglike(params) + log_dets / 2, gradients, roots
        # In a GLM the penalty adds a term to each row's score, so that both share one pass over the rows.
        predictor, weight = information.predictor, information.weight
        index = self.indices(params) if predictor.offset is None else self.indices(params) + predictor.offset
        weights = weight.value(index) if predictor.weights is None else weight.value(index) * predictor.weights
        log_dets, curvatures = self._factored(weights)
        values, scores = self.likelihood.from_indices(index)
        leverages = weights * self.variances(curvatures)
        return values + log_dets / 2, self._summed(scores + leverages * weight.slope(index) / 2), curvatures

    @cached_property
    def _rotated(self) -> Array:
        return (self._determinant.basis.T @ self._exog.T).T

    def _factored(self, weights: Array) -> tuple[Array, Array]:
        """Return the log determinants and curvatures. On small data this is ten times as fast as `Design.factorize`."""
        return self._determinant.factored(weighted_products(self._rotated, None, weights))

    def _summed(self, scores: Array) -> Array:
        return scores @ self._exog

    def solve(self, points: Points, vectors: Array) -> Array:
        return vectors @ points.curvatures @ points.curvatures.mT

    def reach(self, steps: Array) -> Array:
        """Return the most that each step moves any index."""
        if len(steps) > self.batch * steps.shape[1]:
            return np.concatenate([self.reach(half) for half in np.array_split(steps, 2)])
        moves = self.indices(steps)
        return np.asarray(np.abs(moves, out=moves).max(axis=1))

    def indices(self, params: Array) -> Array:
        """Return the N indices without their offsets, in place of the last axis of `params`."""
        return (params.reshape(-1, self._exog.shape[1]) @ self._exog.T).reshape(*params.shape[:-1], -1)

    def rows(self, which: Indices) -> Array:
        """Return the gradient of each of these indices by the parameters, in a new last axis."""
        equation, row = np.divmod(which, len(self._exog))
        rows = np.eye(len(self.likelihood.predictors))[equation, :, None] * self._exog[row, None, :]
        return np.asarray(rows.reshape(*which.shape, -1))

    def variances(self, curvatures: Array) -> Array:
        """Return the variance of each index under the inverse information, with shape (B, N)."""
        roots = curvatures.reshape(-1, self._exog.shape[1], curvatures.shape[2])
        return squared_lengths(self._exog, roots).reshape(len(curvatures), -1)
