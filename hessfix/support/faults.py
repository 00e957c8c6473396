"""The reasons why a result is not reliable, as data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from hessfix.support.prose import listing


class FaultKind(Enum):
    # Of the posterior, which no amount of sampling can cure:
    IMPROPER = auto()
    NO_VARIANCE = auto()
    MULTIMODAL = auto()
    OVERRULED = auto()
    # Of the search or the sampler:
    UNFINISHED = auto()
    LOW_ESS = auto()
    PARETO_K = auto()
    UNSETTLED = auto()
    NOT_MIXED = auto()
    NOT_COVERED = auto()


@dataclass(frozen=True)
class Fault:
    """A failed check: what was seen, in which parameters, and any next step that is peculiar to it."""

    kind: FaultKind
    message: str
    parameters: tuple[str, ...] = ()
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.message} {self.advice}".rstrip()


def faults_in(
    names: Sequence[str], failed: Iterable[object], kind: FaultKind, text: str, advice: str = ""
) -> list[Fault]:
    """Return a fault in the parameters that `failed`, if any did. They are listed in place of the ``{}`` in `text`."""
    culprits = tuple(name for name, is_culprit in zip(names, failed, strict=False) if is_culprit)
    return [Fault(kind, text.format(listing(culprits)), culprits, advice)] if culprits else []
