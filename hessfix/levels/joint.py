"""The posterior density of the kept parameters and all the levels together, under the default prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hessfix.levels.eliminated import Eliminated
from hessfix.levels.panel import Panel
from hessfix.likelihood import Domain
from hessfix.models.kernels.threads import map_in_threads
from hessfix.posterior.coded import LevelLogistics
from hessfix.posterior.default.binary_panels import regression_prior
from hessfix.posterior.default.recipe import Recipe
from hessfix.posterior.default.terms import arrange
from hessfix.posterior.density import PriorDensity
from hessfix.posterior.minimal import weak_terms
from hessfix.posterior.parts import Logistics, Part, Plane
from hessfix.posterior.prior import Prior
from hessfix.support.arrays import Array, Mask

_ROWS_PER_BLOCK = 1024  # with all the chains, a block stays in the processor's cache
_BLOCKS_PER_TASK = 4


@dataclass(frozen=True, eq=False)
class Joint:
    """Points are in columns: `params` of shape (kept parameters, any), and `levels` of shape (levels, any)."""

    panel: Panel
    domain: Domain
    free: Mask  # the kept parameters that are not redundant, and the constant
    start: Array  # the coefficients at which the prior was made
    plane: Array  # by the coefficients
    densities: LevelLogistics  # of the coefficients. The coded factors' own come last
    slopes: Logistics  # of the dense coefficients
    scale: float  # logits for each unit of the index
    power: float = 1.0  # of the prior; a half for one that is twice as wide
    has_poles: bool = True  # as in `PriorDensity`

    @classmethod
    def of(cls, levels: Eliminated, domain: Domain) -> "Joint":
        """Make the default prior, by the same recipe as for a design that keeps its columns."""
        effects, panel, width = levels.effects, levels.panel, levels.panel.design.width
        free = effects.ridges.free | (np.arange(len(domain.names)) == width - 1)
        recipe, design = _recipe(levels, free[:width]), panel.design
        shares, own = recipe.rows.weights / recipe.rows.weights.sum(), recipe.terms.levels
        members = sparse.diags_array(1 / recipe.totals) @ own.members @ sparse.diags_array(recipe.rows.weights)
        members = sparse.vstack([sparse.csr_array(shares[None]), members], format="csr")  # the constant comes first
        means = sparse.hstack([sparse.csr_array(members @ design.dense), members @ design.indicators], format="csr")
        densities = LevelLogistics(
            recipe.rows.scale * means,
            np.pad(own.parents, ((1, 0), (0, 0))),
            np.pad(recipe.projection, ((0, 0), (1, 0))),
            np.append(recipe.level_centre, recipe.centres),
            np.append(recipe.level_power, recipe.powers),
        )
        reduction = effects.ridges.reduction[:width, :width][free[:width]]
        start = np.zeros(design.size)
        start[np.append(free[:width], np.ones(design.size - width, dtype=bool))] = recipe.point
        slopes = replace(recipe.slopes, forms=recipe.slopes.forms @ reduction)
        return cls(panel, domain, free, start, design.rmatvec(recipe.pulls), densities, slopes, recipe.rows.scale)

    def parts(self, matrix: sparse.csr_array) -> tuple[Part, ...]:
        """Return the prior's parts by the model's parameters, of which `matrix` gives the coefficients."""
        slopes = replace(self.slopes, forms=self.slopes.forms @ matrix[: self.panel.design.width])
        return Plane(self.plane @ matrix), replace(self.densities, means=self.densities.means @ matrix), slopes

    @property
    def cost(self) -> float:
        """Estimated seconds for one gradient."""
        design = self.panel.design
        crossed = sum(design.levels) - max(design.levels)
        each = 3e-9 * len(design.factors) + 1e-10 * design.width + self.panel.family.seconds_per_cell
        return len(design) * each + 5e-8 * design.size + 1e-10 * crossed**2

    @cached_property
    def weak(self) -> PriorDensity:
        """The prior of any dispersion."""
        return PriorDensity(Prior(weak_terms(self.domain)).widened(1 / self.power), self.domain, self.has_poles)

    @cached_property
    def _tasks(self) -> list[list[tuple[slice, Panel]]]:
        rows = [slice(top, top + _ROWS_PER_BLOCK) for top in range(0, len(self.panel.pull), _ROWS_PER_BLOCK)]
        blocks = [(some, self.panel.subset(some)) for some in rows]
        return [blocks[first : first + _BLOCKS_PER_TASK] for first in range(0, len(blocks), _BLOCKS_PER_TASK)]

    def prior_gradient(self, coefficients: Array) -> Array:
        """Return that of the log prior of the coefficients, in columns."""
        gradient = self.densities.gradient(coefficients.T).T + self.plane[:, None]
        gradient[: self.panel.design.width] += self.slopes.gradient(coefficients[: self.panel.design.width].T).T
        return self.power * gradient

    def __call__(self, params: Array, levels: Array, with_value: bool) -> tuple[Array, Array, Array]:
        """Return the gradients of the log density by `params` and by `levels`, and its values or zeros."""
        design, width = self.panel.design, self.panel.design.width
        coefficients, extras = np.vstack([params[:width], levels]), params[width:].T
        scores = np.empty((len(design), len(extras)))

        def add_up(blocks: list[tuple[slice, Panel]]) -> Array:
            sums = np.zeros((1 + extras.shape[1], len(extras)))
            for rows, block in blocks:
                index = block.design.matvec(coefficients)
                index += block.offset[:, None]
                by_index, *others = block.scores(index, extras)
                np.multiply(by_index, block.trials[:, None], out=scores[rows])
                sums[1:] += np.reshape([block.trials @ one for one in others], sums[1:].shape)
                sums[0] += block.total(index, extras) if with_value else 0.0
            return sums

        values, *by_extras = np.sum(map_in_threads(add_up, self._tasks), axis=0)
        gradient = design.rmatvec(scores) + self.prior_gradient(coefficients)
        if with_value:
            own = self.densities.log_density(coefficients.T) + self.slopes.log_density(params[:width].T)
            values = values + self.power * (own + self.plane @ coefficients) + self.weak.log_density(params.T)
        return np.vstack([gradient[:width], *by_extras]) + self.weak.gradient(params.T).T, gradient[width:], values


def _recipe(levels: Eliminated, free: Mask) -> Recipe:
    effects, panel, information = levels.effects, levels.panel, levels.effects.information
    assert information is not None
    position = np.cumsum(free) - 1
    terms = [replace(term, columns=position[term.columns[free[term.columns]]]) for term in effects.within.terms_of(0)]
    design = panel.design.without(np.flatnonzero(~free))
    arranged = arrange(design, [term for term in terms if len(term.columns)], panel.trials)
    # The maximum is a good start where no row is separated.
    start = levels.fitted.coefficients[np.append(free, np.ones(sum(design.levels), dtype=bool))]
    return regression_prior(arranged, information, panel.trials, start if levels.fitted.held.all() else None)
