"""Places far from the mode, on a plateau or in a slow tail, that a proposal fitted at the mode would seldom visit."""

import numpy as np

from hessfix.diagnosis.nullspace import support
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.search.profile import NEGLIGIBLE, walk
from hessfix.search.surface import Surface

_DISTANCES = 4.0 * 2.2 ** np.arange(5)  # in standard deviations
_SECONDS = 2.0
_MOST = 12
_MOST_SEPARATED = 6  # with more, the tails form a cone that no few places could cover


def long_sides(posterior: Posterior, mode: Mode) -> list[tuple[int, int]]:
    """Each (parameter, side) on which the likelihood levels off or falls slowly, so that the prior sets the tail."""
    examination = posterior.examination
    sides = [(tail.index, tail.side) for tail in sorted(examination.tails, key=lambda tail: tail.depth)]
    prior, names = posterior.prior, posterior.likelihood.names
    slow = {*prior.distributions, *(name for term in prior.terms if np.isfinite(term.df) for name in term.weights)}
    separated = [j for j in np.flatnonzero(support(examination.separation.span)) if names[j] in slow or prior.function]
    if len(separated) <= _MOST_SEPARATED:
        sides += [(int(j), 1 if mode.point[j] > 0 else -1) for j in separated]
    return sides


def find_tail_components(surface: Surface, mode: Mode, sides: list[tuple[int, int]]) -> list[Mode]:
    """Normal approximations along the crest of each tail, wherever it could add a thousandth to a variance."""
    if not sides:
        return []
    surface, peak = surface.ignoring_errors(), mode.as_peak(surface)
    deadline, log_volume = surface.budget.spent + _SECONDS, np.linalg.slogdet(mode.basis)[1]
    tail_components = []
    for j, side in sides:
        previous = mode.point
        moves = side * peak.widths[j] * _DISTANCES
        steps = walk(surface, peak, j, mode.point[j] + moves, deepest=NEGLIGIBLE, tolerance=1e-2, deadline=deadline)
        for distance, move, step in zip(_DISTANCES, moves, steps, strict=False):
            if step.crest is None or step.depth > NEGLIGIBLE:
                break
            along = (step.point - previous) * 0.35 * move / (step.point[j] - previous[j])
            basis = np.column_stack([step.crest.basis / np.sqrt(np.clip(step.crest.curvatures, 0.1, None)), along])
            importance = np.exp(np.linalg.slogdet(basis)[1] - log_volume - step.depth) * distance**2
            if 1e-3 < importance < np.inf:
                tail_components.append(Mode(step.point, basis, float(min(importance, 1.0) ** 0.25)))
            elif distance > _DISTANCES[1] and step.depth > 10 + 2 * np.log(distance):
                break
            previous = step.point
    return sorted(tail_components, key=lambda component: -component.share)[:_MOST]
