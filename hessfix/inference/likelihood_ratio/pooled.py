"""One likelihood-ratio test from those of several imputations."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from hessfix.inference.likelihood_ratio.statistics import Ratio

_LARGE_DF = 1e9  # for imputations that agree exactly, since an F distribution takes no infinity


def pooled_ratio(ratios: Sequence[Ratio]) -> Ratio:
    """Pool by Rubin's rules on one parameter's signed root, or else by Li, Meng, Raghunathan and Rubin's D2.

    The statistic is the F ratio times its degrees of freedom, so that it is the imputations' own where they agree.
    """
    statistics, _, dfs, signs = np.array(ratios).T
    count, df = len(ratios), float(dfs[0])
    if (dfs != df).any():  # the imputations identify different things
        return Ratio(np.nan, np.nan, np.nan)
    is_signed = bool(signs.any())
    roots = np.sqrt(statistics) * (signs if is_signed else 1)
    increase = (1 + 1 / count) * roots.var(ddof=1)
    mean = roots.mean() ** 2 if is_signed else statistics.mean() / df - (count + 1) / (count - 1) * increase
    ratio = np.maximum(mean, 0) / (1 + increase)
    spare = np.minimum(np.float64(df) ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2, _LARGE_DF)
    return Ratio(float(ratio * df), float(stats.f.sf(ratio, df, spare)), df)
