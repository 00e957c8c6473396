"""Estimators other than the rescue: call each on its own copy of a model, and read what it returns."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.likelihood.bounds import distinct_names
from hessfix.models.copying import private_copy
from hessfix.models.fitting import has_converged, parameter_names, reported_values
from hessfix.results import RescueResults
from hessfix.studies.analysis import Analysis
from hessfix.studies.outcome import VALUES, Outcome
from hessfix.support.arrays import Array

Estimators = dict[str, Callable[..., Any] | None]  # None stands for the rescue
ONLY_THE_RESCUE: Estimators = {"": None}
_RETURNS = (
    "An estimator must return a result with `params` (and `bse` and `conf_int()`, if it has them), a dict or Series "
    "of estimates, or a DataFrame with the columns estimate, se, lower and upper"
)


def read_estimators(estimators: Any) -> Estimators:
    if estimators is None:
        return ONLY_THE_RESCUE
    if not (isinstance(estimators, Mapping) and estimators and all(isinstance(key, str) and key for key in estimators)):
        raise InputError(
            "`estimators` must be a dict from names to estimators, such as {'posterior': 'rescue', 'firth': "
            f"hessfix.firth}}; not {estimators!r}."
        )
    for name, given in estimators.items():
        if not (callable(given) or (isinstance(given, str) and given == "rescue")):
            raise InputError(f"The estimator {name!r} must be 'rescue' or a function of the model; not {given!r}.")
    return {name: given if callable(given) else None for name, given in estimators.items()}


class Attempt:
    """One call of a function, on a copy of the model, so that no estimator sees what another left there."""

    def __init__(self, function: Callable[..., Any], model: Any, rng: np.random.Generator) -> None:
        self._model, self._result = private_copy(model), None
        self._error: Exception | None = None
        try:
            self._result = function(self._model, **({"rng": rng} if _takes_rng(function) else {}))
        except Exception as error:
            self._error = error

    def read(self, data_set: Outcome) -> Analysis:
        """Turn the call's result into an outcome. `data_set` has the model's names, diagnosis and own estimates."""
        undiagnosed = data_set.status == "failed" and not data_set.kinds
        outcome = Outcome(kinds=["not_diagnosed"] if undiagnosed else data_set.kinds, by_function=True)
        try:
            if self._error is not None:
                raise self._error
            self._fill(outcome, data_set)
        except Exception as error:
            outcome.fail(error)
            return Analysis(outcome, error=error)
        return Analysis(outcome, self._result)

    def _fill(self, outcome: Outcome, data_set: Outcome) -> None:
        result = self._result
        labels, values = _numbers(result)
        values[~np.isfinite(values)] = np.nan
        values[:, np.isnan(values[0])] = np.nan
        if np.isnan(values[0]).all():
            raise FloatingPointError("The estimator gave no finite estimate.")
        names = self._names(labels, values.shape[1], data_set.names)
        original = dict(zip(data_set.names, data_set.values[-1], strict=True))
        outcome.names, outcome.values = names, np.vstack([values, [original.get(name, np.nan) for name in names]])
        outcome.unidentified, outcome.references = data_set.unidentified, data_set.references
        outcome.model_name, outcome.fingerprint = data_set.model_name, data_set.fingerprint
        outcome.status = "ordinary"
        if isinstance(result, RescueResults):
            outcome.status, outcome.problems, outcome.one_signed = "rescued", result.problems, result._record.fixed_sign
        elif not has_converged(result):
            outcome.problems = ["The estimator's optimizer did not converge."]

    def _names(self, labels: list[str], count: int, usual: list[str]) -> list[str]:
        """Return the names that the rescue uses, wherever the estimates are of the same parameters."""
        is_same_model = getattr(self._result, "model", None) is self._model
        if is_same_model and count == len(usual) and set(labels) != set(usual):
            return usual
        for names in (labels, parameter_names(self._result), usual):
            if len(names) == count:
                return distinct_names(names)
        raise InputError(
            f"The estimator returned {count} number(s) without names, for a model with {len(usual)} known parameters. "
            "Return a dict or a Series."
        )


def _takes_rng(function: Callable[..., Any]) -> bool:
    """Return whether it has an argument `rng` that the user has not set."""
    try:
        parameter = inspect.signature(function).parameters.get("rng")
    except (TypeError, ValueError):  # it has no signature to read
        return False
    return parameter is not None and (parameter.default is None or parameter.default is parameter.empty)


def _numbers(result: Any) -> tuple[list[str], Array]:
    """Return any labels, and a (4, k) array of the estimates, standard errors and lower and upper limits."""
    columns = list(VALUES[:-1])
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        return _labels(result["estimate"]), np.array(result.reindex(columns=columns), dtype=float).T
    if hasattr(result, "params") and not isinstance(result, pd.Series):
        return _labels(result.params), reported_values(result)
    try:
        estimates = pd.Series(result, dtype=float)
    except (TypeError, ValueError):
        estimates = pd.Series(dtype=float)
    if estimates.empty:
        raise InputError(f"{_RETURNS}; not a {type(result).__name__}.")
    return _numbers(estimates.to_frame("estimate"))


def _labels(estimates: Any) -> list[str]:
    is_labelled = isinstance(estimates, pd.Series) and not isinstance(estimates.index, pd.RangeIndex)
    return [str(label) for label in estimates.index] if is_labelled else []
