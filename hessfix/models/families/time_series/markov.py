"""MarkovRegression and MarkovAutoregression."""

import copy
from itertools import islice, permutations
from typing import Any

import numpy as np

from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.charts import SimplexChart, add_chart
from hessfix.likelihood.design import Predictor
from hessfix.likelihood.domain import Edge
from hessfix.models.families.time_series.base import (
    AUTOREGRESSIVE,
    SeriesLikelihood,
    StableRoots,
    own_start,
    restrict_polynomial,
    restrict_variance,
)
from hessfix.models.families.time_series.hamilton import HamiltonKernel
from hessfix.models.families.time_series.regression import SeriesRegression
from hessfix.models.inputs import require_finite, unsupported
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Indices, Mask
from hessfix.support.quiet import quiet

_MOST_RELABELLINGS = 120


class MarkovLikelihood(SeriesLikelihood):
    """Knows where each regime's parameters are: every array of indices has one row for each regime."""

    def __init__(self, model: Any) -> None:
        super().__init__(model.loglike, model.param_names, int(model.nobs))
        self.leaving, self.slopes, self.lags, variances = (
            np.array([regime.get(kind, []) for regime in model.parameters.index_regime_purpose], dtype=np.intp)
            for kind in ("regime_transition", "exog", "autoregressive", "variance")
        )
        self.variances = variances[:, 0]
        self.logits = bool(model.tvtp)
        self.exchangeable = model._initialization == "steady-state"

    def equivalents(self, params: Array) -> list[Array]:
        if not self.exchangeable:
            return []
        orders = islice(permutations(range(len(self.leaving))), 1, _MOST_RELABELLINGS)
        twins = np.array([self._relabelled(params, list(order)) for order in orders])
        return list(twins[self.is_valid(twins)])  # the user's bounds may have chosen a labelling

    def _relabelled(self, params: Array, order: list[int]) -> Array:
        regimes, result = len(order), params.copy()
        for columns in (self.slopes, self.lags, self.variances):
            result[columns] = params[columns[order]]
        leaving = params[self.leaving].reshape(regimes, regimes - 1, -1)
        last = np.zeros_like(leaving[:, :1]) if self.logits else 1 - leaving.sum(axis=1, keepdims=True)
        full = np.concatenate([leaving, last], axis=1)[np.ix_(order, order)]
        result[self.leaving] = (full[:, :-1] - self.logits * full[:, -1:]).reshape(regimes, -1)
        return result


@adapts("MarkovRegression", "MarkovAutoregression")
def adapt_markov(model: Any, result: Any) -> Likelihood:
    private = copy.deepcopy(model)
    likelihood = MarkovLikelihood(private)
    if likelihood.size != private.k_params or model.order != likelihood.lags.shape[1]:
        raise unsupported("this Markov switching model", "You can pass its `loglike` to `hessfix.rescue_loglike`.")
    endog = require_finite(np.ravel(getattr(private, "orig_endog", private.endog)), "the series")
    exog = np.empty((len(endog), 0)) if private.exog is None else getattr(private, "orig_exog", private.exog)
    exog = np.asarray(exog, dtype=float)
    regression = SeriesRegression(endog, exog, [likelihood.names[j] for j in likelihood.slopes[0]])
    likelihood.cost = 2e-4 + 1e-7 * len(endog) * private.k_regimes ** (max(private.order, 1) + 1)
    if result is not None:
        likelihood.estimate = np.array(result.params, dtype=float)
    _describe_transitions(likelihood, private)
    _describe_regimes(likelihood, regression)
    with quiet():
        likelihood.start_from([*_starts(likelihood, regression), own_start(private)], "Check the series for outliers.")
        if likelihood.exchangeable and not likelihood.logits:
            # With several lags, statsmodels lines the variances up with an earlier period's regime.
            for lag in {0, max(private.order - 1, 0)}:
                indices = (likelihood.leaving, likelihood.slopes, likelihood.lags, likelihood.variances)
                kernel = HamiltonKernel(endog, exog, *indices, lag)
                if likelihood.kernel is None:
                    likelihood.adopt(kernel, kernel.cost, smallest_batch=6)
    return likelihood


