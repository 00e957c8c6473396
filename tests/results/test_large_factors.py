import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.results.large_factors import large_factors


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"unit": np.arange(240) // 6, "period": np.arange(240) % 6, "x": rng.normal(size=240)})
    return data.assign(y=1 * (data.x + 2 * rng.normal(size=40)[data.unit] + rng.logistic(size=240) > 0.5))


@pytest.mark.parametrize("coding", ["C(unit)", "C(unit, Sum)", "dummies"])
def test_levels_are_counted_under_any_coding(panel, coding):
    if coding == "dummies":
        model = sm.Logit(panel.y, pd.get_dummies(panel[["x", "unit"]], columns=["unit"], dtype=float))
    else:
        model = smf.logit(f"y ~ x + C(period) + {coding}", panel)
    (factor,), shares = large_factors(likelihood_from_fit(model)), panel.groupby("unit").y.mean()
    assert list(factor.columns) == [j for j, name in enumerate(model.exog_names) if "unit" in name]
    assert f"40 levels, {sum(shares == 0)} with no events, {sum(shares == 1)} with only events" in str(factor)


def test_a_multinomial_model_has_one_line_and_least_squares_has_no_events(panel):
    (factor,) = large_factors(likelihood_from_fit(smf.mnlogit("k ~ x + C(unit)", panel.assign(k=panel.period % 3))))
    assert (str(factor), len(factor.columns)) == ("C(unit): 40 levels", 78)
    assert str(*large_factors(likelihood_from_fit(smf.ols("y ~ x + C(unit)", panel)))) == "C(unit): 40 levels"


def test_the_summary_folds_a_large_factor_and_tests_only_the_rows_that_it_shows(panel):
    result = hessfix.rescue(smf.logit("y ~ x + C(unit)", panel), rng=0, ess=300)
    table, (factor,) = result.summary(), result._record.large_factors
    assert table.labels == ["Intercept", "x"]
    assert set(result._source.known["tests"]) <= {(0,)}
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_markdown(), table.as_csv()):
        assert str(factor) in text
    assert "coefficients of C(unit)" in result.methods_paragraph()
    assert result.summary(fold=False).labels == list(result.params.index)
    assert result.pvalues.notna().all()


def test_a_model_that_is_one_large_factor_has_a_summary(panel):
    table = hessfix.rescue(smf.ols("x ~ 0 + C(unit)", panel), rng=0, ess=200).summary()
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_markdown(), table.as_csv()):
        assert "C(unit): 40 levels" in text
