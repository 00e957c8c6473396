"""Follow the crest of a surface: move one coordinate, and keep the others at their highest point.

Each step is predicted from the last few and corrected by a climb. A step whose climb does not settle is taken again at
half the length, so that leaving a thin, curved ridge is never mistaken for the surface falling away.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hessfix.search.differences import both_ways
from hessfix.search.newton import SETTLED, Peak, climb, survey
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array

_LONGEST_DROP = 60.0  # log units in one step; a prediction that is lower has left the crest, or gone over a cliff
_CLIFF = 6000.0  # log units in the shortest step, which count as a wall
_ON_CREST = 4.0  # log units that a correction may add for the prediction to be good, and the next step longer
_NOISY = 0.1  # log units of rounding error at which heights can no longer be compared
_SHORTEST = 2e-3  # step, as a share of the way so far; a walk that needs a shorter one is at a wall, or lost
_MOST_STEPS = 120  # in one walk; a ridge that needs more is too thin to sample
_SKEWED = 20  # times the tolerance, which a probe's promised gain may be when skew is all that is left
_SAME_SHAPE = 4.0  # factor by which a curvature may change before the axes across the crest are measured afresh
_FEW_AXES = 4  # across the crest; with more, a Hessian by differences costs several times a probe of its diagonal


class Stop(Enum):
    """Why a walk could not go on. None of these shows that the surface falls away."""

    WALL = auto()  # the surface is undefined just ahead
    NOISE = auto()
    LOST = auto()
    OUT_OF_TIME = auto()


class Step(NamedTuple):
    """A point on the crest, its depth below the peak, and the shape across the crest."""

    point: Array
    depth: float
    crest: Peak

    @property
    def deviations(self) -> Array:
        """Columns that are the standard deviations across the crest, and at most a few times the measured width."""
        return np.asarray(self.crest.basis / np.sqrt(np.maximum(self.crest.curvatures, 0.1)))


class Walk:
    """A walk from `peak` along coordinate j.

    Below `deepest` it is enough to know that the crest is that low. `hints` are values of the other coordinates to try
    at each step, for a plateau that the crest from the peak may not lead to.
    """

    def __init__(
        self,
        surface: Surface,
        peak: Peak,
        j: int,
        *,
        deepest: float,
        tolerance: float,
        deadline: float,
        hints: Sequence[Array] = (),
    ) -> None:
        self.surface, self.j, self._hints = surface, j, hints
        self.stop: Stop | None = None
        self.stride = np.inf  # the length of the next step, as the last ones suggest it
        self._top, self._floor, self._tolerance, self._deadline = peak.value, peak.value - deepest, tolerance, deadline
        row = peak.basis[j]
        self._tangent, across = peak.basis @ row / (row @ row), peak.basis @ linalg.null_space(row[None, :])
        across[j], self._width = 0.0, float(np.linalg.norm(row))
        flat = np.zeros(across.shape[1])
        self.steps = [Step(peak.point, 0.0, Peak(peak.point, peak.value, across, flat, flat + 1, converged=True))]

    def reach(self, target: float) -> Step | None:
        """Walk to `target` and return that step, or an earlier one below the floor. Return None if it must `stop`."""
        while (step := self.advance(target)) is not None:
            if step.point[self.j] == target or step.crest.value < self._floor:
                break
        return step

    def advance(self, target: float) -> Step | None:
        """Take one step towards `target`, halving it until the corrector converges. Return None if it must `stop`."""
        here = self.steps[-1].point[self.j]
        if target == here:
            return self.steps[-1]
        length = abs(target - here) if abs(target - here) < 1.3 * self.stride else self.stride
        shortest = _SHORTEST * max(abs(here - self.steps[0].point[self.j]), min(self._width, abs(target - here)))
        is_first_try = True
        while True:
            if self.surface.budget.spent > self._deadline or len(self.steps) > _MOST_STEPS:
                self.stop = Stop.LOST if len(self.steps) > _MOST_STEPS else Stop.OUT_OF_TIME
                return None
            goal = target if length == abs(target - here) else here + np.copysign(length, target - here)
            guess, value = self._predict(goal)
            crest = self._correct(guess, value)
            if isinstance(crest, Peak):
                self.stride = length * (4 if crest.value - value < _ON_CREST and is_first_try else 1)
                self.steps.append(Step(crest.point, self._top - crest.value, crest))
                return self.steps[-1]
            length, is_first_try = length / 2, False
            if length < shortest:
                self.stop = crest
                return None

    def _predict(self, target: float) -> tuple[Array, float]:
        """Return the best polynomial extrapolation of the last points to `target`, up to a cubic, and its value."""
        points = np.array([step.point for step in self.steps[:-5:-1]])
        knots, differences, weight = points[:, self.j], points, 1.0
        guesses = [points[0]]
        for order in range(1, len(points)):
            differences = np.diff(differences, axis=0) / (knots[order:] - knots[:-order])[:, None]
            weight *= target - knots[order - 1]
            guesses.append(guesses[-1] + weight * differences[0])
        if len(points) == 1:
            guesses.append(points[0] + (target - knots[0]) * self._tangent)
        candidates = np.array([*guesses, *self._hints])
        candidates[:, self.j] = target
        values = self.surface.values(candidates)
        return candidates[values.argmax()], float(values.max())

    def _correct(self, guess: Array, value: float) -> Peak | Stop:
        """Maximize over the other coordinates from a predicted point. Return the maximum, or why none was found."""
        surface, last = self.surface, self.steps[-1]
        if not np.isfinite(value):
            return Stop.WALL
        is_dear = not surface.has_derivatives and last.crest.basis.shape[1] > _FEW_AXES
        crest = None
        if value < self._floor and surface.is_large:
            shape = survey(surface, guess, value, last.deviations)
            crest = shape if shape.is_below(self._floor) else None
        if crest is None and (is_dear or value < self._floor):
            crest = self._probe(guess, value, last.deviations, 3 * is_dear)
        if crest is None and value < last.crest.value - _LONGEST_DROP:
            return Stop.WALL if value < last.crest.value - _CLIFF else Stop.LOST
        if crest is None:
            limits = {"tolerance": self._tolerance, "hopeless_below": self._floor, "deadline": self._deadline}
            crest = climb(surface, guess, last.crest.basis, iterations=20, **limits)
        if crest.value < self._floor:
            # A long correction that ends far below the last step may have found another, lower crest.
            leapt = crest.value - value > _ON_CREST and last.depth < (self._top - self._floor) / 4
            return crest if (crest.converged or crest.is_below(self._floor)) and not leapt else Stop.LOST
        may_be_noise = not (surface.has_derivatives and crest.converged)
        # Noise shrinks the widths that are measured in it, and the crest has none along j.
        widths = np.maximum(crest.widths, last.crest.widths)
        widths[self.j] = self._width
        if may_be_noise and surface.is_noise(crest.point, crest.value, min(_NOISY, 10 * self._tolerance), widths):
            return Stop.NOISE
        return crest if crest.converged or crest.blocked or crest.expected_gain < SETTLED else Stop.LOST

    def _probe(self, point: Array, value: float, across: Array, moves: int) -> Peak | None:
        """Maximize by a few diagonal Newton steps, or return None if the curvature across the crest has changed."""
        for _ in range(moves + 1):
            forward, back = both_ways(self.surface.values, point, across) if across.size else np.zeros((2, 0))
            bends = 2 * value - forward - back
            if not ((bends > 1 / _SAME_SHAPE) & (bends < _SAME_SHAPE)).all():
                return None
            shape = Peak(point, value, across, (forward - back) / 2, bends)
            if shape.is_below(self._floor):
                return shape
            if not moves:
                return None
            if shape.expected_gain < self._tolerance * len(bends):
                return replace(shape, converged=True)
            point = point + across @ (shape.slopes / bends)
            if (value := self.surface.value(point)) < shape.value:
                # A skewed surface is highest a little way from where its two sides are level.
                return replace(shape, converged=True) if shape.expected_gain < _SKEWED * self._tolerance else None
        return None


def walk(
    surface: Surface, peak: Peak, j: int, targets: Iterable[float], *, deepest: float, tolerance: float, deadline: float
) -> Iterator[Step]:
    """Yield the profile's maximum at each target of coordinate j, until one is below `deepest` or the search fails."""
    path = Walk(surface, peak, j, deepest=deepest, tolerance=tolerance, deadline=deadline)
    for target in targets:
        if (step := path.reach(target)) is None:
            return
        yield step
        if step.depth > deepest:
            return


def log_volume(deviations: Array) -> float:
    """Return the log volume that these columns span, which Laplace's method adds to a profile for a marginal."""
    return float(np.log(np.abs(np.diagonal(np.linalg.qr(deviations, mode="r")))).sum()) if deviations.size else 0.0
