"""Every option of a model and of its fit survives a refit. The oracle is statsmodels' fit of the healthy model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFNegativeBinomialP
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.mixed_linear_model import MixedLMParams

import hessfix

pytestmark = pytest.mark.filterwarnings("ignore")
F, LINKS, STRUCTS, NORMS = sm.families, sm.families.links, sm.cov_struct, sm.robust.norms
IS_OLD = sm.__version__.startswith("0.14")
GROUPS, PERIODS = np.repeat(np.arange(30), 8), np.tile(np.arange(8), 30)


def sample(seed):
    rng, n = np.random.default_rng(seed), len(GROUPS)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "v"]).assign(g=GROUPS, t=PERIODS)
    index = 0.3 + 0.5 * data.x + 0.7 * rng.normal(size=30)[GROUPS]
    return data.assign(
        twice=2 * data.x,
        w=rng.uniform(0.5, 2, n),
        y=index + rng.standard_t(5, n) * (1 + abs(data.x)) / 2,
        b=1 * (index + rng.logistic(size=n) > 0),
        k=np.digitize(index + rng.logistic(size=n), [-0.5, 1]),
        c=rng.poisson(np.exp(index + 0.5) * rng.gamma(2, 0.5, n)),
        a=rng.gamma(2, np.exp(index)),
        s=rng.beta(5 * special.expit(index), 5 * special.expit(-index)).clip(1e-3, 1 - 1e-3),
        hits=rng.binomial(5, special.expit(index)),
    )


def robust(cov_type, **keywords):
    return {"cov_type": cov_type, "cov_kwds": keywords}


SANDWICHES = [
    {"use_t": True},
    {"cov_type": "HC1", "use_t": True},
    robust("cluster", groups=GROUPS, use_correction=False, df_correction=False) | {"use_t": True},
    robust("cluster", groups=np.c_[GROUPS, GROUPS // 3]),
    robust("HAC", maxlags=2, kernel="uniform", use_correction=True),
    robust("hac-panel", time=PERIODS, maxlags=2) | {"use_t": True},
    robust("hac-groupsum", time=PERIODS, maxlags=1, use_correction=False),
]
LINEAR = [*SANDWICHES, {"use_t": False}, {"cov_type": "HC3"}, robust("fixed scale", scale=2.0)]
LINEAR += [robust("cluster-jk", groups=GROUPS)] * (not IS_OLD)
GLM = [{"scale": "X2"}, {"scale": "dev"}, {"scale": 2.0}, {"method": "bfgs"}, {"method": "bfgs", "cov_type": "eim"}]
GEE = [{"scale": "X2", "ddof_scale": 20}, {"scale": 2.0, "cov_type": "naive"}, {"scaling_factor": 2.0}]
GEE += [{"cov_type": "bias_reduced"}, {"first_dep_update": 99}]
QUANTILES = [{"q": 0.2, "vcov": "iid"}, {"kernel": "gau", "bandwidth": "bofinger"}, {"q": 0.7, "kernel": "par"}]
RLM = [{"cov": "H3", "conv": "coefs"}, {"update_scale": False}, {"scale_est": sm.robust.scale.HuberScale()}]
RLM += [{"start_scale": 0.4, "update_scale": False}] * (not IS_OLD)
BFGS = {"method": "bfgs", "maxiter": 500, "gtol": 1e-7}
SERIES = [{"cov_type": kind} for kind in ("opg", "oim", "approx", "robust", "robust_approx")]

# name: (a model of these terms and data, sets of arguments for its fit)
MODELS = {
    "ols": (lambda f, d: smf.ols("y" + f, d), LINEAR),
    "no constant": (lambda f, d: smf.ols("y" + f, d, hasconst=False), [{}]),
    "wls": (lambda f, d: smf.wls("y" + f, d, weights=d.w), LINEAR[:3]),
    "gls": (lambda f, d: smf.gls("y" + f, d, sigma=np.eye(240) + np.equal.outer(GROUPS, GROUPS)), [{}]),
    "gamma": (lambda f, d: smf.glm("a" + f, d, family=F.Gamma(LINKS.Log()), var_weights=d.w), GLM),
    "poisson": (lambda f, d: smf.glm("c" + f, d, family=F.Poisson(), exposure=d.w), GLM + SANDWICHES),
    "cloglog": (lambda f, d: smf.glm("hits + I(5 - hits)" + f, d, family=F.Binomial(LINKS.CLogLog())), GLM),
    "tweedie": (lambda f, d: smf.glm("c" + f, d, family=F.Tweedie(var_power=1.5), freq_weights=d.b + 1), GLM[:2]),
    "probit": (lambda f, d: smf.probit("b" + f, d, offset=d.v / 3), [*SANDWICHES, robust("HC0", scaling_factor=2)]),
    "nbp": (lambda f, d: sm.NegativeBinomialP.from_formula("c" + f, d, p=1), [BFGS, BFGS | SANDWICHES[2]]),
    "truncated": (lambda f, d: TruncatedLFNegativeBinomialP.from_formula("c" + f, d, offset=d.v / 9), [BFGS]),
    "hurdle": (lambda f, d: HurdleCountModel.from_formula("c" + f, d, dist="negbin"), [BFGS]),
    "multinomial": (lambda f, d: smf.mnlogit("k" + f, d), [BFGS, BFGS | {"cov_type": "HC0"}]),
    "ordered": (lambda f, d: OrderedModel.from_formula("k" + f, d, offset=d.v / 3), [BFGS, BFGS | SANDWICHES[2]]),
    "beta": (
        lambda f, d: BetaModel.from_formula("s" + f, d, link=LINKS.Probit()),
        [{"cov_type": "eim"}, SANDWICHES[1]],
    ),
    "cox": (lambda f, d: smf.phreg("a" + f, d, status="b", entry=d.a / 3, offset="v"), [{}]),
    "clustered cox": (lambda f, d: smf.phreg("a" + f, d, status=d.b | (d.a < 1), ties="efron"), [{"groups": GROUPS}]),
    "conditional": (lambda f, d: ConditionalLogit.from_formula("b" + f + " - 1", d, groups="g"), [{}]),
    "within": (lambda f, d: ConditionalPoisson.from_formula("c" + f + " - 1", d, groups="g"), [{}]),
    "mixed": (lambda f, d: smf.mixedlm("y" + f, d, groups="g"), [{"reml": False}, {}]),
    "gee": (lambda f, d: smf.gee("c" + f, "g", d, family=F.Poisson(), cov_struct=STRUCTS.Exchangeable()), GEE),
    "weighted gee": (lambda f, d: smf.gee("y" + f, "g", d, weights=d.w, offset=d.v), GEE[:1]),
    "quantile": (lambda f, d: smf.quantreg("y" + f, d), QUANTILES),
    "robust": (lambda f, d: smf.rlm("y" + f, d, M=NORMS.TukeyBiweight(3)), RLM),
    "sarimax": (lambda f, d: sm.tsa.SARIMAX(d.y, d[f[3:].split(" + ")], order=(1, 0, 0)), SERIES),
}
EDGES = ("truncated", "hurdle")  # whose dispersion has no finite estimate in some samples
CASES = [(name, k) for name, (_, options) in MODELS.items() for k in range(len(options))]


def fitted(model, options):
    try:
        return model.fit(**{key: dict(value) if key == "cov_kwds" else value for key, value in options.items()})
    except (np.linalg.LinAlgError, ValueError):
        return None


def assert_same_numbers(refitted, expected):
    errors = np.ravel(expected.bse, "F")
    assert_allclose((np.ravel(refitted.params, "F") - np.ravel(expected.params, "F")) / errors, 0, atol=5e-3)
    assert_allclose(np.ravel(refitted.bse, "F"), errors, rtol=2e-3)
    assert refitted.use_t == expected.use_t
    assert getattr(refitted, "cov_type", None) == getattr(expected, "cov_type", None)
    for name in ("df_resid_inference", "df_model", "scale", "rsquared"):
        if getattr(expected, name, None) is not None and not hasattr(expected, "model2"):
            assert getattr(refitted, name) == pytest.approx(getattr(expected, name), rel=2e-3, nan_ok=True), name


def check_options(name, k, seed, is_fitted_later):
    build, options, data = MODELS[name][0], MODELS[name][1][k], sample(seed)
    healthy = fitted(build(" ~ x + z", data), options)
    again = hessfix.refit(healthy)
    assert np.array_equal(again.params, healthy.params) and np.array_equal(again.bse, healthy.bse)
    # A fit that loses a column is built and fitted anew, from what its result records.
    for spare, drop in (("v", "v"), ("twice", ())):
        model = build(" ~ x + z + " + spare, data)
        if (fit := fitted(model, options)) is None:
            continue
        # Before statsmodels 0.15, only the model records a Cox fit's clusters.
        if is_fitted_later and name != "hurdle" and not (IS_OLD and name == "clustered cox"):
            fitted(model, {})
        refitted = hessfix.refit(fit, drop=drop)
        # A singular covariance does not show which information it came from.
        if drop or options.get("cov_type") != "eim" or "does not record whether" not in str(refitted.refit_notes):
            assert_same_numbers(refitted, healthy)


@pytest.mark.parametrize("is_fitted_later", [False, True])
@pytest.mark.parametrize(("name", "k"), CASES)
def test_every_option_is_kept(name, k, is_fitted_later):
    check_options(name, k, 0, is_fitted_later)


@settings(max_examples=25)
@given(st.sampled_from([case for case in CASES if case[0] not in EDGES]), st.integers(1, 1000), st.booleans())
def test_every_option_is_kept_on_any_data(case, seed, is_fitted_later):
    check_options(*case, seed, is_fitted_later)


def test_variances_that_were_held_stay_held():
    def fit(terms):
        count = terms.count("+") + 2
        free = MixedLMParams.from_components(np.ones(count), np.eye(2))
        start = MixedLMParams.from_components(np.zeros(count), np.array([[1, 0.1], [0.1, 1]]))
        return smf.mixedlm(f"y ~ {terms}", sample(0), groups="g", re_formula="~x").fit(start, free=free)

    assert_allclose(hessfix.refit(fit("x + v"), drop="v").params, fit("x").params, atol=5e-3)


def test_an_estimator_that_is_not_recorded_is_named():
    data = sample(0)
    fit = sm.tsa.ARIMA(data.y, data[["x", "v"]], order=(1, 0, 0)).fit(method="burg")
    assert hessfix.refit(fit).params.equals(fit.params)
    assert "does not record its `method`" in str(hessfix.refit(fit, drop="v").refit_notes)


def test_a_subclass_with_arguments_of_its_own_is_not_built_without_them():
    class Shifted(sm.OLS):
        def __init__(self, endog, exog, shift=0.0):
            super().__init__(endog + shift, exog)

    data = sample(0)
    fit = Shifted(data.y, data[["x", "twice"]], 1.0).fit()
    assert "refit" not in str(hessfix.diagnose(fit))
    with pytest.raises(hessfix.HessfixError):
        hessfix.refit(fit)


@pytest.mark.parametrize(
    ("name", "asked", "error"),
    [
        *((name, robust("cluster", groups=GROUPS), "honours only") for name in ("mixed", "conditional", "quantile")),
        ("gee", {"cov_type": "HC0"}, "honours only"),
        ("ols", robust("CR2", groups=GROUPS), "honours only"),
        ("ols", robust("cluster", groups=GROUPS, scaling_factor=2), "has 'scaling_factor'"),
        ("cox", robust("cluster", groups=GROUPS, use_correction=True), "has 'use_correction'"),
        ("probit", robust("cluster", group=GROUPS), "has 'group'"),
        ("probit", {"cov_kwds": {"groups": GROUPS}}, "Pass the `cov_type`"),
        ("probit", {"cov_type": "HAC"}, "needs.*maxlags"),
        ("probit", robust("HAC", maxlags=-1), "maxlags"),
        ("probit", robust("HAC", maxlags=2, kernel="parzen"), "kernel"),
        ("probit", robust("hac-panel", maxlags=1), "needs.*groups"),
        ("probit", robust("hac-groupsum", maxlags=1, time=PERIODS[1:]), "a period for each"),
        ("probit", {"cov_type": 1}, "must be a name"),
    ],
)
def test_a_covariance_that_would_be_ignored_is_refused(name, asked, error):
    with pytest.raises(hessfix.HessfixError, match=error):
        hessfix.refit(MODELS[name][0](" ~ x + twice", sample(0)), **asked)


@pytest.mark.parametrize("asked", [*SANDWICHES[2:], robust("cluster", groups="g")])
def test_another_covariance_is_that_of_statsmodels(asked):
    data, asked = sample(0), {name: asked[name] for name in ("cov_type", "cov_kwds")}
    refitted = hessfix.refit(smf.ols("y ~ x + twice", data).fit(), **asked)
    own = robust("cluster", groups=GROUPS) if isinstance(asked["cov_kwds"].get("groups"), str) else asked
    assert_same_numbers(refitted, fitted(smf.ols("y ~ x", data), own))
