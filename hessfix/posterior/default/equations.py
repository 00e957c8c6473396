"""The default prior of models that are more than one regression: several equations or classes, cuts, or risk sets.

Each linear index gets the densities of the recipe, and their point of tangency is found on the model's own likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from hessfix.design import Design
from hessfix.diagnosis.examine import Examination
from hessfix.likelihood.information import Equation, Information
from hessfix.posterior.default.recipe import Recipe, Rows, make_recipe, positive
from hessfix.posterior.default.tangency import TANGENT_POWER, Changes, nearness, settle
from hessfix.posterior.default.terms import Terms, arrange
from hessfix.posterior.density import PriorDensity
from hessfix.posterior.determinant import Determinant
from hessfix.posterior.minimal import weak_terms
from hessfix.posterior.parts import Logistics, Part, Plane
from hessfix.posterior.prior import Prior
from hessfix.search.newton import climb
from hessfix.search.starts import first_basis, inside
from hessfix.search.surface import Surface
from hessfix.support.arrays import Array

_STEEPEST = 0.5  # of the information times the slopes: the most that a plane takes back of the evidence for them
_FAR = 3.0  # logs of a mean count: a ratio of 20


def terms_of(examination: Examination, information: Information) -> Terms:
    """Return the terms of the design that this block of the information is about."""
    likelihood, ridges, predictor = examination.likelihood, examination.ridges, information.predictor
    k = next(k for k, own in enumerate(likelihood.predictors) if own.columns[0] == information.columns[0])
    columns = likelihood.predictors[k].columns
    is_own = np.isin(ridges.pivots, columns) & ~np.delete(ridges.directions, columns, axis=0).any(axis=0)
    has_constant = predictor.raw is not None or predictor.intercept is not None
    return arrange(
        Design(predictor.exog),
        likelihood.terms_of(k),
        predictor.weights,
        has_constant=has_constant or np.allclose(predictor.exog @ predictor.level(1.0), 1.0),
        null=ridges.directions[columns][:, is_own],
        raw=predictor.raw,
    )


def in_parameters(recipe: Recipe, coefficients: Array, power: float = 1.0) -> tuple[Array, Logistics]:
    """Return the plane's slopes and the densities, where ``coefficients @ params`` are the design's coefficients."""
    (slopes, densities), to_kept = recipe.written_out(), recipe.terms.reduction @ coefficients
    return slopes @ to_kept, replace(densities, forms=densities.forms @ to_kept, powers=power * densities.powers)


@dataclass(frozen=True, eq=False)
class _Made:
    """The prior of some equations at one point, and what measures a change of their indices."""

    slopes: Array
    densities: Logistics
    measures: list[tuple[Array, Array, Array]]  # the rows' nearness, the design, and the map to its coefficients


def joint_prior(examination: Examination, blocks: list[Information], held: Prior) -> tuple[Array, Logistics, Array]:
    """Return the plane's slopes and the densities of these blocks, and their point. `held` is that of any others."""
    likelihood, free = examination.likelihood, examination.ridges.free
    domain, all_terms = likelihood.domain(), [terms_of(examination, block) for block in blocks]
    inflation = _Inflation(examination, blocks[0]) if blocks[0].is_whole else None
    widths = np.zeros(likelihood.size)
    for block in blocks:  # a level of an ordered outcome that has no row is given one, which keeps its cuts apart
        widths[block.logged] = likelihood.may_plateau[block.logged]

    def make(params: Array) -> _Made:
        parts, measures = [], []
        for block, terms in zip(blocks, all_terms, strict=True):
            for equation in block.equations(params):
                to_kept = terms.reduction @ equation.coefficients
                recipe = _recipe(terms, to_kept @ params, equation)
                parts.append(own := in_parameters(recipe, equation.coefficients, equation.power)[1])
                if equation.weight is not None and equation.weight.link == "log":
                    parts.append(_lighter_tails(own))
                design, rows = recipe.terms.design.dense, recipe.rows
                counts = rows.scale * nearness(rows.scale * design @ recipe.point, rows.weights)
                measures.append((counts, design, to_kept))
        densities = Logistics.joined(parts)
        return _Made(0 * widths if inflation is None else inflation.plane(params, densities), densities, measures)

    def surface_of(made: _Made | None, power: float) -> Surface:
        own: tuple[Part, ...] = () if made is None else (Plane(made.slopes), made.densities, *held.parts)
        prior = Prior(weak_terms(domain), parts=(Plane(widths / power), *own), width=1 / power)
        density = PriorDensity(prior, domain)  # the user's bounds play no part
        return Surface(examination.expansion or likelihood, domain, examination.surface.budget, density, jacobian=True)

    plain = surface_of(None, 1.0)
    space = plain.space
    basis = first_basis(plain, inside(space, space.working_of(likelihood.starts[0])), free)

    def step(point: Array) -> tuple[tuple[_Made, Array], Array, Changes]:
        nonlocal basis
        made = make(space.to_params(point))
        peak = climb(surface_of(made, TANGENT_POWER), point, basis, tolerance=1e-8, iterations=3)
        basis = peak.basis

        def measure(move: Array) -> Array:
            indices = [counts * (design @ (to_kept @ move)) for counts, design, to_kept in made.measures]
            return np.concatenate([*indices, move[space.bounded]])

        return (made, point), peak.point - point, measure

    points = np.array([inside(space, space.working_of(start)) for start in starts_of(examination)])
    made, point = settle(step, points[plain.ignoring_errors().values(points).argmax()])[0]
    if made.slopes.any():  # unless the posterior has a maximum, keep the share of the plane that is known to give one
        peak = climb(surface_of(made, 1.0), point, basis, iterations=30)
        made = made if peak.converged else replace(made, slopes=TANGENT_POWER * made.slopes)
    return made.slopes + widths, made.densities, space.to_params(point)


