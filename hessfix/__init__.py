"""Explain and rescue statsmodels fits whose Hessian cannot be inverted, and repair correlation matrices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hessfix.errors import (
    HessfixError,
    HessfixWarning,
    ImproperPosteriorError,
    InputError,
    UnreliableWarning,
    UnsupportedModelError,
)

if TYPE_CHECKING:
    from hessfix.diagnosis import Diagnosis
    from hessfix.doors.correlation import corr_table
    from hessfix.linalg import generalized_cholesky, pseudo_variance, standardized_corr
    from hessfix.penalized import FirthResults, firth
    from hessfix.refitting import refit
    from hessfix.repair import Repair, corr_se, pdforce, pool_cov, repair_corr, repair_cov
    from hessfix.results import RescueResults, combine
    from hessfix.studies import Study, monte_carlo, rescue_groups
    from hessfix.workflow import diagnose, rescue, rescue_curve, rescue_loglike

__version__ = "0.3.0"

__all__ = [
    "Diagnosis",
    "FirthResults",
    "HessfixError",
    "HessfixWarning",
    "ImproperPosteriorError",
    "InputError",
    "Repair",
    "RescueResults",
    "Study",
    "UnreliableWarning",
    "UnsupportedModelError",
    "combine",
    "corr_se",
    "corr_table",
    "diagnose",
    "firth",
    "generalized_cholesky",
    "monte_carlo",
    "pdforce",
    "pool_cov",
    "pseudo_variance",
    "refit",
    "repair_corr",
    "repair_cov",
    "rescue",
    "rescue_curve",
    "rescue_groups",
    "rescue_loglike",
    "standardized_corr",
]

# Loaded on first use, so that the matrix functions never pay for importing statsmodels.
_LAZY = {
    "diagnosis": ["Diagnosis"],
    "linalg": ["generalized_cholesky", "pseudo_variance", "standardized_corr"],
    "refitting": ["refit"],
    "penalized": ["FirthResults", "firth"],
    "repair": ["Repair", "corr_se", "pdforce", "pool_cov", "repair_corr", "repair_cov"],
    "doors.correlation": ["corr_table"],
    "results": ["RescueResults", "combine"],
    "studies": ["Study", "monte_carlo", "rescue_groups"],
    "workflow": ["diagnose", "rescue", "rescue_curve", "rescue_loglike"],
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"hessfix.{module}"), name)
    raise AttributeError(f"module 'hessfix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
