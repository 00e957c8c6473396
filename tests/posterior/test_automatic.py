"""The default prior: closed forms, invariances, and the density that it reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import hessfix
from hessfix.support.quiet import quiet

QUICK = {"ess": 50, "draws": 50, "rng": 0}
RNG = np.random.default_rng(5)
X = pd.DataFrame({"const": 1.0, "x": np.repeat([0.0, 1.0], [16, 5])})
COUNTS = np.r_[RNG.negative_binomial(2, 0.5, 16), np.zeros(5)]
LEVELS = np.r_[np.arange(16) % 3, np.full(5, 2)]
BINOMIAL = sm.families.Binomial


def panel(seed, units=12, periods=4):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"unit": np.arange(units * periods) // periods, "x": rng.normal(size=units * periods)})
    return data.assign(y=1 * (data.x + rng.normal(size=units)[data.unit] + rng.logistic(size=len(data)) > 0.5))


@pytest.mark.parametrize(("successes", "added"), [(0, 1), (1, 0), (3, 0)])
def test_one_proportion_is_beta(successes, added, assert_moments):
    """The prior is flat in the logit, so the mean risk is the observed one. With no event it is uniform in the risk."""
    shapes = np.array([successes, 10 - successes]) + added
    result = hessfix.rescue(sm.Logit(np.arange(10) < successes, np.ones(10)), rng=0)
    assert_moments(result, special.digamma(shapes) @ [1, -1], np.sqrt(special.polygamma(1, shapes).sum()))


def test_two_poisson_rates_have_a_logistic_prior_on_their_ratio_and_a_wider_one_its_root():
    """Given the total, the counts are binomial, so the log of the rate ratio is a problem in one dimension."""
    result = hessfix.rescue(smf.poisson("y ~ x", pd.DataFrame({"y": [2, 1, 0, 0], "x": [0, 0, 1, 1]})), rng=0)
    slopes = np.linspace(-40, 20, 6001)
    log_prior = result.prior.logpdf(np.c_[0 * slopes, slopes]).to_numpy()
    assert_allclose(log_prior, result.prior.logpdf(np.c_[0 * slopes + 3, slopes]), atol=1e-8)
    for power, (mean, sd) in [(1, (result.params.x, result.bse.x)), (0.5, result.sensitivity.loc["x", ["mean", "sd"]])]:
        weights = special.softmax(power * log_prior - 3 * np.logaddexp(0, slopes))
        assert sd == pytest.approx(np.sqrt(weights @ (slopes - weights @ slopes) ** 2), rel=0.1)
        assert mean == pytest.approx(weights @ slopes, abs=0.1 * sd)


MODELS = {
    "logit": lambda: sm.Logit(COUNTS > 1, X),
    "cloglog": lambda: sm.GLM(COUNTS > 1, X, BINOMIAL(sm.families.links.CLogLog())),
    "cauchit": lambda: sm.GLM(COUNTS > 1, X, BINOMIAL(sm.families.links.Cauchy())),
    "geometric": lambda: sm.NegativeBinomial(COUNTS, X, loglike_method="geometric"),
    "negative binomial": lambda: sm.NegativeBinomial(COUNTS, X),
    "zero-inflated": lambda: sm.ZeroInflatedPoisson(COUNTS, X),
    "hurdle": lambda: HurdleCountModel(COUNTS, X[["const"]]),
    "multinomial": lambda: sm.MNLogit(LEVELS, X[["const"]] * np.linspace(1, 2, 21)[:, None]),
    "ordered": lambda: OrderedModel(LEVELS, X[["x"]], distr="logit"),
    "cox": lambda: sm.PHReg(np.arange(21.0, 0, -1), X[["x"]]),
    "conditional": lambda: ConditionalLogit(1 * (COUNTS > 1), X[["x"]], groups=np.arange(21) % 2),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_draws_follow_the_density_that_is_reported(name, assert_moments):
    """Plain importance sampling, from statsmodels' own likelihood and the stored prior."""
    with quiet():
        model = MODELS[name]()
        model._transparams = False
        result = hessfix.rescue(model, rng=0)
        proposal = stats.multivariate_t(result.params, result.cov_params(), df=4)
        uniforms = stats.qmc.Sobol(len(result.params) + 1, rng=0).random(2048)
        scores = special.ndtri(uniforms[:, 1:]) / np.sqrt(stats.chi2.ppf(uniforms[:, :1], 4) / 4)
        points = pd.DataFrame(proposal.loc + scores @ np.linalg.cholesky(proposal.shape).T, columns=result.params.index)
        log_prior = pickle.loads(pickle.dumps(result.prior)).logpdf(points.iloc[:, ::-1])
        heights = np.array([model.loglike(point) for point in points.to_numpy()]) + log_prior - proposal.logpdf(points)
    weights = special.softmax(np.where(np.isfinite(heights), heights, -np.inf))
    mean = weights @ points
    assert_moments(result, mean, np.sqrt(weights @ (points - mean) ** 2))


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("flat", lambda b: 0 * b),
        ({"const": stats.laplace(1, 2)}, stats.laplace(1, 2).logpdf),
        ({"const": 3}, stats.norm(0, 3).logpdf),
        (lambda params: -(params["const"] ** 4), lambda b: -(b**4)),
        ("jeffreys", lambda b: stats.logistic.logpdf(b) / 2),
    ],
)
def test_every_prior_reports_its_density(prior, expected):
    stated, values = hessfix.rescue(sm.Logit(COUNTS > 1, X[["const"]]), prior=prior, **QUICK).prior, np.arange(-2.0, 3)
    assert_allclose(np.diff(stated.logpdf(pd.DataFrame({"const": values}))), np.diff(expected(values)), atol=1e-9)
    assert stated.logpdf({"const": 1.0}) == stated.logpdf([1.0]) == pytest.approx(stated.logpdf(values[:, None])[3])
    with pytest.raises(hessfix.InputError, match="no column for const"):
        stated.logpdf({"x": 1.0})


