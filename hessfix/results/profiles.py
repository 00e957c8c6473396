"""The log-likelihood along the directions in which a fit has a problem."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hessfix.arrays import Array
from hessfix.diagnosis.nullspace import support
from hessfix.posterior.build import Posterior
from hessfix.progress import Progress
from hessfix.prose import linear_form
from hessfix.results.record import Record
from hessfix.search.newton import climb
from hessfix.search.surface import Meter, Surface

MOST_CURVES = 12
_STEPS = 14  # on each side
_SECONDS = 20.0  # estimated, for all the profiles together
_DEEPEST = 15.0


@dataclass(frozen=True, eq=False)
class Curve:
    """The log-likelihood less its maximum, against the values that one parameter takes on the way."""

    title: str
    parameter: int
    values: Array
    heights: Array
    is_reduced: bool = False  # the parameter is that of the model without its redundant terms


def likelihood_curves(posterior: Posterior, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]:
    """The curves, and how many more there would be. By default: each ridge, then each other problem's profile."""
    tracer, found = _Tracer(posterior, record), posterior.found
    ridges, separated = found.ridges, support(found.separation.span)
    lines: list[int | None] = []
    if chosen is None:
        named = [name for one in found.findings if one.kind != "collinearity" for name in one.parameters]
        troubled = np.isin(record.names, [*named, *record.diagnosis.unidentified])
        troubled &= separated | ~support(ridges.directions)
        lines = [None] * bool(separated.sum() > 2) + list(range(len(ridges.pivots)))
        chosen = np.flatnonzero((troubled | (not troubled.any() and not lines)) & ridges.free).tolist()
        left_out = max(len(lines) + len(chosen) - MOST_CURVES, 0)
        lines = lines[: MOST_CURVES - min(len(chosen), MOST_CURVES // 2)]
        chosen = chosen[: MOST_CURVES - len(lines)]
        reduced = True
    else:
        left_out, reduced = 0, False
    curves = [tracer.towards_peak() if k is None else tracer.ridge(k) for k in lines]
    curves += [tracer.profile(j, reduced, _SECONDS / len(chosen)) for j in chosen]
    top = max(found.peaks[0].value, *(np.nanmax(curve.heights, initial=-np.inf) for curve in curves))
    return [replace(curve, heights=curve.heights - top) for curve in curves], left_out


class _Tracer:
    def __init__(self, posterior: Posterior, record: Record) -> None:
        self.found, self.record, self.peak = posterior.found, record, posterior.maximum
        self.surface = Surface(self.found.likelihood, Meter(Progress())).forgiving()
        self.mean = record.weights @ record.points
        self.sd = np.sqrt(record.weights @ (record.points - self.mean) ** 2)

    def _line(self, title: str, j: int, origin: Array, direction: Array, values: Array) -> Curve:
        params = origin + np.outer((values - origin[j]) / direction[j], direction)
        heights = self.surface.values(self.surface.space.from_params(params))
        return Curve(title, j, values, np.where(np.isfinite(heights), heights, np.nan))

    def ridge(self, k: int) -> Curve:
        ridges = self.found.ridges
        direction, j = ridges.directions[:, k], ridges.pivots[k]
        form = linear_form([(self.record.names[i], direction[i] / direction[j]) for i in np.flatnonzero(direction)], 3)
        values = self.mean[j] + self.sd[j] * np.linspace(-4, 4, 41)
        return self._line(f"Along {form}", j, self.peak, direction, values)

    def towards_peak(self) -> Curve:
        """From the posterior mean towards the highest point found, which lies far out on the plateau."""
        reduction = self.found.ridges.reduction
        direction = reduction @ (self.peak - self.mean)
        j = int(np.argmax(np.abs(direction) / self.sd))
        reach = np.sign(direction[j]) * self.sd[j]
        values = self.mean[j] + np.linspace(-3 * reach, min(8 * reach, direction[j], key=abs), 81)
        return self._line("Along the separating direction", j, self.mean, direction, values)

    def profile(self, j: int, reduced: bool, seconds: float) -> Curve:
        """Parameter j is moved outwards from the middle of the draws, and the others follow the crest."""
        surface, ridges, title = self.surface, self.found.ridges, f"Profile of {self.record.names[j]}"
        draws, free = self.record.draws, ridges.free
        if ridges.directions[j].any() and not reduced:
            return self._level(j)
        points = surface.space.from_params(draws @ ridges.reduction.T)
        if not np.isfinite(points).all(axis=1).any():  # the reduced model lies outside the bounds
            points, free = surface.space.from_params(draws), np.ones_like(free)
        elif ridges.directions[j].any():
            title += ", redundant terms dropped"
        points = points[np.isfinite(points).all(axis=1)]
        centre, spread = points.mean(axis=0), np.atleast_2d(np.cov(points.T, ddof=0)) * np.outer(free, free)
        scale = np.sqrt(np.where(spread.diagonal() > 0, spread.diagonal(), 1.0))
        shape = spread / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
        basis = np.zeros((len(free), int(free.sum())))
        basis[free] = scale[free, None] * np.linalg.cholesky(shape[np.ix_(free, free)])
        along, across = basis @ basis[j] / (basis[j] @ basis[j]), basis @ linalg.null_space(basis[j][None])
        across[j] = 0.0
        path = {}
        for end in np.quantile(points[:, j], [0.001, 0.999]):
            deadline, point = surface.meter.seconds + seconds / 2, centre
            reach = 1.6 * (end - centre[j])
            if surface.space.bounded[j]:  # in logs: go close to the edge, but not far the other way
                side = int(np.sign(reach))
                reach = reach + 2 * side if np.isfinite(surface.space.end(j, side)) else reach / 1.3
            for target in centre[j] + reach * np.linspace(0, 1, _STEPS + 1) ** 1.5:
                guesses = np.array([start + (target - start[j]) * along for start in (point, centre)])
                guess = guesses[surface.values(guesses).argmax()]
                crest = climb(surface, guess, across, tolerance=1e-3, iterations=40, deadline=deadline)
                if surface.meter.seconds > deadline and not crest.converged:
                    break
                point, path[target] = crest.point, (surface.space.to_params(crest.point)[j], crest.value)
                if crest.value < self.found.peaks[0].value - _DEEPEST and target != centre[j]:
                    break
        values, heights = np.array([path[target] for target in sorted(path)]).reshape(-1, 2).T
        return Curve(
            title, j, values, np.where(np.isfinite(heights), heights, np.nan), bool(ridges.directions[j].any())
        )

    def _level(self, j: int) -> Curve:
        """The profile of a parameter on a ridge is that ridge."""
        directions = self.found.ridges.directions
        values = self.mean[j] + self.sd[j] * np.linspace(-4, 4, 41)
        direction = directions[:, np.flatnonzero(directions[j])[0]]
        return self._line(f"Profile of {self.record.names[j]}", j, self.peak, direction, values)
