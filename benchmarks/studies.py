"""The cost of a healthy replicate in plain fits, and the gain from a second worker.

    python benchmarks/studies.py [--only {cost,workers}] [--replicates N]

A plain fit is one turn of the loop that a study replaces: simulate, fit, and read the estimates, standard errors and
intervals. Costs are CPU time on one thread, the best of several rounds. The gain is in wall time and needs two idle
cores. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

from hessfix import monte_carlo

MOST_PLAIN_FITS, LEAST_GAIN = 3.0, 1.7


def binary_data(rng, rows, slopes, effect=0.5):
    x = rng.normal(size=(rows, slopes))
    return 1.0 * (effect * x[:, 0] + rng.logistic(size=rows) > 0), np.column_stack([np.ones(rows), x])


def logit_formula(rng):
    y, exog = binary_data(rng, 100, 2)
    return smf.logit("y ~ a + b", pd.DataFrame({"y": y, "a": exog[:, 1], "b": exog[:, 2]}))


def negative_binomial(rng):
    x = rng.normal(size=200)
    return sm.NegativeBinomial(rng.negative_binomial(1, 1 / (1 + np.exp(1 + 0.4 * x))), sm.add_constant(x))


def least_squares(rng):
    return sm.OLS(rng.normal(size=100), binary_data(rng, 100, 2)[1])


HEALTHY = {
    "logit, formula, 100 x 3": logit_formula,
    "logit, arrays, 100 x 3": lambda rng: sm.Logit(*binary_data(rng, 100, 2)),
    "logit, arrays, 5,000 x 11": lambda rng: sm.Logit(*binary_data(rng, 5000, 10)),
    "binomial GLM, arrays, 100 x 3": lambda rng: sm.GLM(*binary_data(rng, 100, 2), sm.families.Binomial()),
    "negative binomial, arrays, 200 x 2": negative_binomial,
    "OLS, arrays, 100 x 3": least_squares,
    "OLS, arrays, 10,000 x 21": lambda rng: sm.OLS(rng.normal(size=10_000), binary_data(rng, 10_000, 20)[1]),
}


def often_separated(rng):
    return sm.Logit(*binary_data(rng, 20, 2, effect=4.0))


def plain_loop(simulate, replicates):
    fits = (simulate(rng).fit(disp=0) for rng in np.random.default_rng(0).spawn(replicates))
    return [(fit.params, fit.bse, fit.conf_int()) for fit in fits]


def timed(clock, function, *arguments, **options):
    start = clock()
    result = function(*arguments, **options)
    return clock() - start, result


def cost(replicates=100, rounds=5):
    print(
        f"{'A healthy replicate':36}{'plain ms':>10}{'study ms':>10}{'ratio':>7}   target: at most {MOST_PLAIN_FITS:g}"
    )
    met = True
    for name, simulate in HEALTHY.items():
        plain = kept = np.inf
        for _ in range(rounds):
            plain = min(plain, timed(time.process_time, plain_loop, simulate, replicates)[0])
            seconds, study = timed(time.process_time, monte_carlo, simulate, replicates=replicates, rng=0)
            kept = min(kept, seconds)
        assert (study.replicates["status"] == "ordinary").all()
        met &= kept / plain <= MOST_PLAIN_FITS
        print(f"{name:36}{1e3 * plain / replicates:10.2f}{1e3 * kept / replicates:10.2f}{kept / plain:7.2f}")
    return met


def workers(replicates):
    def run(count, n_jobs):
        return timed(time.perf_counter, monte_carlo, often_separated, replicates=count, rng=0, n_jobs=n_jobs)

    run(20, 1)
    (one, serial), (two, parallel) = run(replicates, 1), run(replicates, 2)
    pd.testing.assert_frame_equal(serial.replicates, parallel.replicates, check_exact=True)
    again = run(replicates, 2)[0]
    print(f"{serial}\n{'one worker':36}{one:8.1f} s")
    print(f"{'two, including their start':36}{two:8.1f} s{one / two:7.2f} times   target: at least {LEAST_GAIN:g}")
    print(f"{'two, already running':36}{again:8.1f} s{one / again:7.2f} times")
    return one / two >= LEAST_GAIN


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["cost", "workers"])
    parser.add_argument("--replicates", type=int, default=6000, help="in the comparison of workers")
    arguments = parser.parse_args()
    met = True
    with threadpool_limits(1):
        if arguments.only != "workers":
            met &= cost()
        if arguments.only != "cost":
            met &= workers(arguments.replicates)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
