"""The covariance matrix under which estimates of its blocks are most likely, by L-BFGS on a factor.

Where that crawls, as with singular parts or extreme weights, Newton's method helps it on.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from hessfix.repair.spectrum import EPS, clip, plus_diagonal
from hessfix.support.arrays import Array, Indices

# The slope of the deviance at the end, as a share of the lightest part's weight.
_TOLERANCE = 1e-8
_STEPS_PER_ROUND = 300
# Ordinary problems need fewer steps than this.
_PATIENCE = 900
# A Newton step costs n**6, which comes to about a second at this many variables.
_MOST_FOR_NEWTON = 60
# A singular part would send the likelihood to infinity if the floor, on the scale of correlations, could be zero.
_LEAST_FLOOR = 1e-10
# However light a part is, rounding hides a smaller slope.
_LEAST_TOLERANCE = 1e-13
# The search has ended when a round gains less than this share of the tolerance.
_NO_GAIN = 1e-4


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
    floor = np.maximum(floor, _LEAST_FLOOR)
    weights = [part.weight for part in parts]
    tolerance = max(_TOLERANCE * min(weights) / max(weights), _LEAST_TOLERANCE)
    factor = scipy.linalg.cholesky(clip(start, np.full(n, 1e-2)), lower=True)
    least_gain, steps = _NO_GAIN * tolerance, 0
    # Singular parts make a curved valley as narrow as the floor. It is quickly followed while the floor is higher.
    easing = iter(10.0 ** -np.arange(4, 10, 0.5))
    while True:
        while steps >= _PATIENCE and n <= _MOST_FOR_NEWTON:
            eased = next(easing, 0.0)
            allowed = max(min(_STEPS_PER_ROUND, max_iter - steps - 1), 0)
            factor, more = _damped_newton(parts, factor, np.maximum(floor, eased), least_gain, allowed)
            steps += more
            if eased <= floor.min():
                break
        deviance = _Deviance(parts, factor, floor)
        options = {"maxiter": min(_STEPS_PER_ROUND, max_iter - steps), "ftol": 0, "gtol": tolerance, "maxcor": 20}
        fit = minimize(deviance, np.zeros(n * n), jac=True, method="L-BFGS-B", options=options)
        factor = factor + deviance.basis @ fit.x.reshape(n, n)
        steps += max(fit.nit, 1)
        # The scaling is that of the round's start, so only a round that gains nothing can vouch for the end.
        settled = -fit.fun <= max(least_gain, deviance.rounding)
        if settled or steps >= max_iter:
            return factor @ factor.T, steps, bool(settled)


def _damped_newton(
    parts: list[Part], factor: Array, floor: Array, least_gain: float, max_iter: int
) -> tuple[Array, int]:
    """Take Levenberg-Marquardt steps until they gain nothing. Return the factor and the steps taken."""
    damping, origin = 1e-3, np.zeros(factor.size)
    for step in range(max_iter):
        deviance = _Deviance(parts, factor, floor)
        gradient, hessian = deviance(origin)[1], deviance.hessian()
        # Rotating the factor changes nothing, so some damping is always needed.
        for damping in max(damping / 10, 1e-14) * 4.0 ** np.arange(40):  # noqa: B020
            root, failed = scipy.linalg.lapack.dpotrf(plus_diagonal(hessian, damping))
            if not failed:
                position = -scipy.linalg.cho_solve((root, False), gradient, check_finite=False)
                promised = -gradient @ position
                if promised <= max(1e-2 * least_gain, deviance.rounding):
                    return factor, step
                if deviance(position)[0] <= -0.1 * promised:
                    factor = factor + deviance.basis @ position.reshape(factor.shape)
                    break
    return factor, max_iter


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

    def hessian(self) -> Array:
        """Return the second derivatives at the start."""
        n = self.n
        hessian = np.zeros((n, n, n, n))

        def summed(weights: Array, first: Array, second: Array) -> Array:
            return np.tensordot(weights[:, None, None] * first, second, (0, 0))

        for cells, weights, whiten, estimates in self.batches:
            members, identity = cells[:, :, 0] // n, np.eye(cells.shape[1])
            a, u, bend = whiten @ self.basis[members], whiten @ self.factor[members], 2 * estimates - identity
            hessian += summed(weights, a.mT @ a, u.mT @ bend @ u).transpose(0, 2, 1, 3)
            hessian += summed(weights, a.mT @ bend @ a, u.mT @ u).transpose(0, 2, 1, 3)
            slope = np.tensordot(weights, a.mT @ (identity - estimates) @ a, 1)
            hessian += 2 * np.kron(slope, np.eye(n)).reshape(hessian.shape)
            hessian += 2 * summed(weights, a.mT @ u, u.mT @ bend @ a).transpose(0, 2, 3, 1)
        flat = hessian.reshape(n * n, n * n)
        return (flat + flat.T) / 2

    def _scatter(self, cells: Indices, weights: Array, blocks: Array) -> Array:
        total = np.bincount(cells.ravel(), (weights[:, None, None] * blocks).ravel(), self.n**2)
        return total.astype(float).reshape(self.n, self.n)
