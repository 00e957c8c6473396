"""`cov_type` and `cov_kwds` are read as statsmodels reads them, and what cannot be honoured is refused by name."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix
from hessfix import InputError, UnsupportedModelError
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet

_rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": _rng.normal(size=60), "y": _rng.normal(size=60), "year": np.arange(60) % 4})
DATA = DATA.assign(firm=np.repeat(list("abcdefghijklmnopqrst"), 3)).set_index(np.arange(60)[::-1] * 2)
GAPS = DATA.assign(x=DATA.x.mask(np.arange(60) % 7 == 0))
KEPT = GAPS.dropna()


def clusters(model, groups):
    return [codes.tolist() for codes in likelihood_from_fit(model, "cluster", {"groups": groups}).covariance.clusters]


@pytest.mark.parametrize(
    "model",
    [
        smf.ols("y ~ x", GAPS),
        sm.OLS(GAPS.y, GAPS[["x"]], missing="drop"),
        sm.OLS(*GAPS[["y", "x"]].T.values, missing="drop"),
    ],
)
def test_groups_follow_the_rows_that_the_model_dropped(model):
    expected = [pd.factorize(KEPT[name])[0].tolist() for name in ("firm", "year")]
    for groups in (GAPS.firm, KEPT.firm, list(GAPS.firm), GAPS[["firm"]], [GAPS.firm]):
        assert clusters(model, groups) == expected[:1]
    for groups in (GAPS[["firm", "year"]], (GAPS.firm, KEPT.year), GAPS[["firm", "year"]].to_numpy()):
        assert clusters(model, groups) == expected


def test_groups_may_be_named_or_matched_by_index():
    expected = [pd.factorize(KEPT[name])[0].tolist() for name in ("firm", "year")]
    assert clusters(smf.ols("y ~ x", GAPS), ["firm", "year"]) == expected
    assert clusters(smf.ols("y ~ x", KEPT), DATA.firm.sort_index()) == expected[:1]


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        (1, None, "must be a name"),
        ("cluster", DATA.firm, "must be a dict"),
        ("cluster", None, "needs `cov_kwds={'groups'"),
        ("HAC", {}, "needs `cov_kwds={'maxlags'"),
        (None, {"groups": DATA.firm}, "without a robust `cov_type`"),
        ("HC1", {"groups": DATA.firm}, "does not take"),
        ("cluster", {"groups": DATA.firm[:50]}, "50 values, but the model has 60 rows"),
        ("cluster", {"groups": DATA.firm.mask(DATA.year == 1)}, "missing in 15 row.*position 1"),
        ("cluster", {"groups": np.zeros(60)}, "only one cluster"),
        ("cluster", {"groups": DATA}, "has 4 columns"),
        ("cluster", {"groups": "state"}, "'state', which is not a column"),
        ("cluster", {"groups": None}, "a cluster for each row"),
        ("HAC", {"maxlags": -1}, "whole number from 0"),
        ("HAC", {"maxlags": 2, "kernel": "parzen"}, "'bartlett', 'uniform'"),
        ("HAC", {"maxlags": 2, "kernel": np.ones}, "3 finite weights"),
        ("HC0", {"scaling_factor": 0}, "positive number"),
    ],
)
def test_bad_options_name_the_cause(cov_type, cov_kwds, message):
    for call in (hessfix.rescue, hessfix.diagnose):
        with pytest.raises(InputError, match=message):
            call(smf.ols("y ~ x", DATA), cov_type=cov_type, cov_kwds=cov_kwds)


def test_other_covariances_are_refused_by_name_and_the_advice_works():
    with quiet():
        panel = smf.ols("y ~ x", DATA).fit(cov_type="hac-panel", cov_kwds={"groups": np.arange(60) // 3, "maxlags": 1})
        series = sm.tsa.SARIMAX(DATA.y.to_numpy(), order=(1, 0, 0)).fit(cov_type="robust", disp=0)
    for fit in (panel, series):
        with pytest.raises(UnsupportedModelError, match=f"cov_type='{fit.cov_type}'.*cov_type='nonrobust'"):
            hessfix.rescue(fit)
        assert hessfix.diagnose(fit, cov_type="nonrobust").ok
    with pytest.raises(UnsupportedModelError, match="no row scores for this MixedLM"):
        hessfix.rescue(smf.mixedlm("y ~ x", DATA, groups="firm"), cov_type="HC0")
