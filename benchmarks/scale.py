"""The time and memory of `rescue` and `diagnose`, in units of statsmodels' own fit of the healthy model."""

import time
import tracemalloc

import large_fits
import numpy as np
import statsmodels.api as sm
from scipy import special

import hessfix


def seconds(work, repeats):
    """The least time over some repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def logit_data(rows, columns):
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(rows, columns))
    exog[:, 0] = 1
    return rng.binomial(1, special.expit(exog @ rng.normal(size=columns) / np.sqrt(columns))), exog


def with_redundant_column(endog, exog):
    return sm.Logit(endog, np.column_stack([exog, exog[:, 1] + exog[:, 2]]))


def plain_fit(endog, exog, repeats):
    """Building the model is not counted, for statsmodels or for hessfix."""
    model = sm.Logit(endog, exog)
    return seconds(lambda: model.fit(disp=0), repeats)


def rescue(model, **options):
    result = hessfix.rescue(model, rng=0, progress=False, **options)
    assert result.reliable, result.problems
    return result


def typical():
    endog, exog = logit_data(1000, 10)
    unit = plain_fit(endog, exog, 30)
    rare = np.arange(1000) < 5
    models = {
        "healthy": sm.Logit(endog, exog),
        "collinear": with_redundant_column(endog, exog[:, :9]),
        "separated": sm.Logit(endog * ~rare, np.column_stack([exog[:, :9], rare])),
    }
    for name, model in models.items():
        print(f"1,000 x 10, {name}: {seconds(lambda model=model: rescue(model), 7) / unit:.0f} fits")


def million_rows():
    endog, exog = logit_data(1_000_000, 20)
    unit, model = plain_fit(endog, exog, 2), with_redundant_column(endog, exog)
    large = seconds(lambda: rescue(model), 2)
    tracemalloc.start()
    rescue(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"1,000,000 x 21, collinear: {large / unit:.1f} fits ({large:.1f} s), {peak / model.exog.nbytes:.2f} designs")
    smaller = with_redundant_column(endog[:100_000], exog[:100_000])
    print(f"ten times the rows (from 100,000): {large / seconds(lambda: rescue(smaller), 3):.1f} times the time")


def large_models():
    """Each with its first summary, in units of the time to build and fit the healthy million-row logit."""
    healthy = large_fits.healthy_logit()
    unit = seconds(lambda: sm.Logit(healthy.endog, healthy.exog).fit(disp=0), 3)
    print(f"the unit: {unit:.2f} s")
    for build in large_fits.BROKEN:
        model = build()
        spent = seconds(lambda model=model: str(rescue(model).summary()), 1)
        print(f"{build.__name__}, {len(model.endog):,} rows: {spent / unit:.1f} units ({spent:.1f} s)", flush=True)


def more_draws():
    model = sm.Logit(*logit_data(1000, 10))
    few, many = (seconds(lambda n=n: rescue(model, ess=n, draws=2 * n), 3) for n in (10_000, 100_000))
    print(f"ten times the draws (from ess=10,000): {many / few:.1f} times the time")


def separation_check():
    endog, exog = logit_data(100_000, 50)
    unit = plain_fit(endog, exog, 3)
    rare = np.arange(len(endog)) % 1000 == 1
    models = {
        "not separated": sm.Logit(endog, exog),
        "one separated dummy": sm.Logit(endog * ~rare, np.column_stack([exog[:, :49], rare])),
        "completely separated": sm.Logit(exog[:, 1:].sum(axis=1) > 0, exog),
    }
    for name, model in models.items():
        assert ("separation" in hessfix.diagnose(model).kinds) == (name != "not separated")
        print(f"diagnose, 100,000 x 50, {name}: {seconds(lambda m=model: hessfix.diagnose(m), 3) / unit:.1f} fits")


if __name__ == "__main__":
    typical()
    more_draws()
    separation_check()
    million_rows()
    large_models()
