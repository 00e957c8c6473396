"""Blocking, threads, merged rows and the logit's product form must not change the log-likelihood."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize("size", [0.5, 5, 2000])
@pytest.mark.parametrize("draws", [1, 70, 700])
def test_a_logit_with_an_offset_matches_the_plain_sum(draws, size, repeated):
    rng = np.random.default_rng(0)
    exog, offset = rng.normal(size=(9000, 2)), rng.normal(size=9000)
    if repeated:
        exog, offset = exog.round(), offset.round()
    endog, params = rng.integers(0, 2, 9000), size * rng.normal(size=(draws, 2))
    with quiet():
        values = likelihood_from_fit(sm.Logit(endog, exog, offset=offset)).loglike(params)
    expected = special.log_expit((2 * endog - 1) * (params @ exog.T + offset)).sum(axis=1)
    np.testing.assert_allclose(values, expected, rtol=1e-12)
