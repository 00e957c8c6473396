"""Small, broken fits against quadrature. ``python tests/inference/test_sweep.py FITS`` runs more of each kind.

Each kind gives a model, and a function of two grid coordinates that returns the parameters, the log-likelihood with
anything else integrated out, and the log Jacobian. Of hessfix, the quadrature uses only the prior's density.
"""

import sys
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, special
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP

import hessfix

IGNORED = 20  # a plateau this far below the peak is documented not to count


def counts(rng):
    """A few large counts among zeros, or counts that vary more or less than a Poisson's."""
    size, mean = rng.integers(8, 60), rng.uniform(1, 15)
    kinds = [
        rng.poisson(mean, size) * (np.arange(size) < rng.integers(1, 6)),
        rng.negative_binomial(0.7, 1 / (1 + mean), size),
        rng.binomial(int(mean) + 2, 0.6, size),
    ]
    return np.r_[2, kinds[rng.integers(3)]]


def tallied(endog):
    values, times = np.unique(endog, return_counts=True)
    return values[:, None], times


def log_negative_binomial(count, log_mean, log_size):
    size, some = np.exp(log_size), np.maximum(count, 1)
    ways = (count > 0) * (-special.betaln(size, some) - np.log(some))
    return ways + size * special.log_expit(log_size - log_mean) + count * special.log_expit(log_mean - log_size)


def separated_logit(rng):
    x = np.sort(rng.normal(size=rng.integers(8, 25)))
    cut = rng.integers(2, len(x) - 2)
    endog = (np.arange(len(x)) >= cut) * 1.0
    if rng.random() < 0.5:  # all but separated
        endog[[cut - 1, cut]] = 1, 0

    def at(level, slope):
        index = level + np.outer(x - x[cut], slope)
        return [level - slope * x[cut], slope], special.log_expit((2 * endog - 1)[:, None] * index).sum(axis=0), 0

    return sm.Logit(endog, sm.add_constant(x)), at


def empty_cell(rng):
    zeros, others = rng.integers(1, 6), 1 + rng.poisson(rng.uniform(0.2, 5), rng.integers(2, 12))

    def at(level, slope):
        return [level, slope], others.sum() * level - len(others) * np.exp(level) - zeros * np.exp(level + slope), 0

    return sm.Poisson(np.r_[np.zeros(zeros), others], sm.add_constant(np.repeat([1.0, 0], [zeros, len(others)]))), at


def negative_binomial(rng):
    endog, power = counts(rng), rng.integers(1, 3)
    values, times = tallied(endog)

    def at(level, log_alpha):
        log_mean = level + (power == 1) * np.logaddexp(0, log_alpha - 3)
        rows = log_negative_binomial(values, log_mean, (2 - power) * log_mean - log_alpha)
        return [log_mean, np.exp(log_alpha)], times @ rows, log_alpha

    return sm.NegativeBinomial(endog, np.ones((len(endog), 1)), loglike_method=f"nb{power}"), at


def truncated(rng):
    endog = np.maximum(counts(rng), 1)
    values, times = tallied(endog)

    def at(level, log_alpha):
        log_mean = level - np.logaddexp(0, log_alpha)
        rows = log_negative_binomial(values, log_mean, -log_alpha)
        rows -= np.log(-np.expm1(log_negative_binomial(0, log_mean, -log_alpha)))
        return [log_mean, np.exp(log_alpha)], times @ rows, log_alpha

    return TruncatedLFNegativeBinomialP(endog, np.ones((len(endog), 1))), at


def zero_inflated(rng):
    endog = counts(rng)
    values, times = tallied(endog)

    def at(log_mean, logit):
        rows = special.log_expit(-logit) + values * log_mean - np.exp(log_mean)
        rows = np.where(values == 0, np.logaddexp(rows, special.log_expit(logit)), rows)
        return [logit, log_mean], times @ rows, 0

    return sm.ZeroInflatedPoisson(endog, np.ones((len(endog), 1))), at


