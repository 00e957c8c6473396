"""What the tests of separated terms cost, and how often they reject a true null."""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scale import logit_data
from scipy import special

import hessfix


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def rare_dummy():
    endog, exog = logit_data(1_000_000, 10)
    return sm.Logit(endog, np.column_stack([exog, (endog == 1) & (endog.cumsum() <= 8)]))


def levels(rows, count, separated):
    rng = np.random.default_rng(0)
    level, x = np.arange(rows) % count, rng.normal(size=rows)
    endog = rng.binomial(1, special.expit(x / 2)) * (level < count - separated)
    return sm.Logit(endog, sm.add_constant(pd.get_dummies(level, "g", drop_first=True, dtype=float).assign(x=x)))


def costs():
    unit = seconds(lambda: sm.Logit(*logit_data(1_000_000, 10)).fit(disp=0)) - seconds(
        lambda: sm.Logit(*logit_data(1_000_000, 10))
    )
    print(f"In fits of a healthy logit of a million rows and 10 columns ({unit:.2f} s of CPU):")
    for name, model in {
        "1,000,000 rows, 1 separated": rare_dummy(),
        "20,000 rows, 11 of 90": levels(20_000, 91, 11),
    }.items():
        result = hessfix.rescue(model, rng=0, progress=False)
        work = {"pvalues": lambda r=result: r.pvalues, "sensitivity": lambda r=result: r.sensitivity}
        work |= {"rest of summary": result.summary, "lr_test_terms": result.lr_test_terms}
        work["profile intervals"] = lambda r=result: r.conf_int(method="profile")
        print(f"  {name}: " + ", ".join(f"{what} {seconds(call) / unit:.2f}" for what, call in work.items()))


def size(replicates=400):
    """A dummy with no effect marks 3 of 40 clusters of 6 rows."""
    cluster = np.arange(240) // 6
    for spread in (0.0, 2.0):
        rejected = {"ordinary": [], "clustered": []}
        for seed in range(replicates):
            rng = np.random.default_rng(seed)
            endog = rng.binomial(1, special.expit(spread * rng.normal(size=40)[cluster] - 1.5))
            model = sm.Logit(endog, pd.DataFrame({"const": 1.0, "d": 1.0 * (cluster < 3)}))
            for name, options in {
                "ordinary": {},
                "clustered": {"cov_type": "cluster", "cov_kwds": {"groups": cluster}},
            }.items():
                is_separated = not endog[:18].any()
                rejected[name].append(
                    is_separated and hessfix.rescue(model, rng=0, ess=200, **options).pvalues["d"] < 0.05
                )
        shares = ", ".join(f"{name} {np.mean(found):.1%}" for name, found in rejected.items())
        print(f"Samples that are separated and rejected at 5%, with cluster sd {spread:g}: {shares}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    costs()
    size()
