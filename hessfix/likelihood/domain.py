"""Where a likelihood's parameters may lie, and what is known about the ends of their ranges."""

from dataclasses import dataclass
from typing import Protocol

from hessfix.support.arrays import Array, Indices


@dataclass(frozen=True)
class Edge:
    """What it means for the maximum to lie at one end of a working parameter's range (which may be infinite)."""

    index: int
    side: int  # -1 for the lower end, +1 for the upper
    meaning: str  # a sentence: what is at its limit, and what that says about the data
    advice: str  # a sentence: the simpler model that this points to


@dataclass(frozen=True)
class HeavyTail:
    """A parameter whose flat-prior posterior is known to lack a variance, and the Student t prior that gives it one.

    The prior is a half-t where the parameter is positive.
    """

    index: int
    scale: float
    reason: str  # a clause, such as "there are only 3 groups"
    center: float = 0.0
    on_square_root: bool = False  # for a variance: the prior is on the standard deviation
    improper: bool = False  # the flat-prior posterior does not even integrate
    df: float = 7.0


class Chart(Protocol):
    """A one-to-one map from a box onto a valid region that is not a box, such as stationary AR coefficients.

    Working parameter j stands for parameter j in messages. Only the parameters in `columns` differ from their
    working values. All methods take a batch of shape (draws, parameters).
    """

    columns: Indices

    def to_params(self, working: Array) -> Array: ...

    def to_working(self, params: Array) -> Array:
        """The inverse. A point outside the valid region gives NaN, or values outside the box."""

    def log_jacobian(self, working: Array) -> Array:
        """log |det d params / d working|, one value per draw."""
