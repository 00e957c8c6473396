"""The maximum of a surface with some parameters held, from which every profile likelihood is made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from hessfix.search.maximize import barrier_path
from hessfix.search.newton import Peak, climb
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Indices

_SAME_RIDGE = 1e-6  # of the largest singular value of some standardized ridges; the diagnosis's own noise level
UNSETTLED = 1e-3  # log-likelihood units that a finished climb may still expect to gain


@dataclass(frozen=True, eq=False)
class Restriction:
    """The points with ``forms @ point == values``."""

    forms: Array
    values: Array

    @classmethod
    def holding(
        cls, hold: Mapping[int, float], size: int, ridges: Array | None = None, units: Array | None = None
    ) -> "Restriction":
        """Hold some of `size` coordinates at given values.

        With `ridges`, (size, any), hold only the estimable combinations of them, which no ridge changes. `units` are
        then the coordinates' scales.
        """
        columns, own = list(hold), np.eye(len(hold))
        if ridges is not None and units is not None and ridges[columns].any():
            moves = ridges[columns][:, ridges[columns].any(axis=0)] / units[columns, None]
            own = linalg.null_space((moves / np.linalg.norm(moves, axis=0)).T, _SAME_RIDGE).T / units[columns]
        forms = np.zeros((len(own), size))
        forms[:, columns] = own
        return cls(forms, own @ np.array(list(hold.values())))

    def moved(self, points: Array, basis: Array) -> Array:
        """Return the nearest such point to each row of `points`, with distances measured along `basis`."""
        rows, gaps = self.forms @ basis, self.values - points @ self.forms.T
        sizes = np.linalg.norm(rows, axis=1)
        return np.asarray(points + (gaps / sizes) @ (basis @ np.linalg.pinv(rows / sizes[:, None])).T)

    def within(self, basis: Array) -> Array:
        """Return orthonormal combinations of the columns of `basis` that keep the restriction."""
        basis = basis @ np.linalg.qr((self.forms @ basis).T, "complete")[0][:, len(self.forms) :]
        if (is_held := self.forms.any(axis=0)).sum() == len(self.forms):
            basis[is_held] = 0.0  # rounding, which long steps would magnify
        return basis


def in_batches(restrictions: Sequence[Restriction], size: int) -> Iterator[tuple[Indices, Array, Array]]:
    """Yield the positions of up to `size` restrictions of equal rank, with their forms and values stacked."""
    ranks = np.array([len(one.forms) for one in restrictions])
    for rank in np.unique(ranks[ranks > 0]):
        alike = np.flatnonzero(ranks == rank)
        for own in np.array_split(alike, -(-len(alike) // size)):
            yield own, np.array([restrictions[k].forms for k in own]), np.array([restrictions[k].values for k in own])


def best_of(surface: Surface, points: Array) -> Array:
    """Return the highest row of `points`."""
    return points[surface.values(points).argmax()]


def climb_restricted(surface: Surface, restriction: Restriction, start: Array, basis: Array, **limits: Any) -> Peak:
    """Return the maximum in the span of `basis` by Newton's method, from a `start` that meets the restriction.

    The `limits` are those of `climb`. Against a limit on the fitted values it follows an interior-point path.
    """
    basis = restriction.within(basis)
    peak = climb(surface, start, basis, **limits)
    is_top = has_settled(peak, UNSETTLED + limits.get("tolerance", 0.0)) and not peak.blocked
    if is_top or peak.out_of_time or not surface.likelihood.has_barrier:
        return peak
    peak = barrier_path(surface, start, basis)[-1]
    return replace(peak, value=surface.value(peak.point))


def has_settled(peak: Peak, tolerance: float = UNSETTLED) -> bool:
    """Return whether the climb ended at a maximum, so that its height may be used in a test."""
    return peak.converged and not peak.out_of_time and peak.expected_gain < tolerance
