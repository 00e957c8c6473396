"""The log-likelihood along the directions in which a fit has a problem."""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.diagnosis.nullspace import support
from hessfix.posterior.build import Posterior
from hessfix.results.record import Record
from hessfix.search.newton import Peak
from hessfix.search.restricted import Restriction, best_of, climb_restricted
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress
from hessfix.support.prose import linear_form

_MOST_CURVES = 12
_STEPS = 12  # on each side
_SECONDS = 30.0  # estimated, for all the profiles together
_DEEPEST = 10.0  # log-likelihood units; far below any interval, so a falling profile ends here
_AT_THE_TOP = 0.1  # log-likelihood units; a curve this close to the maximum looks level with it
_CLEAR_RISE, _SLIGHT_RISE = 0.05, 0.003  # in one step: one that shows in a plot, and one beyond a climb's tolerance
_FARTHEST = 1e4  # standard deviations of the draws, to which a rising profile is followed
_FEW_SEPARATED = 2  # parameters whose own profiles show a separation; more also get its direction


@dataclass(frozen=True, eq=False)
class Curve:
    """The log-likelihood less its maximum, against the values that one parameter takes on the way."""

    title: str
    parameter: int
    values: Array
    heights: Array
    is_reduced: bool = False  # the parameter is that of the model without its redundant terms


