import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix
from hessfix import HessfixWarning, InputError
from hessfix.results.quantities.estimable import forms_determined
from hessfix.results.quantities.values import has_heavy_tail


@pytest.mark.parametrize(("build", "outcome"), [(smf.logit, "y"), (smf.probit, "y"), (smf.poisson, "n")])
def test_large_healthy_data_agree_with_the_delta_method(crowd, fit, build, outcome):
    original = fit(build(f"{outcome} ~ x + w + d", crowd))
    result = hessfix.rescue(original, rng=0, draws=2000)
    ours, theirs = result.get_prediction(crowd[:20]), original.get_prediction(crowd[:20])
    assert_allclose((ours.predicted - theirs.predicted) / theirs.se, 0, atol=0.1)
    assert_allclose(ours.se, theirs.se, rtol=0.06)
    assert_allclose((ours.conf_int() - theirs.conf_int()) / theirs.se[:, None], 0, atol=0.25)
    for options in (
        {"dummy": True},
        {"at": "mean", "dummy": False},
        {"method": "eydx", "dummy": True},
        {"at": "median", "dummy": False},
        {"at": "zero", "dummy": False},
        {"at": "mean", "method": "eyex", "dummy": False, "atexog": {1: 2.0}},
        {"method": "dyex", "dummy": False},
    ):
        ours, theirs = result.get_margeff(**options), original.get_margeff(**options)
        assert_allclose((ours.margeff - theirs.margeff) / theirs.margeff_se, 0, atol=0.1)
        assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=0.06)


def test_multinomial_effects_agree_with_the_delta_method(crowd, fit):
    original = fit(smf.mnlogit("level ~ x + w", crowd))
    ours, theirs = hessfix.rescue(original, rng=0, ess=1000, draws=1000).get_margeff(), original.get_margeff()
    assert_allclose((ours.margeff.unstack().loc[["x", "w"]] - theirs.margeff) / theirs.margeff_se, 0, atol=0.15)
    assert_allclose(ours.margeff_se, theirs.margeff_se.ravel(), rtol=0.08)


def test_contrasts_of_least_squares_are_its_t_tests(people, fit):
    original = fit(smf.ols("z ~ x + w + d", people))
    hypotheses = "x - d = 0, 2 * w + x / 2 = 0.1"
    ours, theirs = hessfix.rescue(original, rng=0, ess=20_000).t_test(hypotheses), original.t_test(hypotheses)
    assert_allclose((ours.effect - theirs.effect) / theirs.sd, 0, atol=0.02)
    assert_allclose((ours.conf_int() - theirs.conf_int()) / theirs.sd[:, None], 0, atol=0.06)
    assert_allclose(ours.pvalue, theirs.pvalue, atol=0.015)


def test_a_factor_level_is_compared_with_the_reference_level(healthy, people):
    b = healthy.draws
    rest = np.column_stack([np.ones(300), people.x, np.log(people.w), people.d])
    index = rest @ b[["Intercept", "x", "np.log(w)", "d"]].to_numpy().T
    expected = (special.expit(index + b["g[T.b]"].to_numpy()) - special.expit(index)).mean(axis=0)
    assert_allclose(healthy.get_margeff().draws["g[T.b]"], expected)
    full = hessfix.rescue(smf.logit("y ~ 0 + g + x", people), rng=0, draws=200)
    assert list(full.get_margeff().margeff.index) == ["g[b]", "g[c]", "x"]
    assert_allclose(full.get_margeff().margeff["g[c]"], full.first_difference({"g": "a"}, {"g": "c"}).mean)


def test_grouped_rows_count_for_all_their_trials():
    x, successes, trials = np.array([0.0, 1, 2, 5]), np.array([2, 30, 4, 3]), np.array([10, 70, 6, 4])
    model = sm.GLM(np.column_stack([successes, trials - successes]), sm.add_constant(x), sm.families.Binomial())
    result = hessfix.rescue(model, rng=0, draws=200)
    b = result.draws.to_numpy()
    p = special.expit(b[:, 0] + np.repeat(x, trials)[:, None] * b[:, 1])
    assert_allclose(result.get_margeff().draws["x1"], (p * (1 - p)).mean(axis=0) * b[:, 1], rtol=1e-7)
    assert_allclose(result.get_prediction(average=True).draws["average"], p.mean(axis=0))


@pytest.mark.parametrize("terms", ["x + I(x**2)", "x * d", "bs(x, df=3)", "x:g"])
def test_effects_of_a_variable_in_several_columns_come_with_a_warning(people, terms):
    result = hessfix.rescue(smf.logit(f"y ~ w + {terms}", people), rng=0, ess=200, draws=100)
    with pytest.warns(HessfixWarning, match=r"Several columns depend on x.*first_difference") as caught:
        result.get_margeff()
    assert caught[0].filename == __file__


def test_first_differences_row_by_row(separated):
    before = pd.DataFrame({"x": [0.0, 1.0], "rare": 0})
    found, b = separated.first_difference(before, before.assign(x=[2.0, 1.0], rare=[0, 1])), separated.draws
    assert_allclose(found.draws[0], special.expit(b.Intercept + 2 * b.x) - special.expit(b.Intercept))
    assert found.determined.tolist() == [True, False]
    assert found.pvalues.isna().tolist() == [False, True]


