"""The default prior of one linear index, as it is made at one point.

The tangent plane to log det(I) removes the bias of slopes (Firth 1993), but it also adds about one event for each
column, whatever the base rate (Greenland and Mansournia 2015; Puhr and others 2017). What comes from the rarity of
events is taken out of the plane, and logistic densities that are centred on no effect take its place. The plane has no
slope along the constant, which keeps the predicted total. docs/priors.md has the steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hessfix.design import Factorization
from hessfix.design.factorization import row_blocks
from hessfix.likelihood.links import BINARY_LINKS
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.terms import TYPICAL_CHANGE, Slopes, Terms
from hessfix.posterior.parts import Logistics, bounding_bend
from hessfix.support.arrays import Array

_PROBIT_SCALE = 1.7  # logits for each probit near the middle; no link's index is taken to be steeper
_LEAST_WEIGHT = 1e-14  # of the largest
_OWN_SHARES = 2.0  # a row's leverage on a discrete term, over its share of its level, that chance seldom exceeds
_NOTHING = 1e-6  # a squared typical change, in standard deviations, for which no density is worth its time


def positive(weights: Array) -> Array:
    """Return the weights with a floor, so that every level has a mean."""
    weights = np.nan_to_num(weights)
    return np.asarray(np.maximum(weights, max(_LEAST_WEIGHT * weights.max(), 1e-200)))


@dataclass(frozen=True, eq=False)
class Rows:
    """What the recipe needs to know of the outcome, at one point."""

    weights: Array  # the Fisher information about each row's index
    tilts: Array | None = None  # the slope of the log of each row's weight; None where there is to be no plane
    rarity: float = 1.0  # 0 if events are as common as not, and 1 if they are rare or are counts
    scale: float = 1.0  # logits, or logs of a mean count, for each unit of the index
    level: float = 0.0  # the mean logit, or log of the mean count
    level_power: float = 0.0  # of a logistic density on that, which is needed if there is less than one event

    @staticmethod
    def weights_of(weight: FisherWeight, index: Array, trials: Array | None, alpha: Array | None = None) -> Array:
        """Return the Fisher information about each row's `index`, none of which is zero."""
        return positive(weight.value(index, alpha)) * (1.0 if trials is None else trials)

    @classmethod
    def of(
        cls,
        weight: FisherWeight,
        index: Array,
        trials: Array | None,
        events: float,
        alpha: Array | None = None,
        *,
        is_concave: bool = True,
    ) -> "Rows":
        """Describe rows at their `index`, offset included. `events` counts the rarer outcome, or adds up the counts.

        A binary log-likelihood that is not concave may fall too slowly to hold a plane or a flat constant.
        """
        weights, power = cls.weights_of(weight, index, trials, alpha), max(0.0, 1 - events)
        shares, each = weights / weights.sum(), weights if trials is None else weights / trials
        if weight.link == "log":
            return cls(weights, level=float(shares @ index), level_power=power)
        link = BINARY_LINKS[weight.link]
        hit, miss = link.success.value(index), link.failure.value(-index)
        scale = min(float(shares @ (np.exp(hit + miss) / each)) ** -0.5, _PROBIT_SCALE)
        level = float(shares @ (hit - miss).clip(-50, 50))
        if not is_concave:
            return cls(weights, scale=scale, level=level, level_power=1.0)
        rarity = abs(float(shares @ (np.exp(miss) - np.exp(hit))))
        return cls(weights, weight.slope(index, alpha), rarity, scale, level, power)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The prior that is made at `point`. With ``index = terms.design.matvec(coefficients)``, its log is the sum of

    - the plane, ``pulls @ index``;
    - for each of `terms.levels`, `powers` times the log logistic density of ``contrasts(index) + centres``;
    - the same for the constant, with ``level_power`` and ``rows.scale * mean(index) + level_centre``;
    - the same for each row, with `row_powers` and ``rows.scale * (index - mean(index))``;
    - `slopes`, which is a density of the dense coefficients.
    """

    terms: Terms
    point: Array
    rows: Rows
    pulls: Array
    centres: Array
    powers: Array
    level_centre: float
    level_power: float
    slopes: Logistics
    leverages: Array
    row_powers: Array  # zero unless several factors are coded

    @cached_property
    def totals(self) -> Array:
        """The sum of the weights in each level."""
        return _totals(self.terms, self.rows.weights)

    @cached_property
    def projection(self) -> Array:
        """The matrix that gives the weighted regression of values of the levels on their parents."""
        return _projection(self.terms, self.totals)

    def contrasts(self, values: Array) -> Array:
        """Return each level's weighted mean of `values` less its parents', in logits. `values` may have columns."""
        levels = self.terms.levels
        means = ((levels.members @ (values.T * self.rows.weights).T).T / self.totals).T
        return np.asarray(self.rows.scale * (means - levels.parents @ (self.projection @ means)))

    def spread(self, slopes: Array) -> Array:
        """Return the slopes by each row's index of a function that has these `slopes` by the contrasts."""
        levels = self.terms.levels
        slopes = slopes - (slopes @ levels.parents) @ self.projection
        return np.asarray(self.rows.scale * self.rows.weights * (levels.members.T @ (slopes / self.totals)))

    def by_row(self, index: Array) -> tuple[Array, Array]:
        """Return the slopes of all but `slopes` by each row's index, and row weights that bound their curvature."""
        rows, weights = self.rows, self.rows.weights
        values, shares = self.contrasts(index) + self.centres, weights / weights.sum()
        level = rows.scale * (shares @ index) + self.level_centre
        bends, bend = self.powers * bounding_bend(values), self.level_power * bounding_bend(level)
        slopes = self.pulls - self.spread(bends * values) - bend * level * rows.scale * shares
        curvatures = weights * (self.terms.levels.members.T @ (bends / self.totals)) + bend * shares
        if self.row_powers.any():
            values = rows.scale * (index - shares @ index)
            own = self.row_powers * bounding_bend(values)
            slopes, curvatures = slopes - rows.scale * (own * values - shares * (own @ values)), curvatures + own
        return slopes, rows.scale**2 * curvatures

    def written_out(self) -> tuple[Array, Logistics]:
        """Return the plane's slopes and all the densities, by the coefficients of a design without coded factors."""
        exog, weights, levels = self.terms.design.dense, self.rows.weights, self.terms.levels
        if self.terms.is_absorbed:  # a level's mean index would hold the differences between groups
            forms = self.rows.scale * (levels.contrasts - levels.parents @ (self.projection @ levels.contrasts))
            centres = self.rows.scale * levels.effects(self.point) - forms @ self.point
        else:
            forms, centres = self.contrasts(exog), self.centres
        level = self.rows.scale * weights @ exog / weights.sum()
        singles = Logistics.singly(
            np.vstack([forms, level]), np.append(centres, self.level_centre), np.append(self.powers, self.level_power)
        )
        return self.pulls @ exog, Logistics.joined([singles, self.slopes])


