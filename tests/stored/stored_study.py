"""The `simulate` that the stored studies name. Its module and function names are in their pickles."""

import numpy as np
import statsmodels.api as sm


def simulate(rng):
    x = rng.normal(size=12)
    return sm.Logit(1.0 * (2 * x + rng.logistic(size=12) > 0), np.column_stack([np.ones(12), x]))


def positive_slope(params):
    return -params @ params / 8 if params["x1"] > 0 else -np.inf