def test_under_collinearity_only_estimable_functions_are_determined(trap, people, fit):
    found = trap.t_test("g_b - g_c = 0, g_b = 0, const + g_a, x, g_b + g_c")
    assert found.determined.tolist() == [True, False, True, True, False]
    assert found.pvalue.notna().tolist() == found.determined.tolist()
    reduced = fit(smf.logit("y ~ x + g", people)).t_test("g[T.b] - g[T.c]")
    assert found.effect.iloc[0] == pytest.approx(reduced.effect[0], abs=0.1 * reduced.sd.item())
    assert trap.get_prediction().determined.all()
    assert trap.get_prediction([[1, 0, 0, 1, 0], [1, 0, 1, 1, 0]]).determined.tolist() == [True, False]
    with pytest.warns(HessfixWarning, match="do not determine 1 of these 1 predictions"):
        trap.predict([1, 0, 0, 0, 0])
    for at in ("overall", "mean"):
        assert trap.get_margeff(at).determined.tolist() == [True, False, False, False]
    a, b = ({"g_a": 1 - k, "g_b": k, "g_c": 0} for k in (0, 1))
    assert trap.first_difference(a, b).determined.all()
    assert not trap.first_difference({"g_b": 0}, {"g_b": 1}).determined.any()
    custom = trap.quantity(lambda p: {"odds": np.exp(p.g_b - p.g_c), "one": p.g_b, "sign": p.g_b > 0, "x": p.x > 0})
    assert custom.determined.to_dict() == {"odds": True, "one": False, "sign": False, "x": True}


def test_under_separation_only_the_separated_rows_and_terms_are_undetermined(separated):
    assert separated.get_prediction().determined.tolist() == (separated.original.model.exog[:, 2] == 0).tolist()
    assert separated.get_margeff().determined.to_dict() == {"x": True, "rare": False}
    at_a_separated_row = separated.get_margeff("mean", atexog={"rare": 1})
    assert not at_a_separated_row.determined.any()
    assert at_a_separated_row.pvalues.notna().to_dict() == {"x": True, "rare": False}


def test_an_ordered_prediction_takes_the_cuts_into_account(people):
    exog = pd.get_dummies(people.g, dtype=float)
    result = hessfix.rescue(OrderedModel(people.level, exog, hasconst=False), rng=0, ess=300, draws=200)
    assert result.get_prediction([[0, 1, 0], [0, 0, 0]]).determined.tolist() == [True] * 4 + [False] * 4


def test_only_the_class_that_a_row_never_has_is_undetermined(people):
    """Rows with d = 1 are never in the lowest class, and rows with d = 0 never in the highest."""
    data = people.assign(level=people.d + people.y)
    result = hessfix.rescue(OrderedModel.from_formula("level ~ x + d", data, distr="logit"), rng=0, ess=300, draws=200)
    verdicts = result.get_prediction({"x": 0, "d": [0, 1]}).determined.unstack()
    assert verdicts.to_numpy().tolist() == [[True, True, False], [False, True, True]]
    assert result.avg_slopes("x").determined.all()


def test_a_ridge_found_by_walking_a_function_gives_the_same_verdicts():
    result = hessfix.rescue_loglike(lambda p: -20 * (p[0] + 3 * p[1] - 1) ** 2, {"a": 0.3, "b": 0.1}, rng=0, draws=200)
    assert result.t_test("a + 3 * b, a + b").determined.tolist() == [True, False]
    assert result.quantity(lambda p: [p.a + 3 * p.b, p.a + p.b]).determined.tolist() == [True, False]


@given(st.lists(st.floats(-12, 12), min_size=3, max_size=3), st.floats(0.01, 100))
def test_units_do_not_change_a_verdict(log_units, size):
    units = 10.0 ** np.array(log_units)
    forms = size * np.array([[1, 1, 0], [0, 1, -1], [0, 1, 0], [1, 1.001, 0]]) * units
    assert forms_determined(forms, (np.array([-1, 1, 1]) / units)[:, None]).tolist() == [True, True, False, False]


def test_every_way_to_write_a_contrast(healthy):
    row = (healthy.params.index == "x") - 1.0 * (healthy.params.index == "g[T.b]")
    for hypothesis in ("x = g[T.b]", ["x - g[T.b]"], row, [row], (row, 0), pd.Series({"g[T.b]": -1, "x": 1})):
        assert healthy.t_test(hypothesis).effect.item() == pytest.approx(healthy.params @ row)
    each = healthy.t_test(np.eye(6))
    assert_allclose(each.conf_int(0.2), healthy.conf_int(0.2))
    assert_allclose([each.sd, each.pvalue], [healthy.bse, healthy.pvalues])


def test_any_name_can_stand_in_a_contrast(odd):
    for name in odd.params.index:
        assert odd.t_test(f"2 * {name} = 1").effect.item() == pytest.approx(2 * odd.params[name])


