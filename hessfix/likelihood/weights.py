"""The Fisher information in one row about its index. Stored priors name this module."""

from dataclasses import dataclass

import numpy as np

from hessfix.likelihood.links import BINARY_LINKS, LOGISTIC, LogCdf
from hessfix.support.arrays import Array


@dataclass(frozen=True)
class FisherWeight:
    """The working weight of a GLM: for a binary outcome with the named link, or for a count with the link "log".

    A count's variance is ``mean * (1 + alpha * mean ** (power - 1))``. The methods return the shape of `index`, and an
    `alpha` that broadcasts against it takes the place of the fixed one.
    """

    link: str
    alpha: float = 0.0
    power: float = 2.0

    def value(self, index: Array, alpha: Array | None = None) -> Array:
        """Return the squared derivative of the mean over the variance."""
        if self.link == "log":
            mean = np.exp(index)
            return mean if alpha is None and not self.alpha else mean / (1 + self._excess(mean, alpha))
        if self.link == "logit":  # the canonical link, whose observed information is quicker and the same
            return -LOGISTIC.curvature(index)
        link = BINARY_LINKS[self.link]
        return link.success.derivative(index) * link.failure.derivative(-index)

    def slope(self, index: Array, alpha: Array | None = None) -> Array:
        """Return the derivative of the log of `value`."""
        if self.link == "log":
            if alpha is None and not self.alpha:
                return np.ones_like(index)
            return 1 - (self.power - 1) * (1 - 1 / (1 + self._excess(np.exp(index), alpha)))
        if self.link == "logit":
            return LOGISTIC.density_score(index)
        link = BINARY_LINKS[self.link]
        return link.success.hazard_score(index) - link.failure.hazard_score(-index)

    def _excess(self, mean: Array, alpha: Array | None) -> Array:
        return (self.alpha if alpha is None else alpha) * (mean if self.power == 2 else mean ** (self.power - 1))


@dataclass(frozen=True, kw_only=True)
class Hazard(FisherWeight):
    """How fast the log of the probability of a binary `outcome`, +1 or -1, changes with the index.

    Summed over a level whose rows all have that outcome, and times their likelihood, it is the derivative of that
    likelihood. So as the level's prior it integrates to 1 whatever the slopes, and the level says nothing of them.
    """

    outcome: int

    @property
    def _log_cdf(self) -> LogCdf:
        return BINARY_LINKS[self.link].success if self.outcome > 0 else BINARY_LINKS[self.link].failure

    def value(self, index: Array, alpha: Array | None = None) -> Array:
        return self._log_cdf.derivative(self.outcome * index)

    def slope(self, index: Array, alpha: Array | None = None) -> Array:
        return self.outcome * self._log_cdf.hazard_score(self.outcome * index)
