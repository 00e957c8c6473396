import os
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from scipy import special
from threadpoolctl import threadpool_limits

settings.register_profile("hessfix", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("hessfix")
os.environ["MPLBACKEND"] = "Agg"
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    threadpool_limits(1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def logit_rows():
    """A healthy design with an intercept, a continuous column and a dummy, and its outcome."""
    rng = np.random.default_rng(7)
    exog = pd.DataFrame({"const": 1.0, "age": rng.normal(40, 10, 120), "smoke": rng.binomial(1, 0.4, 120) * 1.0})
    return pd.Series(rng.binomial(1, special.expit((exog.age - 40) / 15 + exog.smoke - 0.5)), name="low"), exog


@pytest.fixture(scope="session")
def separated_rows(logit_rows):
    """The same, with a dummy whose three rows are all successes."""
    endog, exog = logit_rows
    rare = np.zeros(len(endog))
    rare[np.flatnonzero(endog == 1)[:3]] = 1
    return endog, exog.assign(rare=rare)


@pytest.fixture(scope="session")
def quadrature():
    """The means and standard deviations of a density, by the trapezoid rule on a product of axes."""

    def moments(log_density, *axes):
        grids = np.meshgrid(*axes, indexing="ij")
        log_weights = log_density(*grids)
        weights = np.exp(log_weights - log_weights.max())
        weights *= np.prod(np.meshgrid(*map(np.gradient, axes), indexing="ij"), axis=0)
        weights /= weights.sum()
        mean = np.array([(weights * grid).sum() for grid in grids])
        return mean, np.sqrt([(weights * (grid - center) ** 2).sum() for grid, center in zip(grids, mean, strict=True)])

    return moments


@pytest.fixture(scope="session")
def assert_moments():
    """Means within 0.1 sd and sds within 10%: about four Monte Carlo errors at an effective sample size of 2,000."""

    def check(result, mean, sd, names=slice(None)):
        assert result.reliable, result.problems
        np.testing.assert_allclose((result.params[names] - mean) / sd, 0, atol=0.1)
        np.testing.assert_allclose(result.bse[names], sd, rtol=0.1)

    return check


@pytest.fixture(scope="session")
def survey():
    """Outcomes of every kind, and a rare level, ``g == "a"``, in which those that end in 0 are all zero."""
    rng, n = np.random.default_rng(0), 240
    data = pd.DataFrame(rng.normal(size=(n, 3)), 1000 + np.arange(n), ["x", "z", "w"])
    data["g"], data["h"] = rng.choice(list("abcd"), n, p=[0.06, 0.4, 0.34, 0.2]), rng.choice(["f", "m"], n)
    data["unit"], data["time"], data["share"] = np.arange(n) // 6, rng.exponential(size=n), rng.beta(2, 3, n)
    data["y"] = data.x + rng.normal(size=n) + rng.normal(size=n)[data.unit]
    data["b"], data["k"] = rng.binomial(1, special.expit(data.x)), np.digitize(data.x + rng.logistic(size=n), [-1, 1])
    data["c"] = rng.poisson(np.exp(1 + 0.3 * data.x + 0.5 * rng.normal(size=n))) * (rng.random(n) > 0.3)
    data["income"], data["twice"], data["rare"] = np.exp(rng.normal(11, 1, n)), 2 * data.x, 1.0 * (data.g == "a")
    return data.assign(**{f"{name}0": data[name] * (data.g != "a") for name in "bck"})