@pytest.mark.parametrize("bad", ["xx = 0", "x * d = 0", "x - x = 0", "", "x / 0", [1, 2], [np.nan] * 6, None])
def test_a_bad_contrast_is_refused(healthy, bad):
    with pytest.raises(InputError, match="r_matrix"):
        healthy.t_test(bad)


def test_a_parameter_that_cannot_change_sign_has_no_p_value(people, fit):
    counts = hessfix.rescue(smf.negativebinomial("n ~ x", people), rng=0, ess=200)
    assert counts.pvalues.isna().to_dict() == {"Intercept": False, "x": False, "alpha": True}
    assert counts.t_test("alpha = 0, alpha = 0.5").pvalue.isna().tolist() == [True, False]
    assert list(counts.ratios().median.index) == ["Intercept", "x"]
    mixed = hessfix.rescue(smf.mixedlm("z ~ 1", people, groups="group", re_formula="~x"), rng=0, ess=100)
    assert mixed.pvalues.isna().tolist() == [False, True, False, True]
    assert hessfix.rescue(smf.logit("y ~ x", people), prior={"x": stats.expon()}, rng=0).pvalues.isna()["x"]


def test_ratios_are_the_exponentials_of_quantiles(healthy, people):
    found = healthy.ratios()
    assert_allclose(found.conf_int(), np.exp(healthy.conf_int()))
    assert_allclose(found.median, np.exp(healthy.draws.median()), rtol=0.03)
    assert_allclose(found.mean, np.exp(healthy.draws).mean(), rtol=0.03)
    with pytest.raises(hessfix.UnsupportedModelError, match="not logs of ratios"):
        hessfix.rescue(smf.probit("y ~ x", people), rng=0).ratios()


@pytest.mark.parametrize("unit", [1.0, 1000.0])
def test_the_odds_ratio_of_a_separated_term_has_a_mean_only_if_it_runs_to_zero(separated, unit):
    model = separated.original.model
    with pytest.warns(HessfixWarning, match=r"mean does not exist.*for: x2") as caught:
        upwards = hessfix.rescue(sm.Logit(model.endog, model.exog * [1, 1, unit]), prior="minimal", rng=0).ratios()
    assert caught[0].filename == __file__
    assert upwards.mean.isna().tolist() == [False, False, True]
    assert np.isfinite(upwards.median).all()
    downwards = hessfix.rescue(sm.Logit(1 - model.endog, model.exog * [1, 1, unit]), prior="minimal", rng=0).ratios()
    assert downwards.mean["x2"] < 1


def test_a_ratio_whose_denominator_may_be_zero_has_no_mean(healthy):
    centre = healthy.params.d
    with pytest.warns(HessfixWarning, match=r"mean does not exist.*for: wild"):
        found = healthy.quantity(lambda p: {"tame": np.exp(p.x), "wild": p.x / (p.d - centre)})
    assert found.mean.isna().tolist() == [False, True]
    assert_allclose(found.summary_frame().loc["tame", ["mean", "sd"]].astype(float), moments(np.exp(healthy.draws.x)))


def moments(values):
    return values.mean(), values.std(ddof=0)


def test_a_count_prediction_has_no_mean_where_the_prior_lets_it_grow(people):
    data = people.assign(empty=1 * ((people.n == 0) & (people.d == 1)))
    result = hessfix.rescue(smf.poisson("n ~ x + empty", data), rng=0)
    assert np.isfinite(result.get_prediction().mean).all()
    with pytest.warns(HessfixWarning, match="mean does not exist"):
        assert result.get_prediction({"x": 0, "empty": -1}).mean.isna().all()


@pytest.mark.parametrize(
    ("distribution", "heavy"),
    [(stats.cauchy, 1), (stats.pareto(0.8), 1), (stats.norm, 0), (stats.t(4), 0), (stats.lognorm(1), 0)],
)
def test_tail_check_on_known_distributions(distribution, heavy):
    flagged = has_heavy_tail(distribution.rvs(size=(200, 4000), random_state=np.random.default_rng(0)))
    assert flagged.mean() == pytest.approx(heavy, abs=0.02)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("x", "must be a function"),
        (lambda p: "text", "must return a number"),
        (lambda p: np.log(p["g[T.c]"]), "returns NaN at"),
        (lambda p: p[p > 0.1], "same number of values"),
        (lambda p: np.zeros(100_000), "too many"),
    ],
)
def test_a_bad_function_is_refused(healthy, function, message):
    with pytest.raises(InputError, match=message):
        healthy.quantity(function)


def test_a_function_cannot_change_the_draws(healthy):
    before = healthy.draws

    def meddle(params):
        params.iloc[:] = 0.0
        return 1.0

    assert healthy.quantity(meddle).sd.item() == 0
    pd.testing.assert_frame_equal(healthy.draws, before)


def test_an_unreliable_result_or_too_few_draws_warn(unreliable, healthy):
    with pytest.warns(hessfix.UnreliableWarning):
        found = unreliable.t_test("x = 0")
    assert found.pvalue.isna().all()
    assert "NOT RELIABLE" in str(found)
    with pytest.warns(HessfixWarning, match="only 5 draws"):
        hessfix.rescue(healthy.original, draws=5, rng=0).predict()
