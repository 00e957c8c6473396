"""Each family's posterior against a closed form, or against quadrature of a density written here from SciPy's."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.discrete import truncated_model as truncated
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
COUNTS = np.repeat([0, 1, 2, 3, 4, 5, 6, 7, 9, 12], [30, 9, 13, 14, 11, 9, 6, 4, 3, 1])
UNDERDISPERSED = np.repeat([0, 1, 2, 3, 4], [2, 9, 15, 10, 3])
AMOUNTS = np.array([0.6, 2.9, 1.4, 0.9, 4.2, 1.1, 2.0, 1.7, 0.4, 3.1, 2.4, 1.3, 5.5, 3.8, 2.2, 7.9, 1.6, 4.4])
LATE = 1.0 * (np.arange(18) >= 10)
WEAK_PRIOR = stats.t(7, scale=2.5).logpdf


def ones(outcome):
    return np.ones((len(outcome), 1))


def by_quadrature(log_density, *ranges):
    """Means and standard deviations by the midpoint rule."""
    count = {1: 4000, 2: 240, 3: 56}[len(ranges)]
    grid = np.meshgrid(*(low + (high - low) * (np.arange(count) + 0.5) / count for low, high in ranges), sparse=True)
    with quiet():
        weights = special.softmax(np.nan_to_num(log_density(*grid), nan=-np.inf))
    means = np.array([(weights * axis).sum() for axis in grid])
    return means, np.sqrt([(weights * (axis - mean) ** 2).sum() for axis, mean in zip(grid, means, strict=True)])


def check(build, expected, **options):
    with quiet():
        model = build()
    result = hessfix.rescue(model, ess=6000, rng=0, **{"prior": "minimal"} | options)
    mean, sd = (np.asarray(values)[: len(result.params)] for values in expected)
    assert result.reliable
    assert_allclose((result.params - mean) / sd, 0, atol=0.05)
    assert_allclose(result.bse, sd, rtol=0.05)


def total(log_probability, outcome):
    values, repeats = np.unique(outcome, return_counts=True)
    return sum(repeat * log_probability(value) for value, repeat in zip(values, repeats, strict=True))


def poisson(log_mean):
    return stats.poisson(np.exp(log_mean)).logpmf


def negative_binomial(log_mean, alpha, power=2):
    size = np.exp((2 - power) * log_mean) / alpha
    return stats.nbinom(size, size / (size + np.exp(log_mean))).logpmf


def generalized_poisson(log_mean, alpha, power=2):
    """In Consul's parameters."""
    spread = 1 + alpha * np.exp((power - 1) * log_mean)
    theta, lam = np.exp(log_mean) / spread, 1 - 1 / spread
    return lambda y: np.log(theta / (theta + lam * y)) + stats.poisson.logpmf(y, theta + lam * y)


def inflated(logit, counts):
    return lambda y: np.log((y == 0) * special.expit(logit) + special.expit(-logit) * np.exp(counts(y)))


def above(threshold, counts):
    return lambda y: counts(y) - np.log1p(-sum(np.exp(counts(k)) for k in range(threshold + 1)))


def test_negative_binomial_on_its_boundary():
    expected = by_quadrature(lambda b, a: total(negative_binomial(b, a), UNDERDISPERSED), (0, 1.5), (0, 0.8))
    check(lambda: sm.NegativeBinomial(UNDERDISPERSED, ones(UNDERDISPERSED)), expected)


def test_negative_binomial_p():
    expected = by_quadrature(lambda b, a: total(negative_binomial(b, a, 1), COUNTS), (0.3, 1.7), (0, 8))
    check(lambda: sm.NegativeBinomialP(COUNTS, ones(COUNTS), p=1), expected)


def test_generalized_poisson_with_a_negative_alpha():
    expected = by_quadrature(lambda b, a: total(generalized_poisson(b, a, 1), UNDERDISPERSED), (0.2, 1.3), (-0.6, 0.4))
    check(lambda: sm.GeneralizedPoisson(UNDERDISPERSED, ones(UNDERDISPERSED)), expected)


