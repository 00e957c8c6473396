"""Where a likelihood's parameters may lie, and what is known about the ends of their ranges."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hessfix.errors import InputError
from hessfix.likelihood.links import BinaryLink
from hessfix.support.arrays import Array, Indices, Mask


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
    centred: Mapping[int, float] | None = None  # for a random intercept: its variance at the columns' means, as a sum
    correlated: int = 0  # for a variance: with how many other effects its own has uniform correlations
    chart: "Chart | None" = None  # in which the `centred` variance is a coordinate, as a sampler needs it to be

    @classmethod
    def on_root(cls, index: int, scale: float) -> "HeavyTail":
        """Return a dispersion's default prior: a half-t of this scale on its root (after Simpson and others 2017).

        A half-t on the dispersion itself is flat near zero, and so pushes it away from the simpler model that lies
        there. With 14 degrees of freedom, the dispersion's own tail is that of a t with 7.
        """
        return cls(index, scale, "", on_square_root=True, df=14.0)


@dataclass(frozen=True, eq=False)
class Limit:
    """A simpler model that the likelihood tends to as parameter `index` goes to infinity on one `side`.

    `start` is far enough out to be that model, whose own parameters are those that are not `fixed`.
    """

    index: int
    side: int
    start: Array
    fixed: Indices
    link: BinaryLink | None = None  # if the parameter alone gives a share in a mixture, which is zero in the limit


class Chart(Protocol):
    """A one-to-one map from a box onto a valid region that is not a box, such as stationary AR coefficients.

    Working parameter j stands for parameter j in messages. Only the parameters in `columns` differ from their
    working values. All methods take a batch of shape (draws, parameters).
    """

    columns: Indices

    def to_params(self, working: Array) -> Array: ...

    def to_working(self, params: Array) -> Array:
        """Return the working values of `params`; outside the valid region, NaN or values that are out of the box."""

    def log_jacobian(self, working: Array) -> Array:
        """Return log |det d params / d working|, one value per draw."""


@dataclass(frozen=True, eq=False)
class Domain:
    """The box of the working values, the map from it to the parameters, and what is known about its ends."""

    names: tuple[str, ...]
    lower: Array
    upper: Array
    chart: Chart | None = None
    edges: tuple[Edge, ...] = ()
    heavy_tails: tuple[HeavyTail, ...] = ()
    weak_priors: tuple[HeavyTail, ...] = ()  # what the default prior always gives a dispersion or a variance component
    shear: Array | None = None  # learned by the search; see `Space`
    noise: float = 0.0  # the log-likelihood's rounding error at its peak, where the search found it large

    @property
    def bounded(self) -> Mask:
        """The working values that have a limit."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def is_charted(self, j: int) -> bool:
        """Return whether parameter j differs from its working value."""
        return self.chart is not None and j in self.chart.columns

    def edge(self, j: int, side: int) -> Edge | None:
        """Return what the model says about this end of parameter j."""
        return next((edge for edge in self.edges if (edge.index, edge.side) == (j, side)), None)

    def narrowed(self, j: int, lower: float, upper: float, argument: str) -> "Domain":
        """Return the domain with parameter j confined, less what was known about the ends that it no longer reaches."""
        name, own = self.names[j], (self.lower[j], self.upper[j])
        if self.is_charted(j):
            if np.isfinite([lower, upper]).any():
                raise InputError(f"{name} is already kept in the model's valid region. Leave it out of `{argument}`.")
            return self
        if lower >= own[1] or upper <= own[0]:
            raise InputError(f"`{argument}` leaves {name} no value in its range, {own[0]:g} to {own[1]:g}. Widen it.")
        moved = {side for side, narrower in ((-1, lower > own[0]), (1, upper < own[1])) if narrower}
        lowers, uppers = self.lower.copy(), self.upper.copy()
        lowers[j], uppers[j] = max(lower, own[0]), min(upper, own[1])
        is_finite = np.isfinite([lowers[j], uppers[j]]).all()
        return replace(
            self,
            lower=lowers,
            upper=uppers,
            edges=tuple(edge for edge in self.edges if edge.index != j or edge.side not in moved),
            heavy_tails=tuple(tail for tail in self.heavy_tails if tail.index != j or not is_finite),
            weak_priors=tuple(tail for tail in self.weak_priors if tail.index != j or not is_finite),
            shear=None,  # it was learned for the old box
        )
