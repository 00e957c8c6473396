"""The point at which the default prior of one linear index is made, for dense columns and coded factors alike.

It maximizes the likelihood times a power of the prior that is made at that very point, so it is a fixed point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hessfix.likelihood.links import BINARY_LINKS
from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.recipe import Recipe, Rows, make_recipe
from hessfix.posterior.default.terms import Terms
from hessfix.support.arrays import Array

# At 0.5, which is like Firth's estimate, small samples are noisier; at 1, short panels are shrunk too far.
TANGENT_POWER = 0.75
_SETTLED = 1e-3  # the largest change of an index that is left
_LONGEST_STEP = 1.5  # of an index, over which its weight is still a guide
_FAR, _STRAIGHT = 4.0, 0.9  # steps lengthen while so many are left, and their directions have this cosine
_NEAR = 3.0  # logits from the middle, beyond which a change of an index counts in proportion to its distance
_MEMORY = 5  # steps
_MOST_STEPS = 100
_MARGIN = 1.1  # the posterior must be proper with a plane this much steeper, or its tail would be very long

Made = TypeVar("Made")
Changes = Callable[[Array], Array]


def settle(step: Callable[[Array], tuple[Made, Array, Changes]], point: Array) -> tuple[Made, bool]:
    """Follow `step` to where it moves no more, or least, and return what it made there and whether it settled.

    `step` gives what it made, its move, and a linear function that measures any move in indices. The moves are mixed
    as by Anderson (1965), since each leaves out how the prior depends on the point.
    """
    history: list[tuple[Array, Array, Array]] = []
    tried: list[tuple[float, Made]] = []
    damping, reach = 1.0, _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        made, move, measure = step(point)
        changes = measure(move)
        size = float(np.nan_to_num(np.abs(changes).max(initial=0.0), nan=np.inf, posinf=np.inf))
        tried = [min([*tried, (size, made)], key=lambda pair: pair[0])]
        if not _SETTLED < size < np.inf:
            break
        last = history[-1][2] if history else -changes
        is_straight = changes @ last > _STRAIGHT * np.linalg.norm(changes) * np.linalg.norm(last)
        reach = min(2 * reach, size) if is_straight and size > _FAR * _LONGEST_STEP else _LONGEST_STEP
        if history and changes @ changes > history[-1][2] @ history[-1][2]:
            damping *= 0.7 if changes @ history[-1][2] < 0 else 1.0
            history = []
        history = [*history[-_MEMORY * (size < _LONGEST_STEP) or len(history) :], (point, move, changes)]
        points, moves, sizes = (np.diff(own, axis=0) for own in zip(*history, strict=True))
        mixed = damping * move - np.linalg.lstsq(sizes.T, changes, 1e-6)[0] @ (points + damping * moves)
        point = point + mixed / max(1.0, np.abs(measure(mixed)).max() / reach)
    return tried[0][1], tried[0][0] <= _SETTLED


def nearness(index: Array, weights: Array) -> Array:
    """Return how much a change of each row's index counts. Rows that are far out have no weight, and may move far."""
    return np.asarray(1 / np.maximum(1.0, np.abs(index - weights @ index / weights.sum()) / _NEAR))


