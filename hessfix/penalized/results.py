"""The object that `firth` returns. Pickles name this module."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hessfix.errors import HessfixError, InputError, UnreliableWarning
from hessfix.penalized.objective import Objective
from hessfix.penalized.profile import HigherPoint, Profile
from hessfix.penalized.reading import read_objective
from hessfix.penalized.record import FirthRecord, estimate
from hessfix.penalized.summary import summary
from hessfix.results import storage
from hessfix.results.base import Original, Result, interval_ends, positions
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.table import Table

_TESTS = "tests"  # their key among the profiled figures, where an interval's is its alpha
_UNCHANGED = 1e-6  # the relative error within which the data still give the penalized likelihood that they gave


class FirthResults(Result):
    """Firth's estimates, with penalized likelihood-ratio tests and profile intervals.

    Made by `firth`. The tests and intervals are computed when they are first asked for. It can be pickled, and
    ``summary_col`` and Stargazer accept it beside other results.
    """

    _record: FirthRecord

    def __init__(self, record: FirthRecord, original: Any, objective: Objective) -> None:
        self._record, self._original = record, Original(original)
        self._objective: Objective | None = objective
        self._profiled: dict[str | float, dict[int, Array]] = {}

    @property
    def params(self) -> pd.Series:
        """The maximum of the penalized likelihood; NaN for a coefficient that redundant columns leave open."""
        return self._series(np.where(self._record.determined, self._record.peaks[0], np.nan))

    def cov_params(self) -> pd.DataFrame:
        """The inverse of the Fisher information at the estimates."""
        return self._square(self._record.covariance)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, from `cov_params`."""
        return self._series(np.sqrt(self._record.covariance.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error. `pvalues` does not come from these."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of the penalized likelihood-ratio test that each coefficient is zero."""
        return self._series(self._pvalues(np.arange(len(self._record.names))))

    def conf_int(self, alpha: float = 0.05, *, cols: Any = None, method: str = "profile") -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float
            The probability outside the interval.
        cols : str or sequence of str, optional
            Only these coefficients, which saves time where there are many.
        method : {"profile", "wald"}
            The values that the penalized likelihood-ratio test does not reject, or the estimate plus or minus a
            multiple of `bse`. Wald's intervals are poor near separation.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1 as in statsmodels.
        """
        names, quantiles = self._record.names, special.ndtri(interval_ends(alpha))
        columns = np.arange(len(names)) if cols is None else positions(cols, "cols", names)
        if method == "wald":
            ends = (self.params.to_numpy()[:, None] + self.bse.to_numpy()[:, None] * quantiles)[columns]
        elif method == "profile":
            ends = self._on_demand(float(alpha), columns, lambda profile, new: profile.intervals(new, -quantiles[0]))
        else:
            raise InputError(f"`method` must be 'profile' or 'wald'; not {method!r}.")
        return pd.DataFrame(ends, index=[names[j] for j in columns])

    def summary(self, alpha: float = 0.05, *, fold: bool = True) -> Table:
        """The estimates, tests and profile intervals, and what was done.

        Parameters
        ----------
        alpha : float
            The probability outside each interval.
        fold : bool
            Whether a factor with many levels takes one line. Its levels are then not profiled.

        Returns
        -------
        Table
            Print it, or call ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` or ``as_csv``.
        """
        shown = self._record.unfolded if fold and len(self._record.unfolded) else np.arange(len(self._record.names))
        record = None
        while record is not self._record:  # a profile that finds a higher maximum starts everything again
            record = self._record
            interval = self.conf_int(alpha, cols=[record.names[j] for j in shown]).to_numpy()
            pvalues = self._pvalues(shown)
        return summary(record, shown, pvalues, interval, alpha)

    @property
    def problems(self) -> list[str]:
        """The searches for a p-value or an interval that have failed, among those asked for so far."""
        lost = {j for known in self._profiled.values() for j, row in known.items() if np.isnan(row).any()}
        text = "A search along the profile of {} did not converge, so a p-value or an end of an interval is NaN."
        return [text.format(listing(self._record.names[j] for j in sorted(lost)))] if lost else []

    @property
    def reliable(self) -> bool:
        """Whether there are no `problems`. Where the search for the estimates fails, `firth` raises."""
        return not self.problems

    def __repr__(self) -> str:
        return f"<FirthResults of {self._record.model_name}>"

    def _pvalues(self, columns: Indices) -> Array:
        statistics = self._on_demand(_TESTS, columns, lambda profile, new: profile.statistics(new)[:, None])
        return np.asarray(special.chdtrc(1, statistics[:, 0]))

    def _on_demand(self, key: str | float, columns: Indices, compute: Callable[[Profile, Indices], Array]) -> Array:
        """A row for each of the `columns`, of which each is computed once."""
        known, record = self._profiled.setdefault(key, {}), self._record
        new = np.array([j for j in columns if record.determined[j] and j not in known], dtype=np.intp)
        if len(new):
            try:
                with quiet():
                    rows = compute(self._profile(), new)
            except HigherPoint as higher:
                self._start_again(higher.params)
                return self._on_demand(key, columns, compute)
            known.update(zip(new.tolist(), rows, strict=True))
            if np.isnan(rows).any():
                warnings.warn(" ".join(self.problems), UnreliableWarning, stacklevel=3)
        missing = np.full(1 if key == _TESTS else 2, np.nan)
        return np.array([known.get(j, missing) for j in columns]).reshape(-1, len(missing))

    def _start_again(self, start: Array) -> None:
        assert self._objective is not None
        with quiet():
            self._record, self._profiled = estimate(self._objective, self._record.determined, start), {}
        message = (
            "Profiling found a higher maximum of the penalized likelihood, and the result has moved there. Any figures "
            "that were read from it before are out of date; read them again."
        )
        warnings.warn(message, UnreliableWarning, stacklevel=4)

    def _profile(self) -> Profile:
        advice = "Call `hessfix.firth` on the model again."
        if self._objective is None:
            try:
                self._objective = read_objective(self.original)[0]
            except Exception as error:  # unpickling a formula runs it
                raise HessfixError(f"This figure was not stored, and nor was a model that opens. {advice}") from error
        peaks = self._objective.at(self._record.peaks)
        if not np.isclose(peaks.values[0], self._record.heights[0], rtol=_UNCHANGED, atol=_UNCHANGED):
            raise InputError(f"The model's data have changed since the estimates were made. {advice}")
        return Profile(self._objective, peaks)

    def __getstate__(self) -> dict[str, Any]:
        if self._objective is not None:
            self.summary()  # its figures then open even where the model no longer does
        record = {field.name: getattr(self._record, field.name) for field in fields(self._record)}
        original = self._original.as_bytes()
        profiled = {key: dict(known) for key, known in self._profiled.items()}
        return {"format": storage.FORMAT, "record": record, "profiled": profiled, "original": original}

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.refuse_newer(state)
        self._record, self._profiled = FirthRecord(**state["record"]), state["profiled"]
        self._original, self._objective = Original(stored=state["original"]), None
