"""What dropping the separated samples costs in a small logit.

Gill and King left the Monte Carlo example of their paper (section 7.3) empty. This is one: 30 observations, a strong
binary treatment and a normal covariate. Whenever every treated unit succeeds, the likelihood has no maximum. Those are
the samples that speak most for a large effect, so dropping them changes the bias and the power that are reported.

    python examples/monte_carlo_logit.py [replicates] [--always] [--jobs N] [--plot FILE]
"""

import argparse

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import hessfix

TRUTH = {"const": -0.5, "treated": 2.5, "x": 0.5}
ROWS, TREATED = 30, 10


def simulate(rng):
    exog = pd.DataFrame({"const": 1.0, "treated": 1.0 * (np.arange(ROWS) < TREATED), "x": rng.normal(size=ROWS)})
    return sm.Logit(rng.binomial(1, expit(exog @ pd.Series(TRUTH))), exog)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("replicates", nargs="?", type=int, default=200)
    parser.add_argument("--always", action="store_true", help="use the posterior mean in healthy replicates too")
    parser.add_argument("--jobs", type=int, default=1, help="the number of worker processes")
    parser.add_argument("--plot", metavar="FILE", help="save a plot of the intervals")
    arguments = parser.parse_args()

    study = hessfix.monte_carlo(
        simulate,
        replicates=arguments.replicates,
        truth=TRUTH,
        when="always" if arguments.always else "needed",
        rng=1,
        n_jobs=arguments.jobs,
    )
    print(study.summary())
    if arguments.plot:
        study.plot().savefig(arguments.plot, dpi=150)

    separated = study.replicates.query("status == 'rescued' and kinds.str.contains('separation')")["replicate"]
    if len(separated):
        print(f"\nReplicate {separated.iloc[0]}, the first that would have been dropped:\n")
        print(study.replay(separated.iloc[0]).summary())


if __name__ == "__main__":
    main()
