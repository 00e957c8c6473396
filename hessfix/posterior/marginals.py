"""Each parameter's marginal posterior by Laplace's method, from walks along its crest.

A sampler can settle on one stretch of a curved ridge, or never enter a long tail or a funnel, and its weights then look
perfect. These walks go on until nothing is left of any variance, and so tell it where to go.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hessfix.posterior.modes import Mode
from hessfix.search.crest import Step, Stop, Walk, log_volume
from hessfix.search.differences import both_ways
from hessfix.search.maximize import barrier_surface
from hessfix.search.newton import Peak, climb
from hessfix.search.profile import NEGLIGIBLE
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Indices, Mask

_MOST = 12  # marginals that are followed, the least normal first; more would be the same ridges and tails again
_FIRST_STEP = 1.5  # standard deviations
_TOLERANCE = 0.01  # log units, to which the crest is found
_PROBES = (3.5, 7.0)  # standard deviations; a normal has fallen by more than NEGLIGIBLE at the second
_NORMAL_FALL = (0.8, 1.25)  # of a normal's fall at the probes, within which a marginal needs no walk
_SPENT = 1e-3  # share of each second moment in the last stretch, under which a walk is complete
_NEARLY_SPENT = 0.05  # the same, under which a walk that was cut short costs a standard deviation a few percent at most
_UNSPENT = 0.3  # the same, above which a variance would depend on just where a low plateau is cut off
_FAR_DOWN = 6.0  # log units of marginal density, below which a walk is in the tail
_DEEPEST = 60.0  # log units of marginal density; a second moment that still grows here does not exist
_FARTHEST = 1e9  # standard deviations
_OVERFLOW = 300.0  # a log scale on which squares overflow, which is no wall of the model's
_OFF_CREST = 1.0  # log units by which a curve through the sections may dip between two of them
_OFF_SECTION = 3.0  # log units of fall on both sides, at what should be one standard deviation
_MOST_HALVINGS = 12  # of an axis; a step lengthens none by so much
_BARRIER = 0.02  # small enough to move no crest but one that lies against a wall


class Ending(Enum):
    """What a walk showed about its side of the posterior."""

    CLOSED = auto()  # the density fell away, or its range ended
    IMPROPER = auto()
    NO_VARIANCE = auto()
    LOST = auto()  # nothing
    OUT_OF_TIME = auto()  # nothing


class Section(NamedTuple):
    """The posterior at one value of a coordinate, as a normal in the others."""

    step: Step
    log_height: float  # of the marginal density, up to a constant
    means: Array  # of the parameters
    variances: Array

    @classmethod
    def at(cls, surface: Surface, step: Step) -> "Section":
        step = _within_walls(surface, step)
        moves = step.deviations.T
        params = surface.space.to_params(step.point + np.vstack([np.zeros(len(step.point)), moves, -moves]))
        return cls(step, log_volume(moves.T) - step.depth, params[0], ((params[1:] - params[0]) ** 2).sum(axis=0) / 2)


def _within_walls(surface: Surface, step: Step) -> Step:
    """Return the step with shorter axes across the crest where its top is level, so that curvature misses its width."""
    crest = step.crest
    if not surface.has_derivatives or not crest.basis.shape[1]:  # differences are taken over about a width
        return step
    factor = np.ones(crest.basis.shape[1])
    for _ in range(_MOST_HALVINGS):
        falls = crest.value - np.maximum(*both_ways(surface.values, step.point, step.deviations * factor))
        if not (too_long := falls > _OFF_SECTION).any():
            break
        factor[too_long] /= 2
    return step._replace(crest=replace(crest, basis=crest.basis * factor))


@dataclass(frozen=True, eq=False)
class Marginal:
    """The sections along coordinate `index`, in rising order, and how the walks down and up ended."""

    index: int
    sections: list[Section]
    endings: tuple[Ending, Ending]
    growing: tuple[int, int]  # the parameter whose second moment was growing fastest at each end

    @property
    def is_closed(self) -> bool:
        return set(self.endings) == {Ending.CLOSED}

    @property
    def points(self) -> Array:
        return np.array([section.step.point for section in self.sections])

    @property
    def positions(self) -> Array:
        return self.points[:, self.index]

    @property
    def log_heights(self) -> Array:
        """Of the marginal density, with the highest at 0."""
        heights = np.array([section.log_height for section in self.sections])
        return np.asarray(heights - heights.max())


def find_marginals(
    surface: Surface,
    mode: Mode,
    candidates: Mask,
    certain: Mask,
    floor: float,
    hints: dict[int, list[Array]],
    seconds: float,
) -> list[Marginal]:
    """Return the marginals of the `certain` parameters, and of the `candidates` that are not plainly normal.

    A plateau on which the log-likelihood is under `floor` is ignored. `hints` are points on each one's known plateaus.
    """
    surface = surface.ignoring_errors()
    if surface.likelihood.has_barrier:
        surface = barrier_surface(surface, _BARRIER).ignoring_errors()
    peak, deadline = mode.as_peak(surface), surface.budget.spent + seconds
    oddness = np.where(certain, np.inf, 0.0)
    if (doubtful := candidates & ~certain).any():
        oddness[doubtful] = _oddness(surface, peak, np.flatnonzero(doubtful))
    # A funnel's neck is a scale, and so bounded. Its walk matters more than those of the parameters that it squeezes.
    oddness = np.where(surface.space.bounded, 100 * oddness, oddness)
    marginals = []
    for j in np.argsort(-oddness, kind="stable")[: min(np.count_nonzero(oddness), _MOST)].tolist():
        low, high = (_Side(surface, peak, j, floor, hints.get(j, []), deadline) for _ in range(2))
        endings = low.follow(-1), high.follow(1)
        marginal = Marginal(j, low.sections[:0:-1] + high.sections, endings, (low.growing, high.growing))
        marginals.append(_filled_in(surface, marginal, deadline))
    return marginals


def _oddness(surface: Surface, peak: Peak, indices: Indices) -> Array:
    """Return how far each marginal is from normal, by a few probes on and beside its line; 0 if it is close enough."""
    rows = peak.basis[indices] / peak.widths[indices, None]
    aside = np.cos(np.outer(indices + 1.0, np.arange(1.0, len(peak.point) + 1)))
    aside -= rows * (aside * rows).sum(axis=1, keepdims=True)
    lines = [(radius, 0.0) for radius in _PROBES] + [(_PROBES[0], 1.0)]
    moves = np.array([side * (radius * rows + shift * aside) for radius, shift in lines for side in (-1, 1)])
    falls = peak.value - surface.values((peak.point + moves @ peak.basis.T).reshape(-1, len(peak.point)))
    ratios = np.clip(falls.reshape(moves.shape[:2]) / ((moves**2).sum(axis=2) / 2), 1e-3, 1e3)
    is_normal = ((ratios > _NORMAL_FALL[0]) & (ratios < _NORMAL_FALL[1])).all(axis=0)
    return np.where(is_normal, 0.0, np.abs(np.log(ratios)).max(axis=0))


class _Side:
    """One of a marginal's two walks, with the running totals that say when it may end."""

    def __init__(self, surface: Surface, peak: Peak, j: int, floor: float, hints: list[Array], deadline: float) -> None:
        self._walk = Walk(surface, peak, j, deepest=np.inf, tolerance=_TOLERANCE, deadline=deadline, hints=hints)
        self._surface, self._j, self._floor, self._width = surface, j, floor, float(peak.widths[j])
        self.sections = [Section.at(surface, self._walk.steps[0])]
        self._log_moments = np.full(len(peak.point), -np.inf)  # each parameter's second moment so far
        self._share, self._depth = 1.0, 0.0  # of the last section: in those moments, and below the highest
        self.growing = j

    def follow(self, side: int) -> Ending:
        start = here = self.sections[0].step.point[self._j]
        while step := self._walk.advance(here + side * max(abs(here - start), _FIRST_STEP * self._width)):
            if step.point[self._j] == here:  # the peak is narrower than rounding
                return Ending.LOST
            section, here = Section.at(self._surface, step), step.point[self._j]
            self._walk.steps[-1] = section.step  # the next climb starts from the widths that were checked
            if not np.isfinite([section.log_height, *section.means, *section.variances]).all():
                return self._at_the_limit()
            if self._is_low_plateau(section):
                return Ending.CLOSED if self._share < _UNSPENT else Ending.NO_VARIANCE
            self._add(section)
            if self._depth > NEGLIGIBLE and self._share < _SPENT:
                return Ending.CLOSED
            overflows = np.abs(step.point[self._surface.space.bounded]).max(initial=0) > _OVERFLOW
            if self._depth > _DEEPEST or abs(here - start) > _FARTHEST * self._width or overflows:
                return self._at_the_limit()
        if self._walk.stop is Stop.WALL or (self._share < _NEARLY_SPENT and self._depth > _FAR_DOWN):
            return Ending.CLOSED
        return Ending.OUT_OF_TIME if self._walk.stop is Stop.OUT_OF_TIME else Ending.LOST

    def _log_squares(self, section: Section, since: Section) -> Array:
        """Return what each second moment would gain if the stretch `since` another section were all like this one."""
        squares = (section.means - self.sections[0].means) ** 2 + section.variances
        length = abs(section.step.point[self._j] - since.step.point[self._j])
        return np.asarray(np.log(squares * length + 1e-300) + section.log_height)

    def _add(self, section: Section) -> None:
        self._log_moments = np.logaddexp(self._log_moments, self._log_squares(section, self.sections[-1]))
        self.sections.append(section)
        # A slow tail adds to a variance with each doubling of the distance.
        shares = np.exp(self._log_squares(section, self.sections[0]) - self._log_moments)
        self._share, self.growing = (
            float(shares.max()),
            int((shares + _NEARLY_SPENT * np.eye(len(shares))[self._j]).argmax()),
        )
        self._depth = max(other.log_height for other in self.sections) - section.log_height

    def _is_low_plateau(self, section: Section) -> bool:
        """Return whether a second moment grows again, where the likelihood is so low that this is ignored."""
        if self._depth < _FAR_DOWN:
            return False
        before, now = (self._log_squares(one, self.sections[0]) for one in (self.sections[-1], section))
        grows = (now - self._log_moments).max() > (before - self._log_moments).max()
        return bool(grows and self._surface.likelihood.loglike(section.means[None, :])[0] < self._floor)

    def _at_the_limit(self) -> Ending:
        if self._depth < _FAR_DOWN:
            return Ending.IMPROPER
        return Ending.CLOSED if self._share < _NEARLY_SPENT else Ending.NO_VARIANCE


