"""The oracle is statsmodels' own `predict`, called at each draw."""

import pickle
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFNegativeBinomialP, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.tools.sm_exceptions import DomainWarning

import hessfix
from hessfix.models import regression_of
from hessfix.models.prediction import read_rows

RHS = " ~ x + d"
F, L = sm.families, sm.families.links
INFLATED = ["mean", "linear", "mean-main", "prob-main", "prob-zero", "mean-nonzero"]


def inflated(cls, **options):
    return lambda d: cls.from_formula("zn" + RHS, d, exog_infl=sm.add_constant(d[["x"]]), **options)


MODELS = {
    "logit": (lambda d: smf.logit("y" + RHS, d, offset=d.w / 4), ["mean", "linear"]),
    "probit": (lambda d: smf.probit("y" + RHS, d), ["mean", "linear"]),
    "cloglog": (lambda d: smf.glm("y" + RHS, d, family=F.Binomial(L.CLogLog())), ["mean", "linear"]),
    "gamma": (lambda d: smf.glm("size" + RHS, d, family=F.Gamma()), ["mean", "linear"]),
    "sqrt": (lambda d: smf.glm("n" + RHS, d, family=F.Poisson(L.Sqrt())), ["mean"]),
    "glm_poisson": (lambda d: smf.glm("n" + RHS, d, family=F.Poisson(), exposure=d.time, offset=d.w / 9), ["mean"]),
    "poisson": (lambda d: smf.poisson("n" + RHS, d, exposure=d.time), ["mean", "linear"]),
    "nb1": (lambda d: smf.negativebinomial("n" + RHS, d, loglike_method="nb1"), ["mean"]),
    "nbp": (lambda d: sm.NegativeBinomialP.from_formula("n" + RHS, d), ["mean"]),
    "genpoisson": (lambda d: sm.GeneralizedPoisson.from_formula("n" + RHS, d), ["mean"]),
    "zip": (inflated(sm.ZeroInflatedPoisson), INFLATED),
    "zinb": (inflated(sm.ZeroInflatedNegativeBinomialP, inflation="probit"), INFLATED),
    "zigp": (inflated(sm.ZeroInflatedGeneralizedPoisson, p=1), INFLATED),
    "truncated": (lambda d: TruncatedLFPoisson.from_formula("n" + RHS, d), ["mean", "mean-main", "linear"]),
    "truncated_2": (lambda d: TruncatedLFNegativeBinomialP.from_formula("n" + RHS, d, truncation=2), ["mean"]),
    "hurdle": (lambda d: HurdleCountModel.from_formula("zn" + RHS, d), INFLATED),
    "hurdle_nb": (lambda d: HurdleCountModel.from_formula("zn" + RHS, d, dist="negbin"), INFLATED),
    "mnlogit": (lambda d: smf.mnlogit("level" + RHS, d), ["mean"]),
    "ordered": (lambda d: OrderedModel.from_formula("level" + RHS, d, distr="logit"), ["prob", "cumprob", "linpred"]),
    "ordered_gumbel": (lambda d: OrderedModel(d.level, d[["x", "d"]], offset=d.w, distr=stats.gumbel_l), ["prob"]),
    "beta": (lambda d: BetaModel.from_formula("share" + RHS, d), ["mean", "linear", "precision"]),
    "ols": (lambda d: smf.ols("z" + RHS, d), [None]),
    "wls": (lambda d: smf.wls("z" + RHS, d, weights=d.w), [None]),
    "mixed": (lambda d: smf.mixedlm("z" + RHS, d, groups="group"), [None]),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request, people):
    build, choices = MODELS[request.param]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DomainWarning)
        model, twin = build(people), build(people)
    # Keeping the inflation off its plateau makes the sampling quick.
    prior = {"inflate_const": 0.5, "inflate_x": 0.5} if hasattr(model, "exog_infl") else "auto"
    return hessfix.rescue(model, prior=prior, rng=0, ess=200, draws=100), twin, choices


def own_predictions(result, model, which=None, **given):
    """Shape (draws, rows) or (draws, rows, classes)."""
    draws = result.draws.to_numpy()
    if isinstance(model, sm.MNLogit):
        draws = [draw.reshape(model.K, -1, order="F") for draw in draws]
    return np.array([model.predict(draw, **given, **({"which": which} if which else {})) for draw in draws])


def test_sample_predictions_are_those_of_statsmodels_at_each_draw(case):
    result, model, choices = case
    for which in choices:
        expected = own_predictions(result, model, which)
        assert_allclose(result.predict(which=which), expected.mean(axis=0), rtol=1e-7, atol=1e-12)
        frame, flat = result.get_prediction(which=which).summary_frame(0.1), expected.reshape(len(expected), -1)
        assert_allclose(frame["mean_se"], flat.std(axis=0), rtol=1e-6, atol=1e-12)
        assert_allclose(frame[["mean_ci_lower", "mean_ci_upper"]].T, np.quantile(flat, [0.05, 0.95], axis=0), 1e-7)
        assert frame.determined.all()


def design_at(model, new):
    given = {"exog": (new if isinstance(model, OrderedModel) else new.assign(one=1.0)[["one", "x", "d"]]).to_numpy()}
    return given | ({"exog_infl": given["exog"][:, :2]} if hasattr(model, "exog_infl") else {})


def test_new_rows_go_through_the_formula_also_after_pickling(case):
    result, model, choices = case
    new = pd.DataFrame({"x": [-1.0, 0.3], "d": [1, 0]}, index=["first", "second"])
    expected = own_predictions(result, model, choices[0], **design_at(model, new)).mean(axis=0)
    for one in (result, pickle.loads(pickle.dumps(result))):
        found = one.predict(new[["d", "x"]])
        assert list(found.index) == ["first", "second"]
        assert_allclose(found, expected, rtol=1e-7)


