"""Gather what the steps of a rescue produced."""

from typing import Any

from hessfix.inference.deferred import Deferred
from hessfix.inference.sample import Inference
from hessfix.options import Options
from hessfix.posterior.build import Posterior
from hessfix.posterior.signs import fixed_signs
from hessfix.results.record import Record
from hessfix.results.results import RescueResults


def assemble(posterior: Posterior, drawn: Inference, original: Any, options: Options) -> RescueResults:
    likelihood, sample = posterior.likelihood, drawn.sample
    record = Record(
        names=list(likelihood.names),
        model_name=likelihood.model_name,
        outcome_name=likelihood.outcome_name,
        nobs=likelihood.nobs,
        diagnosis=posterior.examination.diagnosis,
        prior=posterior.prior,
        undetermined=posterior.examination.undetermined,
        points=sample.params,
        weights=sample.weights,
        draws=sample.resample(options.goal.draws, options.rng),
        mcse=sample.mcse,
        ess=sample.ess,
        pareto_k=sample.pareto_k,
        r_hat=sample.r_hat,
        method=sample.method,
        sampler=sample.description,
        problems=sample.faults + _next_step(posterior, drawn, options),
        notes=likelihood.notes + drawn.notes,
        fixed_sign=fixed_signs(posterior),
    )
    return RescueResults(record, original, Deferred(posterior, sample, drawn.modes, int(options.rng.integers(1 << 62))))


def _next_step(posterior: Posterior, drawn: Inference, options: Options) -> list[str]:
    if not drawn.sample.faults or len(drawn.modes) > 1:
        return []
    if options.method in ("sir", "adaptive"):
        return ["Try method='auto'" + ("." if posterior.is_proper else " with prior='auto'.")]
    if posterior.examination.unfinished:
        return ["Try a fit that has converged, or a smaller model."]
    if posterior.faults:
        return ["Try a proper prior with light tails on those parameters, or a simpler model."]
    budget = "method='mcmc', which runs longer"
    if drawn.sample.ess < options.goal.ess and len(drawn.sample.faults) == 1:
        budget = "a smaller `ess`"
    elif options.method == "mcmc":
        budget = "a larger `ess`, which raises the budget"
    return [f"Try a tighter prior on the weakly determined parameters, a simpler model, or {budget}."]
