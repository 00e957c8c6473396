"""Read a model's row labels and outcome, what its fit records of the optimizer, and what can mend it."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.likelihood.observations import Observations, OptimizerRun, Remedies
from hessfix.models.arguments import is_from_statsmodels, used_argument
from hessfix.models.settings import read_fit_settings

_NEWTON_TYPE = {"newton", "irls"}
# The classes that `refit` can build again from fewer rows and columns, and those that it can only start again.
_REBUILT = {
    *("DiscreteModel", "GLM", "OLS", "WLS", "GLS", "QuantReg", "RLM", "OrderedModel", "BetaModel"),
    *("PHReg", "ConditionalLogit", "ConditionalPoisson", "MixedLM"),
}
_RESTARTED = {"GenericLikelihoodModel", "MLEModel", "MarkovSwitching"}
_NEITHER = {"PenalizedMixin", "NominalGEE", "OrdinalGEE", "GLSAR", "RecursiveLS"}


def lineage_of(model: Any) -> set[str]:
    """The names of the statsmodels classes that the model derives from."""
    return {cls.__name__ for cls in type(model).__mro__ if is_from_statsmodels(cls)}


def read_remedies(model: Any, result: Any) -> Remedies:
    """`result` is unwrapped, or None."""
    lineage, settings = lineage_of(model), read_fit_settings(result)
    is_plain = not (settings.is_penalized or settings.is_constrained or lineage & _NEITHER)
    is_plain = is_plain and getattr(model, "constraint", None) is None
    return Remedies(
        "model" if result is None else "fit",
        can_restart=is_plain and bool(lineage & (_REBUILT | _RESTARTED)),
        can_drop=is_plain and bool(lineage & _REBUILT),
        has_one_design=bool(lineage & {"MNLogit", "HurdleCountModel"}),
    )


def kept_rows(model: Any) -> Any:
    """Selects the model's rows from those of `model.data`. A truncated model drops the counts that it cannot have."""
    given = np.asarray(model.data.endog)
    return given > model.trunc if len(given) != len(model.endog) and hasattr(model, "trunc") else slice(None)


def row_index(model: Any) -> pd.Index:
    """The labels of the rows of `model.data`; for arrays, their positions before any were dropped as missing."""
    for given in (model.data.orig_exog, model.data.orig_endog):
        if isinstance(given, pd.DataFrame | pd.Series):
            return given.index
    missing = getattr(model.data, "missing_row_idx", [])
    positions = pd.RangeIndex(len(model.data.endog) + len(missing))
    return positions.delete(missing) if len(missing) else positions


def read_observations(model: Any) -> Observations | None:
    """None unless the outcome is one column."""
    is_survival = hasattr(model, "status") and hasattr(model, "entry")
    outcome = np.asarray(model.status if is_survival else model.endog)
    if outcome.ndim != 1 or outcome.dtype.kind not in "fiub":
        return None
    index = row_index(model)[kept_rows(model)]
    frequencies = used_argument(model, "freq_weights")
    frequencies = None if frequencies is None else np.asarray(frequencies, dtype=float)
    name, classes = ("status", ()) if is_survival else _outcome_names(model)
    index = index if len(index) == len(outcome) else pd.RangeIndex(len(outcome))
    return Observations(name, outcome, index, classes, frequencies, other_labels(model))


def other_labels(model: Any) -> dict[str, Any]:
    """The labels of the design's columns that are no strings, by their text."""
    return {str(label): label for label in getattr(model.data.orig_exog, "columns", []) if not isinstance(label, str)}


def _outcome_names(model: Any) -> tuple[str, tuple[str, ...]]:
    name = getattr(model, "endog_names", None) or "y"
    if not isinstance(name, str) and np.ndim(name):  # a binomial outcome in two columns, of which the first counts
        is_one_trial = np.all(getattr(model, "n_trials", 1) == 1)
        name = name[0] if is_one_trial else f"{name[0]}/({' + '.join(map(str, name))})"
    classes = getattr(model, "_ynames_map", None)  # MNLogit
    labels = list(classes.values()) if classes else getattr(model, "labels", ())  # OrderedModel
    written = getattr(model, "formula", None)
    if classes and isinstance(written, str):
        name = written.partition("~")[0].strip()
    plain = (f"{label:g}" if isinstance(label, float) else str(label) for label in labels)
    return str(name), tuple(
        label.removeprefix(f"{name}[").removesuffix("]" * label.startswith(f"{name}[")) for label in plain
    )


def read_optimizer_run(result: Any) -> OptimizerRun:
    """`result` is unwrapped, or None."""
    settings, returned = getattr(result, "mle_settings", None) or {}, getattr(result, "mle_retvals", None) or {}
    if hasattr(result, "filter_results") and not returned:  # append, apply, filter and smooth take their parameters
        return OptimizerRun(ran=False)
    converged = returned.get("converged", getattr(result, "converged", None))
    converged = None if converged is None else bool(np.all(converged))
    method = str(settings.get("optimizer") or getattr(result, "method", "")).lower()
    history = getattr(result, "fit_history", None) or {}
    if method in _NEWTON_TYPE:
        used_all = bool(returned.get("warnflag", 0) == 1 or history.get("iteration"))
    else:
        used_all = returned.get("warnflag") in ((1, 2) if method in ("nm", "powell") else (1,))
    start = settings.get("start_params")
    start = None if start is None or np.size(start) != np.size(result.params) else np.ravel(start, "F").astype(float)
    return OptimizerRun(True, converged, used_all and not converged, method in _NEWTON_TYPE, start)
