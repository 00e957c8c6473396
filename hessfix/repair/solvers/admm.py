"""The weighted nearest semidefinite matrix with held entries, by ADMM with Anderson acceleration."""

import numpy as np

from hessfix.repair.spectrum import compose, eigh, rescaled
from hessfix.support.arrays import Array, Mask

# The distance between the fitted and the semidefinite iterate at the end, as a share of their size.
_TOLERANCE = 1e-10
# At the end, no variable may be more than this many times as stiff as the force on it warrants.
_MOST_OVERSTIFF = 100
# Retuning discards the acceleration's memory, which only a change by this factor repays.
_WORTH_RETUNING = 1.5


def admm_projection(target: Array, weights: Array, held: Mask, null: Array, max_iter: int) -> tuple[Array, int, bool]:
    """Minimize ``sum(weights * (X - target)**2)`` over semidefinite X that equal `target` where `held`.

    Returns X, the steps taken and whether they sufficed. X has the held entries, and is semidefinite up to the
    tolerance, which suits the scale of correlations. The columns of `null` are directions in which the held entries
    force X to vanish. The iteration would crawl if it had to discover them.
    """
    # The penalty on entry (i, j) is stiffness[i] * stiffness[j]: of this form, projection stays one decomposition.
    stiffness = _fit_stiffness(weights)
    softest = np.sqrt(weights[weights > 0].min(initial=1.0))
    state, anderson = target, _Anderson(target.size)
    next_tuning = 25
    for step in range(1, max_iter + 1):
        cone = _project(state, np.sqrt(stiffness), null)
        penalty = np.outer(stiffness, stiffness)
        fitted = np.where(held, target, (weights * target + penalty * (2 * cone - state)) / (weights + penalty))
        residual, cut_off = fitted - cone, np.abs(np.diag(cone - state)) / np.maximum(np.diag(cone), 1.0)
        tuned = stiffness
        if np.linalg.norm(residual) <= _TOLERANCE * max(float(np.linalg.norm(cone)), 1.0):
            # A variable far stiffer than the force on it can look settled when it is only moving very slowly.
            tuned = np.minimum(np.maximum(stiffness * np.sqrt(np.maximum(cut_off, 1e-6)), softest), stiffness)
            if (_MOST_OVERSTIFF * tuned > stiffness).all():
                return fitted, step, True
        elif step >= next_tuning:
            next_tuning = step + max(25, step // 4)
            # The steps are fastest when what the cone cuts off is about as large as what it keeps.
            tuned = stiffness * np.clip(cut_off, 1e-2, 1e4) ** 0.25
        if np.abs(np.log(tuned / stiffness)).max() > np.log(_WORTH_RETUNING):
            state = cone + rescaled(state - cone, stiffness / tuned)
            stiffness, anderson = tuned, _Anderson(target.size)
        else:
            state = anderson.advance(state, residual)
    return fitted, max_iter, False


def _project(state: Array, scale: Array, null: Array) -> Array:
    scaled = rescaled(state, scale)
    if null.size:
        basis = np.linalg.qr(null / scale[:, None])[0]
        scaled -= basis @ (basis.T @ scaled)
        scaled -= (scaled @ basis) @ basis.T
    return rescaled(compose(*eigh(scaled)), 1 / scale)


def _fit_stiffness(weights: Array) -> Array:
    """Find the vector whose outer product is nearest to the positive weights, on a log scale."""
    used = weights > 0
    if not used.any():
        return np.ones(len(weights))
    logs = np.log(weights, out=np.zeros_like(weights), where=used)
    mean = logs.sum() / used.sum()
    system = np.diag(used.sum(axis=1) + 1e-3) + used
    return np.exp(mean / 2 + np.linalg.solve(system, (logs - mean * used).sum(axis=1)))


class _Anderson:
    """Extrapolates a fixed-point iteration from its last few steps."""

    def __init__(self, size: int) -> None:
        # A long memory helps most with extreme weights, and is cheap only for a small matrix.
        self.memory = min(max(60_000 // size, 10), 100, size)
        self.residual_changes = np.empty((self.memory, size))
        self.image_changes = np.empty((self.memory, size))
        self.gram = np.empty((self.memory, self.memory))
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
        slot = self.count % self.memory
        self.count += 1
        kept = min(self.count, self.memory)
        self.image_changes[slot], self.residual_changes[slot] = image - last[0], flat - last[1]
        changes = self.residual_changes[:kept]
        self.gram[slot, :kept] = self.gram[:kept, slot] = changes @ changes[slot]
        gram = self.gram[:kept, :kept]
        ridge = 1e-12 * np.trace(gram) + 1e-10 * norm**2
        mix = np.linalg.solve(gram + ridge * np.eye(kept), changes @ flat)
        result = (image - mix @ self.image_changes[:kept]).reshape(state.shape)
        return (result + result.T) / 2
