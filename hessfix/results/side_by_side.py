"""What ``summary_col`` and Stargazer need, to print a result beside ordinary ones."""

import sys
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np

from hessfix.errors import UnreliableWarning
from hessfix.models import split_fit

_STARGAZER_FOOTER = {
    "r2": "rsquared",
    "r2_adj": "rsquared_adj",
    "pseudo_r2": "prsquared",
    "f_statistic": "fvalue",
    "f_p_value": "f_pvalue",
    "degree_freedom": "df_model",
    "degree_freedom_resid": "df_resid",
}


class ModelView:
    """The original model, but with one name for each of the posterior's parameters."""

    def __init__(self, result: Any) -> None:  # a rescued result, or Firth's
        record, self._result = result._record, result
        self.endog_names = (record.outcome_name or "y") + " (NOT RELIABLE)" * (not result.reliable)
        self.exog_names = list(record.names)
        self.data = SimpleNamespace(param_names=list(record.names))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(split_fit(self._result.original)[0], name)


def register_with_stargazer(cls: type) -> None:
    """Register the class with Stargazer, if the user has imported that."""
    registry = getattr(sys.modules.get("stargazer.stargazer"), "RESULTS_CLASSES", None)
    if registry is not None:
        registry.setdefault(cls, _stargazer_data)


def _stargazer_data(result: Any) -> dict[str, Any]:
    if not result.reliable:
        message = " ".join(["These estimates should not be reported.", *result.problems])
        warnings.warn(message, UnreliableWarning, stacklevel=5)
    interval, pvalues = result.conf_int(), result.pvalues
    footer = {key: getattr(result, name, None) for key, name in _STARGAZER_FOOTER.items()}
    footer["resid_std_err"] = None if footer["r2"] is None else float(np.sqrt(getattr(result, "mse_resid", np.nan)))
    return footer | {
        "dependent_variable": ModelView(result).endog_names,
        "nobs": result.nobs,
        "cov_names": list(pvalues.index),
        "cov_values": result.params,
        "cov_std_err": result.bse,
        "conf_int_low_values": interval[0],
        "conf_int_high_values": interval[1],
        "p_values": pvalues.astype(object).where(pvalues.notna(), None),  # it gives NaN three stars
    }
