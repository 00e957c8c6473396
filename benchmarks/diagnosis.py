"""The time and extra memory of `diagnose` on large failed models.

Time is processor time, in units of statsmodels' fit of a healthy logit with a million rows and 20 columns. Memory is
in design matrices.
"""

import time
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit

import hessfix


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def healthy(rng, rows=1_000_000):
    exog = sm.add_constant(rng.normal(size=(rows, 19)))
    return rng.binomial(1, special.expit(exog @ np.full(20, 0.1))), exog


def redundant(rng):
    endog, exog = healthy(rng)
    return sm.Logit(endog, np.c_[exog, exog[:, 3] - exog[:, 4]])


def rare_dummy(rng):
    endog, exog = healthy(rng)
    return sm.Logit(endog, np.c_[exog, endog * (rng.random(len(endog)) < 1e-4)])


def leak(rng):
    exog = healthy(rng)[1]
    return sm.Logit(exog[:, 7] > 0.5, exog)


def combination(rng):
    exog = healthy(rng)[1]
    return sm.Logit(exog[:, 7] > exog[:, 11], exog)


def dummies(rng, rows=20_000):
    data = pd.DataFrame(
        {name: np.minimum(rng.geometric(4 / size, rows), size) for name, size in [("a", 60), ("b", 30)]}
    )
    return sm.Logit(rng.random(rows) < 0.02, sm.add_constant(pd.get_dummies(data.astype(str), dtype=float)))


def multinomial(rng, rows=160_000):
    exog = sm.add_constant(rng.lognormal(size=(rows, 32)))
    endog = np.digitize(np.log(exog[:, 1]) + rng.logistic(size=rows), [-1, 1])
    return sm.MNLogit(endog, np.c_[exog, (endog == 1) * rng.exponential(size=rows) * (rng.random(rows) < 0.02)])


def choices(rng, groups=14_000, size=30):
    group = np.repeat(np.arange(groups), size)
    exog = np.c_[rng.normal(size=(len(group), 10)), rng.normal(size=(groups, 10))[group]]
    utility = (exog[:, 0] + rng.gumbel(size=len(group))).reshape(groups, size)
    return ConditionalLogit(1 * (utility == utility.max(axis=1, keepdims=True)).ravel(), exog, groups=group)


if __name__ == "__main__":
    plain = sm.Logit(*healthy(np.random.default_rng(0)))
    unit = min(seconds(lambda: plain.fit(disp=0)) for _ in range(3))
    hessfix.diagnose(sm.Logit(*healthy(np.random.default_rng(0), 1000)))
    print(f"One unit is {unit:.2f} s.\n{'':12} {'units':>6} {'memory':>7}")
    for build in (redundant, rare_dummy, leak, combination, dummies, multinomial, choices):
        model = build(np.random.default_rng(1))
        units = seconds(lambda: hessfix.diagnose(model)) / unit  # noqa: B023
        tracemalloc.start()
        kinds = hessfix.diagnose(model).kinds
        memory = tracemalloc.get_traced_memory()[1] / model.exog.nbytes
        tracemalloc.stop()
        print(f"{build.__name__:12} {units:6.2f} {memory:7.2f}  {', '.join(kinds)}", flush=True)
