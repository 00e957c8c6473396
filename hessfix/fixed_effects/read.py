"""Read a statsmodels model with its largest factor held as codes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.errors import HessfixError, InputError
from hessfix.fixed_effects.coding import Coding
from hessfix.fixed_effects.panel import Panel, compact
from hessfix.likelihood import Likelihood, Predictor
from hessfix.likelihood.bounds import MOST_PARAMETERS, distinct_names, refuse_too_many
from hessfix.likelihood.information import RowInformation
from hessfix.likelihood.levels import VERY_MANY_LEVELS, largest_factor
from hessfix.likelihood.terms import Term, cells_of, factor_term
from hessfix.models import split_fit
from hessfix.models.build import at_scale, likelihood_from_fit
from hessfix.models.families.continuous.deviance import Gaussian
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.models.grouped import centred_within
from hessfix.models.inputs import OtherDesign, require_finite
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.registry import is_from_statsmodels
from hessfix.models.terms import predictor_terms
from hessfix.support.arrays import Array, Indices

MOST_LEVELS = 20_000  # the most that were measured to work
_SUPPORTED = {"Logit", "Probit", "Poisson", "NegativeBinomial", "NegativeBinomialP", "GLM", "OLS", "WLS"}


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """`pooled` is the model's likelihood with a constant in place of the factor, as the last column of its design."""

    fit: Any
    coding: Coding
    pooled: Likelihood
    whole: Predictor  # the model's own design, of which nothing may be asked that grows with its square
    terms: list[Term]  # of that, if it has a formula

    def at_scale(self, scale: float, discounts: Array | float) -> "FixedEffects":
        return replace(self, pooled=at_scale(self.pooled, self.fit, scale, discounts))

    @property
    def names(self) -> list[str]:
        """Of the parameters that are not absorbed."""
        return [self.coding.names[j] for j in self.coding.others]

    @property
    def width(self) -> int:
        """The number of them that have a column."""
        return len(self.pooled.predictors[0].columns) - 1

    @cached_property
    def own_positions(self) -> Indices:
        """Their positions among the parameters of `pooled`."""
        return np.delete(np.arange(self.pooled.size), self.width)

    @property
    def information(self) -> RowInformation | None:
        """None for least squares."""
        return next((one for one in self.pooled.information if isinstance(one, RowInformation)), None)

    @cached_property
    def term(self) -> Term:
        factor = self.coding.factor
        own = (term for term in self.terms if np.array_equal(term.columns, factor.positions) and term.levels)
        return next(own, None) or factor_term(factor, self.coding.names)

    def level_name(self, level: int) -> str:
        """As the data have it. Without a formula, a level that has no column has no name."""
        row = split_fit(self.fit)[0].exog[self.source[self.panel.starts[[level]]]]
        cell = int(cells_of(self.term, [self.term], np.asarray(row, dtype=float))[0])
        names = [name for name in self.term.cell(cell).values() if name is not None] if cell >= 0 else []
        return ", ".join(map(str, names)) or "the reference level"

    @cached_property
    def _order(self) -> Indices:
        predictor = self.pooled.predictors[0]
        return np.argsort(self.coding.factor.codes[predictor.model_rows(np.arange(len(predictor.exog)))], kind="stable")

    @cached_property
    def source(self) -> Indices:
        """The model's row behind each row of the panel."""
        return self.pooled.predictors[0].model_rows(self._order)

    @cached_property
    def columns(self) -> Array:
        """The other columns, in the panel's order."""
        return self.pooled.predictors[0].exog[self._order, :-1]

    @cached_property
    def within(self) -> Predictor:
        """Those columns centred within levels, so that one that the levels absorb is exactly zero."""
        predictor, codes = self.pooled.predictors[0], self.coding.factor.codes[self.source]
        return Predictor(
            centred_within(self.columns, codes),
            np.arange(self.width),
            self.names[: self.width],
            weights=None if predictor.weights is None else predictor.weights[self._order],
            outcome_scale=predictor.outcome_scale,
            raw=self.columns,
            absorbed_by=f"the levels of {self.term.plain_name}",
            source=self.source,
        )

    @cached_property
    def panel(self) -> Panel:
        pooled, predictor, order = self.pooled, self.pooled.predictors[0], self._order
        offset = np.zeros(len(order)) if predictor.offset is None else predictor.offset[order]
        trials = np.ones(len(order)) if predictor.weights is None else predictor.weights[order]
        codes = self.coding.factor.codes[self.source]
        if isinstance(pooled, IndexLikelihood):
            family, data = pooled.family, [column[order] for column in pooled.data]
        else:
            family, data = Gaussian(1.0), [np.asarray(split_fit(self.fit)[0].endog, dtype=float)[self.source, None]]
        return Panel(family, data, compact(self.columns), offset, trials, codes)

    @cached_property
    def pull(self) -> Array:
        """As in `Margins`, for each row of the panel."""
        return self.pooled.margins[0].pull[self._order] if self.pooled.margins else np.zeros(len(self._order))


