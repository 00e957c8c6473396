import numpy as np
import pytest
from scipy import signal, stats

from hessfix.sampling.chains import autocorrelation_times, split_r_hat
from hessfix.sampling.checks import pareto_k, pareto_limit, shape_faults
from hessfix.sampling.target import systematic


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4, 0.9])
def test_pareto_k_recovers_the_shape_of_a_generalized_pareto(shape):
    quantiles = stats.genpareto.ppf((np.arange(40_000) + 0.5) / 40_000, shape)
    assert pareto_k(quantiles[None, :])[0] == pytest.approx(shape, abs=0.03)


def test_pareto_k_of_degenerate_weights():
    with np.errstate(all="ignore"):
        assert pareto_k(np.array([np.ones(500), np.eye(500)[0]])).tolist() == [0, np.inf]


def test_the_limit_on_k_tightens_for_few_draws():
    assert (pareto_limit(100), pareto_limit(10_000)) == (0.5, 0.7)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_the_autocorrelation_time_of_an_autoregression(correlation):
    chains = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(4000, 32, 1)), axis=0)
    assert autocorrelation_times(chains)[0] == pytest.approx((1 + correlation) / (1 - correlation), rel=0.1)
    assert split_r_hat(chains)[0] < 1.01


def test_r_hat_sees_chains_that_disagree():
    chains = np.random.default_rng(0).normal(size=(500, 8, 1)) + np.arange(8)[:, None] % 2
    assert split_r_hat(chains)[0] == pytest.approx(np.sqrt(1 + 0.25 * 16 / 15), abs=0.03)


def test_shapes_that_moments_do_not_describe():
    grid, weights = (np.arange(20_000) + 0.5) / 20_000, np.full(20_000, 1 / 20_000)
    normal = stats.norm.ppf(grid)
    columns = np.column_stack([normal, stats.expon.ppf(grid), stats.cauchy.ppf(grid), normal + 4 * np.sign(normal)])
    tail, modes = map(str, shape_faults(columns, weights, ["normal", "skewed", "heavy", "split"], False))
    assert "of heavy comes" in tail
    assert "of split has" in modes


def test_resampling_gives_each_draw_its_share_to_within_one():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(50))
    assert np.abs(np.bincount(systematic(weights, 1000, rng), minlength=50) - 1000 * weights).max() < 1
