"""The rows to predict for: the sample, new data, or the sample with some variables set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction.equations import Design, PredictionModel, PredictionRows, Response
from hessfix.models.prediction.formulas import apply_formula, mentions, specification
from hessfix.models.prediction.variables import twin_columns
from hessfix.support.arrays import Array
from hessfix.support.prose import listing


def sample_rows(regression: PredictionModel, offset: Any = None, exposure: Any = None) -> PredictionRows:
    """The rows that were fitted, with their own offset and exposure unless others are given."""
    model, count = regression.model, len(regression.designs["exog"].values)
    labels = model.data.row_labels
    index = pd.RangeIndex(count) if labels is None else _observed(model, labels.to_series()).index
    parts = _offsets(regression, offset, exposure, index)
    for name in ("offset", "exposure"):  # statsmodels has taken the log of its exposure
        if name not in parts and getattr(model, name, None) is not None:
            parts[name] = np.asarray(getattr(model, name), dtype=float).ravel()
    weights = np.ones(count) * getattr(model, "freq_weights", 1.0)
    if hasattr(model, "freq_weights") and type(model.family).__name__ == "Binomial":  # a row stands for all its trials
        weights = weights * model.n_trials * model.var_weights
    designs = {name: design.values for name, design in regression.designs.items()}
    return PredictionRows(designs, sum(parts.values(), np.zeros(count)), weights, index)


def read_rows(
    regression: PredictionModel, response: Response, given: dict[str, Any], transform: bool, offset: Any, exposure: Any
) -> PredictionRows:
    """`given` holds ``exog`` and any other design, each None if it was left out."""
    for name, values in given.items():
        if values is not None and name not in regression.designs:
            raise InputError(f"{type(regression.model).__name__} has no `{name}`. Leave it out.")
    needed = {equation.design for equation in response.equations}
    if given["exog"] is None and ("exog" in needed or all(values is None for values in given.values())):
        rows = sample_rows(regression, offset, exposure)
        return replace(rows, designs=rows.designs | _other_designs(regression, given, rows.index, set(), None))
    if given["exog"] is None:
        name = next(name for name, values in given.items() if values is not None)
        values, index = _read_design(given[name], regression.designs[name], name)
        _offsets(regression, offset, exposure, index)
        return PredictionRows({name: values}, np.zeros(len(index)), np.ones(len(index)), index)
    design, data = regression.designs["exog"], _as_table(given["exog"], regression.designs["exog"], "exog")
    known = data if isinstance(data, pd.DataFrame) else None
    if transform and specification(regression.model) is not None:
        if known is None:
            raise InputError(
                "The model has a formula, so `exog` must be a DataFrame or a dict of its variables. For rows of the "
                "design matrix, pass `transform=False`."
            )
        values, index = apply_formula(regression.model, known, design.labels), known.index
        new = {label: values[:, j] for j, label in enumerate(design.labels) if label not in known.columns}
        known = known.assign(**new) if len(needed) > 1 or "exog" not in needed else known
    else:
        values, index = _read_design(data, design, "exog")
    designs = {"exog": values} | _other_designs(regression, given, index, needed, known)
    total = sum(_offsets(regression, offset, exposure, index).values(), np.zeros(len(index)))
    return PredictionRows(designs, total, np.ones(len(index)), index)


def scenario_rows(
    regression: PredictionModel, sample: PredictionRows, settings: Mapping[Any, Any], argument: str
) -> PredictionRows:
    """The sample with each of these variables set to one value, and every term that uses it rebuilt."""
    model, main = regression.model, regression.designs["exog"]
    if not all(np.ndim(value) == 0 and not pd.isna(value) for value in settings.values()):
        raise InputError(f"`{argument}` must give each variable one value. For several cases, pass a DataFrame.")
    designs, used = {name: values.copy() for name, values in sample.designs.items()}, set()
    has_formula = specification(model) is not None
    if has_formula:
        frame = _fitted_frame(model, main)
        used = {name for name in settings if name in frame and any(mentions(label, name) for label in main.labels)}
        designs["exog"] = apply_formula(model, frame.assign(**{name: settings[name] for name in used}), main.labels)
    for name, design in regression.designs.items():
        if (design is main and has_formula) or not (design is main or design.named):
            continue
        for j, label in enumerate(design.labels):
            if label in settings:
                designs[name][:, j] = _numbers(settings[label], argument)
                used.add(label)
    if unknown := [name for name in settings if name not in used]:
        raise InputError(
            f"`{argument}` sets {listing(map(repr, unknown))}, which the model does not use. Its columns are: "
            f"{listing(main.labels) or 'none'}."
        )
    for (name, j), twin in twin_columns(regression).items():
        if not np.array_equal(designs["exog"][:, twin], main.values[:, twin]):
            designs[name][:, j] = designs["exog"][:, twin]
    rows = replace(sample, designs=designs)
    if not rows.complete.all():
        raise InputError(f"`{argument}` makes a term missing or infinite, as the log of zero would. Check its values.")
    return rows


def _observed(model: Any, table: Any) -> Any:
    """A truncated model keeps the labels of the rows that it drops."""
    return table if len(table) == len(model.endog) else table[np.asarray(model.data.endog) > model.truncation]


def _fitted_frame(model: Any, design: Design) -> pd.DataFrame:
    frame = pd.DataFrame(model.data.frame)
    frame = frame[~np.isin(np.arange(len(frame)), getattr(model.data, "missing_row_idx", []))]
    if len(frame) == len(model.data.endog):
        frame = _observed(model, frame)
        if np.allclose(apply_formula(model, frame, design.labels), design.values, rtol=1e-9, atol=1e-12):
            return frame
    raise InputError("The model's DataFrame has changed since the fit. Pass the two scenarios as DataFrames.")


def _other_designs(
    regression: PredictionModel, given: dict[str, Any], index: pd.Index, needed: set[str], known: pd.DataFrame | None
) -> dict[str, Array]:
    designs = {}
    for name, design in regression.designs.items():
        if name == "exog":
            continue
        if given.get(name) is not None:
            designs[name] = _for_each_row(*_read_design(given[name], design, name), given[name], index, name)
        elif name in needed and design.constant.all():
            designs[name] = np.tile(design.values[0], (len(index), 1))
        elif name in needed:
            if known is None or not design.named or _absent(known, design):
                raise InputError(f"This prediction also needs `{name}`, with the columns {listing(design.labels)}.")
            designs[name] = _read_design(known, design, name)[0]
    return designs


def _as_table(data: Any, design: Design, argument: str) -> Any:
    """A DataFrame for anything that has labels."""
    if isinstance(data, pd.Series):
        is_column = data.name is not None and any(mentions(label, data.name) for label in design.labels)
        is_column = is_column and not all(isinstance(label, str) for label in data.index)
        return data.to_frame() if is_column else pd.DataFrame([data.to_dict()], index=[data.name or 0])
    if not isinstance(data, Mapping):
        return data
    try:
        return pd.DataFrame([dict(data)] if all(np.ndim(value) == 0 for value in data.values()) else dict(data))
    except ValueError as error:
        raise InputError(f"The variables in `{argument}` must have the same length ({error}).") from error


def _absent(data: pd.DataFrame, design: Design) -> list[str]:
    present = set(map(str, data.columns))
    return [
        label for label, fixed in zip(design.labels, design.constant, strict=True) if not fixed and label not in present
    ]


def _read_design(data: Any, design: Design, argument: str) -> tuple[Array, pd.Index]:
    data, width, index = _as_table(data, design, argument), len(design.labels), None
    if isinstance(data, pd.DataFrame):
        index, columns = data.index, [str(column) for column in data.columns]
        unlabelled = data.columns.equals(pd.RangeIndex(len(columns)))
        if columns != design.labels and not unlabelled and (design.named or not _absent(data, design)):
            if absent := _absent(data, design):
                raise InputError(f"`{argument}` lacks {listing(absent)}. The model uses {listing(design.labels)}.")
            picked = [
                data.iloc[:, columns.index(label)].array if label in columns else np.full(len(data), constant)
                for label, constant in zip(design.labels, design.values[0], strict=True)
            ]
            data = pd.DataFrame(dict(enumerate(picked)))
    values = _numbers(data, argument)
    values = values.reshape(-1, 1) if values.ndim < 2 and width == 1 else np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != width:
        raise InputError(
            f"`{argument}` has shape {values.shape}, but the model has {width} columns: {listing(design.labels)}."
        )
    return values, pd.RangeIndex(len(values)) if index is None else index


def _numbers(data: Any, argument: str) -> Array:
    try:
        return np.array(data.astype(float) if isinstance(data, pd.DataFrame | pd.Series) else data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{argument}` must hold numbers ({error}).") from error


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
        values = _numbers(given, argument).ravel()
        labels = given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(values))
        parts[argument] = _for_each_row(values, labels, given, index, argument)
    if exposure is not None:
        if not regression.takes_exposure:
            raise InputError(f"`exposure` needs a log link, which this {name} does not have. Use `offset`.")
        if (parts["exposure"] <= 0).any():
            raise InputError("`exposure` must be positive. Pass it as it is, not its log.")
        parts["exposure"] = np.log(parts["exposure"])
    return parts
