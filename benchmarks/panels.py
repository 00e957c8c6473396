"""Fixed effects: the time and memory of a rescue beside statsmodels' own fit and, for counts, pyfixest's.

    pip install pyfixest
    python benchmarks/panels.py [UNITS ...] [--rows N] [--only TOOL]

Each tool runs in a process of its own, on one thread. Memory is that process's peak, so it includes the dense design
that a statsmodels model holds. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from threadpoolctl import threadpool_limits

import hessfix

PATIENCE = 150  # seconds


def simulate(outcome, units, rows):
    """The slope of x is 0.5, and about a quarter of the units have no event."""
    rng = np.random.default_rng(units)
    unit = np.repeat(np.arange(units), rows)
    level = rng.normal(-1.3, 1.2, units)[unit]
    x, z = rng.normal(size=(2, len(unit))) + 0.3 * (level + 1.3)
    index = level + 0.5 * x - 0.3 * z
    y = rng.binomial(1, special.expit(index)) if outcome == "logit" else rng.poisson(np.exp(index))
    return pd.DataFrame({"y": y, "x": x, "z": z, "unit": unit})


def with_dummies(outcome, data):
    exog = np.zeros((len(data), data.unit.max() + 3))
    exog[:, 0], exog[:, 1:3] = 1, data[["x", "z"]]
    exog[data.index[data.unit > 0], 2 + data.unit[data.unit > 0]] = 1
    names = ["const", "x", "z", *(f"unit_{k}" for k in range(1, exog.shape[1] - 2))]
    kind = {"logit": sm.Logit, "poisson": sm.Poisson}[outcome]
    return kind(data.y, pd.DataFrame(exog, columns=names, copy=False), check_rank=False, hasconst=True)


def by_hessfix(outcome, data):
    model = with_dummies(outcome, data)
    yield
    result = hessfix.rescue(model, rng=0, progress=False)
    str(result.summary())
    assert result.reliable, result.problems
    yield result.params["x"]


def by_statsmodels(outcome, data):
    model, slope = with_dummies(outcome, data), np.nan
    yield
    with suppress(np.linalg.LinAlgError):
        slope = model.fit(disp=0).params["x"]
    yield slope


def by_pyfixest(outcome, data):
    import pyfixest

    pyfixest.fepois("y ~ x + z | unit", data.head(400))  # whatever it compiles is not timed
    yield
    yield pyfixest.fepois("y ~ x + z | unit", data).coef()["x"]


TOOLS = {"hessfix": by_hessfix, "statsmodels": by_statsmodels, "pyfixest": by_pyfixest}


def work(tool, outcome, units, rows, pipe):
    """A tool yields once when it is ready, and then its slope."""
    warnings.simplefilter("ignore")
    steps = TOOLS[tool](outcome, simulate(outcome, units, rows))
    pipe.send(next(steps))
    with threadpool_limits(1):
        start, slope = time.perf_counter(), next(steps)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    pipe.send(f"{time.perf_counter() - start:.2f} s, {peak:.2f} GB, slope {slope:.3f}")


def measure(*case):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=work, args=(*case, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(PATIENCE) else f"stopped after {PATIENCE} s"
    finally:
        process.kill()
        process.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("units", nargs="*", type=int, default=[100, 1000, 5000])
    parser.add_argument("--rows", type=int, default=8, help="for each unit")
    parser.add_argument("--only", choices=TOOLS)
    arguments = parser.parse_args()
    for outcome in ("logit", "poisson"):
        for units in arguments.units:
            for tool in [arguments.only] if arguments.only else TOOLS:
                if (outcome, tool) != ("logit", "pyfixest"):
                    figures = measure(tool, outcome, units, arguments.rows)
                    print(f"{outcome}, {units:,} units, {tool}: {figures}", flush=True)


if __name__ == "__main__":
    main()