def make_recipe(terms: Terms, point: Array, rows: Rows) -> Recipe:
    """Return the prior for these coefficients of `terms.design`, at which the outcome is as `rows` describes."""
    levels, weights, index = terms.levels, rows.weights, terms.design.matvec(point)
    shares, totals = weights / weights.sum(), _totals(terms, weights)
    factorization = terms.design.factorize(weights)
    slopes, replaced = _slope_densities(terms, factorization, rows, totals)
    pulls, level, level_power = np.zeros(len(weights)), rows.level, rows.level_power * terms.has_constant
    leverages = factorization.leverages()
    row_powers = _unshared_leverages(terms, factorization, leverages, totals)
    if rows.tilts is not None:
        tilts = rows.tilts - shares @ rows.tilts
        own = levels.freedom * (levels.members @ (weights * tilts)) / totals**2
        pulls = (leverages - replaced - row_powers).clip(0) * tilts - weights * (levels.members.T @ own)
        pulls -= shares * pulls.sum() * terms.has_constant
    powers = levels.freedom + rows.rarity * (levels.shares > 0) * (1 - levels.freedom)
    level_centre = level - rows.scale * float(shares @ index)
    recipe = Recipe(
        terms, point, rows, pulls, 0 * totals, powers, level_centre, level_power, slopes, leverages, row_powers
    )
    recipe.centres[:] = rows.scale * levels.effects(point) - recipe.contrasts(index)
    return recipe


