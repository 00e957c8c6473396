"""The `simulate` that the stored studies name. Its module and function names are in their pickles."""

import numpy as np
import statsmodels.api as sm


def simulate(rng):
    x = rng.normal(size=12)
    return sm.Logit(1.0 * (2 * x + rng.logistic(size=12) > 0), np.column_stack([np.ones(12), x]))


def positive_slope(params):
    return -params @ params / 8 if params["x1"] > 0 else -np.inf


def simulate_cell(rng, rows, slope):
    """Uniform draws only, since NumPy may change its other generators."""
    x = 4 * rng.random(rows) - 2
    y = 1.0 * (rng.random(rows) < 1 / (1 + np.exp(-slope * x)))
    return sm.Logit(y, np.column_stack([np.ones(rows), x]))


def noisy_share(model, rng):
    return {"share": model.endog.mean() + rng.random()}


CROSSED = {
    "design": {"rows": [10, 60], "slope": {"steep": 3.0}},
    "estimators": {"posterior": "rescue", "share": noisy_share},
    "truth": {"x1": "slope"},
    "cov_type": "HC0",
    "ess": 200,
    "draws": 200,
}


def simulate_panel(rng):
    """Least squares with an effect for each cluster."""
    groups, x = np.arange(24) // 2, rng.random(24)
    return sm.OLS(x + rng.random(24), np.column_stack([x, np.eye(12)[groups]])), {"groups": groups}


# A named prior, so that the fixtures of version 3 do not depend on the default.
CROSSED_MINIMAL = CROSSED | {"prior": "minimal"}
