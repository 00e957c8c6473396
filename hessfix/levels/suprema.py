"""The restricted maxima behind the tests of a model whose factors are coded."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hessfix.design import Design
from hessfix.diagnosis.examine import Examination
from hessfix.inference.likelihood_ratio.statistics import Hold, Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.inference.sandwich.reduced import far_maximum
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.profile import ProfileLikelihood
from hessfix.levels.separation import fit_panel
from hessfix.models.families.continuous.scale_integral import ChiSquareScale
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.search.maximize import maximize
from hessfix.search.restricted import has_settled
from hessfix.search.starts import inside
from hessfix.search.surface import Budget, Surface
from hessfix.support.arrays import Array, Mask
from hessfix.support.progress import Progress

_INDEPENDENT = 1e-6  # a singular value of some rows of an orthonormal basis, below which it is rounding


class LevelSuprema:
    """`Suprema` by the model's own positions.

    Kept parameters are held in their own likelihood, and whole factors by leaving them out. Single levels are held in
    the likelihood that `with_columns` makes, if the model is small enough to have one.
    """

    def __init__(self, examination: Examination, typical: Array, with_columns: Callable[[], Suprema] | None) -> None:
        self._examination, self._likelihood, self._with_columns = examination, examination.likelihood, with_columns
        assert isinstance(examination.likelihood.absorbed, Eliminated)
        self._levels, self._effects = examination.likelihood.absorbed, examination.likelihood.absorbed.effects
        self._kept = dict(zip(*(side.tolist() for side in self._effects.own), strict=True))
        self._inner = DenseSuprema(self._likelihood, examination, typical)
        self.top = self._inner.top if self._levels.fitted.is_settled else np.nan

    @cached_property
    def maximum(self) -> Array:
        return self._levels.whole(self._likelihood, far_maximum(self._examination))

    @cached_property
    def _dense(self) -> Suprema | None:
        return None if self._with_columns is None else self._with_columns()

    def constraints(self, columns: Sequence[int]) -> float:
        null = self._effects.dependences[1].null
        on_ridge = null[[j for j in columns if j < len(null)]]
        if self._effects.predictor.intercept in columns:  # which the standardized basis has centred away
            on_ridge = np.linalg.qr(self._effects.dependences[0])[0][list(columns)]
        return len(columns) - (np.linalg.matrix_rank(on_ridge, _INDEPENDENT) if on_ridge.size else 0)

    def limit(self, j: int, side: int) -> float:
        if j in self._kept:
            return self._inner.limit(self._kept[j], side)
        return np.nan if self._dense is None else self._dense.limit(j, side)

    def depth_at_limit(self, j: int, side: int) -> float:
        if j in self._kept:
            return self._inner.depth_at_limit(self._kept[j], side)
        return np.inf if self._dense is None else self._dense.depth_at_limit(j, side)

    def held(self, holds: Sequence[Hold]) -> Array:
        found = np.full(len(holds), np.nan)
        inner = [k for k, hold in enumerate(holds) if self._kept.keys() >= hold.keys()]
        found[inner] = self._inner.held([{self._kept[j]: value for j, value in holds[k].items()} for k in inner])
        rest = sorted(set(range(len(holds))) - set(inner))
        for k in rest:
            found[k] = np.nan if (left := self._left_by(holds[k])) is None else self._without(*left)
        found = self.top + (found - self.top) * self._rows_per_freedom
        if (rest := [k for k in rest if np.isnan(found[k])]) and self._dense is not None:
            found[rest] = self.top + self._dense.held([holds[k] for k in rest]) - self._dense.top
        return found

    @property
    def _rows_per_freedom(self) -> float:
        """The kept likelihood of least squares has counted the levels out of its rows, and the model's has not."""
        likelihood = self._likelihood
        if isinstance(likelihood, ScaledLikelihood) and isinstance(likelihood.curve, ChiSquareScale):
            return 1 + self._levels.count / likelihood.count
        return 1.0

    def _left_by(self, hold: Hold) -> tuple[Mask, Mask] | None:
        """Return the dense columns and the factors that are left, if the hold sets whole ones to zero."""
        coding, is_held = self._effects.coding, np.isin(np.arange(len(self._effects.names)), list(hold))
        factors = np.array([not is_held[factor.positions].any() for factor in coding.factors])
        is_whole = all(left or is_held[one.positions].all() for left, one in zip(factors, coding.factors, strict=True))
        if any(hold.values()) or not is_whole or is_held[coding.matrix.shape[1] :].any():
            return None
        has_constant = coding.intercept is not None and not is_held[coding.intercept]
        has_reference = any(
            left and one.levels > len(one.positions) for left, one in zip(factors, coding.factors, strict=True)
        )
        is_spanned = has_constant or any(
            left and one.levels == len(one.positions) for left, one in zip(factors, coding.factors, strict=True)
        )
        return None if has_reference and not is_spanned else (np.append(~is_held[coding.others], has_constant), factors)

    def _without(self, columns: Mask, factors: Mask) -> float:
        """Return the supremum of the model that has only these dense columns and factors."""
        likelihood, whole = self._likelihood, self._levels.panel
        codes = tuple(own for own, is_left in zip(whole.design.factors, factors, strict=True) if is_left)
        panel, width = replace(whole, design=Design(whole.design.dense[:, columns], codes)), whole.design.width
        if self._examination.domain.bounded[:width][columns].any():
            return np.nan
        if isinstance(likelihood, ScaledLikelihood):
            design, outcome = panel.design, panel.data[0][:, 0] - panel.offset
            residuals = outcome - design.matvec(
                design.factorize(panel.trials).solve(design.rmatvec(panel.trials * outcome))
            )
            return float(likelihood.curve(np.array(panel.trials @ residuals**2), 0))
        extras, nothing = likelihood.starts[0][width:], np.zeros((0, 0))
        fitted = fit_panel(panel, np.ones(panel.design.width, dtype=bool), extras, self._effects.is_count)
        if not (fitted.is_settled and fitted.held.any()):
            return np.nan
        index, held = (panel.design.matvec(fitted.coefficients) + panel.offset)[fitted.held], panel.subset(fitted.held)
        if not len(extras):
            return held.value(index, extras)
        profile = ProfileLikelihood(likelihood.names[width:], extras, held, index, nothing)
        domain = self._examination.domain
        profile.lower, profile.upper = domain.lower[width:], domain.upper[width:]
        surface = Surface(profile, profile.domain(), Budget(Progress()))
        peak = maximize(surface, inside(surface.space, extras), np.ones(len(extras), dtype=bool))
        return peak.value if has_settled(peak) else np.nan
