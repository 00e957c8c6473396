"""What is known of the levels that a likelihood has maximized out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hessfix.design import Factorization
from hessfix.diagnosis.nullspace import support
from hessfix.levels.panel import Panel
from hessfix.levels.profile import ProfileLikelihood
from hessfix.levels.read import FixedEffects
from hessfix.levels.separation import Fitted
from hessfix.likelihood import Likelihood
from hessfix.likelihood.covariance import AbsorbedLevels
from hessfix.support.arrays import Array, Mask

_FAR = 40.0  # an index at which a separated row is fitted to within rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class Eliminated(AbsorbedLevels):
    """`panel` has all the rows that carry weight, at the likelihood's scale."""

    effects: FixedEffects
    panel: Panel
    fitted: Fitted
    held: Factorization  # of the rows that are not separated

    @cached_property
    def escapes(self) -> sparse.csc_array:
        """Columns that span, with the ridges, the changes of the model's parameters that move only separated rows."""
        effects, design, size = self.effects, self.panel.design, len(self.effects.names)
        if self.fitted.held.all():
            return sparse.csc_array((size, 0))
        loose = design.rmatvec(self.fitted.held.astype(float)) == 0
        loose[: design.width] = False
        columns = []
        for factor, span in zip(effects.coding.factors, design.spans, strict=True):
            if factor.is_indicators:  # a level that has a column moves that alone
                levels, own = factor.contrasts.nonzero()
                columns += factor.positions[own[loose[span][levels]]].tolist()
                loose[span][levels] = False
        singles = sparse.eye_array(design.size, format="csc")[:, loose].toarray()
        others = effects.predictor.directions(np.hstack([self.held.null_space(), singles]))
        others = np.pad(others[:, others.any(axis=0)], ((0, size - len(others)), (0, 0)))
        return sparse.hstack([sparse.eye_array(size, format="csc")[:, columns], sparse.csc_array(others)], format="csc")

    @cached_property
    def unidentified(self) -> Mask:
        """The model's parameters that lie on a ridge or are separated."""
        on_ridge = support(self.effects.dependences[0])
        return np.asarray(on_ridge | (np.bincount(self.escapes.indices, minlength=len(on_ridge)) > 0))

    def index_at(self, likelihood: Likelihood, params: Array) -> Array:
        """Return the index of each of the panel's rows with the levels at their maximum. Separated rows are far out."""
        return self.panel.design.matvec(self._coefficients(likelihood, params)) + self.panel.offset

    def whole(self, likelihood: Likelihood, params: Array) -> Array:
        """Return the model's parameters that go with these kept ones, with the levels at their maximum."""
        return self.effects.to_model(
            params[None], self._coefficients(likelihood, params)[None, self.panel.design.width :]
        )[0]

    def _coefficients(self, likelihood: Likelihood, params: Array) -> Array:
        panel, fitted, design = self.panel, self.fitted, self.panel.design
        levels, coefficients = design.without(list(range(design.width))), fitted.coefficients.copy()
        coefficients[: design.width], index = params[: design.width], panel.data[0][:, 0].copy()
        if isinstance(likelihood, ProfileLikelihood):
            index[fitted.varying] = likelihood.summit(params).index
        gaps = panel.trials * fitted.varying * (index - panel.offset - design.matvec(coefficients))
        coefficients[design.width :] += self._varying.solve(levels.rmatvec(gaps))
        for k, rows in reversed(fitted.stages):  # such a level has no row in a later stage
            moves = np.full(design.levels[k], -np.inf)
            shortfalls = _FAR - panel.pull * (design.matvec(coefficients) + panel.offset)
            np.maximum.at(moves, design.factors[k][rows], shortfalls[rows])
            sides = np.sign(np.bincount(design.factors[k][rows], panel.pull[rows], len(moves)))
            coefficients[design.spans[k]] += np.where(sides != 0, sides * moves, 0.0)
        return coefficients

    @cached_property
    def _varying(self) -> Factorization:
        design = self.panel.design
        return design.without(list(range(design.width))).factorize(self.panel.trials * self.fitted.varying)