def starts_of(examination: Examination) -> list[Array]:
    """Return the model's own starts, and its peak with whatever the data leave open drawn back to the first of them."""
    likelihood, reduction = examination.likelihood, examination.ridges.reduction
    peak = reduction @ examination.surface.space.to_params(examination.peaks[0].point)
    is_open = examination.undetermined.any(axis=1) & examination.ridges.free
    if examination.ridges.pivots:
        is_open = (reduction @ examination.separation.span).any(axis=1) | (is_open & (not likelihood.concave))
    return [*likelihood.starts, np.where(is_open, reduction @ likelihood.starts[0], peak)]


def _lighter_tails(densities: Logistics) -> Logistics:
    """Return nearly normal densities of the same forms, with a standard deviation of `_FAR`.

    Zeros do not bound a mean count if they may be excess zeros, and the exponential of a logistic variate has no mean.
    """
    flatter = 4 * _FAR
    powers = 2 * (flatter / _FAR) ** 2 * densities.powers
    return replace(densities, forms=densities.forms / flatter, centres=densities.centres / flatter, powers=powers)


def _recipe(terms: Terms, point: Array, equation: Equation) -> Recipe:
    if equation.weight is not None:
        index, weight = equation.values, equation.weight
        rows = Rows.of(weight, index, equation.trials, equation.events, equation.alpha, is_concave=False)
        return make_recipe(terms, point, rows)
    weights = positive(equation.values)
    if equation.groups is not None:  # the information lies in the differences from each group's weighted mean
        dense = terms.design.dense
        within = Design(dense, (equation.groups,)).factorize(weights).within
        terms = replace(terms, design=Design(within))
    rows = Rows(weights, scale=equation.scale, level=equation.level, level_power=max(0.0, 1 - equation.events))
    return make_recipe(terms, point, rows)


class _Inflation:
    """The plane that undoes what inflation of the slopes the densities leave.

    log det(I) falls along the fitted slopes, and the plane makes the prior fall as fast. It lies along the information
    times those slopes, so it has no slope along an intercept or a cut, and next to none for a level that has no weight.
    """

    def __init__(self, examination: Examination, information: Information) -> None:
        likelihood, self._information = examination.likelihood, information
        self._determinant = Determinant.of(information, likelihood, examination.ridges.free)
        self._null, self._reduction = likelihood.starts[0], examination.ridges.reduction
        # What log det(I) does where there are no slopes comes from the rarity of events, and is no inflation.
        self._rarity = self._determinant.slopes(self._null, self._determinant.at(self._null)[1])
        constants = [np.eye(likelihood.size)[j] for j in information.logged]
        for predictor in likelihood.predictors:
            if predictor.raw is None and np.allclose(predictor.exog @ (level := predictor.level(1.0)), 1.0):
                constants.append(np.zeros(likelihood.size))
                constants[-1][predictor.columns] = level
        self._constants = self._reduction @ np.reshape(constants, (-1, likelihood.size)).T

    def plane(self, params: Array, densities: Logistics) -> Array:
        root, logged = self._determinant.at(params)[1], self._information.logged
        if not (np.isfinite(root).all() and np.isfinite(self._rarity).all()):
            return np.zeros(len(params))
        units = np.abs(root).max(axis=1).clip(1e-300)
        whiten = np.linalg.pinv(root / units[:, None]) / units * root.any(axis=1)  # its square is the information
        slopes, constants = whiten @ (self._reduction @ (params - self._null)), whiten @ self._constants
        slopes -= constants @ np.linalg.lstsq(constants, slopes)[0]
        direction, gradient = root @ slopes, self._determinant.slopes(params, root)
        fall = -max(gradient @ direction, (gradient - self._rarity) @ direction)
        fall += densities.gradient(params[None])[0] @ direction
        plane = -np.clip(fall / max(slopes @ slopes, 1e-300), 0.0, _STEEPEST) * (slopes @ whiten)
        plane[logged] = 0.0
        return np.asarray(plane)
