import numpy as np
import pytest
import statsmodels.api as sm


@pytest.fixture(scope="session")
def small_logit():
    """About a third of its samples are separated. A closure, so that it is sent to workers by value."""

    def simulate(rng):
        x = rng.normal(size=12)
        return sm.Logit(1.0 * (3 * x + rng.logistic(size=12) > 0), np.column_stack([np.ones(12), x]))

    return simulate


@pytest.fixture(scope="session")
def normal_mean():
    """Always healthy, and quick: the mean of 10 normal values around 1."""
    return lambda rng: sm.OLS(rng.normal(1, 2, size=10), np.ones(10))


@pytest.fixture(scope="session")
def number_of():
    """Which replicate a stream belongs to."""
    return lambda rng: rng.bit_generator.seed_seq.spawn_key[0]
