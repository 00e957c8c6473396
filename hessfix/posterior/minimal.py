"""The least that must be assumed for the posterior mean and variance to exist."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.diagnosis.flat import SHALLOW
from hessfix.diagnosis.nullspace import support
from hessfix.likelihood import Domain, HeavyTail, Likelihood, Predictor
from hessfix.posterior.prior import Prior, Term
from hessfix.support.arrays import Array, Mask
from hessfix.support.prose import linear_form, listing

# A normal's light tail drags the coefficients that are correlated with a separated one, and a Cauchy leaves it no mean.
_DF, _SCALE = 7.0, 2.5


def minimal_prior(examination: Examination, still_open: Callable[[Prior], Mask], base: Prior | None = None) -> Prior:
    """Return the minimal prior. `still_open` gives the parameters that have no posterior variance under a prior.

    With a `base`, what that covers needs nothing more, and every parameter that has a weak prior of its own gets it.
    """
    likelihood, domain = examination.likelihood, examination.domain
    tails = {tail.index: tail for tail in (*domain.heavy_tails, *(domain.weak_priors if base else ()))}
    base = base or Prior(names=tuple(likelihood.names))
    covered = np.isin(likelihood.names, base.covered)
    terms = ridge_terms(examination) + [_heavy_tail_term(domain, tail) for j, tail in tails.items() if not covered[j]]
    wanting = (support(examination.separation.span) | np.isfinite(examination.plateau_depths)) & examination.ridges.free
    # A slow tail is left alone unless a column, or the start of a dispersion, says what size is plausible.
    for j in (tail.index for tail in examination.tails if likelihood.predictors):
        wanting[j] |= bool(_unit(likelihood, j)) or (domain.lower[j] == 0 and np.isinf(domain.upper[j]))
    wanting[list(tails)] = wanting[covered] = False
    if not wanting.any():
        return replace(base, terms=terms)
    intercepts = {int(p.columns[p.intercept]): p for p in _predictors(likelihood) if p.intercept is not None}
    anchor, reduction = _anchor(examination), examination.ridges.reduction
    # Intercepts and thresholds often run off only because a slope does.
    followers = support(examination.separation.span)
    for predictor in _predictors(likelihood):
        followers[predictor.columns] = False
    anchor[followers] = 0.0
    followers[list(intercepts)] = True

    def term(j: int) -> Term:
        if j in intercepts:
            return _level_term(likelihood, intercepts[j])
        return _slope_term(likelihood, domain, reduction[j], j, anchor)

    terms += map(term, np.flatnonzero(wanting & ~followers).tolist())
    if (wanting & followers).any():
        terms += map(term, np.flatnonzero(wanting & followers & still_open(replace(base, terms=terms))).tolist())
    return replace(base, terms=terms)


def weak_terms(domain: Domain) -> list[Term]:
    """Return the priors that the model's dispersions and variance components have by default."""
    return [_heavy_tail_term(domain, tail) for tail in domain.weak_priors]


def ridge_terms(examination: Examination) -> list[Term]:
    """Return normal priors along the directions that the likelihood ignores, and so on nothing that it estimates."""
    peak = examination.ridges.reduction @ examination.surface.space.to_params(examination.peaks[0].point)
    return ridge_prior(examination.likelihood, examination.ridges.directions, peak)


def ridge_prior(likelihood: Likelihood, directions: Array, peak: Array) -> list[Term]:
    """Return `ridge_terms` for these columns. A parameter with no design takes its unit from the `peak`."""
    if not directions.shape[1]:
        return []
    moving = support(directions)
    subject = f"the redundant direction{'s' * (directions.shape[1] > 1)} of " + listing(
        likelihood.names[j] for j in np.flatnonzero(moving)
    )
    # Leaving the intercepts out makes the prior the same wherever a column has its zero.
    moving[[p.columns[p.intercept] for p in _predictors(likelihood) if p.intercept is not None]] = False
    if np.linalg.matrix_rank(directions[moving] / np.abs(directions).max(axis=0), 1e-300) < directions.shape[1]:
        moving = support(directions)
    columns = np.flatnonzero(moving)
    units = np.array([_unit(likelihood, int(j)) or max(1.0, abs(peak[j])) for j in columns])
    forms = np.linalg.qr(directions[columns] / units[:, None])[0].T / units
    names = [likelihood.names[j] for j in columns]
    reason = "per typical change in the columns; it leaves whatever can be estimated untouched"
    return [Term(_weights(names, form), _SCALE, np.inf, subject, reason=reason, along_ridge=True) for form in forms]


