"""The statistic behind every likelihood-ratio test and profile interval."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import stats

from hessfix.support.arrays import Array, Indices

Hold = Mapping[int, float]  # the positions of some parameters, and the values at which they are held

# In log-likelihood units. A restricted fit that is higher than the supremum by more shows that the search missed it.
_MOST_EXCESS = 0.01


class Suprema(Protocol):
    """All that the tests ask of a likelihood. A value that a search did not settle is NaN."""

    @property
    def top(self) -> float:
        """The supremum, up to the likelihood's constant."""

    @property
    def maximum(self) -> Array:
        """Parameters at which the likelihood is as good as `top`. Separated ones are far out."""

    def held(self, holds: Sequence[Hold]) -> Array:
        """The supremum under each hold."""

    def constraints(self, columns: Sequence[int]) -> float:
        """How many identified dimensions are lost by holding these parameters."""

    def limit(self, j: int, side: int) -> float:
        """The lower (-1) or upper (+1) end of parameter j's range."""

    def depth_at_limit(self, j: int, side: int) -> float:
        """How far below `top` the profile is known to level off on that side; infinite if it is not known to."""


class Ratio(NamedTuple):
    """A test. The statistic and p-value are NaN where there is none."""

    statistic: float
    pvalue: float
    df: float
    sign: float = 0.0  # for one parameter: the side of the null value on which the likelihood is highest


class DesignEffects(NamedTuple):
    """What a robust covariance makes of the tests of single parameters. It allows no test of several."""

    factors: Array  # by which each parameter's statistic is divided; NaN if its test is withheld
    df: Array | float  # of the t that the covariance follows, for each parameter or for all; or infinite


@dataclass(frozen=True, eq=False)
class LikelihoodRatios:
    """A quasi-likelihood needs no adjustment here, since its `suprema` are already divided by the scale."""

    suprema: Suprema
    effects: DesignEffects | None = None
    separated: Collection[int] = ()
    small_sample_divisor: float = 1.0  # of any statistic that holds a separated parameter

    def divisor(self, columns: Collection[int]) -> float:
        """Return the factor by which the statistic for these parameters is divided; NaN if it is withheld."""
        own = self.small_sample_divisor if any(j in self.separated for j in columns) else 1.0
        if self.effects is None:
            return own
        return own * float(self.effects.factors[next(iter(columns))]) if len(columns) == 1 else np.nan

    def statistics(self, holds: Sequence[Hold]) -> Array:
        """Twice the fall of the log-likelihood under each hold, over any design effect."""
        divisors, falls = np.array([self.divisor(hold) for hold in holds]), np.full(len(holds), np.nan)
        allowed = np.flatnonzero(divisors > 0).tolist()
        falls[allowed] = self.suprema.top - self.suprema.held([holds[k] for k in allowed])
        return np.where(falls > -_MOST_EXCESS, 2 * np.maximum(falls, 0) / divisors, np.nan)

    def distribution(self, columns: Sequence[int] | Indices, df: Array | float = 1) -> Any:
        """That of the statistics whose holds start with these parameters."""
        if self.effects is None or np.isinf(self.effects.df).all():
            return stats.chi2(df)
        return stats.f(df, np.broadcast_to(self.effects.df, self.effects.factors.shape)[list(columns)])

    def tests(self, sets: Sequence[Sequence[int]]) -> list[Ratio]:
        """For each set of parameters, the test that they are all zero."""
        dfs = np.array([self.suprema.constraints(columns) for columns in sets])
        found = np.full(len(sets), np.nan)
        found[dfs > 0] = self.statistics([dict.fromkeys(sets[k], 0.0) for k in np.flatnonzero(dfs > 0).tolist()])
        signs = [np.sign(self.suprema.maximum[columns[0]]) * (len(columns) == 1) for columns in sets]
        pvalues = self.distribution([columns[0] for columns in sets], dfs).sf(found)
        return [Ratio(*map(float, row)) for row in zip(found, pvalues, dfs, signs, strict=True)]
