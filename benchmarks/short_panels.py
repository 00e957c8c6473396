"""The bias that is left in a binary panel's slope as levels are added without end, for each link.

No statsmodels model could hold so many dummies, so this takes the point on which `rescue` centres the posterior.
"""

import numpy as np
from scipy import optimize, stats

from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.conditional import BinaryPanel

ROWS = 100_000
LINKS = {"logit": (stats.logistic, 1.0), "probit": (stats.norm, 0.58), "cloglog": (stats.gumbel_l, 0.8)}  # like scales
DESIGNS = [(2, 0, 1), (3, -1, 1), (4, -3, 3), (8, -1, 1), (8, -4, 1), (20, -4, 3)]  # periods; the levels' mean and sd


def bias(link, periods, mean, spread, rng):
    error, scale = LINKS[link]
    unit = np.arange(ROWS // periods).repeat(periods)
    exog = rng.normal(size=(len(unit), 2))
    events = rng.binomial(1, error.cdf(scale * (rng.normal(mean, spread, unit[-1] + 1)[unit] + exog @ [1, -0.5])))
    panel = BinaryPanel(FisherWeight(link), 1.0 * events, np.ones(len(unit)), unit)
    return (
        optimize.root(lambda slopes: panel.unbiased_scores(exog @ slopes) @ exog, [0.5, -0.3], tol=1e-4).x[0] / scale
        - 1
    )


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("rows a level, mean and sd of the levels:", *LINKS)
    with np.errstate(all="ignore"):
        for design in DESIGNS:
            print(*design, *(f"{bias(link, *design, rng):+.0%}" for link in LINKS), flush=True)
