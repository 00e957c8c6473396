"""The statistic behind every likelihood-ratio test and profile interval."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import stats

from hessfix.likelihood import Likelihood
from hessfix.support.arrays import Array, Indices

Hold = Mapping[int, float]  # the positions of some parameters, and the values at which they are held

# In log-likelihood units. A restricted fit that is higher than the supremum by more shows that the search missed it.
_MOST_EXCESS = 0.01
_ROOMY = 0.1  # parameters for each bit, up to which the chi-square test of a separated term holds its size
_INFLATION = 5.0  # beyond that: the least slope that holds the 1% and 5% sizes in benchmarks/likelihood_ratios.py
_FEW_COLUMNS = 10  # up to which least squares has statsmodels' own test; from twice as many it is fully corrected


class Suprema(Protocol):
    """All that the tests ask of a likelihood. A value that a search did not settle is NaN."""

    @property
    def top(self) -> float:
        """The supremum, up to the likelihood's constant."""

    @property
    def maximum(self) -> Array:
        """Parameters at which the likelihood is as good as `top`. Separated ones are far out."""

    def held(self, holds: Sequence[Hold]) -> Array:
        """Return the supremum under each hold."""

    def constraints(self, columns: Sequence[int]) -> float:
        """Return how many identified dimensions are lost by holding these parameters."""

    def limit(self, j: int, side: int) -> float:
        """Return the lower (-1) or upper (+1) end of parameter j's range."""

    def depth_at_limit(self, j: int, side: int) -> float:
        """Return how far below `top` the profile levels off on that side; infinite if it is not known to."""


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
    competing: float = 0.0  # the parameters that could separate a categorical outcome by chance
    scale_counts: tuple[float, float] = (0.0, 0.0)  # the rows and the rank behind a scale that was integrated out

    def design_effect(self, columns: Collection[int]) -> float:
        """Return the robust covariance's divisor of the statistic for these parameters; NaN if it is withheld."""
        if self.effects is None:
            return 1.0
        return float(self.effects.factors[next(iter(columns))]) if len(columns) == 1 else np.nan

    def statistic(self, columns: Collection[int], fall: float) -> float:
        """Return the statistic for a hold on these parameters that lowers the log-likelihood by `fall`."""
        inflation = self._chance_separation(columns, fall) * self._estimated_scale(columns)
        return float(2 * fall / inflation / self.design_effect(columns))

    def _chance_separation(self, columns: Collection[int], fall: float) -> float:
        """Return the factor by which a separated term's statistic outgrows a chi-square.

        With many parameters for the rows, separation by chance is common, and the likelihood ratio is about a multiple
        of a chi-square (Sur, Chen and Candes 2019). The sample's size is what the held model leaves unexplained, in
        bits: one for each row of pure noise, and less where events are rare or other terms predict them.
        """
        if not (self.competing and fall > 0 and any(j in self.separated for j in columns)):
            return 1.0
        bits = (fall + max(-self.suprema.top, 0.0)) / np.log(2)
        return float(1 + _INFLATION * max(self.competing / bits - _ROOMY, 0.0))

    def _estimated_scale(self, columns: Collection[int]) -> float:
        """Return Bartlett's factor for a model that estimates its scale, phased in as the columns become many."""
        rows, rank = self.scale_counts
        share = min(rank / _FEW_COLUMNS - 1, 1.0)
        if share <= 0:
            return 1.0
        held = self.suprema.constraints(list(columns)) if len(columns) > 1 else 1
        return rows / max(rows - share * (rank + 1 - held / 2), 0.5)

    def statistics(self, holds: Sequence[Hold]) -> Array:
        """Return the statistic under each hold; NaN if it is withheld or a search failed."""
        falls = np.full(len(holds), np.nan)
        allowed = [k for k, hold in enumerate(holds) if self.design_effect(hold) > 0]
        falls[allowed] = self.suprema.top - self.suprema.held([holds[k] for k in allowed])
        found = (
            self.statistic(hold, max(fall, 0.0)) if fall > -_MOST_EXCESS else np.nan
            for hold, fall in zip(holds, falls, strict=True)
        )
        return np.fromiter(found, float, len(holds))

    def distribution(self, columns: Sequence[int] | Indices, df: Array | float = 1) -> Any:
        """Return the null distribution of the statistics whose holds start with these parameters."""
        if self.effects is None or np.isinf(self.effects.df).all():
            return stats.chi2(df)
        return stats.f(df, np.broadcast_to(self.effects.df, self.effects.factors.shape)[list(columns)])

    def tests(self, sets: Sequence[Sequence[int]]) -> list[Ratio]:
        """Return, for each set of parameters, the test that they are all zero."""
        dfs = np.array([self.suprema.constraints(columns) for columns in sets])
        found = np.full(len(sets), np.nan)
        found[dfs > 0] = self.statistics([dict.fromkeys(sets[k], 0.0) for k in np.flatnonzero(dfs > 0).tolist()])
        signs = [np.sign(self.suprema.maximum[columns[0]]) * (len(columns) == 1) for columns in sets]
        pvalues = self.distribution([columns[0] for columns in sets], dfs).sf(found)
        return [Ratio(*map(float, row)) for row in zip(found, pvalues, dfs, signs, strict=True)]


def scale_counts(likelihood: Likelihood) -> tuple[float, float]:
    """Return the number of rows and the rank behind a scale that was integrated out, or else zeros."""
    if likelihood.variance_inflation == 1:
        return 0.0, 0.0
    count = getattr(likelihood, "count", 0.0)
    rows = count + (0 if likelihood.absorbed is None else likelihood.absorbed.count)
    return rows, rows - count / likelihood.variance_inflation
