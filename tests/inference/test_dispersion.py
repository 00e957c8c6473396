"""Quasi-likelihoods match statsmodels' scale, and an amount's units change only the intercept."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import hessfix
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
_rng = np.random.default_rng(0)
N = 400
X = pd.DataFrame({"const": 1.0, "x": _rng.normal(size=N), "d": 1.0 * (np.arange(N) % 2)})
MEAN = np.exp(1 + 0.4 * X.x + 0.3 * X.d).to_numpy()
COUNTS, AMOUNTS = _rng.poisson(MEAN * _rng.gamma(1, size=N)), MEAN * _rng.gamma(2, 0.5, N)
SHARES = special.expit(0.4 * X.x + _rng.normal(size=N))
SUCCESSES, RARE = _rng.binomial(20, SHARES), np.arange(N) < 120


def assert_close(result, fit):
    assert result.reliable
    np.testing.assert_allclose((result.params[fit.params.index] - fit.params) / fit.bse, 0, atol=0.2)
    np.testing.assert_allclose(result.bse[fit.params.index], fit.bse, rtol=0.07)


@pytest.mark.parametrize(
    ("model", "scale"),
    [
        *[(sm.GLM(COUNTS, X, families.Poisson()), scale) for scale in ("X2", "dev", 2.5)],
        (sm.GLM(COUNTS, X, families.Poisson(), freq_weights=1 + X.d), "X2"),
        (sm.GLM(COUNTS, X, families.NegativeBinomial(alpha=0.1)), "X2"),
        (sm.GLM(COUNTS, X, families.Tweedie()), None),
        (sm.GLM(AMOUNTS * 1e5, X, families.Tweedie(var_power=1.5, eql=True)), None),
        (sm.GLM(SHARES, X, families.Binomial()), "X2"),
        (sm.GLM(SHARES, X, families.Binomial()), None),
        (sm.GLM(SUCCESSES / 20, X, families.Binomial(), var_weights=np.full(N, 20)), "X2"),
    ],
)
def test_the_fits_scale_is_kept_whatever_is_fitted_later(model, scale):
    with quiet():
        fit = model.fit(scale=scale)
        model.fit(scale=7.0)
    assert_close(hessfix.rescue(fit, rng=0), fit)


def test_a_fractional_logit_matches_the_binomial_glm():
    fit = sm.GLM(SHARES, X, families.Binomial()).fit(cov_type="HC0")
    assert_close(hessfix.rescue(sm.Logit(SHARES, X), cov_type="HC0", rng=0), fit)


def test_two_columns_get_pearsons_statistic_in_full():
    result = hessfix.rescue(sm.GLM(np.c_[SUCCESSES, 20 - SUCCESSES], X, families.Binomial()).fit(scale="X2"), rng=0)
    assert_close(result, sm.GLM(SUCCESSES / 20, X, families.Binomial(), var_weights=np.full(N, 20)).fit(scale="X2"))
    assert "numbers of trials" in result.diagnosis.remarks[0]


def test_separated_rows_do_not_dilute_the_scale():
    with quiet():
        fit = sm.GLM(COUNTS * ~RARE, X.assign(rare=1.0 * RARE), families.Poisson()).fit(scale="X2")
    assert_close(hessfix.rescue(fit, rng=0), sm.GLM(COUNTS[~RARE], X[~RARE], families.Poisson()).fit(scale="X2"))


@pytest.mark.parametrize(("outcome", "cov_type"), [(AMOUNTS, None), (AMOUNTS, "HC0"), (COUNTS, "HC0")])
def test_units_change_only_the_intercept(outcome, cov_type):
    def rescued(unit):
        return hessfix.rescue(sm.Poisson(outcome * ~RARE * unit, X.assign(rare=1.0 * RARE)), cov_type=cov_type, rng=0)

    base = rescued(1)
    for unit in (1e-9, 1e9):
        result = rescued(unit)
        assert result.reliable and result.diagnosis.kinds == ["separation"]
        np.testing.assert_allclose((result.params - base.params - [np.log(unit), 0, 0, 0]) / base.bse, 0, atol=0.12)
        np.testing.assert_allclose(result.bse, base.bse, rtol=0.12)


def test_a_group_of_small_amounts_is_not_left_to_the_prior():
    small = np.arange(N) < 12
    fit = sm.GLM(AMOUNTS * 1e-4**small, X.assign(small=1.0 * small), families.Poisson()).fit(cov_type="HC0")
    assert_close(hessfix.rescue(fit, rng=0), fit)


def test_amounts_without_a_robust_covariance_get_pearsons_scale_and_advice():
    model = sm.GLM(AMOUNTS, X, families.Poisson())
    result = hessfix.rescue(model.fit(), rng=0)
    assert_close(result, model.fit(scale="X2"))
    assert "mean little" in result.diagnosis.remarks[0] and "cov_type='HC0'" in str(result.summary())
    assert not hessfix.diagnose(model, cov_type="HC0").remarks


def test_no_residual_is_an_error_that_says_so():
    with pytest.raises(hessfix.InputError, match="no residual is left"):
        hessfix.rescue(sm.Poisson([0.5, 1.7], np.eye(2)))


@pytest.mark.parametrize(
    ("family", "fitting", "unfitting"),
    [
        (families.Poisson(), _rng.poisson(MEAN), COUNTS),
        (families.Gamma(links.Log()), AMOUNTS, MEAN * np.exp(_rng.normal(0, 2, N))),
        (families.Binomial(), np.c_[_rng.multinomial(20, [0.5, 0.5], N)], np.c_[SUCCESSES, 20 - SUCCESSES]),
    ],
)
def test_a_dispersion_that_the_family_does_not_fit_is_a_remark(family, fitting, unfitting):
    assert not hessfix.diagnose(sm.GLM(fitting, X, family)).remarks
    fit = sm.GLM(unfitting, X, family).fit()
    diagnosis = hessfix.diagnose(fit)
    assert diagnosis.ok and f"Pearson dispersion is {fit.pearson_chi2 / fit.df_resid:.3g}" in diagnosis.remarks[0]


def test_separated_amounts_are_predicted_on_the_scale_of_the_others():
    """Their coefficient must not follow the smallest amount, which is an accident of the sample."""

    def rescued(smallest):
        outcome = np.append((AMOUNTS * ~RARE)[:-1], smallest)
        return hessfix.rescue(sm.Poisson(outcome, X.assign(rare=1.0 * RARE)), cov_type="HC0", rng=0)

    ordinary, extreme = rescued(0.1), rescued(1e-6)
    assert extreme.params["rare"] == pytest.approx(ordinary.params["rare"], abs=0.2)
    assert extreme.bse["rare"] == pytest.approx(ordinary.bse["rare"], rel=0.15)
    with quiet():
        assert 0 < np.sum(extreme.predict()[RARE]) < 2 * AMOUNTS.mean()
