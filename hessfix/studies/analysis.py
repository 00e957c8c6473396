"""Fit one model, diagnose it, and rescue it if need be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from hessfix.diagnosis.examine import Examination
from hessfix.inference.dispersion import final_scale
from hessfix.likelihood import Likelihood
from hessfix.likelihood.bounds import distinct_names
from hessfix.models import likelihood_from_fit, split_fit
from hessfix.models.covariance import check_covariance
from hessfix.models.fitting import data_arrays, fit_model, reference_levels, reported, reported_values, with_covariance
from hessfix.models.sound_least_squares import sound_least_squares
from hessfix.pipeline import investigate, run
from hessfix.problem import read
from hessfix.results import RescueResults
from hessfix.studies.blas import one_blas_thread
from hessfix.studies.covariance import unpack
from hessfix.studies.outcome import VALUES, Outcome, describe_error
from hessfix.studies.settings import Settings
from hessfix.studies.storage import first_release
from hessfix.studies.storage.fingerprint import errors_asked_for, take_fingerprint
from hessfix.support.arrays import Array
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

_RETURN_THE_MODEL = "Return the unfitted model, and it will be rescued when its fit raises."
_SAME_SCALE = 0.01  # relative; standard errors then agree to half a percent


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
    """Run `make`, and fit, diagnose and rescue its model up to `stage`. An error is recorded, and not raised."""
    outcome = Outcome()
    with quiet(), one_blas_thread():
        try:
            fit, own_keywords = unpack(made_by(make))
            if own_keywords:
                settings = replace(settings, cov_kwds={**(settings.cov_kwds or {}), **own_keywords})
                check_covariance(settings.cov_type, settings.cov_kwds)
            is_plain = not (stage == Stage.POSTERIOR or settings.always or settings.bounds or settings.cov_type)
            if is_plain and (sound := sound_least_squares(fit)) is not None:
                return _keep_sound(sound, settings, outcome)
            return _see_through(fit, settings, rng, stage, outcome)
        except Exception as error:
            outcome.fail(error)
            return Analysis(outcome, error=error)


def made_by(make: Callable[[], Any]) -> Any:
    try:
        return make()
    except np.linalg.LinAlgError as error:
        error.add_note(_RETURN_THE_MODEL)
        raise


def _see_through(fit: Any, settings: Settings, rng: np.random.Generator, stage: Stage, outcome: Outcome) -> Analysis:
    fit, likelihood, own = _fit(fit, settings, outcome)
    if stage == Stage.FIT:
        return _ordinary(*_with_errors_asked_for(fit, likelihood, own, settings), outcome)
    bounds, prior = settings.bounds_for(outcome.names), settings.prior_for(outcome.names)
    problem = read(fit, settings.cov_type, settings.cov_kwds, bounds, prior, settings.options.method, likelihood)
    examination = investigate(problem, Progress())
    if examination.findings:
        diagnosis = examination.diagnosis
        outcome.kinds = settings.failures(diagnosis.kinds)
        outcome.unidentified = diagnosis.unidentified if outcome.kinds else []
    ordinary = fit
    if not outcome.kinds:
        ordinary, own = _with_errors_asked_for(fit, likelihood, own, settings)
        if not (np.isfinite(own).all() and (own[1] > 0).all() and _has_our_scale(ordinary, examination)):
            outcome.kinds = ["fit_raised" if outcome.error else "no_standard_errors"]
    if stage == Stage.POSTERIOR or (stage == Stage.ESTIMATE and (outcome.kinds or settings.always)):
        return _rescued(run(problem, prior, replace(settings.options, rng=rng), examination), outcome)
    return _ordinary(ordinary, own, outcome)


def _fit(fit: Any, settings: Settings, outcome: Outcome) -> tuple[Any, Likelihood, Array]:
    """Return the fit (the model, if fitting raises), its likelihood, and the numbers that it reports itself."""
    if split_fit(fit)[1] is None:
        fit, likelihood, error = fit_model(fit, settings.cov_type, settings.cov_kwds)
        outcome.error = "" if error is None else f"fit() raised {describe_error(error)}"
    else:
        likelihood = likelihood_from_fit(fit, settings.cov_type, settings.cov_kwds)
    model, result = split_fit(fit)
    if settings.version == 1:
        first_release.refuse_what_it_refused(likelihood, model)
    own = _own_numbers(result, likelihood)
    outcome.model_name = likelihood.model_name
    outcome.covariance = "" if likelihood.covariance is None else likelihood.covariance.cov_type
    _identify(outcome, model, likelihood.names, own[0], settings, errors_asked_for(likelihood))
    return fit, likelihood, own


def _keep_sound(fit: Any, settings: Settings, outcome: Outcome) -> Analysis:
    model, result = split_fit(fit)
    own, outcome.model_name = reported_values(result), type(model).__name__
    _identify(outcome, model, [str(name) for name in model.data.xnames], own[0], settings, [])
    return _ordinary(fit, own, outcome)


def _identify(
    outcome: Outcome, model: Any, names: list[str], estimates: Array, settings: Settings, errors: list[Array]
) -> None:
    """Record the names, estimates and fingerprint that tell this model from another."""
    names = distinct_names(names)
    outcome.names, outcome.values = names, np.full((len(VALUES), len(names)), np.nan)
    outcome.values[-1], outcome.references = estimates, reference_levels(model, names)
    outcome.fingerprint = take_fingerprint(data_arrays(model) + errors, names, settings.prior)


def _own_numbers(result: Any, likelihood: Likelihood) -> Array:
    own = np.full((4, likelihood.size), np.nan) if result is None else reported(result, likelihood.names)
    own[~np.isfinite(own)] = np.nan
    return own


def _with_errors_asked_for(fit: Any, likelihood: Likelihood, own: Array, settings: Settings) -> tuple[Any, Array]:
    if settings.cov_type is None or split_fit(fit)[1] is None:
        return fit, own
    fit = with_covariance(fit, settings.cov_type, settings.cov_kwds, likelihood.covariance)
    return fit, _own_numbers(fit, likelihood)


def _has_our_scale(fit: Any, examination: Examination) -> bool:
    """Return whether the fit has the scale that a rescue would use. A plain Poisson fit of amounts leaves it at 1."""
    dispersion = examination.likelihood.dispersion
    if dispersion is None or dispersion.rule == "family" or examination.likelihood.covariance is not None:
        return True
    return bool(np.isclose(fit.scale, final_scale(examination)[0], rtol=_SAME_SCALE, atol=0))


def _ordinary(fit: Any, own: Array, outcome: Outcome) -> Analysis:
    outcome.status, outcome.values[:-1] = "ordinary", own
    return Analysis(outcome, fit)


def _rescued(result: RescueResults, outcome: Outcome) -> Analysis:
    posterior = np.vstack([result.params, result.bse, result.conf_int().to_numpy().T])
    if not np.isfinite(posterior).all():
        raise FloatingPointError(" ".join(["The posterior's moments are not finite.", *result.problems]))
    outcome.status, outcome.values[:-1], outcome.problems = "rescued", posterior, result.problems
    outcome.one_signed = result._record.fixed_sign
    return Analysis(outcome, result)
