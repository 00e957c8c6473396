"""Firth's estimates, tests and intervals against closed forms, another package, and a penalty written out here."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.tools.numdiff import approx_fprime

import hessfix

LINKS, CUTOFF = sm.families.links, stats.chi2.isf(0.05, 1)
TWO_GROUPS = np.array([[1.0, 0], [1, 1]])
COUNTS = st.integers(0, 12)


@given(st.lists(st.tuples(COUNTS, COUNTS).filter(sum), min_size=2, max_size=2))
def test_a_two_by_two_table_gains_a_half_in_each_cell(table):
    cells = np.array(table, dtype=float)
    result = hessfix.firth(sm.GLM(cells, TWO_GROUPS, sm.families.Binomial()))
    shares = (cells[:, 0] + 0.5) / (cells.sum(axis=1) + 1)
    assert_allclose(TWO_GROUPS @ result.params, special.logit(shares), atol=1e-4)
    assert_allclose(result.bse["x1"] ** 2, (1 / (cells.sum(axis=1) * shares * (1 - shares))).sum(), rtol=1e-4)


@given(COUNTS, COUNTS)
def test_a_poisson_cell_gains_a_half(first, second):
    result = hessfix.firth(sm.Poisson([first, second], TWO_GROUPS, exposure=[2.0, 30.0]))
    assert_allclose(np.exp(TWO_GROUPS @ result.params), [(first + 0.5) / 2, (second + 0.5) / 30], rtol=1e-4)


def test_a_multinomial_cell_gains_a_half():
    cells = np.array([[4, 0, 3], [1, 5, 0]])
    group, chosen = np.divmod(np.repeat(np.arange(6), cells.ravel()), 3)
    result = hessfix.firth(sm.MNLogit(chosen, TWO_GROUPS[group]))
    assert list(result.params.index) == ["1:const", "1:x1", "2:const", "2:x1"]
    fitted = TWO_GROUPS @ result.params.to_numpy().reshape(2, 2).T
    assert_allclose(fitted, np.log((cells[:, 1:] + 0.5) / (cells[:, :1] + 0.5)), atol=1e-5)


def test_discordant_pairs_gain_a_half():
    model = ConditionalLogit(np.tile([1, 0], 6), np.tile([1.0, 0], 6)[:, None], groups=np.repeat(np.arange(6), 2))
    assert hessfix.firth(model).params.iloc[0] == pytest.approx(np.log(6.5 / 0.5), abs=1e-4)


def test_a_logit_gives_the_figures_of_firthmodels():
    data = sm.datasets.spector.load_pandas()
    result = hessfix.firth(sm.Logit(data.endog, data.exog.assign(const=1.0)).fit(disp=0))
    assert_allclose(result.params, [2.2844646, 0.0705678, 2.0066819, -10.4332702], rtol=1e-5)
    ends = [[0.378546, 4.765064], [-0.164271, 0.341809], [0.314442, 4.107727], [-20.476737, -3.534570]]
    assert_allclose(result.conf_int(), ends, rtol=2e-5)


def test_a_cox_model_gives_the_figures_of_firthmodels():
    time, status = [1, 2, 2, 3, 4, 4, 5, 6, 7, 8, 9, 9, 10, 11], [1, 1, 1, 0, 1, 1, 0, 1, 0, 1, 0, 0, 1, 0]
    arm, age = [0, 0, 0, 1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1], [61, 70, 52, 66, 58, 73, 49, 55, 64, 47, 59, 62, 51, 45]
    result = hessfix.firth(sm.PHReg(np.array(time, dtype=float), np.c_[arm, age] * 1.0, status=np.array(status)))
    assert_allclose([result.params, result.bse], [[-2.3803037, 0.03962586], [1.551849, 0.04627408]], rtol=1e-5)
    assert_allclose(result.pvalues, [0.02063011, 0.37296879], rtol=1e-5)
    assert_allclose(result.conf_int(), [[-7.244796, -0.287138], [-0.0501163, 0.1279078]], rtol=2e-5)


RNG = np.random.default_rng(4)
Z = np.c_[np.arange(30) < 4, RNG.normal(size=30)] * 1.0
X, OFFSET, TRIALS = np.c_[Z, np.ones(30)], RNG.normal(0, 0.3, 30), RNG.integers(1, 4, 30)
EVENTS = RNG.binomial(TRIALS, special.expit(Z[:, 1])) * (1 - Z[:, 0])
TIME = np.ceil(RNG.exponential(4, 30))
cox = partial(sm.PHReg, TIME, Z, status=1 * (EVENTS > 0), offset=OFFSET)


def binomial(link):
    return sm.GLM(np.c_[EVENTS, TRIALS - EVENTS], X, sm.families.Binomial(link), offset=OFFSET)


MODELS = {
    "probit": lambda: sm.Probit(1 * (EVENTS > 0), X),
    "cloglog": lambda: binomial(LINKS.CLogLog()),
    "loglog": lambda: binomial(LINKS.LogLog()),
    "cauchy": lambda: binomial(LINKS.Cauchy()),
    "weighted": lambda: sm.GLM(1 * (EVENTS > 0), X, sm.families.Binomial(), freq_weights=TRIALS),
    "poisson": lambda: sm.GLM(EVENTS, X, sm.families.Poisson(), exposure=TRIALS, freq_weights=TRIALS),
    "multinomial": lambda: sm.MNLogit(np.minimum(EVENTS, 2), X),
    "efron": lambda: cox(ties="efron", strata=np.arange(30) % 2),
    "entry": lambda: cox(entry=np.floor(TIME * (np.arange(30) % 3) / 3)),
    "matched": lambda: ConditionalLogit(1 * (EVENTS > 0), Z, groups=np.arange(30) % 5),
}


def information(model, params):
    """From statsmodels' own derivatives."""
    if isinstance(model, sm.Probit):
        model = sm.GLM(model.endog, model.exog, sm.families.Binomial(LINKS.Probit()))
    if isinstance(model, sm.GLM):
        return -model.hessian(params, scale=1.0, observed=False)
    return -approx_fprime(params, model.score, 1e-4, centered=True) if hasattr(model, "_n1") else -model.hessian(params)