def log_prior_of_indices(model, indices):
    """At the coefficients that give these fitted indices, less its value at the first."""
    params = np.linalg.lstsq(model.exog, indices)[0].T
    values = hessfix.rescue(model, **QUICK).prior.logpdf(params)
    return (values - values[0]).to_numpy()


@settings(max_examples=6)
@given(
    st.integers(0, 99),
    st.sampled_from(["C(unit, Treatment(7))", "C(unit, Sum)", "C(unit, Helmert)", "0 + C(unit)"]),
    st.sampled_from([smf.logit, smf.poisson]),
)
def test_units_and_codings_do_not_change_the_prior(seed, coding, kind):
    data = panel(seed)
    usual, other = kind("y ~ C(unit) + x", data), kind(f"y ~ {coding} + I(1e4 * x + 300)", data)
    indices = usual.exog @ np.random.default_rng(seed).normal(size=(13, 5))
    with quiet():
        assert_allclose(log_prior_of_indices(other, indices), log_prior_of_indices(usual, indices), atol=0.01)


def test_the_coding_of_an_interaction_does_not_change_the_prior():
    data = panel(0, periods=6).assign(a=lambda d: d.unit % 3, b=lambda d: d.unit // 3)
    usual, other = smf.logit("y ~ C(a) * C(b)", data), smf.logit("y ~ C(a, Sum) * C(b, Treatment(2))", data)
    indices = usual.exog @ RNG.normal(size=(12, 5))
    assert_allclose(log_prior_of_indices(other, indices), log_prior_of_indices(usual, indices), atol=0.01)


def test_the_order_of_an_ordered_outcome_only_changes_the_sign():
    up, down = (hessfix.rescue(OrderedModel(y, X[["x"]], distr="logit"), rng=0) for y in (LEVELS, 2 - LEVELS))
    assert up.params["x"] == pytest.approx(-down.params["x"], abs=0.1 * up.bse["x"])


@pytest.mark.parametrize("kind", [smf.logit, smf.probit, smf.negativebinomial])
def test_each_part_has_the_derivatives_of_its_density(kind):
    data = panel(1)
    with quiet():
        result = hessfix.rescue(kind("y ~ C(unit) + x", data), **QUICK)
    point, size = result.params.to_numpy(), 13
    assert result.prior.parts
    for part in result.prior.parts:

        def density(at, part=part):
            return part.log_density(at[None])[0]

        assert_allclose(part.gradient(point[None])[0], approx_fprime(point, density, centered=True), atol=1e-5)
        assert_allclose(
            part.hessian(point, np.eye(len(point))[:, :size]), approx_hess(point, density)[:size, :size], atol=1e-3
        )


def test_the_last_row_that_ends_a_separation_causes_no_jump():
    x = np.linspace(-1, 1, 20)

    def slope(gap):  # the two middle rows overlap if the gap is negative
        return hessfix.rescue(sm.Logit(x > 0, sm.add_constant(np.where(abs(x) < 0.06, np.sign(x) * gap, x))), rng=0)

    before, after = slope(-1e-3), slope(1e-3)
    assert "separation" in after.diagnosis.kinds and "separation" not in before.diagnosis.kinds
    assert before.params["x1"] == pytest.approx(after.params["x1"], rel=0.05)


def test_a_dispersion_has_the_same_prior_however_many_counts_are_positive():
    models = [sm.NegativeBinomial(1.0 * (np.arange(30) < k), np.ones((30, 1))) for k in (2, 20)]
    few, many = (hessfix.rescue(model, **QUICK).prior for model in models)
    assert few.terms == many.terms and "Half-t(14 df, scale 1) on the square root of alpha" in str(many)
    assert many.logpdf({"const": 0, "alpha": -1}) == -np.inf


def test_a_large_healthy_fit_is_left_flat_and_agrees_with_statsmodels(assert_moments):
    x = sm.add_constant(RNG.normal(size=(20_000, 2)))
    fit = sm.Logit(RNG.binomial(1, special.expit(x @ [-0.3, 0.5, 0])), x).fit(disp=0)
    result = hessfix.rescue(fit, ess=500, draws=500, rng=0)
    assert result.prior.is_flat
    assert_moments(result, fit.params, fit.bse)


def test_the_prior_rebuilds_itself_on_another_sample():
    first, second = sm.Logit(COUNTS > 0, X), sm.Logit(COUNTS > 2, X)
    prior = pickle.loads(pickle.dumps(hessfix.rescue(first, **QUICK).prior))
    assert "made from this sample" in " ".join(str(prior).split())
    assert hessfix.rescue(second, prior=prior, **QUICK).params.equals(hessfix.rescue(second, **QUICK).params)
