import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from hessfix import InputError, standardized_corr


def test_matches_numpy():
    data = np.random.default_rng(0).normal(size=(30, 3)) * [1e-6, 1, 1e6]
    expected = np.corrcoef(data.T)
    np.fill_diagonal(expected, data.std(axis=0, ddof=1))
    assert_allclose(standardized_corr(np.cov(data.T)), expected)


def test_a_fit_gives_its_standard_errors_with_labels():
    data = sm.datasets.longley.load_pandas()
    fit = sm.OLS(data.endog, sm.add_constant(data.exog)).fit()
    table = standardized_corr(fit)
    assert list(table.columns) == list(fit.params.index)
    assert_allclose(np.diag(table), fit.bse)


def test_a_constant_has_no_correlations():
    assert_allclose(standardized_corr([[4, 0], [0, 0]]), [[2, np.nan], [np.nan, 0]])


def test_negative_variance_is_named():
    with pytest.raises(InputError, match=r"-1 at \(1, 1\)"):
        standardized_corr([[4, 0], [0, -1]])
