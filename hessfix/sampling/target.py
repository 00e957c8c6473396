"""What a sampler is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hessfix.sampling.tube import Tube
from hessfix.support.arrays import Array, Mask
from hessfix.support.faults import Fault

_OVERHEAD = 2e-7  # seconds per value drawn, for proposing, weighting and checking it
_MOST_CELLS = 1 << 25  # draws times parameters held at once, unless the goal itself needs more


@dataclass(frozen=True, eq=False)
class Target:
    """A density of points that are roughly standard normal. Each function takes a batch of them."""

    log_density: Callable[[Array], Array]
    to_params: Callable[[Array], Array]
    names: list[str]
    axes: Array  # row j is the direction in which parameter j changes
    cost: float  # estimated seconds per point
    gradient: Callable[[Array], Array] | None = None
    has_variance: Mask | bool = False  # the parameters for which theory already says so
    tubes: list[Tube] = field(default_factory=list)  # along the ridges and tails that every proposal must visit

    @property
    def size(self) -> int:
        return len(self.names)

    def affordable(self, seconds: float, goal: "Goal") -> int:
        """Return the number of evaluations in a budget, which stretches to twice its length if the goal needs that."""
        count = seconds * max(1.0, goal.ess / 2000) / (self.cost + _OVERHEAD * (self.size + 10))
        needed = 4 * goal.ess + 2048
        return int(max(min(count, _MOST_CELLS / self.size), min(needed, 2 * count), 256))


@dataclass(frozen=True)
class Goal:
    """The effective sample size to reach, the number of draws wanted, and any fixed degrees of freedom."""

    ess: float
    draws: int
    df: float | None = None  # infinite for a normal proposal


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted draws of the parameters, and the checks that they failed."""

    params: Array
    weights: Array  # positive, summing to 1
    mcse: Array
    ess: float
    method: str
    description: str
    faults: list[Fault] = field(default_factory=list)
    pareto_k: float = np.nan
    r_hat: float = np.nan
    was_hard: bool = False  # the normal approximation at the mode was of little use

    @property
    def mean(self) -> Array:
        return self.weights @ self.params

    @property
    def covariance(self) -> Array:
        scaled = (self.params - self.mean) * np.sqrt(self.weights)[:, None]
        return scaled.T @ scaled

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """Return equally weighted draws, in random order."""
        return self.params[rng.permutation(systematic(self.weights, count, rng))]


def systematic(weights: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return indices that repeat each draw as near as can be to its expected number of times."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * cumulative[-1]
    return np.minimum(np.searchsorted(cumulative, marks, side="right"), len(weights) - 1)
