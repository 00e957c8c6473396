"""What the result of a rescue and that of Firth's method have in common."""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models import regression_of, split_fit
from hessfix.models.prediction import PredictionModel
from hessfix.results.side_by_side import ModelView, register_with_stargazer
from hessfix.results.storage import pickled
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import unknown_name
from hessfix.support.quiet import quiet


class Original:
    """The user's fit or model. One that was stored stays as bytes until it is needed, since it may no longer open."""

    def __init__(self, fit: Any = None, stored: bytes | None = None) -> None:
        self._fit, self._stored = fit, stored
        self.given: Any = None  # the user's own object, if the fit is a snapshot of it

    def get(self) -> Any:
        if self._stored is not None:
            with quiet():
                self._fit, self._stored = pickle.loads(self._stored), None
        return self._fit

    def as_bytes(self) -> bytes | None:
        """Return the pickled fit, or None if it cannot be pickled."""
        return self._stored or pickled(self._fit)

    def regression(self) -> PredictionModel:
        """Return the model's equations, from which predictions and ratios are made."""
        advice = "Write the quantity as a function of the parameters and pass it to `quantity`."
        try:
            original = self.get()
        except Exception as error:  # unpickling a formula runs it
            raise UnsupportedModelError(f"The stored model could not be opened ({error}). {advice}") from error
        if original is None:
            raise UnsupportedModelError(
                "This needs a statsmodels model, and the result has none: it comes from a log-likelihood function, or "
                f"its model could not be stored. {advice}"
            )
        return regression_of(split_fit(original)[0])


class Result:
    """The attributes that table packages read. A subclass supplies `_record` and `_original`."""

    _record: Any
    _original: Original

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._record.names, copy=True)

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._record.names, columns=self._record.names, copy=True)

    @property
    def nobs(self) -> int | None:
        """The number of observations; None for a log-likelihood function."""
        return self._record.nobs

    @property
    def original(self) -> Any:
        """The fit or model that was passed; None for a log-likelihood function, or if it could not be stored."""
        return self._original.get() if self._original.given is None else self._original.given

    @property
    def model(self) -> ModelView:
        """The model as table packages read it: these parameters' names, and otherwise the original model."""
        return ModelView(self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # Stargazer looks up `__class__` in its registry, and may be imported at any time before that.
        register_with_stargazer(type(self))
        return type(self)


class Estimates(Result):
    """A result that has a posterior."""


def interval_ends(alpha: float) -> Array:
    """Return the probabilities at the ends of an equal-tailed interval."""
    if not (isinstance(alpha, float | np.floating) and 0 < alpha < 1):
        raise InputError(f"`alpha` must be between 0 and 1, such as 0.05 for a 95% interval; not {alpha!r}.")
    return np.array([alpha / 2, 1 - alpha / 2], dtype=float)


def positions(wanted: Any, argument: str, names: list[str]) -> Indices:
    """Return the positions in `names` of the one name, or the several, that the user gave as `argument`."""
    chosen = [wanted] if isinstance(wanted, str) or not hasattr(wanted, "__iter__") else list(wanted)
    for name in chosen:
        if name not in names:
            raise InputError(unknown_name(name, argument, names))
    if not chosen:
        raise InputError(f"`{argument}` is empty. Name at least one parameter, or leave it out.")
    return np.array([names.index(name) for name in chosen])
