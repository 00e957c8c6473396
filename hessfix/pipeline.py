"""The steps of `rescue` and `diagnose`, in order. Call them under `quiet`."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from hessfix.diagnosis import Diagnosis
from hessfix.diagnosis.examine import Examination, examine
from hessfix.diagnosis.maximum import edge_remarks
from hessfix.diagnosis.refused import diagnosis_instead
from hessfix.diagnosis.weights import weight_findings
from hessfix.errors import HessfixError
from hessfix.inference.dispersion import dispersion_remarks, final_scale, rescaled, separated_discounts
from hessfix.inference.revise import infer
from hessfix.inference.sandwich.estimate import find_sandwich
from hessfix.inference.sandwich.findings import sandwich_findings
from hessfix.inference.sandwich.run import sample_robustly
from hessfix.levels.infer import infer_levels, levels_posterior
from hessfix.likelihood import Likelihood
from hessfix.models.build import at_scale
from hessfix.options import Options
from hessfix.posterior.build import build_posterior
from hessfix.posterior.given import read_prior
from hessfix.problem import Problem, read
from hessfix.results import RescueResults
from hessfix.results.assemble import assemble
from hessfix.results.levels import assemble_levels
from hessfix.search.surface import Budget
from hessfix.support.faults import FaultKind
from hessfix.support.progress import Progress

_DRAWS_PER_EFFECTIVE_DRAW = 4  # about the fewest that the samplers take, with their adaptation
_TOO_SLOW = (FaultKind.NOT_MIXED, FaultKind.LOW_ESS)


def rescue_fit(
    fit: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, bounds: Any, prior: Any, options: Options
) -> RescueResults:
    problem = read(fit, cov_type, cov_kwds, bounds, prior, options.method)
    return run(problem, prior, options)


def rescue_likelihood(likelihood: Likelihood, bounds: Any, prior: Any, options: Options) -> RescueResults:
    return run(Problem.of(likelihood, bounds), prior, options)


def diagnose_fit(fit: Any, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, bounds: Any) -> Diagnosis:
    try:
        problem = read(fit, cov_type, cov_kwds, bounds)
    except HessfixError as refusal:
        return diagnosis_instead(refusal)
    with closing(Progress("auto")) as progress:
        return investigate(problem, progress).diagnosis


def diagnose_likelihood(likelihood: Likelihood, bounds: Any) -> Diagnosis:
    with closing(Progress("auto")) as progress:
        return investigate(Problem.of(likelihood, bounds), progress).diagnosis


def investigate(problem: Problem, progress: Progress) -> Examination:
    """Return the examination, which is the first step of `run`. Call it under `quiet`."""
    progress.stage("diagnosing")
    examination = examine(problem.likelihood.criterion(), problem.domain, Budget(progress))
    _complete(examination, problem.likelihood)
    return examination


def _complete(examination: Examination, likelihood: Likelihood) -> None:
    """Add what concerns the fit's weights, covariance and scale, and not the shape of its likelihood."""
    found = weight_findings(likelihood) + sandwich_findings(find_sandwich(examination))
    examination.findings += [finding for finding in found if finding not in examination.findings]
    examination.remarks = likelihood.remarks + dispersion_remarks(examination)
    examination.remarks += edge_remarks(examination.surface, examination.peaks[0], examination.findings)


def run(problem: Problem, prior: Any, options: Options, examination: Examination | None = None) -> RescueResults:
    """Diagnose, unless an `examination` is given; choose the prior; sample. Call it under `quiet`."""
    options.check_size(len(problem.names))
    given, method, goal, likelihood = read_prior(prior, problem.names), options.method, options.goal, problem.likelihood
    build, sample, gather = (
        (build_posterior, infer, assemble)
        if problem.levels is None
        else (levels_posterior, infer_levels, assemble_levels)
    )
    with closing(Progress(options.progress)) as progress:
        examination = examination or investigate(problem, progress)
        progress.announce(str(examination.diagnosis), likelihood.cost * _DRAWS_PER_EFFECTIVE_DRAW * goal.ess)
        progress.stage("sampling")
        likelihood, examination = _at_final_scale(likelihood, examination, problem.original)
        posterior = build(likelihood, examination, given, method == "sir")
        if likelihood.covariance is None:
            posterior, inference = sample(posterior, given, method, goal, options.rng)
        else:
            posterior, inference = sample_robustly(posterior, given, method, goal, options.rng, infer=sample)
        if posterior.examination is not examination:  # sampling showed that it was wrong, and it was done again
            _complete(posterior.examination, likelihood)
    if problem.with_columns and any(fault.kind in _TOO_SLOW for fault in inference.sample.faults):
        return run(problem.with_columns(), prior, options)  # whose samplers can follow a posterior of any shape
    return gather(posterior, inference, problem.original, options)


def _at_final_scale(likelihood: Likelihood, examination: Examination, fit: Any) -> tuple[Likelihood, Examination]:
    """Return both at a quasi-likelihood's scale, which is known only once the maximum is."""
    if likelihood.dispersion is None:
        return likelihood, examination
    scale, notes = final_scale(examination)
    scaled = at_scale(likelihood, fit, scale, separated_discounts(examination, scale))
    scaled.notes = scaled.notes + notes
    return scaled, rescaled(examination, scaled, likelihood.dispersion.scale / scale)
