import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def paper():
    """Rousseeuw and Molenberghs (1993), equation 2.5."""
    return pd.DataFrame([[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]], list("abc"), list("abc"))


@pytest.fixture(scope="session")
def symmetric():
    def draw(rng, n, low=-1.0, high=1.0):
        """Uniform entries off a unit diagonal."""
        upper = np.triu(rng.uniform(low, high, (n, n)), 1)
        return upper + upper.T + np.eye(n)

    return draw
