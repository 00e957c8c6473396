"""Many restricted maxima at once, from gradients alone, where they lie near the unrestricted one.

Holding a rare dummy at zero barely changes the curvature elsewhere. So in coordinates that make the curvature at the
peak the identity, a few quasi-Newton steps do the work of a refit, and no Hessian is computed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hessfix.search.newton import Peak
from hessfix.search.starts import standardizer
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Indices

_LEAST_WEIGHT = 1e-6  # the information that a row is given at least, so that separated directions have a scale
_SETTLED = 1e-7  # the squared length of the whitened gradient: twice the log-likelihood left to gain
_MOST_STEPS = 30  # by which Newton's method would have been cheaper
_SHORTEST = 0.01  # of a full step; if one this short is needed, the peak's curvature is no guide
_MISFIT = 100.0  # a start that promises this many times what it has lost shows that the curvature has changed
_ROUNDING = 1e-12  # of the log-likelihood's size


@dataclass(frozen=True, eq=False)
class Restriction:
    """The points with ``forms @ point[columns] == values``."""

    columns: Indices
    forms: Array
    values: Array

    def moved(self, point: Array, basis: Array) -> Array:
        """The nearest such point, in units of `basis`."""
        rows, gaps = self.forms @ basis[self.columns], self.values - self.forms @ point[self.columns]
        sizes = np.linalg.norm(rows, axis=1)
        return np.asarray(point + basis @ np.linalg.lstsq(rows / sizes[:, None], gaps / sizes)[0])

    def normals(self, basis: Array, complete: bool = False) -> Array:
        """Orthonormal combinations of `basis` that leave the restriction; if `complete`, then those that keep it."""
        return np.linalg.qr((self.forms @ basis[self.columns]).T, "complete" if complete else "reduced")[0]


def whitening(surface: Surface, peak: Peak) -> Array | None:
    """A basis in which the curvature at the peak is the identity, or None if there is none."""
    likelihood = surface.likelihood
    units = np.linalg.solve(standardizer(likelihood), peak.basis)
    weighted = units.copy()
    for predictor in likelihood.predictors:
        weighted[predictor.columns] = len(predictor.exog) * predictor.gram @ units[predictor.columns]
    precision = np.diag(np.maximum(peak.curvatures, 0)) + _LEAST_WEIGHT * units.T @ weighted
    try:
        return np.asarray(linalg.solve_triangular(linalg.cholesky(precision, lower=True), peak.basis.T, lower=True).T)
    except ValueError:  # it is not finite, or not positive definite
        return None


def climb_nearby(surface: Surface, peak: Peak, basis: Array, restrictions: Sequence[Restriction]) -> Array:
    """The maximum under each restriction, by limited-memory BFGS in the `whitening` basis. NaN if it did not settle."""
    normals = [one.normals(basis) for one in restrictions]

    def slopes_at(points: Array, which: Indices) -> Array:
        slopes = surface.gradient(points) @ basis
        return np.array([row - normals[k] @ (row @ normals[k]) for row, k in zip(slopes, which, strict=True)])

    found = np.full(len(restrictions), np.nan)
    active: Indices = np.arange(len(restrictions))
    points = np.array([one.moved(peak.point, basis) for one in restrictions])
    values, slopes = surface.values(points), slopes_at(points, active)
    lengths: Array = np.ones(len(points))
    going = np.isfinite(values) & (_dot(slopes, slopes) <= _SETTLED + _MISFIT * np.abs(peak.value - values))
    history: list[tuple[Array, Array]] = []
    for _ in range(_MOST_STEPS):
        steps = _quasi_newton(slopes, history)
        settled = going & (np.maximum(_dot(slopes, slopes), _dot(slopes, steps)) < _SETTLED)
        found[active[settled]] = values[settled]
        if not (going := going & ~settled).any():
            break
        active, points, values, slopes = active[going], points[going], values[going], slopes[going]
        steps, lengths = steps[going], lengths[going]
        history, going, steps = [(s[going], y[going]) for s, y in history], going[going], steps * lengths[:, None]
        trial = points + steps @ basis.T
        heights, after = surface.values(trial), slopes_at(trial, active)
        rose = (heights >= values - _ROUNDING * np.abs(values)) & np.isfinite(after).all(axis=1)
        history.append((steps * rose[:, None], np.where(rose[:, None], slopes - after, 0.0)))
        points[rose], values[rose], slopes[rose] = trial[rose], heights[rose], after[rose]
        lengths = np.where(rose, 1.0, lengths / 4)
        going = lengths > _SHORTEST
    return found


def _dot(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _quasi_newton(slopes: Array, history: list[tuple[Array, Array]]) -> Array:
    """The two-loop recursion for each row. A step along which the surface did not bend down is left out."""
    steps, shares = slopes.copy(), []
    inverses = [np.where(_dot(s, y) > 0, 1 / _dot(s, y), 0.0) for s, y in history]
    for (s, y), inverse in zip(history[::-1], inverses[::-1], strict=True):
        shares.append(inverse * _dot(s, steps))
        steps -= shares[-1][:, None] * y
    for (s, y), inverse, share in zip(history, inverses, shares[::-1], strict=True):
        steps += (share - inverse * _dot(y, steps))[:, None] * s
    return steps
