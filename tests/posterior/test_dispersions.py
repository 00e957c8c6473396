"""The default priors on dispersions and variances, against quadrature and simulation from the stated prior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats

import hessfix


def growth(seed, groups=10, slopes=0.0):
    rng, rows = np.random.default_rng(seed), np.arange(8 * groups)
    data = pd.DataFrame({"g": rows // 8, "x": rows % 8, "z": rng.normal(size=len(rows))})
    return data.assign(y=data.x * (1 + slopes * rng.normal(size=groups)[data.g]) + rng.normal(size=len(rows)))


def test_alpha_of_poisson_counts_is_that_of_a_half_t_on_its_root():
    counts = np.random.default_rng(2).poisson(5, 80)
    result = hessfix.rescue(sm.NegativeBinomial(counts, np.ones((80, 1))), rng=0)
    roots, means = np.linspace(0.002, 0.8, 200)[:, None], np.exp(np.linspace(1.2, 2.0, 60))
    heights = stats.nbinom.logpmf(counts[:, None, None], roots**-2, 1 / (1 + means * roots**2)).sum(axis=0)
    weights = special.softmax(heights + stats.t.logpdf(roots, 14)).sum(axis=1)
    assert result.reliable and result.params["alpha"] == pytest.approx(weights @ roots[:, 0] ** 2, rel=0.06)


def test_samples_at_the_boundary_get_a_smaller_alpha_than_the_overdispersed_ones():
    samples = np.random.default_rng(0).poisson(4, (200, 60))
    moments = (samples.var(axis=1) - samples.mean(axis=1)) / samples.mean(axis=1) ** 2
    models = [sm.NegativeBinomial(counts, np.ones((60, 1))) for counts in samples[moments < 0][:10]]
    rescued = [hessfix.rescue(model, rng=0, ess=300, draws=300).params["alpha"] for model in models]
    assert np.mean(rescued) < moments[moments > 0].mean()


def test_the_correlation_of_random_effects_is_uniform_and_their_sds_are_half_t():
    data = growth(0)
    prior = hessfix.rescue(smf.mixedlm("y ~ x", data, groups="g", re_formula="~x"), rng=0, ess=300).prior
    rng = np.random.default_rng(0)
    level, slope, correlation = rng.uniform(0.1, 9, 20), rng.uniform(0.1, 2, 20), rng.uniform(-1, 1, 20)
    covariance, middle = correlation * level * slope, data.x.mean()  # of the intercept at the mean of x
    points = [0 * level, 0 * level, level**2 - 2 * middle * covariance + (middle * slope) ** 2]
    points += [covariance - middle * slope**2, slope**2]
    stated = sum(stats.t.logpdf(sd / term.scale, term.df) for sd, term in zip((level, slope), prior.terms, strict=True))
    assert np.ptp(prior.logpdf(np.transpose(points)) + 2 * np.log(level * slope) - stated) < 1e-9


def test_random_effects_that_are_all_absent_are_reliable_wherever_a_column_has_its_zero():
    data = growth(3)
    one, other = (
        hessfix.rescue(smf.mixedlm("y ~ x + z", rows, groups="g", re_formula="~x + z"), rng=0)
        for rows in (data, data.assign(x=data.x - 3.5))
    )
    assert one.reliable and other.reliable
    assert one.params["x Var"] == pytest.approx(other.params["x Var"], rel=0.1)
    assert one.bse.x == pytest.approx(other.bse.x, rel=0.06)


def test_the_mode_of_the_coefficients_is_found_beside_a_variance_of_zero():
    data = growth(1).assign(y=lambda d: d.y - d.groupby("g").y.transform("mean") + 5)
    result = hessfix.rescue(smf.mixedlm("y ~ 1", data, groups="g"), rng=0)
    assert result.modes["Intercept"].iloc[0] == pytest.approx(5, abs=1e-3)


def test_a_level_that_never_moves_keeps_a_smaller_variance_than_a_flat_prior_gives():
    model = sm.tsa.UnobservedComponents(np.random.default_rng(1).normal(size=60), "llevel")
    default, flat = (hessfix.rescue(model, prior=prior, rng=0, ess=500) for prior in ("auto", "flat"))
    assert default.reliable and default.params["sigma2.level"] < 0.6 * flat.params["sigma2.level"]
