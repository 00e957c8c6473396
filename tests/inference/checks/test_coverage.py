"""Ridges, funnels and slow tails that draws could miss with perfect weights, and walks that show nothing."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, special, stats

import hessfix
from hessfix.inference.checks.coverage import check_coverage
from hessfix.inference.checks.run import checked_outline
from hessfix.posterior.marginals import Ending


def thin_banana(p):
    return -(p[:, 0] ** 2) / 2 - ((p[:, 1] - np.exp(p[:, 0] / 2)) / 1e-4) ** 2 / 2


def funnel(p):
    return -(p[:, 0] ** 2) / 2 - (p[:, 1:] ** 2).sum(axis=1) * np.exp(-p[:, 0]) / 2 - 5 * p[:, 0] / 2


LOGNORMAL = stats.lognorm(0.5)
# The log density of a batch, a start, the means and the standard deviations.
KNOWN = {
    "thin curved ridge": (thin_banana, [0, 1], [0, LOGNORMAL.mean()], [1, LOGNORMAL.std()]),
    "funnel of five": (funnel, np.ones(6), 0, [1] + [np.e**0.25] * 5),
    "t with 3 df in two parameters": (lambda p: -2.5 * np.log1p((p**2).sum(axis=1) / 3), [1, 1], 0, np.sqrt(3)),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", KNOWN)
def test_hard_shapes_are_reliable_and_right(name, seed, assert_moments):
    density, start, mean, sd = KNOWN[name]
    assert_moments(hessfix.rescue_loglike(density, start, vectorized=True, rng=seed), mean, sd)


def test_a_plateau_far_below_the_peak_spoils_no_seed(quadrature, assert_moments):
    """With six rows a curve's tails are slow, and end in a plateau of endless volume about 30 units down."""
    x = np.linspace(1.3, 1.7, 6)
    y = 0.8 * x**4 + 0.03 * np.cos(40 * x)

    def loglike(size, power):
        return -3 * np.log(((y - size[..., None] * x ** power[..., None]) ** 2).sum(axis=-1))

    axis = np.sinh(np.linspace(-5, 5, 500))
    mean, sd = quadrature(loglike, 0.8 + 0.01 * axis, 4 + 0.03 * axis)
    for seed in range(5):
        assert_moments(hessfix.rescue_loglike(lambda p: loglike(*p.T), [1, 5], vectorized=True, rng=seed), mean, sd)


@pytest.fixture(scope="module")
def sampled():
    """A posterior with slow tails, its outline, and draws that pass for those of a sampler that had no tubes."""
    result = hessfix.rescue_loglike(lambda p: -2 * np.log1p(p[:, 0] ** 2 / 3), [1], vectorized=True, rng=0)
    parts = result._source.work
    return parts.posterior, checked_outline(parts.posterior, parts.found_modes), replace(parts.sample, method="mcmc")


@pytest.mark.parametrize("seed", range(3))
def test_draws_that_stop_short_of_a_tail_are_caught(sampled, seed):
    posterior, outline, sample = sampled
    kept = np.abs(sample.params[:, 0]) < 6
    short = replace(sample, params=sample.params[kept], weights=sample.weights[kept] / sample.weights[kept].sum())
    assert check_coverage(posterior, outline, sample, np.random.default_rng(seed)) == []
    (fault,) = check_coverage(posterior, outline, short, np.random.default_rng(seed))
    assert "go on beyond those that the sampler reached" in fault.message


def test_a_lost_walk_is_a_fault_and_an_unfinished_one_is_taken_up_again(sampled):
    posterior, outline, sample = sampled

    def faults(ending):
        cut = replace(outline, marginals=[replace(outline.marginals[0], endings=(Ending.CLOSED, ending))])
        return check_coverage(posterior, cut, replace(sample, was_hard=True), np.random.default_rng(0))

    assert "could not be followed to its end" in faults(Ending.LOST)[0].message
    assert faults(Ending.OUT_OF_TIME) == []


def test_an_error_near_the_mode_reaches_the_user_although_tubes_go_further():
    def loglike(p):
        if 0.5 < p[0] < 0.51:
            raise ZeroDivisionError
        return -2 * np.log1p(p[0] ** 2 / 3)

    with pytest.raises(ZeroDivisionError):
        hessfix.rescue_loglike(loglike, [0.1], rng=0)


@pytest.mark.parametrize("model", [sm.ZeroInflatedPoisson, sm.ZeroInflatedNegativeBinomialP])
def test_the_plateau_of_no_inflation_is_found_where_no_crest_leads_to_it(model):
    endog = np.r_[np.zeros(20), 5]
    plain = stats.poisson.logpmf(endog, endog.mean()).sum()
    assert special.xlogy(20, 20 / 21) - np.log(21) + stats.poisson.logpmf(5, 5) - plain < 20
    with pytest.raises(hessfix.ImproperPosteriorError, match="inflate_const"):
        hessfix.rescue(model(endog, np.ones((21, 1))), prior={"const": 100}, rng=0)


@pytest.mark.parametrize(("lag", "needs_prior"), [(1.05, True), (0.3, False)])
def test_an_explosive_series_has_no_mean_to_estimate(lag, needs_prior):
    series = signal.lfilter([1], [1, -lag], np.random.default_rng(0).normal(size=120))
    result = hessfix.rescue(sm.tsa.ARIMA(series, order=(1, 0, 0)), prior="minimal", rng=0)
    assert result.reliable
    assert ("unit root" in " ".join(str(result.prior).split())) == needs_prior


def test_modes_that_differ_in_sign_come_with_the_bounds_that_choose_one(assert_moments):
    def loglike(p):
        return -50 * (np.abs(p[:, 0]) - 3) ** 2 - (p[:, 1] - 1) ** 2 / 2

    with pytest.warns(hessfix.UnreliableWarning, match=r"bounds=\{'x0': \(0, None\)\}"):
        hessfix.rescue_loglike(loglike, [2, 0], vectorized=True, rng=0)
    result = hessfix.rescue_loglike(loglike, [2, 0], vectorized=True, bounds={"x0": (0, None)}, rng=0)
    assert_moments(result, [3, 1], [0.1, 1])
