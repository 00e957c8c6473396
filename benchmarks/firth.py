"""`hessfix.firth` beside the firthmodels package, which must be installed: CPU time, and how far they agree.

Run with one BLAS thread, as ``python benchmarks/firth.py [logit] [cox]``.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import statsmodels.api as sm
from firthmodels import FirthCoxPH, FirthLogisticRegression

import hessfix

SIZES = {"logit": [(30, 4), (200, 10), (2000, 20), (100_000, 10)], "cox": [(30, 4), (200, 10), (2000, 20), (20_000, 5)]}
SECONDS = 1.0  # for which each pair is repeated


def sample(kind, rows, columns, separated):
    """The statsmodels model, and a function that fits the peer. Five rows with no event may have a dummy."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    rare = np.arange(rows) < 5 * separated
    x[:, -1] = rare if separated else x[:, -1]
    if kind == "logit":
        y = 1 * ((x[:, 0] + rng.logistic(size=rows) > 0) & ~rare)
        return sm.Logit(y, np.c_[x, np.ones(rows)]), lambda: FirthLogisticRegression(max_iter=200).fit(x, y)
    wait, failed = rng.exponential(np.exp(-x[:, 0])), (rng.random(rows) < 0.6) & ~rare
    return sm.PHReg(wait, x, status=1 * failed), lambda: FirthCoxPH(max_iter=200).fit(x, (failed, wait))


def ours(model, profiled):
    result = hessfix.firth(model)
    return np.c_[result.params, result.conf_int(), result.pvalues] if profiled else np.c_[result.params]


def theirs(fit, profiled):
    peer = fit()
    params = np.append(peer.coef_, getattr(peer, "intercept_", []))
    return np.c_[params, peer.conf_int(method="pl"), peer.lrt().lrt_pvalues_] if profiled else np.c_[params]


def race(*functions):
    """The least seconds of each, taken in turns, and the largest difference between their answers."""
    times, answers = [], []
    while np.sum(times) < SECONDS:
        marks, answers = [time.process_time()], []
        for function in functions:
            answers.append(function())
            marks.append(time.process_time())
        times.append(np.diff(marks))
    return *np.min(times, axis=0), np.nanmax(np.abs(answers[0] - answers[1]))


def main(kinds):
    warnings.simplefilter("ignore")
    print("| Model | Rows | Columns | Fit, ms | Over firthmodels | With p and intervals, ms | Over firthmodels | Gap |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for kind in kinds:
        for rows, columns in SIZES[kind]:
            for separated in (False, True):
                model, peer = sample(kind, rows, columns, separated)
                runs = [race(partial(ours, model, whole), partial(theirs, peer, whole)) for whole in (False, True)]
                cells = " | ".join(f"{1e3 * own:,.1f} | {own / other:.2f}" for own, other, _ in runs)
                name = kind.capitalize() + ", separated" * separated
                print(f"| {name} | {rows:,} | {columns} | {cells} | {runs[1][2]:.0e} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or SIZES)
