"""The sandwich equals statsmodels' own, on the model without redundant columns and separated rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.count import PoissonGMLE
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.stats import sandwich_covariance
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from hessfix.inference.sandwich.estimate import find_sandwich
from hessfix.models import likelihood_from_fit
from hessfix.pipeline import investigate
from hessfix.problem import Problem
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

families, links = sm.families, sm.families.links
_rng = np.random.default_rng(0)
N = 240
FIRM, YEAR = np.divmod(np.arange(N), 12)
X = pd.DataFrame({"const": 1.0, "x": _rng.normal(size=20)[FIRM] + _rng.normal(size=N), "d": _rng.binomial(1, 0.5, N)})
INDEX = (0.3 * X.x + 0.3 * X.d + 0.5 * _rng.normal(size=20)[FIRM] + 0.5 * _rng.normal(size=12)[YEAR]).to_numpy()
NORMAL, BINARY = INDEX + _rng.normal(size=N) * (1 + X.d), _rng.binomial(1, special.expit(INDEX))
COUNTS, AMOUNTS = _rng.poisson(2 * np.exp(INDEX)), np.exp(INDEX) * _rng.gamma(3, size=N)
SUCCESSES, LEVELS = _rng.binomial(6, special.expit(INDEX)), np.digitize(NORMAL, [-0.5, 1])
WEIGHTS, REPEATS, SHARES = _rng.uniform(0.5, 3, N), _rng.integers(1, 4, N), special.expit(NORMAL / 2)

COVARIANCES = {
    **{name: {"cov_type": name} for name in ("HC0", "HC1", "HC2", "HC3")},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": FIRM}},
    "uncorrected": {"cov_type": "cluster", "cov_kwds": {"groups": FIRM, "use_correction": False}},
    "two_way": {"cov_type": "cluster", "cov_kwds": {"groups": np.c_[FIRM, YEAR]}},
    "hac": {"cov_type": "HAC", "cov_kwds": {"maxlags": 5}},
    "uniform": {"cov_type": "hac", "cov_kwds": {"maxlags": 2, "kernel": "uniform", "use_correction": True}},
}
MODELS = {
    "ols": lambda: sm.OLS(NORMAL, X),
    "wls": lambda: sm.WLS(NORMAL, X, weights=WEIGHTS * (YEAR > 0)),
    "gls": lambda: sm.GLS(NORMAL, X, sigma=0.5 ** np.abs(np.arange(N)[:, None] - np.arange(N))),
    "logit": lambda: sm.Logit(BINARY, X),
    "probit": lambda: sm.Probit(BINARY, X),
    "fractional": lambda: sm.GLM(SHARES, X, families.Binomial()),
    "trials": lambda: sm.GLM(np.c_[SUCCESSES, 6 - SUCCESSES], X, families.Binomial(links.CLogLog())),
    "frequencies": lambda: sm.GLM(COUNTS, X, families.Poisson(), freq_weights=REPEATS),
    "amounts": lambda: sm.GLM(AMOUNTS * 1e6, X, families.Poisson(), var_weights=WEIGHTS),
    "exposure": lambda: sm.Poisson(COUNTS, X, exposure=WEIGHTS),
    "gaussian": lambda: sm.GLM(NORMAL, X, var_weights=WEIGHTS),
    "gamma": lambda: sm.GLM(AMOUNTS, X, families.Gamma(links.Log())),
    "tweedie": lambda: sm.GLM(AMOUNTS * BINARY, X, families.Tweedie(var_power=1.5, eql=True)),
    "dispersed": lambda: sm.NegativeBinomialP(COUNTS, X),
    "ordered": lambda: OrderedModel(LEVELS, X[["x", "d"]]),
    "beta": lambda: BetaModel(SHARES, X),
    "generic": lambda: PoissonGMLE(COUNTS, X),
}


def robust_covariance(fit, **options):
    """The covariance that the map would give draws whose own is the model-based one."""
    with quiet():
        likelihood = likelihood_from_fit(fit, **options)
        stretch = find_sandwich(investigate(Problem.of(likelihood), Progress())).stretch()
    root = (stretch.directions * stretch.factors)[:, : stretch.determined]
    return root @ root.T


def fitted(model, **options):
    with quiet():
        if isinstance(model, sm.GLM) or hasattr(model, "wexog"):
            return model.fit(**options)
        return model.fit(method="newton", start_params=model.fit(disp=0).params, disp=0, **options)


def assert_same(ours, theirs, tolerance=2e-4):
    sd = np.sqrt(np.diag(theirs))
    np.testing.assert_allclose(ours / np.outer(sd, sd), np.asarray(theirs) / np.outer(sd, sd), atol=tolerance)


@pytest.mark.parametrize("model", ["ols", "wls", "logit", "frequencies"])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_each_kind_matches_statsmodels(model, kind):
    fit = fitted(MODELS[model](), **COVARIANCES[kind])
    assert_same(robust_covariance(fit), fit.cov_params())
    assert_same(robust_covariance(MODELS[model](), **COVARIANCES[kind]), fit.cov_params())


@pytest.mark.parametrize("model", MODELS)
def test_each_model_matches_statsmodels(model):
    fit = fitted(MODELS[model](), **COVARIANCES["cluster"])
    assert_same(robust_covariance(fit), fit.cov_params())


def _hurdle_rows(model, params):
    hazard = np.exp(X.to_numpy() @ params[:3])
    terms = np.where(COUNTS > 0, np.log(-np.expm1(-hazard)), -hazard)
    terms[COUNTS > 0] += model.model2.loglikeobs(params[3:])
    return terms


@pytest.mark.parametrize(
    ("build", "rows", "kept"),
    [
        (lambda: sm.MNLogit(LEVELS, X), lambda model, params: model.loglikeobs(params).sum(axis=1), slice(None)),
        (lambda: sm.ZeroInflatedPoisson(COUNTS * BINARY, X), sm.ZeroInflatedPoisson.loglikeobs, slice(None)),
        (lambda: TruncatedLFPoisson(COUNTS, X), TruncatedLFPoisson.loglikeobs, COUNTS > 0),
        (lambda: HurdleCountModel(COUNTS, X), _hurdle_rows, slice(None)),
    ],
)
def test_models_for_which_statsmodels_has_no_right_sandwich_match_its_formula(build, rows, kept):
    with quiet():
        model = build()
        params = np.ravel(model.fit(method="bfgs", gtol=1e-9, maxiter=500, disp=0).params, "F")
        scores = approx_fprime(params, lambda point: rows(model, point), centered=True)
        bread = np.linalg.inv(approx_hess3(params, lambda point: rows(model, point).sum()))
        theirs = sandwich_covariance.cov_cluster((scores, bread), FIRM[kept])
    assert_same(robust_covariance(build(), **COVARIANCES["cluster"]), theirs)


@pytest.mark.parametrize("options", [{}, {"strata": X.d.to_numpy()}, {"entry": np.full(N, 0.01)}])
def test_cox_groups_match_statsmodels(options):
    fit = sm.PHReg(np.ceil(AMOUNTS * 4), np.c_[X.x, WEIGHTS], status=BINARY | (AMOUNTS < 2), **options).fit(groups=FIRM)
    assert_same(robust_covariance(fit), fit.cov_params())


def test_efron_scores_are_the_derivatives_by_case_weights():
    time, x = np.ceil(AMOUNTS[:40]), X.x.to_numpy()[:40]

    def score(weights):
        total, risk = 0.0, weights * np.exp(0.3 * x)
        for moment in np.unique(time[BINARY[:40] == 1]):
            tied = (time == moment) & (BINARY[:40] == 1)
            total += weights[tied] @ x[tied]
            for share in np.arange(tied.sum()) / tied.sum():
                present = risk * ((time >= moment) - share * tied)
                total -= weights[tied].mean() * (present @ x) / present.sum()
        return total

    likelihood = likelihood_from_fit(sm.PHReg(time, x[:, None], status=BINARY[:40], ties="efron"))
    ours = likelihood.row_scores(np.array([0.3]), np.eye(1), 40)
    np.testing.assert_allclose(ours.ravel(), approx_fprime(np.ones(40), score, centered=True).ravel(), atol=1e-6)


@pytest.mark.parametrize(("family", "outcome"), [(families.Binomial, BINARY), (families.Poisson, AMOUNTS)])
@pytest.mark.parametrize("kind", ["HC1", "cluster", "two_way", "uniform"])
def test_redundant_columns_and_separated_rows_are_left_out(family, outcome, kind):
    rare, options = (FIRM < 2) | (np.arange(N) % 17 == 0), COVARIANCES[kind]
    model = sm.GLM(outcome * ~rare, X.assign(other=1 - X.d, rare=rare * 1.0), family())
    kwds = {key: value[~rare] if key == "groups" else value for key, value in options.get("cov_kwds", {}).items()}
    reduced = sm.GLM(outcome[~rare], X[~rare], family()).fit(cov_type=options["cov_type"], cov_kwds=kwds)
    forms = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 0], [0, 0, 1, -1, 0]])
    assert_same(forms @ robust_covariance(model, **options) @ forms.T, reduced.cov_params())


@given(st.integers(0, 10_000), st.integers(2, 9), st.integers(1, 8), st.booleans())
def test_few_clusters_keep_each_slopes_variance_and_no_direction_collapses(seed, clusters, slopes, has_dummies):
    rng, groups = np.random.default_rng(seed), np.arange(90) % clusters
    levels = np.eye(clusters)[groups] if has_dummies else np.ones((90, 1))
    exog = np.c_[rng.normal(size=(90, slopes)) * 10.0 ** rng.integers(-3, 4, slopes), levels]
    model = sm.OLS(rng.normal(size=90) + rng.normal(size=clusters)[groups], exog)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    ours = robust_covariance(fit)
    np.testing.assert_allclose(
        np.sqrt(ours.diagonal()[:slopes]), fit.bse[:slopes] * np.sqrt(fit.df_resid / (89 - slopes)), rtol=1e-4
    )
    assert np.linalg.eigvalsh(ours / np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))).min() > 1e-7
    if has_dummies:  # no less than the variance of a cluster's own mean
        assert (ours.diagonal()[slopes:] > 0.999 * model.fit().scale / np.bincount(groups)).all()


def test_a_two_way_sandwich_with_a_negative_variance_is_mended():
    rng = np.random.default_rng(1)
    exog, groups = sm.add_constant(rng.normal(size=(36, 4))), np.column_stack(np.divmod(np.arange(36), 6))
    fit = sm.OLS(rng.normal(size=36), exog).fit(cov_type="cluster", cov_kwds={"groups": groups})
    theirs, ours = fit.cov_params(), robust_covariance(fit)
    assert np.linalg.eigvalsh(theirs).min() < 0 < np.linalg.eigvalsh(ours).min()
    positive = theirs.diagonal() > 0
    np.testing.assert_allclose(ours.diagonal()[positive], theirs.diagonal()[positive], rtol=1e-6)
