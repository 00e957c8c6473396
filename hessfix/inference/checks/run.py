"""The checks, in order. Each says itself when it applies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hessfix.inference.checks.coverage import check_coverage, check_tails
from hessfix.inference.checks.jeffreys_tails import check_jeffreys_tails
from hessfix.inference.checks.label_switching import check_label_switching
from hessfix.inference.checks.maximum import check_maximum
from hessfix.inference.checks.multimodal import check_modes
from hessfix.inference.outline import Outline, trace
from hessfix.posterior.build import Posterior
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Sample
from hessfix.support.faults import Fault

Check = Callable[[Posterior, Outline, Sample, np.random.Generator], list[Fault]]

# They share one random stream, so their order is part of what a seed gives.
AFTER_SAMPLING: tuple[Check, ...] = (
    check_maximum,
    check_coverage,
    check_jeffreys_tails,
    check_label_switching,
)


def checked_outline(posterior: Posterior, modes: list[Mode]) -> Outline:
    faults = [*posterior.faults, *check_modes(posterior, modes)]
    marginals = [] if faults else trace(posterior, modes[0])
    outline = Outline(modes, marginals, faults + check_tails(posterior, marginals))
    # Only a traced posterior is likely to be worth cutting short; the rest are checked once, with the draws.
    return replace(outline, faults=outline.faults + check_maximum(posterior, outline)) if marginals else outline


def checked(posterior: Posterior, outline: Outline, sample: Sample, rng: np.random.Generator) -> Sample:
    """Return the sample with its faults. If the posterior has one, the sampler's are symptoms and are dropped."""
    sample = replace(sample, faults=outline.faults or sample.faults)
    for check in AFTER_SAMPLING:
        sample = replace(sample, faults=sample.faults + check(posterior, outline, sample, rng))
    return sample
