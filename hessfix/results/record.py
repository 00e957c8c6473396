"""What a result holds, as plain data, so that a stored result opens in every later release."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hessfix.diagnosis import Diagnosis
from hessfix.inference.sandwich.freedom import Freedom
from hessfix.posterior.prior import Prior
from hessfix.results.compact import pack_draws, unpack_draws
from hessfix.support.arrays import Array, Indices


@dataclass(frozen=True)
class LargeFactor:
    """A factor that tables and plots fold into a line."""

    name: str
    columns: tuple[int, ...]  # its parameters' positions, in every equation that has it
    levels: int  # with the reference level
    no_events: int = 0  # levels in which the outcome is always 0
    only_events: int = 0  # levels in which a binary outcome is always 1

    def __str__(self) -> str:
        counts = {"levels": self.levels, "with no events": self.no_events, "with only events": self.only_events}
        return f"{self.name}: " + ", ".join(f"{count:,} {words}" for words, count in counts.items() if count)


@dataclass(frozen=True, eq=False)
class Record:
    """Stored by field name. A new field needs a default; any other change needs a new format version."""

    names: list[str]
    model_name: str
    outcome_name: str
    nobs: int | None
    diagnosis: Diagnosis
    prior: Prior
    undetermined: Array  # columns that span the directions that the data do not pin down
    points: Array  # all the weighted draws
    weights: Array
    draws: Array  # equally weighted
    mcse: Array
    ess: float
    pareto_k: float
    r_hat: float
    method: str
    sampler: str  # the method in words
    problems: list[str]
    notes: list[str] = field(default_factory=list)
    fixed_sign: list[str] = field(default_factory=list)  # parameters, such as variances, that cannot cross zero
    large_factors: tuple[LargeFactor, ...] = ()
    covariance: str = ""  # the robust one that the draws carry, as "HC1" or "30 clusters"; empty for the model's own
    design_effects: Array | None = None  # by which it divides each parameter's likelihood-ratio statistic
    robust_df: float = np.inf  # of the t that it follows
    separated: tuple[str, ...] = ()  # those of the unidentified parameters that have a likelihood-ratio test
    collinear: tuple[str, ...] = ()  # those that are lost to collinearity
    is_wider_slow: bool = False  # whether `sensitivity` takes a second long run, which a summary does not wait for
    imputations: int = 0  # how many results were combined
    parts: tuple[tuple[int, Freedom | None], ...] = ()  # each one's number of `points`, and its `freedom`
    freedom: Freedom | None = None  # the t that intervals follow under the robust covariance, though the draws do not
    residual_df: float = np.inf  # of the t that the draws follow because a scale was integrated out
    limits: dict[str, tuple[float, float]] | None = None  # the ranges of the parameters that have one

    @property
    def unfolded(self) -> Indices:
        """The positions of the parameters that are in no large factor."""
        folded = [j for factor in self.large_factors for j in factor.columns]
        return np.delete(np.arange(len(self.names)), folded)

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)} | pack_draws(self.points, self.draws)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | unpack_draws(state["points"], state["draws"]))
