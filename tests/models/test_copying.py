"""A likelihood of the user's own can come from a formula. The oracle is statsmodels' Poisson regression."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel

import hessfix
from hessfix.models.copying import private_copy

RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"x": RNG.normal(size=120), "site": np.tile([*"abc"], 40), "y": RNG.poisson(3, 120)})


class OwnPoisson(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return stats.poisson.logpmf(self.endog, np.exp(self.exog @ params))


@pytest.mark.parametrize("is_fitted", [False, True])
def test_it_is_diagnosed_rescued_and_stored(is_fitted):
    model, expected = OwnPoisson.from_formula("y ~ x + site", DATA), smf.poisson("y ~ x + site", DATA).fit(disp=0)
    fit = model.fit(method="bfgs", disp=0) if is_fitted else model
    assert hessfix.diagnose(fit).ok
    stored = pickle.loads(pickle.dumps(hessfix.rescue(fit, rng=0, ess=500)))
    assert (abs(stored.params - expected.params) < 0.2 * expected.bse).all()
    assert_allclose(stored.conf_int(method="profile", cols="x"), expected.conf_int().loc[["x"]], atol=0.002)


def test_a_copy_shares_no_data_and_needs_no_name_from_the_formula():
    def twice(x):
        return 2 * x

    model = OwnPoisson.from_formula("y ~ twice(x)", DATA)
    twin = private_copy(model)
    assert twin.loglike([1, 0.1]) == model.loglike([1, 0.1])
    assert not np.shares_memory(twin.exog, model.exog) and twin.exog_names is not model.exog_names
