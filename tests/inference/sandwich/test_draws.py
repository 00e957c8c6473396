"""The draws carry the robust covariance, and nothing that the sandwich cannot see is made to look precise."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import hessfix
from hessfix.support.quiet import quiet

families = sm.families


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"firm": np.arange(800) // 20, "z": rng.normal(size=800), "d": rng.binomial(1, 0.5, 800)})
    data["x"] = rng.normal(size=40)[data.firm]
    index = 0.3 * data.x + 0.3 * data.z + rng.normal(size=40)[data.firm]
    counts = rng.negative_binomial(2, special.expit(-index))
    return data.assign(y=index + rng.normal(size=800), b=rng.binomial(1, special.expit(index)), n=counts)


def by_firm(data, **more):
    return {"cov_type": "cluster", "cov_kwds": {"groups": data.firm, **more}}


def test_estimates_predictions_and_words_inherit_the_clusters(panel):
    fit = smf.logit("b ~ x + z", panel).fit(disp=0, **by_firm(panel))
    assert fit.bse["x"] > 1.7 * fit.model.fit(disp=0).bse["x"]
    result = pickle.loads(pickle.dumps(hessfix.rescue(fit, rng=0)))
    assert result.reliable and result.diagnosis.ok
    np.testing.assert_allclose((result.params - fit.params) / fit.bse, 0, atol=0.15)
    np.testing.assert_allclose([result.bse, result.draws.std()], [fit.bse, fit.bse], rtol=0.07)
    np.testing.assert_allclose(result.get_margeff().sd, fit.get_margeff().margeff_se, rtol=0.1)
    assert "40 clusters" in str(result.summary()) and "40 clusters" in result.methods_paragraph()
    assert hessfix.rescue(fit, cov_type="nonrobust", rng=0).bse["x"] < 0.65 * fit.bse["x"]


def test_use_t_gives_the_intervals_of_statsmodels(panel):
    few = panel[panel.firm < 6]
    fit = smf.ols("y ~ z", few).fit(use_t=True, **by_firm(few))
    ours = hessfix.rescue(fit, rng=0, ess=20_000).conf_int()
    np.testing.assert_allclose(ours.diff(axis=1)[1], fit.conf_int().diff(axis=1)[1], rtol=0.05)


def test_a_much_narrower_direction_is_centred_within_its_own_error():
    rng, noisy = np.random.default_rng(0), np.arange(200) % 2
    fit = sm.OLS(rng.normal(size=200) * 1000.0**noisy, np.c_[1 - noisy, noisy]).fit(cov_type="HC1")
    result = hessfix.rescue(fit, rng=0)
    np.testing.assert_allclose((result.params - fit.params) / fit.bse, 0, atol=0.15)
    np.testing.assert_allclose(result.bse, fit.bse, rtol=0.07)
    assert (result.mcse < 0.1 * result.bse).all()


@pytest.mark.parametrize("sd", [0.02, 0.15])
def test_a_users_prior_is_weighed_against_the_robust_variance(panel, sd):
    fit = smf.ols("y ~ x + z", panel).fit(**by_firm(panel))
    result = hessfix.rescue(fit, prior={"x": sd}, rng=0)
    precision = sd**-2 + fit.bse["x"] ** -2
    assert result.reliable and result.bse["x"] == pytest.approx(precision**-0.5, rel=0.07)
    assert result.params["x"] == pytest.approx(
        fit.params["x"] / fit.bse["x"] ** 2 / precision, abs=0.1 * precision**-0.5
    )


def test_draws_stay_within_bounds(panel):
    fit = smf.ols("y ~ x + z", panel).fit(**by_firm(panel))
    result = hessfix.rescue(fit, bounds={"x": (fit.params["x"], None)}, rng=0)
    assert result.reliable and result.draws["x"].min() >= fit.params["x"]
    assert result.bse["x"] == pytest.approx(stats.halfnorm.std() * fit.bse["x"], rel=0.15)


def test_a_dispersion_keeps_its_sign_and_gets_its_robust_error(panel):
    fit = smf.negativebinomial("n ~ x + z", panel).fit(disp=0, **by_firm(panel))
    result = hessfix.rescue(fit, rng=0)
    assert result.reliable and result.draws["alpha"].min() > 0
    np.testing.assert_allclose(result.bse, fit.bse, rtol=0.08)


@pytest.mark.parametrize("family", [families.Binomial, families.Poisson])
@pytest.mark.parametrize("size", [20, 200])
def test_two_clusters_without_events_prove_nothing_where_half_have_none(family, size):
    group = np.repeat(np.arange(30), size)
    y = (group % 2 == 1) & (group >= 2) & (np.random.default_rng(0).random(len(group)) < 0.8)
    model = sm.GLM(1 * y, pd.DataFrame({"const": 1.0, "treated": 1.0 * (group < 2)}), family())
    result = hessfix.rescue(model, cov_type="cluster", cov_kwds={"groups": group}, rng=0)
    assert result.reliable and result.conf_int().loc["treated", 1] > 0 and not result.pvalues["treated"] < 0.05
    assert hessfix.rescue(model, rng=0).conf_int().loc["treated", 1] < -1


def test_separated_rows_in_many_clusters_keep_their_evidence(panel):
    data = panel.assign(rare=1.0 * (panel.index % 20 == 0), b=panel.b * (panel.index % 20 > 0))
    model = smf.logit("b ~ x + z + rare", data)
    result, plain = hessfix.rescue(model, rng=0, **by_firm(data)), hessfix.rescue(model, rng=0)
    assert 1 <= result.bse["rare"] / plain.bse["rare"] < 1.1 and result.conf_int().loc["rare", 1] < -1
    assert abs(result.sensitivity["shift"]["x"]) < 0.1 * result.bse["x"]
    assert result.sensitivity["sd"]["x"] == pytest.approx(result.bse["x"], rel=0.1)


def test_complete_separation_is_widened_as_if_each_cluster_were_one_row():
    group = np.repeat(np.arange(4), 25)
    model = sm.Logit(group % 2, np.c_[np.ones(100), group % 2])
    result = hessfix.rescue(model, cov_type="cluster", cov_kwds={"groups": group}, rng=0)
    assert result.reliable and result.conf_int().iloc[1, 0] < 0 < hessfix.rescue(model, rng=0).conf_int().iloc[1, 0]


def test_one_treated_cluster_has_the_variance_of_a_cluster(panel):
    data = panel.assign(treated=1.0 * (panel.firm == 0))
    fit = smf.ols("y ~ treated", data).fit(**by_firm(data))
    result, between = hessfix.rescue(fit, rng=0), data.groupby("firm").y.mean().std()
    assert fit.bse["treated"] < 0.2 * between and 0.7 < result.bse["treated"] / between < 1.5
    assert [(found.kind, found.parameters) for found in result.diagnosis.findings] == [
        ("robust_covariance", ["treated"])
    ]


@pytest.mark.parametrize(
    ("formula", "firms", "words", "names"),
    [
        ("y ~ z + d + x", 4, "only 4 clusters for 4 parameters", {"x", "z", "d"}),
        ("y ~ z", 8, "only 8 clusters", {"z"}),
        ("y ~ z + I(1 * (firm < 3))", 40, "only 2.3 effective degrees", {"I(1 * (firm < 3))"}),
    ],
)
def test_findings_name_the_terms_with_few_degrees_of_freedom_and_the_cure(panel, formula, firms, words, names):
    data = panel[panel.firm < firms]
    (finding,) = hessfix.diagnose(smf.ols(formula, data), **by_firm(data)).findings
    assert finding.kind == "robust_covariance" and words in finding.message and set(finding.parameters) == names
    assert "cov_type='CR2'" in finding.advice
    assert hessfix.diagnose(smf.ols(formula, data), **by_firm(data) | {"cov_type": "CR2"}).ok


@pytest.mark.parametrize(("firms", "is_few"), [(12, True), (14, False)])
def test_equal_clusters_are_few_below_thirteen(panel, firms, is_few):
    data = panel[panel.firm < firms]
    assert hessfix.diagnose(smf.ols("y ~ I(y.index % 2)", data), **by_firm(data)).ok != is_few


def test_a_treatment_in_one_cluster_is_named_before_the_fixed_effects(panel):
    data = panel.assign(treated=1.0 * (panel.firm == 7) * panel.d)
    first, second = hessfix.diagnose(smf.ols("y ~ C(firm) + z + treated", data), **by_firm(data)).findings
    assert first.parameters == ["treated"] and "(7)" in first.message
    assert "nested in clusters" in second.message and all("firm" in name for name in second.parameters)


def test_rows_with_leverage_one_are_named_and_get_a_variance(panel):
    data = panel[:60].assign(level=np.r_[np.arange(58) % 3, 3, 4]).set_index(1000 + np.arange(60))
    with quiet():
        fit = smf.ols("y ~ z + C(level)", data).fit(cov_type="HC3")
    result = hessfix.rescue(fit, rng=0)
    (finding,) = result.diagnosis.findings
    assert "2 rows have leverage 1 (1058 and 1059)" in finding.message
    assert finding.parameters == ["C(level)[T.3]", "C(level)[T.4]"]
    rest = smf.ols("y ~ z + C(level)", data[:58]).fit(cov_type="HC3")
    np.testing.assert_allclose(result.bse[rest.bse.index], rest.bse, rtol=0.08)
    assert (result.bse[finding.parameters] > rest.scale**0.5).all()
