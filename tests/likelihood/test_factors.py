import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from hessfix.likelihood.factors import find_factors


def rows(seed=0, levels=7):
    rng = np.random.default_rng(seed)
    unit = rng.permutation(np.arange(40 * levels) % levels)
    other = {"y": rng.normal(size=len(unit)), "x": rng.normal(size=len(unit)), "d": rng.integers(2, size=len(unit))}
    return pd.DataFrame({"unit": unit, "year": rng.permutation(np.arange(len(unit)) % 3), **other})


def assert_is(factor, exog, column):
    assert pd.crosstab(factor.codes, column).gt(0).to_numpy().sum() == factor.levels == column.nunique()
    np.testing.assert_array_equal(factor.contrasts[factor.codes].toarray(), exog[:, factor.positions])


@pytest.mark.parametrize("coding", ["Treatment", "Treatment(3)", "Sum", "Helmert", "Poly", "Diff"])
def test_a_formula_shows_its_factors_under_any_coding(coding):
    data = rows()
    model = smf.ols(f"y ~ C(unit, {coding}) + C(year) + d + bs(x, 4)", data)
    unit, year = find_factors(model.exog, model.exog_names)
    assert (unit.name, year.name, unit.is_indicators) == (f"C(unit, {coding})", "C(year)", "Treatment" in coding)
    assert_is(unit, model.exog, data.unit)
    assert_is(year, model.exog, data.year)


@given(st.integers(0, 999), st.integers(4, 30), st.sampled_from(["Treatment", "Sum", "Helmert"]), st.sampled_from("CF"))
def test_an_array_shows_its_factors_without_names(seed, levels, coding, order):
    data = rows(seed, levels)
    exog = np.array(smf.ols(f"y ~ C(unit, {coding}) + C(year, {coding}) + d + x", data).exog, order=order)
    unit, year = find_factors(exog, [f"x{j}" for j in range(exog.shape[1])])
    assert_is(unit, exog, data.unit)
    assert_is(year, exog, data.year)


def test_dummies_are_found_in_any_order_and_named_by_their_prefix():
    data = rows()
    frame = pd.get_dummies(data, columns=["unit", "year"], dtype=float).sample(frac=1, axis=1, random_state=0)
    unit, year = find_factors(frame.to_numpy(), list(frame))
    assert (unit.name, len(unit.positions), year.name) == ("unit", 7, "year")
    assert_is(unit, frame.to_numpy(), data.unit)
