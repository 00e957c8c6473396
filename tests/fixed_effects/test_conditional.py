"""The conditional likelihood and the silent levels' prior, against enumeration and quadrature."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from hessfix.fixed_effects.conditional import conditional_loglike
from hessfix.fixed_effects.panel import Panel
from hessfix.likelihood.weights import Hazard
from hessfix.models.families.binary import Bernoulli
from hessfix.models.kernels.links import BINARY_LINKS

ERRORS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}


def one_level(link, x, outcome, trials):
    zeros = np.zeros(len(x))
    return Panel(Bernoulli(BINARY_LINKS[link]), [2.0 * outcome[:, None] - 1], x, zeros, trials, zeros.astype(int))


@given(seed=st.integers(0, 10_000), rows=st.integers(2, 8), link=st.sampled_from(list(ERRORS)))
def test_it_is_the_share_of_the_outcomes_with_that_total(seed, rows, link):
    rng = np.random.default_rng(seed)
    x, params = rng.uniform(-1, 1, (rows, 2)), rng.uniform(-1, 1, 2)
    outcome = 1 * (np.arange(rows) < rng.integers(1, rows))
    alike = np.array([one for one in product((0, 1), repeat=rows) if sum(one) == outcome.sum()])

    def enumerated(params):
        odds = ERRORS[link].logcdf(x @ params) - ERRORS[link].logsf(x @ params)
        return outcome @ odds - special.logsumexp(alike @ odds)

    value, gradient = conditional_loglike(one_level(link, x, outcome, np.ones(rows)), link, params)
    assert value == pytest.approx(enumerated(params), abs=1e-8)
    assert_allclose(gradient, optimize.approx_fprime(params, enumerated), atol=1e-5)


@pytest.mark.parametrize("trials", [(3, 1, 2, 5), (30, 12, 20, 55), (3000, 1, 4, 5000), (900, 1100, 800, 1500)])
def test_with_many_trials_it_is_fishers_hypergeometric(trials):
    a, b, c, _ = trials
    panel = one_level("logit", np.array([[1.0], [1], [0], [0]]), np.array([1, 0, 1, 0]), np.array(trials, dtype=float))
    expected = stats.nchypergeom_fisher(sum(trials), a + b, a + c, np.exp(0.4)).mean()
    assert conditional_loglike(panel, "logit", np.array([0.4]))[1] == pytest.approx(a - expected, rel=1e-6)


@pytest.mark.parametrize("outcome", [-1, 1])
@pytest.mark.parametrize("link", ERRORS)
def test_a_level_with_a_constant_outcome_integrates_to_one(link, outcome):
    hazard, levels = Hazard(link, outcome=outcome), np.linspace(-40, 40, 8001)
    index = np.array([-1.0, 0.3, 2.0])[:, None] + levels
    likelihood = (ERRORS[link].cdf if outcome > 0 else ERRORS[link].sf)(index).prod(axis=0)
    with np.errstate(over="ignore"):
        assert integrate.trapezoid(likelihood * hazard.value(index).sum(axis=0), levels) == pytest.approx(1)
    near = np.linspace(-3, 3, 7)
    change = np.log(hazard.value(near + 1e-6) / hazard.value(near - 1e-6)) / 2e-6
    assert_allclose(hazard.slope(near), change, atol=1e-6)
