import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_hess1, approx_hess3

import hessfix
from hessfix.errors import InputError


def errors_in(diagnosis):
    return {name: float(value) for name, value in re.findall(r"(\w+) \(([\d.e+-]+)\)", diagnosis.remarks[1])}


@given(st.integers(0, 10**6), st.sampled_from([1, -1]), st.sampled_from([0, 1e-8]), st.integers(2, 4))
def test_a_planted_dependence_is_named_in_any_units_and_the_rest_match_the_reduced_model(seed, sign, noise, count):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, 7))
    x[:, 0] = x[:, 1:count] @ rng.uniform(0.5, 2, count - 1)
    x *= 10 ** rng.uniform(-5, 5, 7)
    diagnosis = hessfix.diagnose(sign * x.T @ x * (1 + noise * rng.normal(size=(7, 7))))
    assert (diagnosis.kinds, diagnosis.unidentified) == (["flat"], [f"x{j}" for j in range(count)])
    assert ("minus a log-likelihood" in diagnosis.remarks[0]) == (sign == 1)
    reduced = np.sqrt(np.linalg.inv(x[:, 1:].T @ x[:, 1:]).diagonal())
    assert errors_in(diagnosis) == pytest.approx({f"x{j}": reduced[j - 1] for j in range(count, 7)}, rel=1e-3)


@pytest.mark.parametrize("differences", [approx_hess1, approx_hess3])
def test_finite_differences_tell_a_dummy_trap_from_a_healthy_fit(logit_rows, differences):
    endog, exog = logit_rows
    fit, trap = sm.Logit(endog, exog).fit(disp=0), exog.assign(other=1 - exog.smoke)
    healthy = hessfix.diagnose(pd.DataFrame(differences(fit.params.values, fit.model.loglike), columns=exog.columns))
    assert not healthy.findings
    assert errors_in(healthy) == pytest.approx(fit.bse.to_dict(), rel=0.01)
    hessian = differences(np.append(fit.params, 0), sm.Logit(endog, trap).loglike)
    found = hessfix.diagnose(pd.DataFrame(hessian, columns=trap.columns))
    if differences is approx_hess3 or found.findings:
        assert found.unidentified == ["const", "smoke", "other"]
    else:  # forward differences leave as much curvature as some healthy fits have
        assert "const, smoke and other come from a nearly flat direction" in found.remarks[-1]


@pytest.mark.filterwarnings("ignore")
def test_a_separated_row_has_no_standard_error(separated_rows):
    fit = sm.Logit(*separated_rows).fit(disp=0)
    diagnosis = hessfix.diagnose(fit.model.hessian(fit.params))
    assert diagnosis.unidentified == ["x3"]
    assert list(errors_in(diagnosis).values()) == pytest.approx(fit.bse.values[:3], rel=1e-3)


def test_a_saddle_and_a_ridge_in_one_matrix():
    hessian = np.zeros((5, 5))
    hessian[:2, :2], hessian[2:4, 2:4], hessian[4, 4] = [[2, 3], [3, 2]], [[1, 2], [2, 4]], 25
    diagnosis = hessfix.diagnose(-hessian)
    assert {one.kind: one.parameters for one in diagnosis.findings} == {"saddle": ["x0", "x1"], "flat": ["x2", "x3"]}
    assert errors_in(diagnosis) == {"x4": 0.2}


@pytest.mark.parametrize(
    ("hessian", "message"),
    [
        (np.ones((2, 3)), r"square.*\(2, 3\)"),
        (pd.DataFrame([[1, 0.5], [0.1, 1]], ["a", "b"], ["a", "b"]), r"symmetric.*\ba\b.*\bb\b"),
        (pd.DataFrame([[1, 0], [0, np.nan]], ["a", "b"], ["a", "b"]), r"\bb\b"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_place(hessian, message):
    with pytest.raises(InputError, match=message):
        hessfix.diagnose(hessian)
