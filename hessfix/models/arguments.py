"""Which of its arguments a model uses. statsmodels stores any keyword that it is given, and may then ignore it."""

import inspect
from functools import cache
from typing import Any

import numpy as np

from hessfix.support.prose import listing

_ROW_ARGUMENTS = ("offset", "exposure", "weights", "freq_weights", "var_weights")
_READ_FROM_KEYWORDS = {"_ConditionalModel": {"offset"}}


def is_from_statsmodels(cls: type) -> bool:
    """Return whether statsmodels itself defines this class."""
    return cls.__module__.startswith("statsmodels.")


def used_argument(model: Any, name: str) -> Any:
    """Return the model's offset, log exposure or weights of this name; None if it has none, or its fit ignores them."""
    values = getattr(model, name, None)
    return values if values is not None and name in _used(type(model).__mro__) else None


def ignored_remarks(model: Any) -> list[str]:
    """Return a sentence if the model was given an offset, an exposure or weights that it ignores."""
    unused = (name for name in _ROW_ARGUMENTS if name not in _used(type(model).__mro__))
    ignored = [name for name in unused if _was_given(model, name)]
    if not ignored:
        return []
    them = "it" if len(ignored) == 1 else "them"
    return [
        f"{type(model).__name__} accepts {listing(f'`{name}`' for name in ignored)} but ignores {them}, and so does "
        f"hessfix. To use {them}, fit a model that lists {them} among its arguments: GLM takes `offset`, `exposure`, "
        "`freq_weights` and `var_weights`."
    ]


def _was_given(model: Any, name: str) -> bool:
    values = vars(model).get(name)
    if name != "weights" or values is None:
        return values is not None
    # OLS gives itself weights of 1, and a GLM keeps those of its last iteration.
    return bool(np.any(values != 1)) if hasattr(model, "wexog") else name in model._init_keys


@cache
def _used(lineage: tuple[type, ...]) -> set[str]:
    """Return the arguments that statsmodels' constructor names, or reads from its keywords."""
    own = next(filter(is_from_statsmodels, lineage))
    named = set(inspect.signature(own).parameters)
    return named.union(*(_READ_FROM_KEYWORDS.get(cls.__name__, ()) for cls in lineage))
