"""The checks, in order. Each says itself when it applies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hessfix.inference.checks.curved_ridge import check_curved_ridge
from hessfix.inference.checks.integrability import check_integrability, check_modes
from hessfix.inference.checks.jeffreys_tails import check_jeffreys_tails
from hessfix.inference.checks.label_switching import check_label_switching
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Sample
from hessfix.support.faults import Fault, FaultKind

Check = Callable[[Posterior, list[Mode], Sample, np.random.Generator], list[Fault]]

BEFORE_SAMPLING = (check_modes, check_integrability)
# They share one random stream, so their order is part of what a seed gives.
AFTER_SAMPLING: tuple[Check, ...] = (check_curved_ridge, check_jeffreys_tails, check_label_switching)


def faults_before_sampling(posterior: Posterior, modes: list[Mode]) -> list[Fault]:
    return [*posterior.faults, *(fault for check in BEFORE_SAMPLING for fault in check(posterior, modes))]


def checked(
    posterior: Posterior, modes: list[Mode], sample: Sample, known: list[Fault], rng: np.random.Generator
) -> Sample:
    """The sample with the faults that were `known` beforehand, its own, and those that the later checks find."""
    own = [fault for fault in sample.faults if len(modes) < 2 or fault.kind is not FaultKind.MULTIMODAL]
    sample = replace(sample, faults=known + own)
    for check in AFTER_SAMPLING:
        sample = replace(sample, faults=sample.faults + check(posterior, modes, sample, rng))
    return sample
