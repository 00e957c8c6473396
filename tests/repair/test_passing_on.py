"""A repair is made for the next program, which must accept it."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hessfix
from hessfix import InputError, pool_cov, repair_corr, repair_cov
from hessfix.repair.methods import METHODS

GENETIC = np.array([[0.21, 0.05, 0.03], [0.05, 0.12, 0.02], [0.03, 0.02, -0.004]])
RAISE_VARIANCES = ["nearest", "bend", "weighted_bend", "pdforce"]


def one_market(symmetric, n, seed=0):
    """Noisy correlations with one large eigenvalue, which is what SciPy measures the smallest against."""
    return symmetric(np.random.default_rng(seed), n, 0.6, 1.0)


def assert_accepted(matrix):
    assert stats.multivariate_normal(cov=matrix).dim == np.linalg.matrix_rank(matrix) == len(matrix)
    np.random.default_rng(0).multivariate_normal(np.zeros(len(matrix)), matrix, check_valid="raise")


@pytest.mark.parametrize("method", METHODS)
def test_scipy_and_numpy_accept_the_default_repair(symmetric, method):
    matrix, sd = one_market(symmetric, 150), np.logspace(0, 2, 150)
    assert_accepted(repair_corr(matrix, method).matrix)
    assert_accepted(repair_cov(matrix * np.outer(sd, sd), method).matrix)


def test_scipy_accepts_a_pooled_matrix_and_one_with_fixed_entries(symmetric):
    sd = np.logspace(0, 2, 6)
    assert_accepted(pool_cov([pd.DataFrame(np.random.default_rng(0).normal(0, sd, (4, 6))).cov()]).matrix)
    assert_accepted(repair_corr(one_market(symmetric, 80), fixed=np.eye(80, k=1) * (np.arange(80) % 2)).matrix)


def test_units_too_far_apart_for_scipy_keep_their_correlations_and_get_a_remark(paper):
    scale = np.outer([1, 1e3, 1e7], [1, 1e3, 1e7])
    result = repair_cov(paper * scale, "linear_shrink")
    assert_allclose(result.matrix / scale, repair_corr(paper, "linear_shrink").matrix)
    assert "SciPy" in result.summary()
    assert "SciPy" not in repair_corr(paper).summary()


def test_fixed_entries_come_before_scipys_check():
    matrix = np.array([[1, 0.999, 900], [0.999, 1, -900], [900, -900, 1e7]])
    result = repair_cov(matrix, fixed=np.pad(np.ones((2, 2)), (0, 1))).matrix
    assert_array_equal(result[:2, :2], matrix[:2, :2])
    np.linalg.cholesky(result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [3, 90])
def test_single_precision_input_gives_a_factor_in_single_precision(method, n):
    rng = np.random.default_rng(n)
    data = (rng.standard_normal((n // 2 + 1, n)) + 3 * rng.standard_normal((n // 2 + 1, 1))) * rng.uniform(1, 9, n)
    for repair, matrix in ((repair_corr, np.corrcoef(data.T)), (repair_cov, pd.DataFrame(data).cov())):
        scipy.linalg.cholesky(np.asarray(repair(matrix.astype("float32"), method).matrix, dtype="float32"))


@pytest.mark.parametrize("method", [name for name in METHODS if name != "eigenvalue"])
@pytest.mark.parametrize("floor", [1e-10, 1e-6])
def test_an_explicit_floor_is_met_after_rounding_and_not_raised(symmetric, method, floor):
    sd = np.logspace(-2, 0, 60)
    for repair, scale in ((repair_corr, 1), (repair_cov, np.outer(sd, sd))):
        lowest = np.linalg.eigvalsh(repair(one_market(symmetric, 60) * scale, method, min_eigenvalue=floor).matrix)[0]
        assert lowest >= floor
        assert method not in ("nearest", "linear_shrink", "bend") or lowest < 1.01 * floor


def test_a_matrix_that_meets_the_floor_exactly_is_left_alone():
    assert_array_equal(repair_cov(np.diag([0.5, 2]), min_eigenvalue=0.5).matrix, np.diag([0.5, 2]))
    assert not repair_corr(np.eye(3), min_eigenvalue=1).changed


def test_a_negative_variance_is_clipped_or_bent_as_the_formulas_say():
    values, vectors = np.linalg.eigh(GENETIC)
    assert_allclose(repair_cov(GENETIC).matrix, vectors * values.clip(0) @ vectors.T, atol=1e-8)
    share = -values[0] / (values.mean() - values[0])
    result = repair_cov(GENETIC, "bend")
    assert_allclose(result.matrix, (1 - share) * GENETIC + share * values.mean() * np.eye(3), atol=1e-8)
    assert result.blame.index[0] == 2
    assert "variance was negative for 2" in result.summary()


@pytest.mark.parametrize("method", RAISE_VARIANCES)
@given(
    seed=st.integers(0, 10_000),
    power=st.integers(-12, -1),
    linked=st.booleans(),
    floor=st.sampled_from([None, 0, 0.01]),
)
def test_any_small_negative_variance_is_repaired(symmetric, method, seed, power, linked, floor):
    rng = np.random.default_rng(seed)
    matrix = symmetric(rng, 5, -0.5, 0.5)
    matrix[0] = matrix[:, 0] = matrix[0] * linked
    matrix[0, 0] = -(10.0**power)
    options = {"weights": symmetric(rng, 5, 1, 9)} if "weights" in METHODS[method].options and seed % 2 else {}
    result = repair_cov(matrix, method, min_eigenvalue=floor, **options)
    assert np.linalg.eigvalsh(result.matrix)[0] >= {None: 1e-30, 0: -1e-12}.get(floor, floor)
    assert np.isfinite(result.largest_changes["change"]).all()
    assert result.blame.sum() == pytest.approx(1)


def test_a_negative_variance_beside_missing_and_fixed_entries_or_a_target():
    matrix = GENETIC.copy()
    matrix[0, 1] = matrix[1, 0] = np.nan
    result = repair_cov(matrix, fixed=[[1, 0, 1], [0, 0, 0], [0, 0, 0]]).matrix
    assert result[2, 2] == pytest.approx(0.03**2 / 0.21, rel=1e-3)
    np.linalg.cholesky(repair_cov(GENETIC, "linear_shrink", target=np.eye(3)).matrix)
    with pytest.raises(InputError, match="marked in `fixed`"):
        repair_cov(GENETIC, fixed=np.eye(3))


@pytest.mark.parametrize("method", sorted(set(METHODS) - set(RAISE_VARIANCES)))
def test_a_method_that_keeps_variances_names_those_that_do_not(method):
    with pytest.raises(InputError, match=r"-0.004 at \(2, 2\).*keeps the variances.*'bend'"):
        repair_cov(GENETIC, method)


@pytest.mark.parametrize(
    "use",
    [
        hessfix.standardized_corr,
        hessfix.pdforce,
        lambda matrix: hessfix.corr_se(matrix, 50, draws=20, rng=0),
        lambda matrix: pd.DataFrame([hessfix.corr_table(matrix).as_csv()]),
        lambda matrix: repair_cov(matrix, min_eigenvalue=0.2).matrix,
        lambda matrix: repair_corr(2 - np.eye(3), "linear_shrink", target=matrix).matrix.tolist(),
        lambda matrix: pool_cov([matrix]).matrix,
    ],
)
def test_a_repair_stands_for_its_matrix(paper, use):
    result = repair_corr(paper, min_eigenvalue=0.1)
    pd.testing.assert_frame_equal(pd.DataFrame(use(result)), pd.DataFrame(use(result.matrix)))
