"""Penalized likelihood-ratio tests and profile intervals. The penalty is always that of the whole model."""

from dataclasses import dataclass

import numpy as np

from hessfix.penalized.climb import climb, paths_of, slid
from hessfix.penalized.maxima import HIGHER, improve
from hessfix.penalized.objective import Objective, Points
from hessfix.support.arrays import Array, Indices, Mask

_TEST_TOLERANCE, _END_TOLERANCE = 1e-9, 1e-6  # in the statistic; near zero a p-value depends on its root
_CLOSE = 1e-3  # in the root of the statistic; Newton's last correction then leaves about the square of this
_MOST_GROWTH = 3.0  # of the distance from the estimate, in one trial
_MOST_TRIALS = 60
_CELLS_PER_GROUP = 1 << 18  # searches times parameters squared, since each search holds a few matrices


class HigherPoint(Exception):
    """A restricted maximum lies above what was taken for the highest of all."""

    def __init__(self, params: Array) -> None:
        self.params = params


@dataclass(frozen=True, eq=False)
class Profile:
    """Whatever a search did not settle is NaN."""

    objective: Objective
    peaks: Points  # every maximum that is known, the highest first

    def statistics(self, columns: Indices) -> Array:
        """Twice the fall in the penalized log-likelihood when each of these parameters is held at zero."""
        return np.concatenate([self._statistics(group) for group in self._groups(columns)])

    def intervals(self, columns: Indices, cutoff: float) -> Array:
        """The least and the greatest value of each parameter at which the root of the statistic is `cutoff`."""
        ends = [
            self._ends(np.repeat(group, 2), np.tile([-1.0, 1.0], len(group)), cutoff) for group in self._groups(columns)
        ]
        return np.concatenate(ends).reshape(-1, 2)

    def _groups(self, columns: Indices) -> list[Indices]:
        size = max(1, _CELLS_PER_GROUP // self.objective.likelihood.size**2)
        return [columns[first : first + size] for first in range(0, len(columns), size)]

    def _statistics(self, held: Indices) -> Array:
        zeros = np.zeros(len(held))
        starts = slid(self.peaks.pick(np.zeros_like(held)), held, zeros)
        best, settled = climb(self.objective, starts, held, _TEST_TOLERANCE)
        if not settled.all():  # zero can be so far off that the slide overshoots
            lost = np.flatnonzero(~settled)
            starts = self.objective.likelihood.starts[0] * (np.arange(starts.shape[1]) != held[lost, None])
            again, settled[lost] = climb(self.objective, starts, held[lost], _TEST_TOLERANCE)
            best.put(lost, again)
        improve(self.objective, best, settled, held, _TEST_TOLERANCE)
        return self._fall(best, settled)

    def _fall(self, points: Points, settled: Mask) -> Array:
        top = self.peaks.values[0]
        if points.values.max() > top + HIGHER + 1e-12 * abs(top):
            raise HigherPoint(points.params[points.values.argmax()])
        return np.where(settled, 2 * np.maximum(top - points.values, 0.0), np.nan)

    def _ends(self, held: Indices, sides: Array, cutoff: float) -> Array:
        """Newton's method on the root of the statistic, within a bracket of distances from a maximum."""
        falls = 2 * (self.peaks.values[0] - self.peaks.values)
        # An interval spans every maximum that the test does not reject.
        outermost = np.where(falls[:, None] < cutoff**2, sides * self.peaks.params[:, held], -np.inf).argmax(axis=0)
        latest, active = self.peaks.pick(outermost), np.arange(len(held))
        origins, ends = latest.params[active, held], np.full(len(held), np.nan)
        distances = np.sqrt(cutoff**2 - falls[outermost]) * np.linalg.norm(latest.roots[active, held], axis=1)
        inner, outer = np.zeros(len(held)), np.full(len(held), np.inf)
        for _ in range(_MOST_TRIALS):
            own, side, distance = held[active], sides[active], distances[active]
            starts = slid(latest.pick(active), own, origins[active] + side * distance)
            points, roots, is_another = self._trial(starts, own, cutoff)
            paths = paths_of(points, own)
            proposal = distance + (cutoff - roots) * roots / (-side * np.vecdot(points.gradients, paths))
            done = np.abs(roots - cutoff) < _CLOSE * min(cutoff, 1.0)
            ends[active[done]] = (origins[active] + side * proposal)[done]
            latest.put(active[~np.isnan(roots)], points.pick(~np.isnan(roots)))
            inner[active] = np.where(roots < cutoff, distance, inner[active])
            outer[active] = np.where(roots > cutoff, distance, np.where(is_another, np.inf, outer[active]))
            low, high = inner[active], np.minimum(outer[active], _MOST_GROWTH * distance)
            fallback = (low + np.where(np.isnan(roots), distance, high)) / 2
            distances[active] = np.where((proposal > low) & (proposal < high), proposal, fallback)
            active = active[~done]
            if not len(active):
                break
        return ends

    def _trial(self, starts: Array, held: Indices, cutoff: float) -> tuple[Points, Array, Mask]:
        """The restricted maxima, the roots of their statistics, and which are not the ones nearest their starts."""
        points, settled = climb(self.objective, starts, held, _END_TOLERANCE)
        before = self._fall(points, settled)
        # Only what would otherwise be taken for an end is worth a search for a higher maximum.
        final = np.flatnonzero(np.abs(np.sqrt(before) - cutoff) < _CLOSE)
        best, arrived = points.pick(final), settled[final]
        improve(self.objective, best, arrived, held[final], _END_TOLERANCE)
        points.put(final, best)
        settled[final] = arrived
        after = self._fall(points, settled)
        return points, np.sqrt(after), after < before
