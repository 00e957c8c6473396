"""Rows of the conformance test for the models of dependent data."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def panel(groups=250, size=8):
    group, x = np.repeat(np.arange(groups), size), noise(groups * size)
    effects = noise(groups, 2, seed=1)[group]
    y = 1 + x + effects[:, 0] + 0.7 * effects[:, 1] * x + noise(groups * size, seed=2)
    return pd.DataFrame({"y": y, "x": x, "group": group})


def mixed_without_group_differences():
    data = panel(20)
    data["y"] -= 0.9 * data.groupby("group").y.transform("mean")
    return smf.mixedlm("y ~ 1", data, groups="group")


def autoregression(count, seed=0):
    return lfilter([1], [1, -0.6], noise(count, seed=seed))


def noisy_walk(count):
    return 0.7 * noise(count).cumsum() + noise(count, seed=1)


def zigzag(count=80):
    """Less persistent than white noise, so that no wandering level can help."""
    return lfilter([1, -0.7], [1], noise(count))


def regimes(count=800):
    state = np.cumsum(np.random.default_rng(3).random(count) < 0.2) % 2
    return 4 * state + noise(count)


def regressors(count=100):
    return pd.DataFrame({"a": noise(count, seed=4), "twice_a": 2 * noise(count, seed=4)})


def two_series(count):
    first = autoregression(count)
    return pd.DataFrame({"u": first, "w": 0.4 * first + noise(count, seed=1)})


def indicators(count):
    return np.outer(autoregression(count), [1, 0.8, -0.7]) + noise(count, 3, seed=1)


def heywood_case():
    """The first series correlates with the others more than any noisy measure of one factor could."""
    others = noise(100, 2) + 0.5 * noise(100, 1, seed=1)
    series = np.column_stack([others.sum(axis=1) + 0.5 * noise(100, seed=2), others])
    return sm.tsa.DynamicFactor(series, k_factors=1, factor_order=1).fit(disp=0, maxiter=500)


class Walks(sm.tsa.statespace.MLEModel):
    """Noise plus the sum of some random walks."""

    def __init__(self, endog, walks):
        super().__init__(endog, k_states=walks, initialization="approximate_diffuse", loglikelihood_burn=walks)
        self["design"] = np.ones((1, walks))
        self["transition"] = self["selection"] = np.eye(walks)
        self._param_names = ["noise", *(f"walk{k}" for k in range(walks))]
        self._start_params = 1 / np.arange(1.0, walks + 2)

    def transform_params(self, unconstrained):
        return unconstrained**2

    def untransform_params(self, constrained):
        return constrained**0.5

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        self["obs_cov", 0, 0] = params[0]
        self["state_cov"] = np.diag(params[1:])


CASES = {
    "MixedLM": (
        lambda: smf.mixedlm("y ~ x", panel(), groups="group", re_formula="~x").fit(),
        mixed_without_group_differences,
        {"boundary"},
    ),
    "ARIMA": (
        lambda: ARIMA(5 + lfilter([1, 0.4], [1], autoregression(1500)), order=(1, 0, 1)).fit(cov_type="approx"),
        lambda: ARIMA(zigzag(), order=(0, 1, 1)).fit(),
        {"boundary"},
    ),
    "SARIMAX": (
        lambda: sm.tsa.SARIMAX(autoregression(1000).cumsum(), order=(1, 1, 0), seasonal_order=(0, 0, 1, 4)).fit(
            disp=0, cov_type="approx"
        ),
        lambda: sm.tsa.SARIMAX(autoregression(100), regressors(), order=(1, 0, 0)).fit(disp=0),
        {"collinearity"},
    ),
    "UnobservedComponents": (
        lambda: sm.tsa.UnobservedComponents(noisy_walk(500), "local level").fit(disp=0, cov_type="approx"),
        lambda: sm.tsa.UnobservedComponents(zigzag(), "local level").fit(disp=0),
        {"boundary"},
    ),
    "VARMAX": (
        lambda: sm.tsa.VARMAX(two_series(300), order=(1, 0), trend="n").fit(disp=0, cov_type="approx"),
        lambda: sm.tsa.VARMAX(two_series(100), regressors(), order=(1, 0), trend="n"),
        {"collinearity"},
    ),
    "DynamicFactor": (
        lambda: sm.tsa.DynamicFactor(indicators(400), k_factors=1, factor_order=1).fit(disp=0, cov_type="approx"),
        heywood_case,
        {"boundary"},
    ),
    "MLEModel": (
        lambda: Walks(noisy_walk(500), 1).fit(disp=0, cov_type="approx"),
        lambda: Walks(noisy_walk(100), 2).fit(disp=0),
        {"flat"},
    ),
    "MarkovRegression": (
        lambda: sm.tsa.MarkovRegression(regimes(), 2).fit(),
        lambda: sm.tsa.MarkovRegression(4 * (np.arange(100) % 2) + noise(100), 2),
        {"boundary"},
    ),
    "ETSModel": (
        lambda: ETSModel(noisy_walk(1000)).fit(disp=0),
        lambda: ETSModel(zigzag()).fit(disp=0),
        {"boundary"},
    ),
    "ExponentialSmoothing": (
        lambda: ExponentialSmoothing(noisy_walk(400)).fit(disp=0, cov_type="approx"),
        lambda: ExponentialSmoothing(zigzag()).fit(disp=0),
        {"boundary"},
    ),
}
