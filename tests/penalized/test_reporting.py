"""The ratios, predictions, joint tests and prose of Firth's result."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special

import hessfix

LINKS = sm.families.links


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"x": rng.normal(size=90), "ward": list("abc") * 30, "rare": 1 * (np.arange(90) < 8)})
    frame["y"] = (rng.random(90) < special.expit(frame.x - 1)) * (1 - frame.rare)
    return frame.assign(w=1 + np.arange(90) % 4, kind=rng.integers(0, 3, 90), time=rng.exponential(size=90))


def cells(events, sizes):
    """Return a logit of one dummy, with these events and rows at 0 and at 1."""
    y = np.concatenate([np.arange(size) < count for count, size in zip(events, sizes, strict=True)])
    return smf.logit("y ~ x", pd.DataFrame({"y": 1 * y, "x": np.repeat([0, 1], sizes)}))


def test_an_odds_ratio_is_that_of_the_table_with_a_half_in_each_cell():
    result = hessfix.firth(cells([10, 0], [30, 6]))
    ratios = result.ratios()
    assert_allclose(ratios.estimate["x"], (0.5 / 6.5) / (10.5 / 20.5), rtol=1e-5)
    assert_allclose(ratios.summary_frame(0.1)[["ci_lower", "ci_upper"]], np.exp(result.conf_int(0.1)))
    table = ratios.summary(slim=True, digits=2, labels={"x": "Exposed"})
    assert table.title == "Odds Ratios" and table.cells["odds ratio"][1] == "0.15" and "Exposed (s)" in str(table)
    assert "x (s)" in result._repr_html_() and "x (s)" in str(result.lr_test_terms().summary())


def test_only_what_works_is_offered(data):
    probit = hessfix.firth(smf.probit("y ~ x", data))
    matched = hessfix.firth(sm.ConditionalLogit(data.y, data[["x"]], groups=data.ward))
    for result, lacking in ((probit, "ratios"), (matched, "predict")):
        assert {"ratios", "predict"} - set(dir(result)) == {lacking}
        with pytest.raises(hessfix.UnsupportedModelError):
            getattr(result, lacking)()


@pytest.mark.parametrize("formula", ["y ~ x + rare", "y ~ 0 + ward + x + rare"])
@pytest.mark.parametrize(
    "family",
    [sm.families.Binomial(), sm.families.Binomial(LINKS.CLogLog()), sm.families.Poisson()],
    ids=["logit", "cloglog", "poisson"],
)
def test_predictions_are_those_of_an_intercept_fitted_beside_the_slopes_as_an_offset(data, formula, family):
    model = smf.glm(formula, data, family=family, freq_weights=data.w, offset=0.3 * data.time)
    result = hessfix.firth(model)
    index = model.exog @ result.params + model.offset
    oracle = sm.GLM(data.y, np.ones(90), family, offset=index, freq_weights=data.w).fit(tol=1e-12)
    assert_allclose(result.predict(), oracle.fittedvalues, rtol=1e-5)
    assert_allclose(result.predict(which="linear", correct_intercept=False), index)
    new = data[:3].assign(x=[data.x[0], np.nan, data.x[2]])
    assert_allclose(result.predict(new, offset=0.3 * new.time), oracle.fittedvalues[:3] * [1, np.nan, 1], rtol=1e-5)


def test_the_predicted_classes_have_the_observed_shares(data):
    found = hessfix.firth(smf.mnlogit("kind ~ x + rare", data)).predict()
    assert_allclose(found.mean(), np.bincount(data.kind) / 90)


def test_a_model_with_no_constant_is_not_corrected(data):
    result = hessfix.firth(smf.logit("y ~ 0 + x", data))
    assert_allclose(result.predict(), special.expit(data.x * result.params.x))
    cox = hessfix.firth(sm.PHReg(data.time, data[["x"]], data.y))
    assert_allclose(cox.predict(which="hr"), np.exp(data.x * cox.params.x))


@pytest.mark.parametrize("events", [[0, 0], [9, 4]])
def test_an_outcome_that_never_varies_leaves_no_intercept_to_refit(events):
    with pytest.warns(hessfix.HessfixWarning, match="not corrected"):
        found = hessfix.firth(cells(events, [9, 4])).predict({"x": [0]})
    assert_allclose(found, (events[0] + 0.5) / 10, rtol=1e-5)


def test_a_row_that_redundant_columns_leave_open_has_no_prediction(data):
    result = hessfix.firth(smf.logit("y ~ x + twice", data.assign(twice=2 * data.x)))
    with pytest.warns(hessfix.HessfixWarning, match="1 of these rows"):
        found = result.predict({"x": [1.0, 1.0], "twice": [2.0, 0.0]})
    assert_allclose(found, [hessfix.firth(smf.logit("y ~ x", data)).predict({"x": [1.0]})[0], np.nan], rtol=1e-5)
    assert result.lr_test_terms().df_constraint.tolist() == [1, 0, 0] and result.reliable
    assert "no estimate is given for x and twice" in result.methods_paragraph()


def test_a_term_is_tested_under_the_penalty_of_the_whole_model(data):
    model = smf.logit("y ~ ward + x + rare", data)
    result = hessfix.firth(model)

    def penalized(params):
        return model.loglike(params) + np.linalg.slogdet(-model.hessian(params))[1] / 2

    held = optimize.minimize(lambda free: -penalized(np.insert(free, 1, [0, 0])), np.zeros(3))
    tests = result.lr_test_terms()
    assert_allclose(tests.statistic["ward"], 2 * (penalized(result.params) + held.fun), atol=1e-6)
    assert tests.df_constraint["ward"] == 2
    assert_allclose(tests.pvalue[["x", "rare"]], result.pvalues[["x", "rare"]])
    with pytest.raises(hessfix.InputError, match="not a term"):
        result.lr_test_terms("wards")


@pytest.mark.parametrize(("size", "is_opposite"), [(5, True), (9, True), (10, False), (40, False)])
def test_an_estimate_against_its_separation_is_remarked(size, is_opposite):
    # The odds are 0.5 / (size + 0.5) against 4.5 / 94.5, which is 0.5 / 10.5.
    result = hessfix.firth(cells([4, 0], [98, size]))
    for text in (" ".join(result.summary(slim=True).notes), result.methods_paragraph()):
        assert ("a positive sign, opposite to that of the separation, for x" in text) == is_opposite


def test_a_sign_that_the_separation_leaves_open_is_not_remarked():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"x": np.repeat([-3.0, 3.0], 6) + rng.normal(size=12) / 3, "z": rng.normal(size=12)})
        result = hessfix.firth(smf.logit("y ~ x + z", frame.assign(y=1 * (frame.x > 0))))
        assert "opposite" not in result.methods_paragraph()


def test_the_paragraph_tells_what_was_done_and_outlives_the_model(data):
    model = smf.glm("y ~ x + rare", data.assign(x=data.x.mask(data.index > 87)), family=sm.families.Binomial())
    model.note = lambda: None
    result = hessfix.firth(model)
    text = result.methods_paragraph(labels={"rare": "Rare group"}, predictions=True)
    assert "2 rows with missing" in text and "exists for Rare group." in text and "Puhr, R." in text
    opened = pickle.loads(pickle.dumps(result))
    assert opened.methods_paragraph() == result.methods_paragraph() and str(opened.ratios()) == str(result.ratios())
