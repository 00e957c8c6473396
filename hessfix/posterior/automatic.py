"""The default prior, which aims at det(I): under it the posterior mean has no bias to first order.

The exact determinant is dear and leaves spikes in the posterior, so its log is replaced by its tangent plane at a
point near the posterior's centre. docs/priors.md has the reasoning.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from hessfix.diagnosis.examine import Examination
from hessfix.likelihood.factors import sparse_columns
from hessfix.likelihood.information import RowInformation, squared_lengths
from hessfix.likelihood.levels import small_levels
from hessfix.posterior.density import PriorDensity
from hessfix.posterior.determinant import Determinant, Penalty
from hessfix.posterior.minimal import minimal_prior, weak_terms
from hessfix.posterior.parts import LevelSums, Part, Plane, PseudoRows, relative_rates
from hessfix.posterior.prior import Prior
from hessfix.search.newton import climb
from hessfix.search.starts import first_basis, inside
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array, Indices, Mask

# The tangent is taken at the maximum of loglike + this times log det(I). At 0.5, which is Firth's estimate, small
# samples are noisier; at 1, short panels are shrunk too far.
TANGENT_POWER = 0.75
_TOLERANCE = 1e-6  # of the penalized log-likelihood: a thousandth of a standard deviation
_NEGLIGIBLE_SHIFT = 0.05  # standard deviations; a prior that moves no mean by more is left out
_CEILING = 2.0  # times the highest rate in the data: where a pseudo-count stops pulling a mean up
_LEAST_PULL = 0.01  # of a row's leverage, so that a pseudo-count closes every direction
_PROBIT_SCALE = 1.7  # a logit is about this many times the probit of the same probability
_ROWS_PER_COLUMN = 200  # of pseudo-observations; more would change the prior too little to be worth their time


def automatic_prior(examination: Examination, still_open: Callable[[Prior], Mask]) -> Prior:
    """Parameters that have no Fisher information of this kind get the minimal prior, and any weak one of their own."""
    likelihood, free = examination.likelihood, examination.ridges.free
    determinants = [Determinant.of(information, likelihood, free) for information in likelihood.information]
    determinants = [determinant for determinant in determinants if determinant.basis.shape[1]]
    prior = Prior(names=tuple(likelihood.names), is_automatic=bool(determinants))
    if determinants:
        point = _point_of_tangency(examination, determinants)
        for determinant in determinants:
            columns = determinant.information.columns
            if parts := _parts(determinant, point, bool(examination.separation.span[columns].any())):
                covered = (*prior.covered, *(likelihood.names[j] for j in columns))
                prior = replace(prior, parts=(*prior.parts, *parts), covered=covered)
    return minimal_prior(examination, still_open, prior)


def _has_light_tails(determinant: Determinant) -> bool:
    return getattr(determinant.information, "tails", "light") == "light"


def _point_of_tangency(examination: Examination, determinants: list[Determinant]) -> Array:
    """Any point gives a proper prior that is the one reported, so a search that stops short does no harm."""
    likelihood, domain = examination.likelihood, examination.likelihood.domain()  # the user's bounds play no part
    expansion = examination.expansion
    parts: list[Part] = []
    for one in determinants:
        if not _has_light_tails(one):
            parts.append(_pseudo_rows(one))
        elif expansion is None:
            parts.append(Penalty(one, TANGENT_POWER))
        elif expansion.exact is not None:  # the information of rows that are quadratic is constant
            own = expansion.exact.information[likelihood.information.index(one.information)]
            parts.append(Penalty(one.varying_only(own, expansion.centre), TANGENT_POWER))
    penalty = Prior(weak_terms(domain), parts=tuple(parts))
    surface = Surface(
        expansion or likelihood, domain, examination.surface.budget, PriorDensity(penalty, domain), jacobian=True
    )
    peak = examination.ridges.reduction @ examination.surface.space.to_params(examination.peaks[0].point)
    # Far out, a penalized likelihood can have lesser maxima, so a peak at infinity is no place to start.
    starts = likelihood.starts + [peak] * (not examination.separation.span.shape[1])
    points = np.array([inside(surface.space, surface.space.working_of(start)) for start in starts])
    start = points[surface.ignoring_errors().values(points).argmax()]
    basis = first_basis(surface, start, examination.ridges.free)
    return surface.space.to_params(climb(surface, start, basis, tolerance=_TOLERANCE, iterations=100).point)


def _parts(determinant: Determinant, point: Array, is_separated: bool) -> list[Part]:
    """What stands for this determinant. Nothing, where a flat prior gives the same answer."""
    information, root = determinant.information, determinant.at(point)[1]
    if not np.isfinite(root).all():
        return [] if _has_light_tails(determinant) else [_pseudo_rows(determinant)]
    if not isinstance(information, RowInformation):
        slopes = determinant.slopes(point, root)
    elif information.tails == "share":
        return [_pseudo_rows(determinant)]
    else:
        # The information about one small level is far from linear in its log, so that part is kept exact.
        levels, leverages = level_sums(information, point), information.leverages(point, root)
        if levels is not None:
            leverages = np.maximum(leverages - levels.shares(point), 0.0)
        exact: list[Part] = [] if levels is None else [levels]
        if information.tails == "count":
            return [_pseudo_rows(determinant, leverages * np.maximum(information.slopes(point), _LEAST_PULL)), *exact]
        slopes = np.zeros(len(point))
        slopes[information.columns] = (leverages * information.slopes(point)) @ information.predictor.exog
        if exact:
            return [Plane(slopes, information.logged), *exact]
    shift = np.linalg.norm(slopes @ root)
    is_negligible = shift < _NEGLIGIBLE_SHIFT and not is_separated and not len(information.logged)
    return [] if is_negligible else [Plane(slopes, information.logged)]


def _pseudo_rows(determinant: Determinant, sizes: Array | None = None) -> PseudoRows:
    """Where a likelihood levels off, a plane would rise for ever. These have its slope, and fall on every side.

    By default the `sizes` are the rows' leverages in the design alone.
    """
    information = determinant.information
    assert isinstance(information, RowInformation)
    predictor = information.predictor
    trials = np.ones(len(predictor.exog)) if predictor.weights is None else predictor.weights
    offset = np.zeros(len(trials)) if predictor.offset is None else predictor.offset
    if sizes is None:  # the basis is orthonormal in the design
        sizes = trials / trials.sum() * squared_lengths(predictor.exog, determinant.basis[information.columns])
    rows, sizes = _thinned(sizes, _ROWS_PER_COLUMN * determinant.basis.shape[1])
    if information.tails == "share":
        scale = _PROBIT_SCALE if information.weight.link == "probit" else 1.0
        return PseudoRows(scale * predictor.exog[rows], information.columns, scale * offset[rows], sizes, False)
    assert information.counts is not None
    overall = np.log(trials @ information.counts + 0.5) - special.logsumexp(offset, b=trials)
    ceiling = np.log(_CEILING) + max(overall, (np.log(information.counts) - offset).max())
    return PseudoRows(predictor.exog[rows], information.columns, np.full(len(rows), -ceiling), sizes, True)


def _thinned(sizes: Array, most: int) -> tuple[Indices, Array]:
    """At most this many rows, picked in proportion to their sizes, and the sizes that they then stand for."""
    if len(sizes) <= 2 * most:
        return np.arange(len(sizes)), sizes
    # A fixed jitter, since evenly spaced marks could fall in step with the periods of a panel.
    marks = (np.arange(most) + np.random.default_rng(0).random(most)) / most * sizes.sum()
    rows, repeats = np.unique(np.searchsorted(sizes.cumsum(), marks).clip(max=len(sizes) - 1), return_counts=True)
    return rows, repeats * sizes.sum() / most


def level_sums(information: RowInformation, point: Array) -> LevelSums | None:
    """The exact term for the factor with the most levels, if it has many small ones."""
    predictor = information.predictor
    codes = small_levels(predictor) if information.is_exact else None
    if codes is None:
        return None
    rows = np.flatnonzero(codes >= 0)
    trials = np.ones(len(codes)) if predictor.weights is None else predictor.weights
    members = sparse.csr_array((trials[rows], (codes[rows], rows)), shape=(codes.max() + 1, len(codes)))
    design = sparse_columns(predictor.exog, np.arange(predictor.exog.shape[1])).tocsr()
    offset = np.zeros(len(codes)) if predictor.offset is None else predictor.offset
    means = None if information.counts is None else members @ information.counts / members.sum(axis=1)
    rates = 1.0 if means is None else relative_rates(members, information.index(point))
    return LevelSums(
        design, information.columns, offset, members, information.weight, information.dispersion, means, rates
    )
