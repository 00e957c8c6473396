"""The sampler of many nearly normal coordinates, against the log of a gamma variable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hessfix.sampling.rotation import RotatingChains
from hessfix.sampling.skew import NODES, Skew


@pytest.mark.parametrize("shape", [1.0, 3.0, 1000.0])
def test_the_skew_has_the_quantiles_of_a_log_gamma(shape):
    values = np.log(shape) + NODES / np.sqrt(shape)
    skew, plain = Skew.fitted(stats.loggamma(shape).logpdf(values)[None]), np.linspace(-2, 2, 9)
    expected = (stats.loggamma(shape).ppf(special.ndtr(plain)) - special.digamma(shape)) * np.sqrt(shape)
    assert_allclose(skew(plain[None])[0][0], expected, atol=0.06)


def test_chains_have_the_moments_of_a_density_that_is_not_normal():
    shape, rng = 8.0, np.random.default_rng(0)

    def density(points, _):
        logs = np.log(shape) + points / np.sqrt(shape)
        return (shape - np.exp(logs)) / np.sqrt(shape), (shape * logs - np.exp(logs)).sum(axis=0)

    chains, draws = RotatingChains(density, 300, rng), []
    for _ in range(60):
        chains.advance()
        draws.append(np.log(shape) + chains.points / np.sqrt(shape))
    assert np.mean(draws) == pytest.approx(special.digamma(shape), abs=0.003)
    assert np.var(draws) == pytest.approx(special.polygamma(1, shape), rel=0.01)
