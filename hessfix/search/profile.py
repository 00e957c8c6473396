"""Profile walks: move one parameter, and let the others follow the crest."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.arrays import Array, Mask
from hessfix.search.differences import both_ways
from hessfix.search.newton import Peak, climb
from hessfix.search.summit import along_axis
from hessfix.search.surface import Surface

NEGLIGIBLE = 20.0  # log units below the peak, beyond which a plateau is ignored
_DISTANCES = 7.5 * 3.0 ** np.arange(5)  # in standard deviations; the first is enough for a normal shape


@dataclass(frozen=True, eq=False)
class Tail:
    """A side of one parameter on which the surface falls too slowly for a variance to exist."""

    index: int
    side: int
    depth: float  # below the peak, at the far end of the walk
    power: float  # there the surface falls like distance ** -power
    highest: Array  # the highest point met on the way

    @property
    def is_plateau(self) -> bool:
        """Whether it does not even integrate."""
        return self.power < 1.05


def walk(
    surface: Surface, peak: Peak, j: int, targets: Iterable[float], *, deepest: float, tolerance: float, deadline: float
) -> Iterator[tuple[Array, float]]:
    """For each target of coordinate j, the best point and its depth below the peak. Stops at rounding noise."""
    row = peak.basis[j]
    direction, across = peak.basis @ row / (row @ row), peak.basis @ linalg.null_space(row[None, :])
    across[j] = 0.0
    point, floor = peak.point, peak.value - deepest
    for target in targets:
        move = target - point[j]
        guesses = np.array([point + move * direction, along_axis(point, j, np.array([move]))[0]])
        values = surface.values(guesses)
        guess, value = guesses[values.argmax()], values.max()
        if np.isfinite(value) and not _clearly_below(surface, guess, value, across, floor):
            found = climb(
                surface, guess, across, tolerance=tolerance, iterations=25, hopeless_below=floor, deadline=deadline
            )
            guess, value, across = found.point, found.value, found.basis
            if surface.meter.seconds > deadline or (value > floor and surface.is_noise(guess, value, 0.01)):
                return
        yield guess, peak.value - value
        if move:
            direction, point = (guess - point) / move, guess


def _clearly_below(surface: Surface, point: Array, value: float, across: Array, floor: float) -> bool:
    """A test that costs no Hessian, and settles most walks on a healthy likelihood."""
    if value >= floor or not across.shape[1]:
        return value < floor
    forward, back = both_ways(surface.values, point, across)
    bend = 2 * value - forward - back
    return bool((bend > 0.1).all() and value + 3 * np.sum((forward - back) ** 2 / (8 * bend)) + 1 < floor)


def spread(surface: Surface, peak: Peak, j: int, side: int) -> float:
    """About one standard deviation of working value j on this side, even from an edge."""
    space, size = surface.space, float(np.linalg.norm(peak.basis[j]))
    if not space.bounded[j]:
        return size
    points = along_axis(peak.point, j, side * np.concatenate([[size], size + np.arange(1.0, 45.0, 1.5)]))
    last = 0
    if size > 1:
        level = surface.values(points) > peak.value - 0.5
        last = len(level) - 1 if level.all() else max(int(level.argmin()) - 1, 0)
        last = 0 if level.all() and not np.isfinite(space.end(j, side)) else last
    return float(abs(space.to_working(points[last])[j] - space.to_working(peak.point)[j]))


def _targets(surface: Surface, peak: Peak, j: int, moves: Array) -> Array:
    """Coordinate j after each move of its working value."""
    return surface.space.from_working(along_axis(surface.space.to_working(peak.point), j, moves))[:, j]


def find_tail(surface: Surface, peak: Peak, j: int, side: int, deadline: float) -> Tail | None:
    """Walk parameter j towards infinity. None if the surface falls away as it should."""
    if np.isfinite(surface.space.end(j, side)) or not peak.basis[j].any():
        return None
    targets = _targets(surface, peak, j, side * spread(surface, peak, j, side) * _DISTANCES)
    depths: list[float] = []
    highest = peak.point
    for point, depth in walk(surface, peak, j, targets, deepest=NEGLIGIBLE, tolerance=1e-3, deadline=deadline):
        if depth > NEGLIGIBLE:
            # A function that overflows far out on a plateau has not fallen away.
            if len(depths) < 2 or abs(depths[-1] - depths[-2]) > 0.05 or np.isfinite(depth):
                return None
            break
        highest = point if depth < min([0.0, *depths]) else highest
        depths.append(depth)
        if len(depths) >= 3 and abs(depths[-1] - depths[-2]) < 0.05:
            break
    if len(depths) < 2:
        # Rounding error cut the walk short, which is typical of a maximum far out on a plateau.
        size = spread(surface, peak, j, side)
        nearby = along_axis(peak.point, j, _targets(surface, peak, j, side * size * np.array([0.3])) - peak.point[j])
        level = abs(surface.values(nearby)[0] - peak.value) < 1e-3 and surface.meter.seconds <= deadline
        return Tail(j, side, 0.0, 0.0, highest) if level else None
    power = (depths[-1] - depths[-2]) / np.log(3)
    return Tail(j, side, depths[-1], power, highest) if power < 3.05 else None


def find_ridge(surface: Surface, peak: Peak, j: int, deadline: float) -> Mask | None:
    """The parameters that move if parameter j can change at no cost, over a stretch that may be finite."""
    working = surface.space.to_working(peak.point)[j]
    reaches = {}
    for side in (-1, 1):
        room = abs(surface.space.end(j, side) - working)
        moves = spread(surface, peak, j, side) * 2.0 ** np.arange(-2, 5)
        moves = np.append(moves[moves < 0.9 * room], [0.9 * room] if moves[-1] >= 0.9 * room else [])
        reaches[side] = 0.0
        targets = _targets(surface, peak, j, side * moves)
        steps = walk(surface, peak, j, targets, deepest=0.5, tolerance=1e-3, deadline=deadline)
        for move, (_, depth) in zip(moves, steps, strict=False):
            if depth > 0.5:
                break
            reaches[side] = move
    side = max(reaches, key=reaches.__getitem__)
    if not reaches[side]:
        return None
    # A parabola that is half a unit down at the reach is at least 0.008 down a quarter of the way there.
    targets = _targets(surface, peak, j, np.array([side * reaches[side] / 4]))
    for point, depth in walk(surface, peak, j, targets, deepest=0.5, tolerance=1e-6, deadline=deadline):
        if abs(depth) < 2e-4:
            moved = np.abs(point - peak.point) > 0.05 * np.linalg.norm(peak.basis, axis=1)
            moved[j] = True
            return moved
    return None
