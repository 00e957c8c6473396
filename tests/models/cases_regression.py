"""Rows of the conformance test for the regression models: ``name: (healthy, broken, kinds)``.

A healthy builder returns a converged fit on ample data. A broken one returns a fit or, where rounding decides
whether ``fit()`` raises, the unfitted model.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import truncated_model as truncated
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

families, links = sm.families, sm.families.links
CASES = {}


class Sample:
    """A constant, a continuous column and a dummy. If `broken`, also a dummy for a few rows, `rare`."""

    def __init__(self, broken, rows=None):
        self.broken, self.rows = broken, rows or (150 if broken else 800)
        self.rng = np.random.default_rng(1)
        self.exog = pd.DataFrame(
            {"const": 1.0, "x": self.rng.uniform(-1.5, 1.5, self.rows), "d": self.rng.binomial(1, 0.4, self.rows) * 1.0}
        )
        self.index = (0.5 * self.exog.x - 0.4 * self.exog.d).to_numpy()
        self.rare = (np.arange(self.rows) < 6) & broken
        self.with_rare = self.exog.assign(rare=1.0 * self.rare) if broken else self.exog
        self.collinear = self.exog.assign(not_d=1 - self.exog.d) if broken else self.exog
        self.exposure = self.rng.uniform(0.5, 2, self.rows)
        self.weights = self.rng.integers(1, 4, self.rows)

    def negative_binomial(self, mean, alpha=0.6, power=2):
        size = mean ** (2 - power) / alpha
        return self.rng.negative_binomial(size, size / (size + mean))

    def underdispersed(self):
        return self.rng.binomial(8, special.expit(self.index))

    def with_excess_zeros(self, counts):
        return counts * (self.rng.random(self.rows) > 0.3)


def case(*kinds, rows=None, options=None, **variants):
    """Register a function from a `Sample` to a model, once for each variant of its second argument."""

    def register(make):
        for suffix, arguments in {name: [value] for name, value in variants.items()}.items() or [("", [])]:
            build = partial(_build, make, arguments, options)
            name = f"{make.__name__}_{suffix}".rstrip("_")
            CASES[name] = (partial(build, False, rows), partial(build, True, None), set(kinds))
        return make

    return register


def _build(make, arguments, options, broken, rows):
    model = make(Sample(broken, rows), *arguments)
    return model if broken else model.fit(**options or {})


QUASI_NEWTON = {"method": "bfgs", "maxiter": 1000, "gtol": 1e-8, "disp": 0}
NEWTON = {"disp": 0}


def _binary(s):
    return s.rng.binomial(1, special.expit(s.index - 0.7)) * ~s.rare


@case("separation", options=NEWTON, logit=sm.Logit, probit=sm.Probit)
def binary(s, model):
    return model(_binary(s), s.with_rare)


@case("separation", options=NEWTON)
def logit_arrays_with_offset(s):
    return sm.Logit(_binary(s), s.with_rare.to_numpy(), offset=np.log(s.exposure))


@case("collinearity", options=NEWTON)
def logit_formula_with_missing_rows(s):
    data = s.collinear.assign(y=_binary(s), x=s.exog.x.mask(s.exog.index % 9 == 0))
    return smf.logit("y ~ " + " + ".join(s.collinear.columns[1:]), data)


@case(
    "separation",
    logit=links.Logit,
    probit=links.Probit,
    cauchy=links.Cauchy,
    cloglog=links.CLogLog,
    loglog=links.LogLog,
    log=links.Log,
    rows=2000,
)
def glm_binomial(s, link):
    return sm.GLM(_binary(s), s.with_rare, families.Binomial(link()))


@case("boundary", identity=links.Identity, logc=links.LogC)
def glm_binomial_bounded(s, link):
    outcome = s.rng.binomial(1, special.expit(s.index / 2)) * ~s.rare
    return sm.GLM(outcome, s.with_rare, families.Binomial(link(), check_link=False))


@case("separation")
def glm_binomial_two_columns(s):
    successes = s.rng.binomial(s.weights + 2, special.expit(s.index)) * ~s.rare
    return sm.GLM(np.column_stack([successes, s.weights + 2 - successes]), s.with_rare, families.Binomial())


@case("separation")
def glm_binomial_proportions(s):
    share = s.rng.binomial(s.weights + 2, special.expit(s.index)) * ~s.rare / (s.weights + 2)
    return sm.GLM(share, s.with_rare, families.Binomial(), var_weights=s.weights + 2)


@case("separation")
def glm_binomial_frequency_weights(s):
    return sm.GLM(_binary(s), s.with_rare, families.Binomial(), freq_weights=s.weights - 1)


@case("separation", options=NEWTON)
def poisson_exposure_and_missing_rows(s):
    counts = s.rng.poisson(s.exposure * np.exp(1 + s.index)) * ~s.rare
    exog = s.with_rare.assign(x=s.exog.x.mask(s.exog.index % 9 == 8))
    return sm.Poisson(counts, exog, exposure=s.exposure, offset=s.index / 3, missing="drop")


@case("separation", poisson=families.Poisson, negative_binomial=partial(families.NegativeBinomial, alpha=0.6))
def glm_counts(s, family):
    counts = s.negative_binomial(s.exposure * np.exp(1 + s.index)) * ~s.rare
    return sm.GLM(counts, s.with_rare, family(), exposure=s.exposure, freq_weights=s.weights)


@case("boundary", identity=links.Identity, sqrt=links.Sqrt)
def glm_poisson(s, link):
    return sm.GLM(s.rng.poisson(5 + 2 * s.index) * ~s.rare, s.with_rare, families.Poisson(link()))


@case("boundary", options=QUASI_NEWTON, nb2=2, nb1=1)
def negative_binomial(s, power):
    counts = s.underdispersed() if s.broken else s.negative_binomial(np.exp(1 + s.index), power=power)
    return sm.NegativeBinomial(counts, s.exog, loglike_method=f"nb{power}")


@case("separation", options=QUASI_NEWTON)
def geometric(s):
    counts = s.negative_binomial(s.exposure * np.exp(s.index), 1) * ~s.rare
    return sm.NegativeBinomial(counts, s.with_rare, loglike_method="geometric", exposure=s.exposure)


@case("boundary", options=QUASI_NEWTON, p1=1, p2=2)
def negative_binomial_p(s, power):
    counts = s.underdispersed() if s.broken else s.negative_binomial(np.exp(1 + s.index), power=power)
    return sm.NegativeBinomialP(counts, s.exog, p=power, offset=s.index / 3)


@case("separation", options=QUASI_NEWTON, p1=1, p2=2)
def generalized_poisson(s, power):
    counts = s.negative_binomial(s.exposure * np.exp(1 + s.index), power=power) * ~s.rare
    return sm.GeneralizedPoisson(counts, s.with_rare, p=power, exposure=s.exposure)


@case("collinearity", options=QUASI_NEWTON)
def generalized_poisson_underdispersed(s):
    return sm.GeneralizedPoisson(s.underdispersed(), s.collinear)


@case("boundary", "flat", options=QUASI_NEWTON, logit="logit", probit="probit")
def zero_inflated_poisson(s, inflation):
    counts = s.rng.binomial(3, 0.5, s.rows) if s.broken else s.with_excess_zeros(s.rng.poisson(np.exp(1.5 + s.index)))
    return sm.ZeroInflatedPoisson(counts, s.exog, inflation=inflation)


@case("separation", options=QUASI_NEWTON)
def zero_inflated_poisson_with_terms(s):
    counts = np.maximum(s.with_excess_zeros(s.rng.poisson(s.exposure * np.exp(1.5 + s.index))), s.rare)
    return sm.ZeroInflatedPoisson(counts, s.exog, exog_infl=s.with_rare.drop(columns="d"), exposure=s.exposure)


@case("boundary", options=QUASI_NEWTON)
def zero_inflated_negative_binomial(s):
    counts = s.underdispersed() if s.broken else s.negative_binomial(np.exp(2 + s.index), 0.3)
    return sm.ZeroInflatedNegativeBinomialP(s.with_excess_zeros(counts), s.exog)


@case("separation", options=QUASI_NEWTON)
def zero_inflated_generalized_poisson(s):
    counts = s.with_excess_zeros(s.negative_binomial(np.exp(2 + s.index), 0.3)) * ~s.rare
    return sm.ZeroInflatedGeneralizedPoisson(counts, s.with_rare)


@case("separation", options=QUASI_NEWTON, at_0=0, at_2=2)
def truncated_poisson(s, threshold):
    counts = np.where(s.rare, threshold + 1, s.rng.poisson(s.exposure * np.exp(1.2 + s.index)))
    return truncated.TruncatedLFPoisson(counts, s.with_rare, truncation=threshold, offset=np.log(s.exposure))


@case("boundary", options=QUASI_NEWTON, at_0=0, at_1=1)
def truncated_negative_binomial(s, threshold):
    counts = s.underdispersed() if s.broken else s.negative_binomial(np.exp(2 + s.index), 0.3)
    return truncated.TruncatedLFNegativeBinomialP(counts, s.exog, truncation=threshold)


@case("collinearity", options={"method": "nm", "maxiter": 3000, "xtol": 1e-7, "disp": 0})
def truncated_generalized_poisson(s):
    return truncated.TruncatedLFGeneralizedPoisson(s.negative_binomial(np.exp(2 + s.index), 0.3), s.collinear)


@case("separation", options=QUASI_NEWTON, poisson="poisson", negative_binomial="negbin")
def hurdle(s, dist):
    counts = s.with_excess_zeros(s.negative_binomial(np.exp(2 + s.index), 0.3)) * ~s.rare
    return truncated.HurdleCountModel(counts, s.with_rare, dist=dist)


def _classes(s):
    utility = np.column_stack([np.zeros(s.rows), s.index, 0.3 - s.index]) + s.rng.gumbel(size=(s.rows, 3))
    return np.where(s.rare, np.arange(s.rows) % 2, utility.argmax(axis=1))


@case("separation", options=NEWTON)
def multinomial(s):
    return sm.MNLogit(pd.Series(np.array(["bus", "car", "train"])[_classes(s)], name="mode"), s.with_rare)


@case("collinearity", options=NEWTON)
def multinomial_arrays(s):
    return sm.MNLogit(_classes(s), s.collinear.to_numpy())


@case("separation", options=QUASI_NEWTON, logit="logit", probit="probit", cloglog=stats.gumbel_l)
def ordered(s, distr):
    level = np.where(s.rare, 3, np.digitize(s.index + s.rng.logistic(size=s.rows), [-1, 0, 1.2]))
    return OrderedModel(level, s.with_rare.drop(columns="const"), distr=distr, offset=s.index / 3)


@case("collinearity", options=QUASI_NEWTON)
def ordered_formula(s):
    level = pd.cut(s.index + s.rng.logistic(size=s.rows), [-np.inf, -1, 1, np.inf], labels=["low", "mid", "high"])
    formula = "y ~ 0 + x + C(d)" if s.broken else "y ~ x + C(d)"
    return OrderedModel.from_formula(formula, s.exog.assign(y=level), distr="logit", hasconst=False)


@case("separation")
def conditional_logit(s):
    groups = s.rng.integers(0, s.rows // 6, s.rows)
    outcome = s.rng.binomial(1, special.expit(s.index + np.sin(groups))) * ~s.rare
    return ConditionalLogit(outcome, s.with_rare.drop(columns="const"), groups=groups, offset=s.index / 3)


@case("collinearity")
def conditional_logit_pairs(s):
    groups = np.arange(s.rows) // 2
    utility = (s.index + s.rng.gumbel(size=s.rows)).reshape(-1, 2)
    exog = s.exog.drop(columns="const")
    chosen = 1 * (utility == utility.max(axis=1, keepdims=True)).ravel()
    return ConditionalLogit(chosen, exog.assign(age=np.sqrt(groups)) if s.broken else exog, groups=groups)


@case("separation", breslow="breslow", efron="efron", rows=400)
def proportional_hazards(s, ties):
    time = np.ceil(10 * s.rng.exponential(np.exp(-s.index)))
    status = s.rng.binomial(1, 0.7, s.rows) * ~s.rare
    entry = np.floor(time * s.rng.random(s.rows)) * s.rng.binomial(1, 0.5, s.rows)
    exog = s.with_rare.drop(columns="const")
    return sm.PHReg(time, exog, status, entry=entry, strata=s.weights, offset=s.index / 3, ties=ties)


@case("collinearity", rows=400)
def proportional_hazards_formula(s):
    data = s.exog.assign(time=s.rng.exponential(np.exp(-s.index)))
    return smf.phreg("time ~ x + d", data, strata=data.d.to_numpy() if s.broken else None)


@case("collinearity")
def ols(s):
    return sm.OLS(1e6 + s.index + s.rng.normal(size=s.rows), s.collinear)


@case("collinearity")
def wls(s):
    return sm.WLS(s.index + s.rng.normal(size=s.rows) / np.sqrt(s.weights), s.collinear, weights=s.weights)


@case("collinearity", rows=200)
def gls(s):
    sigma = 0.6 ** np.abs(np.subtract.outer(np.arange(s.rows), np.arange(s.rows)))
    return sm.GLS(s.index + np.linalg.cholesky(sigma) @ s.rng.normal(size=s.rows), s.collinear, sigma=sigma)


@case("collinearity", identity=links.Identity, log=links.Log, inverse=links.InversePower)
def glm_gaussian(s, link):
    outcome = 5 + s.index + s.rng.normal(size=s.rows) / np.sqrt(s.weights)
    return sm.GLM(outcome, s.collinear, families.Gaussian(link()), var_weights=s.weights, offset=s.index / 100)


@case("collinearity", inverse=links.InversePower, log=links.Log, identity=links.Identity)
def glm_gamma(s, link):
    outcome = s.rng.gamma(2 * s.weights, (4 + s.index) / (2 * s.weights))
    return sm.GLM(outcome, s.collinear, families.Gamma(link()), var_weights=s.weights)


@case("collinearity", options={"scale": 1.0})
def glm_gamma_with_fixed_scale(s):
    return sm.GLM(s.rng.exponential(np.exp(s.index)), s.collinear, families.Gamma(links.Log()))


@case("collinearity", inverse_squared=links.InverseSquared, log=links.Log, inverse=links.InversePower)
def glm_inverse_gaussian(s, link):
    return sm.GLM(s.rng.wald(4 + s.index, 30), s.collinear, families.InverseGaussian(link()), freq_weights=s.weights)


@case("separation")
def glm_tweedie(s):
    mean = np.exp(s.index)
    outcome = s.rng.gamma(s.rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2) * ~s.rare
    return sm.GLM(outcome, s.with_rare, families.Tweedie(var_power=1.5))


def _shares(s):
    mean = special.expit(s.index)
    return s.rng.beta(12 * mean, 12 * (1 - mean))


@case("collinearity", options=QUASI_NEWTON)
def beta(s):
    return BetaModel(_shares(s), s.collinear)


@case("collinearity", options=QUASI_NEWTON)
def beta_with_precision_terms(s):
    return BetaModel(_shares(s), s.exog, exog_precision=s.collinear, link=links.CLogLog())


@case("collinearity", options=QUASI_NEWTON)
def beta_with_identity_precision(s):
    return BetaModel(_shares(s), s.collinear, link=links.Probit(), link_precision=links.Identity())


class NormalRegression(GenericLikelihoodModel):
    def loglikeobs(self, params):
        return -0.5 * ((self.endog - self.exog @ params[:-1]) / np.exp(params[-1])) ** 2 - params[-1]


@case("collinearity", "flat", options=QUASI_NEWTON)
def generic(s):
    return NormalRegression(s.index + s.rng.normal(size=s.rows), s.collinear, extra_params_names=["log_sd"])
