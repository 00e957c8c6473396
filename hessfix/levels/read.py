"""Read a statsmodels model with its large factors held as codes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.design import Design, Factorization
from hessfix.diagnosis.collinearity import Dependences, Ridges, dependences_in, find_collinearity
from hessfix.errors import HessfixError, InputError
from hessfix.levels.coding import Coding
from hessfix.levels.layout import CodedPredictor
from hessfix.levels.panel import Normal, Panel
from hessfix.likelihood import Likelihood, Predictor
from hessfix.likelihood.bounds import MOST_PARAMETERS, distinct_names, refuse_too_many
from hessfix.likelihood.factors import Factor, find_factors, whole_interactions
from hessfix.likelihood.information import RowInformation
from hessfix.models import split_fit
from hessfix.models.abilities import Ability, abilities_of
from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.build import likelihood_from_fit
from hessfix.models.families.continuous.scaled import ScaledLikelihood
from hessfix.models.inputs import OtherDesign, require_finite
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.terms import predictor_terms
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing

CODED_LEVELS = 50  # from here codes are quicker than columns. The answer is the same either way
MOST_LEVELS = 20_000  # of the largest factor: the most that were measured to work
MOST_CROSSED_LEVELS = 5000  # of the other factors together, whose Cholesky factor costs the cube of their number
MOST_WITH_COLUMNS = 300  # parameters, up to which the columns are formed as well, for what is asked of single levels
_DESCRIPTION = ("nobs", "model_name", "outcome_name", "observations", "optimizer", "remedies", "covariance")


@dataclass(frozen=True, eq=False)
class FixedEffects:
    """`pooled` is the likelihood without the factors. Its parameters are the kept ones: slopes, a constant, extras."""

    fit: Any
    coding: Coding
    pooled: Likelihood
    names: list[str]  # of all the model's parameters
    factors: list[Factor]  # all of the model's, coded or not

    @cached_property
    def panel(self) -> Panel:
        pooled, predictor = self.pooled, self.pooled.predictors[0]
        source = predictor.model_rows(np.arange(len(predictor.exog)))
        design = Design(predictor.exog, tuple(factor.codes[source] for factor in self.coding.factors))
        offset = np.zeros(len(source)) if predictor.offset is None else predictor.offset
        trials = np.ones(len(source)) if predictor.weights is None else predictor.weights
        if isinstance(pooled, IndexLikelihood):
            return Panel(pooled.family, pooled.data, design, offset, trials, pooled.margins[0].pull, source)
        outcome = np.asarray(split_fit(self.fit)[0].endog, dtype=float)[source, None]
        return Panel(Normal(), [outcome], design, offset, trials, np.zeros(len(source)), source)

    @property
    def information(self) -> RowInformation | None:
        """The Fisher information of the rows, or None for least squares."""
        return next((one for one in self.pooled.information if isinstance(one, RowInformation)), None)

    @property
    def is_count(self) -> bool:
        return self.information is not None and self.information.weight.link == "log"

    @cached_property
    def factorization(self) -> Factorization:
        """The factorization of the design under the rows' own weights."""
        return self.panel.design.factorize(self.panel.trials)

    @cached_property
    def within(self) -> Likelihood:
        """The layout of the kept parameters, with the factors partialled out of their columns."""
        pooled = self.pooled
        levels = f"the levels of {listing(self.factor_names)}"
        predictor = replace(
            pooled.predictors[0], exog=self.factorization.within, raw=pooled.predictors[0].exog, absorbed_by=levels
        )
        return self.described(Likelihood(pooled.names, pooled.starts), replace(predictor, offset=None))

    @cached_property
    def ridges(self) -> Ridges:
        """The ridges of the kept parameters. The constant is always one, since the levels absorb it."""
        return find_collinearity(self.within)[0]

    @cached_property
    def predictor(self) -> CodedPredictor:
        """The model's own design."""
        own, exog = self.pooled.predictors[0], np.asarray(split_fit(self.fit)[0].exog, dtype=float)
        return CodedPredictor(
            *(exog, np.arange(exog.shape[1]), self.names[: exog.shape[1]], None, own.weights, own.outcome_scale),
            rows_meant=own.rows_meant,
            coding=self.coding,
            design=self.panel.design,
            found=self.factors,
            design_rank=self.factorization.factor_rank + int(self.ridges.free[own.columns].sum()),
        )

    @cached_property
    def whole(self) -> Likelihood:
        """The layout of all the model's parameters. It cannot be evaluated."""
        whole = self.described(Likelihood(self.names, [np.zeros(len(self.names))]), self.predictor)
        whole.dispersion, whole.margins, whole.information = (
            getattr(self.pooled, name) for name in ("dispersion", "margins", "information")
        )
        return whole

    @cached_property
    def dependences(self) -> tuple[Array, Dependences]:
        """The model's own ridges, in columns, and the dependences behind them."""
        factorization, predictor = self.factorization, self.predictor
        dense = factorization.lifted(self.ridges.directions[: self.panel.design.width])
        null = predictor.null_basis(np.hstack([dense, factorization.factor_null_space()]))
        return dependences_in(self.whole, 0, null, predictor.separating(self.panel.pull).item)

    @property
    def factor_names(self) -> list[str]:
        """The coded factors' names, as ``state`` for ``C(state)``."""
        return [
            factor.name.replace("C(", "").replace(")", "") if _is_plain(factor) else factor.name
            for factor in self.coding.factors
        ]

    @cached_property
    def own(self) -> tuple[Indices, Indices]:
        """The positions of the parameters that are kept as they stand: among the model's, and among the kept."""
        extras = np.arange(self.panel.design.width - self.pooled.size, 0)
        whole, kept = (np.array(list(side), dtype=np.intp) for side in (self.coding.own, self.coding.own.values()))
        return np.append(whole, len(self.names) + extras), np.append(kept, self.pooled.size + extras)

    def described(self, likelihood: Likelihood, predictor: Predictor) -> Likelihood:
        """Give the likelihood this predictor, and what was read from the model and its fit."""
        for name in _DESCRIPTION:
            setattr(likelihood, name, getattr(self.pooled, name))
        likelihood.notes, likelihood.remarks = list(self.pooled.notes), list(self.pooled.remarks)
        likelihood.predictors = [predictor]
        likelihood.formula_terms = predictor_terms(split_fit(self.fit)[0], [predictor])
        return likelihood

    def to_kept(self, params: Array) -> Array:
        """Return the kept parameters among one vector of the model's."""
        matrix = self.coding.matrix[: self.panel.design.width]
        return np.append(matrix @ params[: matrix.shape[1]], params[matrix.shape[1] :])

    def to_model(self, kept: Array, levels: Array) -> Array:
        """Return the model's parameters, (draws, names), for rows of the kept parameters and of the levels."""
        width = self.panel.design.width
        return np.hstack([self.coding.to_model(kept[:, :width], levels), kept[:, width:]])


