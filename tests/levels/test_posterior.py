"""The posterior with coded factors, against closed forms, statsmodels and the sampler of the model's own columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson

import hessfix
from hessfix.levels import infer
from hessfix.support.quiet import quiet

POISSON, CLOGLOG = sm.families.Poisson(), sm.families.Binomial(sm.families.links.CLogLog())
slow = pytest.mark.slow


def assert_alike(one, other, names=slice(None)):
    """Each has a Monte Carlo error of 0.02 sd in a mean, and up to 3.5% in an sd."""
    assert one.reliable and other.reliable, (one.problems, other.problems)
    assert_allclose(((one.params - other.params) / one.bse)[names], 0, atol=0.13)
    assert_allclose(one.bse[names], other.bse[names], rtol=0.13)


@pytest.mark.parametrize(
    "build",
    [
        lambda d: smf.logit("b ~ C(unit) + x", d),
        lambda d: smf.poisson("n ~ C(unit, Sum) + x + rare", d, exposure=d.w),
        lambda d: smf.wls("y ~ 0 + C(year) + C(unit) + x", d, weights=d.w),
        pytest.param(lambda d: smf.probit("b ~ C(unit) + C(year) + x", d), marks=slow),
        pytest.param(lambda d: smf.logit("b ~ 0 + C(unit) + x + rare", d), marks=slow),
        pytest.param(lambda d: smf.logit("b ~ C(unit)", d), marks=slow),
        pytest.param(lambda d: smf.glm("b ~ C(unit) + x", d, family=CLOGLOG, freq_weights=d.w.round()), marks=slow),
    ],
)
def test_coding_a_factor_changes_neither_the_prior_nor_the_posterior(panel, both_ways, build):
    kept, absorbed = both_ways(lambda: hessfix.rescue(build(panel(12, 6)), rng=0))
    assert type(absorbed._source.work) is not type(kept._source.work)
    assert_alike(kept, absorbed)
    points = kept.draws.iloc[:20]
    assert np.ptp(kept.prior.logpdf(points) - absorbed.prior.logpdf(points)) < 0.1


@slow
def test_a_negative_binomial_follows_the_prior_that_it_reports(panel, both_ways):
    """The other sampler is given that density, and the likelihood written out."""
    model = smf.negativebinomial("over ~ C(unit) + x", panel(10, 8))
    absorbed = both_ways(lambda: hessfix.rescue(model, rng=0))[1]

    def log_posterior(params):
        size, mean = 1 / params[:, -1:], np.exp(params[:, :-1] @ model.exog.T)
        return stats.nbinom.logpmf(model.endog, size, size / (size + mean)).sum(axis=1) + absorbed.prior.logpdf(params)

    bounds = {"alpha": (1e-6, None)}
    whole = hessfix.rescue_loglike(log_posterior, absorbed.params, vectorized=True, prior="flat", bounds=bounds, rng=0)
    assert_alike(whole, absorbed)


@pytest.mark.parametrize(
    ("kind", "outcome", "conditional"), [(smf.logit, "b", ConditionalLogit), (smf.poisson, "n", ConditionalPoisson)]
)
def test_the_slope_is_that_of_the_conditional_likelihood(panel, kind, outcome, conditional):
    data = panel(150, 6, level=-1.5)
    with quiet():
        reference = conditional(data[outcome], data[["x"]], groups=data.unit).fit(disp=0)
    result = hessfix.rescue(kind(f"{outcome} ~ C(unit) + x + size", data), ess=500, draws=500, rng=0)
    assert result.reliable and len(result.params) == 152
    assert result.params["x"] == pytest.approx(reference.params["x"], abs=0.3 * reference.bse["x"])
    assert result.bse["x"] == pytest.approx(reference.bse["x"], rel=0.1)
    assert str(result.summary()).count("\n") < 50


@pytest.mark.parametrize(("units", "periods", "level"), [(500, 8, -4.0), (600, 2, 0.0), (60, 8, -4.0)])
def test_rare_events_and_short_panels_do_not_bias_a_logit(panel, units, periods, level):
    data = panel(units, periods, level=level)
    with quiet():
        reference = hessfix.rescue(ConditionalLogit(data.b, data[["x"]], groups=data.unit), rng=0)
    result = hessfix.rescue(smf.logit("b ~ C(unit) + x", data), ess=1000, draws=1000, rng=0)
    assert_alike(result, reference, ["x"])


def test_many_sparse_levels_do_not_pull_a_dispersion_to_zero():
    rng, unit = np.random.default_rng(0), np.arange(900).repeat(6)
    x = rng.normal(size=len(unit))
    counts = rng.poisson(np.exp(rng.normal(-2.5, 0.7, 900)[unit] + x) * rng.gamma(2, 0.5, len(unit)))
    model = sm.NegativeBinomial(counts, np.column_stack([x, np.eye(900)[unit]]), check_rank=False, hasconst=True)
    result = hessfix.rescue(model, ess=300, draws=300, rng=0)
    assert result.reliable
    assert_allclose((result.params.iloc[[0, -1]] - [1, 0.5]) / result.bse.iloc[[0, -1]], 0, atol=2.5)


def test_a_column_that_varies_only_where_the_outcome_does_not_has_a_proper_posterior(panel):
    data = panel(120, 4, level=-2.5)
    data["lost"] = data.w * (data.groupby("unit").b.transform("sum") == 0) * (data.unit < 20)
    with_it, without = (hessfix.rescue(smf.logit(f"b ~ C(unit) + x{more}", data), rng=0) for more in (" + lost", ""))
    assert "lost" in with_it.diagnosis.unidentified and with_it.bse["lost"] < 3
    assert_alike(with_it, without, ["x"])


def test_least_squares_has_the_usual_t(panel):
    fit = smf.ols("y ~ C(unit) + C(year) + x", panel(100, 3)).fit()
    result = hessfix.rescue(fit, rng=0)
    assert result.reliable and result.diagnosis.ok
    assert_allclose((result.params - fit.params) / fit.bse, 0, atol=0.1)
    assert_allclose(result.bse, fit.bse * np.sqrt(fit.df_resid / (fit.df_resid - 2)), rtol=0.07)
    assert (result.llf, result.df_resid, result.rsquared) == pytest.approx((fit.llf, fit.df_resid, fit.rsquared))


@pytest.mark.parametrize("cov_type", ["cluster", "HC1", "HC3"])
@pytest.mark.parametrize("formula", ["y ~ C(unit) + x + w", "I(n * w) ~ C(unit) + x + w"])
def test_a_sandwich_is_that_of_the_whole_model_without_its_separated_rows(panel, formula, cov_type):
    def build(data):
        model = smf.ols(formula, data) if formula[0] == "y" else smf.glm(formula, data, family=POISSON)
        return model, {"cov_type": cov_type, "cov_kwds": {"groups": data.unit // 2} if cov_type == "cluster" else None}

    data = panel(130, 3, level=0.5)
    model, options = build(data)
    result = hessfix.rescue(model, rng=0, **options)
    model, options = build(data.drop(result.diagnosis.separated_rows))
    reference = model.fit(**options)
    assert result.reliable
    nested = np.sqrt(reference.df_resid / (reference.nobs - 3)) if cov_type == "cluster" else 1
    assert_allclose(result.bse[["x", "w"]], reference.bse[["x", "w"]] * nested, rtol=0.03)
    assert ("nested in clusters" in " ".join(str(result.diagnosis).split())) == (cov_type == "cluster")


def test_the_units_of_an_amount_change_only_the_intercept(panel):
    data = panel(100, 3, level=1.0)
    small, large = (
        hessfix.rescue(smf.glm(f"I(n * w * {unit}) ~ C(unit) + x", data, family=POISSON), rng=0) for unit in (1, 1e6)
    )
    assert large.params["Intercept"] - small.params["Intercept"] == pytest.approx(
        np.log(1e6), abs=0.1 * small.bse.iloc[0]
    )
    assert_alike(small, large, small.params.index[1:])


def test_tests_and_fit_statistics_are_those_of_the_whole_model(panel, both_ways):
    model = smf.logit("b ~ C(unit) + C(year) + x + rare", panel(14, 8))

    def numbers():
        result = hessfix.rescue(model, ess=200, draws=200, rng=0)
        statistics = [result.llf, result.llnull, result.aic, result.df_resid, result.pvalues["rare"]]
        return np.r_[
            statistics,
            result.lr_test_terms(["C(unit)", "C(year)", "x"]).to_numpy().ravel(),
            result.conf_int(method="profile").loc["x"],
        ]

    with quiet():
        assert_allclose(*both_ways(numbers), rtol=2e-3)


def test_a_result_predicts_and_says_the_same_after_pickling(panel):
    data = panel(100, 3)
    result = hessfix.rescue(smf.poisson("n ~ C(unit) + x + rare", data), ess=300, draws=300, rng=0)
    stored = pickle.loads(pickle.dumps(result))
    assert str(stored.summary()) == str(result.summary())
    pd.testing.assert_series_equal(stored.prior.logpdf(result.draws), result.prior.logpdf(result.draws))
    with quiet():
        assert stored.avg_predictions({}).mean.item() * len(data) == pytest.approx(data.n.sum(), rel=0.02)
    assert_allclose(*(one.conf_int(method="profile", cols="x") for one in (stored, result)))


def test_chains_that_are_cut_short_give_way_to_the_columns_or_are_not_trusted(panel, monkeypatch):
    small, model = (smf.logit("b ~ C(unit) + x", panel(units, 3)) for units in (50, 310))
    assert hessfix.rescue(model, ess=200, draws=200, rng=0).reliable
    monkeypatch.setattr(infer, "_FEWEST_STEPS", 10)
    monkeypatch.setattr(infer, "_MOST_GRADIENTS", 10)
    assert hessfix.rescue(small, ess=200, draws=200, rng=0).reliable
    with pytest.warns(hessfix.UnreliableWarning, match="too slowly"):
        hessfix.rescue(model, ess=200, draws=200, rng=0)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
@pytest.mark.parametrize("kind", [smf.logit, smf.poisson])
def test_the_predictions_add_up_under_any_covariance(panel, kind, cov_type):
    data = panel(150, 6).assign(outcome=lambda d: d.b if kind is smf.logit else d.over)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "unit"} if cov_type == "cluster" else None}
    result = hessfix.rescue(kind("outcome ~ C(unit) + x", data), ess=1000, draws=1000, rng=0, **options)
    with quiet():
        assert result.predict().sum() == pytest.approx(data.outcome.sum(), rel=0.02)


def test_crossed_levels_have_the_moments_of_their_closed_form():
    """With so many events the prior is nothing, and the posterior is the normal of statsmodels' fit."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"a": rng.integers(60, size=1500), "b": rng.integers(55, size=1500), "x": rng.normal(size=1500)}
    )
    data["y"] = rng.poisson(np.exp(5 + rng.normal(size=60)[data.a] / 2 + rng.normal(size=55)[data.b] / 2 + data.x / 4))
    fit = smf.glm("y ~ C(a) + C(b) + x", data, family=POISSON).fit()
    result = hessfix.rescue(fit, rng=0)
    assert result.reliable and result.diagnosis.ok
    assert_allclose((result.params - fit.params) / fit.bse, 0, atol=0.1)
    assert_allclose(result.bse, fit.bse, rtol=0.07)
    assert_allclose((result.modes.iloc[0][fit.params.index] - fit.params) / fit.bse, 0, atol=0.03)


