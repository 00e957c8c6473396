"""The families whose scale is integrated out."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links


def design(rows):
    return sm.add_constant(np.linspace(-1, 1, rows))


@pytest.mark.parametrize(
    "family",
    [
        families.Gaussian(links.Log()),
        families.Gamma(links.Log()),
        families.InverseGaussian(links.Log()),
        *(families.Tweedie(var_power=power) for power in (1.1, 1.5, 1.9)),
    ],
    ids=["gaussian", "gamma", "inverse_gaussian", "tweedie_1.1", "tweedie_1.5", "tweedie_1.9"],
)
@pytest.mark.parametrize(("rows", "shape", "units"), [(5, 2.0, 1.0), (30, 0.4, 1e6), (30, 200.0, 1e-4)])
def test_loglike_is_statsmodels_own_integrated_over_the_log_scale(family, rows, shape, units):
    if isinstance(family, families.Tweedie) and sm.__version__.startswith("0.14"):
        pytest.skip("statsmodels' own Tweedie density overflows before 0.15")
    rng = np.random.default_rng(0)
    outcome = units * rng.gamma(shape, 1 / shape, rows)
    if isinstance(family, families.Tweedie) and shape < 1:
        outcome[::4] = 0
    weights = {"var_weights": rng.uniform(0.3, 3, rows), "freq_weights": rng.integers(1, 3, rows)}
    points = np.array([[0, 0], [0.05, -0.1], [1, 2], [-3, 1]]) + np.array([np.log(units), 0])
    with quiet():
        model = sm.GLM(outcome, design(rows), family, **weights)
        ours, expected = likelihood_from_fit(model).loglike(points), []
        for point in points:
            mean = np.exp(model.exog @ point)
            centre = family.deviance(outcome, mean, **weights) / rows
            scales = centre * np.exp(np.arange(-3, 9, 0.1) if rows == 5 else np.arange(-4, 2, 0.04))
            expected.append(special.logsumexp([model.loglike(point, scale=scale) for scale in scales]))
    assert_allclose(ours - ours[0], np.array(expected) - expected[0], atol=2e-5)


@pytest.mark.parametrize(
    ("power", "same"), [(0, families.Gaussian), (2, families.Gamma), (3, families.InverseGaussian)]
)
def test_whole_tweedie_powers_are_the_named_families(power, same):
    outcome = np.random.default_rng(0).gamma(9, size=40)
    with quiet():
        models = [sm.GLM(outcome, design(40), f) for f in (families.Tweedie(var_power=power), same(links.Log()))]
    tweedie, named = (hessfix.rescue(model, rng=0) for model in models)
    assert_allclose(tweedie.bse, named.bse)


def test_a_huge_sample_behaves_like_its_known_scale():
    outcome = np.random.default_rng(0).gamma(3, 1 / 3, 200)
    with quiet():
        fit = sm.GLM(outcome, design(200), families.Gamma(links.Log()), freq_weights=np.full(200, 1e6)).fit()
    shape = stats.gamma.fit(outcome / fit.mu, floc=0)[0]
    information = 1e6 * shape * fit.model.exog.T * (outcome / fit.mu) @ fit.model.exog
    assert_allclose(hessfix.rescue(fit, rng=0).bse, np.sqrt(np.linalg.inv(information).diagonal()), rtol=0.02)


@pytest.mark.parametrize("kind", ["ols", "wls", "gls", "glm"])
def test_least_squares_gives_the_usual_t_intervals(kind):
    rng = np.random.default_rng(0)
    exog, weights = design(12), rng.uniform(0.3, 3, 12)
    outcome = 1e9 + exog[:, 1] + rng.normal(size=12)
    fit = {
        "ols": sm.OLS(outcome, exog),
        "wls": sm.WLS(outcome, exog, weights),
        "gls": sm.GLS(outcome, exog, np.diag(weights) + 0.2),
        "glm": sm.GLM(outcome, exog, var_weights=weights),
    }[kind].fit(use_t=True)
    result = hessfix.rescue(fit, ess=20_000, draws=20_000, rng=0)
    assert result.reliable and result.diagnosis.ok
    assert_allclose(result.bse, fit.bse * np.sqrt(10 / 8), rtol=0.02)
    assert_allclose((np.asarray(result.conf_int()) - fit.conf_int()) / fit.bse[:, None], 0, atol=0.08)


def test_rows_without_weight_do_not_count_as_degrees_of_freedom():
    outcome = np.random.default_rng(0).normal(size=30)
    result = hessfix.rescue(sm.WLS(outcome, design(30), np.arange(30) < 10), rng=0)
    assert_allclose(result.bse, sm.OLS(outcome[:10], design(30)[:10]).fit().bse * np.sqrt(8 / 6), rtol=0.04)


def test_a_fixed_scale_is_kept_even_after_the_model_is_fitted_again():
    model = sm.GLM(np.random.default_rng(0).normal(size=6), design(6))
    fixed, estimated = model.fit(scale=9.0), model.fit()
    assert_allclose(hessfix.rescue(fixed, rng=0).bse, fixed.bse, rtol=0.02)
    model.fit(scale=9.0)
    assert "integrated out" in str(hessfix.rescue(estimated, rng=0).summary())


def test_two_residual_degrees_of_freedom_get_a_prior_since_there_is_no_variance():
    model = sm.OLS([1.0, 3.0, 2.0, 5.0], design(4))
    result = hessfix.rescue(model, rng=0)
    assert result.reliable
    assert "only 2 residual degrees of freedom" in " ".join(str(result.prior).split())
    with pytest.warns(hessfix.UnreliableWarning, match="too heavy"):
        assert not hessfix.rescue(model, prior="flat", method="sir", rng=0).reliable


@pytest.mark.parametrize(
    ("outcome", "exog", "family", "message"),
    [
        ([1.0, 5.0], design(2), None, "no residual degrees of freedom"),
        ([1.0, 5.0, 2.0], np.vander([1.0, 2.0, 4.0], 5), None, "no residual degrees of freedom"),
        (1e7 + 0.1 * design(50)[:, 1], design(50), None, "fits the outcome perfectly"),
        (np.zeros(9), design(9), None, "fits the outcome perfectly"),
        (1 / (3 + design(9)[:, 1]), design(9), families.Gamma(), "fits the outcome perfectly"),
        ([0, 0, 2, 2.0], [[1, 0], [1, 0], [1, 1], [1, 1]], families.Tweedie(var_power=1.5), "fits the outcome perf"),
    ],
)
def test_a_perfect_fit_is_refused(outcome, exog, family, message):
    with quiet():
        model = sm.GLM(np.array(outcome), np.array(exog), family) if family else sm.OLS(outcome, exog)
    with pytest.raises(hessfix.InputError, match=message):
        hessfix.rescue(model)


def test_a_nearly_perfect_fit_is_not():
    fit = sm.OLS(design(50)[:, 1] + 1e-9 * np.random.default_rng(0).normal(size=50), design(50)).fit()
    result = hessfix.rescue(fit, rng=0)
    assert result.diagnosis.ok
    assert_allclose(result.bse, fit.bse * np.sqrt(48 / 46), rtol=0.03)
