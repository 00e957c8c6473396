"""The fit is read as statsmodels made it: what it ignores is ignored, and a kernel that differs is refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
_rng = np.random.default_rng(0)
N = 120
X = pd.DataFrame({"x": _rng.normal(size=N), "z": _rng.normal(size=N), "const": 1.0})
NORMAL, COUNTS, EXTRA = X.x + _rng.normal(size=N), _rng.poisson(np.exp(1 + X.x / 2)), _rng.uniform(1, 9, N)
MODELS = {
    "OLS": lambda **more: sm.OLS(NORMAL * 1e7, X, **more),
    "WLS": lambda **more: sm.WLS(NORMAL, X, weights=EXTRA[::-1], **more),
    "Logit": lambda **more: sm.Logit(COUNTS % 2, X, **more),
    "MNLogit": lambda **more: sm.MNLogit(COUNTS % 3, X, **more),
    "Ordered": lambda **more: OrderedModel(COUNTS % 3, X[["x", "z"]], **more),
    "Poisson": lambda **more: sm.Poisson(COUNTS, X, **more),
    "GLM": lambda **more: sm.GLM(COUNTS, X, families.Poisson(), **more),
    "Beta": lambda **more: BetaModel(EXTRA[::-1] / 10, X, **more),
}


@pytest.mark.parametrize(
    ("name", "argument"),
    [
        *[(name, "offset") for name in ("OLS", "WLS", "MNLogit", "Beta")],
        *[(name, "exposure") for name in ("OLS", "Logit", "Ordered")],
        *[(name, "weights") for name in ("OLS", "Poisson", "GLM")],
        ("Logit", "freq_weights"),
        ("Poisson", "var_weights"),
    ],
)
def test_an_argument_that_the_fit_ignores_is_ignored_with_a_remark(name, argument):
    with quiet():
        model, plain = MODELS[name](**{argument: EXTRA}), MODELS[name]()
        np.testing.assert_allclose(model.fit().params, plain.fit().params)
    result, expected = (hessfix.rescue(one, rng=0, ess=500) for one in (model, plain))
    np.testing.assert_allclose(result.params, expected.params)
    np.testing.assert_allclose(result.predict(), expected.predict())
    assert f"accepts `{argument}` but ignores it" in result.diagnosis.remarks[0] and not expected.diagnosis.remarks


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_model_whose_data_were_changed_is_refused_at_any_scale(unit):
    model, gamma = sm.WLS(NORMAL * unit, X, weights=EXTRA), sm.GLM(EXTRA * unit, X, families.Gamma(links.Log()))
    model.weights, gamma.offset = EXTRA[::-1], X.x.to_numpy() / 2
    for changed in (model, gamma):
        with pytest.raises(hessfix.UnsupportedModelError, match="its own log-likelihood is not the one"):
            hessfix.rescue(changed)


@given(st.integers(-12, 12), st.integers(-8, 8), st.integers(0, 11), st.sampled_from(range(6)))
def test_extreme_data_are_not_refused(outcome, column, distance, kind):
    exog, amounts = X.assign(x=(X.x + 10.0**distance) * 10.0**column), EXTRA * 10.0**outcome
    model = [
        lambda: sm.OLS(amounts + 10.0 ** (outcome + min(distance, 8)), exog),
        lambda: sm.GLM(amounts, exog, families.Gamma(links.Log())),
        lambda: sm.GLM(amounts, exog, families.Poisson()),
        lambda: sm.Poisson(amounts, exog),
        lambda: sm.Probit(COUNTS % 2, exog, offset=X.z * distance),
        lambda: sm.NegativeBinomial(COUNTS * 10 ** abs(outcome), exog),
    ][kind]
    with quiet():
        assert likelihood_from_fit(model()).predictors


@pytest.mark.parametrize("bounds", [None, {"smoothing_level": (0.2, 0.9)}])
def test_a_later_constrained_fit_does_not_belong_to_an_earlier_result(bounds):
    with quiet():
        model = sm.tsa.ETSModel(pd.Series(NORMAL.cumsum() + X.z), trend="add", bounds=bounds and dict(bounds))
        free = model.fit(disp=0)
        before = likelihood_from_fit(free)
        model.fit_constrained({"smoothing_level": 0.3, "smoothing_trend": 0.1}, disp=0)
        after = likelihood_from_fit(free)
        assert before.names == after.names == likelihood_from_fit(model).names == model.param_names
        np.testing.assert_equal([after.lower, after.upper, after.starts], [before.lower, before.upper, before.starts])
        assert after.chart is not None and after.lower[0] == (0.2 if bounds else 1e-4)
        # statsmodels itself keeps those values fixed from now on.
        assert "smoothing_level" not in likelihood_from_fit(model.fit(disp=0)).names


def test_a_later_cox_fit_does_not_lend_or_take_its_groups():
    model = sm.PHReg(EXTRA, X[["x", "z"]])
    plain, clustered = model.fit(), model.fit(groups=np.arange(N) // 4)
    assert likelihood_from_fit(plain).covariance is None
    model.fit()
    if hasattr(clustered, "groups"):
        assert likelihood_from_fit(clustered).covariance.counts == [30]
    else:  # older versions of statsmodels have lost them
        with pytest.raises(hessfix.InputError, match="needs `cov_kwds"):
            likelihood_from_fit(clustered)


def test_a_negative_index_under_a_square_root_link_is_remarked_on():
    x = np.r_[np.linspace(-1.5, 3, 60), -3.6]
    counts = np.r_[np.random.default_rng(0).poisson((3 + x[:-1]) ** 2), 0]
    with quiet():
        fit = sm.GLM(counts, sm.add_constant(x), families.Poisson(links.Sqrt())).fit()
    assert "1 row(s) a negative linear predictor" in hessfix.diagnose(fit).remarks[0]


@pytest.mark.parametrize("model", [sm.OLS, sm.Poisson, sm.MNLogit])
def test_names_need_not_be_strings(model):
    result = hessfix.rescue(model(pd.Series(COUNTS % 3, name=7), pd.DataFrame(X.to_numpy())), rng=0, ess=50)
    assert result.diagnosis.ok and result.params.index[1].endswith("1") and str(result.summary())


def test_columns_that_statsmodels_cannot_name_are_an_error_that_says_so():
    exog = X.set_axis(pd.MultiIndex.from_product([["a"], range(3)]), axis=1)
    with pytest.raises(hessfix.InputError, match="Give each column one name"):
        hessfix.diagnose(sm.OLS(NORMAL, exog).fit())


@pytest.mark.skipif(sm.__version__ < "0.15", reason="statsmodels takes polars from 0.15")
def test_polars_data_and_groups_are_read_as_pandas_ones():
    frame = pl.DataFrame({"y": COUNTS, "firm": (np.arange(N) // 4).astype(str), **{name: X[name].values for name in X}})
    model = sm.Poisson(frame["y"], frame[list(X)])
    result = hessfix.rescue(model, cov_type="cluster", cov_kwds={"groups": frame["firm"]}, rng=0)
    expected = hessfix.rescue(sm.Poisson(COUNTS, X), cov_type="cluster", cov_kwds={"groups": np.arange(N) // 4}, rng=0)
    np.testing.assert_allclose([result.params, result.bse], [expected.params, expected.bse])