def test_rows_that_two_factors_separate_together_have_a_proper_posterior():
    """Two blocks of a table are linked by one cell, whose count is zero."""
    rng = np.random.default_rng(0)
    a, b = np.append(rng.integers(170, size=2500), 0), rng.integers(80, size=2501)
    data = pd.DataFrame({"a": a, "b": b + 80 * (a >= 85), "x": rng.normal(size=2501)})
    data["y"] = rng.poisson(np.exp(1 + data.x / 2))
    data.loc[2500, ["b", "y"]] = 100, 0
    result = hessfix.rescue(smf.poisson("y ~ C(a) + C(b) + x", data), ess=500, draws=500, rng=0)
    assert result.reliable and result.diagnosis.separated_rows == [2500]
    assert result.bse.max() < 3 and result.params["x"] == pytest.approx(0.5, abs=3 * result.bse["x"])


def test_a_profile_interval_warns_where_short_levels_bias_it(panel):
    short, long = (
        hessfix.rescue(smf.logit("b ~ C(unit) + x", panel(*shape)), ess=300, draws=300, rng=0)
        for shape in ((400, 2), (50, 30))
    )
    with pytest.warns(hessfix.HessfixWarning, match="many short levels"):
        assert short.conf_int(method="profile", cols="x").to_numpy().mean() > 1.7 * short.params["x"]
    assert long.conf_int(method="profile", cols="x").to_numpy().mean() == pytest.approx(long.params["x"], rel=0.06)
