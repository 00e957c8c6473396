"""The scores of a binary panel's conditional likelihood, against enumeration and Fisher's distribution."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from hessfix.likelihood.weights import FisherWeight
from hessfix.posterior.default.conditional import BinaryPanel

ERRORS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l, "loglog": stats.gumbel_r}


def one_level(link, outcome, trials):
    return BinaryPanel(FisherWeight(link), outcome, trials, np.zeros(len(outcome), dtype=int))


@given(seed=st.integers(0, 10_000), rows=st.integers(2, 8), link=st.sampled_from(list(ERRORS)))
def test_it_is_the_share_of_the_outcomes_with_that_total(seed, rows, link):
    rng = np.random.default_rng(seed)
    index, outcome = rng.uniform(-1.5, 1.5, rows), 1.0 * (np.arange(rows) < rng.integers(1, rows))
    alike = np.array([one for one in product((0, 1), repeat=rows) if sum(one) == outcome.sum()])

    def enumerated(index):
        odds = ERRORS[link].logcdf(index) - ERRORS[link].logsf(index)
        return outcome @ odds - special.logsumexp(alike @ odds)

    scores = one_level(link, outcome, np.ones(rows)).conditional_scores(index)
    assert_allclose(scores, optimize.approx_fprime(index, enumerated), atol=1e-5)


@pytest.mark.parametrize("table", [(3, 1, 2, 5), (30, 12, 20, 55), (3000, 1, 4, 5000), (900, 1100, 800, 1500)])
def test_with_many_trials_it_is_fishers_hypergeometric(table):
    a, b, c, d = table
    panel = one_level("logit", np.array([a / (a + b), c / (c + d)]), np.array([a + b, c + d], dtype=float))
    expected = stats.nchypergeom_fisher(sum(table), a + b, a + c, np.exp(0.4)).mean()
    assert panel.unbiased_scores(np.array([0.4, 0.0]))[0] == pytest.approx(a - expected, rel=1e-6)