def read_fixed_effects(
    fit: Any, cov_type: str | None = None, cov_kwds: Any = None, fewest: int | None = None
) -> FixedEffects | None:
    """None unless the model is of a supported kind and has a factor of the `fewest` levels, by default very many."""
    fewest = fewest or VERY_MANY_LEVELS
    model, _ = split_fit(fit)
    is_supported = (
        type(model).__name__ in _SUPPORTED and is_from_statsmodels(type(model)) and "loglike" not in vars(model)
    )
    if not is_supported or np.ndim(model.exog) != 2 or model.exog.shape[1] < fewest - 1 or not len(model.exog):
        return None
    names = distinct_names([str(name) for name in model.data.xnames])
    whole = Predictor(np.asarray(model.exog, dtype=float), np.arange(model.exog.shape[1]), names[: model.exog.shape[1]])
    factor = largest_factor(whole)
    if factor is None or factor.levels < fewest:
        return None
    if factor.levels > MOST_LEVELS:
        raise InputError(
            f"{factor.name} has {factor.levels:,} levels and hessfix supports at most {MOST_LEVELS:,}. Fit the levels "
            "in groups, or condition them out with ConditionalLogit or ConditionalPoisson."
        )
    if (coding := Coding.of(factor, whole.exog, whole.factors, names[: len(whole.columns)])) is None:
        return None
    coding = coding.padded()
    refuse_too_many(len(coding.others))
    labels = [names[j] for j in coding.others]
    columns = require_finite(whole.exog[:, coding.others], "the explanatory variables", labels)

    def to_model(params: Array, coding: Coding = coding) -> Array:
        levels = np.full((1, factor.levels), params[len(labels)])
        return np.append(coding.expand(params[None, : len(labels)], levels)[0], params[len(labels) + 1 :])

    design = OtherDesign(np.column_stack([columns, np.ones(len(columns))]), [*labels, "(constant)"], to_model)
    try:
        pooled = likelihood_from_fit(fit, cov_type, cov_kwds, design=design)
    except HessfixError:
        if len(names) > MOST_PARAMETERS:
            raise
        return None  # the ordinary way refuses it too, and adds a diagnosis
    extras = pooled.names[len(design.labels) :]
    coding = replace(
        coding,
        others=np.append(coding.others, len(whole.columns) + np.arange(len(extras))),
        names=distinct_names([*coding.names, *extras]),
    )
    effects = FixedEffects(fit, coding, pooled, whole, predictor_terms(model, [whole]).get(0, []))
    return (
        effects
        if _has_regular_kernel(pooled) and len(np.unique(factor.codes[effects.source])) == factor.levels
        else None
    )


def _has_regular_kernel(pooled: Likelihood) -> bool:
    """Whether each level has one peak, or else runs off to one side."""
    if isinstance(pooled, ScaledLikelihood):
        return pooled.is_least_squares
    information = pooled.information[0] if pooled.information else None
    is_regular = isinstance(information, RowInformation) and information.is_exact and information.tails != "share"
    return is_regular and isinstance(pooled, IndexLikelihood) and not pooled.may_plateau.any()
