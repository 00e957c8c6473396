"""Least squares with many columns for its rows, against the exact t and F tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix


def panel(units, periods=2):
    rng, count = np.random.default_rng(units), units * periods
    data = pd.DataFrame({"unit": np.arange(count) // periods, "x": rng.normal(size=count)})
    return data.assign(y=2 * data.x / np.sqrt(units) + rng.normal(size=count))


@pytest.mark.parametrize("units", [20, 60, 120])
def test_two_periods_give_the_t_test_and_its_interval(units):
    fit = smf.ols("y ~ x + C(unit)", panel(units)).fit()
    result = hessfix.rescue(fit, ess=200, draws=200, rng=0)
    assert result.lr_test_terms(["x"]).pvalue.item() == pytest.approx(fit.pvalues["x"], rel=0.02)
    ends = result.conf_int(method="profile", cols="x").loc["x"]
    np.testing.assert_allclose(ends, fit.conf_int().loc["x"], atol=0.01 * fit.bse["x"])


def test_a_factor_of_many_levels_has_about_its_f_test():
    fit = smf.ols("y ~ x + C(unit)", panel(40, periods=4)).fit()
    found = hessfix.rescue(fit, ess=200, draws=200, rng=0).lr_test_terms(["C(unit)"]).pvalue.item()
    assert found == pytest.approx(fit.compare_f_test(smf.ols("y ~ x", fit.model.data.frame).fit())[1], abs=0.01)


@pytest.mark.parametrize("columns", [10, 11])
def test_up_to_ten_columns_it_is_statsmodels_own_and_then_it_does_not_jump(columns):
    rng = np.random.default_rng(0)
    x, y = sm.add_constant(rng.normal(size=(50, columns - 1))), rng.normal(size=50)
    plain = sm.OLS(y, x).fit().compare_lr_test(sm.OLS(y, np.delete(x, 1, axis=1)).fit())[0]
    found = hessfix.rescue(sm.OLS(y, x), ess=200, draws=200, rng=0).lr_test_terms(["x1"]).statistic.item()
    assert found == pytest.approx(plain, rel=1e-4) if columns == 10 else 0.97 * plain < found < 0.99 * plain
