"""The oracle is statsmodels' own fit of the model mended by hand."""

import pickle
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix

pytestmark = pytest.mark.filterwarnings("ignore")
POISSON = sm.families.Poisson()
NEWTON = {"method": "newton", "disp": 0}

# name: (a model of these terms and data, the arguments of its fit, whether `rare` separates it)
MODELS = {
    "logit": (lambda f, d: smf.logit(f"b0 ~ {f}", d), NEWTON, True),
    "poisson": (lambda f, d: smf.poisson(f"c0 ~ {f}", d, exposure=d.share, offset=d.w / 9), NEWTON, True),
    "nb1": (lambda f, d: smf.negativebinomial(f"c0 ~ {f}", d, loglike_method="nb1"), {"disp": 0}, True),
    "generalized": (lambda f, d: sm.GeneralizedPoisson.from_formula(f"c0 ~ {f}", d, p=2), {"disp": 0}, True),
    "inflated": (
        lambda f, d: sm.ZeroInflatedPoisson.from_formula(f"c0 ~ {f}", d, exog_infl=sm.add_constant(d.w)),
        {"disp": 0, "maxiter": 200},
        True,
    ),
    "hurdle": (lambda f, d: HurdleCountModel.from_formula(f"c ~ {f}", d), NEWTON, False),
    "truncated": (lambda f, d: TruncatedLFPoisson.from_formula(f"c ~ {f}", d, truncation=1), {"disp": 0}, False),
    "multinomial": (lambda f, d: smf.mnlogit(f"k0 ~ {f}", d), NEWTON, True),
    "ordered": (lambda f, d: OrderedModel.from_formula(f"k0 ~ {f}", d, distr="logit"), NEWTON, True),
    "trials": (
        lambda f, d: smf.glm(f"c0 + I(k + 1) ~ {f}", d, family=sm.families.Binomial(), freq_weights=d.b + 1),
        {},
        True,
    ),
    "gamma": (
        lambda f, d: smf.glm(f"time ~ {f}", d, family=sm.families.Gamma(sm.families.links.Log()), var_weights=d.share),
        {},
        False,
    ),
    "cox": (lambda f, d: smf.phreg(f"time ~ {f}", d, status="b0", strata="h", ties="efron"), {}, True),
    "conditional": (lambda f, d: ConditionalLogit.from_formula(f"b0 ~ 0 + {f}", d, groups="unit"), NEWTON, True),
    "beta": (lambda f, d: BetaModel.from_formula(f"share ~ {f}", d, exog_precision_formula="~ w"), {"disp": 0}, False),
    "wls": (lambda f, d: smf.wls(f"y ~ {f}", d, weights=d.share), {}, False),
    "mixed": (lambda f, d: smf.mixedlm(f"y ~ {f}", d, groups="unit"), {}, False),
    "gee": (lambda f, d: smf.gee(f"c0 ~ {f}", "unit", d, family=POISSON, exposure=d.share), {}, True),
    "rlm": (lambda f, d: smf.rlm(f"y ~ {f}", d, M=sm.robust.norms.TukeyBiweight()), {}, False),
}


def assert_same_fit(refitted, expected, scale=1.0):
    assert type(refitted) is type(expected)
    errors = np.ravel(expected.bse, "F")
    assert_allclose((np.ravel(refitted.params, "F") * scale - np.ravel(expected.params, "F")) / errors, 0, atol=0.01)
    assert_allclose(np.ravel(refitted.bse, "F") * scale, errors, rtol=0.01)


@pytest.mark.parametrize("name", MODELS)
def test_redundant_columns_and_separated_rows_go_and_every_setting_stays(survey, name):
    build, options, is_separated = MODELS[name]
    refitted = hessfix.refit(build("x + twice + z" + " + rare" * is_separated, survey))
    expected = build("x + z", survey[survey.rare == 0] if is_separated else survey).fit(**options)
    assert_same_fit(refitted, expected)
    assert name == "hurdle" or refitted.model.exog_names == expected.model.exog_names


@pytest.mark.parametrize("name", ["poisson", "inflated", "multinomial", "ordered", "gamma", "beta", "wls", "cox"])
def test_huge_units_are_worked_round_and_kept(survey, name):
    (build, options, _), unit = MODELS[name], 1e9 if name == "ordered" else 1e15  # more passes for a constant there
    refitted = hessfix.refit(build("x + z", survey.assign(z=survey.z * unit)))
    expected = build("x + z", survey).fit(**options)
    is_z = np.resize(np.array(expected.model.exog_names) == "z", np.size(expected.params))
    assert_same_fit(refitted, expected, np.where(is_z, unit, 1.0))
    assert_allclose(refitted.llf, expected.llf, rtol=1e-6)


