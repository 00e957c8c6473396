"""The quick proof may decline a healthy fit, but must never pass one that the full analysis would treat otherwise."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import hessfix
from hessfix.models.sound_least_squares import sound_least_squares
from hessfix.studies.analysis import analyse
from hessfix.studies.settings import read_settings
from hessfix.support.quiet import quiet

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RNG.normal(size=30), "x": RNG.normal(size=30), "g": [*"abc"] * 10})
X = sm.add_constant(DATA[["x"]])


def assert_as_in_full(model):
    """A list of open bounds sends a model the long way."""
    quick, full = (
        analyse(lambda: model, read_settings("needed", options), RNG).outcome.to_record()
        for options in ({}, {"bounds": [(None, None)] * model.exog.shape[1]})
    )
    assert quick == full and hessfix.diagnose(model).ok


@settings(max_examples=80)
@given(st.integers(0, 999), st.integers(3, 30), *[st.sampled_from([0, 0, 0, 1, 2, 5, 9, 16])] * 4, st.booleans())
def test_what_it_passes_is_healthy(seed, rows, closeness, shift, exactness, unit, is_weighted):
    rng = np.random.default_rng(seed)
    x, other, noise = rng.normal(size=(3, rows))
    exog = np.column_stack([np.ones(rows), (x + 10.0**shift) * 10.0**unit, x + other / 10.0**closeness])
    y = x + noise / 10.0**exactness
    model = sm.WLS(y, exog, rng.lognormal(0, 3, rows)) if is_weighted else sm.OLS(y, exog)
    with quiet():
        if sound_least_squares(model) is not None:
            assert_as_in_full(model)


@pytest.mark.parametrize(
    "model",
    [smf.ols("y ~ x * g", DATA), sm.WLS(DATA["y"], X, np.arange(1, 31)), sm.OLS(np.arange(9), np.ones(9))],
)
def test_ordinary_fits_take_the_quick_way(model):
    assert sound_least_squares(model) is not None and sound_least_squares(model.fit()) is not None
    assert_as_in_full(model)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sm.OLS(DATA["y"], X).fit(cov_type="HC1"),
        lambda: sm.OLS(DATA["y"], X).fit_regularized(alpha=1e-30),
        lambda: sm.OLS(DATA["y"].shift(), X),
        lambda: sm.OLS(DATA[["y", "x"]], X),
        lambda: sm.OLS(DATA["y"], X.assign(zero=0.0)),
        lambda: sm.WLS(DATA["y"], X, np.arange(30)),
        lambda: type("OLS", (sm.OLS,), {})(DATA["y"], X),
        lambda: None,
    ],
)
def test_anything_unusual_is_declined(build):
    with quiet():
        assert sound_least_squares(build()) is None
