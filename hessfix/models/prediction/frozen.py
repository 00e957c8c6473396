"""Hold the summaries that a term takes of its columns, such as ``x.mean()``, at their values in the fit.

The term runs once on the fitted data, through columns that note each summary. On other data they give those answers.
"""

from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hessfix.models.prediction.engines import Reader
from hessfix.support.arrays import Array

_METHODS = ("mean", "median", "std", "var", "sem", "min", "max", "sum", "count", "quantile")
_FUNCTIONS = {*_METHODS, "amin", "amax", "ptp", "average", "percentile"}  # NumPy's, each also with the prefix nan

_answer: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("answer")


class _Column(pd.Series):
    @property
    def _constructor(self) -> type:
        return _Column

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function.__name__.removeprefix("nan") not in _FUNCTIONS:
            return function.__wrapped__(*args, **kwargs)
        plain = [pd.Series(one) if isinstance(one, _Column) else one for one in args]
        return _answer.get()(lambda: function.__wrapped__(*plain, **kwargs))


def _summary(name: str) -> Callable[..., Any]:
    return lambda self, *args, **kwargs: _answer.get()(lambda: getattr(pd.Series(self), name)(*args, **kwargs))


for _name in _METHODS:
    setattr(_Column, _name, _summary(_name))


class _Table(pd.DataFrame):
    _constructor_sliced = _Column

    @property
    def _constructor(self) -> type:
        return _Table


def _run(read: Reader, table: pd.DataFrame, answer: Callable[[Callable[[], Any]], Any]) -> Array:
    token = _answer.set(answer)
    try:
        return read(_Table(table))
    finally:
        _answer.reset(token)


@dataclass(frozen=True, eq=False)
class Frozen:
    """A reader whose summaries come from another table. It knows only the usual ones, so check what it gives."""

    read: Reader
    summaries: list[Any]

    def __call__(self, table: pd.DataFrame) -> Array:
        answers = deque(self.summaries)

        def replay(_: Callable[[], Any]) -> Any:
            answers.rotate(-1)  # in a circle, since a reader may evaluate the term twice
            return answers[-1]

        return _run(self.read, table, replay)


def freeze(read: Reader, table: pd.DataFrame) -> Frozen:
    summaries: list[Any] = []

    def note(compute: Callable[[], Any]) -> Any:
        summaries.append(compute())
        return summaries[-1]

    _run(read, table, note)
    return Frozen(read, summaries)
