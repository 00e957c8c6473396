"""Findings speak of what is in the data. The oracle for a count is pandas."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import HurdleCountModel, TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hessfix
from hessfix.support.quiet import quiet

pytestmark = pytest.mark.filterwarnings("ignore")


def message(fit, kind):
    return " ".join(finding.message for finding in hessfix.diagnose(fit).findings if finding.kind == kind)


LEVEL_WITHOUT_EVENTS = {
    "reference": (lambda d: smf.logit("b0 ~ x + g", d), "None of the {} rows with g = a has b0 = 1."),
    "sum": (lambda d: smf.probit("b0 ~ x + C(g, Sum)", d), "None of the {} rows with g = a has b0 = 1."),
    "dummy": (lambda d: smf.logit("b0 ~ x + rare", d), "None of the {} rows with rare = 1 has b0 = 1."),
    "get_dummies": (
        lambda d: sm.Logit(d.b0, sm.add_constant(pd.get_dummies(d[["g"]], drop_first=True, dtype=float))),
        "None of the {} rows with the reference level of g",
    ),
    "poisson": (lambda d: smf.poisson("c0 ~ x + C(g, Helmert)", d), "All {} rows with g = a have c0 = 0."),
    "hurdle": (lambda d: HurdleCountModel.from_formula("c0 ~ g", d), "All {} rows with g = a have c0 = 0."),
    "inflation": (
        lambda d: sm.ZeroInflatedPoisson(d.c0, sm.add_constant(d.x), sm.add_constant(d.rare)),
        "All {} rows with inflate_rare = 1 have c0 = 0.",
    ),
    "multinomial": (lambda d: smf.mnlogit("k0 ~ x + g", d), "All {} rows with g = a have k0 = 0."),
    "ordered": (lambda d: OrderedModel.from_formula("k0 ~ x + g", d), "All {} rows with g = a have k0 = 0."),
    "cox": (lambda d: smf.phreg("time ~ g", d, status="b0"), "None of the {} rows with g = a has status = 1."),
    "conditional": (
        lambda d: ConditionalLogit(d.b0, d[["x", "rare"]], groups=d.unit // 2),
        "None of the {} rows with rare = 1 has b0 = 1.",
    ),
    "gee": (
        lambda d: smf.gee("b0 ~ g", "unit", d, family=sm.families.Binomial()),
        "None of the {} rows with g = a has b0 = 1.",
    ),
}


@pytest.mark.parametrize("name", LEVEL_WITHOUT_EVENTS)
def test_a_level_without_events_is_named_with_its_count_and_rows(survey, name):
    build, sentence = LEVEL_WITHOUT_EVENTS[name]
    assert sentence.format((survey.g == "a").sum()) in message(build(survey), "separation")
    assert hessfix.diagnose(build(survey)).separated_rows == list(survey.index[survey.g == "a"])


def test_separated_rows_keep_their_labels_when_others_are_missing_or_truncated(survey):
    data = survey.assign(x=survey.x.where(survey.unit > 1), c=np.where(survey.rare, survey.c > 0, survey.c))
    expected = data.index[(data.rare == 1) & (data.c > 0) & data.x.notna()]
    arrays = TruncatedLFPoisson(data.c.to_numpy(), sm.add_constant(data[["x", "rare"]].to_numpy()), missing="drop")
    assert hessfix.diagnose(TruncatedLFPoisson.from_formula("c ~ x + rare", data)).separated_rows == list(expected)
    assert hessfix.diagnose(arrays).separated_rows == list(expected - 1000)


def test_a_long_list_of_levels_stops_at_ten(survey):
    text = message(smf.poisson("c ~ C(unit)", survey.assign(c=(survey.c + 1) * (survey.unit >= 25))), "separation")
    assert "in 25 levels of unit: 0 (6 rows)" in text and "9 (6 rows) and 15 more" in text


def test_a_cell_of_an_interaction_and_a_threshold_within_a_level(survey):
    cell = (survey.g == "d") & (survey.h == "f")
    text = message(smf.logit("b ~ g * h", survey.assign(b=survey.b * ~cell)[survey.g != "a"]), "separation")
    assert f"None of the {cell.sum()} rows with g = d and h = f has" in text
    data = survey.assign(b=np.where(survey.h == "m", survey.x > 0.3, survey.b))
    assert "rows with h = m and x > 0.3 have b = 1" in message(smf.logit("b ~ x * h + z", data), "separation")


def test_the_fewest_columns_that_separate_are_named(survey):
    def named(separated):
        return message(smf.logit("b ~ x + z + w + g + income", survey.assign(b=1 * separated)), "separation")

    assert named(survey.income > 6e4).startswith("income gives the outcome away.")
    assert "income > 60000" in named(survey.income > 6e4) and " z" not in named(survey.income > 6e4)
    assert named(survey.z + survey.w > 0.3).startswith("A combination of z and w separates")


def test_the_fewest_columns_are_found_among_many_rows():
    exog = np.random.default_rng(0).normal(size=(7000, 6))
    assert "A combination of x2 and x5 " in message(sm.Logit(exog[:, 1] > exog[:, 4], exog), "separation")


def test_a_class_that_stands_apart_and_a_class_that_a_level_lacks(survey):
    data = survey.assign(k=np.where(survey.z > 1, 3, survey.k))
    text = message(smf.mnlogit("k ~ x + z", data), "separation")
    assert text.startswith("3 stands apart from the other classes; comparisons among 0, 1 and 2 can still")
    assert f"All {(survey.z > 1).sum()} rows with z > 1 have k = 3" in text
    lacking = smf.mnlogit("k ~ g", survey.assign(k=np.where(survey.rare, survey.k % 2, survey.k)))
    assert "rows with g = a has k = 2" in message(lacking, "separation")
    assert hessfix.diagnose(lacking).separated_rows == []


def separated_by_linear_program(exog, pull):
    count, width = exog.shape
    program = optimize.linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        np.c_[-exog * pull[:, None], np.eye(count)],
        np.zeros(count),
        np.c_[exog, np.zeros((count, count))][pull == 0],
        np.zeros((pull == 0).sum()),
        [(None, None)] * width + [(0, 1)] * count,
    )
    return program.x[width:] > 0.5


@settings(max_examples=20)
@given(
    st.integers(0, 10**6), st.sampled_from(["x + g", "x * h", "g * h + z", "C(g, Sum) + z", "0 + x + z"]), st.booleans()
)
def test_every_claim_about_rows_is_true(seed, terms, is_binary):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=18), "z": rng.integers(3, size=18), "g": rng.choice(list("abc"), 18)})
    data["h"] = np.resize(["f", "m"], 18)
    data["y"] = rng.binomial(1 if is_binary else 2, special.expit(3 * data.x - 1))
    model = (smf.logit if is_binary else smf.poisson)(f"y ~ {terms}", data)
    pull = 2.0 * model.endog - 1 if is_binary else -1.0 * (model.endog == 0)
    assert hessfix.diagnose(model).separated_rows == list(data.index[separated_by_linear_program(model.exog, pull)])
    claims = re.findall(r"(None of the|All) (\d+) rows with (.*?) ha(?:s|ve) y = (\d)", message(model, "separation"))
    for word, count, condition, value in claims:
        rows = data.query(
            re.sub(r"= ([a-m])\b", r"= '\1'", condition.replace("x:h[T.m]", "h = m and x")).replace(" = ", " == ")
        )
        assert len(rows) == int(count) and ((rows.y == int(value)) == (word == "All")).all()


@pytest.mark.parametrize(
    ("formula", "keep", "sentence"),
    [
        ("y ~ g * h", "g != 'a' or h != 'f'", "No row has g = a and h = f."),
        ("y ~ x + C(unit) + I(unit ** 2)", "x == x", "I(unit ** 2) is constant within each level of unit"),
        ("y ~ C(unit // 10) + C(unit)", "x == x", "unit // 10 is constant within each level of unit"),
        ("y ~ C(g, levels=['a', 'b', 'c', 'd'])", "g != 'a'", "No row has g = a."),
        ("y ~ x + I(0 * x + 3)", "x == x", "I(0 * x + 3) does not vary"),
    ],
)
def test_a_dependence_is_told_by_its_cause_and_dropping_the_redundant_columns_ends_it(survey, formula, keep, sentence):
    model = smf.ols(formula, survey.query(keep))
    assert sentence in message(model, "collinearity")
    reduced = model.data.orig_exog.drop(columns=hessfix.diagnose(model).redundant)
    assert np.linalg.matrix_rank(model.exog) == np.linalg.matrix_rank(reduced) == reduced.shape[1]


def test_redundant_columns_are_dummies_but_the_advice_drops_a_variable_that_they_absorb(survey):
    diagnosis = hessfix.diagnose(smf.ols("y ~ size + C(unit)", survey.assign(size=survey.unit**2)))
    assert diagnosis.redundant == ["C(unit)[T.39]"] and "Drop size:" in diagnosis.findings[0].advice


def test_several_dummy_traps_are_one_finding(survey):
    exog = sm.add_constant(pd.get_dummies(survey[["x", "g", "h"]], dtype=float))
    (finding,) = hessfix.diagnose(sm.OLS(survey.y, exog)).findings
    assert finding.message.startswith("Every level of g and h has a column") and "Drop g_b and h_m" in finding.advice


def test_a_rare_reference_level_is_not_blamed_on_the_other_levels():
    data = pd.DataFrame({"g": ["a"] + ["b", "c"] * 3000, "y": np.cos(np.arange(6001))})
    assert "The reference level of g, a, has only 1 row" in message(smf.ols("y ~ g", data), "near_collinearity")


def test_exact_fits_are_diagnosed_though_they_are_refused(survey):
    wide = sm.OLS(survey.y[:20], np.random.default_rng(0).normal(size=(20, 50)))
    assert "50 columns but only 20 rows" in message(wide, "collinearity")
    assert "s = x + 2*z in" in message(smf.ols("s ~ x + z + w", survey.eval("s = x + 2 * z")), "perfect_fit")
    assert "no residual degrees" in message(smf.ols("y ~ x + z", survey[:3]), "perfect_fit")
    with pytest.raises(hessfix.InputError, match="only 20 rows") as refusal:
        hessfix.rescue(wide)
    assert len(refusal.value.diagnosis.redundant) == 30


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, d: smf.rlm(f, d).fit(),
        lambda f, d: smf.quantreg(f, d),
        lambda f, d: smf.ols(f, d).fit_regularized(alpha=0.1),
        lambda f, d: smf.glm(f, d).fit_constrained("z = 0"),
    ],
)
def test_a_refusal_carries_the_diagnosis(survey, fit):
    with pytest.raises(hessfix.UnsupportedModelError, match=r"twice = 2\*x") as refusal:
        hessfix.rescue(fit("y ~ x + z + twice", survey))
    assert pickle.loads(pickle.dumps(refusal.value)).diagnosis.redundant == ["twice"]
    healthy = hessfix.diagnose(fit("y ~ x + z", survey))
    assert healthy.ok and healthy.design_only and "maximum" not in str(healthy)


def test_only_weights_that_misstate_the_sample_are_a_finding(survey):
    def kinds(weights):
        return hessfix.diagnose(smf.glm("y ~ x", survey, freq_weights=weights)).kinds

    share = survey.share
    assert [kinds(w) for w in (share / share.sum(), 50 * share, share / share.mean(), survey.k + 1)] == [
        ["weights"]
    ] * 2 + [[]] * 2


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ({"re_formula": "1", "vc_formula": {"again": "0 + C(unit)"}}, "The random effects unit and again coincide"),
        ({"re_formula": "~treated"}, "treated does not vary within any group"),
        ({"groups": np.arange(240)}, "has only one row"),
    ],
)
def test_random_effects_that_coincide_are_named(survey, options, sentence):
    model = smf.mixedlm("y ~ x", survey.assign(treated=survey.unit % 2), **{"groups": "unit"} | options)
    assert sentence in message(model, "flat")


@pytest.mark.parametrize(("twin", "other"), [("x", "z"), ("z", "x")])
def test_of_three_singular_random_effects_the_pair_that_coincides_is_named(twin, other):
    """Each group's slope on `twin` is its intercept, and every group has the same errors, which so add no variance."""
    rng = np.random.default_rng(0)
    unit, (shared, own) = np.repeat(np.arange(30), 10), rng.normal(size=(2, 30))
    rows = pd.DataFrame(np.tile(rng.normal(size=(10, 3)), (30, 1)), columns=["x", "z", "error"]).assign(unit=unit)
    rows["y"] = shared[unit] * (1 + rows[twin]) + own[unit] * rows[other] + rows.error
    told = message(smf.mixedlm("y ~ x + z", rows, groups="unit", re_formula="~x + z"), "boundary")
    assert f"The random effects unit and {twin} coincide: their correlation is +1.00" in told


