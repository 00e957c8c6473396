"""Sample a posterior, and start again if that shows the diagnosis to be wrong."""

from dataclasses import replace

import numpy as np

from hessfix.diagnosis.examine import examine, with_tails
from hessfix.inference.methods import METHODS
from hessfix.inference.outcome import Inference
from hessfix.posterior.build import Posterior, build_posterior
from hessfix.posterior.marginals import Ending
from hessfix.posterior.prior import Prior
from hessfix.sampling.target import Goal
from hessfix.search.profile import Tail
from hessfix.support.arrays import Array
from hessfix.support.faults import Fault, FaultKind

_MOST_REVISIONS = 3
_HIGHER = 0.5  # log-likelihood units above the supposed maximum; a climb along a plateau may stop short by less
_DRAWS_TRIED = 32


def infer(
    posterior: Posterior, given: Prior | str, method: str, goal: Goal, rng: np.random.Generator
) -> tuple[Posterior, Inference]:
    """The inference, and the posterior that it describes. `given` is the user's choice of prior."""
    for revisions in range(_MOST_REVISIONS + 1):
        inference, examination = METHODS[method](posterior, goal, rng), posterior.examination
        higher = _higher_point(posterior, inference)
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
    if higher is not None:
        text = "The search kept finding values that fit better, so the best ones may not have been found."
        fault = Fault(FaultKind.UNFINISHED, text, advice="Start again from `result.params`, or from better values.")
        inference = replace(inference, sample=replace(inference.sample, faults=[*inference.sample.faults, fault]))
    return posterior, inference


def _higher_point(posterior: Posterior, inference: Inference) -> Array | None:
    """A mode, a point on a crest or a draw at which the likelihood is above the diagnosis's maximum."""
    examination, draws = posterior.examination, inference.sample.params
    if examination.likelihood.concave or examination.unfinished:
        return None
    space, surface = posterior.surface().space, examination.surface.ignoring_errors()
    params = [space.to_params(mode.point) for mode in inference.modes]
    params += [max(one.sections, key=lambda section: section.step.crest.value).means for one in inference.marginals]
    points = surface.space.from_params(np.vstack([*params, draws[:: 1 + len(draws) // _DRAWS_TRIED]]))
    values = surface.values(points)
    best = int(values.argmax())
    if values[best] < examination.peaks[0].value + _HIGHER or surface.is_noise(
        points[best], values[best], _HIGHER / 10
    ):
        return None
    return surface.space.to_params(points[best])


def _missed_tails(posterior: Posterior, inference: Inference) -> list[Tail]:
    """The sides on which a marginal never fell away."""
    surface, tails = posterior.examination.surface.ignoring_errors(), []
    for marginal in inference.marginals:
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
