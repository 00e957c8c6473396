"""The Fisher information in one row about its index. Stored priors name this module."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hessfix.support.arrays import Array


@dataclass(frozen=True)
class FisherWeight:
    """For a binary outcome with the named link, or for a count with the link "log".

    A count's variance is ``mean * (1 + alpha * mean ** (power - 1))``.
    """

    link: str
    alpha: float = 0.0
    power: float = 2.0

    def value(self, index: Array, alpha: Array | None = None) -> Array:
        """An `alpha` for each column of `index` takes the place of the fixed one."""
        if self.link == "log":
            mean = np.exp(index)
            return mean if alpha is None and not self.alpha else mean / (1 + self._excess(mean, alpha))
        if self.link == "logit":
            odds = np.exp(-np.abs(index))
            return odds / (1 + odds) ** 2
        if self.link == "probit":
            size = np.abs(index) / np.sqrt(2)
            square, scaled = np.exp(-size * size), special.erfcx(size)
            return np.asarray(square / (np.pi * scaled * (1 - square * scaled / 2)))
        if self.link == "cauchy":
            return 1 / ((1 + index**2) ** 2 * np.arctan2(1, -index) * np.arctan2(1, index))
        hazard = self._hazard(index)
        return np.asarray(hazard / special.exprel(hazard))

    def slope(self, index: Array, alpha: Array | None = None) -> Array:
        """The derivative of the log of `value`."""
        if self.link == "log":
            if alpha is None and not self.alpha:
                return np.ones_like(index)
            return 1 - (self.power - 1) * (1 - 1 / (1 + self._excess(np.exp(index), alpha)))
        if self.link == "logit":
            return -np.tanh(index / 2)
        if self.link == "probit":
            half = index / np.sqrt(2)
            return np.asarray(np.sqrt(2 / np.pi) * (1 / special.erfcx(half) - 1 / special.erfcx(-half)) - 2 * index)
        if self.link == "cauchy":
            return (1 / np.arctan2(1, index) - 1 / np.arctan2(1, -index) - 4 * index) / (1 + index**2)
        return np.asarray((2 - 1 / special.exprel(-self._hazard(index))) * (1 if self.link == "cloglog" else -1))

    def bend(self, index: Array, alpha: Array | None = None) -> Array:
        """The derivative of `slope`."""
        return (self.slope(index + 1e-4, alpha) - self.slope(index - 1e-4, alpha)) / 2e-4

    def _excess(self, mean: Array, alpha: Array | None) -> Array:
        return (self.alpha if alpha is None else alpha) * (mean if self.power == 2 else mean ** (self.power - 1))

    def _hazard(self, index: Array) -> Array:
        return np.exp(np.minimum(index if self.link == "cloglog" else -index, 600))


@dataclass(frozen=True, kw_only=True)
class Hazard(FisherWeight):
    """How fast the log of the probability of a binary `outcome` changes with the index.

    Summed over a level whose rows all have that outcome, and times their likelihood, it is the derivative of that
    likelihood. So as the level's prior it integrates to 1 whatever the slopes, and the level says nothing of them.
    """

    outcome: int

    def value(self, index: Array, alpha: Array | None = None) -> Array:
        margin = self.outcome * index
        if self.link == "logit":
            return np.asarray(special.expit(-margin))
        if self.link == "probit":
            return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-margin / np.sqrt(2)))
        return np.asarray(1 / special.exprel(self._hazard(index)) if self._is_event else self._hazard(index))

    def slope(self, index: Array, alpha: Array | None = None) -> Array:
        margin = self.outcome * index
        if self.link == "logit":
            return np.asarray(-self.outcome * special.expit(margin))
        if self.link == "probit":
            return -self.outcome * (margin + self.value(index))
        return self.outcome * np.asarray(
            1 - 1 / special.exprel(-self._hazard(index)) if self._is_event else -np.ones_like(index)
        )

    @property
    def _is_event(self) -> bool:
        """Whether the outcome is the one that a log-log link's hazard brings about."""
        return (self.outcome > 0) == (self.link == "cloglog")
