"""What holds for every method and every input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hessfix import pdforce, repair_corr, repair_cov
from hessfix.repair.methods import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
KEEP_VARIANCES = ["eigenvalue", "linear_shrink", "nonlinear_shrink", "bentler_yuan"]


@st.composite
def correlations(draw, kinds=("uniform", "signs", "singular", "beyond one", "sparse")):
    n, rng = draw(st.integers(1, 9)), np.random.default_rng(draw(st.integers(0, 10_000)))
    entries = {
        "uniform": rng.uniform(-1, 1, (n, n)),
        "signs": rng.choice([-1.0, 0.0, 1.0], (n, n)),
        "singular": np.atleast_2d(np.corrcoef(rng.standard_normal((n, 3)))),
        "beyond one": rng.uniform(-3, 3, (n, n)),
        "sparse": rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < 0.3),
    }[draw(st.sampled_from(kinds))]
    upper = np.triu(entries, 1)
    return upper + upper.T + np.eye(n)


@st.composite
def covariances(draw):
    matrix = draw(correlations())
    span, unit = draw(st.sampled_from([0, 1, 6])), draw(st.sampled_from([1e-9, 1, 1e5]))
    sd = unit * 10.0 ** np.array(draw(st.permutations(np.linspace(0, span, len(matrix)).tolist())))
    return matrix * np.outer(sd, sd)


def standardized(matrix, like):
    return matrix / np.sqrt(np.outer(np.diag(like), np.diag(like)))


@every_method
@given(matrix=correlations())
def test_correlations_come_out_definite_and_then_stay(method, matrix):
    given = matrix.copy()
    result = repair_corr(matrix, method).matrix
    np.linalg.cholesky(result)
    assert_array_equal(np.diag(result), 1)
    assert_array_equal(result, result.T)
    assert_array_equal(repair_corr(result, method).matrix, result)
    assert_array_equal(matrix, given)


@every_method
@given(matrix=covariances())
def test_covariances_in_any_units_come_out_definite_and_then_stay(method, matrix):
    result = repair_cov(matrix, method)
    np.linalg.cholesky(result.matrix)
    assert result.eigenvalues_after[0] > 0
    assert_array_equal(result.matrix, result.matrix.T)
    assert_array_equal(repair_cov(result.matrix, method).matrix, result.matrix)
    if method in KEEP_VARIANCES:
        assert_array_equal(np.diag(result.matrix), np.diag(matrix))


@every_method
@given(matrix=covariances(), seed=st.integers(0, 100))
def test_the_order_of_variables_does_not_matter(method, matrix, seed):
    order = np.ix_(*[np.random.default_rng(seed).permutation(len(matrix))] * 2)
    for repair, given_matrix in ((repair_cov, matrix), (repair_corr, standardized(matrix, matrix))):
        expected = repair(given_matrix, method).matrix[order]
        result = repair(given_matrix[order], method).matrix
        assert_allclose(standardized(result, expected), standardized(expected, expected), rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "eigenvalue"])
@given(matrix=correlations(), floor=st.sampled_from([0, 1e-12, 1e-3, 0.3]))
def test_a_floor_is_met_in_the_matrixs_own_units(method, matrix, floor):
    sd = np.linspace(1, 5, len(matrix))
    for repair, given_matrix in ((repair_corr, matrix), (repair_cov, matrix * np.outer(sd, sd))):
        result = repair(given_matrix, method, min_eigenvalue=floor).matrix
        assert np.linalg.eigvalsh(result)[0] >= (floor or -5e-13)
        assert_array_equal(repair(result, method, min_eigenvalue=floor).matrix, result)


def test_a_floor_lost_in_rounding_follows_variances_that_grow():
    result = repair_cov([[1, 3e4], [3e4, 1]], min_eigenvalue=1e-30).matrix
    np.linalg.cholesky(result)
    assert not repair_cov(result, min_eigenvalue=1e-30).changed


@every_method
@given(matrix=correlations())
def test_no_method_is_nearer_than_nearest(method, matrix):
    assert repair_corr(matrix, min_eigenvalue=0).distance <= repair_corr(matrix, method).distance + 1e-9


@every_method
@pytest.mark.parametrize("matrix", [[[1.0]], np.eye(3), [[1, 1 - 1e-11], [1 - 1e-11, 1]]])
def test_a_valid_matrix_is_returned_as_it_is(method, matrix):
    for result in (repair_corr(matrix, method), repair_cov(matrix, method)):
        assert_array_equal(result.matrix, matrix)
        assert not result.changed
        assert result.distance == 0


@pytest.mark.parametrize("method", KEEP_VARIANCES)
@given(matrix=covariances())
def test_correlation_methods_scale_there_and_back(method, matrix):
    expected = repair_corr(standardized(matrix, matrix), method).matrix
    assert_allclose(standardized(repair_cov(matrix, method).matrix, matrix), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["pdforce", "bend", "weighted_bend"])
@given(matrix=correlations())
def test_covariance_methods_are_rescaled_for_correlations(method, matrix):
    expected = repair_cov(matrix, method).matrix
    assert_allclose(repair_corr(matrix, method).matrix, standardized(expected, expected), rtol=0, atol=1e-7)


@pytest.mark.parametrize("rule", ["prose", "listing"])
@given(matrix=correlations(["singular", "signs"]))
def test_pdforce_makes_singular_matrices_definite(rule, matrix):
    assert np.linalg.cholesky(pdforce(matrix, rule=rule)).shape == matrix.shape


@given(matrix=correlations(["uniform"]))
def test_a_repaired_matrix_can_be_a_target(matrix):
    target = repair_corr(matrix).matrix
    np.linalg.cholesky(repair_corr(matrix, "linear_shrink", target=target).matrix)
    result = repair_corr(matrix, "linear_shrink", target=(target + np.eye(len(matrix))) / 2, min_eigenvalue=0)
    share = result.details.get("shrinkage", 0)
    assert_allclose(result.matrix, (1 - share) * matrix + share * (target + np.eye(len(matrix))) / 2, atol=1e-12)
    assert share == 0 or abs(result.eigenvalues_after[0]) < 1e-12