def likelihood_curves(posterior: Posterior, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]:
    """Return the curves and the number left out. By default: each ridge, then each other problem's profile."""
    tracer, examination = _Tracer(posterior, record), posterior.examination
    ridges, separated, on_ridge = (
        examination.ridges,
        support(examination.separation.span),
        support(examination.ridges.directions),
    )
    if chosen is not None:
        seconds, left_out = _SECONDS / len(chosen), 0
        curves = [tracer.flat_profile(j) if on_ridge[j] else tracer.profile(j, seconds) for j in chosen]
    else:
        named = [name for one in examination.findings if one.kind != "collinearity" for name in one.parameters]
        troubled = np.isin(record.names, [*named, *record.diagnosis.unidentified]) & (separated | ~on_ridge)
        profiled = np.flatnonzero((troubled | (not troubled.any() and not ridges.pivots)) & ridges.free)
        curves = [tracer.towards_peak()] if separated.sum() > _FEW_SEPARATED else []
        wanted = len(curves) + len(ridges.pivots) + len(profiled)
        room = _MOST_CURVES - len(curves) - min(len(profiled), _MOST_CURVES // 2)
        curves += [tracer.ridge(k) for k in range(min(len(ridges.pivots), room))]
        profiled = profiled[: _MOST_CURVES - len(curves)]
        curves += [tracer.profile(int(j), _SECONDS / len(profiled)) for j in profiled]
        left_out = wanted - len(curves)
    top = max(tracer.top, *(np.nanmax(curve.heights, initial=-np.inf) for curve in curves))
    return [replace(curve, heights=curve.heights - top) for curve in curves], left_out


@dataclass
class _QuadraticPenalty:
    """Keeps parameter j near a target. At the penalized maximum, the other parameters are on its profile."""

    j: int
    target: float
    width: float
    has_derivatives: bool = False
    cost: float = 0.0

    def log_density(self, params: Array) -> Array:
        return -(((params[:, self.j] - self.target) / self.width) ** 2) / 2

    def gradient(self, params: Array) -> Array:
        raise NotImplementedError

    def hessian(self, params: Array, basis: Array) -> Array:
        raise NotImplementedError


class _Tracer:
    def __init__(self, posterior: Posterior, record: Record) -> None:
        self.record, self.ridges = record, posterior.examination.ridges
        self.peak, self.top = posterior.maximum, posterior.examination.peaks[0].value
        self.peak_point = posterior.examination.peaks[0].point  # in unbounded coordinates
        self.surface = Surface(
            posterior.examination.likelihood, posterior.examination.domain, Budget(Progress())
        ).ignoring_errors()
        self.mean = record.weights @ record.points
        self.sd = np.sqrt(record.weights @ (record.points - self.mean) ** 2)
        # The draws of the model without its redundant terms, unless that lies outside the bounds.
        space, self.free = self.surface.space, self.ridges.free
        points = space.from_params(record.draws @ self.ridges.reduction.T)
        if not np.isfinite(points).all(axis=1).any():
            points, self.free = space.from_params(record.draws), np.ones_like(self.free)
        self.points = points[np.isfinite(points).all(axis=1)]
        self.basis = _spread(self.points, self.free)

    def _line(self, title: str, j: int, origin: Array, direction: Array, values: Array) -> Curve:
        params = origin + np.outer((values - origin[j]) / direction[j], direction)
        heights = self.surface.values(self.surface.space.from_params(params))
        return Curve(title, j, values, np.where(np.isfinite(heights), heights, np.nan))

    def _around_mean(self, j: int) -> Array:
        return np.asarray(self.mean[j] + self.sd[j] * np.linspace(-4, 4, 41))

    def ridge(self, k: int) -> Curve:
        direction, j = self.ridges.directions[:, k], self.ridges.pivots[k]
        form = linear_form([(self.record.names[i], direction[i] / direction[j]) for i in np.flatnonzero(direction)], 3)
        return self._line(f"Along {form}", j, self.peak, direction, self._around_mean(j))

    def flat_profile(self, j: int) -> Curve:
        """Return the profile of a parameter that lies on a ridge, which is that ridge."""
        direction = self.ridges.directions[:, np.flatnonzero(self.ridges.directions[j])[0]]
        return self._line(f"Profile of {self.record.names[j]}", j, self.peak, direction, self._around_mean(j))

    def towards_peak(self) -> Curve:
        """Return the line from the posterior mean towards the highest point found, far out on the plateau."""
        direction = self.ridges.reduction @ (self.peak - self.mean)
        j = int(np.argmax(np.abs(direction) / self.sd))
        title, shares = "Along the separating direction", np.geomspace(1e-6, 1, 60)
        is_top = (
            self._line(title, j, self.mean, direction, self.mean[j] + shares * direction[j]).heights
            > self.top - _AT_THE_TOP
        )
        back = 3 * self.sd[j] / abs(direction[j])
        far = min(max(1.5 * shares[is_top.argmax()], 2 * back), 1) if is_top.any() else 1
        shares = np.append(np.linspace(-back, 0, 30, endpoint=False), far * np.linspace(0, 1, 60) ** 2)
        return self._line(title, j, self.mean, direction, self.mean[j] + shares * direction[j])

    def profile(self, j: int, seconds: float) -> Curve:
        """Return the profile likelihood of parameter j, traced outwards from the middle of the draws."""
        space, budget = self.surface.space, self.surface.budget
        charted = self.surface.domain.is_charted(j)
        drawn = space.to_params(self.points)[:, j] if charted else self.points[:, j]
        middle, path = float(np.median(drawn)), list[tuple[float, float]]()
        for side in (-1, 1):
            deadline, point, height = budget.spent + seconds / 2, self.peak_point, -np.inf
            targets, furthest = self._targets(j, drawn, side, charted)
            while targets and budget.spent < deadline:
                target = targets.pop(0)
                crest = self._crest(j, target, point, self.points[np.argsort(np.abs(drawn - target))[:8]], deadline)
                if budget.spent > deadline and not crest.converged:
                    break
                point, rise, height = crest.point, crest.value - height, crest.value
                path.append((space.to_params(point)[j], crest.value))
                if rise < 0 and crest.value < self.top - _DEEPEST and side * (target - furthest) > 0:
                    break
                rising = rise > _CLEAR_RISE or (rise > _SLIGHT_RISE and height < self.top - _AT_THE_TOP)
                if not targets and rising and not space.bounded[j] and abs(target - middle) < _FARTHEST * drawn.std():
                    targets.append(middle + 1.3 * (target - middle))  # the plateau lies further out
        values, heights = np.array(sorted(path)).reshape(-1, 2).T
        reduced = bool(self.ridges.directions[j].any() and not self.free.all())
        title = f"Profile of {self.record.names[j]}" + ", redundant terms dropped" * reduced
        return Curve(title, j, values, np.where(np.isfinite(heights), heights, np.nan), reduced)

    def _targets(self, j: int, drawn: Array, side: int, charted: bool) -> tuple[list[float], float]:
        """Return the values to visit on one side, in order, and the last that the draws make likely."""
        space, middle = self.surface.space, np.median(drawn)
        likely = np.quantile(drawn, 0.5 + side * np.array([0.12, 0.25, 0.35, 0.43, 0.48]))
        reach = np.quantile(drawn, 0.5 + side * (0.49 if charted else 0.499)) - middle
        if not space.bounded[j] and not charted:
            reach *= 1.6
        elif not charted:  # in logs: go close to an edge, but not far the other way
            reach = 1.6 * reach + 2 * side if np.isfinite(space.end(j, side)) else 1.2 * reach
        grid = middle + reach * np.linspace(0, 1, _STEPS + 1) ** 1.3
        return sorted({*grid, *likely}, key=lambda value: side * value), float(likely[-1])

    def _crest(self, j: int, target: float, last: Array, draws: Array, deadline: float) -> Peak:
        """Climb from the `last` crest and from the best of some `draws`; from the better only, if there is one peak."""
        surface, basis, starts = self.surface, self.basis, np.vstack([last, draws])
        is_charted = surface.domain.is_charted(j)  # no coordinate is then the parameter itself, to be held
        restriction = Restriction.holding({} if is_charted else {j: target}, len(last))
        if is_charted:
            penalty = _QuadraticPenalty(j, target, 0.1 * np.ptp(np.quantile(self.record.draws[:, j], [0.25, 0.75])))
            surface, basis = Surface(surface.likelihood, surface.domain, surface.budget, penalty), basis / 4
        surface, starts = surface.ignoring_errors(), restriction.moved(starts, basis)
        guesses = (
            [best_of(surface, starts)] if surface.likelihood.concave else [best_of(surface, starts[1:]), starts[0]]
        )
        limits = {"tolerance": 3e-3, "iterations": 60, "deadline": deadline}
        crests = [climb_restricted(surface, restriction, guess, basis, **limits) for guess in guesses]
        crest = max(crests, key=lambda crest: crest.value)
        return replace(crest, value=self.surface.value(crest.point)) if is_charted else crest


def _spread(points: Array, free: np.ndarray) -> Array:
    """Return a square root of the covariance of the `free` coordinates."""
    covariance = np.atleast_2d(np.cov(points[:, free].T, ddof=0))
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    basis = np.zeros((len(free), len(scale)))
    basis[free] = scale[:, None] * np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    return basis
