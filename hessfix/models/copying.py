"""Copy a statsmodels model, which `copy.deepcopy` cannot do for every model that has a formula."""

import copy
from typing import Any

_COMPILED = ("_representations", "_statespaces", "_kalman_filters", "_kalman_smoothers", "_simulators")


def private_copy(model: Any) -> Any:
    """Return a copy that can be fitted or changed without touching the original."""
    memo: dict[int, Any] = {}
    try:
        if hasattr(data := getattr(model, "data", None), "orig_endog"):
            # statsmodels would copy a formula by evaluating it again, without the names that it needs,
            # and patsy refuses to copy its design, which some models also keep for themselves.
            spec = formula_spec(model)
            memo[id(spec)] = spec
            memo[id(data)] = twin = object.__new__(type(data))
            vars(twin).update(copy.deepcopy(vars(data), memo))
        for name in _COMPILED:  # copies of these would no longer share their matrices with the model
            if (held := getattr(getattr(model, "ssm", None), name, None)) is not None:
                memo[id(held)] = {}
        return copy.deepcopy(model, memo)
    except Exception:  # some models hold closures or handles
        return copy.copy(model)


def formula_spec(model: Any) -> Any:
    """Return the design that patsy or formulaic made from the model's formula, or None if there is no formula."""
    return getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
