"""Bad input gets an error that names the cause and the next step, and good input is never changed."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.discrete.conditional_models import ConditionalLogit, ConditionalPoisson
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix
from hessfix import InputError, UnsupportedModelError
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
_rng = np.random.default_rng(0)
X = pd.DataFrame({"const": 1.0, "x": _rng.normal(size=60), "z": _rng.normal(size=60)})
SLOPES, GROUPS = X[["x", "z"]], np.arange(60) // 5
BINARY, COUNTS, POSITIVE = _rng.binomial(1, 0.5, 60), _rng.poisson(2, 60), _rng.gamma(3, size=60)


class PenalizedLogit(PenalizedMixin, sm.Logit):
    pass


class OwnGamma(sm.GLM):
    def loglike(self, params, scale=None):
        return super().loglike(params, scale) - params @ params


class OwnLink(links.Logit):
    pass


class OwnFamily(families.Poisson):
    pass


def spoiled(values, value):
    values = np.array(values, dtype=float)
    values[7] = value
    return values


def with_nan_in_x(model):
    """statsmodels itself refuses most such designs when the model is built."""
    model.exog = model.exog.copy()
    model.exog[7, 1] = np.nan
    return model


def without_data(model):
    fit = model.fit()
    fit.remove_data()
    return fit


def levels(codes, count):
    return pd.Series(pd.Categorical(codes, categories=range(count), ordered=True))


UNSUPPORTED = {
    "gee": (lambda: sm.GEE(BINARY, X, GROUPS, family=families.Binomial()).fit(), "GEE has no likelihood.*GLM"),
    "rlm": (lambda: sm.RLM(POSITIVE, X).fit(), "RLM has no likelihood.*Student t"),
    "quantile": (lambda: sm.QuantReg(POSITIVE, X).fit(), "QuantReg has no likelihood.*Bootstrap"),
    "l1": (lambda: sm.Logit(BINARY, X).fit_regularized(alpha=1.0, disp=0), "penalized.*prior="),
    "l1_multinomial": (lambda: sm.MNLogit(COUNTS % 3, X).fit_regularized(alpha=1.0, disp=0), "penalized"),
    "l1_inflated": (lambda: sm.ZeroInflatedPoisson(COUNTS, X).fit_regularized(alpha=1.0, disp=0), "penalized"),
    "elastic_net": (lambda: sm.GLM(BINARY, X, families.Binomial()).fit_regularized(alpha=0.01), "penalized"),
    "elastic_net_refit": (lambda: sm.OLS(POSITIVE, X).fit_regularized(alpha=0.1, refit=True), "penalized"),
    "ridge": (lambda: sm.OLS(POSITIVE, X).fit_regularized(alpha=0.1, L1_wt=0), "penalized"),
    "cox_lasso": (lambda: sm.PHReg(POSITIVE, SLOPES).fit_regularized(alpha=0.01), "penalized"),
    "mixed_lasso": (lambda: sm.MixedLM(POSITIVE, X.to_numpy(), GROUPS).fit_regularized(alpha=50.0), "penalized"),
    "penalized_mixin": (lambda: PenalizedLogit(BINARY, X), "PenalizedLogit is penalized"),
    "constrained_glm": (lambda: sm.GLM(COUNTS, X, families.Poisson()).fit_constrained("x = z"), "constrained.*offset"),
    "constrained_poisson": (lambda: sm.Poisson(COUNTS, X).fit_constrained("x = z", disp=0), "constrained"),
    "constrained_logit": (lambda: sm.Logit(BINARY, X).fit_constrained("x = z"), "constrained"),
    "tweedie_2.5": (lambda: sm.GLM(POSITIVE, X, families.Tweedie(var_power=2.5)), "var_power=2.5"),
    "own_link": (lambda: sm.GLM(BINARY, X, families.Binomial(OwnLink())), "custom link OwnLink"),
    "own_family": (lambda: sm.GLM(COUNTS, X, OwnFamily()), "custom GLM family OwnFamily"),
    "own_loglike_with_scale": (lambda: OwnGamma(POSITIVE, X, families.Gamma()), "own log-likelihood.*rescue_loglike"),
    "odd_link": (lambda: sm.GLM(POSITIVE / 20, X, families.Gaussian(links.Logit(), False)), "Logit link"),
    "bounded_latent": (lambda: OrderedModel(COUNTS % 3, SLOPES, distr=stats.expon), "whole real line"),
    "glsar": (lambda: sm.GLSAR(POSITIVE, X), "does not support GLSAR.*rescue_loglike"),
    "conditional_poisson": (lambda: ConditionalPoisson(COUNTS, SLOPES, groups=GROUPS), "ConditionalPoisson"),
}
BAD_DATA = {
    "not_a_model": (lambda: X, "(got a DataFrame|must be a square matrix).*rescue_loglike"),
    "removed_logit": (lambda: without_data(sm.Logit(BINARY, X)), "remove_data.*Build the model again"),
    "removed_glm": (lambda: without_data(sm.GLM(POSITIVE, X)), "remove_data"),
    "removed_hurdle": (lambda: without_data(HurdleCountModel(COUNTS, X)), "remove_data"),
    "nan_exog": (
        lambda: with_nan_in_x(sm.Logit(BINARY, X)),
        r"explanatory variables \(x\).*position 7.*missing='drop'",
    ),
    "nan_outcome": (lambda: sm.OLS(spoiled(POSITIVE, np.nan), X), "the outcome.*position 7"),
    "nan_class": (lambda: sm.MNLogit(pd.Series(spoiled(COUNTS % 3, np.nan)), X), "missing.*position 7"),
    "nan_truncated": (lambda: TruncatedLFPoisson(spoiled(COUNTS, np.nan), X), "the outcome.*position 7"),
    "nan_group": (lambda: ConditionalLogit(BINARY, SLOPES, groups=spoiled(GROUPS, np.nan)), "`groups` is missing"),
    "infinite_outcome": (lambda: sm.Poisson(spoiled(COUNTS, np.inf), X), "infinity in the outcome"),
    "infinite_offset": (lambda: sm.Poisson(COUNTS, X, offset=spoiled(X.x, np.inf)), "the offset"),
    "zero_exposure": (lambda: sm.Poisson(COUNTS, X, exposure=spoiled(POSITIVE, 0)), "the log exposure"),
    "negative_weight": (lambda: sm.GLM(POSITIVE, X, freq_weights=spoiled(POSITIVE, -1)), "zero or positive"),
    "binomial_above_1": (lambda: sm.GLM(spoiled(BINARY, 2), X, families.Binomial()), "between 0 and 1"),
    "negative_failures": (lambda: sm.GLM(np.c_[COUNTS, 3 - COUNTS], X, families.Binomial()), "successes and failures"),
    "negative_count": (lambda: sm.NegativeBinomial(spoiled(COUNTS, -1), X), "a count.*-1 at position 7"),
    "fractional_count": (lambda: sm.NegativeBinomial(POSITIVE, X), "whole number.*exposure="),
    "fractional_inflated": (lambda: sm.ZeroInflatedPoisson(POSITIVE, X), "whole number"),
    "gamma_zero": (lambda: sm.GLM(COUNTS, X, families.Gamma()), "above zero"),
    "tweedie_negative": (lambda: sm.GLM(X.x, X, families.Tweedie(var_power=1.5)), "zero or more"),
    "tweedie_all_zero": (lambda: sm.GLM(0 * COUNTS, X, families.Tweedie(var_power=1.5)), "zero in every row"),
    "beta_constant": (lambda: BetaModel(np.full(60, 0.3), X), "perfectly.*the precision"),
    "two_outcomes": (lambda: sm.OLS(SLOPES, X), "2 columns"),
    "one_level": (lambda: OrderedModel(0 * COUNTS, SLOPES), "only one level"),
    "empty_top_level": (lambda: OrderedModel(levels(COUNTS % 3, 4), SLOPES), "highest level.*remove_unused"),
    "empty_bottom_level": (lambda: OrderedModel(levels(1 + COUNTS % 3, 4), SLOPES), "lowest level.*remove_unused"),
    "no_mixed_group": (lambda: ConditionalLogit(GROUPS % 2, SLOPES, groups=GROUPS), "No group has both"),
    "all_censored": (lambda: sm.PHReg(POSITIVE, SLOPES, status=0 * BINARY), "Every time is censored"),
    "status_1_and_2": (lambda: sm.PHReg(POSITIVE, SLOPES, status=1 + BINARY), "`status` must be 1"),
}


@pytest.mark.parametrize("name", [*UNSUPPORTED, *BAD_DATA])
def test_refusal_names_the_cause(name):
    build, message = (UNSUPPORTED | BAD_DATA)[name]
    with quiet():
        fit = build()
    with pytest.raises(UnsupportedModelError if name in UNSUPPORTED else InputError, match=message) as refusal:
        hessfix.rescue(fit)
    if name in UNSUPPORTED and refusal.value.diagnosis is not None:
        assert hessfix.diagnose(fit).findings == refusal.value.diagnosis.findings
    else:
        with pytest.raises(refusal.type, match=message):
            hessfix.diagnose(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"zz": 1.0}}, "Did you mean 'z'"),
        ({"prior": {"z": -1.0}}, "positive number"),
        ({"prior": "uniform"}, "`prior` must be"),
        ({"method": "nuts"}, "method"),
        ({"ess": -5}, "ess"),
        ({"bounds": {"x": (1, 0)}}, "lower one must be below"),
    ],
)
def test_nonsensical_options(options, message):
    with pytest.raises(InputError, match=message):
        hessfix.rescue(sm.Logit(BINARY, X), **options)


def test_the_advice_to_pass_the_model_works():
    with quiet():
        fit = UNSUPPORTED["constrained_glm"][0]()
    assert hessfix.rescue(fit.model, rng=0).reliable


@pytest.mark.parametrize(
    "build",
    [
        lambda: sm.NegativeBinomial(COUNTS, X),
        lambda: sm.GLM(np.c_[COUNTS, COUNTS[::-1]], X, families.Binomial()),
        lambda: sm.GLM(POSITIVE, X, families.Gamma(links.Log())),
        lambda: sm.ZeroInflatedNegativeBinomialP(COUNTS**2, X),
        lambda: TruncatedLFPoisson(COUNTS, X, exposure=2 + POSITIVE),
        lambda: HurdleCountModel(COUNTS, X),
        lambda: sm.MNLogit(COUNTS % 3, X),
        lambda: OrderedModel(COUNTS % 3, SLOPES),
        lambda: sm.PHReg(POSITIVE, SLOPES),
        lambda: BetaModel(POSITIVE / 20, X),
    ],
)
def test_the_model_is_left_as_it_was(build):
    with quiet():
        model = build()
    assert model.endog_names and model.exog_names  # statsmodels caches these on first use
    before = {key: copy.deepcopy(value) for key, value in vars(model).items() if not callable(value)}
    result = hessfix.rescue(model, rng=0)
    for key, value in before.items():
        if isinstance(value, np.ndarray | bool | int | float | str | list):
            np.testing.assert_equal(getattr(model, key), value, err_msg=key)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(result)).params, result.params)
