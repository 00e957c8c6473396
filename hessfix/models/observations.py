"""Read a model's classes, row labels and outcome."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.likelihood.observations import Observations
from hessfix.models.arguments import used_argument
from hessfix.support.foreign import classes_of


def lineage_of(model: Any) -> set[str]:
    """Return the names of the statsmodels classes that the model derives from."""
    return set(classes_of(model, "statsmodels"))


def kept_rows(model: Any) -> Any:
    """Return what selects the model's rows from `model.data`. A truncated model drops the counts it cannot have."""
    given = np.asarray(model.data.endog)
    return given > model.trunc if len(given) != len(model.endog) and hasattr(model, "trunc") else slice(None)


def row_index(model: Any) -> pd.Index:
    """Return the labels of the rows of `model.data`; for arrays, their positions before any were dropped as missing."""
    for given in (model.data.orig_exog, model.data.orig_endog):
        if isinstance(given, pd.DataFrame | pd.Series):
            return given.index
    missing = getattr(model.data, "missing_row_idx", [])
    positions = pd.RangeIndex(len(model.data.endog) + len(missing))
    return positions.delete(missing) if len(missing) else positions


def read_observations(model: Any) -> Observations | None:
    """Return the outcome and the labels of the model's rows; None unless the outcome is one column."""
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
    """Return the labels of the design's columns that are no strings, by their text."""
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
