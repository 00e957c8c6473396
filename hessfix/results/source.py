"""Where a result gets what its record does not hold: from a live likelihood, or from what was stored.

Every method of a result is a function of its `Source`. That of several imputations is in `combined.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.inference.likelihood_ratio.intervals import profile_intervals
from hessfix.inference.likelihood_ratio.separated import competing_parameters
from hessfix.inference.likelihood_ratio.statistics import DesignEffects, LikelihoodRatios, Ratio, scale_counts
from hessfix.results.base import Original
from hessfix.results.evidence import Evidence, NotAvailableError, rebuilt
from hessfix.results.marginals import Marginals
from hessfix.results.profiles import Curve
from hessfix.results.record import Record
from hessfix.results.tables.sample import ModelFacts
from hessfix.results.work import Work
from hessfix.support.arrays import Array, Indices
from hessfix.support.quiet import quiet


class Source(ModelFacts, ABC):
    """Computes each figure once, and keeps it in `known`, which is stored with the result."""

    record: Record
    parts: Sequence["Source"] = ()  # the sources of the imputations, if several are pooled
    unavailable: set[str] | None = None  # the result's names that raise, once they have been tried

    def __init__(self, record: Record, original: Original, known: dict[str, Any]) -> None:
        super().__init__(record, original, known)
        self.marginals, self.every = Marginals(record), np.arange(len(record.names))

    @abstractmethod
    def _compute(self, name: str) -> Array: ...

    @abstractmethod
    def _read_evidence(self) -> Evidence | str:
        """Return the likelihood, or why it cannot be had."""

    def computed(self, name: str) -> Array:
        """Return the array that the method of this name gives in `Work`: pseudo_variance, modes, wider or fit."""
        if name not in self.known:
            with quiet():
                self.known[name] = self._compute(name)
        return np.asarray(self.known[name])

    def fit(self) -> Array:
        """Return three rows: the fit's estimates, its standard errors, and where the pseudo-variance was taken."""
        return self.computed("fit")

    def pseudo_errors(self) -> Array:
        """Return the roots of the pseudo-variance's diagonal; NaN if the matrix is too large to form."""
        try:
            return np.sqrt(np.maximum(self.computed("pseudo_variance").diagonal(), 0))
        except NotAvailableError:
            return np.full(len(self.every), np.nan)

    def curves(self, chosen: list[int] | None) -> tuple[list[Curve], int]:
        """Return the likelihood along these parameters, or along each problem, and how many curves are left out."""
        raise InputError("This plot evaluates the likelihood, which is not stored with a result. Run `rescue` again.")

    @cached_property
    def _evidence(self) -> Evidence | str:
        with quiet():
            return self._read_evidence()

    def evidence(self, purpose: str) -> Evidence:
        """Return the likelihood. If there is none, `purpose` is the subject of the error."""
        if isinstance(self._evidence, str):
            raise NotAvailableError(f"{purpose} needs the likelihood, but {self._evidence}. Run `rescue` again.")
        return self._evidence

    def _likelihood_ratios(self, purpose: str) -> LikelihoodRatios:
        record, effects = self.record, None
        if record.design_effects is not None:
            df, tested = np.full(len(record.names), record.robust_df, float), np.flatnonzero(record.design_effects > 0)
            if record.freedom is not None:
                df[tested] = self.marginals.df(tested)
            effects = DesignEffects(record.design_effects, df)
        evidence, separated = self.evidence(purpose), set(record.diagnosis.unidentified) - set(record.collinear)
        positions = {j for j, name in enumerate(record.names) if name in separated}
        competing = competing_parameters(evidence.likelihood, evidence.suprema) if positions else 0.0
        counts = scale_counts(evidence.examination.likelihood)
        return LikelihoodRatios(evidence.suprema, effects, positions, competing, counts)

    def tests(self, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
        """Return the likelihood-ratio test that each set of parameters is zero."""
        known = self.known.setdefault("tests", {})
        if missing := [one for one in sets if one not in known]:
            with quiet():
                found = self._likelihood_ratios("A likelihood-ratio test").tests(missing)
            known.update(zip(missing, map(tuple, found), strict=True))
        return [Ratio(*known[one]) for one in sets]

    def why_untested(self) -> str:
        """Return why a separated parameter has no p-value."""
        if self.record.design_effects is not None and np.isnan(self.record.design_effects).any():
            return "the likelihood's own would ignore the robust covariance, and no adjustment holds here"
        if isinstance(self._evidence, str):
            return f"{self._evidence}; run `rescue` again"
        return "the likelihood could not be maximized both with it and without it"

    def profile(self, columns: Indices, alpha: float, guesses: Array) -> Array:
        """Return the profile likelihood intervals, shape (columns, 2), searched from `guesses` of the same shape."""
        known = self.known.setdefault(f"profile {alpha}", {})
        if (is_new := ~np.isin(columns, list(known))).any():
            ratios, new = self._likelihood_ratios("A profile interval"), columns[is_new]
            ends = profile_intervals(ratios, new, alpha, guesses[is_new], self.marginals.moments(new)[:, 1])
            known.update(zip(new.tolist(), ends.tolist(), strict=True))
        return np.array([known[j] for j in columns.tolist()])

    def terms(self) -> dict[str, Indices]:
        """Return each term's columns; for a model with no design, each parameter that can be zero inside its range."""
        record, likelihood = self.record, self.evidence("A test of terms").likelihood
        if likelihood.predictors:
            return likelihood.terms
        return {name: np.array([j]) for j, name in enumerate(record.names) if name not in record.fixed_sign}

    def constraints(self, columns: Indices) -> float:
        """Return how many identified dimensions are lost by holding these parameters."""
        return self.evidence("A test of terms").suprema.constraints(columns.tolist())


class LiveSource(Source):
    """The source of a result that `rescue` has just made."""

    def __init__(self, record: Record, original: Any, work: Work) -> None:
        super().__init__(record, Original(original), {})
        self.work = work

    def _compute(self, name: str) -> Array:
        return self.work.fit(self.original.get()) if name == "fit" else np.asarray(getattr(self.work, name)())

    def _read_evidence(self) -> Evidence:
        return self.work.evidence(self.original.get())

    def curves(self, chosen: list[int] | None) -> tuple[list[Curve], int]:
        return self.work.curves(self.record, chosen)

    def complete(self) -> None:
        """Compute what a stored result could not."""
        for name in (*self.work.kept, "fit"):
            self.computed(name)
        with quiet(), suppress(UnsupportedModelError):
            self.ratio_kinds()
        self.sample_words()
        self.known["setting"] = self.work.setting()


class StoredSource(Source):
    """The source of an unpickled result, which reads its likelihood from the stored model again."""

    def _compute(self, name: str) -> Array:
        raise NotAvailableError(f"`{name}` was too large to store with this result. Run `rescue` again.")

    def _read_evidence(self) -> Evidence | str:
        try:
            if self.original.get() is None:
                return "this result was stored without its model"
            typical = self.marginals.moments(self.every)[:, 0]
            return rebuilt(self.record, self.original.get(), self.known.get("setting", {}), typical)
        except Exception as error:  # unpickling a formula runs it
            return f"the stored model could not be used ({error})"
