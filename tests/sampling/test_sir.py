"""Gill and King's method as printed."""

import numpy as np
import pytest
import statsmodels.api as sm

import hessfix
from hessfix.support.quiet import quiet


@pytest.mark.parametrize("options", [{}, {"df": 10}])
def test_it_agrees_with_the_adaptive_sampler_on_a_healthy_fit(logit_rows, options, assert_moments):
    fit = sm.Logit(*logit_rows).fit(disp=0)
    reference = hessfix.rescue(fit, ess=20_000, rng=1)
    result = hessfix.rescue(fit, method="sir", rng=0, **options)
    assert result.method == "sir"
    assert_moments(result, reference.params, reference.bse)


def test_a_normal_proposal_is_exact_for_a_normal_likelihood():
    result = hessfix.rescue_loglike(lambda p: -p @ p / 8, [1, 1], method="sir", proposal="normal", draws=500, rng=0)
    assert result.ess == pytest.approx(40_000, rel=1e-4)


def test_the_pseudo_variance_is_that_of_the_models_own_hessian(logit_rows):
    endog, exog = logit_rows
    with quiet():
        fit = sm.Logit(endog, exog.assign(non=1 - exog.smoke)).fit(method="bfgs", skip_hessian=True, disp=0)
    expected = hessfix.pseudo_variance(fit.model.hessian(fit.params))
    np.testing.assert_allclose(hessfix.rescue(fit, rng=0).pseudo_variance, expected, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("prior", ["flat", "auto"])
@pytest.mark.parametrize("fault", ["collinear", "separated"])
def test_it_runs_on_a_failed_fit_but_says_not_to_trust_it(logit_rows, separated_rows, fault, prior):
    endog, exog = logit_rows
    exog = exog.assign(non=1 - exog.smoke) if fault == "collinear" else separated_rows[1]
    with quiet():
        fit = sm.GLM(endog, exog, sm.families.Binomial()).fit()
    with pytest.warns(hessfix.UnreliableWarning):
        result = hessfix.rescue(fit, method="sir", prior=prior, rng=0)
    assert not result.reliable
    assert np.isfinite(result.params).all()
