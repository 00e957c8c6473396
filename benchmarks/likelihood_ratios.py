"""What the tests of separated terms cost, and how often they reject a true null."""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scale import logit_data
from scipy import special, stats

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


def tiny_model(kind, rows, columns, rng):
    """No column has an effect, except the first of a "signal" design. The last is a dummy."""
    x = np.column_stack([rng.normal(size=(rows, columns - 1)), rng.permutation(rows) < 0.4 * rows])
    if kind == "cox":
        return sm.PHReg(rng.random(rows), x, rng.permutation(rows) < 0.3 * rows)
    if kind == "multinomial":
        return sm.MNLogit(rng.permutation(rows) % 3, sm.add_constant(x))
    return sm.Logit(1 * (3 * x[:, 0] * (kind == "signal") + rng.logistic(size=rows) > 0), sm.add_constant(x))


def tiny_samples(replicates=300):
    """Print the share of null terms that are separated and rejected, by the chi-square law and by `pvalues`."""
    designs = [("logit", 8, 3), ("logit", 12, 3), ("logit", 24, 8), ("signal", 16, 3), ("signal", 30, 5)]
    for kind, rows, columns in [*designs, ("multinomial", 15, 3), ("cox", 10, 3)]:
        rng, found, count = np.random.default_rng(0), [], 0
        for _ in range(replicates):
            model = tiny_model(kind, rows, columns, rng)
            count += (columns - (kind == "signal")) * (1 + (kind == "multinomial"))
            if np.ptp(model.endog) and "separation" in hessfix.diagnose(model).kinds:
                result = hessfix.rescue(model, rng=0, ess=100, draws=100)
                null = [name for name in result._record.separated if "x" in name and (kind, name) != ("signal", "x1")]
                holds = [{result.params.index.get_loc(name): 0.0} for name in null]
                suprema = result._source.evidence("A test").suprema
                plain = stats.chi2.sf(2 * (suprema.top - suprema.held(holds)), 1)
                found += zip(plain, result.pvalues[null], strict=True)
        at_5, at_1 = ((np.array(found) < level).sum(axis=0) / count for level in (0.05, 0.01))
        print(f"{kind}, {rows} rows, {columns} columns: {at_5.round(3)} at 5%, {at_1.round(3)} at 1%")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    costs()
    size()
    tiny_samples()
