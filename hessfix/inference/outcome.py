"""What every method of inference gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hessfix.inference.likelihood_ratio.statistics import DesignEffects
from hessfix.posterior.marginals import Marginal
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Sample


@dataclass(frozen=True, eq=False)
class Inference:
    """A sample with all its faults, the posterior's modes in unbounded coordinates, and notes for the summary."""

    sample: Sample
    modes: list[Mode]
    notes: list[str] = field(default_factory=list)
    covariance: str = ""  # the robust covariance in a few words, if there is one
    adjust: Callable[[Sample], Sample] = replace  # gives this or a like sample that covariance
    marginals: list[Marginal] = field(default_factory=list)
    effects: DesignEffects | None = None  # what that covariance does to the likelihood-ratio tests
