"""Failures that are particular to one family, and the traps in statsmodels that the adapters step around."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete import truncated_model as truncated
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
_rng = np.random.default_rng(0)
X = pd.DataFrame({"const": 1.0, "x": _rng.normal(size=80)})
FEW = np.arange(80) < 5
WITH_FEW = X.assign(few=1.0 * FEW)
COUNTS = _rng.poisson(np.exp(0.7 + 0.3 * X.x))
LEVELS = np.digitize(X.x + _rng.logistic(size=80), [-1, 1])
SHARES, NOISE = _rng.beta(3, 4, 80), _rng.normal(size=80)


def with_unused_level(codes):
    return pd.Series(pd.Categorical(codes, categories=range(4), ordered=True))


# name: (model, a kind that must be found, the unidentified parameters)
FAILURES = {
    "no_zeros_to_inflate": (lambda: sm.ZeroInflatedPoisson(COUNTS + 1, X), "separation", ["inflate_const"]),
    "group_of_zeros_in_both_parts": (
        lambda: sm.ZeroInflatedPoisson((COUNTS + 3) * (NOISE < 0.3) * ~FEW, WITH_FEW, WITH_FEW[["const", "few"]]),
        "separation",
        ["inflate_few", "few"],
    ),
    "all_counts_at_the_threshold": (lambda: truncated.TruncatedLFPoisson(np.ones(80), X), "separation", ["const", "x"]),
    "logarithmic_series": (
        lambda: truncated.TruncatedLFNegativeBinomialP(
            np.repeat([1, 2, 3, 5, 9, 30], [55, 12, 6, 4, 2, 1]), X[["const"]]
        ),
        "boundary",
        ["const", "alpha"],
    ),
    "hurdle_without_zeros": (lambda: truncated.HurdleCountModel(COUNTS + 1, X), "separation", ["zm_const", "zm_x"]),
    "hurdle_dispersion_from_one_share": (
        lambda: truncated.HurdleCountModel(COUNTS, X[["const"]], zerodist="negbin"),
        "flat",
        ["zm_const", "zm_alpha"],
    ),
    "constant_counts": (lambda: sm.GeneralizedPoisson(np.full(80, 3), X), "boundary", []),
    "unused_class": (lambda: sm.MNLogit(with_unused_level(LEVELS), X), "separation", ["3:const", "3:x"]),
    "unused_middle_level": (
        lambda: OrderedModel(with_unused_level(LEVELS + LEVELS // 2), X[["x"]]),
        "boundary",
        ["2/3"],
    ),
    "perfectly_ordered": (
        lambda: OrderedModel(np.digitize(X.x, [-0.5, 0.5]), X[["x"]]),
        "separation",
        ["x", "0/1", "1/2"],
    ),
    "failures_in_order": (lambda: sm.PHReg(X.x.rank(), X[["x"]]), "separation", ["x"]),
    "constant_in_cox": (lambda: sm.PHReg(SHARES, X), "collinearity", ["const"]),
    "group_without_weight": (lambda: sm.WLS(NOISE, WITH_FEW, 1.0 * ~FEW), "collinearity", ["few"]),
    "negative_mean_under_a_log_link": (
        lambda: sm.GLM(np.where(FEW, -SHARES, 3 + NOISE / 2), WITH_FEW, families.Gaussian(links.Log())),
        "separation",
        ["few"],
    ),
    "precision_of_one_row": (
        lambda: BetaModel(SHARES, X, exog_precision=X[["const"]].assign(one=1.0 * (X.index == 0))),
        "separation",
        ["precision-one"],
    ),
}


@pytest.mark.parametrize("name", FAILURES)
def test_failure_is_named_and_rescued(name):
    build, kind, unidentified = FAILURES[name]
    with quiet():
        model = build()
    result = hessfix.rescue(model, rng=0)
    assert kind in result.diagnosis.kinds
    assert result.diagnosis.unidentified == unidentified
    assert result.reliable


@pytest.mark.parametrize("fitted", [False, True])
def test_a_covariate_that_is_constant_within_groups_leaves_the_others_as_without_it(fitted):
    groups = np.arange(80) // 4
    exog, outcome = X[["x"]].assign(age=NOISE[groups]), 1 * (LEVELS > 0)
    with quiet():
        model, reduced = (ConditionalLogit(outcome, columns, groups=groups) for columns in (exog, X[["x"]]))
        fit = LikelihoodModel.fit(model, method="bfgs", skip_hessian=True, disp=0) if fitted else model
    result, expected = hessfix.rescue(fit, rng=0), hessfix.rescue(reduced, rng=0)
    assert result.diagnosis.unidentified == ["age"]
    assert "absorbed by the group effects" in result.diagnosis.findings[0].message
    assert_allclose([result.params["x"], result.bse["x"]], [expected.params["x"], expected.bse["x"]], rtol=0.03)


def test_exposure_in_a_truncated_model_is_logged_once():
    with quiet():
        by_exposure = truncated.TruncatedLFPoisson(COUNTS, X, exposure=4 * SHARES)
        by_offset = truncated.TruncatedLFPoisson(COUNTS, X, offset=np.log(4 * SHARES))
    assert_allclose(hessfix.rescue(by_exposure, rng=0).params, hessfix.rescue(by_offset, rng=0).params)


def test_a_design_that_serves_every_class_is_reported_once():
    with quiet():
        model = sm.MNLogit(LEVELS, X.assign(twice=2 * X.x))
    (finding,) = hessfix.diagnose(model).findings
    assert finding.parameters == ["1:x", "1:twice", "2:x", "2:twice"]


def test_a_latent_distribution_given_only_by_its_cdf_matches_scipys_own():
    class CLogLog(stats.rv_continuous):
        def _cdf(self, x):
            return 1 - np.exp(-np.exp(x))

        def _ppf(self, q):
            return np.log(-np.log(1 - q))

    own, known = (
        hessfix.rescue(OrderedModel(LEVELS, X[["x"]], distr=d), prior="minimal", rng=0)
        for d in (CLogLog(), stats.gumbel_l)
    )
    assert own.diagnosis.ok
    assert_allclose((own.params - known.params) / known.bse, 0, atol=0.02)


def test_a_subclass_with_its_own_likelihood_is_not_given_the_standard_kernel():
    class Doubled(sm.MNLogit):
        def loglike(self, params):
            return 2 * super().loglike(params)

    twice = hessfix.rescue(sm.MNLogit(np.tile(LEVELS, 2), pd.concat([X, X], ignore_index=True)), prior="minimal", rng=0)
    assert_allclose(hessfix.rescue(Doubled(LEVELS, X), rng=0).bse, twice.bse, rtol=0.04)


@pytest.mark.parametrize(
    ("limit", "build", "name"),
    [
        (
            "conditional.conditional_logit.MOST_COMPARISONS",
            lambda: ConditionalLogit((LEVELS > 0) * ~FEW * 1, WITH_FEW[["x", "few"]], groups=np.arange(80) % 5),
            "few",
        ),
        (
            "conditional.proportional_hazards.MOST_COMPARISONS",
            lambda: sm.PHReg(SHARES, WITH_FEW[["x", "few"]], 1 - FEW),
            "few",
        ),
    ],
)
def test_walking_the_likelihood_stands_in_where_the_exact_check_is_too_large(monkeypatch, limit, build, name):
    with quiet():
        model = build()
    exact = hessfix.rescue(model, rng=0)
    monkeypatch.setattr(f"hessfix.models.families.{limit}", -1000)
    walked = hessfix.rescue(model, rng=0)
    assert (exact.diagnosis.kinds, walked.diagnosis.kinds) == (["separation"], ["flat"])
    assert walked.diagnosis.unidentified == exact.diagnosis.unidentified == [name]
    assert_allclose(walked.bse, exact.bse, rtol=0.1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sm.Probit(LEVELS % 2, X, offset=15 * NOISE),
        lambda: OrderedModel(LEVELS, X[["x"]], offset=5 * NOISE),
        lambda: sm.NegativeBinomial(np.round(1e12 * SHARES), X),
        lambda: sm.OLS(1e13 + 10 * NOISE, X),
        lambda: sm.GLM(SHARES**30, X, families.Gamma()),
        lambda: ConditionalLogit(LEVELS > 0, np.c_[X.x > 0, NOISE > 0], groups=np.arange(80) // 5),
    ],
)
def test_the_kernel_is_kept_where_statsmodels_own_loglike_is_inaccurate(build):
    with quiet():
        assert likelihood_from_fit(build()).has_derivatives
