"""PHReg, with ties, strata, delayed entry and an offset."""

from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.likelihood.comparisons import RowPairs
from hessfix.likelihood.design import Margins
from hessfix.models.families.conditional.risk_sets import PartialLikelihood, Spells
from hessfix.models.grouped import within_groups
from hessfix.models.inputs import read_regression, require_finite
from hessfix.models.kernels.grouped import MOST_COMPARISONS
from hessfix.models.prediction.equations import Design, Equation, PredictionModel, linear_response
from hessfix.models.prediction.single_index import through_link
from hessfix.models.registry import adapts
from hessfix.support.arrays import Array, Indices, Mask


def hazard_ratios(model: Any, design: Design) -> PredictionModel:
    equation = Equation(np.arange(len(design.labels)))
    responses = {"linear": linear_response(equation), "hr": through_link(equation, "log")}
    reason = "the baseline hazard is not estimated"
    return PredictionModel(model, {"exog": design}, responses, {"hazard": equation.columns}, without_level=reason)


@adapts("PHReg", predictions=hazard_ratios)
def adapt_proportional_hazards(model: Any, result: Any) -> Likelihood:
    rows = read_regression(model)
    spells, at_risk = _read_spells(model, rows.endog)
    rows = rows.subset(at_risk)
    absorbed_by = "the baseline hazard" if model.strata is None else "the strata's baseline hazards"
    predictor = within_groups(rows, spells.linked_sets(), absorbed_by)
    likelihood = PartialLikelihood(predictor, spells, efron=model.ties == "efron")
    likelihood.nobs = len(at_risk)
    margins = _margins(rows.exog, spells)
    if margins is None:
        likelihood.without_margins()
    else:
        likelihood.margins = [margins]
    likelihood.notes.append("Cox's partial likelihood is used as the likelihood.")
    likelihood.reference = model.loglike
    return likelihood


def _read_spells(model: Any, time: Array) -> tuple[Spells, Mask]:
    """Return the spells of the rows that are at risk at some failure time, and which rows those are."""
    status = require_finite(model.status, "`status`")
    if not np.isin(status, (0, 1)).all():
        raise InputError("`status` must be 1 for a failure and 0 for a censored time. Recode it.")
    if not status.any():
        raise InputError("Every time is censored, so the partial likelihood has no data. Check `status`.")
    entry = np.zeros(len(time)) if model.entry is None else require_finite(model.entry, "`entry`")
    stratum = 0 if model.strata is None else np.unique(model.strata, return_inverse=True)[1]
    # One integer clock runs through the strata in turn.
    moments, rank = np.unique(np.concatenate([entry, time]), return_inverse=True)
    enters, leaves = rank.reshape(2, -1) + stratum * len(moments)
    failures = np.unique(leaves[status == 1])
    first, last = np.searchsorted(failures, enters), np.searchsorted(failures, leaves, "right") - 1
    at_risk = first <= last
    return Spells(first[at_risk], last[at_risk], status[at_risk] == 1), at_risk


def _margins(exog: Array, spells: Spells) -> Margins | None:
    """Return a failure's index less that of each row at risk with it, leaving out the pairs that others imply."""
    failures = np.flatnonzero(spells.failed)
    failures = failures[np.lexsort((spells.first[failures], spells.last[failures]))]
    leaders = failures[np.unique(spells.last[failures], return_index=True)[1]]  # each time's earliest entrant
    order = np.argsort(spells.last, kind="stable")
    starts = np.searchsorted(spells.last[order], np.arange(spells.times + 1))
    horizon = np.full(spells.times, -1)
    np.maximum.at(horizon, spells.first, spells.last)
    horizon = np.maximum.accumulate(horizon)
    # Rows that last until the next leader who is at risk now fails are ranked through that leader.
    following = _next_at_risk(spells.first[leaders].tolist())
    sizes = starts[np.where(following >= 0, following, horizon + 1)] - starts[:-1]
    linked = np.flatnonzero(following >= 0)
    rows, times, count = [leaders[following[linked]]], [linked], len(linked)
    for some in np.split(np.arange(spells.times), np.flatnonzero(np.diff(sizes.cumsum() // MOST_COMPARISONS)) + 1):
        time, own = np.repeat(some, sizes[some]), sizes[some]
        row = order[np.arange(len(time)) + np.repeat(starts[some] - (own.cumsum() - own), own)]
        at_risk = spells.first[row] <= time
        rows, times, count = [row[at_risk], *rows], [time[at_risk], *times], count + int(at_risk.sum())
        if count > MOST_COMPARISONS + 2 * len(exog):
            return None
    time = np.concatenate(times)
    by_time = np.argsort(time, kind="stable")
    row, leader = np.concatenate(rows)[by_time], leaders[time[by_time]]
    row, leader = row[row != leader], leader[row != leader]
    tied = spells.failed[row] & (spells.last[row] == spells.last[leader])
    what = "are ranked perfectly behind a row that fails before them (a monotone partial likelihood)"
    ordering = "Each row that fails has the {extreme} {x} of those still at risk (a monotone partial likelihood)."
    return Margins(RowPairs(exog, leader, row), np.arange(exog.shape[1]), 1.0 - tied, row, what, ordering)


def _next_at_risk(entries: list[int]) -> Indices:
    """Return, for each failure time, the nearest later one whose leader has entered by then; -1 if there is none."""
    following, later = [-1] * len(entries), list[int]()
    for time in reversed(range(len(entries))):
        while later and entries[later[-1]] > time:
            later.pop()
        following[time] = later[-1] if later else -1
        later.append(time)
    return np.array(following, dtype=np.intp)
