"""Each row's log-likelihood, and its derivatives, against its textbook formula in high precision."""

from functools import partial
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hessfix.likelihood.links import BINARY_LINKS
from hessfix.models.families.binary import Bernoulli
from hessfix.models.families.categorical.latent import Latent, LogisticLatent, NormalLatent, Ordinal
from hessfix.models.families.categorical.multinomial import Multinomial
from hessfix.models.families.continuous.beta import Beta
from hessfix.models.families.continuous.deviance import Gaussian, PowerVariance
from hessfix.models.families.continuous.scale_integral import log_tweedie_peak
from hessfix.models.families.counts.distributions import GeneralizedPoisson, NegativeBinomial, Poisson, count_data
from hessfix.models.families.counts.hurdle import AboveZero
from hessfix.models.families.counts.truncation import Truncated
from hessfix.models.families.counts.zero_inflated import ZeroInflated
from hessfix.models.kernels.power_link import PowerLink


def normal_cdf(x):
    with mp.workdps(70):
        tail = mp.ncdf(-abs(x))
    return tail if x < 0 else 1 - tail


CDFS = {
    "logit": lambda x: 1 / (1 + mp.exp(-x)),
    "probit": normal_cdf,
    "cauchy": lambda x: mp.atan(x) / mp.pi + 0.5,
    "cloglog": lambda x: -mp.expm1(-mp.exp(x)),
    "loglog": lambda x: mp.exp(-mp.exp(-x)),
    "log": mp.exp,
    "identity": lambda x: x,
}


def bernoulli(link, sign, x):
    return mp.log(CDFS[link](x) if sign > 0 else 1 - CDFS[link](x))


def poisson(y, eta):
    return y * eta - mp.exp(eta) - mp.loggamma(y + 1)


def negative_binomial(p, y, eta, alpha):
    mean, size = mp.exp(eta), mp.exp((2 - p) * eta) / alpha
    ways = mp.log(mp.fprod(size + j for j in range(int(y)))) - mp.loggamma(y + 1)
    return ways - size * mp.log1p(mean / size) + y * mp.log(mean / (size + mean))


def generalized_poisson(p, y, eta, alpha):
    mean, excess = mp.exp(eta), alpha * mp.exp((p - 1) * eta)
    top = mean + excess * y
    return eta + (y - 1) * mp.log(top) - y * mp.log(1 + excess) - mp.loggamma(y + 1) - top / (1 + excess)


def inflated(link, base, y, x, *rest):
    return mp.log((y == 0) * CDFS[link](x) + CDFS[link](-x) * mp.exp(base(y, *rest)))


def truncated(threshold, base, y, *rest):
    return base(y, *rest) - mp.log(1 - sum(mp.exp(base(mp.mpf(k), *rest)) for k in range(threshold + 1)))


def above_zero(base, y, *rest):
    return mp.log(-mp.expm1(base(0, *rest))) if y else base(0, *rest)


def multinomial(y, *indices):
    return [0, *indices][int(y)] - mp.log(1 + sum(map(mp.exp, indices)))


def ordinal(link, y, index, *log_widths):
    below = [0, *(CDFS[link](sum(map(mp.exp, log_widths[:k])) - index) for k in range(len(log_widths) + 1)), 1]
    return mp.log(below[int(y) + 1] - below[int(y)])


def beta(link, y, x, log_precision):
    a, b = CDFS[link](x) * mp.exp(log_precision), (1 - CDFS[link](x)) * mp.exp(log_precision)
    return mp.loggamma(a + b) - mp.loggamma(a) - mp.loggamma(b) + (a - 1) * mp.log(y) + (b - 1) * mp.log(1 - y)


def half_deviance(p, y, eta):
    def quasi(mean):
        return -y / mean - mp.log(mean) if p == 2 else y * mean ** (1 - p) / (1 - p) - mean ** (2 - p) / (2 - p)

    return quasi(mp.exp(eta)) - (quasi(y) if y else 0)


def plain(y):
    return [y]


def shares(y):
    return [np.log(y), np.log1p(-y)]


