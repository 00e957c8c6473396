import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import hessfix

# 4 successes in 12 at x = 0, and 5 in 5 at x = 1.
TABLE = sm.Logit(np.repeat([1, 0, 1], [4, 8, 5]), pd.DataFrame({"const": 1.0, "x": np.repeat([0.0, 1.0], [12, 5])}))
AXES = np.linspace(-6, 5, 300), np.sinh(np.linspace(-3, 6, 1500))


def table_loglike(const, slope):
    return 4 * special.log_expit(const) + 8 * special.log_expit(-const) + 5 * special.log_expit(const + slope)


@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        ("minimal", stats.t(7, 0, 2.5)),
        ({"x": 3}, stats.norm(0, 3)),
        ({"x": stats.norm(1, 2)}, stats.norm(1, 2)),
        ({"x": stats.laplace(0, 2)}, stats.laplace(0, 2)),
        ({"x": stats.uniform(-1, 6)}, stats.uniform(-1, 6)),
        ({"x": stats.expon(0, 2)}, stats.expon(0, 2)),
        (lambda params: -(params[1] ** 2) / 18, stats.norm(0, 3)),
        (lambda params: -(params["x"] ** 2) / 18, stats.norm(0, 3)),
    ],
)
def test_each_form_of_prior_against_quadrature(prior, distribution, quadrature, assert_moments):
    expected = quadrature(lambda const, slope: table_loglike(const, slope) + distribution.logpdf(slope), *AXES)
    assert_moments(hessfix.rescue(TABLE, prior=prior, rng=0), *expected)


@pytest.mark.parametrize("prior", ["minimal", {"x": stats.t(7, 0, 2.5)}])
def test_the_sensitivity_is_the_posterior_under_twice_the_scale(prior, quadrature):
    mean, sd = quadrature(lambda const, slope: table_loglike(const, slope) + stats.t.logpdf(slope, 7, 0, 5), *AXES)
    wider = hessfix.rescue(TABLE, prior=prior, rng=0).sensitivity
    np.testing.assert_allclose((wider["mean"] - mean) / sd, 0, atol=0.15)
    np.testing.assert_allclose(wider["sd"], sd, rtol=0.15)


def test_jeffreys_prior_adds_a_half_to_each_cell(assert_moments):
    result = hessfix.rescue(TABLE, prior="jeffreys", rng=0)
    cells = np.array([[4, 8], [5, 0]]) + 0.5
    means, variances = special.digamma(cells) @ [1, -1], special.polygamma(1, cells).sum(axis=1)
    assert_moments(result, [means[0], means[1] - means[0]], np.sqrt([variances[0], variances.sum()]))
    log_odds = np.log(cells) @ [1, -1]
    np.testing.assert_allclose(result.modes.iloc[0], [log_odds[0], log_odds[1] - log_odds[0]], atol=1e-3)


def test_jeffreys_prior_for_counts_gives_a_log_gamma(assert_moments):
    model = sm.Poisson([2, 1, 0, 0], [[1, 0], [1, 0], [0, 1], [0, 1]], exposure=[1, 2, 3, 4])
    shapes = np.array([3.5, 0.5])
    mean = special.digamma(shapes) - np.log([3, 7])
    assert_moments(hessfix.rescue(model, prior="jeffreys", rng=0), mean, np.sqrt(special.polygamma(1, shapes)))


def test_jeffreys_prior_is_refused_where_it_is_not_defined():
    with pytest.raises(hessfix.InputError, match="binary and Poisson"):
        hessfix.rescue(sm.NegativeBinomial(np.arange(30) % 7, np.ones((30, 1))), prior="jeffreys")


@pytest.mark.parametrize("prior", ["flat", {"const": 1}, lambda params: -(params["const"] ** 2)])
def test_a_prior_that_leaves_the_posterior_improper_is_refused(prior):
    with pytest.raises(hessfix.ImproperPosteriorError, match="along x") as caught:
        hessfix.rescue(TABLE, prior=prior)
    assert pickle.loads(pickle.dumps(caught.value)).diagnosis.kinds == ["separation"]


def test_a_prior_on_any_one_term_of_a_dependence_makes_it_proper(logit_rows):
    endog, exog = logit_rows
    model = sm.Logit(endog, exog.assign(non=1 - exog.smoke))
    assert hessfix.rescue(model, prior={"const": 2}, rng=0).bse["const"] == pytest.approx(2, rel=0.05)
    with pytest.raises(hessfix.ImproperPosteriorError):
        hessfix.rescue(model, prior={"age": 2})


def test_a_cauchy_prior_on_a_separated_term_gives_no_mean():
    with pytest.warns(hessfix.UnreliableWarning, match="too heavy"):
        hessfix.rescue(TABLE, prior={"x": stats.cauchy(0, 2.5)}, ess=200, rng=0)


def test_a_prior_that_does_not_integrate_at_an_edge_is_not_trusted():
    model = sm.NegativeBinomial(np.random.default_rng(0).binomial(4, 0.5, 60), np.ones((60, 1)))
    with pytest.warns(hessfix.UnreliableWarning, match="not integrate"):
        hessfix.rescue(model, prior=lambda params: -np.log(params["alpha"]), ess=200, rng=0)


def test_minimal_is_flat_when_it_can_be(logit_rows):
    auto, flat = (hessfix.rescue(sm.Logit(*logit_rows), prior=prior, rng=0) for prior in ("minimal", "flat"))
    assert auto.params.equals(flat.params)
    assert "Flat on every parameter" in str(auto.prior)


def test_an_intercept_gets_a_prior_only_if_it_still_needs_one():
    exog = pd.DataFrame({"const": 1.0, "x": np.arange(8.0)})
    assert "const" not in str(hessfix.rescue(sm.Logit(exog.x > 3, exog), prior="minimal", rng=0).prior)
    assert "const" in str(hessfix.rescue(sm.Logit(exog.x > 30, exog), prior="minimal", rng=0).prior)


def test_the_prior_can_be_passed_back(separated_rows):
    endog, exog = separated_rows
    model = sm.Logit(endog, exog.assign(non=1 - exog.smoke))
    first = hessfix.rescue(model, rng=0)
    assert hessfix.rescue(model, prior=first.prior, rng=0).params.equals(first.params)


def test_a_separated_level_of_a_dummy_trap_is_the_one_that_gets_the_prior(separated_rows, assert_moments):
    endog, exog = separated_rows
    reduced = hessfix.rescue(sm.Logit(endog, exog), ess=20_000, rng=1)
    trap = exog.drop(columns="rare").assign(common=1 - exog.rare, rare=exog.rare)
    result = hessfix.rescue(sm.Logit(endog, trap), rng=0)
    assert_moments(result, reduced.params[["age", "smoke"]], reduced.bse[["age", "smoke"]], ["age", "smoke"])
    contrast = result.draws.rare - result.draws.common
    assert contrast.mean() == pytest.approx(reduced.params["rare"], abs=0.1 * reduced.bse["rare"])
