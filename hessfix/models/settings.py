"""How a model was fitted, read once from its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Each of these estimates the inverse information, so none changes the model.
_MODEL_BASED_COVARIANCES = {"nonrobust", "opg", "oim", "approx", "eim", "none"}


@dataclass(frozen=True)
class FitSettings:
    """The defaults are those of a plain maximum likelihood fit, and of a model that was not fitted."""

    cov_type: str = "nonrobust"
    is_penalized: bool = False
    is_constrained: bool = False

    @property
    def is_robust(self) -> bool:
        return self.cov_type.lower() not in _MODEL_BASED_COVARIANCES


def read_fit_settings(result: Any) -> FitSettings:
    """`result` is unwrapped, or None."""
    return FitSettings(
        cov_type=str(getattr(result, "cov_type", "nonrobust")),
        is_penalized="Regularized" in type(result).__name__
        or hasattr(result, "nnz_params")
        or bool(getattr(result, "regularized", False)),
        is_constrained=getattr(result, "constraints", None) is not None
        or hasattr(result, "results_constrained")
        or bool(np.size(getattr(result, "fixed_params", None) or [])),
    )
