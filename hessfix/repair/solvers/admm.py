"""The weighted nearest semidefinite matrix with held entries, by ADMM with Anderson acceleration."""

import numpy as np

from hessfix.arrays import Array, Mask
from hessfix.repair.spectrum import compose, eigh, rescaled

_TOLERANCE = 1e-10
_MEMORY = 10


def weighted_projection(matrix: Array, weights: Array, held: Mask, sd: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Minimize ``sum(weights * (X - matrix)**2)`` over semidefinite X that equal `matrix` where `held`.

    Returns X, the steps taken and whether they sufficed. X has the held entries, and is semidefinite up to the
    tolerance, which is judged in units of `sd`.
    """
    target = rescaled(matrix, 1 / sd)
    weights = np.where(held, 0.0, rescaled(weights, (sd / sd.max()) ** 2))
    stiffness = _fit_stiffness(weights, weights > 0, np.ones(len(sd)))
    state, anderson = target, _Anderson(target.size)
    next_tuning = 25
    for step in range(1, max_iter + 1):
        penalty = np.outer(stiffness, stiffness)
        root = np.sqrt(stiffness)
        cone = rescaled(compose(*eigh(rescaled(state, root))), 1 / root)
        fitted = np.where(held, target, (weights * target + penalty * (2 * cone - state)) / (weights + penalty))
        residual = fitted - cone
        if np.linalg.norm(residual) <= _TOLERANCE * max(float(np.linalg.norm(cone)), 1.0):
            return rescaled(fitted, sd), step, True
        if step == next_tuning:
            next_tuning += max(25, step // 4)
            tuned = _tune(stiffness, cone - state, cone - target)
            if np.abs(np.log(tuned / stiffness)).max() > np.log(1.5):
                state = cone + rescaled(state - cone, stiffness / tuned)
                stiffness, anderson = tuned, _Anderson(target.size)
                continue
        state = anderson.advance(state, residual)
    return rescaled(fitted, sd), max_iter, False


def _tune(stiffness: Array, pull: Array, moved: Array) -> Array:
    """Bring each variable's stiffness toward the force on its row per unit of movement."""
    force, movement = np.linalg.norm(pull, axis=1), np.linalg.norm(moved, axis=1)
    negligible = 1e-3 * force.max() + 1e-300
    return stiffness * np.clip((force + negligible) / (movement + negligible), 1e-4, 1e4) ** 0.25


def _fit_stiffness(weights: Array, used: Mask, fallback: Array) -> Array:
    """Find the vector whose outer product is nearest to the weights in use, on a log scale."""
    if not used.any():
        return fallback
    logs = np.log(weights, out=np.zeros_like(weights), where=used)
    mean = logs.sum() / used.sum()
    system = np.diag(used.sum(axis=1) + 1e-3) + used
    return np.exp(mean / 2 + np.linalg.solve(system, (logs - mean * used).sum(axis=1)))


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self, size: int) -> None:
        self.residual_changes = np.empty((_MEMORY, size))
        self.image_changes = np.empty((_MEMORY, size))
        self.gram = np.empty((_MEMORY, _MEMORY))
        self.count = 0
        self.last: tuple[Array, Array, float] | None = None

    def advance(self, state: Array, residual: Array) -> Array:
        image, flat, norm = (state + residual).ravel(), residual.ravel(), float(np.linalg.norm(residual))
        last, self.last = self.last, (image, flat, norm)
        if last is None:
            return image.reshape(state.shape)
        if self.count and norm > 2 * last[2]:
            # The extrapolation overshot: take the plain step from the point before it.
            self.count, self.last = 0, None
            return last[0].reshape(state.shape)
        slot = self.count % _MEMORY
        self.count += 1
        kept = min(self.count, _MEMORY)
        self.image_changes[slot], self.residual_changes[slot] = image - last[0], flat - last[1]
        changes = self.residual_changes[:kept]
        self.gram[slot, :kept] = self.gram[:kept, slot] = changes @ changes[slot]
        gram = self.gram[:kept, :kept]
        ridge = 1e-12 * np.trace(gram) + 1e-10 * norm**2
        mix = np.linalg.solve(gram + ridge * np.eye(kept), changes @ flat)
        result = (image - mix @ self.image_changes[:kept]).reshape(state.shape)
        return (result + result.T) / 2