@dataclass(frozen=True, eq=False)
class Regression:
    terms: Terms
    weight: FisherWeight
    outcome: Array
    offset: Array | float
    trials: Array

    def recipe(self, point: Array, alpha: float | None) -> Recipe:
        index, events = self.terms.design.matvec(point) + self.offset, float(self.trials @ self.outcome)
        events = events if self.weight.link == "log" else min(events, self.trials.sum() - events)
        rows = Rows.of(self.weight, index, self.trials, events, None if alpha is None else np.array(alpha))
        return make_recipe(self.terms, point, rows)

    def newton(self, recipe: Recipe, point: Array, alpha: float | None, power: float) -> tuple[Array, Changes]:
        """Return a step of Fisher scoring on the likelihood times this power of the prior, and its measure."""
        design, rows = self.terms.design, recipe.rows
        own = design.matvec(point)
        index = own + self.offset
        weights = Rows.weights_of(self.weight, index, self.trials, None if alpha is None else np.array(alpha))
        if self.weight.link == "log":
            scores = weights * (self.outcome * np.exp(-np.maximum(index, -400)) - 1)
        else:
            link = BINARY_LINKS[self.weight.link]
            hit, miss = link.success.derivative(index), link.failure.derivative(-index)
            scores = self.trials * (self.outcome * hit - (1 - self.outcome) * miss)
        slopes, bends = recipe.by_row(own)
        gradient, dense = design.rmatvec(scores + power * slopes), point[: design.width]
        gradient[: design.width] += power * recipe.slopes.gradient(dense[None])[0]
        if rows.tilts is not None:  # the plane turns against a move, by about this much
            bends += 2 * recipe.leverages * weights
        factorization = design.factorize(weights + power * bends)
        move, root = factorization.solve(gradient), factorization.root
        # The densities of slopes bend only the dense coefficients, which Woodbury's identity allows for.
        forms = recipe.slopes.bounding_forms(dense) * power**0.5
        turned = forms @ root
        back = np.linalg.solve(np.eye(root.shape[1]) + turned.T @ turned, turned.T @ (forms @ move[: design.width]))
        counts = rows.scale * nearness(rows.scale * index, weights)
        return move - factorization.lifted(root) @ back, lambda any_move: counts * design.matvec(any_move)

    def dispersion(self, recipe: Recipe, alpha: float) -> float:
        """Return a better moment estimate of alpha. It allows for the leverages, as the posterior does."""
        mean, free = np.exp(self.terms.design.matvec(recipe.point) + self.offset), 1 - recipe.leverages.clip(0, 1)
        excess = mean**self.weight.power
        worth = self.trials * excess / np.maximum(mean + alpha * excess, 1e-100) ** 2
        # One more row, with no excess, keeps the estimate finite where the fit leaves no residuals.
        total = worth @ (free * excess) + (worth * excess).max()
        return max(0.0, float(worth @ ((self.outcome - mean) ** 2 - free * mean) / max(total, 1e-300)))

    def keeping_the_total(self, recipe: Recipe, alpha: float | None) -> Recipe:
        """Pull the constant down, since the score of overdispersed counts damps large means and lets them grow."""
        own, weights = self.terms.design.matvec(recipe.point), recipe.rows.weights
        damping = 1 - self.weight.slope(own + self.offset, None if alpha is None else np.array(alpha))
        # However large alpha is, each count above zero resists a fall of the means by at least one.
        most = float(self.trials @ np.minimum(self.outcome, 1)) / 2
        variances = self.terms.design.factorize(weights + recipe.by_row(own)[1]).variances()
        pull = min(float(variances @ (weights * damping)), most) * self.terms.has_constant
        return replace(recipe, pulls=-pull * weights / weights.sum())

    def is_proper(self, recipe: Recipe) -> bool:
        """Return whether the posterior has a maximum, which for a log-concave one shows that it integrates."""
        steeper = replace(recipe, pulls=_MARGIN * recipe.pulls, leverages=0 * recipe.leverages)
        return settle(lambda point: (None, *self.newton(steeper, point, None, 1.0)), recipe.point)[1]


def single_index_prior(
    terms: Terms,
    weight: FisherWeight,
    outcome: Array,
    offset: Array | None = None,
    trials: Array | None = None,
    *,
    has_dispersion: bool = False,
    start: Array | None = None,
) -> Recipe:
    """Return the default prior of a binary outcome with a log-concave link, or of Poisson or negative binomial counts.

    `outcome` is each row's share of successes or its count, and `trials` its weight. If the model `has_dispersion`,
    a moment estimate takes the place of the alpha of `weight`. `start` holds coefficients of `terms.design`.
    """
    design, trials = terms.design, np.ones(len(outcome)) if trials is None else trials
    fit = Regression(terms, weight, outcome, 0.0 if offset is None else offset, trials)
    mean = float(trials @ outcome + 0.5) / float(trials.sum() + (weight.link != "log"))
    unit = mean ** (1 - weight.power)  # the alpha that doubles the variance of the mean count

    def step(state: Array) -> tuple[tuple[Recipe, float | None], Array, Changes]:
        point, alpha = state[:-1], unit * float(np.expm1(max(state[-1], 0.0))) if has_dispersion else None
        recipe = fit.recipe(point, alpha)
        move, measure = fit.newton(recipe, point, alpha, TANGENT_POWER)
        change = 0.0 if alpha is None else np.log1p(fit.dispersion(recipe, alpha) / unit) - state[-1]
        return (recipe, alpha), np.append(move, change), lambda other: np.append(measure(other[:-1]), other[-1])

    found = None if start is None else settle(step, np.append(start, 0.0))
    if found is None or not found[1]:  # from a start that is far out, rows with no weight can hold the search there
        level = np.log(mean) if weight.link == "log" else BINARY_LINKS[weight.link].quantile(mean)
        start = design.factorize(trials).solve(design.rmatvec(trials * (level - np.mean(fit.offset))))
        found = settle(step, np.append(start, 0.0))
    recipe, alpha = found[0]
    if alpha or weight.alpha:
        return fit.keeping_the_total(recipe, alpha)
    if recipe.rows.tilts is None or fit.is_proper(recipe):
        return recipe
    # The fixed point is a maximum under this share of the plane, and the rest of the densities can only help.
    return replace(recipe, pulls=TANGENT_POWER / _MARGIN * recipe.pulls)
