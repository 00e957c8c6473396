"""Mend what the units of a time series do to statsmodels' fit. Its steps, cut-offs and starting variance are fixed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hessfix.models.observations import row_index
from hessfix.models.symptoms import narrow_starts
from hessfix.support.arrays import Array

_STEP = 1e-3  # of a standard error
_AGREES = 0.01  # relative; standard errors of statsmodels that are this near stay as they are


def without_exog(model: Any, redundant: Sequence[str]) -> Any:
    """Return a state space model without these columns of its `exog`; None unless they all are such columns."""
    exog = pd.DataFrame(model.exog, row_index(model), model.exog_names)
    own = getattr(model, "_input_exog_names", model.exog_names) or []  # ARIMA adds its trend to the user's columns
    if not set(redundant) <= set(map(str, own)):
        return None
    kept = [name for name in own if str(name) not in redundant]
    return model.clone(model.data.orig_endog, exog=exog[kept] if kept else None)


def widen_start(model: Any) -> list[str]:
    """Make the starting variance of a private model as wide as it would be in units near 1. Gives a note, if so."""
    starts, variance = narrow_starts(model)
    for start in starts:
        start.approximate_diffuse_variance *= variance
    note = (
        f"Widened the starting variance of the states {variance:.2g} times, which is the same as rescaling the series: "
        "in these units statsmodels' default held them near 0."
    )
    return [note] * bool(starts)


def mend_errors(result: Any, widths: Array) -> bool:
    """Compute the result's own kind of covariance with each parameter in units of its width. Whether that mattered."""
    from statsmodels.tools.numdiff import approx_fprime_cs, approx_hess_cs

    model, params, kind = result.model, np.asarray(result.params), result.cov_type
    if kind == "none" or not getattr(result, "_cov_approx_complex_step", True):
        return False
    is_state_space = hasattr(model, "ssm")
    flags, origin = {"complex_step": True} if is_state_space else {}, np.zeros(len(params))
    scores = approx_fprime_cs(origin, lambda move: model.loglikeobs(params + widths * move, **flags), _STEP**2)
    outer = information = np.reshape(scores, (-1, len(params))).T @ np.reshape(scores, (-1, len(params)))
    if is_state_space and kind in ("oim", "robust", "robust_oim"):
        information = -result.nobs_effective * model.hessian(params, method="oim") * np.outer(widths, widths)
    elif kind != "opg":
        information = -approx_hess_cs(origin, lambda move: model.loglike(params + widths * move, **flags), _STEP)
    model.loglike(params)  # which puts the model back at its estimates
    covariance = np.linalg.inv(information)
    covariance = (covariance @ outer @ covariance if "robust" in kind else covariance) * np.outer(widths, widths)
    if result._rank == len(params) and np.allclose(np.diag(result.cov_params_default), np.diag(covariance), _AGREES, 0):
        return False
    result.cov_params_default, result._rank = covariance, len(params)
    for name in ("bse", "zvalues", "tvalues", "pvalues"):
        result._cache.pop(name, None)
    return True
