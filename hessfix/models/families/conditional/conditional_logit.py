"""ConditionalLogit."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.comparisons import RowPairs
from hessfix.likelihood.design import Margins
from hessfix.models.families.conditional.matched_sets import MatchedSets
from hessfix.models.grouped import within_groups
from hessfix.models.inputs import read_regression, require_range
from hessfix.models.kernels.grouped import MOST_COMPARISONS
from hessfix.models.prediction.equations import Design, PredictionModel
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Indices, Mask

_LARGEST_CHECKED = 100  # statsmodels recurses once for each row of a group, slowly
_MOST_ROWS_CHECKED = 50_000  # beyond that, one call of its `loglike` takes longer than the whole diagnosis should


def odds_ratios(model: Any, design: Design) -> PredictionModel:
    reason = "the groups' intercepts are not estimated"
    return PredictionModel(model, {"exog": design}, {}, {"odds": np.arange(len(design.labels))}, without_level=reason)


@adapts("ConditionalLogit", predictions=odds_ratios)
def adapt_conditional_logit(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    require_range(rows.endog, (rows.endog == 0) | (rows.endog == 1), "0 or 1")
    group = pd.factorize(np.asarray(model.groups).ravel())[0]
    if (group < 0).any():
        raise InputError(f"`groups` is missing in {(group < 0).sum()} row(s). Drop those rows or give them a group.")
    share = np.bincount(group, rows.endog) / np.bincount(group)
    informative = ((share > 0) & (share < 1))[group]
    if not informative.any():
        raise InputError("No group has both outcomes, so the conditional likelihood has no data. Check `groups`.")
    if informative.sum() != model.nobs:
        raise InputError(
            "ConditionalLogit mismatches rows and groups when it drops missing values itself. "
            "Drop the incomplete rows before building the model."
        )
    if not informative.all():
        rows, group = rows.subset(informative), pd.factorize(group[informative])[0]
    members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    likelihood = MatchedSets(within_groups(rows, group, "the group effects"), members, rows.endog == 1)
    pairs = _pairs(rows.exog, group, rows.endog == 1)
    if pairs is None:
        likelihood.without_margins()
    else:
        what = "are cases that are told apart perfectly from a control in their group"
        ordering = "In every group, the cases have the {extreme} {x}."
        compared = RowPairs(rows.exog, *pairs)
        likelihood.margins = [
            Margins(compared, np.arange(likelihood.size), np.ones(len(compared)), pairs[0], what, ordering)
        ]
    if model.endog.dtype == model.exog.dtype == bool:
        likelihood.notes.append(
            "statsmodels' own estimates are wrong when the outcome and all columns are booleans. Convert them to "
            "numbers before fitting; that was done here."
        )
    elif max(map(len, members)) <= _LARGEST_CHECKED and len(group) <= _MOST_ROWS_CHECKED:
        likelihood.reference = model.loglike
    return likelihood


def _pairs(exog: Array, group: Indices, is_case: Mask) -> tuple[Indices, Indices] | None:
    """Return each case with each control of its group, or None if there are too many."""
    order = np.argsort(group, kind="stable")
    cases, controls = order[is_case[order]], order[~is_case[order]]
    most = MOST_COMPARISONS + 2 * len(exog)
    if np.bincount(group[cases]) @ np.bincount(group[controls]) > most:
        cases, controls = (_distinct(exog, group, rows) for rows in (cases, controls))
    sizes = np.bincount(group[controls])
    rivals = sizes[group[cases]]
    if rivals.sum() > most:
        return None
    shift = (sizes.cumsum() - sizes)[group[cases]] - (rivals.cumsum() - rivals)
    return np.repeat(cases, rivals), controls[np.arange(rivals.sum()) + np.repeat(shift, rivals)]


def _distinct(exog: Array, group: Indices, rows: Indices) -> Indices:
    return rows[np.unique(np.column_stack([group[rows], exog[rows]]), axis=0, return_index=True)[1]]
