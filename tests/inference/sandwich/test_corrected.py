"""CR2 and the jackknife, against their definitions written out with matrices of a row and a column for each row."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import hessfix
from hessfix.design import Design
from hessfix.errors import InputError, UnsupportedModelError
from hessfix.inference.sandwich import estimate
from hessfix.inference.sandwich.corrected import WorkingFit
from hessfix.support.quiet import quiet

families = sm.families
PRECISE = {"rng": 0, "ess": 8000, "draws": 16_000}


def by_definition(exog, weights, residuals, groups, contrasts, sampling_weights=False):
    """The CR2 covariance of the contrasts, and the degrees of freedom of Pustejovsky and Tipton's joint test."""
    if not sampling_weights:
        exog, residuals, weights = exog * np.sqrt(weights)[:, None], residuals * np.sqrt(weights), weights**0
    solve = np.linalg.pinv(exog * np.sqrt(weights)[:, None], 1e-10) * np.sqrt(weights)
    maker, scores, forms = np.eye(len(exog)) - exog @ solve, [], []
    for rows in groups == np.unique(groups)[:, None]:
        values, vectors = np.linalg.eigh(maker[rows] @ maker[rows].T)
        adjusted = contrasts @ solve[:, rows] @ (vectors / np.sqrt(np.where(values > 1e-9, values, np.inf)) @ vectors.T)
        scores.append(adjusted @ residuals[rows])
        forms.append(adjusted @ maker[rows])
    forms = np.linalg.inv(np.linalg.cholesky(np.einsum("gsn,gtn->st", forms, forms))) @ forms
    p, count = np.einsum("gsn,htn->stgh", forms, forms), len(contrasts)
    spread = np.einsum("stgh,tsgh->", p, p) + np.einsum("ssgh,ttgh->", p, p)
    return np.transpose(scores) @ scores, count * (count + 1) / spread


def reference(model, groups, *contrasts):
    """The estimates of these dicts of coefficients, their covariance and its degrees of freedom."""
    with quiet():
        fit = model.fit()
    matrix = np.array([[row.get(name, 0.0) for name in model.exog_names] for row in contrasts])
    is_glm = isinstance(model, sm.GLM)
    weights = model.family.weights(fit.mu) * model.var_weights if is_glm else model.weights * np.ones(len(groups))
    residuals = np.asarray(fit.resid_working if is_glm else fit.resid)
    return matrix @ fit.params, *by_definition(model.exog, weights, residuals, np.asarray(groups), matrix, not is_glm)


def cr2(model, groups="g", **options):
    return hessfix.rescue(model, cov_type="CR2", cov_kwds={"groups": groups}, **PRECISE | options)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(9), [20, 25, 30, 35, 40, 50, 60, 100, 140])
    frame = pd.DataFrame({"g": g, "x": rng.normal(size=500), "t": rng.integers(4, size=500), "d": 1.0 * (g % 3 == 0)})
    index = (0.3 + 0.3 * rng.normal(size=9)[g]) * frame.x + 0.4 * rng.normal(size=9)[g]
    return frame.assign(
        y=index + rng.normal(size=500),
        b=rng.binomial(1, special.expit(index)),
        n=rng.poisson(2 * np.exp(index)),
        a=np.exp(index) * rng.gamma(4, size=500),
        w=rng.uniform(0.3, 3, 500),
        unit=g * 100 + np.arange(500) % 14,
    )


