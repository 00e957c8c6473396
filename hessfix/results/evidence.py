"""The likelihood behind a result, for its tests and fit statistics. After pickling it is rebuilt from the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.diagnosis.examine import Examination, examine
from hessfix.errors import UnsupportedModelError
from hessfix.inference.likelihood_ratio.intervals import profile_intervals
from hessfix.inference.likelihood_ratio.statistics import DesignEffects, LikelihoodRatios, Ratio, Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.inference.sandwich.reduced import far_maximum, separated_rows
from hessfix.likelihood import Likelihood, prepare
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.build import at_scale
from hessfix.models.fit_statistics import FitStatistics, Supremum
from hessfix.results.marginals import Marginals
from hessfix.results.record import Record
from hessfix.search.surface import Budget
from hessfix.support.arrays import Array, Indices
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet


class NotAvailableError(UnsupportedModelError, AttributeError):
    """This result has no such statistic. It is also an `AttributeError`, so that table packages leave a blank."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """`examination` is of what the fit maximized, which for REML is not the likelihood of `suprema`."""

    examination: Examination
    suprema: Suprema
    original: Any

    @property
    def likelihood(self) -> Likelihood:
        return self.examination.likelihood

    @cached_property
    def statistics(self) -> FitStatistics:
        examination, suprema, (model, result) = self.examination, self.suprema, split_fit(self.original)
        is_reml = getattr(self.likelihood, "fitted_by_reml", False)
        supremum = Supremum(
            far_maximum(examination),
            examination.peaks[0].value if is_reml else suprema.top,
            suprema.constraints,
            lambda columns: float(suprema.held([dict.fromkeys(columns, 0.0)])[0]),
            lambda: separated_rows(examination, len(model.endog)),
        )
        return FitStatistics(model, result, self.likelihood, supremum)


def setting_of(examination: Examination) -> dict[str, Any]:
    """What `rebuilt` needs besides the model, as plain data."""
    domain, dispersion = examination.domain, examination.likelihood.dispersion
    limited = [j for j in np.flatnonzero(domain.bounded).tolist() if not domain.is_charted(j)]
    bounds = {domain.names[j]: (float(domain.lower[j]), float(domain.upper[j])) for j in limited}
    return {"bounds": bounds, "scale": 1.0 if dispersion is None else dispersion.scale}


def rebuilt(record: Record, original: Any, setting: dict[str, Any], typical: Array) -> Evidence:
    """The first release stored no `setting`, and had no scale."""
    if setting.get("absorbed"):
        raise UnsupportedModelError("its fixed effects were integrated out, and that work is not stored")
    likelihood = at_scale(likelihood_from_fit(original, "nonrobust"), original, setting.get("scale", 1.0))
    domain = prepare(likelihood, setting.get("bounds"))
    examination = examine(likelihood.criterion(), domain, Budget(Progress()))
    if likelihood.names != record.names or examination.diagnosis.unidentified != record.diagnosis.unidentified:
        raise UnsupportedModelError("it no longer gives the stored diagnosis")
    return Evidence(examination, DenseSuprema(likelihood, examination, typical), original)


class HasEvidence:
    """The part of a result that computes tests when they are first asked for, and keeps them in `_computed`."""

    _record: Record
    _original: Any
    _deferred: Any  # a `Source`, or None once stored
    _computed: dict[str, Any]

    @property
    def original(self) -> Any:
        raise NotImplementedError

    @cached_property
    def _marginals(self) -> Marginals:
        return Marginals(self._record)

    def _why_untested(self) -> str:
        """Of a separated parameter that has no p-value."""
        if self._record.design_effects is not None and np.isnan(self._record.design_effects).any():
            return "the likelihood's own would ignore the robust covariance, and no adjustment holds here"
        if self._deferred is None and isinstance(self._evidence_or_reason, str):
            return f"{self._evidence_or_reason}; run `rescue` again"
        return "the likelihood could not be maximized both with it and without it"

    def _ratios_of(self, sets: Sequence[tuple[int, ...]]) -> list[Ratio]:
        """The likelihood-ratio test that each set of parameters is zero."""
        known = self._computed.setdefault("tests", {})
        if missing := [one for one in sets if one not in known]:
            with quiet():
                found = self._likelihood_ratios("A likelihood-ratio test").tests(missing)
            known.update(zip(missing, map(tuple, found), strict=True))
        return [Ratio(*known[one]) for one in sets]

    def _profile(self, columns: Indices, alpha: float, guesses: Array) -> Array:
        known = self._computed.setdefault(f"profile {alpha}", {})
        if (is_new := ~np.isin(columns, list(known))).any():
            ratios, new = self._likelihood_ratios("A profile interval"), columns[is_new]
            ends = profile_intervals(ratios, new, alpha, guesses[is_new], self._marginals.moments(new)[:, 1])
            known.update(zip(new.tolist(), ends.tolist(), strict=True))
        return np.array([known[j] for j in columns.tolist()])

    def _likelihood_ratios(self, purpose: str) -> LikelihoodRatios:
        record = self._record
        effects = None if record.design_effects is None else DesignEffects(record.design_effects, record.robust_df)
        return LikelihoodRatios(self._evidence(purpose).suprema, effects)

    def _evidence(self, purpose: str) -> Evidence:
        """`purpose` is the subject of the error, if there is none."""
        if isinstance(found := self._evidence_or_reason, str):
            raise NotAvailableError(f"{purpose} needs the likelihood, but {found}. Run `rescue` again.")
        return found

    @cached_property
    def _evidence_or_reason(self) -> Evidence | str:
        with quiet():
            if self._deferred is not None:
                return self._deferred.evidence(self._original)
            try:
                if self.original is None:
                    return "this result was stored without its model"
                typical = self._marginals.moments(np.arange(len(self._record.names)))[:, 0]
                return rebuilt(self._record, self.original, self._computed.get("setting", {}), typical)
            except Exception as error:  # unpickling a formula runs it
                return f"the stored model could not be used ({error})"
