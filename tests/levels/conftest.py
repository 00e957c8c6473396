import numpy as np
import pandas as pd
import pytest
from scipy import special

from hessfix.levels import read


@pytest.fixture(scope="session")
def panel():
    """Makes a panel with an outcome of each kind. `size` is constant within units, and `rare` marks some zeros."""

    def make(units=14, periods=5, seed=0, level=-0.5):
        rng = np.random.default_rng(seed)
        unit, year = np.divmod(np.arange(units * periods), periods)
        effect = rng.normal(size=units)[unit]
        data = pd.DataFrame({"unit": unit, "year": year, "x": rng.normal(size=len(unit)) + effect / 2})
        index = level + effect + 0.6 * data.x
        data["b"], data["n"] = rng.binomial(1, special.expit(index)), rng.poisson(np.exp(index))
        data["over"] = rng.poisson(np.exp(index + 1) * rng.gamma(2, 0.5, len(unit)))
        data["y"], data["w"] = index + rng.normal(size=len(unit)) * (1 + (data.x > 0)), rng.uniform(1, 3, len(unit))
        data["size"] = rng.normal(size=units)[unit]
        data["rare"] = 1.0 * ((data.b == 0) & (data.n == 0) & (rng.random(len(unit)) < 0.15))
        return data.sample(frac=1, random_state=seed).set_axis([f"r{k}" for k in range(len(unit))])

    return make


@pytest.fixture(scope="session")
def both_ways():
    """Calls a function with the factor's columns kept, and then with the factor coded however small it is."""

    def call(function):
        kept = function()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(read, "CODED_LEVELS", 10)
            return kept, function()

    return call