def penalized(model, params):
    return model.loglike(params) + np.linalg.slogdet(information(model, params))[1] / 2


def restricted(model, start, first):
    """The maximum with the first coefficient held."""
    return -optimize.minimize(lambda rest: -penalized(model, np.append(first, rest)), start[1:], tol=1e-4).fun


@pytest.mark.parametrize("kind", MODELS)
def test_everything_follows_from_the_penalty_written_out(kind):
    model = MODELS[kind]()
    result = hessfix.firth(model)
    params = result.params.to_numpy()
    assert_allclose(approx_fprime(params, partial(penalized, model), 1e-3, centered=True), 0, atol=1e-4)
    assert_allclose(result.cov_params(), np.linalg.inv(information(model, params)), rtol=1e-5)
    falls = [2 * (penalized(model, params) - restricted(model, params, at)) for at in (0, *result.conf_int().iloc[0])]
    assert_allclose(falls, [stats.chi2.isf(result.pvalues.iloc[0], 1), CUTOFF, CUTOFF], atol=1e-4)
    assert result.reliable


@settings(max_examples=10)
@given(st.integers(-8, 8), st.floats(-1e4, 1e4))
def test_units_and_origin_change_nothing(power, origin):
    plain = hessfix.firth(sm.Logit(1 * (EVENTS > 0), X))
    moved = hessfix.firth(sm.Logit(1 * (EVENTS > 0), np.c_[(Z + origin) * 10.0**power, np.ones(30)]))
    assert_allclose(moved.params[:2] * 10.0**power, plain.params[:2], rtol=1e-4)
    assert_allclose(moved.conf_int()[:2] * 10.0**power, plain.conf_int()[:2], atol=1e-4)
    assert_allclose(moved.pvalues[:2], plain.pvalues[:2], rtol=1e-4)


def outlier_logit(far):
    """A climb from zero stops at a slope near zero, where the outlier still carries weight."""
    x = np.append(np.linspace(-1, 1, 10), far)
    return sm.Logit(1 * (x > 0), pd.DataFrame({"const": 1.0, "x": x}))