def _unshared_leverages(terms: Terms, factorization: Factorization, leverages: Array, totals: Array) -> Array:
    """Return each row's leverage on the coded factors beyond its shares of their levels.

    Two factors can together separate a few rows, which then have no weight in any level's mean. A dense factor's
    `slopes` hold such rows, and for coded ones each row gets a density to this power.
    """
    design, weights = terms.design, factorization.weights
    if len(design.factors) < 2:
        return np.zeros(len(weights))
    dense = ((factorization.within @ factorization.root) ** 2).sum(axis=1)
    allowed = design.indicators @ (_OWN_SHARES / totals[-sum(design.levels) :])
    return np.asarray((leverages - weights * (dense + allowed)).clip(0))


def _totals(terms: Terms, weights: Array) -> Array:
    return np.maximum(terms.levels.members @ weights, 1e-100 * weights.max())


def _projection(terms: Terms, totals: Array) -> Array:
    parents, roots = terms.levels.parents, np.sqrt(totals / totals.max(initial=1e-300))
    if parents.shape[1] == len(terms.levels.spans):  # there are only main effects
        return np.asarray((parents * totals[:, None] / (totals @ parents)).T)
    return np.asarray(np.linalg.pinv(parents * roots[:, None], 1e-12) * roots)


def _slope_densities(terms: Terms, factorization: Factorization, rows: Rows, totals: Array) -> tuple[Logistics, Array]:
    """Return a density for each term that has slopes, and the part of each row's leverage that they stand in for."""
    parts, replaced = [Logistics.singly(np.zeros((0, terms.design.width)), np.zeros(0), np.zeros(0))], 0 * rows.weights
    for slopes in terms.slopes:
        squares, leverages = _typical_changes(slopes, terms, factorization, totals)
        values, vectors = np.linalg.eigh(squares)
        values = np.minimum(values, slopes.longest[:, None] ** 2)
        forms = rows.scale * np.sqrt(values.clip(0))[:, :, None] * vectors.mT @ slopes.forms
        powers = np.ones(len(forms)) if slopes.levels else slopes.sparsity + rows.rarity * (1 - slopes.sparsity)
        count, size, width = forms.shape
        powers, starts = powers * (values.max(axis=1) > _NOTHING), size * np.arange(count)
        parts.append(Logistics(forms.reshape(-1, width), np.zeros(count * size), starts, powers))
        replaced += leverages
    return Logistics.joined(parts), replaced


def _typical_changes(slopes: Slopes, terms: Terms, factorization: Factorization, totals: Array) -> tuple[Array, Array]:
    """Return each term's squared typical change, with shape (terms, k, k), and the rows' leverages that it replaces.

    A change is measured where the data tell about the slope: in the columns' residuals on all the others, with each
    row weighted by its leverage on the term. So neither a long tail that carries no information nor a column that is
    nearly collinear with others can make the prior outweigh the likelihood. For a normal column it is two standard
    deviations. A discrete term counts only the leverage that its levels do not account for.
    """
    count, size, _ = slopes.forms.shape
    moves = slopes.forms @ factorization.root
    values, vectors = np.linalg.eigh(moves @ moves.mT)
    roots = np.sqrt(values.clip(1e-15 * values[:, -1:] + 1e-300))[:, :, None]
    whitened = (vectors.mT @ moves / roots @ factorization.root.T).reshape(count * size, -1)
    if slopes.levels:
        own = np.zeros((len(totals), count))
        for k, span in enumerate(slopes.levels):
            own[span, k] = _OWN_SHARES / totals[span]
        allowed = (terms.levels.members.T @ own).T
    squares, replaced = np.zeros((count, size, size)), np.empty(len(factorization.weights))
    for block in row_blocks(factorization.within):
        residuals = (whitened @ factorization.within[block].T).reshape(count, size, -1)
        variances = np.einsum("tki,tki->ti", residuals, residuals)
        leverages = factorization.weights[block] * (
            (variances - allowed[:, block]).clip(0) if slopes.levels else variances
        )
        squares += (residuals * leverages[:, None]) @ residuals.mT
        replaced[block] = leverages.sum(axis=0) if slopes.levels else slopes.sparsity @ leverages
    back = vectors / roots.mT
    return TYPICAL_CHANGE**2 / 3 * back @ squares @ back.mT, replaced  # a normal's fourth moment is 3
