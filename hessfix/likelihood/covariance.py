"""What a fit asks of its uncertainty beyond the likelihood: a robust covariance, or an estimated scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from hessfix.support.arrays import Array, Indices, Mask

JACKKNIVES = ("cluster-crv3", "cluster-jk")  # centred on the estimate, and on the mean of those that leave one out


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A least squares fit or a GLM, as CR2 and the jackknife need it. Arrays have an entry for each model row."""

    # Maps some rows and their linear indices to Fisher's weights, and the working residuals times the weights' roots.
    at: Callable[[Indices, Array], tuple[Array, Array]]
    sampling_weights: bool = False  # whether the errors are taken to have equal variances, whatever their weights
    exog: Array | None = None  # the design, if it is not the predictor's


@dataclass(frozen=True, eq=False)
class RobustCovariance:
    """Which sandwich to take. Each array has an entry for each of the model's rows."""

    cov_type: str  # as statsmodels spells it
    rows: int
    clusters: tuple[Indices, ...] = ()  # codes from 0, for one way of clustering or two
    lag_weights: Array | None = None  # from lag 0
    corrected: bool = False  # whether the small-sample factor applies
    leverage_power: int = 0  # a squared score is divided by this power of one minus the leverage
    whitened: Array | None = None  # the design of a least squares fit, which gives the leverages
    frequencies: Array | None = None
    factor: float = 1.0
    use_t: bool = False  # whether intervals follow a t, with one degree of freedom fewer than there are clusters
    working: WorkingModel | None = None  # if there is one way of clustering, and the model has one
    labels: Any = None  # the user's name for each cluster of the first way

    def subset(self, keep: Mask) -> "RobustCovariance":
        """Return the same covariance for the rows in `keep`, with their clusters numbered again."""
        if keep.all():
            return self
        whitened, frequencies = (None if part is None else part[keep] for part in (self.whitened, self.frequencies))
        clusters = tuple(np.unique(codes[keep], return_inverse=True)[1] for codes in self.clusters)
        return replace(self, rows=int(keep.sum()), clusters=clusters, whitened=whitened, frequencies=frequencies)

    @property
    def counts(self) -> list[int]:
        """The number of clusters in each way."""
        return [int(codes.max(initial=-1)) + 1 for codes in self.clusters]

    def __str__(self) -> str:
        if self.clusters:
            kind = f"{self.cov_type}, " * (self.cov_type != "cluster")
            return kind + " and ".join(f"{count:,}" for count in self.counts) + " clusters"
        lags = 0 if self.lag_weights is None else len(self.lag_weights) - 1
        return f"HAC, {lags} lag{'s' * (lags != 1)}" if self.cov_type == "HAC" else self.cov_type


@dataclass(frozen=True, eq=False)
class AbsorbedLevels:
    """Fixed effects that a likelihood has maximized out, and that the model's degrees of freedom must count."""

    count: int  # of those that have a finite estimate
    separated: Mask  # the model's rows that are predicted perfectly, by a level or otherwise
    leverages: Array  # of each of the model's rows in a least squares fit of the levels alone
    factors: tuple[Indices, ...]  # each one's level, from 0, in each of the model's rows; any, in a separated row
    index: Array  # each model row's whole linear index at the maximum, with any offset
    scores: Array  # the derivative of each model row's log-likelihood by that index


@dataclass(frozen=True)
class Events:
    """The sizes of an outcome's positive amounts, or of its successes and failures, in the outcome's own units."""

    unit: float  # the smallest, but no less than `finest`
    are_whole: bool  # numbers of that unit
    typical: float
    mean: float
    finest: float  # the least that can count as one event


@dataclass(frozen=True, eq=False)
class Dispersion:
    """How far a GLM's outcome scatters, and what the fit makes of that.

    Under the rule "family" the likelihood stands as it is. Under the others it is a quasi-likelihood: its row weights
    are divided by a scale, which is given or is estimated by that statistic.
    """

    rule: Literal["family", "given", "Pearson", "deviance"]
    terms: Callable[[Array, str], Array]  # maps parameters and a statistic's name to each model row's part of it
    frequencies: Array  # how many observations each model row stands for
    advice: str = ""  # for an outcome that scatters more or less than the family assumes; empty if it cannot
    build: Callable[[Array | float], Any] | None = (
        None  # the `Likelihood` at a scale, if the family has no scale of its own
    )
    scale: float = 1.0  # by which the weights have been divided
    discount: float = 1.0  # by which those of the separated rows have been divided again
    events: Events | None = None  # if a change of their unit is a change of scale


def totals(values: Array, codes: Indices | None, count: int) -> Array:
    """Add up the rows of `values` that share a code. With no codes, each row stands for itself."""
    if codes is None:
        return values
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))), shape=(count, len(codes)))
    return np.asarray(members @ values)
