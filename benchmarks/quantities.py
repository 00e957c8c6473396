"""The cost and the error of an average over many rows, beside the plain sum over every row at every draw.

Usage: python benchmarks/quantities.py [rows ...]
"""

import sys
import time

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special

import hessfix


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def plain_sum(result, data):
    """The average prediction at x = 1."""
    exog = result.original.exog.copy()
    exog[:, [result.original.exog_names.index(name) for name in ("x", "I(x ** 2)")]] = 1.0
    draws = result.draws.to_numpy().T
    return sum((1 / (1 + np.exp(-exog[k : k + 16] @ draws))).sum(axis=0) for k in range(0, len(data), 16)) / len(data)


def measure(rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("xabcd")).assign(rare=1 * (np.arange(rows) < 5))
    data["y"] = rng.binomial(1, special.expit(data.x - 0.3 * data.x**2 + 0.5 * data.a)) * (1 - data.rare)
    model = smf.logit("y ~ x + I(x**2) + a + b + c + d + rare", data)
    result = hessfix.rescue(model, rng=0, ess=1000, progress=False)
    exact, plain = timed(lambda: plain_sum(result, data))
    found, ours = timed(lambda: result.avg_predictions({"x": 1}))
    slopes, curve = timed(result.avg_slopes)[1], timed(lambda: result.avg_predictions({"x": np.linspace(-3, 3, 25)}))[1]
    draws = found.draws.to_numpy().ravel()
    errors = abs(draws.mean() - exact.mean()) / exact.std(), abs(draws.std() / exact.std() - 1)
    print(f"{rows:10,}{ours:9.1f}{plain / ours:9.1f}{errors[0]:9.3f}{errors[1]:9.2%}{slopes:9.1f}{curve:9.1f}")


if __name__ == "__main__":
    print(f"{'rows':>10}{'seconds':>9}{'x plain':>9}{'mean/sd':>9}{'sd':>9}{'slopes':>9}{'curve':>9}")
    for count in map(int, sys.argv[1:] or [100_000, 1_000_000]):
        measure(count)
