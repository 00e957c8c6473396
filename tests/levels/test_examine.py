"""The diagnosis without the factor's columns is the diagnosis with them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given
from hypothesis import strategies as st

import hessfix
from hessfix.levels import read


@given(
    seed=st.integers(0, 999),
    periods=st.integers(2, 6),
    model=st.sampled_from([(smf.logit, "b"), (smf.probit, "b"), (smf.poisson, "n")]),
    factor=st.sampled_from(["C(unit)", "0 + C(unit)", "C(unit, Sum)", "0 + C(year) + C(unit)", "C(unit) + C(pair)"]),
    others=st.sets(st.sampled_from(["x", "size", "rare", "C(year)", "I(x + size)"])),
)
def test_the_same_rows_and_parameters_are_found(panel, both_ways, seed, periods, model, factor, others):
    data = panel(12, periods, seed).assign(pair=lambda d: (d.unit + d.year // 2) % 11)
    assume(data.groupby("unit")[model[1]].std().any())
    built = model[0](f"{model[1]} ~ {' + '.join([factor, *sorted(others)])}", data)
    kept, absorbed = both_ways(lambda: hessfix.diagnose(built))
    assert (absorbed.separated_rows, absorbed.unidentified) == (kept.separated_rows, kept.unidentified)
    assert (absorbed.kinds, absorbed.redundant) == (kept.kinds, kept.redundant)
    left = pd.DataFrame(built.exog, columns=built.exog_names).drop(columns=absorbed.redundant)
    assert np.linalg.matrix_rank(left) == left.shape[1] == np.linalg.matrix_rank(built.exog)


def test_the_findings_count_the_levels_and_name_what_they_absorb(panel):
    data = panel(120, 4, level=-1.5).assign(unit=lambda d: "firm " + d.unit.astype(str).str.zfill(3))
    diagnosis = hessfix.diagnose(smf.poisson("n ~ unit + x + size", data))
    empty = data.groupby("unit").n.sum().loc[lambda total: total == 0].index
    text = " ".join(str(diagnosis).split())
    assert f"Every row has n = 0 in {len(empty)} levels of unit: {empty[0]} (4 rows)" in text
    assert "size is constant within" in text
    assert diagnosis.redundant == [f"unit[T.{max(set(data.unit) - set(empty))}]"]
    assert diagnosis.separated_rows == list(data.index[data.unit.isin(empty)])


def test_a_healthy_fit_is_silent(panel):
    fit = smf.poisson("n ~ C(unit) + x", panel(100, 4, level=3.0)).fit(disp=0, maxiter=100)
    assert hessfix.diagnose(fit).ok


def test_an_outcome_that_is_constant_within_levels_is_all_separated(panel):
    assert len(hessfix.diagnose(smf.logit("I(unit % 2) ~ C(unit) + x", panel(60, 3))).separated_rows) == 180


def test_an_event_study_of_many_units_has_no_trend(panel):
    data = panel(80, 6).assign(event=lambda d: d.year - 1 - d.unit % 4)
    text = " ".join(str(hessfix.diagnose(smf.ols("y ~ C(event) + C(unit) + C(year)", data))).split())
    assert "trend" in text and "drop=" in text


def test_crossed_factors_beyond_their_limit_are_refused_by_name(panel, monkeypatch):
    monkeypatch.setattr(read, "MOST_CROSSED_LEVELS", 55)
    with pytest.raises(hessfix.InputError, match=r"60 levels of C\(year\), and hessfix supports at most 55"):
        hessfix.rescue(smf.ols("y ~ C(unit) + C(year) + x", panel(70, 60)))


def test_too_many_levels_are_refused_by_name(panel, monkeypatch):
    monkeypatch.setattr(read, "MOST_LEVELS", 110)
    with pytest.raises(hessfix.InputError, match="120 levels and hessfix supports at most 110"):
        hessfix.rescue(smf.logit("b ~ C(unit) + x", panel(120, 3)))


@pytest.fixture(scope="module")
def beyond_the_limit():
    exog = np.column_stack([np.random.default_rng(0).normal(size=4200), np.eye(2100).repeat(2, axis=0)])
    return sm.Poisson(np.arange(4200) % 3, exog, check_rank=False, hasconst=True)


def test_options_that_need_the_levels_as_columns_are_refused_beyond_their_limit(beyond_the_limit):
    with pytest.raises(hessfix.InputError, match="must be held as codes"):
        hessfix.rescue(beyond_the_limit, prior="minimal")


def test_the_plot_and_the_comparison_do_without_a_pseudo_variance_that_is_too_large(beyond_the_limit):
    result = hessfix.rescue(beyond_the_limit, ess=400, draws=500, rng=0)
    with pytest.raises(hessfix.HessfixError, match="at most 2,000 parameters"):
        _ = result.pseudo_variance
    slope, levels = result.plot().axes
    assert slope.get_xlim()[0] < result.params.iloc[0] < slope.get_xlim()[1]
    assert "2,100 levels" in levels.get_title().replace("\n", " ")
    assert f"{result.params.iloc[0]:.4f}" in str(result.comparison())
