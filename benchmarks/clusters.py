"""How often a 95% interval covers a slope under CR2, beside statsmodels' clustered one."""

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import hessfix

SLOPE, ROWS_PER_CLUSTER, CORRELATION = 0.4, 20, 0.3
FAMILIES = {"normal": sm.families.Gaussian(), "logit": sm.families.Binomial(), "amounts": sm.families.Poisson()}
DESIGNS = [
    *((outcome, design) for outcome in FAMILIES for design in ("equal", "unequal", "3 treated")),
    ("normal", "3 treated, panel"),
    ("normal", "2 treated"),
    ("normal", "1 treated, panel"),
]


def sample(outcome, design, clusters, rng):
    """The outcome, the columns and the clusters. Unequal clusters differ tenfold; a panel's shocks persist."""
    sizes = np.geomspace(1, 10 if design == "unequal" else 1, clusters)
    group = np.repeat(np.arange(clusters), np.round(sizes / sizes.mean() * ROWS_PER_CLUSTER).astype(int))
    x = 1.0 * (group < int(design[0])) if "treated" in design else rng.normal(size=clusters)[group]
    exog = pd.DataFrame({"x": x, "const": 1.0, "female": rng.integers(2, size=len(group))})
    shock = rng.normal(size=clusters)[group]
    if "panel" in design:
        period = np.arange(len(group)) % ROWS_PER_CLUSTER
        shock = rng.normal(size=(clusters, ROWS_PER_CLUSTER)).cumsum(axis=1).ravel() / 2
        effects = pd.get_dummies(group, prefix="unit", drop_first=True, dtype=float)
        exog = exog.assign(x=x * (period >= 10), after=1.0 * (period >= 10)).join(effects)
    noise = np.sqrt([CORRELATION, 1 - CORRELATION]) @ [shock, rng.normal(size=len(group))]
    mean, quantile = FAMILIES[outcome].link.inverse(SLOPE * exog.x), special.ndtr(noise)
    values = {
        "normal": mean + noise,
        "logit": 1.0 * (quantile < mean),
        "amounts": mean * stats.gamma.ppf(quantile, 2) / 2,
    }
    return values[outcome], exog, group


def replicate(outcome, design, clusters, rng):
    """Whether each interval covers. hessfix is also given a redundant column and, where it can be, a separated one."""
    endog, exog, group = sample(outcome, design, clusters, rng)
    rare = (np.arange(len(group)) % 53 == 0) & (outcome != "normal")
    faulty = sm.GLM(endog * ~rare, exog.assign(male=1 - exog.female, rare=1.0 * rare), FAMILIES[outcome])
    result = hessfix.rescue(faulty, cov_type="CR2", cov_kwds={"groups": group}, rng=rng, ess=1000, draws=1000)
    fit = sm.GLM(endog[~rare], exog[~rare], FAMILIES[outcome]).fit(
        cov_type="cluster", cov_kwds={"groups": group[~rare]}
    )
    return [low < SLOPE < high for low, high in (one.conf_int().loc["x"] for one in (result, fit))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--clusters", type=int, nargs="+", default=[8, 30])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Outcome | Design |", *(f"{count} clusters |" for count in options.clusters))
    print("|---" * (2 + len(options.clusters)) + "|")
    for k, (outcome, design) in enumerate(DESIGNS):
        cells = []
        for count in options.clusters:
            streams = np.random.default_rng([k, count]).spawn(options.replicates)
            ours, theirs = np.mean([replicate(outcome, design, count, rng) for rng in streams], axis=0)
            cells.append(f"{ours:.1%} ({theirs:.0%}) |")
        print(f"| {outcome} | {design} |", *cells, flush=True)


if __name__ == "__main__":
    main()