@given(
    st.integers(0, 10_000),
    st.sampled_from([(), ("nested",), ("crossed",), ("nested", "crossed"), ("crossed", "other"), ("nested", "own")]),
    st.booleans(),
    st.sampled_from([60, 400]),
)
def test_coded_factors_give_the_variance_and_the_freedom_of_their_dummies(seed, kinds, sampling_weights, rows):
    rng = np.random.default_rng(seed)
    groups = np.append(np.arange(5), rng.choice(5, rows - 5, p=[0.1, 0.1, 0.1, 0.2, 0.5]))
    codes = {"nested": 3 * groups + rng.integers(3, size=rows), "crossed": rng.integers(rows // 10, size=rows)}
    codes |= {"other": rng.integers(3, size=rows), "own": groups}
    design, weights = Design(rng.normal(size=(rows, 2)), tuple(codes[k] for k in kinds)), rng.uniform(0.3, 3, rows)
    exog = design.matvec(np.eye(design.size))
    with quiet():
        residuals = sm.WLS(rng.normal(size=rows), exog, weights).fit().resid
    scores, moments = WorkingFit(design, weights, residuals * np.sqrt(weights), groups, sampling_weights).bias_reduced
    covariance, joint = by_definition(exog, weights, residuals, groups, np.eye(design.size)[:2], sampling_weights)
    assert_allclose(scores.T @ scores, covariance, atol=5e-3 * covariance.trace())
    assert moments.degrees_of_freedom(np.eye(2)) == pytest.approx(joint, rel=5e-3)


MODELS = {
    "ols": lambda data: smf.ols("y ~ x + d", data),
    "wls": lambda data: smf.wls("y ~ x + d", data, weights=data.w),
    "effects": lambda data: smf.ols("y ~ x + C(t) + C(g)", data),
    "absorbed": lambda data: smf.ols("y ~ x + C(t) + C(unit)", data),
    "absorbed_counts": lambda data: smf.glm("I(n + 1) ~ x + C(unit)", data, family=families.Poisson()),
    "probit": lambda data: smf.glm("b ~ x + d", data, family=families.Binomial(families.links.Probit())),
    "offset": lambda data: smf.glm("n ~ x + d", data, family=families.Poisson(), exposure=data.w),
    "gamma": lambda data: smf.glm("a ~ x + d", data, family=families.Gamma(families.links.Log()), var_weights=data.w),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_coefficient_has_the_interval_and_the_test_of_its_own_t(data, name):
    model = MODELS[name](data)
    result, (_, variance, df) = cr2(model), reference(model, data.g, {"x": 1})
    error = np.sqrt(variance.item())
    assert result.reliable and result.df["x"] == pytest.approx(df, rel=0.01)
    assert result.bse["x"] == pytest.approx(error, rel=0.04)
    assert np.ptp(result.conf_int().loc["x"]) / 2 == pytest.approx(error * stats.t.isf(0.025, df), rel=0.05)
    assert stats.t.isf(result.pvalues["x"] / 2, df) == pytest.approx(abs(result.tvalues["x"]), rel=0.06)


def test_redundant_columns_and_separated_rows_are_left_out(data):
    rare = data.index % 50 == 0
    result = cr2(smf.logit("b ~ x + d + I(1 - d) + rare", data.assign(rare=1 * rare, b=data.b * ~rare)))
    _, variance, df = reference(smf.glm("b ~ x + d", data[~rare], family=families.Binomial()), data.g[~rare], {"x": 1})
    assert (result.bse["x"], result.df["x"]) == pytest.approx((np.sqrt(variance.item()), df), rel=0.04)
    assert result.pvalues["rare"] < 0.05


def test_contrasts_slopes_and_joint_tests_have_their_own_freedom(data):
    model = smf.ols("y ~ x * d", data)
    result = pickle.loads(pickle.dumps(cr2(model)))
    for found, share in ((result.t_test("x + x:d = 0"), 1), (result.avg_slopes("x"), data.d.mean())):
        _, variance, df = reference(model, data.g, {"x": 1, "x:d": share})
        assert found.df.item() == pytest.approx(df, rel=0.01)
        assert np.ptp(found.conf_int()) / 2 == pytest.approx(
            np.sqrt(variance.item()) * stats.t.isf(0.025, df), rel=0.05
        )
    mean, covariance, df = reference(model, data.g, {"x": 1}, {"d": 1})
    test = result.wald_test("x = 0, d = 0")
    assert test.df_denom == pytest.approx(df - 1, rel=0.01)
    assert test.fvalue == pytest.approx(mean @ np.linalg.solve(covariance, mean) / 2 * (df - 1) / df, rel=0.08)


def test_likelihood_ratios_take_the_coefficients_own_freedom(data):
    result = cr2(smf.logit("b ~ x + d", data))
    assert result.df["d"] < 4
    assert result.lr_test_terms().pvalue["x"] == pytest.approx(result.pvalues["x"], rel=0.2)
    assert np.ptp(result.conf_int(method="profile").loc["d"]) == pytest.approx(
        np.ptp(result.conf_int().loc["d"]), rel=0.08
    )


def test_a_joint_test_of_more_than_the_clusters_show_is_withheld(data):
    result = cr2(smf.ols("y ~ C(k)", data.assign(k=data.index % 12)))
    with pytest.raises(InputError, match="clusters are too few"):
        result.wald_test(np.eye(12)[1:])


def test_a_predicted_probability_stays_in_range(data):
    ends = cr2(smf.logit("b ~ x + d", data)).get_prediction(pd.DataFrame({"x": [-9, 9], "d": 1})).conf_int(alpha=0.001)
    assert ((ends > 0) & (ends < 1)).all(axis=None)


def test_many_clusters_keep_no_moments_and_agree_with_the_usual_sandwich():
    rng, groups = np.random.default_rng(0), np.arange(4000) // 4
    model = sm.OLS(rng.normal(size=4000), sm.add_constant(rng.normal(size=4000)))
    result = cr2(model, groups)
    assert result._record.freedom.moments is None and result.df.between(200, 999).all()
    assert_allclose(result.bse, model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, rtol=0.03)


def test_a_cluster_too_large_for_a_square_matrix_is_no_obstacle():
    """With equal clusters and a regressor that is constant in each, CR2 is the t test on their means."""
    rng, groups = np.random.default_rng(0), np.arange(300_000) % 6
    y = rng.normal(size=6)[groups] + rng.normal(size=len(groups))
    result = cr2(sm.OLS(y, sm.add_constant(1.0 * (groups < 3))), groups)
    means = sm.OLS(y.reshape(-1, 6).mean(axis=0), sm.add_constant(1.0 * (np.arange(6) < 3))).fit()
    assert (result.bse.iloc[1], result.df.iloc[1]) == pytest.approx((means.bse[1], 4), rel=0.03)


@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
@pytest.mark.parametrize("name", ["ols", "wls", "effects", "absorbed", "probit"])
def test_the_jackknife_is_that_of_refitting_without_each_cluster(data, name, cov_type):
    with quiet():
        whole, *others = (MODELS[name](data[data.g != k]).fit().params["x"] for k in range(-1, 9))
    centre = whole if cov_type == "cluster-crv3" else np.mean(others)
    result = hessfix.rescue(MODELS[name](data), cov_type=cov_type, cov_kwds={"groups": "g"}, **PRECISE)
    assert result.bse["x"] == pytest.approx(np.sqrt(8 / 9 * np.sum((np.array(others) - centre) ** 2)), rel=0.04)


def test_a_cluster_whose_removal_separates_the_rest_does_not_wreck_the_jackknife(data):
    rare = data.index % 20 == 0
    model = smf.logit("b ~ x + rare", data.assign(rare=1 * rare, b=data.b * (~rare | (data.g == 7))))
    result = hessfix.rescue(model, cov_type="cluster-crv3", cov_kwds={"groups": "g"}, rng=0)
    assert result.reliable and 1 < result.bse["rare"] / cr2(model).bse["rare"] < 1.5


@pytest.mark.parametrize(
    ("build", "groups", "words"),
    [
        (lambda data: smf.mnlogit("t ~ x", data), "g", "not for this MNLogit. Use cov_type='cluster'"),
        (lambda data: smf.negativebinomial("n ~ x", data), "g", "family=NegativeBinomial"),
        (MODELS["ols"], ["g", "t"], "one way of clustering"),
        (MODELS["ols"], np.zeros(500), "only one cluster.*HC3"),
    ],
)
def test_what_has_no_cr2_is_refused_with_the_alternative(data, build, groups, words):
    with pytest.raises((InputError, UnsupportedModelError), match=words):
        cr2(build(data), groups)


def test_too_many_added_columns_are_refused(data, monkeypatch):
    monkeypatch.setattr(estimate, "_MOST_ADDED_CELLS", -1)
    with pytest.raises(UnsupportedModelError, match="cov_type='cluster'"):
        cr2(MODELS["ols"](data))


@pytest.mark.parametrize("units", [40, 120])
def test_nested_effects_count_as_one_constant_and_crossed_ones_in_full(units):
    rng, unit = np.random.default_rng(0), np.arange(2 * units) // 2
    frame = pd.DataFrame({"unit": unit, "x": rng.normal(size=2 * units), "y": rng.normal(size=2 * units)})
    model = smf.ols("y ~ x + C(unit)", frame)
    for groups, factor in ((unit // 2, (units - 1) / (2 * units - 2)), (np.arange(2 * units) % 31, 1)):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
        expected = model.fit(**options).bse["x"] * np.sqrt(factor)
        assert hessfix.rescue(model, **options, **PRECISE).bse["x"] == pytest.approx(expected, rel=0.05)


def test_nested_levels_leave_the_predicted_total_alone():
    rng, unit = np.random.default_rng(0), np.arange(600) // 15
    counts = rng.poisson(np.exp(rng.normal(size=40))[unit] * rng.gamma(0.3, 5, 600)) * (unit > 3)
    model = smf.poisson("n ~ C(unit)", pd.DataFrame({"n": counts, "unit": unit}))
    plain, robust = (
        hessfix.rescue(model, rng=0, **options).avg_predictions().summary_frame().iloc[0]
        for options in ({}, {"cov_type": "cluster", "cov_kwds": {"groups": unit}})
    )
    assert robust["mean"] == pytest.approx(plain["mean"], rel=0.02) and robust.mean_se > 2 * plain.mean_se


@pytest.mark.parametrize("marked", [10, 150])
def test_the_coding_of_a_separated_dummy_changes_no_width_in_a_cox_model(marked):
    rng, rare = np.random.default_rng(0), 1 * (np.arange(300) < marked)
    x, times = rng.normal(size=300), rng.exponential(size=300)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) % 30}, "rng": 0}
    a, b = (hessfix.rescue(sm.PHReg(times, np.c_[x, v], status=1 - rare), **options) for v in (rare, 1 - rare))
    assert_allclose(b.bse, a.bse, rtol=0.08)
    assert_allclose(b.pvalues.iloc[1], a.pvalues.iloc[1], rtol=1e-3)
