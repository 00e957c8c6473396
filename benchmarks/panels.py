"""Fixed effects: the time and memory of a rescue beside statsmodels' own fit and, for counts, pyfixest's.

    pip install pyfixest
    python benchmarks/panels.py [UNITS ...] [--rows N] [--only TOOL] [--gravity]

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

PATIENCE = 60  # seconds
GRAVITY = [(40, 10, ["ot", "dt"]), (40, 10, ["ot", "dt", "pair"]), (30, 40, ["ot", "dt", "pair"])]


def simulate(outcome, units, rows):
    """The slope of x is 0.5, and about a quarter of the units have no event."""
    rng = np.random.default_rng(units)
    unit = np.repeat(np.arange(units), rows)
    level = rng.normal(-1.3, 1.2, units)[unit]
    x, z = rng.normal(size=(2, len(unit))) + 0.3 * (level + 1.3)
    index = level + 0.5 * x - 0.3 * z
    y = rng.binomial(1, special.expit(index)) if outcome == "logit" else rng.poisson(np.exp(index))
    return pd.DataFrame({"y": y, "x": x, "z": z, "unit": unit})


def gravity(countries, years):
    """Trade between each pair of countries, with effects for origin-year, destination-year and pair. x has 0.5."""
    rng = np.random.default_rng(countries)
    origin, destination, year = (grid.ravel() for grid in np.indices((countries, countries, years)))
    codes = {"ot": origin * years + year, "dt": destination * years + year, "pair": origin * countries + destination}
    x, z = 1.0 * (year >= rng.integers(3 * years, size=countries**2)[codes["pair"]]), rng.normal(size=len(year))
    index = 2 + 0.5 * x - 0.3 * z + sum(rng.normal(0, 0.8, own.max() + 1)[own] for own in codes.values())
    y = rng.poisson(np.exp(index) * rng.gamma(2, 0.5, len(index)))
    return pd.DataFrame({"y": y, "x": x, "z": z} | codes)[origin != destination].reset_index(drop=True)


def with_dummies(outcome, data, factors):
    codes = [pd.factorize(data[name])[0] for name in factors]
    names = [f"{name}_{k + 1}" for name, own in zip(factors, codes, strict=True) for k in range(own.max())]
    exog, first = np.zeros((len(data), 3 + len(names))), 2
    exog[:, 0], exog[:, 1:3] = 1, data[["x", "z"]]
    for own in codes:
        exog[own > 0, first + own[own > 0]] = 1
        first += own.max()
    exog = pd.DataFrame(exog, columns=["const", "x", "z", *names], copy=False)
    return {"logit": sm.Logit, "poisson": sm.Poisson}[outcome](data.y, exog, check_rank=False, hasconst=True)


def by_hessfix(outcome, data, factors):
    model = with_dummies(outcome, data, factors)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.pair}} if "pair" in data else {}
    yield
    result = hessfix.rescue(model, rng=0, progress=False, **options)
    str(result.summary())
    assert result.reliable, result.problems
    yield result.params["x"], result.bse["x"]


def by_statsmodels(outcome, data, factors):
    model, slope = with_dummies(outcome, data, factors), np.nan
    yield
    with suppress(np.linalg.LinAlgError):
        slope = model.fit(disp=0).params["x"]
    yield slope, np.nan


def by_pyfixest(outcome, data, factors):
    import pyfixest

    formula, errors = f"y ~ x + z | {' + '.join(factors)}", {"CRV1": "pair"} if "pair" in data else "iid"
    pyfixest.fepois(formula, data, vcov=errors)  # whatever it compiles is not timed
    yield
    fit = pyfixest.fepois(formula, data, vcov=errors)
    yield fit.coef()["x"], fit.se()["x"]


TOOLS = {"hessfix": by_hessfix, "statsmodels": by_statsmodels, "pyfixest": by_pyfixest}


def work(tool, outcome, data, factors, pipe):
    """A tool yields once when it is ready, and then its slope and standard error."""
    warnings.simplefilter("ignore")
    steps = TOOLS[tool](outcome, data, factors)
    pipe.send(next(steps))
    with threadpool_limits(1):
        start, (slope, error) = time.perf_counter(), next(steps)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    pipe.send(f"{time.perf_counter() - start:.2f} s, {peak:.2f} GB, slope {slope:.3f} ({error:.3f})")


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
    parser.add_argument("units", nargs="*", type=int, default=[100, 500, 5000])
    parser.add_argument("--rows", type=int, default=8, help="for each unit")
    parser.add_argument("--only", choices=TOOLS)
    parser.add_argument("--gravity", action="store_true", help="also clustered models of trade, with several sets")
    arguments = parser.parse_args()
    for outcome in ("logit", "poisson"):
        for units in arguments.units:
            for tool in [arguments.only] if arguments.only else TOOLS:
                if (outcome, tool) != ("logit", "pyfixest"):
                    figures = measure(tool, outcome, simulate(outcome, units, arguments.rows), ["unit"])
                    print(f"{outcome}, {units:,} units, {tool}: {figures}", flush=True)
    for countries, years, factors in GRAVITY if arguments.gravity else ():
        for tool in [arguments.only] if arguments.only else ("hessfix", "pyfixest"):
            figures = measure(tool, "poisson", gravity(countries, years), factors)
            print(f"{countries} countries, {years} years, {len(factors)} sets, {tool}: {figures}", flush=True)


if __name__ == "__main__":
    main()
