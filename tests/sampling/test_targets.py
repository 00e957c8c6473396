"""The samplers on densities whose moments are known, or do not exist."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import hessfix

POSITIVE = [(0, None)]


def rosenbrock(p):
    return -(100 * (p[:, 1] - p[:, 0] ** 2) ** 2 + (1 - p[:, 0]) ** 2) / 20


# The log density of a batch, a start, bounds, the means and the standard deviations.
KNOWN = {
    "gamma": (lambda p: 2 * np.log(p[:, 0]) - 4 * p[:, 0], [1], POSITIVE, 0.75, np.sqrt(3) / 4),
    "beta at a corner": (lambda p: 20 * np.log1p(-p[:, 0]), [0.5], [(0, 1)], 1 / 22, stats.beta(1, 21).std()),
    "normal at a corner": (
        lambda p: -((p[:, 0] + 1) ** 2) / 2,
        [1],
        POSITIVE,
        stats.truncnorm(1, np.inf, -1).mean(),
        stats.truncnorm(1, np.inf, -1).std(),
    ),
    "uniform's end": (lambda p: np.where(p[:, 0] > 7, -30 * np.log(p[:, 0]), -np.inf), [9], None, 7.25, 0.25 * 1.0364),
    "t with 5 df": (lambda p: -3 * np.log1p(p[:, 0] ** 2 / 5), [1], None, 0, np.sqrt(5 / 3)),
    "laplace": (lambda p: -np.abs(p[:, 0]), [1], None, 0, np.sqrt(2)),
    "funnel": (
        lambda p: -(p[:, 0] ** 2 + p[:, 1] ** 2 * np.exp(-p[:, 0]) + p[:, 0]) / 2,
        [0, 1],
        None,
        0,
        [1, np.e**0.25],
    ),
    "curved ridge": (rosenbrock, [-1, 1], None, [1, 11], np.sqrt([10, 240.1])),
    "forty normals": (lambda p: -((p / np.arange(1, 41)) ** 2).sum(axis=1) / 2, np.ones(40), None, 0, np.arange(1, 41)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_closed_forms(name, assert_moments):
    density, start, bounds, mean, sd = KNOWN[name]
    assert_moments(hessfix.rescue_loglike(density, start, bounds=bounds, vectorized=True, rng=0), mean, sd)


@pytest.mark.parametrize("name", ["gamma", "funnel"])
def test_the_ensemble_rung(name, assert_moments):
    density, start, bounds, mean, sd = KNOWN[name]
    result = hessfix.rescue_loglike(density, start, bounds=bounds, vectorized=True, method="mcmc", rng=0)
    assert result.method == "mcmc"
    assert_moments(result, mean, sd)


def test_the_hamiltonian_rung_on_independent_cells(assert_moments):
    """With a flat prior, the logit of a cell's probability is the logit of a beta variable."""
    successes = np.arange(12) % 5 + 2
    outcome = np.column_stack([successes, 9 - successes])
    result = hessfix.rescue(sm.GLM(outcome, np.eye(12), sm.families.Binomial()), prior="minimal", method="mcmc", rng=0)
    assert "Hamiltonian" in result.methods_paragraph()
    mean = special.digamma(outcome) @ [1, -1]
    assert_moments(result, mean, np.sqrt(special.polygamma(1, outcome).sum(axis=1)))


def test_sixty_separated_columns(quadrature, assert_moments):
    mean, sd = quadrature(lambda b: 30 * special.log_expit(b) - b**2 / 200, np.linspace(-20, 80, 4000))
    model = sm.GLM(np.ones(60), np.eye(60), sm.families.Binomial(), freq_weights=np.full(60, 30))
    result = hessfix.rescue(model, prior=dict.fromkeys(model.exog_names, 10), ess=4000, rng=0)
    assert_moments(result, mean[0], sd[0])


UNRELIABLE = {
    "cauchy": (lambda p: -np.log1p(p[:, 0] ** 2), [1], "tails too heavy"),
    "t with 2 df": (lambda p: -1.5 * np.log1p(p[:, 0] ** 2 / 2), [1], "tails too heavy"),
    "a heavy marginal": (lambda p: -4 * np.log(p[:, 1]) - (1 + p[:, 0] ** 2) / p[:, 1] ** 2, [0, 1], "tails too heavy"),
    "two modes": (lambda p: np.logaddexp(-((p[:, 0] - 5) ** 2), -((p[:, 0] + 5) ** 2)), [4], "2 separate modes"),
    "a distant mode": (
        lambda p: np.logaddexp(-((p - 1) ** 2).sum(axis=1), -((p - [20, 3]) ** 2).sum(axis=1)),
        [0, 0],
        "2 separate modes",
    ),
    "unbounded": (lambda p: -5 * np.log(p[:, 1]) - ((p[:, 0] - 1) / p[:, 1]) ** 2, [0, 1], "no maximum"),
}


