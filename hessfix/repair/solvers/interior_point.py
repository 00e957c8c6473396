"""The weighted nearest semidefinite matrix by a primal-dual interior point method, for problems that stall ADMM.

Variances that span 1e15 give weights that span 1e30 on the scale of correlations, so the duality gap must fall far
below rounding error. The matrix X and its multiplier Z are therefore held only as factors, in the Nesterov-Todd
scaling ``X = G V G'`` and ``Z = H V H'`` with ``H = inv(G')``, and each step is a least-squares problem.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from hessfix.repair.spectrum import rescaled
from hessfix.support.arrays import Array, Mask

# The duality gap at the end, as a share of the lightest weight. No entry is further off than its square root.
_GAP = 1e-16
# A held entry weighs this many times the heaviest, and a free one this share of the lightest.
_HELD, _FREE = 1e30, 1e-14
# A residual below this share of its terms is rounding error, and chasing it would block the last steps.
_NEGLIGIBLE = 1e-11


def interior_projection(target: Array, weights: Array, held: Mask, max_iter: int) -> tuple[Array, int, bool]:
    """Minimize ``sum(weights * (X - target)**2)`` over semidefinite X, on the scale of correlations.

    Returns X, the steps taken and whether they sufficed. X equals `target` where `held`, up to rounding.
    """
    n = len(target)
    weights = weights / (weights.max() or 1.0)
    lightest = weights[weights > 0].min(initial=1.0)
    weights = np.where(held, _HELD, np.maximum(weights, _FREE * lightest))
    point = _Point(np.eye(n), np.eye(n), np.eye(n), np.full(n, 10 * n * max(np.abs(target).max(), 1.0)))
    for step in range(1, max_iter + 1):
        try:
            point = point.moved(*_predict_and_correct(_Newton(point, weights, point.residual(target, weights))))
        except np.linalg.LinAlgError:
            return point.matrix(), step, False
        if point.values @ point.values <= _GAP * lightest and not point.residual(target, weights).any():
            return point.fitted(target, weights), step, True
    return point.matrix(), max_iter, False


@dataclass(frozen=True)
class _Point:
    """G, H, and the eigenvectors and eigenvalues of V. Moves are given in V's eigenvectors."""

    primal: Array
    dual: Array
    axes: Array
    values: Array

    def matrix(self, dual: bool = False) -> Array:
        root = (self.dual if dual else self.primal) @ self.axes * np.sqrt(self.values)
        return root @ root.T

    def residual(self, target: Array, weights: Array) -> Array:
        matrix, multiplier = self.matrix(), self.matrix(dual=True)
        residual, force = weights * (matrix - target) - multiplier, np.sqrt(np.diag(multiplier))
        terms = rescaled(weights, np.sqrt(np.diag(matrix) + 1)) + np.outer(force, force)
        return np.where(np.abs(residual) < _NEGLIGIBLE * terms, 0.0, residual)

    def fitted(self, target: Array, weights: Array) -> Array:
        """Return X, without the negligible residual that would count as a large change in a heavy entry."""
        matrix, stationary = self.matrix(), target + self.matrix(dual=True) / weights
        return np.where(np.abs(stationary - matrix) < 10 * _NEGLIGIBLE, stationary, matrix)

    def room(self, *moves: Array) -> float:
        """Return how far V can go along each of the moves and stay definite."""
        lowest = min(np.linalg.eigvalsh(rescaled(move, 1 / np.sqrt(self.values)))[0] for move in moves)
        return -1 / lowest if lowest < 0 else np.inf

    def moved(self, *moves: Array) -> Self:
        length = min(1.0, 0.95 * self.room(*moves))
        first, second = (np.linalg.cholesky(np.diag(self.values) + length * move) for move in moves)
        _, values, right = np.linalg.svd(second.T @ first)
        # A triangular update never adds a large column to a small one, so each keeps its own precision.
        order = np.argsort(-np.linalg.norm(self.primal, axis=0))
        q, r = np.linalg.qr((self.axes @ first @ right.T / np.sqrt(values))[order].T)
        inverted = scipy.linalg.lapack.dtrtri(r)[0]
        return type(self)(self.primal[:, order] @ r.T, self.dual[:, order] @ inverted, q.T, values)


class _Newton:
    """Finds the scaled moves of X and Z that add up to an aim and remove the residual.

    That of X is the Y that minimizes ``|sqrt(W) * (G Y G') + residual / sqrt(W)|**2 + |Y - aim|**2``.
    """

    def __init__(self, point: _Point, weights: Array, residual: Array) -> None:
        self.point, g = point, point.primal
        self.cells = i, j = np.triu_indices(len(g))
        self.twice = np.where(i == j, 1.0, np.sqrt(2))
        root = np.sqrt(weights[i, j])
        product = g[i][:, i] * g[j][:, j] + g[i][:, j] * g[j][:, i]
        rows = np.vstack([product * np.outer(root * self.twice, self.twice / 2), np.eye(len(i))])
        self.misfit = -residual[i, j] * self.twice / root
        # With sorted rows and pivoted columns, QR is accurate however much the rows differ in size.
        self.order = np.argsort(-np.abs(rows).max(axis=1))
        self.q, self.r, self.pivots = scipy.linalg.qr(rows[self.order], mode="raw", pivoting=True, check_finite=False)

    def moves(self, aim: Array) -> tuple[Array, Array]:
        axes = self.point.axes
        right = np.concatenate([self.misfit, (axes @ aim @ axes.T)[self.cells] * self.twice])[self.order]
        rotated = scipy.linalg.lapack.dormqr("L", "T", *self.q, right[:, None], lwork=1)[0][: len(self.r), 0]
        entries, move = np.empty_like(rotated), np.empty_like(aim)
        entries[self.pivots] = scipy.linalg.solve_triangular(self.r, rotated, check_finite=False)
        move[self.cells] = move[self.cells[::-1]] = entries / self.twice
        move = axes.T @ move @ axes
        return move, aim - move


def _predict_and_correct(newton: _Newton) -> tuple[Array, Array]:
    """Return Mehrotra's step: see how far the gap could fall, and aim at the central point there."""
    values = newton.point.values
    move, dual_move = newton.moves(-np.diag(values))
    length, gap = min(1.0, newton.point.room(move, dual_move)), values @ values
    reachable = np.vdot(np.diag(values) + length * move, np.diag(values) + length * dual_move) / gap
    centre = np.clip(reachable**2, 1e-2, 1) * gap / len(values)
    second_order = move @ dual_move + dual_move @ move
    return newton.moves((2 * np.diag(centre - values**2) - length * second_order) / np.add.outer(values, values))
