"""What a rescue leaves undone, and does with its likelihood when a live result is first asked."""

from dataclasses import dataclass
from typing import Any, Protocol

from hessfix.inference.deferred import Deferred
from hessfix.results.evidence import Evidence, setting_of
from hessfix.results.fit import describe_fit
from hessfix.results.profiles import Curve, likelihood_curves
from hessfix.results.record import Record
from hessfix.support.arrays import Array


class Work(Protocol):
    @property
    def kept(self) -> tuple[str, ...]:
        """Which of the next three methods are called before a result is pickled."""

    def pseudo_variance(self) -> Array: ...

    def modes(self) -> Array: ...

    def wider(self) -> Array: ...

    def fit(self, original: Any) -> Array: ...

    def evidence(self, original: Any) -> Evidence: ...

    def setting(self) -> dict[str, Any]: ...

    def curves(self, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]: ...


@dataclass(frozen=True, eq=False)
class WholeSource(Deferred):
    """For a posterior that was sampled with all its parameters."""

    kept = ("pseudo_variance", "modes", "wider")

    def fit(self, original: Any) -> Array:
        return describe_fit(self.posterior, original)

    def evidence(self, original: Any) -> Evidence:
        return Evidence(self.posterior.examination, self.suprema(), original)

    def setting(self) -> dict[str, Any]:
        return setting_of(self.posterior.examination)

    def curves(self, record: Record, chosen: list[int] | None) -> tuple[list[Curve], int]:
        return likelihood_curves(self.posterior, record, chosen)
