"""Profile walks: move one parameter, and let the others follow the crest."""

from dataclasses import dataclass

import numpy as np

from hessfix.search.crest import Step, Stop, Walk, log_volume, walk
from hessfix.search.maximize import along_axis
from hessfix.search.newton import Peak
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Mask

NEGLIGIBLE = 20.0  # log units below the peak, beyond which a plateau is ignored
_MEASURABLE = 0.1  # curvature per squared column, under which a direction across the crest is too flat to have a width
_DISTANCES = 7.5 * 3.0 ** np.arange(20)  # in standard deviations; the first is enough for a normal shape
_INTEGRABLE, _HAS_VARIANCE = 1.05, 3.05  # powers of a tail; theory says above 1 and 3, and the rest allows for error
_STEADY = 0.25  # share by which a tail's power may differ between two steps, and still be a power
_MOVED = 0.05  # standard deviations that a parameter must move along a ridge to be part of it
_NEXT_SPOT = 1 + 1e-7  # times a point: well beyond the moves that measure its rounding error
_EXPLAINS = 0.01  # share of a change that the rounding error measured beside it must be, to be its cause
# Log units:
_TOLERANCE = 1e-3  # to which the crest is found
_ONE_SD = 0.5  # a normal's fall at one standard deviation
_LEVELLED = 0.05  # of change as the distance triples, under which the walk is on a plateau
_FIRST_CHANGE = 0.01  # from the peak's value, at which a level stretch has ended
_ON_A_RIDGE = 2e-4  # a quarter of the way to _ONE_SD, where a parabola is at least 0.008 down


@dataclass(frozen=True, eq=False)
class Tail:
    """A side of one parameter on which the surface falls too slowly for a variance to exist."""

    index: int
    side: int
    depth: float  # below the peak, at the far end of the walk
    is_plateau: bool  # it does not even integrate
    highest: Array  # the highest point met on the way


def log_width(surface: Surface, step: Step, j: int) -> float:
    """Return the log volume across the crest, for Laplace's approximation; NaN if it could not be measured."""
    if not step.crest.converged or (step.crest.curvatures < _MEASURABLE).any():
        return np.nan
    stretch = 1.0 if surface.jacobian else np.delete(surface.space.stretch(step.point)[0], j)
    return log_volume(step.deviations) + float(np.log(stretch).sum())


def spread(surface: Surface, peak: Peak, j: int, side: int) -> float:
    """Return about one standard deviation of working value j on this side, even from an edge."""
    space, size = surface.space, float(np.linalg.norm(peak.basis[j]))
    if not space.bounded[j]:
        return size
    points = along_axis(peak.point, j, side * np.concatenate([[size], size + np.arange(1.0, 45.0, 1.5)]))
    last = 0
    if size > 1:
        level = surface.values(points) > peak.value - _ONE_SD
        last = len(level) - 1 if level.all() else max(int(level.argmin()) - 1, 0)
        last = 0 if level.all() and not np.isfinite(space.end(j, side)) else last
    return float(abs(space.to_working(points[last])[j] - space.to_working(peak.point)[j]))


def _targets(surface: Surface, peak: Peak, j: int, moves: Array) -> Array:
    """Return coordinate j after each move of its working value."""
    return surface.space.from_working(along_axis(surface.space.to_working(peak.point), j, moves))[:, j]


