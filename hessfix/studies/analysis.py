"""Fit one model, diagnose it, and rescue it if need be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.likelihood import Domain, Likelihood, prepare
from hessfix.likelihood.bounds import distinct_names
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.fitting import fit_model, reference_levels, reported
from hessfix.results import RescueResults
from hessfix.studies.blas import one_blas_thread
from hessfix.studies.outcome import VALUES, Outcome, describe_error
from hessfix.studies.settings import Settings
from hessfix.studies.storage import first_release
from hessfix.studies.storage.fingerprint import take_fingerprint
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet
from hessfix.workflow import investigate, run

_RETURN_THE_MODEL = "Return the unfitted model, and it will be rescued when its fit raises."


@dataclass(frozen=True)
class Analysis:
    outcome: Outcome
    result: Any = None  # the statsmodels result, or the RescueResults
    error: Exception | None = None


class Stage(IntEnum):
    """How far to take a model."""

    FIT = 1
    DIAGNOSIS = 2
    ESTIMATE = 3  # the fit's own, or the posterior's if it needs a rescue
    POSTERIOR = 4


def analyse(
    make: Callable[[], Any], settings: Settings, rng: np.random.Generator, stage: Stage = Stage.ESTIMATE
) -> Analysis:
    """Run `make`, which returns a model or a fit, and see that through. What is known before an error is kept."""
    outcome = Outcome()
    with quiet(), one_blas_thread():
        try:
            fit, likelihood, own = _fit(made_by(make), settings, outcome)
            if stage > Stage.FIT:
                domain, examination = _diagnose(likelihood, own, settings, outcome)
                is_wanted = stage == Stage.POSTERIOR or (stage == Stage.ESTIMATE and (outcome.kinds or settings.always))
                if is_wanted:
                    prior, options = settings.prior_for(outcome.names), replace(settings.options, rng=rng)
                    return _rescued(run(likelihood, domain, fit, prior, options, examination), outcome)
            outcome.status, outcome.values[:-1] = "ordinary", own
            return Analysis(outcome, fit)
        except Exception as error:
            outcome.fail(error)
            return Analysis(outcome, error=error)


def made_by(make: Callable[[], Any]) -> Any:
    try:
        return make()
    except np.linalg.LinAlgError as error:
        error.add_note(_RETURN_THE_MODEL)
        raise


def _fit(fit: Any, settings: Settings, outcome: Outcome) -> tuple[Any, Likelihood, Array]:
    """The fit (the model, if fitting raises), its likelihood, and the numbers that it reports itself."""
    if split_fit(fit)[1] is None:
        fit, likelihood, error = fit_model(fit)
        outcome.error = "" if error is None else f"fit() raised {describe_error(error)}"
    else:
        likelihood = likelihood_from_fit(fit)
    model, result = split_fit(fit)
    if settings.version == 1:
        first_release.refuse_what_it_refused(result)
    own = np.full((4, likelihood.size), np.nan) if result is None else reported(result, likelihood.names)
    own[~np.isfinite(own)] = np.nan
    names = distinct_names(likelihood.names)
    outcome.names, outcome.values = names, np.full((len(VALUES), len(names)), np.nan)
    outcome.values[-1] = own[0]
    outcome.model_name, outcome.references = likelihood.model_name, reference_levels(model, names)
    outcome.fingerprint = take_fingerprint(model, names, settings.prior)
    return fit, likelihood, own


def _diagnose(likelihood: Likelihood, own: Array, settings: Settings, outcome: Outcome) -> tuple[Domain, Examination]:
    domain = prepare(likelihood, settings.bounds_for(outcome.names))
    examination = investigate(likelihood, domain, Progress())
    diagnosis = examination.diagnosis
    outcome.kinds = settings.failures(diagnosis.kinds)
    outcome.unidentified = diagnosis.unidentified if outcome.kinds else []
    if not outcome.kinds and not (np.isfinite(own).all() and (own[1] > 0).all()):
        outcome.kinds = ["fit_raised" if outcome.error else "no_standard_errors"]
    return domain, examination


def _rescued(result: RescueResults, outcome: Outcome) -> Analysis:
    posterior = np.vstack([result.params, result.bse, result.conf_int().to_numpy().T])
    if not np.isfinite(posterior).all():
        raise FloatingPointError(" ".join(["The posterior's moments are not finite.", *result.problems]))
    outcome.status, outcome.values[:-1], outcome.problems = "rescued", posterior, result.problems
    outcome.one_signed = result._record.fixed_sign
    return Analysis(outcome, result)