def test_marginal_effects_are_differences_of_the_predictions_of_statsmodels(case):
    result, model, choices = case

    def average(column, change):
        given = {"exog": model.exog.copy()}
        given["exog"][:, column] = change(given["exog"][:, column])
        if hasattr(model, "exog_infl"):
            given["exog_infl"] = given["exog"][:, :2]
        if getattr(model, "offset", None) is not None:
            given["offset"] = model.offset
        if getattr(model, "exposure", None) is not None:
            given["exposure"] = np.exp(model.exposure)
        return own_predictions(result, model, choices[0], **given).mean(axis=1).reshape(len(result.draws), -1)

    slope = (average(-2, lambda x: x + 1e-4) - average(-2, lambda x: x - 1e-4)) / 2e-4
    step = average(-1, np.ones_like) - average(-1, np.zeros_like)
    assert_allclose(result.get_margeff().draws, np.hstack([slope, step]), rtol=1e-5, atol=1e-8)
    assert_allclose(result.avg_slopes().draws, np.hstack([slope, step]), rtol=1e-5, atol=1e-8)
    assert_allclose(result.avg_predictions({"d": 1}).draws, average(-1, np.ones_like), rtol=1e-7, atol=1e-12)
    assert_allclose(result.first_difference({"d": 0}, {"d": 1}).draws, step, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("threshold", [0, 1, 5, 40])
def test_truncated_mean_against_high_precision(threshold):
    model = TruncatedLFPoisson(threshold + np.array([1, 2, 3.0]), np.ones((3, 1)), truncation=threshold)
    regression, logs = regression_of(model), [-800, -60, -20, -9, -3, 0, 1, 2.5, 3, 4]
    response = regression.response("mean")
    rows = read_rows(regression, response, {"exog": [[1.0]]}, True, None, None)

    def exact(mean):
        masses = {k: mean**k / mpmath.factorial(k) for k in range(threshold + 1, 300)}
        return float(sum(k * mass for k, mass in masses.items()) / sum(masses.values()))

    with np.errstate(all="ignore"):
        found = response.values(rows, np.array(logs, dtype=float)[:, None]).ravel()
    assert_allclose(found, [exact(mpmath.exp(log)) for log in logs], rtol=1e-8)


def test_probability_of_zero_against_scipy(people):
    result = hessfix.rescue(smf.negativebinomial("n ~ x", people), rng=0, draws=200)
    draws = result.draws
    mean, size = np.exp(draws.Intercept + draws.x), 1 / draws.alpha
    expected = stats.nbinom.pmf(0, size, size / (size + mean)).mean()
    assert result.predict({"x": 1}, which="prob-zero").item() == pytest.approx(expected)


def test_cox_gives_hazard_ratios_and_no_marginal_effects(people):
    result = hessfix.rescue(smf.phreg("size ~ x + g", people, status=people.y), rng=0, ess=200, draws=200)
    index = result.draws.x * 2 + result.draws["g[T.c]"]
    new = {"x": 2, "g": "c"}
    assert result.predict(new).item() == pytest.approx(index.mean())
    assert result.predict(new, which="hr").item() == pytest.approx(np.exp(index).mean())
    assert_allclose(result.avg_slopes("x").draws.x, result.draws.x)
    assert "Hazard Ratios" in str(result.ratios())
    with pytest.raises(hessfix.UnsupportedModelError, match="baseline hazard"):
        result.get_margeff()


def test_conditional_logit_has_ratios_only_and_keeps_them_without_its_model(people):
    model = ConditionalLogit(people.y, people[["x", "d"]], groups=people.group)
    result = hessfix.rescue(model, rng=0, ess=200, draws=200)
    with pytest.raises(hessfix.UnsupportedModelError, match="intercepts are not estimated"):
        result.predict()
    assert_allclose(pickle.loads(pickle.dumps(result)).ratios().conf_int(), np.exp(result.conf_int()))


def test_models_without_a_standard_prediction_are_refused(people):
    class Shifted(sm.Poisson):
        def predict(self, params, *args, **kwargs):
            return 1 + super().predict(params, *args, **kwargs)

    results = {
        "its own `predict`": hessfix.rescue(Shifted(people.n, people[["w"]]), rng=0),
        "regression models": hessfix.rescue(sm.tsa.SARIMAX(people.z.to_numpy()[:40]), rng=0, ess=100),
        "log-likelihood function": hessfix.rescue_loglike(lambda p: -(p[0] ** 2), [0.1], rng=0, ess=100),
    }
    for message, result in results.items():
        for method in (result.predict, result.get_margeff, result.ratios):
            with pytest.raises(hessfix.UnsupportedModelError, match=message + ".*`quantity`"):
                method()


def test_classes_are_labelled(people):
    data = people.assign(level=pd.Categorical.from_codes(people.level, ["no", "low", "mid", "top"], ordered=True))
    for model in (OrderedModel.from_formula("level ~ x", data), sm.MNLogit(data.level, sm.add_constant(data.x))):
        result = hessfix.rescue(model, rng=0, ess=200, draws=200)
        means = result.predict({"x": [0, 1]})
        assert list(means.columns) == ["no", "low", "mid", "top"]
        assert result.get_prediction({"x": [0, 1]}).mean[1, "mid"] == pytest.approx(means.loc[1, "mid"])
        assert result.get_margeff().margeff["x"].sum() == pytest.approx(0, abs=1e-9)
