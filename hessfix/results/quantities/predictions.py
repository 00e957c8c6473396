"""Predictions, and the differences between two scenarios."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction import PredictionModel, PredictionRows, Response, Sample, read_rows
from hessfix.results.quantities.averages import Averager, row_blocks, width
from hessfix.results.quantities.estimable import Probe, difference, share_a_sign, signs
from hessfix.results.quantities.quantities import Predictions, Quantities
from hessfix.results.quantities.values import Blocks, held
from hessfix.results.record import Record
from hessfix.results.student import Range
from hessfix.support.arrays import Array, Mask

_PLAUSIBLE = 20.0  # times the largest outcome; after no events, a Poisson mean is beyond that with probability e^-20


def by_class(index: pd.Index, response: Response) -> pd.Index:
    """Return an index that has each label once for each class."""
    return index if response.classes is None else crossed(index, pd.Index(list(response.classes), name="class"))


def crossed(outer: pd.Index, inner: pd.Index | None) -> pd.Index:
    """Return an index that pairs each label of one with each of the other."""
    if inner is None:
        return outer
    parts = outer.repeat(len(inner)), inner.take(np.tile(np.arange(len(inner)), len(outer)))
    levels = [part.get_level_values(k) for part in parts for k in range(part.nlevels)]
    return pd.MultiIndex.from_arrays(levels, names=[*outer.names, *inner.names])


def range_of(response: Response) -> Range:
    """Return the range in which a prediction lies."""
    return "unit" if response.bounded else "real" if response.linear else "positive"


def judged(probe: Probe, values: Array, light: bool) -> tuple[Blocks, Mask]:
    """Return the draws and the verdicts of some quantities that were evaluated at the probe's draws."""
    values = values.reshape(-1, len(probe.draws))
    return held(values[:, : probe.count], light), probe.determined(values)


def _each_row(response: Response, draws: Array, rows: PredictionRows, less: PredictionRows | None) -> Iterator[Array]:
    complete, draws = rows.complete if less is None else rows.complete & less.complete, np.asfortranarray(draws)
    for part in row_blocks(len(rows), response, draws):
        values = response.values(rows.take(part), draws)
        values = values if less is None else values - response.values(less.take(part), draws)
        values[:, ~complete[part]] = np.nan
        yield values.swapaxes(0, 1).reshape(-1, len(draws))


def _ceiling(regression: PredictionModel) -> float:
    """Return the largest prediction that the likelihood allows a row of the sample.

    A row with a very uncertain index has draws over many orders of magnitude, which look like a tail with no mean. But
    its own outcome cuts that tail off.
    """
    outcome = getattr(regression.model, "endog", None)  # `remove_data` takes it away
    return 0.0 if outcome is None else _PLAUSIBLE * float(np.abs(outcome).max())


def _parts(
    record: Record,
    regression: PredictionModel,
    response: Response,
    versions: tuple[PredictionRows, PredictionRows | None],
    label: str | None,
) -> tuple[pd.Index, Blocks, Mask]:
    """Return the labels, draws and verdicts: row by row, or of the average if that is given a `label`."""
    rows, less = versions
    if not len(rows):
        raise InputError("There are no rows to predict for. Check how the new data were selected.")
    probe = Probe(record, regression.log_increments, few=label is None)
    complete = rows.complete if less is None else rows.complete & less.complete
    if label is None:
        determined = complete.repeat(width(response))
        if probe.is_needed:
            determined = np.concatenate([probe.determined(x) for x in _each_row(response, probe.draws, rows, less)])
        blocks = Blocks(partial(_each_row, response, record.draws, rows, less), response.has_mean, _ceiling(regression))
        return by_class(rows.index, response), blocks, determined
    if not complete.all():
        raise InputError("Some rows have missing values, so there is no average. Drop those rows first.")
    values = Averager(response, probe).level(rows, less)
    return by_class(pd.Index([label]), response), *judged(probe, values, response.has_mean)


def predictions(
    record: Record, regression: PredictionModel, response: Response, rows: PredictionRows, average: bool
) -> Predictions:
    parts = _parts(record, regression, response, (rows, None), "average" if average else None)
    return Predictions(record, "Predictions", *parts, testable=False, within=range_of(response))


def mean_predictions(
    record: Record, regression: PredictionModel, response: Response, rows: PredictionRows
) -> tuple[Any, pd.Index, pd.Index]:
    """Return the posterior means alone, the rows that have none, and the rows that the data do not determine."""
    _, blocks, determined = _parts(record, regression, response, (rows, None), None)
    found, doubtful = blocks.describe(np.empty(0)), ~determined.reshape(len(rows), -1).all(axis=1) & rows.complete
    means = pd.DataFrame(found.mean.reshape(len(rows), -1), index=rows.index, columns=response.classes)
    heavy = found.heavy.reshape(len(rows), -1).any(axis=1)
    return means[0].rename(None) if response.classes is None else means, rows.index[heavy], rows.index[doubtful]


def first_difference(record: Record, sample: Sample, response: Response, before: Any, after: Any) -> Quantities:
    """Return the change in the prediction between two dicts of settings, averaged over the sample."""
    start, end = sample.scenario(before, "before"), sample.scenario(after, "after")
    index, values, determined = _parts(record, sample.regression, response, (end, start), _label(before, after))
    signed = determined.all() or share_a_sign(signs(record, response, difference(end, start)))
    notes = ("Averaged over the sample, with any other variable as it was observed.",)
    return Quantities(record, "First Differences", index, values, determined, determined | signed, notes)


def row_differences(
    record: Record, regression: PredictionModel, response: Response, tables: tuple[Any, Any], offset: Any, exposure: Any
) -> Quantities:
    """Return the change in the prediction between two tables of whole rows, row by row."""
    if any(one is None or isinstance(one, Mapping) for one in tables):
        raise InputError("`before` and `after` must both be dicts of the variables to set, or both be whole rows.")
    start, end = (read_rows(regression, response, {"exog": one}, True, offset, exposure) for one in tables)
    if len(start) != len(end):
        raise InputError(f"`before` has {len(start)} rows and `after` has {len(end)}. They must match.")
    index, values, determined = _parts(record, regression, response, (end, start), None)
    signed = np.isfinite(signs(record, response, difference(end, start))).repeat(width(response))
    return Quantities(record, "First Differences", index, values, determined, determined | signed)


def _label(before: Mapping[Any, Any], after: Mapping[Any, Any]) -> str:
    def setting(name: Any) -> str:
        start, end = (str(one.get(name, "observed")) for one in (before, after))
        return f"{name} = {start}" if start == end else f"{name}: {start} to {end}"

    return ", ".join(map(setting, {**before, **after}))
