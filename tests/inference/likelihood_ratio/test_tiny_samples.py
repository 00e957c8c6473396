"""A separated term's test holds its size where separation by chance is common, and is the chi-square test elsewhere."""

import pickle
from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import hessfix


def rescue(model):
    return hessfix.rescue(model, prior="minimal", ess=200, draws=200, rng=0)


def two_groups(size):
    """Every row of one group is a case, and none of the other. The likelihood ratio is 2 log 2 for each row."""
    x = np.repeat([0.0, 1.0], size)
    return sm.Logit(x, sm.add_constant(x))


def test_the_size_over_every_way_to_choose_four_cases_of_eight():
    exog = sm.add_constant(np.random.default_rng(0).normal(size=(8, 3)))
    rejected, separated = np.zeros(3), 0
    for cases in combinations(range(8), 4):
        model = sm.Logit(np.isin(range(8), cases) * 1, exog)
        if "separation" in hessfix.diagnose(model).kinds:
            separated += 1
            rejected += rescue(model).lr_test_terms(["x1", "x2", "x3"]).pvalue.to_numpy() < 0.05
    assert separated > 10 and (rejected / 70 <= 0.05).all()


def test_noise_beside_a_strong_predictor_is_seldom_significant():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):
        exog = sm.add_constant(rng.normal(size=(16, 3)))
        model = sm.Logit(1 * (3 * exog[:, 1] + rng.logistic(size=16) > 0), exog)
        if "separation" in hessfix.diagnose(model).kinds:
            pvalues += list(rescue(model).lr_test_terms(["x2", "x3"]).pvalue)
    assert len(pvalues) > 40 and (np.array(pvalues) < 0.05).sum() <= 0.05 * 120


@pytest.mark.parametrize("size", [10, 30])
def test_from_ten_rows_a_parameter_it_is_the_chi_square_test(size):
    expected = stats.chi2.sf(4 * size * np.log(2), 1)
    assert rescue(two_groups(size)).pvalues["x1"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("size", [3, 4, 5, 9])
def test_a_smaller_table_lies_between_the_chi_square_and_fishers_test(size):
    pvalue = rescue(two_groups(size)).pvalues["x1"]
    assert 1.1 * stats.chi2.sf(4 * size * np.log(2), 1) < pvalue < stats.fisher_exact(size * np.eye(2, dtype=int))[1]


def test_grouping_the_rows_or_storing_the_result_changes_no_test():
    grouped = sm.GLM([[0, 4], [4, 0]], [[1.0, 0], [1, 1]], sm.families.Binomial())
    stored = pickle.loads(pickle.dumps(rescue(grouped)))
    expected = rescue(two_groups(4)).pvalues["x1"]
    assert stored.pvalues["x1"] == pytest.approx(expected, rel=1e-3)
    assert stored.lr_test_terms().pvalue["x1"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("size", [2, 4])
def test_the_profile_interval_and_the_summary_agree_with_the_test(size):
    result = rescue(two_groups(size))
    pvalue, text = result.pvalues["x1"], " ".join(str(result.summary()).split())
    assert result.conf_int(pvalue, method="profile").loc["x1", 0] == pytest.approx(0, abs=0.01)
    assert (pvalue < 0.05) == (size == 4) == ("the data give the sign of" in text)


def test_counts_need_no_correction():
    result = rescue(sm.Poisson([0, 0, 1, 2], [[1.0, 1], [1, 1], [1, 0], [1, 0]]))
    assert result.pvalues["x1"] == pytest.approx(stats.chi2.sf(6 * np.log(2), 1), rel=1e-3)
