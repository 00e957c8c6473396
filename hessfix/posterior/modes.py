"""The modes of a posterior in unbounded coordinates, each with a normal approximation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hessfix.diagnosis.examine import Examination
from hessfix.errors import InputError
from hessfix.linalg import pseudo_variance_matrix
from hessfix.linalg.cholesky import shifted_cholesky
from hessfix.search.maximize import barrier_surface
from hessfix.search.multistart import find_local_maxima, labelled_like, pass_depth, valley_depth
from hessfix.search.newton import Peak, climb, fit_basis
from hessfix.search.starts import first_basis, inside, valid_starts
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array

_SECONDS = 4.0  # estimated, for each search
_FIRST_PROBE = (0.3, 3.0)  # in the search's units, which are about one standard deviation
_WIDEST = 1e4  # times the first probe; a posterior that is level for so long is reported by the checks
_SEPARATE = 1.5  # log units of valley between modes; across less, one proposal serves both
_MATTERS = 0.01  # share of the mass, from which a mode counts wherever it is
_ADDS_VARIANCE = 0.1  # share of a variance, for which a lighter but distant mode counts too


@dataclass(frozen=True, eq=False)
class Mode:
    """The columns of `basis` are the approximation's standard deviations; `share` is its part of the mass."""

    point: Array
    basis: Array
    share: float = 1.0

    def as_peak(self, surface: Surface) -> Peak:
        size = len(self.point)
        return Peak(self.point, surface.value(self.point), self.basis, np.zeros(size), np.ones(size))


def climb_from(surface: Surface, examination: Examination, peak: Peak, tolerance: float = 1e-4) -> Peak:
    """Return the peak of a posterior `surface` that lies nearest to a peak of the likelihood."""
    everything = np.ones(surface.likelihood.size, dtype=bool)
    unchanged = surface.prior is None and surface.space.is_identity and surface.likelihood is examination.likelihood
    if unchanged and not peak.blocked and peak.basis.shape[1] == len(everything):
        return peak
    start = _best_start(surface, examination, peak)
    steps = 50 * (5 + len(start)) * surface.likelihood.cost * surface.has_derivatives
    deadline = surface.budget.spent + max(_SECONDS, steps)
    top = climb(surface, start, first_basis(surface, start, everything), tolerance=tolerance, deadline=deadline)
    if (top.converged and not peak.blocked) or not surface.likelihood.has_barrier:
        return top
    barred = barrier_surface(surface, 0.02)
    start = valid_starts(barred, None)[0]
    top = climb(barred, start, first_basis(barred, start, everything), tolerance=tolerance)
    return replace(top, value=surface.value(top.point), blocked=True)


def _best_start(surface: Surface, examination: Examination, peak: Peak) -> Array:
    """Return a point between the likelihood's peak, which may be at infinity or on an edge, and a benign start."""
    space, own = surface.space, examination.surface.space
    top = peak.point
    if space.chart is not own.chart:
        top = inside(space, space.working_of(own.to_params(top)))
    elif not (np.array_equal(space.lower, own.lower) and np.array_equal(space.upper, own.upper)):
        top = inside(space, own.to_working(top) if space.chart else space.working_of(own.to_params(top)))
    benign = inside(space, space.working_of(surface.likelihood.starts[0]))
    benign = np.where(np.isfinite(benign), benign, top)
    # Only the parameters that the data leave loose are moved, or the way would lead to another peak.
    loose = peak.widths * space.bounded > 1
    loose |= (examination.undetermined != 0).any(axis=1)
    moves = [np.where(loose, benign - top, 0.0)] + [benign - top] * (peak is examination.peaks[0])
    shares = np.array([0.0, 0.3, 0.6, 0.8, 0.9, 0.97, 1.0])[:, None]
    candidates = np.concatenate([top + shares * move for move in moves])
    values = surface.ignoring_errors().values(candidates)
    if not np.isfinite(values).any():
        surface.values(candidates[:1])  # lets the prior function's own exception through
        raise InputError(
            "The prior is zero or undefined at the estimates and at the starting values. If it confines parameters "
            "to a range, give that range as `bounds=` too."
        )
    return np.asarray(candidates[values.argmax()])


def find_modes(surface: Surface, examination: Examination, search_further: bool) -> list[Mode]:
    """Return the modes that matter to the mean or the variance, the heaviest first."""
    peaks = [climb_from(surface, examination, peak) for peak in examination.peaks[:8]]
    everything = np.ones(surface.likelihood.size, dtype=bool)
    peaks[1:] = [labelled_like(surface, peak, peaks[0], everything) for peak in peaks[1:]]
    if search_further:
        peaks += find_local_maxima(surface, peaks[0], [], everything, surface.budget.spent + _SECONDS)
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value - 1e-2 * (peak is peaks[0])):
        if all(_are_separate(surface.ignoring_errors(), known, peak) for known in distinct):
            distinct.append(peak)
    bases = [_standard_deviations(surface, peak) for peak in distinct]
    if len(distinct) == 1:
        return [Mode(distinct[0].point, bases[0])]
    shares = special.softmax([peak.value + np.linalg.slogdet(b)[1] for peak, b in zip(distinct, bases, strict=True)])
    modes = [Mode(peak.point, basis, share) for peak, basis, share in zip(distinct, bases, shares, strict=True)]
    modes.sort(key=lambda mode: -round(mode.share, 2))
    main_variance = (modes[0].basis ** 2).sum(axis=1)
    modes = [
        mode
        for mode in modes
        if mode.share > _MATTERS
        or mode.share * ((mode.point - modes[0].point) ** 2 / main_variance).max() > _ADDS_VARIANCE
    ]
    return [replace(mode, share=mode.share / sum(other.share for other in modes)) for mode in modes]


def _are_separate(surface: Surface, one: Peak, other: Peak) -> bool:
    return valley_depth(surface, one, other) > _SEPARATE and pass_depth(surface, one, other) > _SEPARATE


def _standard_deviations(surface: Surface, peak: Peak) -> Array:
    """Return a factor of Gill and King's pseudo-variance, then corrected by a probe along each of its columns.

    The Hessian is taken in the units that the search has standardized, in which no real curvature is lost to rounding.
    The pseudo-variance gives a level direction next to no variance, and a kink or a wall misleads it too.
    """
    factor = shifted_cholesky(pseudo_variance_matrix(-np.diag(peak.curvatures)))[0]
    # A probe starts within reach of the search's own scale, so that a function is not called with wild values.
    lengths = np.linalg.norm(factor, axis=1)
    factor = factor * (np.clip(lengths, *_FIRST_PROBE) / lengths)[:, None]
    return fit_basis(surface, peak.point, peak.value, peak.basis @ factor.T, _WIDEST)
