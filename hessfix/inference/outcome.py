"""What every method of inference gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hessfix.inference.likelihood_ratio.statistics import DesignEffects
from hessfix.inference.outline import Outline
from hessfix.inference.sandwich.freedom import Freedom
from hessfix.posterior.modes import Mode
from hessfix.sampling.target import Sample


@dataclass(frozen=True, eq=False)
class Inference:
    """A sample with all its faults, what was known of the posterior beforehand, and notes for the summary."""

    sample: Sample
    outline: Outline
    notes: list[str] = field(default_factory=list)
    covariance: str = ""  # the robust covariance in a few words, if there is one
    adjust: Callable[[Sample], Sample] = replace  # gives this or a like sample that covariance
    effects: DesignEffects | None = None  # what that covariance does to the likelihood-ratio tests
    freedom: Freedom | None = None  # the t that it gives the intervals

    @property
    def modes(self) -> list[Mode]:
        """The posterior's modes, in unbounded coordinates."""
        return self.outline.modes
