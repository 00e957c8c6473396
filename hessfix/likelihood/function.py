"""Likelihoods that can only be called: a user's function, or a model's own ``loglike``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.base import Likelihood
from hessfix.support.arrays import Array

_LARGEST_BATCH = 1024  # bounds the memory of a vectorized function that forms a (draws, rows) array


class FunctionLikelihood(Likelihood):
    """Calls `function` on each parameter vector, or on batches of them if it is `vectorized`.

    An exception of a type in `failures` counts as a failed evaluation. Any other reaches the caller,
    with a note of the parameter values.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        names: Sequence[str],
        starts: Sequence[Array],
        nobs: int | None = None,
        *,
        vectorized: bool = False,
        failures: tuple[type[Exception], ...] = (),
    ) -> None:
        super().__init__(names, starts, nobs)
        self.function = function
        self.vectorized = vectorized
        self.failures = failures
        self.cost = 2e-5 if vectorized else 2e-4 + 1e-7 * (nobs or 0)

    def _loglike(self, params: Array) -> Array:
        if not self.vectorized:
            return np.array([self._call_on_one(point) for point in params])
        batches = (params[first : first + _LARGEST_BATCH] for first in range(0, len(params), _LARGEST_BATCH))
        return np.concatenate([self._call_on_batch(batch) for batch in batches])

    def _call_on_one(self, point: Array) -> float:
        try:
            value = self.function(point.copy())
        except self.failures:
            return -np.inf
        except Exception as error:
            self._note(error, point)
            raise
        if isinstance(value, float):
            return value
        return float(_as_values(value, 1, "one number; add up the observations' terms")[0])

    def _call_on_batch(self, batch: Array) -> Array:
        try:
            values = self.function(batch.copy())
        except Exception as error:
            self._note(error, self._culprit(batch))
            raise
        expected = f"one number for each row of its (draws, parameters) argument, here {len(batch)}"
        return _as_values(values, len(batch), expected)

    def _culprit(self, batch: Array) -> Array:
        for point in batch:
            try:
                self.function(point[None, :].copy())
            except Exception:
                return point
        return batch[0]

    def _note(self, error: Exception, point: Array) -> None:
        values = ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.names, point, strict=True))
        error.add_note(
            f"hessfix called the log-likelihood with {values}. If those values are not allowed, "
            "pass `bounds=` or return -inf for them."
        )


def _as_values(returned: Any, count: int, expected: str) -> Array:
    values = np.asarray(returned)
    if values.size != count or values.dtype.kind not in "fiu":
        got = f"shape {values.shape}" if values.dtype.kind in "fiu" else f"a {type(returned).__name__}"
        raise InputError(f"The log-likelihood returned {got}, but must return {expected}.")
    return values.astype(float).ravel()


def likelihood_from_function(
    loglike: Callable[[Array], Any], start: Any, names: Sequence[str] | None, vectorized: bool
) -> Likelihood:
    """Check a user's function and starting point. The start may be a Series, a dict or SciPy's OptimizeResult."""
    if not callable(loglike):
        raise InputError("`loglike` must be a function of the parameters. For a statsmodels fit, use `hessfix.rescue`.")
    optimized = isinstance(start, dict) and type(start).__name__ == "OptimizeResult"
    if optimized:
        start = start.x
    elif hasattr(start, "keys"):
        keys = list(start.keys())
        names = keys if names is None else names
        start = [start[key] for key in (names if set(names) == set(keys) else keys)]
    try:
        point = np.atleast_1d(np.array(start, dtype=float))
    except (TypeError, ValueError):
        point = np.array([np.nan])
    if point.ndim != 1 or not point.size or not np.isfinite(point).all():
        raise InputError("`start` must be a flat sequence of finite numbers, one for each parameter.")
    names = [f"x{j}" for j in range(len(point))] if names is None else [names] if isinstance(names, str) else names
    if len(names) != len(point):
        raise InputError(f"`names` has {len(names)} entries but `start` has {len(point)}. Give one for each parameter.")
    likelihood = FunctionLikelihood(loglike, names, [point], vectorized=vectorized)
    likelihood.estimate = point if optimized else None
    return likelihood
