"""From draws of the kept parameters and of the levels to draws of the model's own parameters."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hessfix.diagnosis.nullspace import support
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.infer import LevelDraws, LevelsInference, LevelsPosterior
from hessfix.levels.read import FixedEffects
from hessfix.posterior.density import form_matrix
from hessfix.posterior.minimal import ridge_prior
from hessfix.posterior.prior import Prior, Term
from hessfix.sampling.target import Sample
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_DRAWS_PER_BLOCK = 256
_SINGLE_PRECISION = 1e-4  # of a level's standard deviation given the rest: the most rounding that halves its storage


def whole_prior(posterior: LevelsPosterior, effects: FixedEffects) -> Prior:
    """Return the prior by the model's own parameters."""
    prior, names, own = posterior.prior, tuple(effects.names), {effects.names[j] for j in effects.own[0]}
    terms = [term for term in prior.terms if not term.along_ridge and own.issuperset(term.weights)]
    prior = replace(prior, terms=_ridge_terms(effects, prior.width) + terms, names=names)
    if posterior.joint is None:
        return prior
    matrix = effects.coding.matrix
    padded = sparse.hstack([matrix, sparse.csr_array((matrix.shape[0], len(names) - matrix.shape[1]))], format="csr")
    return replace(prior, parts=posterior.joint.parts(padded), covered=names[: matrix.shape[1]])


def _ridge_terms(effects: FixedEffects, width: float) -> list[Term]:
    terms = ridge_prior(effects.whole, effects.dependences[0], np.zeros(len(effects.names)))
    moving = support(effects.dependences[0])
    names = listing(term.plain_name for term in effects.whole.terms_of(0) if moving[term.columns].any())
    subject = f"the redundant direction{'s' * (len(terms) > 1)} of {names}"
    return [replace(term, scale=width * term.scale, subject=subject) for term in terms]


def along_ridges(params: Array, effects: FixedEffects, prior: Prior, rng: np.random.Generator | None) -> Array:
    """Move each row, in place, along the ridges to a draw from their prior; to its centre if there is no `rng`."""
    if terms := [term for term in prior.terms if term.along_ridge]:
        forms, ridges = form_matrix(terms, effects.names), effects.dependences[0]
        wanted = 0.0 if rng is None else terms[0].scale * rng.standard_normal((len(params), len(terms)))
        moves = np.linalg.solve(forms @ ridges, (wanted - params @ forms.T).T).T
        for first in range(0, len(params), _DRAWS_PER_BLOCK):
            params[first : first + _DRAWS_PER_BLOCK] += moves[first : first + _DRAWS_PER_BLOCK] @ ridges.T
    return params


def whole_sample(
    posterior: LevelsPosterior, inference: LevelsInference, kept: Sample, prior: Prior, rng: np.random.Generator
) -> Sample:
    """Return the sample of the model's parameters. `kept` is the inference's own, with any robust covariance."""
    levels, draws = posterior.likelihood.absorbed, inference.draws
    assert isinstance(levels, Eliminated)
    effects, count = levels.effects, len(kept.weights)
    widening, shift, common = _robust(posterior, levels, draws)
    dense, params = kept.params.copy(), np.empty((count, len(effects.names)))
    for first in range(0, count, _DRAWS_PER_BLOCK):
        rows = slice(first, min(first + _DRAWS_PER_BLOCK, count))
        drawn = draws.factor.unwhiten(widening[:, None] * draws.whitened[rows].T) + draws.follow @ dense[rows].T
        dense[rows, levels.panel.design.width - 1] += common * rng.standard_normal(drawn.shape[1])
        params[rows] = effects.to_model(dense[rows], drawn.T + (draws.origin + shift))
    along_ridges(params, effects, prior, rng)
    mean = kept.weights @ params
    mcse = np.sqrt(sum(w @ (p - mean) ** 2 for w, p in _blocks(kept.weights, params)) / max(kept.ess, 1.0))
    is_own = ~effects.dependences[0][effects.own[0]].any(axis=1)
    mcse[effects.own[0][is_own]] = kept.mcse[effects.own[1][is_own]]
    columns = [j for factor in effects.coding.factors if factor.is_indicators for j in factor.positions.tolist()]
    finest = np.sqrt(draws.unit / (levels.panel.design.indicators.T @ draws.factor.weights).max())
    if np.finfo(np.float32).eps * np.abs(params[:64, columns]).max(initial=0.0) < _SINGLE_PRECISION * finest:
        for _, block in _blocks(kept.weights, params):
            block[:, columns] = block[:, columns].astype(np.float32)
    return replace(kept, params=params, mcse=mcse)


def _blocks(weights: Array, params: Array) -> list[tuple[Array, Array]]:
    tops = range(0, len(weights), _DRAWS_PER_BLOCK)
    return [(weights[top : top + _DRAWS_PER_BLOCK], params[top : top + _DRAWS_PER_BLOCK]) for top in tops]


def _robust(posterior: LevelsPosterior, levels: Eliminated, draws: LevelDraws) -> tuple[Array, Array, float]:
    """Return what a robust covariance does to the levels.

    That is a factor on each one's spread, a shift of each that keeps its predicted total, and the standard deviation
    of a move of them all. A level's residuals add up to zero, so its scatter is measured between its rows or clusters.
    """
    likelihood, panel, design = posterior.likelihood, levels.panel, levels.panel.design
    if (covariance := likelihood.covariance) is None:
        return np.ones(len(draws.origin)), np.zeros(len(draws.origin)), 0.0
    maximum, weights = posterior.maximum, draws.factor.weights
    index, extras = levels.index_at(likelihood, maximum), maximum[design.width :]
    scores, totals = levels.fitted.held * panel.score(index, extras), draws.unit * (design.indicators.T @ weights)
    meat, overall = np.zeros(len(totals)), 0.0
    for units in (np.arange(len(scores)), *(codes[panel.source] for codes in covariance.clusters)):
        by_unit = sparse.csr_array((scores, (np.arange(len(scores)), units)))
        sums, counts = design.indicators.T @ by_unit, np.diff((design.indicators.T @ abs(by_unit)).tocsr().indptr)
        meat = np.maximum(meat, (sums * sums).sum(axis=1) * counts / np.maximum(counts - 1, 1))
        overall = max(overall, float((by_unit.sum(axis=0) ** 2).sum()))
    ratios = np.maximum(meat / totals, 1.0)
    common = np.sqrt(max(overall - (ratios * totals)[: design.levels[0]].sum(), 0.0)) / weights.sum()
    information = levels.effects.information
    if information is None:
        return np.sqrt(ratios), 0 * totals, float(common)
    # The mean is convex in a level as far as its weight grows with it.
    tilts = np.ones(len(index)) if information.weight.link == "log" else information.weight.slope(index.clip(-9, 9))
    variances = (ratios - 1) / (totals + 1)
    return np.sqrt(ratios), -variances / 2 * (design.indicators.T @ (weights * tilts)) / totals, float(common)
