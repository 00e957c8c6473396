"""Sample a posterior, and start again if that shows the diagnosis to be wrong."""

from dataclasses import replace

import numpy as np

from hessfix.diagnosis.examine import examine, with_tails
from hessfix.inference.checks.maximum import higher_point
from hessfix.inference.checks.overruled import check_overruled
from hessfix.inference.methods import METHODS
from hessfix.inference.outcome import Inference
from hessfix.posterior.build import Posterior, build_posterior
from hessfix.posterior.marginals import Ending
from hessfix.posterior.prior import Prior
from hessfix.sampling.target import Goal
from hessfix.search.profile import Tail
from hessfix.support.faults import FaultKind

_MOST_REVISIONS = 3


def infer(
    posterior: Posterior, given: Prior | str, method: str, goal: Goal, rng: np.random.Generator
) -> tuple[Posterior, Inference]:
    """Return the inference, and the posterior that it describes. `given` is the user's choice of prior."""
    for revisions in range(_MOST_REVISIONS + 1):
        inference, examination = METHODS[method](posterior, goal, rng), posterior.examination
        is_doubted = any(fault.kind is FaultKind.UNFINISHED for fault in inference.sample.faults)
        higher = higher_point(posterior, inference.outline, inference.sample) if is_doubted else None
        tails = _missed_tails(posterior, inference) if given in ("auto", "minimal") else []
        if revisions == _MOST_REVISIONS or (higher is None and not tails):
            break
        if higher is None:
            examination = with_tails(examination, tails)
        else:
            examination = examine(examination.likelihood, examination.domain, examination.surface.budget, also=higher)
        revised = build_posterior(posterior.likelihood, examination, given, insist=method == "sir")
        if higher is None and revised.prior.terms == posterior.prior.terms:
            break
        posterior = revised
    faults = inference.sample.faults + check_overruled(posterior, inference.sample)
    return posterior, replace(inference, sample=replace(inference.sample, faults=faults))


def _missed_tails(posterior: Posterior, inference: Inference) -> list[Tail]:
    """Return the sides on which a marginal never fell away."""
    surface, tails = posterior.examination.surface.ignoring_errors(), []
    for marginal in inference.outline.marginals:
        for side, end, ending, growing in zip((-1, 1), (0, -1), marginal.endings, marginal.growing, strict=True):
            if ending in (Ending.IMPROPER, Ending.NO_VARIANCE) and np.isinf(surface.space.end(marginal.index, side)):
                point = surface.space.from_params(marginal.sections[end].means)
                depth, is_plateau = (
                    posterior.examination.peaks[0].value - surface.value(point),
                    ending is Ending.IMPROPER,
                )
                if is_plateau or growing == marginal.index:
                    tails.append(Tail(marginal.index, side, max(depth, 0.0), is_plateau, point))
    return tails
