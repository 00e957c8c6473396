"""The posterior density of the kept parameters and all the levels together, under the default prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from hessfix.levels.eliminated import Eliminated
from hessfix.levels.panel import Panel
from hessfix.likelihood import Domain
from hessfix.posterior.coded import LevelLogistics, log_logistic
from hessfix.posterior.default.binary_panels import regression_prior
from hessfix.posterior.default.recipe import Recipe
from hessfix.posterior.default.terms import arrange
from hessfix.posterior.density import PriorDensity
from hessfix.posterior.minimal import weak_terms
from hessfix.posterior.parts import Logistics, Part, Plane
from hessfix.posterior.prior import Prior
from hessfix.support.arrays import Array, Mask

_ROWS_PER_BLOCK = 1024  # with all the chains, a block stays in the processor's cache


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
    row_powers: Array  # of the densities on single rows
    rank: int  # of the factors' columns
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
        rows = np.flatnonzero(recipe.row_powers)  # after the constant come single rows, whose parent it is
        members = sparse.vstack(
            [sparse.csr_array(shares[None]), sparse.eye_array(len(shares), format="csr")[rows], members]
        )
        means = sparse.hstack([sparse.csr_array(members @ design.dense), members @ design.indicators], format="csr")
        is_row = np.append(0.0, np.ones(len(rows)))
        densities = LevelLogistics(
            recipe.rows.scale * means,
            linalg.block_diag(is_row[:, None], own.parents),
            linalg.block_diag(1 - is_row, recipe.projection),
            np.concatenate([[recipe.level_centre], np.zeros(len(rows)), recipe.centres]),
            np.concatenate([[recipe.level_power], recipe.row_powers[rows], recipe.powers]),
        )
        reduction = effects.ridges.reduction[:width, :width][free[:width]]
        start = np.zeros(design.size)
        start[np.append(free[:width], np.ones(design.size - width, dtype=bool))] = recipe.point
        slopes = replace(recipe.slopes, forms=recipe.slopes.forms @ reduction)
        plane, rank = design.rmatvec(recipe.pulls), effects.factorization.factor_rank
        return cls(panel, domain, free, start, plane, densities, slopes, recipe.rows.scale, recipe.row_powers, rank)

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
    def _blocks(self) -> list[tuple[slice, Panel]]:
        rows = [slice(top, top + _ROWS_PER_BLOCK) for top in range(0, len(self.panel.pull), _ROWS_PER_BLOCK)]
        return [(some, self.panel.subset(some)) for some in rows]

    def prior(self, coefficients: Array, with_value: bool = False) -> tuple[Array, Array]:
        """Return the gradients of the log prior of the coefficients, in columns, and its values or zeros."""
        densities, dense = self.densities, coefficients[: self.panel.design.width].T
        forms, values = densities.contrasts(coefficients) + densities.centres[:, None], np.zeros(len(dense))
        gradients = densities.spread(-densities.powers[:, None] * np.tanh(forms / 2)) + self.plane[:, None]
        gradients[: dense.shape[1]] += self.slopes.gradient(dense).T
        if with_value:
            values = densities.powers @ log_logistic(forms) + self.slopes.log_density(dense) + self.plane @ coefficients
        return self.power * gradients, self.power * values

    def __call__(self, params: Array, levels: Array, with_value: bool) -> tuple[Array, Array, Array]:
        """Return the gradients of the log density by `params` and by `levels`, and its values or zeros."""
        design, width = self.panel.design, self.panel.design.width
        coefficients, extras = np.vstack([params[:width], levels]), params[width:].T
        (gradients, values), by_params = self.prior(coefficients, with_value), self.weak.gradient(params.T).T
        scores = np.empty((len(design), len(extras)))
        for rows, block in self._blocks:
            index = block.design.matvec(coefficients)
            index += block.offset[:, None]
            by_index, *others = block.scores(index, extras)
            np.multiply(by_index, block.trials[:, None], out=scores[rows])
            by_params[width:] += np.reshape([block.trials @ one for one in others], extras.T.shape)
            values += block.total(index, extras) if with_value else 0.0
        gradients += design.rmatvec(scores)
        by_params[:width] += gradients[:width]
        return by_params, gradients[width:], values + self.weak.log_density(params.T)


def _recipe(levels: Eliminated, free: Mask) -> Recipe:
    effects, panel, information = levels.effects, levels.panel, levels.effects.information
    assert information is not None
    position = np.cumsum(free) - 1
    terms = [replace(term, columns=position[term.columns[free[term.columns]]]) for term in effects.within.terms_of(0)]
    design = panel.design.without(np.flatnonzero(~free))
    arranged = arrange(design, [term for term in terms if len(term.columns)], panel.trials)
    fitted, start = levels.fitted, None
    if not fitted.direction.any():  # the maximum is then a good start, with constant levels put among the others
        start = fitted.coefficients[np.append(free, np.ones(sum(design.levels), dtype=bool))]
        is_seen = design.rmatvec(fitted.varying.astype(float)) > 0
        for span in design.spans:
            start[span][~is_seen[span]] = start[span][is_seen[span]].mean()
    return regression_prior(arranged, information, panel.trials, start)
