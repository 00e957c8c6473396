"""The covariance matrix under which estimates of its blocks are most likely, by L-BFGS on a factor."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from hessfix.repair.spectrum import EPS, clip, plus_diagonal
from hessfix.support.arrays import Array, Indices

_TOLERANCE = 1e-8
_STEPS_PER_ROUND = 300


@dataclass(frozen=True)
class Part:
    """An estimate of the covariances among some of the variables."""

    members: Indices
    values: Array
    weight: float


def maximize_likelihood(parts: list[Part], start: Array, floor: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Return the best matrix less ``diag(floor)``, the steps taken and whether they sufficed.

    The parts must be on the scale of correlations.
    """
    n = len(start)
    # A singular part would otherwise send the likelihood to infinity.
    floor = np.maximum(floor, 1e-10)
    weights = [part.weight for part in parts]
    tolerance = max(_TOLERANCE * min(weights) / max(weights), 1e-13)
    factor = scipy.linalg.cholesky(clip(start, np.full(n, 1e-2)), lower=True)
    steps = 0
    while True:
        deviance = _Deviance(parts, factor, floor)
        options = {"maxiter": min(_STEPS_PER_ROUND, max_iter - steps), "ftol": 0, "gtol": tolerance, "maxcor": 20}
        fit = minimize(deviance, np.zeros(n * n), jac=True, method="L-BFGS-B", options=options)
        factor = factor + deviance.basis @ fit.x.reshape(n, n)
        steps += max(fit.nit, 1)
        # The scaling is that of the round's start, so only a round that gains nothing can vouch for the end.
        settled = -fit.fun <= max(1e-4 * tolerance, deviance.rounding)
        if settled or steps >= max_iter:
            return factor @ factor.T, steps, bool(settled)


class _Deviance:
    """How the sum of ``weight * (logdet(V) + trace(inv(V) @ C))`` changes as the factor of V moves.

    Working with the change itself keeps the digits that a light part contributes beside a heavy one.
    """

    def __init__(self, parts: list[Part], factor: Array, floor: Array) -> None:
        self.factor, self.n = factor, len(factor)
        matrix = plus_diagonal(factor @ factor.T, floor)
        self.batches = []
        information = np.zeros_like(matrix)
        for size in sorted({len(part.members) for part in parts}):
            same = [part for part in parts if len(part.members) == size]
            members, weights = np.array([p.members for p in same]), np.array([p.weight for p in same])
            cells = members[:, :, None] * self.n + members[:, None, :]
            whiten = np.linalg.inv(np.linalg.cholesky(matrix.ravel()[cells]))
            self.batches.append((cells, weights, whiten, whiten @ np.array([p.values for p in same]) @ whiten.mT))
            information += self._scatter(cells, weights, whiten.mT @ whiten)
        # Along these directions the curvature is about 1, however light or nearly singular the parts are.
        scale = 1 / np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        self.basis = scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14))
        self.rounding = (100 * EPS * np.trace(information)) ** 2

    def __call__(self, position: Array) -> tuple[float, Array]:
        move = self.basis @ position.reshape(self.n, self.n)
        half = move @ (self.factor + move / 2).T
        change = (half + half.T).ravel()
        value, gradient = 0.0, np.zeros((self.n, self.n))
        for cells, weights, whiten, estimates in self.batches:
            growth, axes = np.linalg.eigh(whiten @ change[cells] @ whiten.mT)
            growth = np.maximum(growth, -1 + 1e-15)
            rotated = axes.mT @ estimates @ axes
            value += weights @ (np.log1p(growth) - growth / (1 + growth) * np.einsum("kii->ki", rotated)).sum(axis=1)
            back = whiten.mT @ axes / (1 + growth)[:, None, :]
            misfit = (1 + growth)[:, None, :] * np.eye(growth.shape[1]) - rotated
            gradient += self._scatter(cells, weights, back @ misfit @ back.mT)
        return value, (self.basis.T @ (gradient + gradient.T) @ (self.factor + move)).ravel()

    def _scatter(self, cells: Indices, weights: Array, blocks: Array) -> Array:
        total = np.bincount(cells.ravel(), (weights[:, None, None] * blocks).ravel(), self.n**2)
        return total.astype(float).reshape(self.n, self.n)
