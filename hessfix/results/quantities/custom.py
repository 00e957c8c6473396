"""Any function of the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.results.quantities.estimable import Probe
from hessfix.results.quantities.quantities import Quantities
from hessfix.results.quantities.values import held, require_room
from hessfix.results.record import Record
from hessfix.support.arrays import Array


def custom(record: Record, function: Callable[[pd.Series], Any]) -> Quantities:
    if not callable(function):
        raise InputError("`function` must be a function of the parameters, such as `lambda p: p['a'] / p['b']`.")
    names = pd.Index(record.names)

    def call(params: Array) -> Any:
        answer = function(pd.Series(params, index=names, copy=True))
        return pd.Series(answer) if isinstance(answer, Mapping) else answer

    first = call(record.draws[0])
    size = len(_flat(first, None))
    require_room(size, record, "Have `function` return them in parts.")
    values = np.column_stack([_flat(call(params), size) for params in record.draws])
    if np.isnan(values).any():
        raise InputError(
            f"`function` returns NaN at {np.isnan(values).any(axis=0).sum():,} of {len(record.draws):,} draws, so the "
            "quantity is not defined over the whole posterior. Check for the log or root of a negative number."
        )
    index = first.index if isinstance(first, pd.Series) else pd.RangeIndex(size)
    probe = Probe(record)
    try:
        moved = [_flat(call(params), size) for params in probe.draws[probe.count :]]
        determined = probe.determined(np.column_stack([values, *moved]))
    except Exception:  # a move left the function's domain, so the direction matters
        determined = np.zeros(size, dtype=bool)
    return Quantities(record, "Quantities", index, held(values), determined, testable=False, within="unknown")


def _flat(answer: Any, size: int | None) -> Array:
    try:
        values = np.array(np.nan if answer is None else answer, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`function` must return a number, an array, a Series or a dict of numbers ({error})."
        ) from error
    if not len(values) or len(values) != (size or len(values)):
        raise InputError("`function` must return the same number of values, at least one, for every draw.")
    return values
