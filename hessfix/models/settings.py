"""How a model was fitted, read once from its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Each of these estimates the inverse information, so none changes the model.
_MODEL_BASED_COVARIANCES = {"nonrobust", "opg", "oim", "approx", "eim", "none"}
CLUSTERED = {"cluster", "cluster-crv3", "cluster-jk", "cr2"}
_LEAST_INFORMATION = 1e-3  # in any direction; with less, the optimizer's own ridge can show in the covariance
_SAME_COVARIANCE = 1e-3  # relative; a sandwich differs from the inverse information by more, or it does not matter


@dataclass(frozen=True)
class FitSettings:
    """The defaults are those of a plain maximum likelihood fit, and of a model that was not fitted."""

    cov_type: str = "nonrobust"
    is_penalized: bool = False
    is_constrained: bool = False
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_robust(self) -> bool:
        return self.cov_type.lower() not in _MODEL_BASED_COVARIANCES


def read_fit_settings(result: Any, cov_type: str | None = None, cov_kwds: Any = None) -> FitSettings:
    """Return how an unwrapped `result`, or None, was fitted. A `cov_type` takes the place of the fit's own."""
    own_type, own_kwds = _own_covariance(result)
    cov_type = cov_type or own_type
    is_alike = cov_type.lower() == own_type.lower() or {cov_type.lower(), own_type.lower()} <= CLUSTERED
    return FitSettings(
        cov_type=cov_type,
        cov_kwds=cov_kwds or (own_kwds if is_alike else {}),
        is_penalized="Regularized" in type(result).__name__
        or hasattr(result, "nnz_params")
        or bool(getattr(result, "regularized", False))
        or (type(result).__name__ == "MixedLMResults" and not hasattr(result, "freepat")),  # only `fit` sets it
        is_constrained=getattr(result, "constraints", None) is not None
        or hasattr(result, "results_constrained")
        or bool(np.size(getattr(result, "fixed_params", None) or [])),
    )


def _own_covariance(result: Any) -> tuple[str, Mapping[str, Any]]:
    if type(result).__name__ != "PHRegResults":
        return str(getattr(result, "cov_type", "nonrobust")), getattr(result, "cov_kwds", None) or {}
    groups = getattr(result, "groups", result.model.groups)
    if not (groups is not None if hasattr(result, "groups") else _was_clustered(result)):
        return "nonrobust", {}
    return "cluster", {"use_correction": False} | ({} if groups is None else {"groups": groups})


def _was_clustered(result: Any) -> bool:
    """Return whether a fit was clustered. Before statsmodels 0.15 only Cox models record `groups`, of the last fit."""
    information, covariance = -result.model.hessian(result.params), result.normalized_cov_params
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < _LEAST_INFORMATION:
        return result.model.groups is not None
    return not np.allclose(np.einsum("ij,ji->i", information, covariance), 1, _SAME_COVARIANCE)
