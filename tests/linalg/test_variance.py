import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from hessfix import InputError, generalized_cholesky, pseudo_variance, standardized_corr
from hessfix.linalg import pseudo_variance_matrix

# Gill and King (1998), section 7: information per observation.
SECTION_7_1 = np.array([[0.0715, 0.0, 0.4277], [0.0, 1e-06, 0.0], [0.4277, 0.0, 4.9132]])
SECTION_7_2 = np.array(
    [
        [41.3216, 1822.4184, 2923.9282, -0.4206, -1.6797],
        [1822.4184, 80884.914, 129225.21, -19.9051, -75.70695],
        [2923.9282, 129225.21, 213584.86, -34.7928, -132.247],
        [-0.4206, -19.9051, -34.7928, 0.3836, 2.0766],
        [-1.6797, -75.70695, -132.247, 2.0766, 12.5601],
    ]
)


def test_section_7_1_is_the_plain_inverse():
    expected = [
        [0.37412276105, 0.0, -0.032567838659],
        [0.0, 12820.512821, 0.0],
        [-0.032567838659, 0.0, 0.0054444715084],
    ]
    assert_allclose(pseudo_variance(-78 * SECTION_7_1), expected, rtol=1e-8, atol=1e-12)


def test_section_7_2_is_the_plain_inverse():
    expected = [0.34566574488, 0.00016205109518, 1.2027141467e-05, 2.0971401214, 0.062745467865]
    assert_allclose(np.diag(pseudo_variance(-13 * SECTION_7_2)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("corner", "se", "correlation"),
    [
        (2.95, [239.34065809, 13.698697784, 235.69178451], -0.99972407534),
        (2.99, [1196.7032905, 13.698697784, 1193.0022301], -0.99998923189),
        (2.999, [11967.032905, 13.698697784, 11963.320279], -0.99999989292),
    ],
)
def test_appendix_a_keeps_full_rank_on_the_way_to_collinearity(corner, se, correlation):
    design = np.array([[5, 2, 5], [2, 1, 2], [3, 2, 3], [corner, 1, 3]])
    table = standardized_corr(pseudo_variance(-design.T @ design / 88.888888889))
    assert_allclose(np.diag(table), se, rtol=1e-6)
    assert table[0, 2] == pytest.approx(correlation, abs=1e-9)


def test_very_different_units_lose_no_direction():
    units = np.outer(*2 * [[1e-12, 1, 1e12, 1e5, 1e-7]])
    assert_allclose(pseudo_variance(-SECTION_7_2 * units) * units, np.linalg.inv(SECTION_7_2), rtol=1e-8)


def test_a_column_in_tiny_units_keeps_its_variance_beside_a_dependence():
    x, z = np.random.default_rng(0).normal(size=(2, 50))
    design = np.column_stack([x, 2 * x, z * 1e-12])
    reduced = design[:, 1:] * [1, 1e12]
    expected = np.linalg.inv(reduced.T @ reduced)[1, 1] * 1e24
    assert pseudo_variance(-design.T @ design)[2, 2] == pytest.approx(expected, rel=1e-9)


def test_rounding_in_a_long_sum_is_not_mistaken_for_curvature():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(200_000), np.eye(4)[rng.integers(4, size=200_000)]])
    information = design.T @ (design * rng.uniform(size=(200_000, 1)))
    expected = np.linalg.pinv(information, rtol=1e-10)
    assert_allclose(pseudo_variance(-information), expected, atol=1e-9 * expected.max())


@given(st.integers(1, 6).flatmap(lambda n: arrays(float, (n, n), elements=st.integers(-2, 2))))
def test_singular_and_indefinite_hessians_get_numpys_pseudo_inverse_plus_a_shift(entries):
    hessian = entries + entries.T
    result = pseudo_variance_matrix(hessian)
    shift = result - np.linalg.pinv(-hessian, rtol=1e-12)
    assert_allclose(shift, np.diag(np.maximum(np.diag(shift), 0)), atol=1e-9)
    assert np.isfinite(np.linalg.cholesky(result)).all()


def test_saddle_follows_the_definition():
    hessian = -np.array([[2.0, 0.3, 10.0], [0.3, 2.5, 0.1], [10.0, 0.1, 3.0]])
    factor = generalized_cholesky(np.linalg.inv(-hessian)).factor
    assert_allclose(pseudo_variance(hessian), factor.T @ factor, atol=1e-12)


@pytest.mark.parametrize(
    ("hessian", "message"), [(SECTION_7_2, "wrong sign"), (np.ones((2, 2)), "wrong sign"), (np.zeros((2, 2)), "flat")]
)
def test_only_the_public_function_refuses(hessian, message):
    with pytest.raises(InputError, match=message):
        pseudo_variance(hessian)
    assert np.linalg.eigvalsh(pseudo_variance_matrix(hessian))[0] > 0


def test_unchecked_function_survives_underflow_and_nan():
    assert np.isfinite(pseudo_variance_matrix(-np.diag([1e-320, 1e-140, 1.0]))).all()
    assert np.isnan(pseudo_variance_matrix(np.array([[np.nan, 0], [0, -1]]))).all()


def test_dataframe_in_dataframe_out():
    hessian = pd.DataFrame(-SECTION_7_1, index=list("abc"), columns=list("abc"))
    assert pseudo_variance(hessian).loc["b", "b"] == pytest.approx(1e6)
