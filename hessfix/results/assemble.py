"""Gather what the steps of a rescue produced."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from hessfix.inference.likelihood_ratio.separated import collinear_parameters, separated_parameters
from hessfix.inference.likelihood_ratio.statistics import DesignEffects
from hessfix.inference.outcome import Inference
from hessfix.likelihood import Likelihood
from hessfix.options import Options
from hessfix.posterior.build import Posterior
from hessfix.posterior.signs import fixed_signs
from hessfix.results.evidence import setting_of
from hessfix.results.large_factors import large_factors
from hessfix.results.record import Record
from hessfix.results.results import RescueResults
from hessfix.results.work import WholeSource
from hessfix.sampling.target import Sample
from hessfix.support.faults import FaultKind


def assemble(posterior: Posterior, inference: Inference, original: Any, options: Options) -> RescueResults:
    """Return the result of a posterior that was sampled with all its parameters."""
    record = make_record(posterior, inference, inference.adjust(inference.sample), options)
    deferred = WholeSource(
        posterior, inference.sample, inference.modes, int(options.rng.integers(1 << 62)), inference.adjust
    )
    return RescueResults(replace(record, is_wider_slow=deferred.is_wider_slow()), original, deferred)


def make_record(posterior: Posterior, inference: Inference, sample: Sample, options: Options) -> Record:
    """Return the record of the inference, whose `sample` has been given any robust covariance."""
    likelihood, examination = posterior.likelihood, posterior.examination
    effects = inference.effects or DesignEffects(np.full(likelihood.size, np.nan), np.inf)  # if the sandwich failed
    return Record(
        names=list(likelihood.names),
        model_name=likelihood.model_name,
        outcome_name=likelihood.outcome_name,
        nobs=likelihood.nobs,
        diagnosis=examination.diagnosis,
        prior=posterior.prior,
        undetermined=examination.undetermined,
        points=sample.params,
        weights=sample.weights,
        draws=sample.resample(options.goal.draws, options.rng),
        mcse=sample.mcse,
        ess=sample.ess,
        pareto_k=sample.pareto_k,
        r_hat=sample.r_hat,
        method=sample.method,
        sampler=sample.description,
        problems=[*map(str, sample.faults), *_next_step(posterior, inference, options)],
        notes=likelihood.notes_at(sample.mean) + inference.notes + _labelling(posterior, inference),
        fixed_sign=fixed_signs(posterior, sample.mean),
        large_factors=large_factors(likelihood),
        covariance=inference.covariance,
        design_effects=None if likelihood.covariance is None else effects.factors,
        robust_df=float(effects.df),
        freedom=inference.freedom,
        residual_df=_residual_df(examination.likelihood),
        limits=setting_of(examination)["bounds"],
        separated=tuple(compress(likelihood.names, separated_parameters(examination))),
        collinear=tuple(compress(likelihood.names, collinear_parameters(examination))),
    )


def _residual_df(likelihood: Likelihood) -> float:
    """Return the df of the t that an integrated scale gives; infinite if there is none, or it has no variance."""
    df = getattr(likelihood, "count", np.inf) / likelihood.variance_inflation
    return float(df) if likelihood.variance_inflation > 1 and df > 2.5 else np.inf


def _labelling(posterior: Posterior, inference: Inference) -> list[str]:
    is_mixed = any(fault.kind is FaultKind.MULTIMODAL for fault in inference.sample.faults)
    if is_mixed or not posterior.examination.surface.equivalents(inference.sample.mean):
        return []
    return ["Swapping labels gives other, equivalent modes. The draws describe one labelling."]


def _next_step(posterior: Posterior, inference: Inference, options: Options) -> list[str]:
    kinds = {fault.kind for fault in inference.sample.faults}
    if not kinds or len(inference.modes) > 1:
        return []
    if options.method in ("sir", "adaptive"):
        return ["Try method='auto'" + ("." if posterior.is_proper else " with prior='auto'.")]
    if posterior.examination.unfinished:
        return ["Try a fit that has converged, or a smaller model."]
    if kinds & {FaultKind.IMPROPER, FaultKind.NO_VARIANCE}:
        return ["Say what is plausible, with `bounds=` or `prior={name: sd}`, or use a simpler model."]
    if all(fault.advice for fault in inference.sample.faults):
        return []
    budget = "method='mcmc', which runs longer"
    if kinds == {FaultKind.LOW_ESS}:
        budget = "a smaller `ess`"
    elif options.method == "mcmc":
        budget = "a larger `ess`, which raises the budget"
    return [f"Try a tighter prior on the weakly determined parameters, a simpler model, or {budget}."]
