"""The user's tables, from pandas, polars or a dict, read by the names of their columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.models.prediction.equations import Design
from hessfix.models.prediction.formulas import mentions
from hessfix.support.arrays import Array
from hessfix.support.frames import to_pandas
from hessfix.support.prose import listing


def as_table(data: Any, design: Design, argument: str) -> Any:
    """Return a DataFrame for anything that has labels."""
    data = to_pandas(data)
    if isinstance(data, pd.Series):
        return data.to_frame() if _is_column(data, design) else pd.DataFrame([data.to_dict()], index=[data.name or 0])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(np.atleast_1d(data))
    if not isinstance(data, Mapping):
        return data
    data = {name: to_pandas(values) for name, values in data.items()}
    try:
        return pd.DataFrame([data] if all(np.ndim(value) == 0 for value in data.values()) else data)
    except (TypeError, ValueError) as error:
        raise InputError(f"The variables in `{argument}` must have the same length ({error}).") from error


def _is_column(data: pd.Series, design: Design) -> bool:
    """Return whether a Series is a column rather than a row, whose name may be a number just as a column's is."""
    if data.name is None or all(isinstance(label, str) for label in data.index):
        return False
    is_row = len(design.varying) > 1 or set(map(str, data.index)) == set(design.labels)
    if is_row and set(design.varying) <= set(map(str, data.index)):
        return False
    return any(mentions(label, data.name) for label in design.labels)


def absent_columns(data: pd.DataFrame, design: Design) -> list[str]:
    present = set(map(str, data.columns))
    return [label for label in design.varying if label not in present]


def read_design(data: Any, design: Design, argument: str) -> tuple[Array, pd.Index]:
    """Return rows of the design, and their labels. A constant is filled in if the other columns are found by name."""
    data, width, index = as_table(data, design, argument), len(design.labels), None
    if isinstance(data, pd.DataFrame):
        index = data.index
        if _goes_by_name(data, design, argument):
            data = _by_name(data, design, argument)
    values = numbers(data, argument)
    values = values.reshape(-1, 1) if values.ndim < 2 and width == 1 else np.atleast_2d(values)
    if values.ndim != 2 or values.shape[1] != width:
        raise InputError(
            f"`{argument}` has shape {values.shape}, but the model has {width} columns: {listing(design.labels)}."
        )
    return values, pd.RangeIndex(len(values)) if index is None else index


def _goes_by_name(data: pd.DataFrame, design: Design, argument: str) -> bool:
    columns = [str(column) for column in data.columns]
    if columns == design.labels:
        return False
    absent, shares_numbers = absent_columns(data, design), any(x.isdecimal() and x in columns for x in design.varying)
    if not data.columns.equals(pd.RangeIndex(len(columns))):
        return design.named or shares_numbers or not absent
    # 0, 1, 2 are what pandas calls the columns of an array, so they are names only if the model's are numbers too.
    if shares_numbers and len(columns) == len(design.labels) and set(columns) != set(design.labels):
        fixed = design.constant
        if fixed.any() and (data.iloc[:, fixed] == design.values[0, fixed]).all(axis=None):
            if absent:
                return False
            raise InputError(
                f"The columns of `{argument}` could be meant by name or by position. Name them "
                f"{listing(design.labels)}, or pass an array."
            )
    return shares_numbers


def _by_name(data: pd.DataFrame, design: Design, argument: str) -> pd.DataFrame:
    if absent := absent_columns(data, design):
        raise InputError(f"`{argument}` lacks {listing(absent)}. The model uses {listing(design.labels)}.")
    position = {str(column): k for k, column in reversed(list(enumerate(data.columns)))}
    picked = [
        data.iloc[:, position[label]].array if label in position else np.full(len(data), constant)
        for label, constant in zip(design.labels, design.values[0], strict=True)
    ]
    return pd.DataFrame(dict(enumerate(picked)))


def numbers(data: Any, argument: str) -> Array:
    data = to_pandas(data)
    try:
        return np.array(data.astype(float) if isinstance(data, pd.DataFrame | pd.Series) else data, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{argument}` must hold numbers ({error}).") from error