NB2, GP2 = partial(negative_binomial, 2), partial(generalized_poisson, 2)
COUNTS, LOG_MEANS, ALPHAS = [0, 1, 7, 300], [-800, -40, -1.3, 2.1, 35], [1e-30, 1e-9, 0.07, 3.0, 1e12]
WIDE, NARROW = [-800, -40, -0.3, 9, 40], [-6, -0.3, 4, 6]
LOGIT, PROBIT = BINARY_LINKS["logit"], BINARY_LINKS["probit"]
# name: (family, exact formula, data from the outcome, outcomes, the values of each index)
KERNELS = {
    **{
        link: (Bernoulli(BINARY_LINKS[link]), partial(bernoulli, link), plain, [-1, 1], [values])
        for link, values in {
            "logit": WIDE,
            "probit": WIDE[1:],
            "cauchy": [-1e9, *WIDE, 1e9],
            "cloglog": [-800, -40, *NARROW],
            "loglog": [*NARROW, 40],
            "log": [-800, -1, -1e-12],
            "identity": [1e-12, 0.3, 0.999],
        }.items()
    },
    "poisson": (Poisson(), poisson, count_data, COUNTS, [LOG_MEANS]),
    "poisson_sqrt": (
        PowerLink(Poisson(), 0.5),
        lambda y, x: poisson(y, 2 * mp.log(x)),
        count_data,
        COUNTS,
        [[1e-9, 3]],
    ),
    "geometric": (NegativeBinomial(2, 1.0), lambda y, eta: NB2(y, eta, 1), count_data, COUNTS, [LOG_MEANS]),
    **{
        f"nb{p}": (NegativeBinomial(p), partial(negative_binomial, p), count_data, COUNTS, [LOG_MEANS, ALPHAS])
        for p in (1, 1.5, 2)
    },
    **{
        f"gp{p}": (
            GeneralizedPoisson(p),
            partial(generalized_poisson, p),
            count_data,
            COUNTS,
            [[-700, *LOG_MEANS[1:]], ALPHAS],
        )
        for p in (1, 2)
    },
    "gp_negative": (GeneralizedPoisson(2), GP2, count_data, [0, 1, 7], [[-40, -1.3, 2.1], [-0.05, -1e-20, 0]]),
    "zip": (
        ZeroInflated(Poisson(), PROBIT),
        partial(inflated, "probit", poisson),
        count_data,
        [0, 7],
        [WIDE, LOG_MEANS],
    ),
    "zinb": (
        ZeroInflated(NegativeBinomial(2), LOGIT),
        partial(inflated, "logit", NB2),
        count_data,
        [0, 7],
        [[-800, -0.3, 40], [-40, 2.1, 35], [1e-30, 0.07]],
    ),
    "zigp": (
        ZeroInflated(GeneralizedPoisson(2), LOGIT),
        partial(inflated, "logit", GP2),
        count_data,
        [0, 7],
        [WIDE, [2.1], [0.07]],
    ),
    **{
        f"truncated_{name}_at_{t}": (Truncated(family, t), partial(truncated, t, exact), count_data, [t + 1, 9], values)
        for t in (0, 3)
        for name, family, exact, values in [
            ("poisson", Poisson(), poisson, [[-200, -40, -2.5, -1.3, 2.1, 35]]),
            ("nb1", NegativeBinomial(1), partial(negative_binomial, 1), [[-40, 2.1], [1e-30, 0.07, 1e12]]),
            ("nb2", NegativeBinomial(2), NB2, [[-40, -27, -1.3, 2.1], [1e-30, 0.07, 1e12]]),
            ("gp2", GeneralizedPoisson(2), GP2, [[-40, -1.3, 2.1], [0.07, 3.0]]),
        ]
    },
    "hurdle": (AboveZero(NegativeBinomial(2)), partial(above_zero, NB2), plain, [0, 1], [[*LOG_MEANS, 800], ALPHAS]),
    "multinomial": (Multinomial(3), multinomial, plain, [0, 1, 2], [[*WIDE, 800], [-900, 0.4, 790]]),
    **{
        f"ordered_{link}": (
            Ordinal(latent),
            partial(ordinal, link),
            plain,
            range(4),
            [values, [-40, -9, 0.2], [-1, 0.5]],
        )
        for link, latent, values in [
            ("logit", LogisticLatent(stats.logistic), [-800, -0.3, 40]),
            ("probit", NormalLatent(stats.norm), [-40, -9, -0.3, 40]),
            ("cloglog", Latent(stats.gumbel_l), [-2, -0.3, 40]),
        ]
    },
    "beta": (Beta(LOGIT), partial(beta, "logit"), shares, [1e-9, 0.3], [[*WIDE, -0.8473], [-500, -3, 0.2, 2.5, 9, 30]]),
    **{
        f"variance_power_{p}": (PowerVariance(p), partial(half_deviance, p), plain, outcomes, [[-200, -1.3, 2.1, 200]])
        for p, outcomes in [(1.25, [0, 1e-6, 8]), (2, [1e-6, 8]), (3, [1e-6, 8])]
    },
    "gaussian_log": (Gaussian(0), lambda y, x: -((y - mp.exp(x)) ** 2) / 2, plain, [-1, 3], [LOG_MEANS]),
    "gaussian_inverse": (Gaussian(-1), lambda y, x: -((y - 1 / x) ** 2) / 2, plain, [-1, 3], [[-2, 1e-9, 3]]),
    "gaussian_sqrt": (Gaussian(0.5), lambda y, x: -((y - x * x) ** 2) / 2, plain, [-1, 3], [[1e-9, 3]]),
}


