"""The figures of a Firth fit that are computed on first use, and kept with it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from hessfix.errors import HessfixError, InputError, UnreliableWarning
from hessfix.inference.likelihood_ratio.statistics import LikelihoodRatios, Ratio
from hessfix.penalized.objective import Objective
from hessfix.penalized.profile import HigherPoint, Profile
from hessfix.penalized.reading import read_objective
from hessfix.penalized.record import FirthRecord, estimate
from hessfix.penalized.separated import separated_and_contrary
from hessfix.results.base import Original, interval_ends
from hessfix.results.quantities.cautions import warn
from hessfix.results.tables.sample import ModelFacts
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.content import COLLINEAR, SEPARATED

_TESTS = "tests"  # their key among the profiled figures, where an interval's is its alpha
_UNCHANGED = 1e-6  # the relative error within which the data still give the penalized likelihood that they gave
_ADVICE = "Call `hessfix.firth` on the model again."

Answer = TypeVar("Answer")


class FirthSource(ModelFacts):
    """`profiled` holds the tests and intervals of single parameters, and `known` all else. Both are stored."""

    record: FirthRecord

    def __init__(self, record: FirthRecord, original: Original, objective: Objective | None = None) -> None:
        super().__init__(record, original, {})
        self.objective = objective  # None in an unpickled result, until it is needed
        self.profiled: dict[str | float, dict[int, Array]] = {}

    def pvalues(self, columns: Indices) -> Array:
        """Return the p-value of the penalized likelihood-ratio test of each of these parameters."""
        statistics = self._rows(_TESTS, columns, lambda profile, new: profile.statistics(new)[:, None])
        return np.asarray(special.chdtrc(1, statistics[:, 0]))

    def intervals(self, columns: Indices, alpha: float) -> Array:
        """Return the profile intervals of these parameters, with shape (columns, 2)."""
        cutoff = -special.ndtri(interval_ends(alpha)[0])
        return self._rows(float(alpha), columns, lambda profile, new: profile.intervals(new, cutoff))

    def inference(self, columns: Indices, alpha: float) -> tuple[Array, Array]:
        """Return the p-values and the intervals, both from the maximum at which the result then stands."""
        record = None
        while record is not self.record:
            record = self.record
            intervals, pvalues = self.intervals(columns, alpha), self.pvalues(columns)
        return pvalues, intervals

    def tests(self, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
        """Return the penalized likelihood-ratio test that each set of parameters is zero."""
        if not set(sets) <= set(self.known.get("tests", ())):
            found = self._search(lambda profile: LikelihoodRatios(profile).tests(sets))
            self.known.setdefault("tests", {}).update(zip(sets, map(tuple, found), strict=True))
        return [Ratio(*self.known["tests"][one]) for one in sets]

    def terms(self) -> dict[str, Indices]:
        """Return the columns of each term."""
        if "terms" not in self.known:
            self.known["terms"] = self.checked_objective().likelihood.terms
        return dict(self.known["terms"])

    def separation(self) -> tuple[list[int], list[int]]:
        """Return `separated_and_contrary`. Both lists are empty if they were not stored and the model is gone."""
        if "separation" not in self.known:
            try:
                objective = self.checked_objective()
            except HessfixError:
                return [], []
            with quiet():
                self.known["separation"] = separated_and_contrary(objective.likelihood, self.record.estimates)
        return self.known["separation"]

    def marks(self) -> list[str]:
        """Return each parameter's mark, which is empty if the data determine it."""
        separated = set(self.separation()[0])
        return [SEPARATED * (j in separated) if known else COLLINEAR for j, known in enumerate(self.record.determined)]

    def problems(self) -> list[str]:
        """Return a sentence on the searches that have failed, or nothing."""
        lost = {j for known in self.profiled.values() for j, row in known.items() if np.isnan(row).any()}
        tests = self.known.get("tests", {})
        lost |= {j for columns, (statistic, _, df, _) in tests.items() if df and np.isnan(statistic) for j in columns}
        text = "A search along the profile of {} did not converge, so a p-value or an end of an interval is NaN."
        return [text.format(listing(self.record.names[j] for j in sorted(lost)))] if lost else []

    def checked_objective(self) -> Objective:
        """Return the penalized likelihood, or raise if the model is gone or its data have changed."""
        with quiet():
            if self.objective is None:
                try:
                    self.objective = read_objective(self.original.get())[0]
                except Exception as error:  # unpickling a formula runs it
                    message = f"This figure was not stored, and nor was a model that opens. {_ADVICE}"
                    raise HessfixError(message) from error
            height = self.objective.at(self.record.peaks[:1]).values[0]
        if not np.isclose(height, self.record.heights[0], rtol=_UNCHANGED, atol=_UNCHANGED):
            raise InputError(f"The model's data have changed since the estimates were made. {_ADVICE}")
        return self.objective

    def _rows(self, key: str | float, columns: Indices, compute: Callable[[Profile, Indices], Array]) -> Array:
        """Return a row for each of the `columns`, computing only those that are not yet known."""

        def fill(profile: Profile) -> Array:
            new = unknown()  # which is all of them again if the result has moved
            rows = compute(profile, new)
            self.profiled.setdefault(key, {}).update(zip(new.tolist(), rows, strict=True))
            return rows

        def unknown() -> Indices:
            known = self.profiled.get(key, {})
            return np.array([j for j in columns if self.record.determined[j] and j not in known], dtype=np.intp)

        if len(unknown()) and np.isnan(self._search(fill)).any():
            warn(" ".join(self.problems()), UnreliableWarning)
        known, missing = self.profiled.get(key, {}), np.full(1 if key == _TESTS else 2, np.nan)
        return np.array([known.get(j, missing) for j in columns]).reshape(-1, len(missing))

    def _search(self, compute: Callable[[Profile], Answer]) -> Answer:
        """Run a search along the profile. If it finds a higher maximum, move there and run it again."""
        objective = self.checked_objective()
        try:
            with quiet():
                return compute(Profile(objective, objective.at(self.record.peaks)))
        except HigherPoint as higher:
            with quiet():
                self.record = estimate(objective, self.record.determined, higher.params)
        self.profiled, self.known = {}, {}
        warn(
            "Profiling found a higher maximum of the penalized likelihood, and the result has moved there. Any figures "
            "that were read from it before are out of date; read them again.",
            UnreliableWarning,
        )
        return self._search(compute)