def _filled_in(surface: Surface, marginal: Marginal, deadline: float) -> Marginal:
    """Return the marginal with more sections wherever a smooth curve through them would leave the crest."""
    for _ in range(3 * (len(marginal.sections) > 2 and surface.likelihood.size > 1)):
        sections, points, heights = list(marginal.sections), marginal.points, marginal.log_heights
        middles = (points[1:] + points[:-1]) / 2
        curve = CubicSpline(marginal.positions, points)(middles[:, marginal.index])
        values, crests = surface.values(curve), np.array([section.step.crest.value for section in sections])
        dips = values < np.minimum(crests[1:], crests[:-1]) - _OFF_CREST
        for k in np.flatnonzero(dips & (np.maximum(heights[1:], heights[:-1]) > -NEGLIGIBLE))[::-1]:
            near, guess = sections[k].step, curve[k] if values[k] > surface.value(middles[k]) else middles[k]
            crest = climb(surface, guess, near.crest.basis, tolerance=_TOLERANCE, iterations=20, deadline=deadline)
            if crest.converged:
                step = Step(crest.point, near.depth + near.crest.value - crest.value, crest)
                sections.insert(k + 1, Section.at(surface, step))
        if len(sections) == len(marginal.sections):
            break
        marginal = replace(marginal, sections=sections)
    return marginal