def test_zero_inflated_poisson_without_inflation():
    expected = by_quadrature(
        lambda g, b: total(inflated(g, poisson(b)), UNDERDISPERSED) + WEAK_PRIOR(g), (-70, 2), (0, 1.5)
    )
    check(lambda: sm.ZeroInflatedPoisson(UNDERDISPERSED, ones(UNDERDISPERSED)), expected)


@pytest.mark.parametrize(
    ("model", "counts", "alphas"),
    [
        (sm.ZeroInflatedNegativeBinomialP, negative_binomial, (0, 1.2)),
        (sm.ZeroInflatedGeneralizedPoisson, generalized_poisson, (-0.06, 0.4)),
    ],
)
def test_zero_inflated_with_dispersion(model, counts, alphas):
    expected = by_quadrature(
        lambda g, b, a: total(inflated(g, counts(b, a)), COUNTS) - g**2 / 2, (-4, 0.5), (0.7, 1.8), alphas
    )
    check(lambda: model(COUNTS, ones(COUNTS)), expected, prior={"inflate_const": 1.0})


def test_truncated_poisson():
    expected = by_quadrature(lambda b: total(above(2, poisson(b)), UNDERDISPERSED[UNDERDISPERSED > 2]), (-8, 2))
    check(lambda: truncated.TruncatedLFPoisson(UNDERDISPERSED, ones(UNDERDISPERSED), truncation=2), expected)


@pytest.mark.parametrize(
    ("model", "counts", "alphas"),
    [
        (truncated.TruncatedLFNegativeBinomialP, negative_binomial, (0, 2)),
        (truncated.TruncatedLFGeneralizedPoisson, generalized_poisson, (-0.06, 0.6)),
    ],
)
def test_truncated_with_dispersion(model, counts, alphas):
    expected = by_quadrature(
        lambda b, a: total(above(0, counts(b, a)), COUNTS[COUNTS > 0]) - a**2 / 2, (0.2, 1.9), alphas
    )
    check(lambda: model(COUNTS, ones(COUNTS)), expected, prior={"alpha": 1.0})


def test_hurdle():
    def log_density(z, b):
        zeros = stats.binom.logpmf((COUNTS == 0).sum(), len(COUNTS), np.exp(-np.exp(z)))
        return zeros + total(above(0, poisson(b)), COUNTS[COUNTS > 0])

    check(lambda: truncated.HurdleCountModel(COUNTS, ones(COUNTS)), by_quadrature(log_density, (-1, 1), (0.8, 1.8)))


def test_multinomial_shares_are_dirichlet():
    counts = np.array([4, 2, 9])
    outcome, trigamma = np.repeat([0, 1, 2], counts), special.polygamma(1, counts)
    expected = special.digamma(counts[1:]) - special.digamma(counts[0]), np.sqrt(trigamma[1:] + trigamma[0])
    check(lambda: sm.MNLogit(outcome, ones(outcome)), expected)


