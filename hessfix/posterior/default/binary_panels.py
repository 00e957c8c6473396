"""Tilt the default prior of a binary panel until its slopes' posterior peaks where their conditional likelihood does.

Integrating short levels out leaves a bias that does not fall as levels are added, while the standard error does. The
tilt lies within the levels, so it leaves each level's own prior and the predicted total as they are.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from hessfix.design import Design
from hessfix.likelihood.information import RowInformation
from hessfix.posterior.coded import log_logistic
from hessfix.posterior.default.conditional import BinaryPanel
from hessfix.posterior.default.recipe import Recipe
from hessfix.posterior.default.tangency import Changes, Regression, settle, single_index_prior
from hessfix.posterior.default.terms import Terms
from hessfix.posterior.parts import Logistics
from hessfix.support.arrays import Array

# The tilt comes in by degrees. The bias in standard errors goes as the root of the levels squared over the trials.
_CROWDING, _LEVELS = (0.1, 0.5), (5, 10)
_LONG_LEVELS = (20, 40)  # trials for each level, over which their totals cease to tell of the slopes
_NODES = np.linspace(-3.1, 3.1, 33)  # a level is integrated at 1.5 times their sinh, in standard deviations
_STEP = 0.01  # of an index, in a difference of scores
_LEAST_SHARE = 0.05  # of a direction's information that is conditional; less is that of rows that are separated
_MOST_EXCESS = 1.5  # times the conditional information; a logit with two rows for each level has about 1
_CONVEX_RANGE = 0.7  # logits, over which the information in the totals stays as it is at the mode
_SHARES = (1.0, 0.5, 0.25)  # of the tilt, which are tried in turn until the posterior is proper


def regression_prior(terms: Terms, rows: RowInformation, trials: Array | None, start: Array | None = None) -> Recipe:
    """Return the default prior of the regression whose outcome and offset are those of `rows`."""
    outcome, offset = rows.outcome, rows.predictor.offset
    assert outcome is not None
    recipe = single_index_prior(
        terms, rows.weight, outcome, offset, trials, has_dispersion=rows.dispersion is not None, start=start
    )
    trials = np.ones(len(outcome)) if trials is None else trials
    return _without_bias(recipe, Regression(terms, rows.weight, outcome, 0.0 if offset is None else offset, trials))


def _without_bias(recipe: Recipe, fit: Regression) -> Recipe:
    """Return the recipe, tilted if the outcome is binary and the largest factor has many short levels."""
    levels = recipe.terms.levels
    if recipe.rows.tilts is None or not levels.spans or not recipe.terms.has_constant:
        return recipe
    span = max(levels.spans, key=lambda span: span.stop - span.start)
    count = span.stop - span.start
    share = np.interp(count**2 / fit.trials.sum(), _CROWDING, (0, 1)) * np.interp(count, _LEVELS, (0, 1))
    if not share:
        return recipe
    codes = np.rint(np.arange(count) @ levels.members[span]).astype(np.intp)
    panel, weights = BinaryPanel(fit.weight, fit.outcome, fit.trials, codes), recipe.rows.weights
    shares = weights / recipe.totals[span][codes]

    def within(values: Array) -> Array:
        return np.asarray(values - shares * np.bincount(codes, values)[codes])

    # The plane's part that allows for estimating the levels has no place beside a likelihood that is free of them.
    between = within(shares * recipe.rows.tilts)

    def step(point: Array) -> tuple[tuple[Array, Array], Array, Changes]:
        index = recipe.terms.design.matvec(point) + fit.offset
        wanted = within(panel.unbiased_scores(index)) - between
        pulls = recipe.pulls + wanted - within(fit.trials * panel.scores(index))
        return (point, wanted), *fit.newton(replace(recipe, pulls=pulls, leverages=0 * weights), point, None, 1.0)

    point, wanted = settle(step, recipe.point)[0]
    masses, indices = _level_posteriors(recipe, span, panel, point, fit.offset)
    tilt = share * (wanted - within(fit.trials * (masses[codes] * panel.scores(indices)).sum(axis=1)))
    tilted = (replace(recipe, pulls=recipe.pulls + part * tilt) for part in _SHARES)
    recipe = next((one for one in tilted if np.isfinite(tilt).all() and fit.is_proper(one)), recipe)
    if not (share := share * np.interp(fit.trials.sum() / count, _LONG_LEVELS, (1, 0))):
        return recipe
    flattening = _flattening(recipe, panel, point, masses, indices)
    return replace(
        recipe, slopes=Logistics.joined([recipe.slopes, replace(flattening, powers=share * flattening.powers)])
    )


def _flattening(recipe: Recipe, panel: BinaryPanel, point: Array, masses: Array, indices: Array) -> Logistics:
    """Return logistic densities with negative powers, which take out the information in the levels' totals.

    Under a prior of fixed width on the levels, their totals seem to tell of the slopes. With two rows for each level,
    that would make the standard errors of a logit 30% smaller than the conditional likelihood's.
    """
    design, weights, codes = recipe.terms.design, recipe.rows.weights, panel.codes
    factorization = Design(design.dense, (codes,)).factorize(weights)
    columns, index = factorization.within @ factorization.root, indices[:, len(_NODES) // 2]
    scores, marginal = panel.scores(indices), np.zeros((columns.shape[1],) * 2)
    means = panel.members @ ((masses[codes] * scores).sum(axis=1)[:, None] * columns)
    for mass, own in zip(masses.T, scores.T, strict=True):  # Louis's identity
        sums = panel.members @ (own[:, None] * columns) - means
        marginal -= (sums.T * mass) @ sums
    bends = (masses[codes] * (scores - panel.scores(indices + _STEP))).sum(axis=1) / _STEP
    marginal += (columns.T * (panel.trials * bends)) @ columns
    steps = _STEP / np.abs(columns).max(axis=0, initial=0.0)
    falls = [panel.unbiased_scores(index - move) - panel.unbiased_scores(index + move) for move in (steps * columns).T]
    conditional = np.reshape(falls, columns.T.shape) @ columns / (2 * steps[:, None])
    values, vectors = np.linalg.eigh(np.nan_to_num(conditional + conditional.T) / 2)
    root = vectors / np.sqrt(np.maximum(values, _LEAST_SHARE))
    ratios, turn = np.linalg.eigh(np.nan_to_num(root.T @ marginal @ root))
    moves = columns @ root @ turn  # of each row's index, for one standard deviation in each direction
    squares = weights @ moves**2
    lengths = _CONVEX_RANGE / recipe.rows.scale * np.sqrt(squares / (weights @ moves**4))
    forms = np.linalg.solve(root @ turn, (columns.T * weights) @ factorization.within) / lengths[:, None]
    return Logistics.singly(forms, -forms @ point[: design.width], -2 * lengths**2 * (ratios - 1).clip(0, _MOST_EXCESS))


def _level_posteriors(
    recipe: Recipe, span: slice, panel: BinaryPanel, point: Array, offset: Array | float
) -> tuple[Array, Array]:
    """Return each level's posterior mass at the nodes, and each row's index there, given the slopes at their mode.

    The levels' priors are centred on their own weighted mean. Given that, and its multiplier, they are independent.
    """
    own, scale = recipe.terms.design.matvec(point), recipe.rows.scale
    index, powers, totals = own + offset, recipe.powers[span, None], recipe.totals[span]
    values, shares = (recipe.contrasts(own) + recipe.centres)[span, None], totals / totals.sum()
    spreads = (panel.members @ panel.weight.value(index) + 0.4 * scale**2 * powers[:, 0]) ** -0.5
    moves = np.outer(spreads, 1.5 * np.sinh(_NODES))
    indices = index[:, None] + moves[panel.codes]
    # At the mode, all that is linear in a level cancels the slopes of its likelihood and of its own density.
    slopes = powers * scale * np.tanh(values / 2) - (panel.members @ panel.scores(index))[:, None]
    heights = panel.members @ panel.loglikes(indices) + slopes * moves + np.log(np.cosh(_NODES))

    def masses(mean: float, multiplier: float) -> Array:
        prior = powers * log_logistic(values + scale * (moves - mean))
        return np.asarray(special.softmax(heights + prior + multiplier * len(shares) * shares[:, None] * moves, axis=1))

    def gaps(state: Array) -> list[float]:
        mass = masses(*state)
        pulls = powers * scale * (np.tanh((values + scale * (moves - state[0])) / 2) - np.tanh(values / 2))
        return [shares @ (mass * moves).sum(axis=1) - state[0], (mass * pulls).sum() / len(shares) - state[1]]

    found = optimize.root(gaps, np.zeros(2))
    return masses(*found.x * found.success), indices