@pytest.mark.parametrize("seed", range(3))
def test_near_separation_is_found_in_a_converged_fit(seed):
    x = np.sort(np.random.default_rng(seed).normal(size=30))
    fit = sm.Logit(np.r_[np.zeros(14), 1, 0, np.ones(14)], sm.add_constant(x)).fit(disp=0)
    assert fit.mle_retvals["converged"] and hessfix.diagnose(fit).kinds == ["near_separation"]
    assert re.search(r"only \d rows? \(labelled (14|15|14 and 15)\)", message(fit, "near_separation"))


def test_strong_effects_single_events_and_small_amounts_are_no_near_separation(survey):
    rng = np.random.default_rng(0)
    for _ in range(20):
        exog = sm.add_constant(rng.normal(size=(100, 2)))
        assert hessfix.diagnose(sm.Logit(rng.binomial(1, special.expit(2 * exog[:, 1])), exog).fit(disp=0)).ok
    once = survey.b0 + (survey.rare.cumsum() * survey.rare == 1)
    assert hessfix.diagnose(smf.logit("once ~ x + g", survey.assign(once=once))).ok
    assert hessfix.diagnose(smf.glm("I(once / 100) ~ g", survey.assign(once=once), family=sm.families.Poisson())).ok


def test_units_and_iterations_are_blamed_only_where_they_are_the_cause(survey):
    def advice(fit):
        return next(found.advice for found in hessfix.diagnose(fit).findings if found.kind == "not_at_maximum")

    assert "units of income" in advice(smf.poisson("c ~ income", survey).fit(disp=0))
    short = advice(smf.logit("b ~ x + income", survey).fit(disp=0, maxiter=1))
    assert "maxiter" in short and "income" not in short
    assert advice(smf.logit("b0 ~ x + rare + income", survey).fit(disp=0, maxiter=1)) == "The separation is the reason."
    series = survey.y.to_numpy() + np.repeat([0, 3], 120)
    appended = sm.tsa.ARIMA(series[:120], order=(1, 0, 0)).fit().append(series[120:])
    assert not re.search("maxiter|optimizer", str(hessfix.diagnose(appended))) and "all the data" in advice(appended)