@pytest.mark.parametrize("far", [8, 30])
def test_the_highest_of_two_maxima_is_found_and_profiled(far):
    model, (levels, slopes) = outlier_logit(far), (np.linspace(-1.5, 1.5, 151), np.sinh(np.linspace(-1, 4.2, 1041)))
    index = levels[:, None, None] + slopes[:, None] * model.exog[:, 1]
    moments = [stats.logistic.pdf(index) @ model.exog[:, 1] ** power for power in range(3)]
    loglike = special.log_expit(index * (2 * model.endog - 1)).sum(axis=2)
    profile = (loglike + np.log(moments[0] * moments[2] - moments[1] ** 2) / 2).max(axis=0)
    inside = slopes[2 * (profile.max() - profile) < CUTOFF]
    result = hessfix.firth(model)
    assert result.params["x"] == pytest.approx(slopes[profile.argmax()], rel=0.01)
    assert_allclose(result.conf_int().loc["x"], inside[[0, -1]], rtol=0.01, atol=0.01)
    assert "more than one maximum" in str(result.summary())


def test_a_profile_that_finds_a_higher_maximum_moves_the_result_and_says_so(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("hessfix.penalized.maxima.improve", lambda objective, best, *rest: [best])
        result = hessfix.firth(outlier_logit(30))
    assert result.params["x"] < 0.1
    with pytest.warns(hessfix.UnreliableWarning, match="higher maximum"):
        table = result.summary()
    assert table.cells == hessfix.firth(outlier_logit(30)).summary().cells


def test_a_search_that_does_not_converge_gives_no_number(monkeypatch):
    model = MODELS["probit"]()
    result = hessfix.firth(model)
    monkeypatch.setattr("hessfix.penalized.objective.Objective.most_steps", 0)
    with pytest.raises(hessfix.HessfixError, match="did not converge"):
        hessfix.firth(model)
    with pytest.warns(hessfix.UnreliableWarning, match="did not converge"):
        assert result.pvalues.isna().all() and result.conf_int().isna().all(axis=None)
    assert not result.reliable and "did not converge" in str(result.summary())


def check_failures_in_order(rows, error):
    def loss(slope):  # the rows at risk lie 0, 1, 2, ... behind the one that fails
        moments = [np.cumsum(np.arange(rows) ** power * np.exp(slope * np.arange(rows))) for power in range(3)]
        return np.log(moments[0]).sum() - np.log((moments[2] / moments[0] - (moments[1] / moments[0]) ** 2).sum()) / 2

    result = hessfix.firth(sm.PHReg(1.0 + np.arange(rows), np.arange(rows)[:, None] * 1.0))
    best = optimize.minimize_scalar(loss, bounds=(-9, -1), options={"xatol": 1e-7})
    assert result.params.iloc[0] == pytest.approx(best.x, abs=error)
    assert_allclose([2 * (loss(end) - best.fun) for end in result.conf_int().iloc[0]], CUTOFF, atol=1e-3)
    assert "more than one maximum" not in str(result.summary())


@pytest.mark.parametrize("rows", [30, 100, 200])  # the last has hazards of e^600
def test_failures_in_the_order_of_a_column_have_a_finite_slope(rows):
    check_failures_in_order(rows, 1e-4)


@pytest.mark.parametrize("rows", [300, 320])
def test_where_rounding_takes_the_information_the_answer_is_right_or_withheld(rows):
    """Which of the two depends on the processor."""
    with warnings.catch_warnings(action="error", category=hessfix.UnreliableWarning):
        try:
            check_failures_in_order(rows, 1e-3)
        except (hessfix.HessfixError, hessfix.UnreliableWarning) as refusal:
            assert "converge" in str(refusal)


@pytest.mark.parametrize("build", [sm.Logit, sm.Poisson, sm.MNLogit])
def test_redundant_columns_are_blank_and_change_nothing_else(build):
    y, frame = np.minimum(EVENTS, 1 + (build is not sm.Logit)), pd.DataFrame(X, columns=["rare", "age", "const"])
    whole, reduced = (hessfix.firth(build(y, exog)) for exog in (frame.assign(months=12 * frame.age, none=0.0), frame))
    figures = [pd.concat([one.params, one.bse, one.pvalues, one.conf_int()], axis=1) for one in (whole, reduced)]
    is_open = whole.params.index.str.contains("age|months|none")
    assert figures[0][is_open].isna().all(axis=None) and whole.cov_params()[is_open].isna().all(axis=None)
    assert_allclose(figures[0][~is_open], figures[1].loc[whole.params.index[~is_open]], atol=1e-4)
    assert whole.reliable and "redundant columns" in str(whole.summary())