def _describe_transitions(likelihood: MarkovLikelihood, model: Any) -> None:
    regimes = len(likelihood.leaving)
    if likelihood.logits:
        design = require_finite(model.exog_tvtp, "`exog_tvtp`")
        for columns in likelihood.leaving.reshape(regimes * (regimes - 1), -1):
            likelihood.predictors.append(Predictor(design, columns, [likelihood.names[j] for j in columns]))
        return
    likelihood.lower[likelihood.leaving], likelihood.upper[likelihood.leaving] = 0.0, 1.0
    likelihood.may_plateau[likelihood.leaving] = False
    advice = "Check whether the regime is real: it may stand for a single break or a few outliers, or be one too many."
    for regime, columns in enumerate(likelihood.leaving):
        if regimes > 2:
            add_chart(likelihood, SimplexChart(columns))
        for target, j in enumerate(columns):
            later = f"regime {regimes - 1}" if target == regimes - 2 else f"a regime above {target}"
            for side, never in ((-1, f"regime {target}"), (1, later)):
                meaning = f"The likelihood is highest where regime {regime} is never followed by {never}."
                likelihood.edges.append(Edge(int(j), side, meaning, advice))


def _describe_regimes(likelihood: MarkovLikelihood, regression: SeriesRegression) -> None:
    for j in np.unique(likelihood.variances):
        meaning = "the regime fits a few observations exactly, which makes the likelihood unbounded"
        restrict_variance(likelihood, j, meaning, "Use fewer regimes, or `switching_variance=False`.")
    for columns in (likelihood.slopes, likelihood.lags, likelihood.variances[:, None]):
        likelihood.may_plateau[columns[0, ~_switches(columns)]] = False  # only an empty regime's own can drift off
    switching = _switches(likelihood.lags)
    if switching.all() or not switching.any():
        for columns in np.unique(likelihood.lags, axis=0):
            restrict_polynomial(likelihood, columns, AUTOREGRESSIVE)
    else:
        likelihood.walls += [StableRoots(own, np.arange(1, len(own) + 1), AUTOREGRESSIVE) for own in likelihood.lags]
    likelihood.may_plateau[likelihood.lags] = False
    likelihood.predictors += _predictors(likelihood, regression)


def _predictors(likelihood: MarkovLikelihood, regression: SeriesRegression) -> list[Predictor]:
    def predictor(design: Array, columns: Indices) -> Predictor:
        labels = [likelihood.names[j] for j in columns]
        return Predictor(design, columns, labels, outcome_scale=float(regression.endog.std()))

    slopes, switching = likelihood.slopes, _switches(likelihood.slopes)
    own = [predictor(regression.exog[:, switching], columns[switching]) for columns in slopes if switching.any()]
    shared = [] if switching.all() else [predictor(regression.exog[:, ~switching], slopes[0, ~switching])]
    if regression.rank >= sum(part.rank for part in own[:1] + shared):
        return own + shared
    # A dependence between the two kinds of column shows only in one design, with a copy of the rows for each regime.
    columns = np.unique(slopes)
    return [predictor(np.vstack([regression.exog @ (row[:, None] == columns) for row in slopes]), columns)]


def _switches(columns: Indices) -> Mask:
    return columns[0] != columns[1]


def _starts(likelihood: MarkovLikelihood, regression: SeriesRegression) -> list[Array]:
    """Return starts with persistent regimes that differ in their coefficients, in everything, and in their variances.

    The first start sets the scale of any prior on the variances, so there they are equal.
    """
    regimes = len(likelihood.leaving)
    spread, switching = np.linspace(-1, 1, regimes), _switches(likelihood.slopes)
    sizes = np.sqrt(np.mean(regression.exog**2, axis=0))
    steps = np.sqrt(regression.variance) / np.where(sizes > 0, sizes, 1.0) * switching / max(switching.sum(), 1)
    transition = (0.8 * np.eye(regimes) + 0.2 / regimes)[:, :-1]
    starts = []
    for apart, ratio in ((1.0, 1.0), (0.5, 1.5), (0.05, 3.0)):
        start = np.zeros(likelihood.size)
        if likelihood.logits:
            logits = np.log(transition / (1 - transition.sum(axis=1, keepdims=True)))
            for predictor, logit in zip(likelihood.predictors, logits.ravel(), strict=False):
                start[predictor.columns] = predictor.level(logit)
        else:
            start[likelihood.leaving] = transition
        start[likelihood.slopes] = regression.coefficients + apart * np.outer(spread, steps)
        start[likelihood.lags] = np.outer(0.3 + 0.2 * spread, np.eye(1, likelihood.lags.shape[1]))
        start[likelihood.variances] = 0.6 * regression.variance * ratio**spread
        starts.append(start)
    return starts
