"""The default prior of a likelihood: that of each of its equations, and the minimal one for whatever is left."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.likelihood import Likelihood
from hessfix.likelihood.information import RowInformation, squared_lengths
from hessfix.posterior.default.binary_panels import regression_prior
from hessfix.posterior.default.equations import in_parameters, joint_prior, starts_of, terms_of
from hessfix.posterior.default.recipe import Recipe
from hessfix.posterior.determinant import Determinant
from hessfix.posterior.minimal import minimal_prior
from hessfix.posterior.parts import Logistics, Plane
from hessfix.posterior.prior import Prior, Term
from hessfix.support.arrays import Array, Mask

_NEGLIGIBLE = 0.03  # standard deviations; a prior that moves no mean and no spread by more is left out
# The prior is made of averages over rows, which a sample of this many gives to a percent or two.
_ENOUGH_ROWS, _ROWS_PER_COLUMN = 20_000, 200


def automatic_prior(examination: Examination, still_open: Callable[[Prior], Mask]) -> Prior:
    """Return the default prior. Parameters in no equation get the minimal prior, and any weak one of their own."""
    likelihood, free = examination.likelihood, examination.ridges.free
    blocks = [block for block in likelihood.information if free[block.columns].any()]
    prior = Prior(names=tuple(likelihood.names), is_automatic=bool(blocks), is_centred=bool(blocks))
    slopes, point, others = np.zeros(likelihood.size), likelihood.starts[0].copy(), []
    densities: list[Logistics] = []
    for block in blocks:
        if not (isinstance(block, RowInformation) and block.stands_alone):
            others.append(block)
            continue
        recipe = _regression_prior(examination, _thinned(examination, block))
        plane, own = in_parameters(recipe, np.eye(likelihood.size)[block.columns])
        point[block.columns] = np.linalg.lstsq(recipe.terms.reduction, recipe.point)[0]
        slopes, densities = slopes + plane, [*densities, own]
    if others:
        plane, own, point = joint_prior(examination, others, replace(prior, parts=(Plane(slopes), *densities)))
        slopes, densities = slopes + plane, [*densities, own]
    if blocks and not _is_negligible(examination, slopes, joined := Logistics.joined(densities), point):
        covered = tuple(likelihood.names[j] for block in blocks for j in block.columns)
        parts = [Plane(slopes)] * bool(slopes.any()) + [joined] * bool(len(joined.powers))
        prior = replace(prior, parts=tuple(parts), covered=covered)
    prior = minimal_prior(examination, still_open, prior)
    return replace(prior, terms=[_narrowed(term, likelihood) for term in prior.terms])


def _narrowed(term: Term, likelihood: Likelihood) -> Term:
    """Return a narrower term for a level that a hurdle's count part lacks (it has only zeros) but must predict.

    The usual prior along such a ridge would make its mean count 23 times the others', and this one makes it 1.6 times.
    """
    counts = likelihood.information[-1] if len(likelihood.information) > 1 else None
    if not (term.along_ridge and isinstance(counts, RowInformation) and counts.tails == "count"):
        return term
    positions = {likelihood.names[j]: k for k, j in enumerate(counts.columns)}
    if not set(term.weights) <= set(positions):
        return term
    if len(term.weights) == 1:  # a column of zeros has its units only in the rows of the zero part
        (name,) = term.weights
        size = float(np.ptp(likelihood.information[0].predictor.exog[:, positions[name]]))
        term = replace(term, weights={name: size or 1.0})
    return replace(term, scale=1.0)


def _thinned(examination: Examination, block: RowInformation) -> RowInformation:
    """Return a weighted sample of very many rows. It keeps all those of a rare level or of a rare outcome."""
    predictor, most = block.predictor, max(_ENOUGH_ROWS, _ROWS_PER_COLUMN * len(block.columns))
    if len(predictor.exog) <= 2 * most:
        return block
    assert block.outcome is not None
    trials = np.ones(len(predictor.exog)) if predictor.weights is None else predictor.weights
    basis = Determinant.of(block, examination.likelihood, examination.ridges.free).basis[block.columns]
    sizes = squared_lengths(predictor.exog, basis), block.outcome, block.outcome == 0
    chances = np.minimum(most / 3 * sum(trials * own / max(trials @ own, 1e-300) for own in sizes), 1.0)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    part = block.subset(rows)
    return replace(part, predictor=replace(part.predictor, weights=trials[rows] / chances[rows]))


def _regression_prior(examination: Examination, block: RowInformation) -> Recipe:
    terms, predictor, starts = terms_of(examination, block), block.predictor, np.array(starts_of(examination))
    start = starts[(examination.expansion or examination.likelihood).loglike(starts).argmax(), block.columns]
    return regression_prior(terms, block, predictor.weights, terms.reduction @ start)


def _is_negligible(examination: Examination, slopes: Array, densities: Logistics, point: Array) -> bool:
    """Return whether a flat prior gives the same answer."""
    likelihood = examination.likelihood
    if not likelihood.concave or examination.separation.span.shape[1] or len(likelihood.information) > 1:
        return False
    root = Determinant.of(likelihood.information[0], likelihood, examination.ridges.free).at(point)[1]
    shift = np.linalg.norm((slopes + densities.gradient(point[None])[0]) @ root)
    return bool(max(shift, ((densities.bounding_forms(point) @ root) ** 2).sum()) < _NEGLIGIBLE)
