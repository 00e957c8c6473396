"""The true values of a study's parameters."""

import inspect
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.prose import listing

Truth = dict[str, float] | list[float]


def read_truth(truth: Any, conditions: dict[str, Any]) -> Truth:
    """Return the true values in one cell, as a dict by name or a list in the order of the parameters."""
    truth = _in_cell(truth, conditions)
    if truth is None:
        return {}
    if isinstance(truth, pd.Series) and isinstance(truth.index, pd.RangeIndex):
        truth = truth.to_list()
    named = hasattr(truth, "keys")
    listed = isinstance(truth, list | tuple) or (isinstance(truth, np.ndarray) and truth.ndim == 1)
    values = [truth[name] for name in truth.keys()] if named else list(truth) if listed else [truth]  # noqa: SIM118
    values = [
        conditions.get(value, value) if isinstance(value, str) else _in_cell(value, conditions) for value in values
    ]
    if not all(isinstance(value, Real) and not np.isinf(float(value)) for value in values):
        raise InputError(
            "`truth` must be a dict from parameter names to numbers, or a flat list with a number for each parameter "
            f"(NaN where it is unknown); not {truth!r}."
            + " A value may also be the name of a numeric factor of `design`."
            * bool(conditions)
        )
    numbers = [float(value) for value in values]
    return dict(zip(map(str, truth.keys()), numbers, strict=True)) if named else numbers


def _in_cell(truth: Any, conditions: dict[str, Any]) -> Any:
    """Evaluate `truth` in one cell. A function is passed only the conditions that it names."""
    if not callable(truth):
        return truth
    signature = inspect.signature(truth)
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    given = {name: value for name, value in conditions.items() if takes_all or name in signature.parameters}
    try:
        signature.bind(**given)
    except TypeError as error:
        factors = f"which are {listing(conditions)}" if conditions else "and there are none"
        raise InputError(f"A `truth` function takes factors of `design` by name, {factors}: {error}.") from None
    return truth(**given)


def truth_by_name(truth: Truth, name_lists: Iterable[list[str]]) -> dict[str, float]:
    """Return the true values as a dict. A list takes its names from the first replicate that has as many parameters."""
    if isinstance(truth, dict):
        return truth
    names: list[str] = []
    for candidate in name_lists:
        if len(candidate) == len(truth):
            return dict(zip(candidate, truth, strict=True))
        names = max(names, candidate, key=len)
    if names:
        raise wrong_length(truth, names)
    return {}


def wrong_length(truth: Truth, names: list[str]) -> InputError:
    return InputError(
        f"`truth` has {len(truth)} value(s), but there are {len(names)} parameters: {listing(names)}. "
        "Give one for each, or a dict of those that you know."
    )
