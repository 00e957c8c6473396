"""A fit with its data as they are now. A result computes much on demand, by when the user's frame may have changed."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from hessfix.models.build import split_fit
from hessfix.models.observations import lineage_of
from hessfix.models.prediction.engines import with_callers_names

_ROW_DATA = ("endog", "exog", "offset", "weights", "freq_weights", "var_weights", "status", "entry", "groups")
_MOST_BYTES = 1 << 28  # of an array that is copied; a larger design would double the memory of a rescue
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def snapshot(fit: Any) -> Any:
    """Return a twin of a regression or its result that shares all but the user's data, and anything else as it is."""
    model, result = split_fit(fit)
    if not lineage_of(model) or "TimeSeriesModel" in lineage_of(model) or getattr(model, "endog", None) is None:
        return fit
    twin, copies = _twin(model), dict[int, Any]()
    twin.data = _twin(model.data)
    has_formula = getattr(model.data, "frame", None) is not None  # whose design statsmodels made itself
    for holder, names in ((twin, _ROW_DATA), (twin.data, ("endog", "exog", "frame"))):
        for name in vars(holder).keys() & set(names) - ({"exog"} if has_formula else set()):
            held = vars(holder)[name]
            vars(holder)[name] = copies[id(held)] if id(held) in copies else copies.setdefault(id(held), _copied(held))
    if hasattr(twin.data, "model_spec"):
        twin.data.model_spec = with_callers_names(twin.data.model_spec, twin.data)
    if result is None:
        return twin
    result = _twin(getattr(fit, "_results", fit))
    result.model, result._cache = twin, dict(getattr(result, "_cache", {}))
    if not hasattr(fit, "_results"):
        return result
    wrapper = _twin(fit)
    vars(wrapper)["_results"] = result
    return wrapper


def _twin(thing: Any) -> Any:
    """Return a shallow copy. That of `copy` would evaluate a formula again."""
    twin = object.__new__(type(thing))
    vars(twin).update(vars(thing))
    return twin


def _copied(data: Any) -> Any:
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy(deep=not _COPIES_ON_WRITE)
    if type(data) is dict:
        return {name: _copied(values) for name, values in data.items()}
    return copy.copy(data) if isinstance(data, np.ndarray) and data.nbytes <= _MOST_BYTES else data