def few_gammas(rng):
    size, shape = rng.integers(4, 8), rng.uniform(1, 20)
    endog = rng.gamma(shape, 1 / shape, size)

    def at(log_mean, log_shape):
        shape, ratios = np.exp(log_shape), np.log(endog)[:, None] - log_mean
        return (
            [log_mean],
            size * (shape * log_shape - special.gammaln(shape)) + shape * (ratios - np.exp(ratios)).sum(axis=0),
            0,
        )

    return sm.GLM(endog, np.ones((size, 1)), sm.families.Gamma(sm.families.links.Log())), at


def near_unit_root(rng):
    size = rng.integers(25, 120)
    y = signal.lfilter([1], [1, -rng.choice([0.85, 0.97, 1.0, 1.03])], rng.normal(size=size + 10))[10:]
    moments = np.cov(y[1:], y[:-1], ddof=0)

    def at(mean, logit):
        lag, gap = np.tanh(logit / 2), 2 * special.expit(-logit)
        room, mean = gap * (2 - gap), mean + y[0]
        spread = moments[0, 0] - 2 * lag * moments[0, 1] + lag**2 * moments[1, 1]
        squares = room * (y[0] - mean) ** 2 + (size - 1) * (
            spread + (y[1:].mean() - lag * y[:-1].mean() - gap * mean) ** 2
        )
        return [mean, lag], np.log(room) / 2 - (size / 2 - 1) * np.log(squares), np.log(room)

    return sm.tsa.ARIMA(y, order=(1, 0, 0)), at


KINDS = [separated_logit, empty_cell, negative_binomial, truncated, zero_inflated, few_gammas, near_unit_root]
MAY_PLATEAU = (negative_binomial, truncated, zero_inflated)


def exact_moments(kind, at, result):
    """By the trapezoid rule on axes that are dense near the mode and reach 600,000 times as far, in two passes."""
    names, centers, steps = result.params.index, np.zeros(2), np.linspace(-1, 1, 373)
    for _ in range(2):
        axes = [center + 0.05 * np.sinh(14 * steps) for center in centers]
        first, second = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        with np.errstate(all="ignore"):
            params, loglike, log_jacobian = at(first, second)
            valid = np.isfinite(loglike) & (
                np.abs(second) < (40 if kind in (truncated, negative_binomial, few_gammas) else np.inf)
            )
            valid &= loglike > (loglike[valid].max() - IGNORED if kind in MAY_PLATEAU else -np.inf)
            points = pd.DataFrame(np.transpose(params)[valid], columns=names[: len(params)])
            heights = (loglike + log_jacobian)[valid] + result.prior.logpdf(
                points.reindex(columns=names, fill_value=1.0)
            )
        heights = np.nan_to_num(heights.to_numpy(), nan=-np.inf)
        centers = np.column_stack([first, second])[valid][heights.argmax()]
    weights = special.softmax(heights + np.log(np.outer(*map(np.gradient, axes))).ravel()[valid])
    mean = weights @ points.to_numpy()
    return mean, np.sqrt(weights @ (points.to_numpy() - mean) ** 2)


def verdict(kind, seed, prior):
    """Right is within 0.1 standard deviations, in both the mean and the standard deviation."""
    with warnings.catch_warnings(action="ignore"):
        model, at = kind(np.random.default_rng([seed, zlib.crc32(kind.__name__.encode())]))
        result = hessfix.rescue(model, prior=prior, rng=seed)
    if not result.reliable:
        return "flagged"
    mean, sd = exact_moments(kind, at, result)
    errors = np.abs([result.params.iloc[: len(sd)] - mean, result.bse.iloc[: len(sd)] - sd]) / sd
    return "right" if errors.max() < 0.1 else "wrong"


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["auto", "minimal"])
@pytest.mark.parametrize("kind", KINDS)
def test_small_broken_fits_are_reliable_and_right(kind, prior):
    assert [verdict(kind, seed, prior) for seed in range(6)] == ["right"] * 6


if __name__ == "__main__":
    totals = Counter()
    for case in (
        (kind, seed, prior) for kind in KINDS for prior in ("auto", "minimal") for seed in range(int(sys.argv[1]))
    ):
        totals[case[2], outcome := verdict(*case)] += 1
        if outcome != "right":
            print(case[0].__name__, *case[1:], outcome, flush=True)
    print(dict(totals))
