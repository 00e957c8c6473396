"""Predictions, and the differences between two scenarios."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction import PredictionModel, PredictionRows, Response, read_rows, sample_rows, scenario_rows
from hessfix.results.quantities.estimable import change_determined, classes_determined, trusted_sample
from hessfix.results.quantities.quantities import Predictions, Quantities
from hessfix.results.quantities.values import Blocks, held
from hessfix.results.record import Record
from hessfix.support.arrays import Array, Mask

_BLOCK_CELLS = 1 << 16


def width(response: Response) -> int:
    """The number of values for each row."""
    return 1 if response.classes is None else len(response.classes)


def row_blocks(count: int, response: Response, draws: Array) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // (len(draws) * width(response)))
    return (slice(start, start + step) for start in range(0, count, step))


def by_class(index: pd.Index, response: Response) -> pd.Index:
    """Each label once for each class."""
    if response.classes is None:
        return index
    repeated = index.repeat(width(response))
    levels = [repeated.get_level_values(k) for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, list(response.classes) * len(index)], names=[*index.names, "class"])


def _values(response: Response, draws: Array, rows: PredictionRows, less: PredictionRows | None, part: slice) -> Array:
    values = response.values(rows.take(part), draws)
    return values if less is None else values - response.values(less.take(part), draws)


def _each_row(response: Response, draws: Array, rows: PredictionRows, less: PredictionRows | None) -> Iterator[Array]:
    complete = rows.complete if less is None else rows.complete & less.complete
    for part in row_blocks(len(rows), response, draws):
        values = _values(response, draws, rows, less, part)
        values[:, ~complete[part]] = np.nan
        yield values.swapaxes(0, 1).reshape(-1, len(draws))


def mean_over_rows(values: Callable[[slice], Array], rows: PredictionRows, response: Response, draws: Array) -> Array:
    """`values` gives (classes, rows, draws) for some of the rows."""
    weights = rows.weights / rows.weights.sum()
    return np.asarray(sum(weights[part] @ values(part) for part in row_blocks(len(rows), response, draws)))


def _parts(
    record: Record,
    response: Response,
    rows: PredictionRows,
    less: PredictionRows | None,
    determined: Mask,
    label: str | None,
) -> tuple[pd.Index, Blocks, Mask]:
    """The labels, draws and verdicts: row by row, or of the average if that is given a `label`."""
    if not len(rows):
        raise InputError("There are no rows to predict for. Check how the new data were selected.")
    light = response.bounded or response.linear
    determined = np.broadcast_to(determined.reshape(len(rows), -1), (len(rows), width(response)))
    if label is None:
        blocks = Blocks(partial(_each_row, response, record.draws, rows, less), light)
        return by_class(rows.index, response), blocks, determined.ravel()
    if not (rows.complete.all() and (less is None or less.complete.all())):
        raise InputError("Some rows have missing values, so there is no average. Drop those rows first.")
    values = mean_over_rows(partial(_values, response, record.draws, rows, less), rows, response, record.draws)
    verdict = np.asarray(determined[rows.weights > 0].all(axis=0))
    return by_class(pd.Index([label]), response), held(values, light), verdict


def predictions(record: Record, response: Response, rows: PredictionRows, average: bool) -> Predictions:
    determined = classes_determined(response, rows, record.undetermined) & rows.complete[:, None]
    parts = _parts(record, response, rows, None, determined, "average" if average else None)
    return Predictions(record, "Predictions", *parts, testable=False)


def mean_predictions(record: Record, response: Response, rows: PredictionRows) -> tuple[Any, pd.Index, pd.Index]:
    """The posterior means alone, the rows that have none, and the rows that the data do not determine."""
    determined = classes_determined(response, rows, record.undetermined).all(axis=1) | ~rows.complete
    found = _parts(record, response, rows, None, determined, None)[1].describe(np.empty(0))
    means = pd.DataFrame(found.mean.reshape(len(rows), -1), index=rows.index, columns=response.classes)
    heavy = found.heavy.reshape(len(rows), -1).any(axis=1)
    return means[0].rename(None) if response.classes is None else means, rows.index[heavy], rows.index[~determined]


def first_difference(
    record: Record,
    regression: PredictionModel,
    response: Response,
    scenarios: dict[str, Any],
    offset: Any,
    exposure: Any,
) -> Quantities:
    """`scenarios` holds ``before`` and ``after``."""
    before, after = scenarios.values()
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        sample, label = sample_rows(regression, offset, exposure), _scenario_label(before, after)
        start, end = (scenario_rows(regression, sample, settings, name) for name, settings in scenarios.items())
        notes: tuple[str, ...] = ("Averaged over the sample, with any other variable as it was observed.",)
    elif any(one is None or isinstance(one, Mapping) for one in (before, after)):
        raise InputError("`before` and `after` must both be dicts of the variables to set, or both be whole rows.")
    else:
        sample, label, notes = None, None, ()
        start, end = (read_rows(regression, response, {"exog": one}, True, offset, exposure) for one in (before, after))
        if len(start) != len(end):
            raise InputError(f"`before` has {len(start)} rows and `after` has {len(end)}. They must match.")
    determined = change_determined(response, start, end, record.undetermined, trusted_sample(record, sample))
    parts = _parts(record, response, end, start, determined & start.complete & end.complete, label)
    return Quantities(record, "First Differences", *parts, notes=notes)


def _scenario_label(before: Mapping[Any, Any], after: Mapping[Any, Any]) -> str:
    def setting(name: Any) -> str:
        start, end = (str(one.get(name, "observed")) for one in (before, after))
        return f"{name} = {start}" if start == end else f"{name}: {start} to {end}"

    return ", ".join(map(setting, {**before, **after}))
