"""The supremum of a likelihood with some parameters held, found from the peak that the diagnosis reached."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from hessfix.diagnosis.examine import Examination, examine
from hessfix.diagnosis.nullspace import support
from hessfix.inference.likelihood_ratio.separated import Escapes
from hessfix.inference.likelihood_ratio.statistics import Hold
from hessfix.likelihood import Likelihood
from hessfix.search.batch import Points, climb_together, moved
from hessfix.search.maximize import LEVEL, edges_reached
from hessfix.search.newton import climb
from hessfix.search.restricted import UNSETTLED, Restriction, climb_restricted, has_settled, in_batches
from hessfix.search.starts import first_basis, inside, standardizer
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress

_HOLDS_PER_BATCH = 256  # enough for matrix products to run at full speed
_LEAST_WEIGHT = 1e-6  # the information that a row is given at least, so that separated directions have a scale
_SETTLED = 1e-7  # twice the log-likelihood that a climb near the peak may leave to gain


@dataclass(frozen=True, eq=False)
class _NearPeak:
    """The surface with the peak's curvature everywhere, for `climb_together`.

    Holding a rare dummy at zero barely changes the curvature elsewhere, so a few gradients do the work of a refit.
    """

    surface: Surface
    root: Array  # ``root @ root.T`` is the inverse curvature
    most_steps = 30  # by which Newton's method would have been cheaper
    least_reach = 0.01  # of a full step; if one this short is needed, the peak's curvature is no guide

    def at(self, params: Array) -> Points:
        values, gradients = self.surface.values(params), self.surface.gradient(params)
        values[~np.isfinite(gradients).all(axis=1)] = -np.inf
        return Points(params, values, gradients, np.zeros(len(params)))

    def solve(self, points: Points, vectors: Array) -> Array:
        return (vectors.reshape(-1, len(self.root)) @ self.root @ self.root.T).reshape(vectors.shape)

    def reach(self, steps: Array) -> Array:
        return np.ones(len(steps))

    def maxima(self, peak: Array, forms: Array, values: Array) -> Array:
        """Return the maximum under each restriction, or NaN if it did not settle."""
        peaks = Points(np.tile(peak, (len(forms), 1)), *np.zeros((3, len(forms))))
        ends, settled = climb_together(self, moved(self, peaks, forms, values), forms, _SETTLED)
        return np.where(settled, ends.values, np.nan)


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
        is_found = has_settled(self._peak) and not (examination.unbounded or examination.unfinished)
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
        return len(self._holding(dict.fromkeys(columns, 0.0)).forms)

    def _holding(self, hold: Hold) -> Restriction:
        if self._has_bounded_ridge or not self._ridges[list(hold)].any():
            return Restriction.holding(hold, len(self.maximum))
        units = np.abs(standardizer(self._surface.likelihood).diagonal())
        return Restriction.holding(hold, len(self.maximum), self._ridges, units)

    def held(self, holds: Sequence[Hold]) -> Array:
        found = np.full(len(holds), np.nan)
        wanted: dict[int, Restriction] = {}
        for k, hold in enumerate(holds if np.isfinite(self.top) else []):
            if len(hold) == 1 and all(self.depth_at_limit(min(hold), side) == 0 for side in (-1, 1)):
                found[k] = self.top  # the other parameters can make up for any value
            elif restriction := self._restriction(hold):
                wanted[k] = restriction
        if wanted and self._near_peak is not None:
            for which, forms, values in in_batches(list(wanted.values()), _HOLDS_PER_BATCH):
                found[np.array(list(wanted))[which]] = self._near_peak.maxima(self._peak.point, forms, values)
        for k, restriction in wanted.items():
            if np.isnan(found[k]):
                found[k] = self._refit(restriction)
        return found

    def _restriction(self, hold: Hold) -> Restriction | None:
        """Return the hold in unbounded coordinates, or None if the parameters cannot be held there."""
        columns, working = list(hold), np.zeros(len(self.maximum))
        working[columns] = list(hold.values())
        values = self._surface.space.from_working(working)[columns]
        if np.isnan(values).any() or any(map(self._surface.domain.is_charted, columns)):
            return None
        restriction = self._holding(dict(zip(columns, values, strict=True)))
        return restriction if len(restriction.forms) else None

    @cached_property
    def _near_peak(self) -> _NearPeak | None:
        """The quick way to restricted maxima, if the one peak's own shape is a guide to theirs."""
        surface, likelihood = self.examination.surface, self._surface.likelihood
        is_irregular = likelihood.may_have_modes or likelihood.may_plateau.any() or self._peak.blocked
        is_complete = self.examination.separation.span.shape[1] == self._free.sum()  # no curvature is left
        if is_irregular or is_complete or not surface.has_derivatives or surface.space.shear is not None:
            return None
        if edges_reached(surface, self._peak):
            return None
        basis = self._peak.basis
        units = np.linalg.solve(standardizer(likelihood), basis)
        weighted = units.copy()
        for predictor in likelihood.predictors:
            weighted[predictor.columns] = len(predictor.exog) * predictor.gram @ units[predictor.columns]
        precision = np.diag(np.maximum(self._peak.curvatures, 0)) + _LEAST_WEIGHT * units.T @ weighted
        try:
            return _NearPeak(self._surface, linalg.solve_triangular(linalg.cholesky(precision), basis.T, "T").T)
        except ValueError:  # it is not finite, or not positive definite
            return None

    def _refit(self, restriction: Restriction) -> float:
        """Return the maximum by Newton's method: from the best start if there is only one peak, else from each."""
        surface, peaks = self._surface, []
        for value, start in sorted(self._starts(restriction), key=lambda pair: -pair[0]):
            if np.isfinite(value):
                peaks.append(climb_restricted(surface, restriction, start, first_basis(surface, start, self._free)))
                if has_settled(peaks[-1]) and (surface.likelihood.concave or peaks[-1].value > self.top - LEVEL):
                    break
        highest = max((peak.value for peak in peaks), default=np.nan)
        return highest if any(has_settled(peak) and peak.value > highest - UNSETTLED for peak in peaks) else np.nan

    def _starts(self, restriction: Restriction) -> Iterator[tuple[float, Array]]:
        """Yield the peak, a typical point and the model's starts, each moved onto the restriction, with its height."""
        surface, space = self._surface, self._surface.space
        reduction = np.eye(len(self._free)) if self._has_bounded_ridge else self.examination.ridges.reduction
        others = np.array([self._typical, *surface.likelihood.starts[:2]]) @ reduction.T
        origins = [space.from_params(self.maximum), *(inside(space, row) for row in space.working_of(others))]
        bases = [np.eye(len(self._free))[:, self._free], first_basis(surface, origins[-1], self._free)]
        bases += [self._peak.basis] * (space.shear is None)
        for origin in origins:
            if np.isfinite(origin).all():
                starts = np.array([restriction.moved(origin, basis) for basis in bases])
                values = surface.values(starts)
                yield values.max(), starts[values.argmax()]
