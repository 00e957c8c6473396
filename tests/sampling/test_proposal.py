import numpy as np
import pytest
from scipy import stats

from hessfix.sampling.bend import Bend
from hessfix.sampling.blend import Blend
from hessfix.sampling.importance import Sobol
from hessfix.sampling.proposal import Component, Proposal, defended
from hessfix.sampling.tube import Tube
from hessfix.sampling.warp import Warp

FACTOR = np.array([[1.0, 0.0], [0.6, 0.8]])


@pytest.mark.parametrize("df", [4.0, 30.0])
def test_a_component_is_scipys_multivariate_t(df):
    points = np.random.default_rng(0).normal(size=(5, 2))
    expected = stats.multivariate_t([1, 2], FACTOR @ FACTOR.T, df).logpdf(points)
    np.testing.assert_allclose(Component(1.0, np.array([1.0, 2.0]), FACTOR, df).log_density(points), expected)


def curved_tube(size, seed):
    """One that bends, turns and changes its widths as it goes, and reaches well beyond a standard normal."""
    rng = np.random.default_rng(seed)
    frame, along = np.linalg.qr(rng.normal(size=(size, size)))[0], np.array([-7.0, -3, -1, 0, 0.5, 2, 7])
    points = np.outer(along, frame[:, 0]) + 0.1 * np.outer(np.cos(along), frame[:, 1:].sum(axis=1))
    turns = np.eye(size - 1) + 0.5 / size * rng.normal(size=(len(along), size - 1, size - 1))
    return Tube(3 * frame[:, 0], along, points, frame[:, 1:] @ turns, -np.abs(along))


@pytest.mark.parametrize("size", [1, 2, 4, 20])
def test_a_tube_has_the_density_that_is_claimed(size):
    tube, sobol = curved_tube(size, 0), Sobol(size, np.random.default_rng(0))
    points = tube.draw(sobol.uniforms(0, 8192, sobol.new_shifts())[:, 1:])
    weights = np.exp(stats.norm.logpdf(points).sum(axis=1) - tube.log_density(points))
    assert weights.mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(weights @ points**2 / len(weights), 1, atol=0.05)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("tubes", [0, 2])
def test_draws_have_the_density_that_is_claimed(degree, tubes):
    """Only then do the weights of a normalized target average to 1."""
    warp = Warp(np.array([0]), np.array([0.1]), np.array([1.1]), np.array([0.2]), np.array([1.3]))
    bend = Bend(np.full((degree + 1, 1), 0.1), np.array([-1.0, 2.0]), np.array([[1.2]]), np.array([0.2]))
    proposal = Proposal(np.zeros(2), FACTOR, defended([Component(1.0, np.zeros(2), np.eye(2), 6.0)], 0.1), warp, bend)
    sobol = Sobol(2, np.random.default_rng(0))
    points, log_density = Blend.of(proposal, [curved_tube(2, k) for k in range(tubes)]).draw(
        sobol.uniforms(0, 8192, sobol.new_shifts())
    )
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
