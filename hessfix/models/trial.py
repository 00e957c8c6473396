"""Find out whether an unfitted model's default fit diverges, which the data alone do not show."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hessfix.models.build import split_fit
from hessfix.models.observations import lineage_of

_MOST_WORK = 1e8  # rows times squared columns: a second or two, if every iteration is used


def trial_fit(fit: Any) -> Callable[[], str] | None:
    """Return a function that says how the fit fails, for a small, unfitted model whose optimizer takes full steps."""
    model, result = split_fit(fit)
    if result is not None or not lineage_of(model) & {"GLM", "Poisson"}:
        return None
    return partial(_failure, model) if model.exog.size * model.exog.shape[1] <= _MOST_WORK else None


def _failure(model: Any) -> str:
    private = copy.copy(model)  # a fit only rebinds attributes
    try:
        params = (private.fit() if "GLM" in lineage_of(model) else private.fit(disp=0)).params
    except (ValueError, np.linalg.LinAlgError) as error:
        return f'`fit()` raises "{str(error).partition(".")[0].strip()}"'
    return "" if np.isfinite(params).all() else "`fit()` gives estimates that are not finite"
