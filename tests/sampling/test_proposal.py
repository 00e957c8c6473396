import numpy as np
import pytest
from scipy import stats

from hessfix.sampling.bend import Bend
from hessfix.sampling.importance import Sobol
from hessfix.sampling.proposal import Component, Proposal, defended, draw_with_tails
from hessfix.sampling.warp import Warp

FACTOR = np.array([[1.0, 0.0], [0.6, 0.8]])


@pytest.mark.parametrize("df", [4.0, 30.0])
def test_a_component_is_scipys_multivariate_t(df):
    points = np.random.default_rng(0).normal(size=(5, 2))
    expected = stats.multivariate_t([1, 2], FACTOR @ FACTOR.T, df).logpdf(points)
    np.testing.assert_allclose(Component(1.0, np.array([1.0, 2.0]), FACTOR, df).log_density(points), expected)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("tail_components", [[], [Component(1.0, np.array([1.5, 0.0]), np.eye(2), 8.0)]])
def test_draws_have_the_density_that_is_claimed(degree, tail_components):
    """Only then do the weights of a normalized target average to 1."""
    warp = Warp(np.array([0]), np.array([0.1]), np.array([1.1]), np.array([0.2]), np.array([1.3]))
    bend = Bend(np.full((degree + 1, 1), 0.1), np.array([-1.0, 2.0]), np.array([[1.2]]), np.array([0.2]))
    proposal = Proposal(np.zeros(2), FACTOR, defended([Component(1.0, np.zeros(2), np.eye(2), 6.0)], 0.1), warp, bend)
    sobol = Sobol(2, np.random.default_rng(0))
    points, log_density = draw_with_tails(proposal, tail_components, sobol.uniforms(0, 8192, sobol.new_shifts()))
    weights = np.exp(stats.norm.logpdf(points).sum(axis=1) - log_density)
    assert weights.mean() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(weights @ points**2 / len(weights), 1, atol=0.01)


def test_a_gradient_is_carried_through_a_warp():
    warp = Warp(np.array([1]), np.array([0.1]), np.array([1.1]), np.array([0.4]), np.array([1.5]))

    def log_density(plain):
        warped, log_slope = warp.forward(plain)
        return log_slope - (warped**2).sum(axis=1) / 2

    plain = np.random.default_rng(0).normal(size=(5, 2))
    expected = [(log_density(plain + step) - log_density(plain - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(warp.pull_back(plain, -warp.forward(plain)[0]), np.transpose(expected), rtol=1e-5)
