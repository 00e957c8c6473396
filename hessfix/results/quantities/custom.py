"""Any function of the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.results.quantities.quantities import Quantities
from hessfix.results.quantities.values import MOST_CELLS, held
from hessfix.results.record import Record
from hessfix.support.arrays import Array, Mask


def custom(record: Record, function: Callable[[pd.Series], Any]) -> Quantities:
    if not callable(function):
        raise InputError("`function` must be a function of the parameters, such as `lambda p: p['a'] / p['b']`.")
    names = pd.Index(record.names)

    def call(params: Array) -> Any:
        answer = function(pd.Series(params, index=names, copy=True))
        return pd.Series(answer) if isinstance(answer, Mapping) else answer

    first = call(record.draws[0])
    size = len(_flat(first, None))
    if size * len(record.draws) > MOST_CELLS:
        raise InputError(f"`function` returns {size:,} values, too many to hold for every draw. Ask for them in parts.")
    values = np.column_stack([_flat(call(params), size) for params in record.draws])
    if np.isnan(values).any():
        raise InputError(
            f"`function` returns NaN at {np.isnan(values).any(axis=0).sum():,} of {len(record.draws):,} draws, so the "
            "quantity is not defined over the whole posterior. Check for the log or root of a negative number."
        )
    index = first.index if isinstance(first, pd.Series) else pd.RangeIndex(size)
    determined = _unmoved(record, lambda params: _flat(call(params), size), values)
    return Quantities(record, "Quantities", index, held(values), determined, testable=False)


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


def _unmoved(record: Record, evaluate: Callable[[Array], Array], values: Array) -> Mask:
    """Which quantities stay put when some draws are moved along each undetermined direction."""
    unmoved, sd = np.ones(len(values), dtype=bool), record.draws.std(axis=0)
    low, high = np.quantile(values, [0.1, 0.9], axis=1)
    for direction in record.undetermined.T:
        step = direction * np.min(sd[direction != 0] / np.abs(direction[direction != 0]))
        # Long steps as well as short ones, so that an indicator such as `a > 0` is seen to change.
        for k, length in enumerate([0.1, -0.5, 2.0, -2.0, 30.0, -30.0][: len(record.draws)]):
            try:
                change = np.abs(evaluate(record.draws[k] + length * step) - values[:, k])
            except Exception:  # the step left the function's domain, so the direction matters
                change = np.full(len(values), np.inf)
            unmoved &= change <= 1e-5 * abs(length) * (high - low) + 1e-9 * np.abs(values[:, k])
    return unmoved
