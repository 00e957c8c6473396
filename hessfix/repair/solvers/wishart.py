"""The covariance matrix under which estimates of its blocks are most likely, by L-BFGS on a factor."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from hessfix.arrays import Array, Indices
from hessfix.repair.spectrum import clip, plus_diagonal

_TOLERANCE = 1e-7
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
    deviance = _Deviance(parts, n)
    # A singular part would otherwise send the likelihood to infinity.
    floor = np.maximum(floor, 1e-12)
    factor: Array = scipy.linalg.cholesky(clip(start, np.full(n, 1e-2)), lower=True)
    steps = 0
    while True:
        basis = deviance.natural_basis(plus_diagonal(factor @ factor.T, floor))

        def objective(change: Array, factor: Array = factor, basis: Array = basis) -> tuple[float, Array]:
            moved = factor + basis @ change.reshape(n, n)
            value, gradient = deviance(plus_diagonal(moved @ moved.T, floor))
            return value, (2 * basis.T @ gradient @ moved).ravel()

        options = {"maxiter": min(_STEPS_PER_ROUND, max_iter - steps), "ftol": 0, "gtol": 1e-10, "maxcor": 20}
        before = objective(np.zeros(n * n))[0]
        fit = minimize(objective, np.zeros(n * n), jac=True, method="L-BFGS-B", options=options)
        factor = factor + basis @ fit.x.reshape(n, n)
        steps += max(fit.nit, 1)
        slope = np.abs(fit.jac).max()
        stalled = before - fit.fun <= 1e-14 * n
        if slope < _TOLERANCE or stalled or steps >= max_iter:
            return factor @ factor.T, steps, bool(slope < (1e-3 if stalled else _TOLERANCE))


class _Deviance:
    """The sum of ``weight * (logdet(V) + trace(inv(V) @ C))`` over the parts, with parts of one size as a batch."""

    def __init__(self, parts: list[Part], n: int) -> None:
        self.n = n
        self.batches = []
        for size in sorted({len(part.members) for part in parts}):
            same = [part for part in parts if len(part.members) == size]
            members = np.array([part.members for part in same])
            cells = members[:, :, None] * n + members[:, None, :]
            self.batches.append((cells, np.array([p.values for p in same]), np.array([p.weight for p in same])))

    def __call__(self, matrix: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros((self.n, self.n))
        for cells, estimates, weights in self.batches:
            blocks = matrix.ravel()[cells]
            inverses = np.linalg.inv(blocks)
            ratios = inverses @ estimates
            value += weights @ (np.linalg.slogdet(blocks)[1] + np.einsum("kii->k", ratios))
            gradient += self._scatter(cells, weights[:, None, None] * (inverses - ratios @ inverses))
        return value, (gradient + gradient.T) / 2

    def natural_basis(self, matrix: Array) -> Array:
        """Directions along which the curvature is about 1, however light or nearly singular the parts are."""
        information = sum(
            self._scatter(cells, weights[:, None, None] * np.linalg.inv(matrix.ravel()[cells]))
            for cells, _, weights in self.batches
        )
        scale = 1 / np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
        return scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14))

    def _scatter(self, cells: Indices, blocks: Array) -> Array:
        return np.bincount(cells.ravel(), blocks.ravel(), self.n**2).astype(float).reshape(self.n, self.n)
