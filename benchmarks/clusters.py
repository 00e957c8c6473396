"""How often a clustered 95% interval covers a slope, beside statsmodels' on the model with the faults removed."""

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import hessfix

SLOPE, ROWS_PER_CLUSTER, CORRELATION = 0.4, 10, 0.5
FAMILIES = {"logit": sm.families.Binomial(), "amounts": sm.families.Poisson()}


def replicate(family, clusters, rng):
    """Whether each interval covers, and the ratio of the standard errors."""
    group = np.repeat(np.arange(clusters), ROWS_PER_CLUSTER)
    x, female = rng.normal(size=clusters)[group], rng.integers(2, size=len(group))
    noise = np.sqrt([CORRELATION, 1 - CORRELATION]) @ [rng.normal(size=clusters)[group], rng.normal(size=len(group))]
    mean, quantile = FAMILIES[family].link.inverse(SLOPE * x), special.ndtr(noise)
    outcome = 1.0 * (quantile < mean) if family == "logit" else mean * stats.expon.ppf(quantile)
    rare = np.arange(len(group)) % 37 == 0
    exog = pd.DataFrame({"x": x, "const": 1.0, "female": female, "male": 1 - female, "rare": 1.0 * rare})
    model = sm.GLM(outcome * ~rare, exog, FAMILIES[family])
    result = hessfix.rescue(model, cov_type="cluster", cov_kwds={"groups": group}, rng=rng, ess=1000)
    reduced = sm.GLM(outcome[~rare], exog[~rare].iloc[:, :3], FAMILIES[family])
    fit = reduced.fit(cov_type="cluster", cov_kwds={"groups": group[~rare]})
    covers = [low < SLOPE < high for low, high in (one.conf_int().loc["x"] for one in (result, fit))]
    return *covers, result.bse["x"] / fit.bse["x"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore")
    print(
        "| Outcome | Clusters | hessfix covers | statsmodels covers | Ratio of standard errors |\n|---|---|---|---|---|"
    )
    for family in FAMILIES:
        for clusters in (10, 30, 100):
            streams = np.random.default_rng(clusters).spawn(replicates)
            ours, theirs, ratio = np.mean([replicate(family, clusters, rng) for rng in streams], axis=0)
            print(f"| {family} | {clusters} | {ours:.0%} | {theirs:.0%} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
