"""A proof that a least squares fit is healthy. Its fit is so quick that building a likelihood would cost three more."""

from typing import Any

import numpy as np

from hessfix.models.arguments import is_from_statsmodels
from hessfix.models.build import split_fit
from hessfix.models.settings import read_fit_settings

# Each is well inside what a diagnosis calls healthy. A fit outside them is diagnosed as any other is.
_LEAST_EIGENVALUE = 2e-3  # of the columns' cosines, which is no more than that of their correlations
_LEAST_RESIDUAL = 1e-6  # of the outcome's length
_MOST_COSINE = 1e-8  # between the residuals and any column
_FEWEST_SPARE_ROWS = 3  # residual degrees of freedom; with fewer the posterior has no variance
_MOST_COLUMNS = 200  # with more, the fit itself costs as much as a diagnosis


def sound_least_squares(fit: Any) -> Any:
    """Return the plain fit of an OLS or WLS model, if it certainly has no fault. Otherwise None."""
    model, result = split_fit(fit)
    if not _is_plain(model):
        return None
    exog, endog = model.wexog, model.wendog
    gram = exog.T @ exog
    lengths = np.sqrt(gram.diagonal())
    cosines = gram / lengths / lengths[:, None]
    if not (np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > _LEAST_EIGENVALUE):
        return None
    if result is None:
        fit = model.fit()
        result = fit._results
    else:
        settings = read_fit_settings(result)
        if settings.is_robust or settings.is_penalized or settings.is_constrained:
            return None
    residuals = endog - exog @ result.params
    length = np.sqrt(residuals @ residuals)
    is_solved = (np.abs(residuals @ exog) < _MOST_COSINE * length * lengths).all()
    return fit if is_solved and length > _LEAST_RESIDUAL * np.sqrt(endog @ endog) else None


def _is_plain(model: Any) -> bool:
    kind, held = type(model), getattr(model, "__dict__", {})
    if kind.__name__ not in ("OLS", "WLS") or not is_from_statsmodels(kind) or "offset" in held or "loglike" in held:
        return False
    if not (np.ndim(model.wexog) == 2 and np.ndim(model.wendog) == 1 and model.wexog.dtype == np.float64):
        return False
    rows, columns = model.wexog.shape
    return 0 < columns <= min(rows - _FEWEST_SPARE_ROWS, _MOST_COLUMNS) and bool(model.weights.min() > 0)
