"""How well an estimator did, and the Monte Carlo error of each measure."""

import numpy as np

from hessfix.support.arrays import Array, Mask

MEASURES = ("mean", "bias", "empirical_se", "model_se", "rmse", "coverage", "power")
Figure = tuple[float, float]  # a value and its Monte Carlo standard error
_UNKNOWN = (np.nan, np.nan)


def measure(estimate: Array, se: Array, lower: Array, upper: Array, truth: float) -> dict[str, float]:
    """Return each measure and its ``<measure>_mcse``. Those that need the truth are NaN where it is unknown.

    Standard errors and intervals count where there are any.
    """
    known, has_interval = not np.isnan(truth), ~(np.isnan(lower) | np.isnan(upper))
    se, lower, upper = se[~np.isnan(se)], lower[has_interval], upper[has_interval]
    figures = {
        "mean": _mean(estimate),
        "bias": _mean(estimate - truth),
        "empirical_se": _standard_deviation(estimate),
        "model_se": _root(_mean(se**2)),
        "rmse": _root(_mean((estimate - truth) ** 2)),
        "coverage": _share((lower <= truth) & (truth <= upper)) if known else _UNKNOWN,
        "power": _share((lower > 0) | (upper < 0)),
    }
    return {name + suffix: figures[name][k] for name in MEASURES for k, suffix in enumerate(("", "_mcse"))}


def _mean(values: Array) -> Figure:
    n = len(values)
    return (values.mean(), values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan) if n else _UNKNOWN


def _share(hits: Mask) -> Figure:
    n = len(hits)
    return (hits.mean(), hits.std() / np.sqrt(n) if n > 1 else np.nan) if n else _UNKNOWN


def _root(figure: Figure) -> Figure:
    root = np.sqrt(figure[0])
    return root, figure[1] / (2 * root) if root else figure[1]


def _standard_deviation(values: Array) -> Figure:
    """Return the standard deviation and its error, from the fourth moment, since estimates need not be normal."""
    n = len(values)
    if n < 2:
        return _UNKNOWN
    variance, fourth = values.var(ddof=1), np.mean((values - values.mean()) ** 4)
    return _root((variance, np.sqrt((fourth - variance**2 * (n - 3) / (n - 1)) / n)))
