"""The supremum of a likelihood with some parameters held, found from the peak that the diagnosis reached."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hessfix.diagnosis.examine import Examination, examine
from hessfix.diagnosis.nullspace import support
from hessfix.inference.likelihood_ratio.nearby import Restriction, climb_nearby, whitening
from hessfix.inference.likelihood_ratio.separated import Escapes
from hessfix.inference.likelihood_ratio.statistics import Hold
from hessfix.likelihood import Likelihood
from hessfix.search.maximize import LEVEL, barrier_surface, edges_reached
from hessfix.search.newton import Peak, climb
from hessfix.search.starts import first_basis, inside, standardizer
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress

_HOLDS_PER_BATCH = 256  # enough for matrix products to run at full speed
_UNSETTLED = 1e-3  # log-likelihood units that a finished climb may still expect to gain
_SAME_RIDGE = 1e-6  # of the largest singular value of some standardized ridges; the diagnosis's own noise level
_BARRIER_WEIGHTS = np.geomspace(1e-1, 1e-8, 8)  # an interior-point path, whose last point is within LEVEL of the wall


class DenseSuprema:
    """`Suprema` for any `Likelihood`. `typical` is a further start, such as the posterior mean."""

    def __init__(self, likelihood: Likelihood, examination: Examination, typical: Array) -> None:
        if likelihood.criterion() is not likelihood:  # REML cannot compare fixed effects
            examination = examine(likelihood, examination.domain, Budget(Progress()))
        self.examination, self._peak, self._typical = examination, examination.peaks[0], typical
        if self._peak.converged and self._peak.expected_gain > LEVEL:  # as it is once a scale has magnified it
            self._peak = climb(examination.surface.ignoring_errors(), self._peak.point, self._peak.basis)
        space, domain = examination.surface.space, examination.domain
        if space.shear is not None:  # under which no coordinate is a parameter of its own
            domain = replace(domain, shear=np.zeros_like(space.shear))
        self._surface = Surface(examination.likelihood, domain, Budget(Progress())).ignoring_errors()
        self._ridges, self._can_escape = examination.ridges.directions, Escapes(examination.separation)
        self._has_bounded_ridge = bool((space.bounded & support(self._ridges)).any())
        self._free = examination.ridges.free | self._has_bounded_ridge
        self.maximum = space.to_params(self._peak.point)
        is_found = _has_settled(self._peak) and not (examination.unbounded or examination.unfinished)
        self.top = self._peak.value if is_found else np.nan

    def limit(self, j: int, side: int) -> float:
        return np.nan if self._surface.domain.is_charted(j) else self._surface.space.end(j, side)

    def depth_at_limit(self, j: int, side: int) -> float:
        if self._ridges[j].any():
            return np.inf if self._has_bounded_ridge else 0.0
        if self._can_escape(j, side):
            return 0.0
        tails = [tail for tail in self.examination.tails if (tail.index, tail.side) == (j, side) and tail.is_plateau]
        return min((tail.depth for tail in tails), default=np.inf)

    def constraints(self, columns: Sequence[int]) -> float:
        columns = list(columns)
        is_curved = any(group[columns].any() for group in self.examination.short_ridges)
        if is_curved or (self._has_bounded_ridge and self._ridges[columns].any()):
            return np.nan  # the ridge's dimension is not known, or depends on the values held
        return len(self._estimable(columns)) if self._ridges[columns].any() else len(columns)

    def _estimable(self, columns: list[int]) -> Array:
        """Rows that span the combinations of these parameters that no ridge changes."""
        if self._has_bounded_ridge or not self._ridges[columns].any():
            return np.eye(len(columns))
        units = np.abs(standardizer(self._surface.likelihood).diagonal())[columns]
        ridges = self._ridges[columns][:, self._ridges[columns].any(axis=0)] / units[:, None]
        return np.asarray(linalg.null_space((ridges / np.linalg.norm(ridges, axis=0)).T, _SAME_RIDGE).T / units)

    def held(self, holds: Sequence[Hold]) -> Array:
        found = np.full(len(holds), np.nan)
        wanted: dict[int, Restriction] = {}
        for k, hold in enumerate(holds if np.isfinite(self.top) else []):
            if len(hold) == 1 and all(self.depth_at_limit(min(hold), side) == 0 for side in (-1, 1)):
                found[k] = self.top  # the other parameters can make up for any value
            elif restriction := self._restriction(hold):
                wanted[k] = restriction
        if wanted and (basis := self._whitening) is not None:
            for batch in np.array_split(list(wanted), -(-len(wanted) // _HOLDS_PER_BATCH)):
                found[batch] = climb_nearby(self._surface, self._peak, basis, [wanted[k] for k in batch])
        for k, restriction in wanted.items():
            if np.isnan(found[k]):
                found[k] = self._refit(restriction)
        return found

    def _restriction(self, hold: Hold) -> Restriction | None:
        """In the model without its redundant columns. None if the parameters cannot be held there."""
        columns, working = list(hold), np.zeros(len(self.maximum))
        working[columns] = list(hold.values())
        values = self._surface.space.from_working(working)[columns]
        if np.isnan(values).any() or any(map(self._surface.domain.is_charted, columns)):
            return None
        forms = self._estimable(columns)
        return Restriction(np.array(columns), forms, forms @ values) if len(forms) else None

    @cached_property
    def _whitening(self) -> Array | None:
        """None unless the one peak's own shape is a guide to the restricted ones."""
        surface, likelihood = self.examination.surface, self._surface.likelihood
        is_irregular = likelihood.may_have_modes or likelihood.may_plateau.any() or self._peak.blocked
        is_complete = self.examination.separation.span.shape[1] == self._free.sum()  # no curvature is left
        if is_irregular or is_complete or not surface.has_derivatives or surface.space.shear is not None:
            return None
        return None if edges_reached(surface, self._peak) else whitening(surface, self._peak)

    def _refit(self, restriction: Restriction) -> float:
        """By Newton's method: from the best start if there can be no second peak, and otherwise from each."""
        surface, peaks = self._surface, []
        for value, start in sorted(self._starts(restriction), key=lambda pair: -pair[0]):
            if np.isfinite(value):
                peaks.append(self._climb(start, restriction))
                if _has_settled(peaks[-1]) and (surface.likelihood.concave or peaks[-1].value > self.top - LEVEL):
                    break
        highest = max((peak.value for peak in peaks), default=np.nan)
        return highest if any(_has_settled(peak) and peak.value > highest - _UNSETTLED for peak in peaks) else np.nan

    def _starts(self, restriction: Restriction) -> Iterator[tuple[float, Array]]:
        """The peak, a typical point and the model's starts, each moved onto the restriction, with its height."""
        surface, space = self._surface, self._surface.space
        reduction = np.eye(len(self._free)) if self._has_bounded_ridge else self.examination.ridges.reduction
        others = np.array([self._typical, *surface.likelihood.starts[:2]]) @ reduction.T
        origins = [space.from_params(self.maximum), *(inside(space, row) for row in space.working_of(others))]
        bases = [np.eye(len(self._free))[:, self._free], first_basis(surface, origins[-1], self._free)]
        bases += [self._peak.basis] * (space.shear is None)
        for origin in origins:
            if np.isfinite(origin).all():
                moved = np.array([restriction.moved(origin, basis) for basis in bases])
                values = surface.values(moved)
                yield values.max(), moved[values.argmax()]

    def _climb(self, start: Array, restriction: Restriction) -> Peak:
        surface = self._surface
        basis = first_basis(surface, start, self._free)
        basis = basis @ restriction.normals(basis, complete=True)[:, len(restriction.forms) :]
        if len(restriction.forms) == len(restriction.columns):
            basis[restriction.columns] = 0.0  # rounding, which long steps would magnify
        peak = climb(surface, start, basis)
        if not surface.likelihood.has_barrier or (_has_settled(peak) and not peak.blocked):
            return peak
        for weight in _BARRIER_WEIGHTS:
            peak = climb(barrier_surface(surface, weight).ignoring_errors(), start, basis, tolerance=weight / 10)
            start, basis = peak.point, peak.basis
        return replace(peak, value=surface.value(start))


def _has_settled(peak: Peak) -> bool:
    return peak.converged and not peak.out_of_time and peak.expected_gain < _UNSETTLED
