"""Control variates, on independent draws from densities whose means are known."""

import numpy as np
import pytest
from scipy import special

from hessfix.sampling.control import stein_controls, with_control_variates
from hessfix.sampling.target import Sample


def as_sample(chains):
    params = chains.reshape(-1, chains.shape[2])
    return Sample(params, np.full(len(params), 1 / len(params)), params.std(axis=0), len(params), "mcmc", "")


def test_a_skewed_mean_is_far_more_precise_and_its_error_is_as_reported():
    rng, plain, tilted, reported = np.random.default_rng(0), [], [], []
    for _ in range(150):
        chains = np.log(rng.gamma(4, size=(100, 16, 3)))
        sample = with_control_variates(as_sample(chains), 4 - np.exp(chains))
        plain.append(chains.mean(axis=(0, 1)) - special.digamma(4))
        tilted.append(sample.mean - special.digamma(4))
        reported.append(sample.mcse)
    error = np.sqrt(np.mean(np.square(tilted)))
    assert error < 0.45 * np.std(plain)  # the correlation of a gamma with its log gives 0.35
    assert np.mean(reported) == pytest.approx(error, rel=0.12)


def test_gradients_that_plainly_do_not_average_zero_are_not_used():
    chains = np.abs(np.random.default_rng(0).normal(size=(100, 16, 2)))  # a wall at zero
    sample = as_sample(chains)
    assert with_control_variates(sample, -chains) is sample


def test_a_skewed_variance_is_more_precise_and_no_less_right():
    rng, mixing, plain, tilted = np.random.default_rng(0), np.array([[1.0, 0.5], [0.0, 2.0]]), [], []
    for _ in range(100):
        points = np.log(rng.gamma(8, size=(100, 16, 2)))
        sample = as_sample(points @ mixing)
        controls = stein_controls(points, 8 - np.exp(points), sample.params)
        plain.append(sample.covariance.diagonal())
        tilted.append(with_control_variates(sample, controls).covariance.diagonal())
    exact = special.polygamma(1, 8) * (mixing**2).sum(axis=0)
    assert (np.std(tilted, axis=0) < 0.6 * np.std(plain, axis=0)).all()
    np.testing.assert_allclose(np.mean(tilted, axis=0), exact, rtol=0.01)
