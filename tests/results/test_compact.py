"""Compact storage loses nothing. The oracle is the object that was stored."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hessfix
from hessfix.results.compact import pack_draws, pickled, unpack_draws

RNG = np.random.default_rng(0)
PANEL = pd.DataFrame({"x": RNG.normal(size=1200), "g": np.arange(1200) // 10, "y": RNG.poisson(3, 1200)})
FORMULA = "y ~ x + C(g)"


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from([0, 0.01, 0.24, 0.26, 1]), st.booleans(), st.sampled_from("CF"), st.sampled_from([1, 2]))
def test_an_array_comes_back_bit_for_bit(share, is_symmetric, order, step):
    rng = np.random.default_rng(1)
    array = np.where(rng.random((300, 300)) < share, rng.choice([np.inf, 1.5, 1e-320, np.pi], (300, 300)), 0.0)
    array = np.array(array + array.T if is_symmetric else array, order=order)[::step, ::step]
    array[0, 0] = -0.0
    first, second = pickle.loads(stored := pickled([array, array]))
    assert first is second and first.tobytes() == array.tobytes() and first.flags.writeable
    assert len(stored) < array.nbytes * (0.1 if share < 0.1 else 0.51 if is_symmetric else 1.01)


@pytest.mark.parametrize("is_resampled", [True, False])
@pytest.mark.parametrize("order", "CF")
def test_draws_come_back_exactly(is_resampled, order):
    points = np.array(np.random.default_rng(2).normal(size=(900, 40)), order=order)
    points[:, 3:], points[5] = points[:, 3:].astype(np.float32), 0
    draws = points[np.arange(2000) % 700] + (0 if is_resampled else 1e-9)
    packed = pack_draws(points, draws)
    assert_array_equal(unpack_draws(**packed)["points"], points)
    assert_array_equal(unpack_draws(**packed)["draws"], draws)
    assert (len(pickle.dumps(packed)) < 0.7 * points.nbytes) == is_resampled


@pytest.mark.parametrize("scale", [1, 1e-5], ids=["sound", "ill-conditioned"])
def test_a_least_squares_fit_still_gives_robust_errors(scale):
    fit = smf.ols(FORMULA + " + z", PANEL.assign(z=PANEL.x + scale * np.cos(PANEL.index))).fit()
    stored = pickled(fit)
    assert_allclose(pickle.loads(stored).HC1_se, fit.HC1_se, rtol=1e-9)
    assert (len(stored) < 0.3 * fit.model.exog.nbytes) == (scale == 1)


def test_a_glm_is_stored_without_its_scratch_space_and_fits_again():
    fit = smf.glm(FORMULA, PANEL, family=sm.families.Poisson()).fit()
    stored = pickled(fit)
    assert len(stored) < 0.4 * fit.model.exog.nbytes
    assert_allclose(pickle.loads(stored).model.hessian(fit.params), fit.model.hessian(fit.params))


def test_a_panel_and_its_quantities_are_small_and_whole():
    result = hessfix.rescue(smf.poisson(FORMULA, PANEL), rng=0, ess=300)
    stored, ratios = pickle.dumps(result), pickle.dumps(result.ratios())
    assert max(len(stored), len(ratios)) < 1.2 * result._record.points.nbytes
    assert pickle.loads(ratios).draws.equals(result.ratios().draws)
    for twin in (pickle.loads(stored), copy.copy(result), copy.deepcopy(result)):
        assert twin.draws.equals(result.draws) and twin.conf_int().equals(result.conf_int())
        assert_array_equal(twin.original.exog, result.original.exog)