@pytest.fixture(autouse=True)
def _no_floating_point_warnings():
    with np.errstate(all="ignore"):
        yield


def arguments(family_data, outcomes, points, *, scalars):
    """Outcomes down the rows and points across the draws, in the shapes that the blocked kernel passes."""
    columns = np.array(points, dtype=float).T[:, None, :]
    indices = [np.repeat(column, len(outcomes), axis=0) for column in columns[: len(columns) - scalars]]
    return family_data(np.array(outcomes, dtype=float)[:, None]), [*indices, *columns[len(columns) - scalars :]]


def count_scalars(family):
    return 2 if isinstance(family, Ordinal) else int(getattr(getattr(family, "counts", family), "has_alpha", False))


@pytest.mark.parametrize("name", KERNELS)
def test_values_match_mpmath_in_the_tails(name):
    family, exact, family_data, outcomes, values = KERNELS[name]
    points = list(product(*values))
    with mp.workdps(450):
        expected = np.array([[float(exact(*map(mp.mpf, (y, *point)))) for point in points] for y in outcomes])
    for repeats in (1, 16):  # wide batches take faster paths
        data, indices = arguments(family_data, outcomes, points * repeats, scalars=count_scalars(family))
        assert_allclose(family.loglike(data, indices), np.tile(expected, repeats), rtol=1e-9, atol=1e-10)
        assert_allclose(family.total(data, indices, None), np.tile(expected.sum(axis=0), repeats), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_match_mpmath(name):
    family, exact, family_data, outcomes, values = KERNELS[name]
    everywhere = list(product(*([value for value in index if abs(value) <= 40] for index in values)))
    points = [everywhere[k] for k in np.random.default_rng(0).permutation(len(everywhere))[:6]]
    scalars = count_scalars(family)
    data, indices = arguments(family_data, outcomes, points, scalars=scalars)
    # A negative binomial's alpha is searched on the log scale, so that is where its derivatives must be accurate.
    logged = isinstance(getattr(family, "counts", family), NegativeBinomial) and scalars
    units = [1.0] * (len(values) - 1) + [indices[-1] if logged else 1.0]
    ours = {(k,): slope for k, slope in enumerate(family.slopes(data, indices, units))}
    ours |= family.curvatures(data, indices, units)
    for which, computed in ours.items():
        orders = [which.count(k) for k in range(len(values))]
        unit = units[-1] ** orders[-1]
        with mp.workdps(450 if "probit" in name else 150):
            expected = [
                [
                    float(
                        mp.diff(
                            partial(exact, mp.mpf(y)),
                            point,
                            orders,
                            h=mp.mpf(1e-18 if "probit" in name or name == "zip" else 1e-50),
                        )
                    )
                    for point in points
                ]
                for y in outcomes
            ]
        allowed = 2e-6 + 1e-8 * np.abs(family.loglike(data, indices)) + 1e-4 * np.abs(expected * np.asarray(unit))
        assert (np.abs((computed - np.array(expected)) * unit) <= allowed).all(), (which, points, computed, expected)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
def test_tweedie_density_matches_its_series_and_scipy(power):
    shape = (2 - power) / (power - 1)
    for log_precision in (-30, -2, 0.3, 3):
        rate = mp.exp(log_precision) / (2 - power)
        terms = (
            mp.exp(-rate * (1 + shape))
            * rate**j
            / mp.factorial(j)
            * (rate * shape) ** (j * shape)
            / mp.gamma(j * shape)
            for j in range(1, 900)
        )
        assert_allclose(log_tweedie_peak(np.array([log_precision]), power), float(mp.log(mp.fsum(terms))), atol=1e-9)
    logs = np.array([6.0, 8.9, 9.1, 11.0])
    rate = np.exp(logs)[:, None] / (2 - power)
    wide = np.round(rate) + np.arange(-8000, 8000)
    terms = stats.poisson.logpmf(wide, rate) + stats.gamma.logpdf(
        1, np.maximum(wide, 1) * shape, scale=1 / rate / shape
    )
    assert_allclose(log_tweedie_peak(logs, power), special.logsumexp(terms, axis=1), atol=1e-7)
