"""The MixedLM adapter: its kernel against dense matrices and statsmodels, its tails, and its refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.base._penalties import L2
from statsmodels.regression.mixed_linear_model import MixedLMParams

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.models import likelihood_from_fit
from hessfix.models.families.mixed.likelihood import MixedLikelihood
from hessfix.support.quiet import quiet


def panel(groups=12, size=6, seed=0):
    rng = np.random.default_rng(seed)
    group, count = np.repeat(np.arange(groups), size), groups * size
    data = pd.DataFrame({"g": group, "x": rng.normal(size=count), "z": rng.normal(size=count), "everyone": 1})
    data["t"], data["item"] = np.tile(np.arange(size), groups), rng.integers(3, size=count)
    data["y"] = data.x + rng.normal(size=groups)[group] + rng.normal(size=groups)[group] * data.x
    return data.assign(y=data.y + rng.normal(size=count))


def mixed(data, formula="y ~ x", groups="g", **options):
    return smf.mixedlm(formula, data, groups=groups, **options)


def fitted(model, **options):
    with quiet():
        return model.fit(**options)


CROSSED = {"groups": "everyone", "vc_formula": {"g": "0 + C(g)", "t": "0 + C(t)"}}
DESIGNS = {
    "intercept": lambda: mixed(panel(40)),
    "unequal groups": lambda: mixed(panel().sample(40, random_state=0), re_formula="~x"),
    "same times": lambda: mixed(panel(40), re_formula="~t"),
    "three effects": lambda: mixed(panel(), re_formula="~x + z"),
    "nested": lambda: mixed(panel(), re_formula="1", vc_formula={"item": "0 + C(item)"}),
    "slope and component": lambda: mixed(panel(), re_formula="~x", vc_formula={"item": "0 + C(item)"}),
    "crossed": lambda: mixed(panel(), **CROSSED),
    "crossed with gaps": lambda: mixed(panel().sample(50, random_state=0), **CROSSED),
    "sparse": lambda: mixed(panel(), vc_formula={"item": "0 + C(item)"}, use_sparse=True),
    "years": lambda: mixed(panel().assign(x=lambda d: d.t + 2000.0, y=lambda d: d.y + 1e6)),
}


def dense_loglike(model, params):
    """The normal density of all the rows at once, at its best scale."""
    parts = MixedLMParams.from_packed(params, model.k_fe, model.k_re, use_sqrt=False, has_fe=True)
    covariance = np.eye(len(model.endog))
    for position, label in enumerate(model.group_labels):
        rows = model.row_indices[label]
        if model.k_re:
            covariance[np.ix_(rows, rows)] += model.exog_re[rows] @ parts.cov_re @ model.exog_re[rows].T
        for variance, matrices in zip(parts.vcomp, model.exog_vc.mats, strict=True):
            covariance[np.ix_(rows, rows)] += variance * (matrices[position] @ matrices[position].T)
    residuals = model.endog - model.exog @ parts.fe_params
    scale = residuals @ linalg.solve(covariance, residuals) / len(residuals)
    return stats.multivariate_normal.logpdf(residuals, cov=scale * covariance)


def random_points(likelihood, count, seed):
    rng = np.random.default_rng(seed)
    working = likelihood.starts[0] + rng.normal(size=(count, likelihood.size))
    positive, bounded = likelihood.lower == 0, likelihood.upper == 1
    working[:, positive] = np.exp(2 * rng.normal(size=(count, positive.sum())))
    working[:, bounded] = rng.uniform(-1, 1, size=(count, bounded.sum()))
    return working if likelihood.chart is None else likelihood.chart.to_params(working)


@pytest.mark.parametrize("design", DESIGNS)
def test_kernel_matches_the_dense_normal_density(design):
    model = DESIGNS[design]()
    likelihood = likelihood_from_fit(model)
    assert isinstance(likelihood, MixedLikelihood)
    points = random_points(likelihood, 4, seed=1)
    np.testing.assert_allclose(likelihood.loglike(points), [dense_loglike(model, p) for p in points], rtol=1e-8)


@pytest.mark.parametrize("design", ["intercept", "three effects", "nested", "crossed with gaps"])
def test_criterion_of_a_reml_fit_matches_statsmodels(design):
    fit = fitted(DESIGNS[design](), maxiter=3, method="bfgs")
    likelihood, model = likelihood_from_fit(fit), fit.model
    points = random_points(likelihood, 3, seed=2)
    unpacked = [MixedLMParams.from_packed(p, model.k_fe, model.k_re, use_sqrt=False, has_fe=True) for p in points]
    expected = [model.loglike(p, profile_fe=False) for p in unpacked]
    np.testing.assert_allclose(likelihood.criterion().loglike(points), expected, rtol=1e-8)
    assert likelihood.names == list(fit.params.index)
    assert any("REML" in note for note in likelihood.notes)


def test_each_fit_keeps_its_own_method_when_the_model_is_refitted():
    model = mixed(panel())
    by_ml, by_reml = fitted(model, reml=False), fitted(model)
    likelihood = likelihood_from_fit(by_ml)
    assert likelihood.criterion() is likelihood
    assert likelihood_from_fit(by_reml).fitted_by_reml


@given(groups=st.integers(2, 9), size=st.integers(3, 5), seed=st.integers(0, 99))
def test_row_order_and_batch_size_change_nothing(groups, size, seed):
    data = panel(groups, size, seed)

    def build(rows):
        design = np.column_stack([np.ones(len(rows)), rows.x])
        return likelihood_from_fit(sm.MixedLM(rows.y.to_numpy(), design, rows.g.to_numpy(), design))

    likelihood, shuffled = build(data), build(data.sample(frac=1, random_state=seed))
    points = random_points(likelihood, 3, seed)
    np.testing.assert_allclose(likelihood.loglike(points), [shuffled.loglike(p[None])[0] for p in points], rtol=1e-9)


@pytest.mark.parametrize("covariance", [[1.0, 2.0, 4.0], [0.0, 0.0, 0.0], [1.0, 0.0, 0.0]])
def test_singular_covariance_has_its_true_likelihood_where_statsmodels_gives_infinity(covariance):
    model = mixed(panel(), re_formula="~x")
    point = np.array([0.1, 1.0, *covariance])
    assert likelihood_from_fit(model).loglike(point[None])[0] == pytest.approx(dense_loglike(model, point))


@pytest.mark.parametrize(
    ("groups", "formula", "random", "expected"),
    [
        (3, "y ~ x", "1", [True]),
        (4, "y ~ x", "1", [False]),
        (7, "y ~ x", "1", [False]),
        (8, "y ~ x", "1", []),
        (8, "y ~ x + g", "1", [False]),
        (50, "y ~ C(g)", "1", [True]),
        (5, "y ~ x", "~x", [True, True]),
        (9, "y ~ x", "~x", [False, False]),
        (10, "y ~ x", "~x", []),
    ],
)
def test_heavy_tails_follow_the_inverse_wishart_moments(groups, formula, random, expected):
    tails = likelihood_from_fit(mixed(panel(groups), formula, re_formula=random)).heavy_tails
    assert [tail.improper for tail in tails] == expected


def test_prior_scale_follows_the_units_of_a_slope_and_not_those_of_the_outcome():
    def scales(data):
        return np.array([tail.scale for tail in likelihood_from_fit(mixed(data, re_formula="~x")).heavy_tails])

    data = panel(4)
    np.testing.assert_allclose(scales(data.assign(x=1000 * data.x, y=50 * data.y + 7)), scales(data) / [1, 1000])


def test_independent_effects_leave_the_fixed_covariance_out():
    model = mixed(panel(), re_formula="~x")
    fit = fitted(model, reml=False, free=MixedLMParams.from_components(np.ones(2), np.eye(2)))
    likelihood = likelihood_from_fit(fit)
    assert likelihood.names == ["Intercept", "x", "g Var", "x Var"]
    assert likelihood.loglike(likelihood.estimate[None])[0] == pytest.approx(fit.llf)


def test_other_restrictions_and_penalties_are_refused():
    free = MixedLMParams.from_components(np.ones(2), np.diag([1.0, 0.0]))
    with pytest.raises(UnsupportedModelError, match="`free` fixes"):
        likelihood_from_fit(fitted(mixed(panel(), re_formula="~x"), free=free))
    with pytest.raises(UnsupportedModelError, match="penalty"):
        likelihood_from_fit(fitted(mixed(panel()), fe_pen=L2(np.ones(2))))


def test_outcome_that_is_constant_within_groups_is_refused():
    with pytest.raises(InputError, match="fit the outcome exactly"):
        likelihood_from_fit(mixed(panel().assign(y=lambda d: np.sin(d.g))))


def test_model_is_unchanged_and_the_likelihood_pickles():
    data = panel()
    fit = fitted(sm.MixedLM(data.y, data[["everyone", "x"]], data.g, data[["everyone", "x"]]))
    assert fit.model.endog_names  # statsmodels caches these on first use
    before = pickle.dumps(fit.model)
    likelihood = likelihood_from_fit(fit)
    points = random_points(likelihood, 2, seed=0)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(likelihood)).loglike(points), likelihood.loglike(points))
    assert pickle.dumps(fit.model) == before