@pytest.mark.parametrize("name", ["conditional", "hurdle", "truncated", "ordered", "cox"])
def test_powers_of_a_year_are_worked_round(survey, name):
    (build, options, _), data = MODELS[name], survey.assign(year=2000.0 + survey.index % 6)
    refitted = hessfix.refit(build("x + year + I(year ** 2)", data))
    expected = build("x + year + I(year ** 2)", data.assign(year=data.year - 2002)).fit(**options)
    is_kept = [bool(re.search(r"x1?$|2\)|x3", name)) for name in expected.model.exog_names]
    assert_allclose(np.asarray(refitted.params)[is_kept], np.asarray(expected.params)[is_kept], atol=2e-3)
    assert_allclose(np.asarray(refitted.bse)[is_kept], np.asarray(expected.bse)[is_kept], rtol=0.01)
    assert_allclose(refitted.llf, expected.llf, rtol=1e-5)


def test_the_fits_own_covariance_and_scale_are_kept_for_the_rows_that_are_left(survey):
    def fit(terms, data, **options):
        return smf.glm(f"c0 ~ {terms}", data, family=POISSON).fit(**options)

    kept = survey[survey.rare == 0]
    expected = fit("x", kept, cov_type="cluster", cov_kwds={"groups": kept.unit, "use_correction": False})
    options = {"cov_type": "cluster", "cov_kwds": {"groups": survey.unit, "use_correction": False}}
    assert_same_fit(hessfix.refit(fit("x + rare", survey, **options)), expected)
    assert_same_fit(hessfix.refit(fit("x + rare", survey).model, **options), expected)
    assert_same_fit(hessfix.refit(fit("x + rare", survey, scale="X2")), fit("x", kept, scale="X2"))
    assert_same_fit(
        hessfix.refit(smf.quantreg("y ~ x + twice", survey).fit(0.2)), smf.quantreg("y ~ x", survey).fit(0.2)
    )


@pytest.mark.parametrize("engine", ["patsy", "formulaic"][: 1 if sm.__version__.startswith("0.14") else 2])
def test_it_predicts_from_the_original_data_but_not_for_a_level_that_was_dropped(survey, engine, monkeypatch):
    if engine == "formulaic":
        monkeypatch.setattr("statsmodels.formula.options.formula_engine", engine)
    refitted = hessfix.refit(smf.glm("b0 ~ x + twice + g", survey, family=sm.families.Binomial()).fit())
    expected = smf.glm("b0 ~ x + g", survey[survey.rare == 0], family=sm.families.Binomial()).fit()
    for result in (refitted, pickle.loads(pickle.dumps(refitted))):
        pd.testing.assert_series_equal(
            result.predict(survey), expected.fittedvalues.reindex(survey.index), check_names=False
        )
    new = survey[survey.rare == 0][:5]
    assert_allclose(refitted.get_prediction(new).se_mean, expected.get_prediction(new).se_mean, rtol=1e-4)
    whole_terms = hessfix.refit(smf.ols("y ~ x + twice + g", survey))
    assert_allclose(whole_terms.predict(new[["x", "g"]]), smf.ols("y ~ x + g", survey).fit().predict(new))


def test_arrays_keep_their_names_and_predict_from_all_or_the_kept_columns(survey):
    exog = sm.add_constant(survey[["x", "twice", "z"]].to_numpy())
    refitted = hessfix.refit(sm.Logit(survey.b.to_numpy(), exog))
    assert list(refitted.params.index) == ["const", "x1", "x3"]
    assert_allclose(refitted.predict(exog), refitted.predict())
    assert_allclose(refitted.predict(exog[:, [0, 1, 3]]), refitted.predict())


def test_it_says_what_it_did_and_changes_nothing_of_the_callers(survey):
    fit = smf.glm("b0 ~ x + g", survey, family=sm.families.Binomial()).fit()
    hessfix.diagnose(fit)  # statsmodels fills some caches on first use
    before = pickle.dumps(fit)
    with pytest.warns(hessfix.HessfixWarning, match=f"Dropped {survey.rare.sum():.0f} perfectly predicted rows of 240"):
        refitted = hessfix.refit(fit)
    assert pickle.dumps(fit) == before
    assert "changes the meaning of Intercept, g[T.c] and g[T.d]" in " ".join(str(refitted.summary()).split())
    assert hessfix.refit(smf.ols("y ~ x", survey).fit()).refit_notes == []


