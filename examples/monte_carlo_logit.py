"""Four estimators of a small logit, and what dropping the separated samples costs each.

Gill and King left the Monte Carlo example of their paper (section 7.3) empty. This is one: 30 or 90 observations, a
strong binary treatment and a normal covariate. Whenever every treated unit succeeds, the likelihood has no maximum.
Those are the samples that speak most for a large effect, so dropping them changes the bias and the power reported.

    python examples/monte_carlo_logit.py [replicates] [--jobs N] [--plot FILE]
"""

import argparse

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import hessfix

COEFFICIENTS = pd.Series({"const": -0.5, "treated": 2.5, "x": 0.5})
ESTIMATORS = {
    "ml": lambda model: model.fit(disp=0),
    "firth": hessfix.firth,
    "when needed": "rescue",
    "posterior": hessfix.rescue,
}


def simulate(rng, rows):
    exog = pd.DataFrame({"const": 1.0, "treated": 1.0 * (np.arange(rows) < rows / 3), "x": rng.normal(size=rows)})
    return sm.Logit(rng.binomial(1, expit(exog @ COEFFICIENTS)), exog)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("replicates", nargs="?", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=1, help="the number of worker processes")
    parser.add_argument("--plot", metavar="FILE", help="save a plot of bias, RMSE and coverage")
    arguments = parser.parse_args()

    study = hessfix.monte_carlo(
        simulate,
        replicates=arguments.replicates,
        design={"rows": [30, 90]},
        estimators=ESTIMATORS,
        truth={"treated": COEFFICIENTS["treated"]},
        rng=1,
        n_jobs=arguments.jobs,
    )
    summary = study.summary()
    print(summary)
    if arguments.plot:
        study.plot().savefig(arguments.plot, dpi=150)

    healthy = summary.table.loc["treated", 30].xs("drop failures", level="analysis")
    print("\nWith 30 rows, after dropping the samples whose fit failed:\n")
    print(healthy.filter(regex="^(n$|bias|rmse|coverage|power)").round(3).to_string())

    rescued = study.replicates.query("rows == 30 and estimator == 'when needed' and status == 'rescued'")["replicate"]
    if len(rescued):
        print(f"\nReplicate {rescued.iloc[0]}, the first that would have been dropped:\n")
        print(study.replay(rescued.iloc[0], rows=30, estimator="when needed").summary())


if __name__ == "__main__":
    main()
