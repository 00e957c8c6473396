"""Zero-inflated models of many rows: the expansion over the plateau, and the sample that corrects a quadratic."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import hessfix
from hessfix.diagnosis.examine import examine
from hessfix.likelihood import prepare
from hessfix.models import likelihood_from_fit
from hessfix.search import expansion, surface
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(expansion, "WORTH_EXPANDING", 0.0)


def plain_counts(rate, inflation="logit"):
    """Poisson counts with three exposures, so that the oracle has few distinct rows."""
    exposure = np.resize([0.5, 1, 2], 30_000)
    counts = np.random.default_rng(1).poisson(rate * exposure)
    return sm.ZeroInflatedPoisson(counts, np.ones((len(counts), 1)), exposure=exposure, inflation=inflation), exposure


def inflated_counts(rows=40_000):
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.normal(size=(rows, 5)))
    counts = rng.poisson(np.exp(0.3 + 0.1 * x.sum(axis=1))) * (rng.random(rows) > special.expit(0.6 * x[:, 1] - 0.8))
    return sm.ZeroInflatedPoisson(counts, x, exog_infl=x)


def expanded(model):
    with quiet():
        likelihood = likelihood_from_fit(model)
        examination = examine(likelihood, prepare(likelihood, None), surface.Budget(Progress()))
        return likelihood, examination.expansion, examination.surface.space.to_params(examination.peaks[0].point)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("rate", "inflation"), [(1.0, "logit"), (3.0, "probit")])
def test_counts_with_no_inflation_against_quadrature(
    monkeypatch, rate, inflation, is_large, quadrature, assert_moments
):
    monkeypatch.setattr(surface, "_LARGE", 0.0 if is_large else np.inf)
    (model, exposure), cdf = plain_counts(rate, inflation), special.expit if inflation == "logit" else special.ndtr
    result = hessfix.rescue(model, rng=0)

    def log_posterior(index, level):
        total = result.prior.logpdf(np.column_stack([index.ravel(), level.ravel()])).to_numpy().reshape(index.shape)
        for time in np.unique(exposure):
            own, mean = model.endog[exposure == time], time * np.exp(level)
            total = total + (own == 0).sum() * np.log(cdf(index) + cdf(-index) * np.exp(-mean))
            total += (own > 0).sum() * (np.log(cdf(-index)) - mean) + own.sum() * level
        return total

    assert "checked expansion" in result.methods_paragraph() and result.diagnosis.unidentified == ["inflate_const"]
    assert_moments(
        result, *quadrature(log_posterior, np.linspace(-40, -1, 800), np.log(rate) + np.linspace(-0.04, 0.06, 100))
    )


def test_a_sample_of_rows_corrects_a_quadratic_that_would_not_do(monkeypatch):
    likelihood, corrected, peak = expanded(inflated_counts())
    covariance = np.linalg.inv(-likelihood.derivatives(peak, np.eye(len(peak)))[1])
    points = np.random.default_rng(1).multivariate_normal(peak, covariance, 100)
    monkeypatch.setattr(expansion, "_MOST_CORRECTION", 1e-9)
    plain = (likelihood.loglike(points) - corrected.loglike(points)).std()
    monkeypatch.setattr(expansion, "_MOST_CORRECTION", 10.0)
    assert (likelihood.loglike(points) - corrected.loglike(points)).std() < plain / 2


@pytest.mark.parametrize("model", [inflated_counts, lambda: plain_counts(1.0)[0]])
def test_the_derivatives_are_those_of_the_values(model):
    likelihood, found, peak = expanded(model())
    point, steps = np.maximum(peak, -5) + 0.15, 1e-5 * np.eye(likelihood.size)
    gradient, hessian = found.derivatives(point, np.eye(likelihood.size))
    by_values = (found.loglike(point + steps) - found.loglike(point - steps)) / 2e-5
    np.testing.assert_allclose(gradient, by_values, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(
        hessian, (found.gradient(point + steps) - found.gradient(point - steps)) / 2e-5, atol=0.01
    )