ADVISED = {
    "collinearity": lambda d: smf.ols("y ~ g * h + x + twice", d.query("g != 'a' or h != 'f'")).fit(),
    "near_collinearity": lambda d: smf.ols("y ~ x + z + copy", d.assign(copy=d.x + d.w / 1000)).fit(),
    "level": lambda d: smf.logit("b0 ~ x + g", d).fit(disp=0),
    "leak": lambda d: smf.logit("b ~ x + leak", d.assign(leak=d.b + d.share)),
    "class": lambda d: smf.mnlogit("k ~ x + z", d.assign(k=np.where(d.z > 1, -1, d.k))),
    "units": lambda d: smf.poisson("c ~ x + income", d).fit(disp=0),
    "iterations": lambda d: sm.tsa.SARIMAX(d.y.to_numpy() + 5, order=(1, 0, 0), trend="c").fit(
        [0, 0, 1], maxiter=1, disp=0
    ),
}


@pytest.mark.parametrize("name", ADVISED)
def test_pasting_the_advice_gives_a_healthy_fit(survey, name):
    fit = ADVISED[name](survey)
    (code,) = re.findall(r"`(hessfix\.refit[^`\n]*)`", str(hessfix.diagnose(fit)))
    refitted = eval(code, {"hessfix": hessfix, "fit": fit, "model": fit})
    assert hessfix.diagnose(refitted).ok and np.isfinite(np.asarray(refitted.bse)).all()


def test_the_advice_that_changes_the_model_gives_a_healthy_fit(survey):
    def code(fit):
        return re.search("`([^`]*)`", hessfix.diagnose(fit).findings[0].advice)[1]

    data = survey.assign(year=2010 + survey.unit % 9)
    formula = "y ~ year + I(year ** 2)"
    assert hessfix.diagnose(smf.ols(formula.replace("year", code(smf.ols(formula, data))), data).fit()).ok
    names = {"smf": smf, "data": data, "w": data.share / 1000}
    argument = code(smf.glm("y ~ x", data, freq_weights=names["w"]))
    assert hessfix.diagnose(eval(f"smf.glm('y ~ x', data, {argument}).fit()", names)).ok
    merged = survey.replace({"g": {"a": "b"}})
    assert hessfix.diagnose(smf.logit("b0 ~ x + g", merged).fit(disp=0)).ok


def test_redundant_columns_of_a_time_series_go_too(survey):
    data = survey.reset_index()
    refitted = hessfix.refit(sm.tsa.ARIMA(data.y, data[["x", "twice"]], order=(1, 0, 0)))
    assert_same_fit(refitted, sm.tsa.ARIMA(data.y, data[["x"]], order=(1, 0, 0)).fit())


@pytest.mark.parametrize(
    "build",
    [
        lambda d: smf.logit("b ~ x + z + twice", d.assign(b=1 * (d.x > d.z))),
        lambda d: smf.negativebinomial("k ~ x + twice", d),
        lambda d: smf.mnlogit("k ~ g", d.assign(k=np.where(d.rare, d.k % 2, d.k))),
        lambda d: HurdleCountModel.from_formula("c ~ g", d.assign(c=np.where(d.rare, d.c > 0, d.c))),
    ],
)
def test_where_no_ordinary_fit_exists_it_is_neither_advised_nor_given(survey, build):
    with pytest.raises(hessfix.InputError, match=r"No ordinary fit exists.*hessfix\.rescue") as refusal:
        hessfix.refit(build(survey))
    assert not refusal.value.diagnosis.ok and "refit" not in str(refusal.value)


def test_bad_requests(survey):
    with pytest.raises(hessfix.UnsupportedModelError, match="no penalty"):
        hessfix.refit(smf.ols("y ~ x", survey).fit_regularized(alpha=0.1))
    with pytest.raises(hessfix.InputError, match="`drop` names 'age'"):
        hessfix.refit(smf.ols("y ~ x", survey), drop="age")
    with pytest.raises(hessfix.InputError, match="Expected a statsmodels model"):
        hessfix.refit(survey)
    with pytest.raises(hessfix.InputError, match="NaN"):
        hessfix.refit(sm.OLS(survey.y.where(survey.b > 0), survey.x))
    with pytest.raises(hessfix.UnsupportedModelError, match="2,001 parameters, and it takes at most 2,000"):
        hessfix.refit(sm.Logit(survey.b, np.ones((len(survey), 2001))))


def test_a_trend_is_the_users_choice():
    rng = np.random.default_rng(0)
    data = pd.DataFrame([(i, t, t - 2 - i % 4) for i in range(24) for t in range(8)], columns=["unit", "year", "lead"])
    data["y"] = 0.5 * data.year + 1.0 * (data.lead >= 0) + 0.01 * rng.normal(size=len(data))
    model = smf.ols("y ~ C(lead, Treatment(-1)) + C(unit) + C(year)", data)
    with pytest.raises(hessfix.InputError, match=r"trend in lead is not identified.*drop="):
        hessfix.refit(model)
    effects = hessfix.refit(model, drop="C(lead, Treatment(-1))[T.-2]").params.filter(like="lead")
    assert_allclose(effects, ["T.-" not in name for name in effects.index], atol=0.05)