def find_tail(surface: Surface, peak: Peak, j: int, side: int, deadline: float) -> Tail | None:
    """Walk parameter j towards infinity. None if the surface falls away as it should."""
    if np.isfinite(surface.space.end(j, side)) or not peak.basis[j].any():
        return None
    targets = _targets(surface, peak, j, side * spread(surface, peak, j, side) * _DISTANCES)
    # The peak can be absurdly narrow in one parameter because another has run off, so level needs a real distance.
    here, start = surface.space.to_working(peak.point)[j], surface.space.working_of(surface.likelihood.starts[0])[j]
    far = 0.0 if surface.space.bounded[j] else max(abs(here), abs(here - start))
    steps: list[Step] = []
    fell = False
    path = Walk(surface, peak, j, deepest=NEGLIGIBLE, tolerance=_TOLERANCE, deadline=deadline)
    for target in targets:
        step = path.reach(target)
        # A function that overflows far out on a plateau has not fallen away.
        fell = step.depth > NEGLIGIBLE if step else path.stop is Stop.WALL and not _levelled(steps)
        if step is None or fell:
            break
        steps.append(step)
        if _is_clear(steps) and abs(step.point[j] - peak.point[j]) >= far:
            break
    if len(steps) < 2:
        return _level_until_noise(surface, peak, j, side) if peak.is_weak[j] and not peak.blocked else None
    last, before = steps[-1], steps[-2]
    power = (last.depth - before.depth) / np.log(3)
    widening = log_width(surface, last, j) - log_width(surface, before, j)
    marginal_power = power - np.nan_to_num(widening) / np.log(3)
    if fell and (len(steps) < 3 or not _steady(steps)):
        return None
    if power < _INTEGRABLE or marginal_power < _HAS_VARIANCE:
        return Tail(
            j, side, last.depth, bool(power < _INTEGRABLE and not fell), min(steps, key=lambda step: step.depth).point
        )
    return None


def _is_clear(steps: list[Step]) -> bool:
    """Return whether the walk has settled on a plateau, or into the steady fall of a power."""
    return (len(steps) >= 3 and _levelled(steps) and not _steepening(steps)) or (len(steps) >= 5 and _steady(steps))


def _levelled(steps: list[Step]) -> bool:
    return len(steps) >= 2 and abs(steps[-1].depth - steps[-2].depth) < _LEVELLED


def _steady(steps: list[Step]) -> bool:
    """Return whether the last two falls are alike, as those of a power of the distance are."""
    before, last = np.diff([step.depth for step in steps[-3:]])
    return bool(np.isclose(before, last, rtol=_STEADY))


def _steepening(steps: list[Step]) -> bool:
    """Return whether the fall is still gathering pace."""
    before, last = np.diff([step.depth for step in steps[-3:]])
    return bool(last > max(2 * _TOLERANCE, 2 * before))


def _level_until_noise(surface: Surface, peak: Peak, j: int, side: int) -> Tail | None:
    """Return a plateau if the function stays level until it loses its precision, and otherwise None."""
    targets = _targets(surface, peak, j, side * spread(surface, peak, j, side) * np.geomspace(0.02, 7.5, 24))
    points = along_axis(peak.point, j, targets - peak.point[j])
    values = surface.values(points)
    first = int((np.abs(values - peak.value) > _FIRST_CHANGE).argmax())
    for point, value in zip(points[first : first + 2], values[first:], strict=False):
        enough = _EXPLAINS * max(abs(value - peak.value), _FIRST_CHANGE)
        # A cliff scatters the values at one spot, and rounding at the next one too.
        if all(surface.is_noise(spot, surface.value(spot), enough) for spot in (point, point * _NEXT_SPOT)):
            return Tail(j, side, 0.0, True, peak.point)
    return None


def find_ridge(surface: Surface, peak: Peak, j: int, deadline: float) -> Mask | None:
    """Return a mask of the parameters that move along a level stretch of parameter j's profile, or None."""
    working = surface.space.to_working(peak.point)[j]
    reaches = {}
    for side in (-1, 1):
        room = abs(surface.space.end(j, side) - working)
        moves = spread(surface, peak, j, side) * 2.0 ** np.r_[-2:4, 4:26:2]
        moves = np.append(moves[moves < 0.9 * room], [0.9 * room] if moves[-1] >= 0.9 * room else [])
        reaches[side] = 0.0
        targets = _targets(surface, peak, j, side * moves)
        steps = walk(surface, peak, j, targets, deepest=_ONE_SD, tolerance=_TOLERANCE, deadline=deadline)
        for move, step in zip(moves, steps, strict=False):
            if step.depth > _ONE_SD:
                break
            reaches[side] = move
    side = max(reaches, key=reaches.__getitem__)
    if not reaches[side]:
        return None
    targets = _targets(surface, peak, j, np.array([side * reaches[side] / 4]))
    for point, depth, _ in walk(surface, peak, j, targets, deepest=_ONE_SD, tolerance=1e-6, deadline=deadline):
        if abs(depth) < _ON_A_RIDGE:
            moved = np.abs(point - peak.point) > _MOVED * peak.widths
            moved[j] = True
            return moved
    return None
