"""The likelihood behind a result, for its tests and fit statistics. After pickling it is rebuilt from the model."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.diagnosis.examine import Examination, examine
from hessfix.errors import UnsupportedModelError
from hessfix.inference.likelihood_ratio.statistics import Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.inference.sandwich.reduced import far_maximum, separated_rows
from hessfix.levels.eliminated import Eliminated
from hessfix.levels.read import MOST_WITH_COLUMNS
from hessfix.levels.suprema import LevelSuprema
from hessfix.likelihood import Likelihood
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.build import at_scale
from hessfix.models.fit_statistics import FitStatistics, Supremum
from hessfix.problem import Problem, read
from hessfix.results.record import Record
from hessfix.search.surface import Budget
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress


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
        """The one that has all the model's parameters. With coded factors it has only their layout."""
        levels = self.examination.likelihood.absorbed
        if not isinstance(levels, Eliminated):
            return self.examination.likelihood
        whole, intercept = copy.copy(levels.effects.whole), levels.effects.coding.intercept
        whole.dispersion = self.examination.likelihood.dispersion
        if whole.size > MOST_WITH_COLUMNS:  # the constant only says where the reference level lies
            whole.terms = {name: own for name, own in whole.terms.items() if own.tolist() != [intercept]}
        return whole

    @cached_property
    def statistics(self) -> FitStatistics:
        examination, suprema, (model, result) = self.examination, self.suprema, split_fit(self.original)
        is_reml = getattr(self.likelihood, "fitted_by_reml", False)
        supremum = Supremum(
            suprema.maximum if isinstance(suprema, LevelSuprema) else far_maximum(examination),
            examination.peaks[0].value if is_reml else suprema.top,
            suprema.constraints,
            lambda columns: float(suprema.held([dict.fromkeys(columns, 0.0)])[0]),
            lambda: separated_rows(examination, len(model.endog)),
        )
        return FitStatistics(model, result, self.likelihood, supremum)


def setting_of(examination: Examination) -> dict[str, Any]:
    """Return what `rebuilt` needs besides the model, as plain data."""
    domain, dispersion = examination.domain, examination.likelihood.dispersion
    limited = [j for j in np.flatnonzero(domain.bounded).tolist() if not domain.is_charted(j)]
    bounds = {domain.names[j]: (float(domain.lower[j]), float(domain.upper[j])) for j in limited}
    return {"bounds": bounds, "scale": 1.0 if dispersion is None else dispersion.scale}


def evidence_of(examination: Examination, typical: Array, original: Any) -> Evidence:
    """Return the examined likelihood and its suprema. `typical` is a further start, in the examination's parameters."""
    if not isinstance(levels := examination.likelihood.absorbed, Eliminated):
        return Evidence(examination, DenseSuprema(examination.likelihood, examination, typical), original)

    def of_levels() -> Suprema:
        whole = with_columns(examination, original)
        return DenseSuprema(whole.likelihood, whole, whole.likelihood.starts[0])

    is_small = len(levels.effects.names) <= MOST_WITH_COLUMNS
    return Evidence(examination, LevelSuprema(examination, typical, of_levels if is_small else None), original)


def with_columns(examination: Examination, original: Any) -> Examination:
    """Return the examination of the same problem, with a column for each level of its coded factors."""
    setting = setting_of(examination)
    return _examined(Problem.of(likelihood_from_fit(original, "nonrobust"), setting["bounds"], original), setting)


def rebuilt(record: Record, original: Any, setting: dict[str, Any], typical: Array) -> Evidence:
    """Return the evidence of a stored result. The first release stored no `setting`, and had no scale."""
    if setting.get("absorbed"):  # the second stored neither bounds nor a scale for a large factor
        raise UnsupportedModelError("its fixed effects were integrated out, and that work is not stored")
    problem = read(original, "nonrobust", None, setting.get("bounds"))
    examination = _examined(problem, setting)
    if problem.names != record.names or examination.diagnosis.unidentified != record.diagnosis.unidentified:
        raise UnsupportedModelError("it no longer gives the stored diagnosis")
    if problem.levels is not None:
        return evidence_of(examination, problem.levels.effects.to_kept(typical), original)
    return Evidence(
        examination,
        DenseSuprema(at_scale(problem.likelihood, original, setting.get("scale", 1.0)), examination, typical),
        original,
    )


def _examined(problem: Problem, setting: dict[str, Any]) -> Examination:
    likelihood = at_scale(problem.likelihood, problem.original, setting.get("scale", 1.0))
    return examine(likelihood.criterion(), problem.domain, Budget(Progress()))
