import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import hessfix
from hessfix.support.quiet import quiet


def fitted(model, **options):
    with quiet():
        return model.fit(disp=0, **options)


def test_a_healthy_fit_has_no_finding(logit_rows):
    for fit in (sm.Logit(*logit_rows), fitted(sm.Logit(*logit_rows)), fitted(sm.Probit(*logit_rows), method="bfgs")):
        diagnosis = hessfix.diagnose(fit)
        assert (diagnosis.ok, diagnosis.kinds, diagnosis.unidentified) == (True, [], [])
        assert "No problem" in str(diagnosis)


@pytest.mark.parametrize(
    ("extra", "equation", "unidentified"),
    [
        (lambda x: 1 - x.smoke, "const = smoke + extra", ["const", "smoke", "extra"]),
        (lambda x: 12 * x.age, "extra = 12*age", ["age", "extra"]),
        (lambda x: 0 * x.age, "extra is zero", ["extra"]),
        (lambda x: x.age + x.smoke, "extra = age + smoke", ["age", "smoke", "extra"]),
        (lambda x: x.const * 5, "extra = 5*const", ["const", "extra"]),
    ],
)
def test_a_dependence_is_written_as_an_equation(logit_rows, extra, equation, unidentified):
    endog, exog = logit_rows
    diagnosis = hessfix.diagnose(sm.Logit(endog, exog.assign(extra=extra)))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["collinearity"], unidentified)
    assert equation in diagnosis.findings[0].message
    assert "Drop extra" in diagnosis.findings[0].advice


def test_two_dependences_are_kept_apart(logit_rows):
    endog, exog = logit_rows
    findings = hessfix.diagnose(sm.Logit(endog, exog.assign(months=12 * exog.age, non=1 - exog.smoke))).findings
    assert [finding.parameters for finding in findings] == [["age", "months"], ["const", "smoke", "non"]]


def test_a_repeated_name_is_numbered(logit_rows):
    endog, exog = logit_rows
    assert hessfix.diagnose(sm.Logit(endog, exog[["const", "age", "age"]])).unidentified == ["age", "age.1"]


def test_near_collinearity_reports_the_variance_inflation(logit_rows):
    endog, exog = logit_rows
    exog = exog.assign(rounded=exog.age.round(1))
    inflation = 1 / (1 - sm.OLS(exog.age, exog.drop(columns="age")).fit().rsquared)
    diagnosis = hessfix.diagnose(sm.Logit(endog, exog))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["near_collinearity"], [])
    assert f"{float(f'{inflation:.2g}'):,.0f} times" in diagnosis.findings[0].message


def test_separation_names_the_term_the_direction_and_the_rows(separated_rows):
    diagnosis = hessfix.diagnose(fitted(sm.Logit(*separated_rows)))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["separation"], ["rare"])
    assert "3 of 120 rows" in diagnosis.findings[0].message
    assert "rare goes to +infinity" in diagnosis.findings[0].message


@given(st.integers(-8, 8), st.sampled_from([0, 1, 1e4]), st.sampled_from(["age", "smoke", "rare"]))
def test_units_change_no_verdict(separated_rows, exponent, shift, column):
    endog, exog = separated_rows
    exog = exog.assign(**{column: (exog[column] + shift) * 10.0**exponent})
    diagnosis = hessfix.diagnose(sm.Logit(endog, exog))
    # A shifted dummy drags the intercept along with it.
    expected = ["const", "rare"] if shift and column == "rare" else ["rare"]
    assert (diagnosis.kinds, diagnosis.unidentified) == (["separation"], expected)


def test_a_bound_in_the_way_turns_separation_into_a_boundary(separated_rows):
    model = sm.Logit(*separated_rows)
    assert hessfix.diagnose(model, bounds={"rare": (None, 4)}).kinds == ["boundary"]
    assert hessfix.diagnose(model, bounds={"rare": (0, None)}).kinds == ["separation"]


def test_a_zero_cell_separates_counts():
    group = np.repeat([0.0, 1.0], 10)
    diagnosis = hessfix.diagnose(sm.Poisson(np.arange(20) % 4 * (1 - group), sm.add_constant(group)))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["separation"], ["x1"])


def test_all_but_separated_rows_are_not_called_healthy():
    # The dummy's two rows have opposite outcomes, and x already predicts both to within 1e-8.
    x = np.array([-1, -0.5, 0.5, 1, -0.2, 0.2, -30, 30])
    exog = np.column_stack([np.ones(8), x, np.abs(x) > 2])
    diagnosis = hessfix.diagnose(fitted(sm.Logit([0, 0, 1, 1, 1, 0, 0, 1], exog)))
    assert (diagnosis.kinds, diagnosis.unidentified, diagnosis.findings[0].parameters) == (["flat"], [], ["x2"])


def test_underdispersion_is_a_boundary():
    counts = np.random.default_rng(0).binomial(4, 0.5, 60)
    diagnosis = hessfix.diagnose(sm.NegativeBinomial(counts, np.ones((60, 1))))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["boundary"], [])
    assert "Poisson" in diagnosis.findings[0].advice


def test_an_early_stop_reports_the_gain(logit_rows):
    early, full = fitted(sm.Logit(*logit_rows), method="nm", maxiter=3), fitted(sm.Logit(*logit_rows))
    diagnosis = hessfix.diagnose(early)
    assert diagnosis.kinds == ["not_at_maximum"]
    assert f"{full.llf - early.llf:.2f} higher" in diagnosis.findings[0].message


def test_estimates_that_are_nan_are_not_the_maximum(logit_rows):
    fit = fitted(sm.Logit(*logit_rows))
    fit._results.params[:] = np.nan
    assert hessfix.diagnose(fit).kinds == ["not_at_maximum"]