@pytest.mark.parametrize("name", UNRELIABLE)
def test_reliable_can_say_no(name):
    density, start, reason = UNRELIABLE[name]
    with pytest.warns(hessfix.UnreliableWarning, match=reason):
        result = hessfix.rescue_loglike(density, start, vectorized=True, ess=500, rng=0)
    assert not result.reliable
    assert "NOT RELIABLE" in str(result.summary())


def test_swapped_labels_are_reported_and_bounds_choose_one():
    rng = np.random.default_rng(0)
    sample = np.concatenate([rng.normal(-3, 1, 40), rng.normal(3, 1, 40)])

    def mixture(means):
        return np.logaddexp(-((sample - means[:, :1]) ** 2) / 2, -((sample - means[:, 1:]) ** 2) / 2).sum(axis=1)

    with pytest.warns(hessfix.UnreliableWarning, match="separate modes"):
        modes = hessfix.rescue_loglike(mixture, [-1, 1], vectorized=True, rng=0).modes
    centers = [sample[:40].mean(), sample[40:].mean()]
    np.testing.assert_allclose(modes.sort_values("x0"), [centers, centers[::-1]], atol=0.02)
    np.testing.assert_allclose(modes.index, 0.5, atol=0.01)
    assert hessfix.rescue_loglike(mixture, [-1, 1], vectorized=True, bounds=[(None, 0), (0, None)], rng=0).reliable


def test_a_low_and_distant_plateau_is_not_missed(quadrature):
    """It holds a hundredth of the mass and most of the variance, at other values of the second parameter."""

    def loglike(a, b):
        return (
            np.logaddexp(-50 * np.minimum(a, 0) ** 2, -7) - 50 * np.maximum(a, 0) ** 2 - (b - 6 * np.tanh(a)) ** 2 / 2
        )

    axes = np.sinh(np.linspace(-6, 1, 3000)), np.linspace(-12, 8, 300)
    _, sd = quadrature(lambda a, b: loglike(a, b) + stats.t.logpdf(a, 7, 0, 2.5), *axes)
    for seed in range(4):
        result = hessfix.rescue_loglike(lambda p: loglike(*p.T), [0, 0], vectorized=True, rng=seed)
        assert result.reliable
        np.testing.assert_allclose(result.bse, sd, rtol=0.1)


def test_mcse_matches_the_spread_over_seeds(separated_rows):
    results = [hessfix.rescue(sm.Logit(*separated_rows), rng=seed) for seed in range(30)]
    claimed = np.sqrt(np.mean([result.mcse**2 for result in results], axis=0))
    ratio = claimed / np.std([result.params for result in results], axis=0, ddof=1)
    assert ((ratio > 0.5) & (ratio < 2)).all()


def bounded_slope(offset):
    """A regression whose slope is positive and whose predictor lies this far from zero, and the slope's posterior."""
    x = np.linspace(-1, 1, 21)
    y, error = 0.3 * x + np.cos(9 * x), 3 / np.sqrt(x @ x)

    def loglike(params):
        return -((y - params[:, :1] - params[:, 1:] * (x + offset)) ** 2).sum(axis=1) / 18

    return loglike, stats.truncnorm(-0.3 / error, np.inf, 0.3, error)


@pytest.mark.parametrize("start", [1e-3, 1])
@pytest.mark.parametrize("offset", [10, 500, 5000])
def test_a_ridge_that_a_log_scale_bends(assert_moments, offset, start):
    loglike, slope = bounded_slope(offset)
    result = hessfix.rescue_loglike(loglike, [0, start], vectorized=True, bounds={"x1": (0, None)}, rng=0)
    assert result.diagnosis.ok
    assert_moments(result, slope.mean(), slope.std(), "x1")


@pytest.mark.parametrize("offset", [500, 5000])
def test_a_thin_ridge_between_two_bounded_parameters(assert_moments, offset):
    """No shear can straighten it, since both are on log scales."""
    loglike, slope = bounded_slope(offset)
    result = hessfix.rescue_loglike(loglike, [0, 1e-3], vectorized=True, bounds=[(None, 100), (0, None)], rng=0)
    assert_moments(result, slope.mean(), slope.std(), "x1")
