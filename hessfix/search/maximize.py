"""The highest point of a surface, allowing for the edges of its range."""

from dataclasses import replace

import numpy as np

from hessfix.search.crest import Walk
from hessfix.search.differences import LAST_DIGITS, rounding_error
from hessfix.search.newton import Peak, climb
from hessfix.search.starts import first_basis, valid_starts
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask

LEVEL = 1e-4  # a change in the log-likelihood that counts as none
_STEPS_PER_TURN, _MOST_TURNS = 40, 12
_FAR = 10.0  # logs or logits that one walk may move a bounded parameter, since near its edge every way looks level
_NOISE = (1e-4, 0.1)  # log units: from what swamps a second difference, to what would distort the weights
_PROBES = np.array([1.0, 3.0, 10.0])  # logs or logits towards an edge
_AT_THE_EDGE = 12.0  # logs or logits: within a few millionths of a limit, where a function may be undefined
_NARROWING = 1.0  # fall in a peak's log volume as a barrier weakens a thousandfold; against a wall it is 3.5


def maximize(surface: Surface, start: Array, free: Mask, deadline: float = np.inf) -> Peak:
    """Climb from `start`, and go on if the end turns out to be a wall or a false edge."""
    peak = _ascend(surface, start, free, deadline)
    if surface.likelihood.has_barrier and (not peak.converged or peak.expected_gain > LEVEL):
        peak = _slide_along_wall(surface, peak, free)
    for _ in range(3):
        better = _higher_point_inward(surface, peak)
        if better is None:
            break
        peak = _ascend(surface, better, free, deadline)
    return peak


def _ascend(surface: Surface, start: Array, free: Mask, deadline: float) -> Peak:
    """Maximize by Newton's method, in turns with walks along any thin, curved ridge on which it crawls."""
    peak = climb(surface, start, first_basis(surface, start, free), iterations=_STEPS_PER_TURN, deadline=deadline)
    for _ in range(_MOST_TURNS):
        if peak.converged or peak.blocked or surface.budget.spent > deadline:
            break
        before = peak.value
        point = _along_ridge(surface.ignoring_errors(), peak, deadline)
        peak = climb(surface, point, peak.basis, iterations=_STEPS_PER_TURN, deadline=deadline)
        if peak.value < before + LEVEL:
            break
    return peak


def _along_ridge(surface: Surface, peak: Peak, deadline: float) -> Array:
    """Return the highest point of a walk along the coordinate that Newton's next step would move most."""
    move = peak.basis @ peak.steps(np.zeros(1))[0]
    j = int((np.abs(move) / np.maximum(peak.widths, 1e-300)).argmax())
    path, length = Walk(surface, peak, j, deepest=np.inf, tolerance=1e-3, deadline=deadline), move[j]
    while length and (step := path.advance(path.steps[-1].point[j] + length)):
        if (
            len(path.steps) < 2  # the move was lost to rounding
            or step.depth > path.steps[-2].depth - LEVEL
            or np.abs(step.point - peak.point)[surface.space.bounded].max(initial=0) > _FAR
        ):
            break
        length = step.point[j] - peak.point[j]
    return min(path.steps, key=lambda step: step.depth).point


def noise_at(surface: Surface, peak: Peak) -> float:
    """Return the rounding error at a peak if it spoils derivatives but not the posterior, and otherwise 0."""
    widths = 1e4 * LAST_DIGITS * np.abs(peak.point)  # for the shortest moves, since noise spoils the measured widths
    noise = rounding_error(surface.ignoring_errors().values, peak.point, peak.value, widths)
    return noise if _NOISE[0] < noise < _NOISE[1] else 0.0


def edges_reached(surface: Surface, peak: Peak) -> list[tuple[int, int]]:
    """Return each (parameter, side) whose finite limit is as high as the peak."""
    if surface.jacobian:
        return []
    reached = []
    for j in np.flatnonzero(surface.space.bounded).tolist():
        for side in (-1, 1):
            if np.isfinite(surface.space.end(j, side)):
                # Deep in one end of an interval, the way to the other is level at first.
                to_middle = max(-side * peak.point[j], 0.0) if np.isfinite(surface.space.end(j, -side)) else 0.0
                values = surface.ignoring_errors().values(along_axis(peak.point, j, side * (to_middle + _PROBES)))
                defined = values[np.isfinite(values)]
                if (defined >= peak.value - LEVEL).all() and (len(defined) or side * peak.point[j] > _AT_THE_EDGE):
                    reached.append((j, side))
    return reached


def along_axis(point: Array, j: int, moves: Array) -> Array:
    """Return copies of `point` with coordinate j moved by each amount."""
    points = np.tile(point, (len(moves), 1))
    points[:, j] += moves
    return points


def _higher_point_inward(surface: Surface, peak: Peak) -> Array | None:
    """Return a higher point inside an edge that was reached, or None. On a log scale every edge looks level."""
    moves = np.concatenate([np.arange(1.0, 30.0, 1.5), np.geomspace(32, 700, 12)])
    for j, side in edges_reached(surface, peak):
        to_middle = side * peak.point[j] + np.linspace(-12, 0, 9)
        points = along_axis(peak.point, j, -side * np.concatenate([moves, to_middle[to_middle > 0]]))
        values = surface.ignoring_errors().values(points)
        best = int(values.argmax())
        if values[best] > peak.value + LEVEL and not surface.ignoring_errors().is_noise(
            points[best], values[best], LEVEL
        ):
            return points[best]
    return None


def barrier_surface(surface: Surface, weight: float) -> Surface:
    """Return the surface with a log barrier that keeps fitted values off their limits."""
    likelihood = surface.likelihood.with_barrier(weight)
    return Surface(likelihood, surface.domain, surface.budget, surface.prior, surface.jacobian)


def barrier_path(surface: Surface, point: Array, basis: Array) -> list[Peak]:
    """Return the maxima under ever weaker barriers, an interior-point path. The last is within LEVEL of the wall."""
    peaks = []
    for weight in np.geomspace(1e-1, 1e-8, 8):
        peaks.append(climb(barrier_surface(surface, weight).ignoring_errors(), point, basis, tolerance=weight / 10))
        point, basis = peaks[-1].point, peaks[-1].basis
    return peaks


def _slide_along_wall(surface: Surface, stuck: Peak, free: Mask) -> Peak:
    """Return a maximum at which a fitted probability is 1 or a fitted mean is 0, unless `stuck` is higher."""
    start = valid_starts(surface, None)[0]
    path = barrier_path(surface, start, first_basis(surface, start, free))
    value = surface.value(path[-1].point)
    if value < stuck.value - LEVEL:
        return stuck
    # Against a wall, the peak narrows as the barrier weakens.
    before, last = (np.linalg.slogdet(path[k].basis[free])[1] for k in (-4, -1))
    return replace(path[-1], value=value, blocked=bool(last < before - _NARROWING), converged=True)
