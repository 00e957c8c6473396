"""Many local maxima of the penalized likelihood in step, each with at most one parameter held.

The steps are Fisher scoring's, corrected by BFGS for the curvature that the information leaves out. That is done in
coordinates where the current information is the identity, so the parameters' units never matter.
"""

import numpy as np

from hessfix.penalized.objective import Objective, Points
from hessfix.support.arrays import Array, Indices, Mask

SAME_PEAK = 1.0  # of an index; two maxima differ in which rows carry weight, so in some index by far more
_MOST_STEPS = 200
_FIRST_REACH = 5.0  # the longest first move of an index; a row's weight changes by up to e to this power
_LEAST_REACH = 1e-9  # a climb that cannot move an index by even this is stuck
_ROUNDING, _RELATIVE_ROUNDING = 1e-8, 1e-13  # of the penalized log-likelihood
_LOCAL = 1.0  # the longest move of an index over which a change in the slope tells the curvature at its end


def climb(
    objective: Objective, starts: Array, held: Indices | None, tolerance: float, known: Array | None = None
) -> tuple[Points, Mask]:
    """Where each climb ended, and whether it settled: within `tolerance` squared standard errors of a maximum.

    Climb k keeps parameter ``held[k]`` at its starting value. It is given up, as settled, on coming close to the
    maximum ``known[k]``.
    """
    ends, settled = objective.at(starts.copy()), np.zeros(len(starts), dtype=bool)
    active = np.flatnonzero(np.isfinite(ends.values))
    if not len(active):
        return ends, settled
    here, size = ends.pick(active), ends.roots.shape[2]
    inverses, limits = np.tile(np.eye(size), (len(active), 1, 1)), np.full(len(active), _FIRST_REACH)
    normals = None if held is None else held_directions(here, held[active])
    slopes = _across(_times(here.gradients, here.roots), normals)
    for _ in range(_MOST_STEPS):
        moves = _across(_times(slopes, inverses), normals)
        gains = np.vecdot(moves, slopes)
        done = gains < tolerance
        if known is not None:
            done |= objective.reach(here.params - known[active]) < SAME_PEAK
        over = done | (limits < _LEAST_REACH)
        if over.any():
            ends.put(active[over], here.pick(over))
            settled[active[done]] = True
            if over.all():
                return ends, settled
            rest = np.flatnonzero(~over)
            active, here, inverses, limits = active[rest], here.pick(rest), inverses[rest], limits[rest]
            slopes, moves, gains = slopes[rest], moves[rest], gains[rest]
        steps = _times(moves, here.roots.mT)
        if held is not None:
            steps[np.arange(len(active)), held[active]] = 0.0
        reach = objective.reach(steps)
        shares = np.minimum(1.0, limits / reach)
        there = objective.at(here.params + shares[:, None] * steps)
        allowed = _ROUNDING + _RELATIVE_ROUNDING * np.abs(here.values)
        fell = np.flatnonzero(~(there.values > here.values + 0.01 * shares * gains - allowed))
        limits = np.maximum(limits, 2 * shares * reach)
        if len(fell):
            there.put(fell, here.pick(fell))
            limits[fell] = shares[fell] * reach[fell] / 4
        normals = None if held is None else held_directions(there, held[active])
        new = _across(_times(there.gradients, there.roots), normals)
        inverses = _updated(inverses, shares[:, None] * moves, slopes - new, shares * reach < _LOCAL)
        here, slopes = there, new
    ends.put(active, here)
    return ends, settled


def _times(vectors: Array, matrices: Array) -> Array:
    return (vectors[:, None] @ matrices)[:, 0]


def paths_of(points: Points, held: Indices) -> Array:
    """How the other parameters follow a unit change in the held one, to first order."""
    rows = points.roots[np.arange(len(held)), held]
    return np.asarray((points.roots @ rows[:, :, None])[:, :, 0] / np.vecdot(rows, rows)[:, None])


def slid(points: Points, held: Indices, values: Array) -> Array:
    """The points moved along those paths until the held parameters have these values."""
    own = np.arange(len(held)), held
    starts = points.params + (values - points.params[own])[:, None] * paths_of(points, held)
    starts[own] = values
    return np.asarray(starts)


def held_directions(points: Points, held: Indices) -> Array:
    """The one whitened direction that changes the held parameter."""
    rows = points.roots[np.arange(len(held)), held]
    return np.asarray(rows / np.sqrt(np.vecdot(rows, rows))[:, None])


def _across(vectors: Array, normals: Array | None) -> Array:
    return vectors if normals is None else vectors - np.vecdot(vectors, normals)[:, None] * normals


def _updated(inverses: Array, moves: Array, changes: Array, is_local: Mask) -> Array:
    """BFGS's update of the inverse curvatures. Where the surface bent upward, they grow along the move."""
    lengths, bends = np.vecdot(moves, moves), np.vecdot(moves, changes)
    usable = is_local & (np.vecdot(changes, changes) > 0)
    changes = changes + (np.maximum(0.05 * lengths - bends, 0.0) / lengths)[:, None] * moves
    weights = np.where(usable, 1 / np.vecdot(moves, changes), 0.0)
    images = _times(changes, inverses)
    vectors = weights[:, None] * (((1 + weights * np.vecdot(changes, images)) / 2)[:, None] * moves - images)
    half = vectors[:, :, None] * moves[:, None, :]
    return np.asarray(inverses + half + half.mT)
