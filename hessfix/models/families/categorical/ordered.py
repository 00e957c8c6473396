"""OrderedModel: the slopes, the first cut, and the log increments of the later cuts."""

from typing import Any

import numpy as np
from scipy import stats

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.bounds import refuse_too_many
from hessfix.likelihood.design import Margins, Predictor
from hessfix.likelihood.domain import Edge
from hessfix.models.families.categorical import predictions
from hessfix.models.families.categorical.information import OrderedInformation
from hessfix.models.families.categorical.latent import Latent, LogisticLatent, NormalLatent, Ordinal
from hessfix.models.inputs import read_offset, require_finite, unsupported
from hessfix.models.kernels.index import IndexLikelihood
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Indices

_KERNELS = {type(stats.norm): NormalLatent, type(stats.logistic): LogisticLatent}
_LOG_CONCAVE = {*_KERNELS, type(stats.gumbel_l), type(stats.gumbel_r)}


@adapts("OrderedModel", predictions=predictions.ordered)
def adapt_ordered(model: Any, result: Any) -> Likelihood:
    names, level = [str(name) for name in model.exog_names], np.asarray(model.endog).astype(np.intp)
    refuse_too_many(len(names))
    counts = np.bincount(level, minlength=model.k_levels)
    _refuse_empty_ends(counts, model.labels)
    if not hasattr(model.distr, "logcdf") or np.isfinite(model.distr.support()).any():
        raise unsupported("this `distr`", "Use a continuous SciPy distribution on the whole real line.")
    slopes = np.empty((len(level), 0)) if model.exog is None else model.exog
    slopes = require_finite(slopes, "the explanatory variables", names)
    width = slopes.shape[1] + 1
    exog, offset = np.column_stack([slopes, -np.ones(len(level))]), read_offset(model, len(level))
    predictor = Predictor(exog, np.arange(width), names[:width], offset)
    cuts = model.distr.ppf((counts + 0.5).cumsum()[:-1] / (counts + 0.5).sum())
    start = np.concatenate(
        [np.zeros(width - 1), cuts[:1] + (0 if offset is None else offset.mean()), np.log(np.diff(cuts))]
    )
    family = Ordinal(_KERNELS.get(type(model.distr), Latent)(model.distr))
    likelihood = IndexLikelihood(names, [start], family, [level.astype(float)], [predictor])
    likelihood.margins = [_margins(exog, level, counts)]
    likelihood.set_regular(concave=type(model.distr) in _LOG_CONCAVE and bool(counts.all()))
    if type(model.distr) in _LOG_CONCAVE:
        columns = np.arange(len(names))
        likelihood.information = [OrderedInformation(columns, predictor, family.latent, logged=columns[width:])]
    for empty in np.flatnonzero(counts == 0):
        j = width + empty - 1
        likelihood.may_plateau[j] = True
        meaning = (
            f"No row has the level {model.labels[empty]}, so the likelihood is highest as its two cuts meet "
            f"and the log increment {names[j]} goes to minus infinity."
        )
        likelihood.edges.append(Edge(j, -1, meaning, "Drop the level with `.cat.remove_unused_categories()`."))
    likelihood.reference = model.loglike
    return likelihood


def _refuse_empty_ends(counts: Indices, labels: Any) -> None:
    if np.count_nonzero(counts) < 2:
        raise InputError("The outcome has only one level, so there is nothing to model. Check the outcome.")
    for end, word in ((0, "lowest"), (-1, "highest")):
        if not counts[end]:
            raise InputError(
                f"No row has the {word} level of the outcome, {list(labels)[end]}, so its cut is infinite. Drop the "
                "level with `.cat.remove_unused_categories()`; no other estimate depends on it."
            )


def _margins(exog: Array, level: Indices, counts: Indices) -> Margins:
    """Return each row's index less the cut below it, and less the cut above it. An empty level has no width."""
    increments = np.flatnonzero(counts[1:-1])
    above_a_cut, below_a_cut = np.flatnonzero(level > 0), np.flatnonzero(level < len(counts) - 1)
    observation = np.concatenate([above_a_cut, below_a_cut])
    cut = np.concatenate([level[above_a_cut] - 1, level[below_a_cut]])
    return Margins(
        np.column_stack([exog[observation], -1.0 * (cut[:, None] > increments)]),
        np.concatenate([np.arange(exog.shape[1]), exog.shape[1] + increments]),
        np.repeat([1.0, -1.0], [len(above_a_cut), len(below_a_cut)]),
        observation,
        "are placed perfectly on one side of a cut",
        "The rows above any cut of the outcome have the {extreme} values of {x}.",
    )
