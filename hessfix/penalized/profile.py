"""Penalized likelihood-ratio tests and profile intervals (Heinze and Schemper 2002).

The penalty is always that of the whole model.
"""

from collections.abc import Sequence

import numpy as np

from hessfix.inference.likelihood_ratio.intervals import in_step, seek_end
from hessfix.inference.likelihood_ratio.statistics import Hold
from hessfix.penalized.maxima import HIGHER, improve
from hessfix.penalized.objective import Objective
from hessfix.search.batch import Points, climb_together, moved
from hessfix.search.restricted import Restriction, in_batches
from hessfix.support.arrays import Array, Indices, Mask

_TEST_TOLERANCE, _END_TOLERANCE = 1e-9, 1e-6  # in the statistic; near zero a p-value depends on its root
_MOST_BRANCHES = 20  # of a profile, each higher than the last, that the search for one end may pass through
_CELLS_PER_GROUP = 1 << 18  # searches times parameters squared, since each search holds a few matrices


class HigherPoint(Exception):
    """A restricted maximum lies above what was taken for the highest of all."""

    def __init__(self, params: Array) -> None:
        self.params = params


class Profile:
    """The `Suprema` of the penalized likelihood. `peaks` are its known maxima, the highest first."""

    def __init__(self, objective: Objective, peaks: Points) -> None:
        self._objective, self._peaks, self._size = objective, peaks, peaks.params.shape[1]
        self.top, self.maximum = float(peaks.values[0]), peaks.params[0]
        self._group = max(1, _CELLS_PER_GROUP // self._size**2)

    def limit(self, j: int, side: int) -> float:
        return side * np.inf

    def depth_at_limit(self, j: int, side: int) -> float:
        return 0.0 if self._objective.ridges[j].any() else np.inf

    def constraints(self, columns: Sequence[int]) -> float:
        return len(self._restriction(dict.fromkeys(columns, 0.0)).forms)

    def _restriction(self, hold: Hold) -> Restriction:
        return Restriction.holding(hold, self._size, self._objective.ridges, self._objective.units)

    def held(self, holds: Sequence[Hold]) -> Array:
        objective, found = self._objective, np.full(len(holds), self.top)
        for which, forms, values in in_batches([self._restriction(hold) for hold in holds], self._group):
            peak = self._peaks.pick(np.zeros_like(which))
            best, settled = climb_together(objective, moved(objective, peak, forms, values), forms, _TEST_TOLERANCE)
            if len(lost := np.flatnonzero(~settled)):  # the values can be so far off that the move overshoots
                starts = np.tile(objective.likelihood.starts[0], (len(lost), 1))
                for start, k in zip(starts, which[lost], strict=True):
                    start[list(holds[k])] = list(holds[k].values())
                again, settled[lost] = climb_together(objective, starts, forms[lost], _TEST_TOLERANCE)
                best.put(lost, again)
            improve(objective, best, settled, forms, _TEST_TOLERANCE)
            found[which] = self.top - self._statistics(best, settled) / 2
        return found

    def statistics(self, columns: Indices) -> Array:
        """Return twice the fall in the penalized log-likelihood when each of these parameters is held at zero."""
        return 2 * (self.top - self.held([{j: 0.0} for j in columns.tolist()]))

    def intervals(self, columns: Indices, cutoff: float) -> Array:
        """Return the least and greatest value of each parameter at which the root of the statistic is `cutoff`.

        The shape is (columns, 2), with NaN for an end that was not found.
        """
        groups = np.array_split(columns, -(-len(columns) // self._group))
        ends = [self._ends(np.repeat(own, 2), np.tile([-1.0, 1.0], len(own)), cutoff**2) for own in groups]
        return np.concatenate(ends).reshape(-1, 2)

    def _statistics(self, points: Points, settled: Mask) -> Array:
        if points.values.max() > self.top + HIGHER + 1e-12 * abs(self.top):
            raise HigherPoint(points.params[points.values.argmax()])
        return np.where(settled, 2 * np.maximum(self.top - points.values, 0.0), np.nan)

    def _ends(self, columns: Indices, sides: Array, cutoff: float) -> Array:
        """Follow each profile outwards to the cutoff, and go on from there if a higher branch passes above."""
        objective, peaks, ends = self._objective, self._peaks, np.full(len(columns), np.nan)
        forms = 1.0 * (np.arange(self._size) == columns[:, None, None])
        # An interval spans every maximum that the test does not reject.
        is_inside = 2 * (self.top - peaks.values[:, None]) < cutoff
        latest = peaks.pick(np.where(is_inside, sides * peaks.params[:, columns], -np.inf).argmax(axis=0))
        errors, active = np.sqrt(np.vecdot(objective.solve(latest, forms), forms)[:, 0]), np.arange(len(columns))

        def statistics(which: Indices, values: Array) -> Array:
            own = active[which]
            starts = moved(objective, latest.pick(own), forms[own], values[:, None])
            points, settled = climb_together(objective, starts, forms[own], _END_TOLERANCE)
            latest.put(own[settled], points.pick(settled))
            return self._statistics(points, settled)

        for _ in range(_MOST_BRANCHES):
            origins, known = latest.params[active, columns[active]], 2 * (self.top - latest.values[active])
            walds = errors[active] * np.sqrt(cutoff - known)
            starts = zip(origins, known, sides[active] * np.inf, walds, 2 * walds, strict=True)
            ends[active] = in_step([seek_end(cutoff, *start) for start in starts], statistics)
            if not len(active := active[np.isfinite(ends[active])]):
                break
            best, settled = latest.pick(active), np.ones(len(active), dtype=bool)
            improve(objective, best, settled, forms[active], _END_TOLERANCE)
            is_inside = (self._statistics(best, settled) < cutoff) & (best.values > latest.values[active])
            ends[active[is_inside | ~settled]] = np.nan
            latest.put(active, best)
            if not len(active := active[is_inside]):
                break
        return np.where(np.isfinite(ends), ends, np.nan)
