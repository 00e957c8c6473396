"""Charts against their definitions, and their Jacobians against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.arima_process import arma_pacf

from hessfix.likelihood import Likelihood
from hessfix.likelihood.charts import (
    CovarianceChart,
    MovedCovarianceChart,
    ShareChart,
    SimplexChart,
    StationaryChart,
    add_chart,
)

SIZE = 11


def several():
    likelihood = Likelihood("abcdefghijk", [])
    for chart in (StationaryChart(np.arange(3), -1), SimplexChart([3, 5, 7]), ShareChart(9, 8, True)):
        add_chart(likelihood, chart)
    return likelihood.chart


CHARTS = {
    "autoregressive": StationaryChart(np.arange(1, 7), 1),
    "moving average": StationaryChart(np.arange(2, 7), -1),
    "two effects": CovarianceChart(2, 2),
    "four effects": CovarianceChart(1, 4),
    "centred effects": MovedCovarianceChart(2, np.array([[1.0, -3, 2], [0, 1, 0], [0, 0, 1]])),
    "probabilities": SimplexChart([0, 4, 8]),
    "share": ShareChart(1, 0, False),
    "capped share": ShareChart(2, 0, True, floor=0.01, cap=0.6),
    "several": several(),
}


@pytest.mark.parametrize("name", CHARTS)
@given(seed=st.integers(0, 10_000))
def test_inverse_and_jacobian_match_finite_differences(name, seed):
    chart, rng = CHARTS[name], np.random.default_rng(seed)
    working = rng.uniform(0.05, 0.9, size=(1, SIZE))
    if isinstance(chart, StationaryChart | CovarianceChart):
        working[:, chart.columns] *= rng.choice([-1, 1], len(chart.columns))
    params = chart.to_params(working)
    np.testing.assert_allclose(chart.to_working(params), working, atol=1e-9)
    np.testing.assert_array_equal(np.delete(params, chart.columns), np.delete(working, chart.columns))
    steps = 1e-6 * np.eye(SIZE)
    jacobian = (chart.to_params(working + steps) - chart.to_params(working - steps)) / 2e-6
    assert chart.log_jacobian(working)[0] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


def test_working_parameters_are_the_partial_autocorrelations():
    partials = np.array([[0.8, -0.5, 0.3, 0.6]])
    coefficients = StationaryChart(np.arange(4), 1).to_params(partials)[0]
    np.testing.assert_allclose(arma_pacf(np.r_[1, -coefficients], [1], lags=5)[1:], partials[0])


@pytest.mark.parametrize("sign", [1, -1])
def test_box_is_the_region_with_all_roots_outside_the_unit_circle(sign):
    coefficients = np.random.default_rng(0).uniform(-1.2, 1.2, size=(300, 3))
    inside = (np.abs(StationaryChart(np.arange(3), sign).to_working(coefficients)) < 1).all(axis=1)
    np.testing.assert_array_equal(inside, [np.abs(np.roots([1, *(-sign * row)])).max() < 1 for row in coefficients])


def test_box_is_the_set_of_positive_definite_matrices():
    chart = CovarianceChart(0, 3)
    packed = np.random.default_rng(0).uniform(-1, 1, size=(300, 6))
    packed[:, chart.variances] = np.abs(packed[:, chart.variances]) + 0.3
    matrices = np.zeros((300, 3, 3))
    matrices[:, *np.tril_indices(3)] = packed
    inside = (np.abs(chart.to_working(packed)[:, chart.columns]) < 1).all(axis=1)
    np.testing.assert_array_equal(inside, np.linalg.eigvalsh(matrices)[:, 0] > 0)


def test_singular_covariances_land_on_the_edge_of_the_box():
    working = CovarianceChart(0, 2).to_working(np.array([[0.0, 0.0, 2.0], [0.1 * 0.1, -0.1 * 0.7, 0.7 * 0.7]]))
    np.testing.assert_allclose(working[:, 1], [0, -1])
    assert (np.abs(working[:, 1]) <= 1).all()
