"""The conditions of a study: a cell for each combination of its factors."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.prose import listing

Label = str | int | float | bool
MOST_CELLS = 10_000
_LONGEST_LABEL = 80  # characters; a longer one would fill the table's rows
_FORMS = "a dict such as {'n': [20, 80]}, whose lists are crossed, or a DataFrame with a row for each cell"


@dataclass(frozen=True, eq=False)
class Cell:
    labels: dict[str, Label]  # what the table shows
    arguments: dict[str, Any]  # what `simulate` gets


def cell_key(labels: dict[str, Label]) -> str:
    """Return text that is equal for equal conditions. Streams and checkpoints depend on it, so it must never change."""
    whole = {name: int(label) for name, label in labels.items() if isinstance(label, float) and label.is_integer()}
    return ", ".join(f"{name}={label!r}" for name, label in sorted((labels | whole).items()))


def read_design(design: Any, simulate: Callable[..., Any]) -> list[Cell]:
    """Return the cells in order, with the last factor changing fastest. No design is one cell with no conditions."""
    if design is None:
        return [Cell({}, {})]
    cells = _crossed(design) if isinstance(design, Mapping) else _listed(design)
    if not (cells and cells[0].labels and all(isinstance(name, str) for name in cells[0].labels)):
        raise InputError(f"`design` must have at least one cell, and factors whose names are strings: {_FORMS}.")
    seen = set()
    for cell in cells:
        if (labels := tuple(cell.labels.values())) in seen:
            raise InputError(
                f"`design` has the cell {cell_key(cell.labels)} twice. Drop one, or tell two levels apart by giving "
                "the factor as a dict from labels to values."
            )
        seen.add(labels)
    _check_arguments(simulate, cells[0].arguments)
    return cells


def _crossed(design: Mapping[Any, Any]) -> list[Cell]:
    factors = {name: _levels(name, given) for name, given in design.items()}
    _check_count(prod(map(len, factors.values())))
    return [_cell(dict(zip(factors, levels, strict=True))) for levels in product(*factors.values())]


def _listed(design: Any) -> list[Cell]:
    if isinstance(design, pd.DataFrame) and design.columns.is_unique:
        design = design.to_dict("records")
    if not (isinstance(design, list | tuple) and all(isinstance(row, Mapping) for row in design)):
        raise InputError(f"`design` must be {_FORMS} and a column for each factor; not a {type(design).__name__}.")
    _check_count(len(design))
    if any(row.keys() != design[0].keys() for row in design):
        raise InputError(f"Every cell of `design` must have the same factors as the first: {listing(design[0])}.")
    return [_cell({name: (_label(name, row[name]), row[name]) for name in design[0]}) for row in design]


def _cell(levels: dict[str, tuple[Label, Any]]) -> Cell:
    return Cell({name: pair[0] for name, pair in levels.items()}, {name: pair[1] for name, pair in levels.items()})


def _levels(factor: str, given: Any) -> list[tuple[Label, Any]]:
    if isinstance(given, Mapping):
        return [(_label(factor, label), value) for label, value in given.items()]
    if isinstance(given, set | frozenset):
        raise InputError(f"The levels of {factor!r} in `design` must be in order. Give a list, not a set.")
    return [(_label(factor, value), value) for value in (given if pd.api.types.is_list_like(given) else [given])]


def _label(factor: str, value: Any) -> Label:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return str(value)  # pandas would drop a missing label from every grouping
    if isinstance(value, bool | int | float | str):
        return next(kind for kind in (bool, int, float, str) if isinstance(value, kind))(value)
    if isinstance(value, list | tuple):
        text = f"({', '.join(str(_label(factor, part)) for part in value)})"
    else:
        text = str(getattr(value, "__name__", "<lambda>"))
    if "<lambda>" in text or len(text) > _LONGEST_LABEL:
        raise InputError(
            f"A level of {factor!r} in `design` is a {type(value).__name__}, which has no short name for the table. "
            f"Give the factor as a dict from labels to values, such as {{{factor!r}: {{'first': ..., 'second': ...}}}}."
        )
    return text


def _check_count(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"`design` has {count:,} cells, and the limit is {MOST_CELLS:,}. Split it between studies.")


def _check_arguments(simulate: Callable[..., Any], arguments: dict[str, Any]) -> None:
    try:
        inspect.signature(simulate).bind(None, **arguments)
    except ValueError:  # it has no signature to read
        pass
    except TypeError as error:
        raise InputError(
            f"`simulate` must take each factor of `design` by name, as in `simulate(rng, {', '.join(arguments)})`; "
            f"that call gives: {error}."
        ) from None
