"""What dropping the samples with no overdispersion costs in a small negative binomial regression.

With 40 counts and mild overdispersion, many samples vary no more than a Poisson would. The maximum is then at
alpha = 0, where the Hessian fails. Those are the samples with the smallest dispersion, so dropping them pushes the
average estimate up. The posterior mean of a positive parameter has a bias of its own, which the table shows too.

    python examples/monte_carlo_negative_binomial.py [replicates] [--always] [--jobs N] [--plot FILE]
"""

import argparse

import numpy as np
import pandas as pd
import statsmodels.api as sm

import hessfix

TRUTH = {"const": 0.5, "x": 0.4, "alpha": 0.15}
ROWS = 40


def simulate(rng):
    x = rng.normal(size=ROWS)
    mean = np.exp(TRUTH["const"] + TRUTH["x"] * x)
    counts = rng.negative_binomial(1 / TRUTH["alpha"], 1 / (1 + TRUTH["alpha"] * mean))
    return sm.NegativeBinomial(counts, pd.DataFrame({"const": 1.0, "x": x}))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("replicates", nargs="?", type=int, default=150)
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


if __name__ == "__main__":
    main()
