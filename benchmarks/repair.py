"""Time the matrix repairs in units of one `numpy.linalg.eigh` of the same matrix, beside statsmodels.

Run `python benchmarks/repair.py`. Add `--full` for n = 3,250 and for `corr_nearest` at n = 100, which take minutes.
Times are CPU seconds on one thread, the best of a few runs. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.stats.correlation_tools import corr_nearest
from threadpoolctl import threadpool_limits

from hessfix import corr_se, pool_cov, repair_corr, repair_cov


def mirrored(matrix):
    upper = np.triu(matrix, 1)
    return upper + upper.T + np.eye(len(matrix))


def uniform(n):
    """Independent entries: about half the eigenvalues are negative."""
    return mirrored(np.random.default_rng(0).uniform(-1, 1, (n, n)))


def factor(n, noise=0.1):
    """The correlations of a five-factor model, plus noise."""
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((n, 5))
    cov = loadings @ loadings.T + np.eye(n)
    sd = np.sqrt(np.diag(cov))
    return mirrored(np.clip(cov / np.outer(sd, sd) + rng.uniform(-noise, noise, (n, n)), -1, 1))


def weighted_problem(n):
    """Weights that span 1e4, a fifth of them zero, and a fixed block of a quarter of the variables."""
    rng = np.random.default_rng(1)
    weights = mirrored(10 ** rng.uniform(0, 4, (n, n)) * (rng.random((n, n)) > 0.2))
    fixed = np.zeros((n, n), dtype=bool)
    fixed[: n // 4, : n // 4] = True
    return np.where(fixed, factor(n, 0), factor(n, 0.3)), {"weights": weights, "fixed": fixed}


def best_time(function, budget=1.0):
    """Repeat until `budget` seconds are spent. Return the best time and the last result."""
    times = []
    while sum(times) < budget:
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(filter(None, times)), result  # The clock can miss a very short run.


def measure(name, matrix, target, **options):
    unit, _ = best_time(partial(np.linalg.eigh, matrix), 0.3)
    seconds, result = best_time(partial(repair_corr, matrix, **options))
    np.linalg.cholesky(result.matrix)
    met = result.converged and (target is None or seconds / unit <= target)
    verdict = "" if target is None else f"at most {target}: {'met' if met else 'MISSED'}"
    report(name, len(matrix), seconds, unit, f"{result.iterations:>6}{result.distance:>13.6f}  {verdict}")
    return met


def measure_statsmodels(name, matrix):
    unit, _ = best_time(partial(np.linalg.eigh, matrix), 0.3)
    with warnings.catch_warnings(action="ignore"):
        seconds, result = best_time(partial(corr_nearest, matrix))
    report(name, len(matrix), seconds, unit, f"{'':>6}{np.linalg.norm(result - matrix):>13.6f}")


def report(name, n, seconds, unit, rest=""):
    print(f"{name:<26}{n:>6}{seconds:>10.4f}{seconds / unit:>9.1f}{rest}", flush=True)


def measure_pooling_and_errors():
    rng = np.random.default_rng(0)
    cov = factor(22, 0)
    parts = []
    for pair in zip(*np.triu_indices(22, 1), strict=True):
        sample = rng.multivariate_normal([0, 0], cov[np.ix_(pair, pair)], 100)
        parts.append(pd.DataFrame(sample, columns=list(pair)).cov())
    seconds, result = best_time(partial(pool_cov, parts))
    print(f"\npool_cov, 22 variables from 231 pairs: {seconds:.3f} s, {result.iterations} steps")
    small, large = (best_time(partial(corr_se, cov, df, rng=0))[0] for df in (50, 5_000_000))
    print(f"corr_se, 22 variables, 10,000 draws: {small:.3f} s at df = 50, {large / small:.2f} times that at 5,000,000")


def measure_mixed_units(n):
    """Variances that span 1e15 and are fixed, which ADMM hands on to the interior point method."""
    sd = np.logspace(0, 7.5, n)
    seconds, result = best_time(partial(repair_cov, uniform(n) * np.outer(sd, sd), fixed=np.eye(n)))
    print(f"repair_cov, {n} fixed variances that span 1e15: {seconds:.2f} s, {result.iterations} steps")
    return result.converged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    print(f"{'problem':<26}{'n':>6}{'seconds':>10}{'units':>9}{'steps':>6}{'distance':>13}")
    met = []
    for make in (uniform, factor):
        for n in (30, 100, 500, 1000):
            met.append(measure(f"nearest, {make.__name__}", make(n), 20 if n >= 100 else None))
            if n == 30 or (n == 100 and full):
                measure_statsmodels("  statsmodels corr_nearest", make(n))
    for n in (42, 200):
        matrix, options = weighted_problem(n)
        met.append(measure("nearest, weighted", matrix, 800, **options))
    for make in (uniform, factor):
        met.append(measure(f"minimum trace, {make.__name__}", make(100), 50, method="bentler_yuan"))
    if full:
        met.append(measure("nearest, factor", factor(3250), None))
    measure_pooling_and_errors()
    met += map(measure_mixed_units, (20, 40) if full else (20,))
    return 0 if all(met) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
