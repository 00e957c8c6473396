"""The rows to predict for: the sample, or new data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.arguments import used_argument
from hessfix.models.prediction.equations import PredictionModel, PredictionRows, Response
from hessfix.models.prediction.formulas import formula_of, observed
from hessfix.models.prediction.matrices import dense
from hessfix.models.prediction.tables import absent_columns, as_table, numbers, read_design
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


def sample_rows(regression: PredictionModel, offset: Any = None, exposure: Any = None) -> PredictionRows:
    """Return the rows that were fitted, with their own offset and exposure unless others are given."""
    model, count = regression.model, len(regression.designs["exog"].values)
    labels = model.data.row_labels
    index = pd.RangeIndex(count) if labels is None else observed(model, labels.to_series()).index
    parts = _offsets(regression, offset, exposure, index)
    for name in ("offset", "exposure"):  # statsmodels has taken the log of its exposure
        if name not in parts and used_argument(model, name) is not None:
            parts[name] = np.asarray(getattr(model, name), dtype=float).ravel()
    frequencies = used_argument(model, "freq_weights")
    weights = np.ones(count) * (1.0 if frequencies is None else frequencies)
    if frequencies is not None and type(model.family).__name__ == "Binomial":  # a row stands for all its trials
        weights = weights * model.n_trials * model.var_weights
    designs = {name: design.matrix for name, design in regression.designs.items()}
    return PredictionRows(designs, sum(parts.values(), np.zeros(count)), weights, index)


def read_rows(
    regression: PredictionModel, response: Response, given: dict[str, Any], transform: bool, offset: Any, exposure: Any
) -> PredictionRows:
    """Return the rows to predict for. `given` holds ``exog`` and any other design, each None if it was left out."""
    for name, values in given.items():
        if values is not None and name not in regression.designs:
            raise InputError(f"{type(regression.model).__name__} has no `{name}`. Leave it out.")
    needed = {equation.design for equation in response.equations}
    if given["exog"] is None and ("exog" in needed or all(values is None for values in given.values())):
        rows = sample_rows(regression, offset, exposure)
        return replace(rows, designs=rows.designs | _other_designs(regression, given, rows.index, set(), None))
    if given["exog"] is None:
        name = next(name for name, values in given.items() if values is not None)
        values, index = read_design(given[name], regression.designs[name], name)
        _offsets(regression, offset, exposure, index)
        return PredictionRows({name: values}, np.zeros(len(index)), np.ones(len(index)), index)
    design, data = regression.designs["exog"], as_table(given["exog"], regression.designs["exog"], "exog")
    known = data if isinstance(data, pd.DataFrame) else None
    if transform and (formula := formula_of(regression.model, design)):
        if known is None:
            raise InputError(
                "The model has a formula, so `exog` must be a DataFrame or a dict of its variables. For rows of the "
                "design matrix, pass `transform=False`."
            )
        values, index = formula.rows(known), known.index
        wanted = {label for name in needed - {"exog"} for label in regression.designs[name].labels} - set(known.columns)
        known = known.assign(**{x: dense(values[:, [j]])[:, 0] for j, x in enumerate(design.labels) if x in wanted})
    else:
        values, index = read_design(data, design, "exog")
    designs = {"exog": values} | _other_designs(regression, given, index, needed, known)
    total = sum(_offsets(regression, offset, exposure, index).values(), np.zeros(len(index)))
    return PredictionRows(designs, total, np.ones(len(index)), index)


def _other_designs(
    regression: PredictionModel, given: dict[str, Any], index: pd.Index, needed: set[str], known: pd.DataFrame | None
) -> dict[str, Array]:
    designs = {}
    for name, design in regression.designs.items():
        if name == "exog":
            continue
        if given.get(name) is not None:
            designs[name] = _for_each_row(*read_design(given[name], design, name), given[name], index, name)
        elif name in needed and design.constant.all():
            designs[name] = np.tile(design.values[0], (len(index), 1))
        elif name in needed:
            if known is None or not design.named or absent_columns(known, design):
                raise InputError(f"This prediction also needs `{name}`, with the columns {listing(design.labels)}.")
            designs[name] = read_design(known, design, name)[0]
    return designs


def _for_each_row(values: Array, labels: pd.Index, given: Any, index: pd.Index, argument: str) -> Array:
    if len(values) not in (1, len(index)):
        raise InputError(f"`{argument}` has {len(values)} rows where {len(index)} are needed.")
    shuffled = labels.is_unique and not labels.equals(index) and len(labels) == len(index) and index.isin(labels).all()
    if shuffled and isinstance(given, pd.DataFrame | pd.Series):
        raise InputError(f"`{argument}` has the rows of `exog` in another order. Sort both in the same way.")
    return np.broadcast_to(values, (len(index), *values.shape[1:]))


def _offsets(regression: PredictionModel, offset: Any, exposure: Any, index: pd.Index) -> dict[str, Array]:
    parts, name = {}, type(regression.model).__name__
    for argument, given in (("offset", offset), ("exposure", exposure)):
        if given is None:
            continue
        if not any(equation.has_offset for one in regression.responses.values() for equation in one.equations):
            raise InputError(f"{name} has no `{argument}`. Leave it out.")
        values = numbers(given, argument).ravel()
        labels = given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(values))
        parts[argument] = _for_each_row(values, labels, given, index, argument)
    if exposure is not None:
        if not regression.takes_exposure:
            raise InputError(f"`exposure` needs a log link, which this {name} does not have. Use `offset`.")
        if (parts["exposure"] <= 0).any():
            raise InputError("`exposure` must be positive. Pass it as it is, not its log.")
        parts["exposure"] = np.log(parts["exposure"])
    return parts
