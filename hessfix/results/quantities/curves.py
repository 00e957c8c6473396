"""Average predictions as some variables are set to each of several values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction import Response, Sample
from hessfix.models.prediction.comparisons import groups_of, levels_of
from hessfix.results.quantities.averages import Averager
from hessfix.results.quantities.estimable import Probe
from hessfix.results.quantities.predictions import by_class, crossed, judged, range_of
from hessfix.results.quantities.quantities import Predictions, labelled
from hessfix.results.quantities.values import require_room
from hessfix.results.record import Record
from hessfix.support.frames import to_pandas
from hessfix.support.prose import listing


def average_predictions(record: Record, sample: Sample, response: Response, variables: Any, by: Any) -> Predictions:
    settings, (names, groups) = read_settings(sample, variables), groups_of(sample, by)
    points = np.prod([len(values) for values in settings.values()], dtype=float)
    require_room(points * len(groups) * len(response.classes or [0]), record, "Ask for fewer values or groups.")
    index, scenarios = pd.Index(["average"]) if names is None else names, [{}]  # type: ignore[var-annotated]
    if settings:
        grid = pd.MultiIndex.from_product(list(settings.values()), names=list(settings))
        index = crossed(grid if len(settings) > 1 else grid.get_level_values(0), names)
        scenarios = [dict(zip(settings, point, strict=True)) for point in grid]
    probe = Probe(record, sample.regression.log_increments)
    averager, values = Averager(response, probe, passes=len(scenarios)), []
    for scenario in scenarios:
        rows = sample.scenario(scenario, "variables")
        values += [averager.level(rows.take(group)) for group in groups]
    where = "the sample" if names is None else f"each group of {listing(names.names)}"
    note = f"Averaged over {where}" + f", with {listing(settings)} set in every row" * bool(settings) + "."
    parts = judged(probe, np.array(values), response.has_mean)
    index = by_class(index, response)
    return labelled(Predictions(record, "Average Predictions", index, *parts, False, (note,), range_of(response)))


def read_settings(sample: Sample, variables: Any) -> dict[Any, list[Any]]:
    """Return the values of each variable. One that is only named takes its levels, or its extremes and quartiles."""
    if variables is None:
        return {}
    if isinstance(to_pandas(variables), pd.DataFrame):
        raise InputError("`variables` must be a dict from names to values. For whole rows, use `get_prediction`.")
    if not isinstance(variables, Mapping):
        names = list(variables) if pd.api.types.is_list_like(variables) else [variables]
        return {name: _typical(sample, sample.name_of(name, "variables")) for name in names}
    settings = {}
    for name, given in variables.items():
        given = to_pandas(given)
        settings[name] = list(given) if pd.api.types.is_list_like(given) else [given]
        if not settings[name] or not all(pd.api.types.is_scalar(x) and not pd.isna(x) for x in settings[name]):
            raise InputError(f"`variables` must give {name!r} a value or a flat list of values, with none missing.")
    return settings


def _typical(sample: Sample, name: str) -> list[Any]:
    return levels_of(sample, name) or sample.values(name).quantile(np.linspace(0, 1, 5), "nearest").unique().tolist()
