import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from hessfix import InputError, generalized_cholesky

METHODS = ["se99", "se90", "gmw81"]
# Gill and King (1998), appendix B and section 7.2; the benchmark is Schnabel and Eskow's.
B1 = [[2.0, 0.0, 2.4], [0.0, 2.0, 0.0], [2.4, 0.0, 3.0]]
B2 = [[2.0, 0.0, 2.5], [0.0, 2.0, 0.0], [2.5, 0.0, 3.0]]
B3 = [[2.0, 0.0, 10.0], [0.0, 2.0, 0.0], [10.0, 0.0, 3.0]]
SECTION_7_2 = [
    [4.427758, -0.080856, -0.011726, -4.3324365, 0.7628775, 0.18245],
    [-0.080856, 0.001731, 6.1e-05, 0.103885, -0.033836, 0.0062075],
    [-0.011726, 6.1e-05, 0.000128, -0.001358, 0.00966, -0.006309],
    [-4.3324365, 0.103885, -0.001358, 22.822484, 4.707084, -7.038142],
    [0.7628775, -0.033836, 0.00966, 4.707084, -3.430507, 1.582113],
    [0.18245, 0.0062075, -0.006309, -7.038142, 1.582113, 0.161358],
]
BENCHMARK = [
    [1890.3, -1705.6, -315.8, 3000.3],
    [-1705.6, 1538.3, 284.9, -2706.6],
    [-315.8, 284.9, 52.5, -501.2],
    [3000.3, -2706.6, -501.2, 4760.8],
]


@pytest.mark.parametrize(
    ("matrix", "method", "shift"),
    [
        (B2, "se90", [0.049540633864, 0.0, 0.049540633864]),
        (B2, "se99", [0.083333837958, 0.0, 0.0]),
        (B2, "gmw81", [0.16666666667, 0.0, 0.0]),
        (B3, "se90", [7.5126134584, 0.0, 7.5126134584]),
        (B3, "se99", [7.5126134584, 0.0, 7.5126134584]),
        (B3, "gmw81", [3.0710678119, 0.0, 25.284271247]),
        (SECTION_7_2, "se90", [0.0, 0.045500342117, 0.026056173224, 0.0, 7.6334419832, 7.6334419832]),
        (SECTION_7_2, "se99", [0.0, 0.045500342117, 0.026056173224, 0.0, 7.6333503432, 7.6333503432]),
        (SECTION_7_2, "gmw81", [0.0, 0.0017205473245, 0.0010509076607, 0.0, 8.8026641537, 8.2003226046]),
        (BENCHMARK, "se90", [1049.4, 1049.4, 1049.4, 1049.4]),
        (BENCHMARK, "se99", [0.66493695442, 0.66493695442, 0.36656864393, 0.0]),
        (BENCHMARK, "gmw81", [1.0333767434, 0.96082724106, 0.55638626343, 0.0]),
    ],
)
def test_shift_matches_fang_and_olearys_program(matrix, method, shift):
    result = generalized_cholesky(matrix, method)
    assert_allclose(result.shift, shift, rtol=1e-6, atol=1e-9)
    assert_allclose(result.factor.T @ result.factor, matrix + np.diag(result.shift), atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1, 1e9]])
def test_definite_matrix_gets_plain_cholesky_in_any_units(method, units):
    result = generalized_cholesky(B1 * np.outer(units, units), method)
    assert not result.shift.any()
    assert_allclose(
        result.factor / units,
        [[1.4142135624, 0.0, 1.6970562748], [0.0, 1.4142135624, 0.0], [0.0, 0.0, 0.34641016151]],
        atol=1e-9,
    )


@pytest.mark.parametrize("method", METHODS)
@given(
    entries=st.integers(1, 7).flatmap(lambda n: arrays(float, (n, n), elements=st.integers(-3, 3))),
    size=st.sampled_from([1e-200, 1.0, 1e200]),
)
def test_any_symmetric_matrix_gets_a_triangular_factor(method, entries, size):
    matrix = (entries + entries.T) * size
    result = generalized_cholesky(matrix, method)
    assert (result.shift >= 0).all()
    assert (np.diag(result.factor) > 0).all()
    assert not np.tril(result.factor, -1).any()
    shifted = matrix + np.diag(result.shift)
    scale = max(np.abs(matrix).max(), result.shift.max())
    assert_allclose(result.factor.T @ result.factor, shifted, atol=1e-13 * scale)


def test_labels_are_kept_and_shuffled_columns_are_aligned():
    frame = pd.DataFrame(B2, index=list("abc"), columns=list("abc"))
    result = generalized_cholesky(frame[["c", "a", "b"]])
    assert list(result.factor.columns) == list(result.shift.index) == list("abc")
    assert_allclose(result.shift, generalized_cholesky(B2).shift)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2, 3], [2, 1, 0]], r"square.*\(2, 3\)"),
        (np.empty((0, 0)), "at least one row"),
        ([[1, 2], [3, 1]], r"not symmetric: \(0, 1\) is 2"),
        ([[1, np.inf], [np.inf, 1]], r"inf at \(0, 1\)"),
        ([[1, 0], [0, np.nan]], r"NaN\) at \(1, 1\)"),
        (np.ma.masked_equal([[1, 9], [9, 1]], 9), "missing value"),
        (np.eye(2) * 1j, "complex"),
        (pd.DataFrame({"name": ["a", "b"], "a": [1, 0]}), "column 'name'"),
        (pd.DataFrame(np.eye(2), index=["a", "b"], columns=["b", "c"]), "different variables"),
    ],
)
def test_bad_input_is_named(matrix, message):
    with pytest.raises(InputError, match=message):
        generalized_cholesky(matrix)


def test_unknown_method_lists_the_choices():
    with pytest.raises(InputError, match="'se99', 'se90', 'gmw81'"):
        generalized_cholesky(B1, "sechol")