def _predictors(likelihood: Likelihood) -> list[Predictor]:
    return likelihood.predictors or likelihood.presumed_predictors


def _unit(likelihood: Likelihood, j: int) -> float | None:
    """Return the coefficient at which a typical change in its column has a large effect; None if it has no column."""
    for predictor in _predictors(likelihood):
        for position in np.flatnonzero(predictor.columns == j):
            return predictor.outcome_scale / predictor.typical_change(int(position))
    return None


def _weights(names: list[str], form: Array) -> dict[str, float]:
    return {name: float(weight) for name, weight in zip(names, form, strict=True) if weight}


def _slope_term(likelihood: Likelihood, domain: Domain, form: Array, j: int, anchor: Array) -> Term:
    weights = _weights(likelihood.names, form)
    unit = _unit(likelihood, j)
    scale = _SCALE * unit if unit else max(_SCALE, abs(float(form @ anchor)))
    if not unit and likelihood.predictors and domain.lower[j] == 0 and np.isinf(domain.upper[j]):
        scale = _SCALE * float(likelihood.starts[0][j])  # a variance, which its adapter starts in the data's units
    subject = linear_form(list(weights.items()))
    reason = "which is 2.5 per typical change in its column" if unit and abs(unit - 1) > 1e-9 else ""
    return Term(weights, scale, _DF, subject, reason=reason, positive=domain.lower[j] == 0 and len(weights) == 1)


def _level_term(likelihood: Likelihood, predictor: Predictor) -> Term:
    """Return a prior on the linear predictor at the columns' means, which does not depend on where their zero is."""
    names = [likelihood.names[j] for j in predictor.columns]
    weights = _weights(names, predictor.means)
    center = 0.0 if predictor.offset is None else -float(np.average(predictor.offset, weights=predictor.weights))
    if predictor.outcome_scale != 1:
        center = float(predictor.means @ likelihood.starts[0][predictor.columns])
    assert predictor.intercept is not None
    subject = names[predictor.intercept] + " with the other columns centred" * (len(weights) > 1)
    return Term(weights, _SCALE * predictor.outcome_scale, _DF, subject, center=center)


def _heavy_tail_term(domain: Domain, tail: HeavyTail) -> Term:
    name, reason = domain.names[tail.index], f"because {tail.reason}" if tail.reason else ""
    return Term(
        {domain.names[j]: weight for j, weight in (tail.centred or {tail.index: 1.0}).items()},
        tail.scale,
        tail.df,
        "the square root of " * tail.on_square_root + name + " with the slopes' columns centred" * bool(tail.centred),
        center=tail.center,
        reason="with uniform correlations" if tail.correlated else reason,
        positive=bool(domain.lower[tail.index] == 0 and tail.center == 0),
        on_square_root=tail.on_square_root,
        correlated=tail.correlated,
    )


def _anchor(examination: Examination) -> Array:
    """Return the peak, with the parameters on a plateau drawn towards zero for as long as that fits about as well."""
    surface, peak = examination.surface, examination.peaks[0]
    params, loose = surface.space.to_params(peak.point), np.isfinite(examination.plateau_depths)
    if not loose.any():
        return params.copy()
    path = np.where(loose, params * np.geomspace(1, 1e-6, 40)[:, None], params)
    fits = surface.ignoring_errors().values(surface.space.from_params(path)) > peak.value - SHALLOW
    return np.asarray(path[-1] if fits.all() else path[max(int(fits.argmin()) - 1, 0)])
