"""Quantities that depend on the rows, pooled over imputations."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from hessfix.errors import InputError
from hessfix.results.pooling import interleaved
from hessfix.results.quantities.quantities import Quantities
from hessfix.results.quantities.values import held
from hessfix.results.record import Record
from hessfix.results.source import Source

Function = TypeVar("Function", bound=Callable[..., Any])


def over_imputations(function: Function) -> Function:
    """Make `function` pool its answers for a pooled source, so that each imputation's draws go with its own data."""

    @wraps(function)
    def pooled(source: Source, *arguments: Any, **options: Any) -> Any:
        if not source.parts:
            return function(source, *arguments, **options)
        parts = [function(part, *arguments, **options) for part in source.parts]
        indices = [part._index if isinstance(part, Quantities) else part.index for part in parts]
        if not all(index.equals(indices[0]) for index in indices):
            raise InputError(
                f"The imputations give `{function.__name__}` different rows, which cannot be pooled. State the values "
                "or the data, and group only by what was not imputed."
            )
        return _mixture(source.record, parts) if isinstance(parts[0], Quantities) else sum(parts) / len(parts)

    return cast(Function, pooled)


def _mixture(record: Record, parts: list[Quantities]) -> Quantities:
    pooled, draws = object.__new__(type(parts[0])), interleaved([part.draws.to_numpy() for part in parts])
    vars(pooled).update(vars(parts[0]))
    pooled._record, pooled._values, pooled._described = record, held(draws.T), {}
    pooled._determined = np.all([part._determined for part in parts], axis=0)
    pooled._testable = np.all([part._testable for part in parts], axis=0)
    pooled._usual = pooled._describe(0.05)
    return pooled
