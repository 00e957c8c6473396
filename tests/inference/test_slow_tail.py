"""A posterior whose variance barely exists, and lies in good part over 20 log units below the peak."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import hessfix


@pytest.mark.parametrize("seed", range(3))
def test_six_negative_binomial_counts_against_their_closed_form(seed, assert_moments):
    """Given alpha, each group's mean is a beta prime variable over alpha. Alpha's density falls like its power -4."""
    counts, alpha = np.array([8, 11, 10, 9, 8, 9]), np.geomspace(1e-8, 1e8, 4000)
    totals, sizes = np.array([[8], [47]]), np.array([[1], [5]]) / alpha
    log_mass = special.betaln(totals, sizes).sum(axis=0) - special.betaln(1 / alpha, counts[:, None]).sum(axis=0)
    weights = special.softmax(log_mass + np.log(alpha))
    slope = [1, -1] @ (special.digamma(totals) - special.digamma(sizes))
    spread = (special.polygamma(1, totals) + special.polygamma(1, sizes)).sum(axis=0)
    mean = np.array([slope, alpha]) @ weights
    sd = np.sqrt(np.array([slope**2 + spread, alpha**2]) @ weights - mean**2)
    model = sm.NegativeBinomial(counts, sm.add_constant(np.eye(6)[0]))
    assert_moments(hessfix.rescue(model, prior="minimal", rng=seed), mean, sd, ["x1", "alpha"])


@pytest.mark.slow
def test_the_sds_of_a_small_probit_with_seven_separated_slopes_hold_between_seeds():
    rng = np.random.default_rng(5)
    rows, columns = rng.integers(10, 40), rng.integers(3, 9)
    x = rng.normal(size=(rows, columns))
    x[:, -1], x[:, 1] = x[:, -1] > 0.8, np.exp(1.5 * x[:, 1])
    model = sm.Probit(1 * (x[:, 0] + 0.3 * rng.normal(size=rows) > 0.4), sm.add_constant(x))
    results = [hessfix.rescue(model, prior="minimal", rng=seed) for seed in range(12)]
    sds = np.array([result.bse for result in results])
    assert all(result.reliable for result in results) and (sds.std(axis=0, ddof=1) < 0.035 * sds.mean(axis=0)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_sd_of_a_random_slopes_variance_is_cured_by_more_draws(seed):
    rng, group, x = np.random.default_rng(0), np.arange(72) // 12, np.tile([0, 0.2, 0.4, 0.6], 18)
    exog = sm.add_constant(x)
    model = sm.MixedLM(4 * x + rng.normal(size=6)[group] + rng.normal(size=72), exog, group, exog_re=exog)
    result = hessfix.rescue(model, rng=seed)
    assert result.reliable and result.method == "adaptive"