def test_a_model_whose_fit_diverges_is_not_called_healthy():
    rng = np.random.default_rng(0)
    model = sm.Poisson(rng.poisson(3, 50), sm.add_constant(np.exp(rng.normal(14, 1, 50))))
    assert "the optimizer diverges" in message(model, "not_at_maximum")


def test_a_diagnosis_from_the_first_release_answers_the_new_attributes():
    old = pickle.loads((Path(__file__).parents[1] / "stored/d73bf2b/diagnosis.pickle").read_bytes())
    assert (old.redundant, old.separated_rows, old.design_only) == ((), (), False) and old.kinds[0] in str(old)


@pytest.mark.parametrize("progress", [True, False])
def test_the_diagnosis_is_shown_before_sampling_only_with_progress(separated_rows, capsys, progress):
    with quiet():
        hessfix.rescue(sm.Logit(*separated_rows), progress=progress, ess=200, rng=0)
    assert ("rows with rare = 1" in capsys.readouterr().err) == progress


def test_groups_that_do_not_differ_lead_to_ols_wherever_the_fit_fails():
    failed = 0
    for seed in range(4):
        data = pd.DataFrame(np.random.default_rng(seed).normal(size=(100, 2)), columns=["y", "x"])
        fit = smf.mixedlm("y ~ x", data, groups=data.index % 3).fit()
        if not (fit.converged and np.isfinite(fit.bse).all()):
            failed += 1
            assert "OLS" in str(hessfix.diagnose(fit)) and "maxiter" not in str(hessfix.diagnose(fit))
    assert failed


def test_column_labels_that_are_no_strings_are_kept(survey):
    model = sm.OLS(survey.y, survey[["x", "twice", "z"]].set_axis([10, 20, 30], axis=1))
    assert hessfix.diagnose(model).redundant == [20] and list(hessfix.refit(model).params.index) == [10, 30]