@pytest.mark.parametrize(("distr", "latent"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_ordered_under_separation(distr, latent):
    rows = [(0, 0)] * 8 + [(0, 1)] * 7 + [(0, 2)] * 5 + [(1, 2)] * 4

    def log_density(slope, cut, log_increment):
        cuts = [-np.inf, cut, cut + np.exp(log_increment), np.inf]
        share = {(x, y): latent.cdf(cuts[y + 1] - slope * x) - latent.cdf(cuts[y] - slope * x) for x, y in set(rows)}
        return sum(rows.count(row) * np.log(value) for row, value in share.items()) + WEAK_PRIOR(slope)

    x, y = np.array(rows).T
    expected = by_quadrature(log_density, (-2, 40), (-3.5, 2.5), (-2.5, 2))
    check(lambda: OrderedModel(y, x[:, None] * 1.0, distr=distr), expected)


def test_discordant_pairs_are_beta():
    exposed = np.array([[1, 0]] * 7 + [[0, 1]] * 2 + [[1, 1]] * 3).reshape(-1, 1) * 1.0
    expected = [special.digamma(7) - special.digamma(2)], [np.sqrt(special.polygamma(1, [7, 2]).sum())]
    check(lambda: ConditionalLogit(np.tile([1, 0], 12), exposed, groups=np.arange(24) // 2), expected)


def test_cox_with_a_monotone_likelihood():
    treated, time = 1.0 * (np.arange(20) % 3 == 0), np.arange(1.0, 21)

    def log_density(slope):
        at_risk = ((treated[k:].sum(), (1 - treated[k:]).sum()) for k in np.flatnonzero(treated == 0))
        return WEAK_PRIOR(slope) - sum(np.log(some * np.exp(slope) + others) for some, others in at_risk)

    check(lambda: sm.PHReg(time, treated[:, None], status=1 - treated), by_quadrature(log_density, (-150, 5)))


@pytest.mark.parametrize(
    ("family", "density", "ranges"),
    [
        (
            families.Gamma(links.InversePower()),
            lambda y, index, scale: stats.gamma.logpdf(y, 1 / scale, scale=scale / index),
            [(0, 1.5), (-1.2, 0.5), (-3, 1)],
        ),
        (
            families.InverseGaussian(links.InverseSquared()),
            lambda y, index, scale: stats.invgauss.logpdf(y, scale / np.sqrt(index), scale=1 / scale),
            [(0, 1.4), (-1.4, 0.6), (-3.5, 1)],
        ),
        (
            families.Gaussian(links.Sqrt(), check_link=False),
            lambda y, index, scale: stats.norm.logpdf(y, np.where(index > 0, index**2, np.nan), np.sqrt(scale)),
            [(0, 2.3), (-1.2, 2.4), (-1, 3.5)],
        ),
    ],
    ids=["gamma", "inverse_gaussian", "gaussian"],
)
def test_glm_with_the_log_scale_as_a_third_parameter(family, density, ranges):
    def log_density(level, slope, log_scale):
        return sum(density(y, level + slope * x, np.exp(log_scale)) for x, y in zip(LATE, AMOUNTS, strict=True))

    check(lambda: sm.GLM(AMOUNTS, sm.add_constant(LATE), family), by_quadrature(log_density, *ranges))


def test_tweedie_as_a_poisson_sum_of_exponentials():
    outcome = np.where(np.arange(18) % 3 == 0, 0, AMOUNTS)

    def log_density(log_mean, log_scale):
        rate, size = 2 * np.exp(log_mean / 2 - log_scale), np.exp(log_mean / 2 + log_scale) / 2
        # Twice such a sum over the size of its terms is noncentral chi-square with no degrees of freedom.
        positive = lambda y: stats.ncx2.logpdf(2 * y / size, 1e-12, 2 * rate) + np.log(2 / size)  # noqa: E731
        return total(lambda y: positive(y) if y else -rate, outcome)

    expected = by_quadrature(log_density, (-1.5, 4), (-1.5, 3))
    check(lambda: sm.GLM(outcome, ones(outcome), families.Tweedie(var_power=1.5)), expected)


def test_beta():
    def log_density(level, slope, log_precision):
        means, precision = (special.expit(level + slope * x) for x in LATE), np.exp(log_precision)
        pairs = zip(AMOUNTS / 9, means, strict=True)
        return sum(stats.beta.logpdf(y, mean * precision, (1 - mean) * precision) for y, mean in pairs)

    expected = by_quadrature(log_density, (-3, 0.8), (-1.7, 3.2), (-0.5, 3.5))
    check(lambda: BetaModel(AMOUNTS / 9, sm.add_constant(LATE)), expected)