def _is_plain(factor: Factor) -> bool:
    return all(part.startswith("C(") and part[2:-1].isidentifier() for part in factor.name.split(":"))


def read_fixed_effects(fit: Any, cov_type: str | None = None, cov_kwds: Any = None) -> FixedEffects | None:
    """Return None unless the model is of a kind whose factors can be coded, and has a large one."""
    model = split_fit(fit)[0]
    is_standard = is_from_statsmodels(type(model)) and "loglike" not in getattr(model, "__dict__", ())
    if not (is_standard and Ability.LEVELS in abilities_of(model)):
        return None
    if np.ndim(model.exog) != 2 or model.exog.shape[1] < CODED_LEVELS - 1 or not len(model.exog):
        return None
    exog = np.asarray(model.exog, dtype=float)
    names = distinct_names([str(name) for name in model.data.xnames])[: exog.shape[1]]
    factors = find_factors(exog, names)
    large = [factor for factor in [*factors, *whole_interactions(exog, names)] if factor.levels >= CODED_LEVELS]
    coding = Coding.of(exog, sorted(large, key=lambda factor: -factor.levels), factors) if large else None
    if coding is None:
        return None
    _refuse_too_large(coding)
    labels = [names[j] for j in coding.others]
    columns = require_finite(exog[:, coding.others], "the explanatory variables", labels)
    labels.append("(constant)" if coding.intercept is None else names[coding.intercept])

    def to_model(params: Array) -> Array:
        levels = np.zeros((1, sum(factor.levels for factor in coding.factors)))
        return np.append(coding.to_model(params[None, : len(labels)], levels), params[len(labels) :])

    design = OtherDesign(np.column_stack([columns, np.ones(len(columns))]), labels, to_model)
    try:
        pooled = likelihood_from_fit(fit, cov_type, cov_kwds, design=design)
    except HessfixError:
        if len(names) > MOST_PARAMETERS:
            raise
        return None  # with its columns it is refused too, and gets a diagnosis
    if not _has_regular_kernel(pooled):
        return None
    names = distinct_names(names + pooled.names[len(labels) :])
    pooled.names = labels + names[exog.shape[1] :]
    effects = FixedEffects(fit, coding, pooled, names, factors)
    counts = [np.count_nonzero(np.bincount(codes)) for codes in effects.panel.design.factors]
    return effects if counts == [factor.levels for factor in coding.factors] else None  # every level has weight


def _refuse_too_large(coding: Coding) -> None:
    (largest, *others), advice = coding.factors, "Fit the data in parts, or use fewer sets of effects."
    if largest.levels > MOST_LEVELS:
        raise InputError(
            f"{largest.name} has {largest.levels:,} levels and hessfix supports at most {MOST_LEVELS:,}. Fit the "
            "levels in groups, or condition them out with ConditionalLogit or ConditionalPoisson."
        )
    if (count := sum(factor.levels for factor in others)) > MOST_CROSSED_LEVELS:
        raise InputError(
            f"Beside {largest.name}, the model has {count:,} levels of {listing(factor.name for factor in others)}, "
            f"and hessfix supports at most {MOST_CROSSED_LEVELS:,} outside the largest factor. {advice}"
        )
    refuse_too_many(len(coding.others))


def _has_regular_kernel(pooled: Likelihood) -> bool:
    """Return whether each level has one peak, or else runs off to one side."""
    if isinstance(pooled, ScaledLikelihood):
        return pooled.is_least_squares
    information = pooled.information[0] if pooled.information else None
    is_regular = isinstance(information, RowInformation) and information.is_exact and information.tails != "share"
    return is_regular and isinstance(pooled, IndexLikelihood) and bool(pooled.margins) and not pooled.may_plateau.any()
