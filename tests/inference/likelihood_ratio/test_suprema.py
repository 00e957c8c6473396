"""The oracles are statsmodels' own fits of the smaller models, and closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from hessfix.diagnosis.separation import Separation
from hessfix.inference.likelihood_ratio import suprema
from hessfix.inference.likelihood_ratio.intervals import profile_intervals
from hessfix.inference.likelihood_ratio.separated import Escapes, separated_parameters
from hessfix.inference.likelihood_ratio.statistics import LikelihoodRatios
from hessfix.models import likelihood_from_fit
from hessfix.pipeline import investigate
from hessfix.problem import Problem
from hessfix.search import restricted
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

CASES = runpy.run_path(str(Path(__file__).parents[2] / "models" / "cases_regression.py"))["CASES"]
SEPARATED = [name for name, case in CASES.items() if case[2] == {"separation"}]
QUICK = ["multinomial", "ordered_logit", "conditional_logit", "proportional_hazards_efron", "hurdle_poisson"]
CUTOFF = stats.chi2.isf(0.05, 1)


@pytest.fixture(autouse=True)
def _quiet():
    with quiet():
        yield


def ratios_of(model, bounds=None):
    likelihood = likelihood_from_fit(model)
    examination = investigate(Problem.of(likelihood, bounds), Progress())
    return LikelihoodRatios(suprema.DenseSuprema(likelihood, examination, likelihood.starts[0]))


def interval(ratios, j, scale=1.0):
    return profile_intervals(ratios, np.array([j]), 0.05, np.full((1, 2), np.nan), np.array([scale]))[0]


def levels(events, sizes):
    level = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame(
        {"g": level, "y": 1 * np.concatenate([np.arange(n) < k for k, n in zip(events, sizes, strict=True)])}
    )


def g_statistic(events, sizes):
    """Of the equality of some proportions."""
    table = np.array([events, np.subtract(sizes, events)])
    return 2 * special.xlogy(table, table / np.maximum(stats.contingency.expected_freq(table), 1e-300)).sum()


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in SEPARATED])
def test_every_separated_model_has_a_test_and_a_bound_that_another_optimizer_confirms(name):
    ratios = ratios_of(CASES[name][1]())
    likelihood = ratios.suprema.examination.likelihood
    (j,) = np.flatnonzero(separated_parameters(ratios.suprema.examination))

    def statistic(value):
        def loss(rest):
            return -likelihood.loglike(np.insert(rest, j, value)[None])[0].clip(-1e9)

        fit = optimize.minimize(loss, np.delete(likelihood.starts[0], j), method="SLSQP", tol=1e-9)
        return 2 * (ratios.suprema.top + fit.fun)

    ends = interval(ratios, j)
    assert np.isinf(ends).sum() == 1
    assert ratios.tests([[j]])[0].statistic == pytest.approx(statistic(0.0), abs=0.003)
    assert statistic(ends[np.isfinite(ends)][0]) == pytest.approx(CUTOFF, abs=0.003)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([0, 0, 0.3, 0.5, 1]), st.integers(2, 12)), min_size=2, max_size=5))
def test_levels_match_the_g_test_whichever_are_separated(cells):
    sizes = np.array([size for _, size in cells])
    events = np.array([round(share * size) for share, size in cells])
    ratios, others = ratios_of(smf.logit("y ~ C(g)", levels(events, sizes))), list(range(1, len(sizes)))
    expected = [g_statistic(events[[0, j]], sizes[[0, j]]) for j in others] + [g_statistic(events, sizes)]
    assert_allclose([test.statistic for test in ratios.tests([*([j] for j in others), others])], expected, atol=1e-3)


def test_collinear_columns_have_no_test_alone_and_lose_a_degree_of_freedom_together():
    events, sizes = [0, 4, 9], [7, 12, 15]
    data = levels(events, sizes)
    ratios = ratios_of(sm.Logit(data.y, sm.add_constant(pd.get_dummies(data.g, dtype=float) * [1e6, 1, 1e-6])))
    alone, together = ratios.tests([[1], [1, 2, 3]])
    assert (alone.df, together.df) == (0, 2)
    assert np.isnan(alone.pvalue)
    assert together.statistic == pytest.approx(g_statistic(events, sizes), abs=1e-3)
    assert interval(ratios, 1).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e8, 0), (1e-8, 0), (1, 1e5)])
def test_complete_separation_in_any_units(unit, origin):
    rng = np.random.default_rng(0)
    x, y = np.column_stack([np.ones(40), np.sort(rng.normal(size=40)), rng.normal(size=40)]), 1 * (np.arange(40) > 14)
    ratios = ratios_of(sm.Logit(y, x * [1, unit, 1] + [0, origin, 0]))
    slope, noise = ratios.tests([[1], [2]])
    assert slope.statistic == pytest.approx(-2 * sm.Logit(y, x[:, [0, 2]]).fit(disp=0).llf, abs=1e-3)
    assert (noise.pvalue, *interval(ratios, 2)) == (1, -np.inf, np.inf)
    low, high = interval(ratios, 1, min(1, 1 / unit))  # in small units, a far too short first step
    at_bound = sm.Logit(y, x[:, [0, 2]], offset=low * unit * x[:, 1]).fit(method="bfgs", gtol=1e-9, disp=0)
    assert (-2 * at_bound.llf, high) == (pytest.approx(CUTOFF, abs=0.003), np.inf)


def test_the_interval_of_a_normal_mean_has_its_closed_form_and_stops_at_a_bound():
    y = np.random.default_rng(0).normal(3, 2, 15)
    half = y.std() * np.sqrt(np.expm1(CUTOFF / 15))
    assert_allclose(interval(ratios_of(sm.OLS(y, np.ones(15))), 0), y.mean() + np.array([-half, half]), atol=1e-3)
    bounded = ratios_of(sm.OLS(y, np.ones(15)), {"const": (y.mean() - half / 2, None)})
    assert_allclose(interval(bounded, 0), y.mean() + np.array([-half / 2, half]), atol=1e-3)


def test_fixed_effects_of_a_reml_fit_are_compared_by_maximum_likelihood():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(80) // 8, "x": rng.normal(size=80)})
    data["y"] = 0.3 * data.x + rng.normal(size=10)[data.g] + rng.normal(size=80)
    full, null = (smf.mixedlm(formula, data, groups="g").fit(reml=False) for formula in ("y ~ x", "y ~ 1"))
    (test,) = ratios_of(smf.mixedlm("y ~ x", data, groups="g").fit()).tests([[1]])
    assert test.statistic == pytest.approx(2 * (full.llf - null.llf), abs=1e-3)


def test_many_separated_levels_need_no_hessian(monkeypatch):
    ratios = ratios_of(smf.logit("y ~ C(g)", levels([0, 0, 20, 0, 5, 30][::-1], [9, 12, 40, 3, 30, 60][::-1])))
    monkeypatch.delattr(restricted, "climb")
    assert ratios.tests([[2], [4], [5]])[2].statistic == pytest.approx(g_statistic([0, 30], [9, 60]), abs=1e-4)


def test_a_climb_that_does_not_finish_gives_no_test(monkeypatch):
    ratios, climb = ratios_of(CASES["zero_inflated_poisson_with_terms"][1]()), restricted.climb
    monkeypatch.setattr(restricted, "climb", lambda *arguments: climb(*arguments, iterations=1))
    assert np.isnan(ratios.tests([[4]])[0].pvalue)


def test_a_restricted_fit_above_the_supremum_gives_no_test():
    ratios = ratios_of(smf.logit("y ~ C(g)", levels([5, 5], [10, 10])))
    ratios.suprema.top -= 1
    assert np.isnan(ratios.tests([[1]])[0].pvalue)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_side_that_runs_off_matches_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(-2, 3, (rng.integers(3, 12), 3)).astype(float)
    rows[:, 0] = rng.integers(1, 3, len(rows))
    can_escape = Escapes(Separation(np.eye(3), rows, np.array([1.0, 0, 0])))
    for j, side in [(0, -1), (1, -1), (1, 1), (2, 1)]:
        program = optimize.linprog(-side * np.eye(3)[j], -rows, np.zeros(len(rows)), bounds=(-1, 1))
        assert can_escape(j, side) == (program.fun < -1e-7)
