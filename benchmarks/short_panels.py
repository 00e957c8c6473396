"""The bias that is left in a binary panel's slope as levels are added without end, for each link.

No statsmodels model could hold so many dummies, so this takes the point on which `rescue` centres the posterior.
"""

import numpy as np
from scipy import stats

from hessfix.fixed_effects.centre import centred_on_conditional
from hessfix.fixed_effects.panel import Panel
from hessfix.fixed_effects.tangent import find_tangent
from hessfix.likelihood.links import BINARY_LINKS
from hessfix.likelihood.weights import FisherWeight
from hessfix.models.families.binary import Bernoulli

ROWS = 200_000
LINKS = {"logit": (stats.logistic, 1.0), "probit": (stats.norm, 0.58), "cloglog": (stats.gumbel_l, 0.8)}  # like scales
DESIGNS = [(2, 0, 1), (3, -1, 1), (4, -3, 3), (8, -1, 1), (8, -4, 1), (20, -4, 3)]  # periods; the levels' mean and sd


def bias(link, periods, mean, spread, rng):
    error, scale = LINKS[link]
    unit = np.arange(ROWS // periods).repeat(periods)
    exog = rng.normal(size=(len(unit), 2))
    events = rng.binomial(1, error.cdf(scale * (rng.normal(mean, spread, unit[-1] + 1)[unit] + exog @ [1, -0.5])))
    panel = Panel(Bernoulli(BINARY_LINKS[link]), [2.0 * events[:, None] - 1], exog, 0.0 * unit, 1.0 + 0 * unit, unit)
    panel, weight = panel.subset(np.bincount(unit, events)[unit] % periods > 0), FisherWeight(link)
    tangent = find_tangent(panel, weight, np.eye(2), np.zeros(2), panel.offset)
    return centred_on_conditional(panel, weight, np.eye(2), panel.trials > 0, tangent).params[0] / scale - 1


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print("rows a level, mean and sd of the levels:", *LINKS)
    with np.errstate(all="ignore"):
        for design in DESIGNS:
            print(*design, *(f"{bias(link, *design, rng):+.0%}" for link in LINKS), flush=True)
