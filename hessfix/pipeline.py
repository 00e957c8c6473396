"""The steps of `rescue` and `diagnose`, in order. Call them under `quiet`."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from hessfix.diagnosis import Diagnosis
from hessfix.diagnosis.examine import Examination, examine
from hessfix.diagnosis.maximum import edge_remarks
from hessfix.diagnosis.refused import attach_diagnosis, diagnosis_instead
from hessfix.diagnosis.weights import weight_findings
from hessfix.errors import HessfixError, InputError, UnsupportedModelError
from hessfix.fixed_effects.kept import with_conditional_prior
from hessfix.fixed_effects.read import read_fixed_effects
from hessfix.fixed_effects.run import can_absorb, investigate_panel, rescue_panel
from hessfix.inference.dispersion import dispersion_remarks, final_scale, rescaled, separated_discounts
from hessfix.inference.revise import infer
from hessfix.inference.sandwich.estimate import find_sandwich
from hessfix.inference.sandwich.findings import sandwich_findings
from hessfix.inference.sandwich.run import sample_robustly
from hessfix.likelihood import Domain, Likelihood, prepare
from hessfix.models import likelihood_from_fit
from hessfix.models.build import at_scale
from hessfix.models.design_only import design_only
from hessfix.models.trial import trial_fit
from hessfix.options import Options
from hessfix.posterior.build import build_posterior
from hessfix.posterior.given import read_prior
from hessfix.results import RescueResults
from hessfix.results.assemble import assemble
from hessfix.search.surface import Budget
from hessfix.support.progress import Progress

_DRAWS_PER_EFFECTIVE_DRAW = 4  # about the fewest that the samplers take, with their adaptation


def rescue_fit(
    fit: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, bounds: Any, prior: Any, options: Options
) -> RescueResults:
    effects = read_fixed_effects(fit, cov_type, cov_kwds)
    if effects is not None and can_absorb(effects, bounds, prior, options.method):
        with closing(Progress(options.progress)) as shown:
            return rescue_panel(effects, bounds, options, shown)
    return rescue_likelihood(_read(fit, cov_type, cov_kwds), bounds, prior, options, fit)


def rescue_likelihood(
    likelihood: Likelihood, bounds: Any, prior: Any, options: Options, original: Any = None
) -> RescueResults:
    return run(likelihood, prepare(likelihood, bounds), original, prior, options)


def diagnose_fit(fit: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, bounds: Any) -> Diagnosis:
    with closing(Progress("auto")) as progress:
        effects = read_fixed_effects(fit, cov_type, cov_kwds)
        if effects is not None and can_absorb(effects, bounds):
            return investigate_panel(effects, bounds, progress).diagnosis
        try:
            likelihood = _read(fit, cov_type, cov_kwds)
        except HessfixError as refusal:
            return diagnosis_instead(refusal)
        return investigate(likelihood, prepare(likelihood, bounds), progress).diagnosis


def diagnose_likelihood(likelihood: Likelihood, bounds: Any) -> Diagnosis:
    with closing(Progress("auto")) as progress:
        return investigate(likelihood, prepare(likelihood, bounds), progress).diagnosis


def _read(fit: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> Likelihood:
    """The likelihood; or an error that carries what the design alone shows."""
    try:
        likelihood = likelihood_from_fit(fit, cov_type, cov_kwds)
    except (UnsupportedModelError, InputError) as refusal:
        attach_diagnosis(refusal, design_only(fit))
        raise
    likelihood.optimizer = replace(likelihood.optimizer, trial=trial_fit(fit))
    if cov_type:  # the calls in the advice must keep it
        arguments = f"{likelihood.remedies.subject}, cov_type={cov_type!r}" + ", cov_kwds=cov_kwds" * bool(cov_kwds)
        likelihood.remedies = replace(likelihood.remedies, subject=arguments)
    return likelihood


def investigate(likelihood: Likelihood, domain: Domain, progress: Progress) -> Examination:
    """The first step of `run`. Call it under `quiet`."""
    progress.stage("diagnosing")
    examination = examine(likelihood.criterion(), domain, Budget(progress))
    _complete(examination, likelihood)
    return examination


def _complete(examination: Examination, likelihood: Likelihood) -> None:
    """Add what concerns the fit's weights, covariance and scale, and not the shape of its likelihood."""
    found = weight_findings(likelihood) + sandwich_findings(find_sandwich(examination))
    examination.findings += [finding for finding in found if finding not in examination.findings]
    examination.remarks = likelihood.remarks + dispersion_remarks(examination)
    examination.remarks += edge_remarks(examination.surface, examination.peaks[0], examination.findings)


def run(
    likelihood: Likelihood,
    domain: Domain,
    original: Any,
    prior: Any,
    options: Options,
    examination: Examination | None = None,
) -> RescueResults:
    """Diagnose, unless an `examination` is given; choose the prior; sample. Call it under `quiet`."""
    options.check_size(likelihood.size)
    given = read_prior(prior, likelihood.names)
    with closing(Progress(options.progress)) as progress:
        examination = examination or investigate(likelihood, domain, progress)
        progress.announce(str(examination.diagnosis), likelihood.cost * _DRAWS_PER_EFFECTIVE_DRAW * options.goal.ess)
        progress.stage("sampling")
        likelihood, examination = _at_final_scale(likelihood, examination, original)
        posterior = build_posterior(likelihood, examination, given, insist=options.method == "sir")
        posterior = with_conditional_prior(posterior, original)
        sample = infer if likelihood.covariance is None else sample_robustly
        posterior, inference = sample(posterior, given, options.method, options.goal, options.rng)
        if posterior.examination is not examination:  # sampling showed that it was wrong, and it was done again
            _complete(posterior.examination, likelihood)
    return assemble(posterior, inference, original, options)


def _at_final_scale(likelihood: Likelihood, examination: Examination, fit: Any) -> tuple[Likelihood, Examination]:
    """The scale of a quasi-likelihood is known only once the maximum is."""
    if likelihood.dispersion is None:
        return likelihood, examination
    scale, notes = final_scale(examination)
    scaled = at_scale(likelihood, fit, scale, separated_discounts(examination, scale))
    scaled.notes = scaled.notes + notes
    return scaled, rescaled(examination, scaled, likelihood.dispersion.scale / scale)
