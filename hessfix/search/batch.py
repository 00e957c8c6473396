"""Many local maxima at once, from gradients alone, each under linear restrictions of its own.

The method is limited-memory BFGS in the compact form of Byrd, Nocedal and Schnabel (1994), started at each step from
an approximate curvature that the objective supplies. With the Fisher information it is Fisher scoring, corrected for
what the information leaves out. The parameters' units never matter.

Shapes: B climbs, p parameters, and k restrictions on each climb. ``forms[b] @ params[b]`` stays as it starts.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hessfix.support.arrays import Array, Indices, Mask

_MEMORY = 20  # steps; few climbs take more
_FIRST_REACH = 5.0  # of the longest first step; a row's weight changes by up to e to this power
_LOCAL = 1.0  # the longest reach over which a change in the gradient tells the curvature at its end
_MOST_GROWTH = 20.0  # of the step along a line on which the surface did not bend down (Powell's damping)
_ROUNDING, _RELATIVE_ROUNDING = 1e-8, 1e-12  # of the values


class Points(NamedTuple):
    """Each field has a row for each point. The value is minus infinity where there is none."""

    params: Array
    values: Array
    gradients: Array
    curvatures: Array  # in whatever form the objective's `solve` takes them

    @property
    def roots(self) -> Array:
        return self.curvatures

    def pick(self, which: Indices | Mask) -> "Points":
        return Points(*[field[which] for field in self])

    def put(self, which: Indices, others: "Points") -> None:
        for field, new in zip(self, others, strict=True):
            field[which] = new


class Objective(Protocol):
    most_steps: int
    least_reach: float  # a climb that cannot take even so short a step is stuck

    def at(self, params: Array) -> Points: ...

    def solve(self, points: Points, vectors: Array) -> Array:
        """Return each point's inverse curvature times its own vectors, with their shape (B, any, p)."""

    def reach(self, steps: Array) -> Array:
        """Return the length of each step, in units over which the curvature may change by a factor of e."""


def restricted_solve(objective: Objective, points: Points, forms: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Return Newton's steps for the gradients `vectors`, (B, m, p), under the restrictions.

    Also return those gradients less their Lagrange terms, and the paths, (B, k, p), along which the parameters follow
    a unit change in each form, to first order.
    """
    count = forms.shape[1]
    if not count:
        return objective.solve(points, vectors), vectors, forms
    solved = objective.solve(points, np.concatenate([forms, vectors], axis=1))
    normals, steps = solved[:, :count], solved[:, count:]
    try:
        paths = normals / (normals @ forms.mT) if count == 1 else np.linalg.solve(normals @ forms.mT, normals)
    except np.linalg.LinAlgError:
        paths = normals * np.nan
    return steps - steps @ forms.mT @ paths, vectors - vectors @ paths.mT @ forms, np.asarray(paths)


def moved(objective: Objective, points: Points, forms: Array, values: Array) -> Array:
    """Return the points' parameters, moved along those paths until the forms have these `values`, (B, k)."""
    paths = restricted_solve(objective, points, forms, forms[:, :0])[2]
    return points.params + _times(values - _times(points.params, forms.mT), paths)


def climb_together(
    objective: Objective,
    starts: Array,
    forms: Array,
    tolerance: float,
    is_known: Callable[[Indices, Array], Mask] | None = None,
) -> tuple[Points, Mask]:
    """Return where each climb ended, and whether it settled within `tolerance` squared standard errors of a maximum.

    `is_known` takes the numbers of some climbs and their parameters, and marks those that may stop, as settled.
    """
    ends, settled = objective.at(starts.copy()), np.zeros(len(starts), dtype=bool)
    active = np.flatnonzero(np.isfinite(ends.values))
    if not len(active):
        return ends, settled
    here, forms, limits = ends.pick(active), forms[active], np.full(len(active), _FIRST_REACH)
    memory = _Memory(forms[:, :0], forms[:, :0], np.zeros((len(active), 0)))
    for _ in range(objective.most_steps):
        steps, gradients, gains, distances = memory.steps(objective, here, forms)
        done = distances < tolerance
        if is_known is not None:
            done |= is_known(active, here.params)
        over = done | ~(limits > objective.least_reach)
        if over.any():
            ends.put(active[over], here.pick(over))
            settled[active[done]] = True
            if over.all():
                return ends, settled
            rest = np.flatnonzero(~over)
            here, memory = here.pick(rest), _Memory(*(field[rest] for field in memory))
            active, forms, limits = active[rest], forms[rest], limits[rest]
            steps, gradients, gains = steps[rest], gradients[rest], gains[rest]
        reach = objective.reach(steps)
        shares = np.minimum(1.0, limits / reach)
        steps, reach = shares[:, None] * steps, shares * reach
        there = objective.at(here.params + steps)
        allowed = _ROUNDING + _RELATIVE_ROUNDING * np.abs(here.values)
        rose = there.values > here.values + 0.01 * shares * gains - allowed
        limits = np.maximum(limits, 2 * reach)
        if not rose.all():
            there.put(np.flatnonzero(~rose), here.pick(~rose))
            limits[~rose] = reach[~rose] / 4
        changes, is_local = here.gradients - there.gradients, reach <= _LOCAL
        here, memory = there, memory.updated(steps, changes, shares[:, None] * gradients, rose & is_local, is_local)
    ends.put(active, here)
    return ends, settled


class _Memory(NamedTuple):
    """The last m steps S and falls in the gradient Y. R is the upper triangle of S Y'."""

    moves: Array  # inv(R) S, (B, m, p)
    changes: Array  # Y, (B, m, p)
    bends: Array  # the diagonal of R, (B, m)

    def steps(self, objective: Objective, here: Points, forms: Array) -> tuple[Array, Array, Array, Array]:
        """Return the steps, the gradients along the restrictions, and twice the gain that each step promises.

        Last comes the larger of that and the same without the memory, which is how far the maximum may still be.
        """
        shares = _times(here.gradients, self.moves.mT)
        both = np.concatenate([here.gradients[:, None], here.gradients[:, None] - shares[:, None] @ self.changes], 1)
        solved, both, _ = restricted_solve(objective, here, forms, both)
        plain, own = np.vecdot(solved, both).T
        steps = solved[:, 1] + _times(self.bends * shares - _times(solved[:, 1], self.changes.mT), self.moves)
        gains = own + np.vecdot(self.bends * shares, shares)
        return steps, both[:, 0], gains, np.maximum(plain, gains)

    def updated(self, steps: Array, changes: Array, expected: Array, learns: Mask, keeps: Mask) -> "_Memory":
        """Return the memory after steps over which the gradients fell by `changes`, in place of `expected`.

        Only the climbs marked `learns` add the step, and only those marked `keeps` remember the earlier ones.
        """
        seen, assumed = np.vecdot(steps, changes)[..., None], np.vecdot(steps, expected)[..., None]
        bends = np.maximum(seen, assumed / _MOST_GROWTH)
        change, move = (
            (changes + (bends - seen) / assumed * expected)[:, None],
            (learns[:, None] / bends * steps)[:, None],
        )
        moves = (self.moves - self.moves @ change.mT * move) * keeps[:, None, None]
        new = (
            np.concatenate([moves, move], 1),
            np.concatenate([self.changes, change], 1),
            np.hstack([self.bends, bends]),
        )
        return _Memory(*new) if moves.shape[1] < _MEMORY else _Memory(*(field[:, 1:] for field in new))


def _times(vectors: Array, matrices: Array) -> Array:
    return (vectors[:, None] @ matrices)[:, 0]
