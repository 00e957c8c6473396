"""Coefficients shown as odds, rate or hazard ratios."""

from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing
from hessfix.support.tables.cells import estimate_cells, interval_titles

Kinds = dict[str, list[int]]  # the positions of the logs of each kind of ratio, such as "odds"


def is_ratio_scale(scale: str) -> bool:
    if not isinstance(scale, str) or scale not in ("coefficient", "ratio"):
        raise InputError(f"`scale` is {scale!r}; the choices are 'coefficient' and 'ratio'.")
    return scale == "ratio"


def require_ratios(record: Any, kinds: Kinds) -> Kinds:
    if not kinds:
        raise UnsupportedModelError(
            f"The coefficients of this {record.model_name} are not logs of ratios; that takes a logit or log link. "
            "Report the coefficients, or predictions."
        )
    return kinds


def ratios_title(kinds: Kinds) -> str:
    """Return a table's title, such as "Odds and Rate Ratios"."""
    return f"{listing(kinds)} ratios".title().replace(" And ", " and ")


def ratio_rows(record: Any, kinds: Kinds, rows: Indices) -> tuple[Indices, str, list[str]]:
    """Return those of the `rows` that are logs of ratios, the title of their column, and notes on which is which."""
    is_ratio = np.isin(rows, [j for some in require_ratios(record, kinds).values() for j in some])
    notes = [f"{kind.capitalize()} ratios: {listing(record.names[j] for j in some)}." for kind, some in kinds.items()]
    notes *= len(kinds) > 1
    if not is_ratio.all():
        notes.append(f"Left out, as not the log of a ratio: {listing(record.names[j] for j in rows[~is_ratio])}.")
    return rows[is_ratio], f"{next(iter(kinds))} ratio" if len(kinds) == 1 else "ratio", notes


def ratio_cells(title: str, centre: Array, ends: Array, alpha: float, digits: int | None) -> dict[str, list[str]]:
    """Return the cells of the exponentials of `centre` and of the two columns of `ends`."""
    relative, cells = np.fmin((ends[:, 1] - ends[:, 0]) / 4, 1.0), dict[str, list[str]]()
    for name, values in zip([title, *interval_titles(alpha)], np.exp([centre, *ends.T]), strict=True):
        cells |= estimate_cells({name: values}, values * relative, digits)
    return cells
