"""The likelihood behind a result, for its tests and fit statistics. After pickling it is rebuilt from the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hessfix.diagnosis.examine import Examination, examine
from hessfix.errors import UnsupportedModelError
from hessfix.inference.likelihood_ratio.statistics import Suprema
from hessfix.inference.likelihood_ratio.suprema import DenseSuprema
from hessfix.inference.sandwich.reduced import far_maximum, separated_rows
from hessfix.likelihood import Likelihood, prepare
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.build import at_scale
from hessfix.models.fit_statistics import FitStatistics, Supremum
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