def test_rows_that_the_offset_rules_out_go_if_statsmodels_cannot_bear_them(survey):
    offset = np.where(survey.rare, -700.0, 0.0)
    refitted = hessfix.refit(smf.glm("c0 ~ x", survey, family=POISSON, offset=offset))
    assert_same_fit(refitted, smf.glm("c0 ~ x", survey[survey.rare == 0], family=POISSON).fit())


def test_a_gamma_model_of_skewed_amounts_keeps_pearsons_scale(survey):
    data, family = survey.assign(claim=np.exp(3 * survey.z)), sm.families.Gamma(sm.families.links.Log())
    expected = smf.glm("claim ~ h", data, family=family).fit()
    assert_same_fit(hessfix.refit(smf.glm("claim ~ h + x", data, family=family), drop="x"), expected)


def test_a_row_in_no_risk_set_does_not_spoil_clustered_errors(survey):
    data = survey.assign(b=survey.b * (survey.time > 0.05))
    fit = smf.phreg("time ~ x", data, status="b").fit(groups=data.unit)
    assert np.isnan(fit.bse).all() and "no risk set" in " ".join(str(hessfix.diagnose(fit)).split())
    kept = data[data.time >= data.time[data.b == 1].min()]
    assert_same_fit(hessfix.refit(fit), smf.phreg("time ~ x", kept, status="b").fit(groups=kept.unit))


def test_errors_that_the_likelihood_does_not_bear_out_are_refused(survey, monkeypatch):
    hessian = sm.Logit.hessian
    for factor, outcome in ((4, nullcontext()), (16, pytest.raises(hessfix.InputError, match="does not bear out"))):
        monkeypatch.setattr(sm.Logit, "hessian", lambda model, params, factor=factor: factor * hessian(model, params))
        with outcome:
            hessfix.refit(smf.logit("b ~ x + twice", survey))


def test_a_truncated_model_takes_its_exposure_once(survey):
    refitted = hessfix.refit(TruncatedLFPoisson.from_formula("c ~ x", survey, exposure=2 + survey.share))
    assert_same_fit(refitted, TruncatedLFPoisson.from_formula("c ~ x", survey, offset=np.log(2 + survey.share)).fit())


SERIES = {
    "level": (lambda y, x: sm.tsa.UnobservedComponents(y.cumsum() / 4 + y, "llevel", exog=x), [2, 2, 1]),
    "integrated": (lambda y, x: sm.tsa.SARIMAX(y.cumsum(), x, order=(1, 1, 0)), [1, 0, 2]),
    "arima": (lambda y, x: sm.tsa.ARIMA(y, x, order=(1, 0, 0)), [1, 1, 0, 2]),
}


@pytest.mark.parametrize("cov_type", ["opg", "oim", "approx", "robust_approx"])
@pytest.mark.parametrize("name", SERIES)
def test_a_series_in_large_units_has_the_errors_of_the_rescaled_one(survey, name, cov_type):
    (build, powers), y, x = SERIES[name], survey.y.to_numpy()[:120], survey.x.to_numpy()[:120]
    refitted = hessfix.refit(build(1e5 * y, x).fit(cov_type=cov_type))
    assert_same_fit(refitted, build(y, x).fit(cov_type=cov_type), 1e-5 ** np.array(powers))
    assert hessfix.diagnose(refitted).ok


def test_a_gee_comes_back_converged_or_not_at_all(survey):
    def gee(data, formula="y ~ x"):
        return smf.gee(formula, "unit", data, cov_struct=sm.cov_struct.Exchangeable())

    for failed, unit in ((gee(survey).fit(maxiter=2), 1), (gee(survey.assign(y=survey.y * 1e12)).fit(), 1e-12)):
        refitted = hessfix.refit(failed)
        assert refitted.converged and not failed.converged
        assert_same_fit(refitted, gee(survey).fit(), unit)
    constant = survey.assign(y=survey.y - survey.groupby("unit").y.transform("mean"), unit=survey.unit.clip(upper=30))
    with pytest.raises(hessfix.InputError, match=r"could not mend.*Independence"):
        hessfix.refit(gee(constant, "y ~ 1"))


def test_the_notes_stay_text_in_every_format(survey):
    exog = pd.DataFrame({"const": 1.0, "x": survey.x, "<b>a_b,=1</b>": survey.twice})
    refitted = pickle.loads(pickle.dumps(hessfix.refit(sm.OLS(survey.y, exog))))
    for summary in (refitted.summary(), refitted.summary2()):
        assert "<b>a_b,=1" in str(summary) and "&lt;b&gt;a_b" in summary._repr_html_() and r"a\_b" in summary.as_latex()
    assert '"Dropped the column <b>a_b,=1</b>, which is redundant."' in refitted.summary().as_csv()
