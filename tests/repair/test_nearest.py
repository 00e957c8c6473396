import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from statsmodels.stats.correlation_tools import corr_nearest

from hessfix import InputError, UnreliableWarning, repair_corr, repair_cov
from hessfix.repair.solvers.interior_point import interior_projection

NAN = np.nan
seeds = st.integers(0, 10_000)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.IterationLimitWarning")
def test_matches_statsmodels(symmetric):
    matrix = symmetric(np.random.default_rng(0), 15)
    assert_allclose(repair_corr(matrix, min_eigenvalue=0).matrix, corr_nearest(matrix), atol=1e-8)


def test_distance_matches_a_conic_solver_at_100_variables(symmetric):
    result = repair_corr(symmetric(np.random.default_rng(0), 100))
    assert result.distance == pytest.approx(45.322407, rel=1e-7)
    assert result.iterations <= 9


@pytest.mark.parametrize("r", [-0.5, -40.0, -1e4])
def test_equal_correlations_have_a_closed_form(r):
    matrix = np.where(np.eye(6), 1, r)
    assert_allclose(repair_corr(matrix, min_eigenvalue=0).matrix, np.where(np.eye(6), 1, -0.2), atol=1e-8)


@given(seed=seeds, n=st.integers(3, 12), correlation=st.booleans())
def test_weighted_results_satisfy_the_optimality_conditions(symmetric, seed, n, correlation):
    rng = np.random.default_rng(seed)
    matrix = symmetric(rng, n)
    weights = 10 ** symmetric(rng, n, 0, 3) * (symmetric(rng, n) > -0.6)
    weights[0, 1] = weights[1, 0] = 1
    result = (repair_corr if correlation else repair_cov)(matrix, weights=weights, min_eigenvalue=0).matrix
    multiplier = weights / weights.max() * (result - matrix)
    if correlation:
        multiplier -= np.diag(np.diag(multiplier @ result))
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-7
    assert np.abs(multiplier @ result).max() < 1e-7


def test_asymmetric_input_with_asymmetric_weights_matches_direct_minimization(paper):
    matrix, weights = paper.to_numpy() + np.triu(np.full((3, 3), -0.05), 1), np.arange(1.0, 10).reshape(3, 3)

    def build(x):
        rows = x.reshape(3, 3) / np.linalg.norm(x.reshape(3, 3), axis=1, keepdims=True)
        return rows @ rows.T

    best = minimize(lambda x: (weights * (build(x) - matrix) ** 2).sum(), np.eye(3).ravel(), tol=1e-10)
    assert_allclose(repair_corr(matrix, weights=weights).matrix, build(best.x), atol=1e-5)


def barrier_method(matrix, weights, held, decades=36):
    """Follow the central path in high precision, on the scale of correlations."""
    n, scale = len(matrix), np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    target, weights = np.nan_to_num(matrix / scale), np.where(np.isnan(matrix), 0, weights * scale**2)
    weights = weights / weights.max()
    cells = [(i, j, 1 + (i != j)) for i in range(n) for j in range(i, n) if not held[i, j]]
    with mpmath.workdps(2 * decades + 8):
        x = mpmath.eye(n)
        for mu in (mpmath.mpf(10) ** -power for power in range(-2, decades)):
            decrement = 1
            while decrement > 0.1:
                k = x**-1
                slope = mpmath.matrix(
                    [c * (weights[i, j] * (x[i, j] - target[i, j]) / mu - k[i, j]) for i, j, c in cells]
                )
                curvature = mpmath.diag([c * weights[i, j] / mu for i, j, c in cells]) + mpmath.matrix(
                    [[c * d * (k[i, p] * k[j, q] + k[i, q] * k[j, p]) / 2 for p, q, d in cells] for i, j, c in cells]
                )
                step = mpmath.lu_solve(curvature, slope)
                decrement = mpmath.sqrt((slope.T * step)[0])
                for (i, j, _), change in zip(cells, step, strict=True):
                    x[i, j] = x[j, i] = x[i, j] - change / (1 + decrement)
        return np.array(x.tolist(), dtype=float)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["plain", "weighted", "fixed variances", "missing"])
def test_variances_spanning_1e12_match_high_precision(symmetric, seed, kind):
    rng = np.random.default_rng(seed)
    sd = rng.permutation([1, 1e2, 1e4, 1e6])
    matrix = symmetric(rng, 4)
    matrix[:3, :3] = [[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]]
    matrix *= np.outer(sd, sd)
    if kind == "missing":
        matrix[0, 3] = matrix[3, 0] = NAN
    weights = symmetric(rng, 4, 1, 100) if kind == "weighted" else np.ones((4, 4))
    held = np.eye(4) * (kind == "fixed variances")
    result = repair_cov(matrix, weights=weights, fixed=held, min_eigenvalue=0).matrix / np.outer(sd, sd)
    given = ~np.isnan(matrix)
    assert_allclose(result[given], barrier_method(matrix, weights, held)[given], rtol=1e-6, atol=1e-6)


def mixed_units(symmetric, seed, n, kind):
    """Variances that span 1e15, with what makes the problem hardest."""
    rng = np.random.default_rng(seed)
    sd = rng.permutation(np.logspace(0, 7.5, n))
    matrix = symmetric(rng, n)
    matrix[:3, :3] = [[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]]
    if kind == "missing":
        matrix[0, 3:] = matrix[3:, 0] = NAN
    weights = 10 ** symmetric(rng, n, 0, 6) if kind == "weighted" else np.ones((n, n))
    return matrix * np.outer(sd, sd), weights, np.eye(n, dtype=bool) & (kind == "fixed variances")


@pytest.mark.parametrize("kind", ["plain", "weighted", "fixed variances", "missing"])
@pytest.mark.parametrize("n", [8, 16])
def test_variances_spanning_1e15_converge(symmetric, n, kind):
    matrix, weights, held = mixed_units(symmetric, 0, n, kind)
    result = repair_cov(matrix, weights=weights, fixed=held)
    assert result.converged
    assert_array_equal(result.matrix[held], matrix[held])
    np.linalg.cholesky(result.matrix)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "kind", ["fixed variances", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("weighted", "missing"))]
)
def test_the_interior_point_method_matches_high_precision(symmetric, seed, kind):
    matrix, weights, held = mixed_units(symmetric, seed, 4, kind)
    scale, given = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))), ~np.isnan(matrix)
    result, _, converged = interior_projection(
        np.nan_to_num(matrix / scale), weights * scale**2 * (given & ~held), held, 150
    )
    assert converged
    assert_allclose(result[given], barrier_method(matrix, weights, held, 46)[given], rtol=1e-6, atol=1e-6)


def test_a_missing_entry_between_two_huge_variables_still_moves():
    # The expected figures are from `barrier_method`.
    matrix = [[1, -0.9, -0.9, NAN], [-0.9, 1, 0.3, 0.870145], [-0.9, 0.3, 1, -0.932829], [NAN, 0.870145, -0.932829, 1]]
    scale = np.outer([1e4, 1, 1e2, 1e6], [1e4, 1, 1e2, 1e6])
    result = repair_cov(matrix * scale, min_eigenvalue=0).matrix / scale
    assert_allclose(result[1], [-0.9, 10.14311, 0.292226, 0.870145], rtol=1e-4)


def test_one_free_correlation_stops_at_the_bound_that_the_fixed_ones_set(paper):
    fixed = [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    result = repair_corr(paper, fixed=fixed, min_eigenvalue=0).matrix
    assert result.loc["b", "c"] == pytest.approx(0.81 - 0.19, abs=1e-9)
    assert_array_equal(result.loc["a"], paper.loc["a"])


@pytest.mark.parametrize("method", ["nearest", "weighted_bend"])
@given(seed=seeds, n=st.integers(3, 8), correlation=st.booleans())
def test_fixed_entries_of_any_pattern_are_kept_exactly(symmetric, method, seed, n, correlation):
    rng = np.random.default_rng(seed)
    fixed = symmetric(rng, n) > 0.2
    np.fill_diagonal(fixed, rng.random(n) < 0.5)
    valid = np.corrcoef(rng.standard_normal((n, n + 6)))
    sd = np.ones(n) if correlation else rng.uniform(1, 3, n)
    matrix = np.triu(np.where(fixed, valid, symmetric(rng, n)), 1)
    matrix = (matrix + matrix.T + np.eye(n)) * np.outer(sd, sd)
    result = (repair_corr if correlation else repair_cov)(matrix, method, fixed=fixed).matrix
    np.linalg.cholesky(result)
    assert_array_equal(result[fixed], matrix[fixed])


@pytest.mark.parametrize("method", ["nearest", "weighted_bend"])
def test_contradictory_fixed_entries_are_named(method):
    # Every pair is possible and no triangle is complete, but the cycle cannot close.
    names = list("abcde")
    matrix = pd.DataFrame(np.eye(5), names, names)
    for (i, j), r in {(0, 1): 0.9, (1, 2): 0.9, (2, 3): 0.9, (0, 3): -0.9}.items():
        matrix.iloc[i, j] = matrix.iloc[j, i] = r
    with pytest.raises(InputError, match="among 'a', 'b', 'c' and 'd': they contradict"):
        repair_corr(matrix, method, fixed=matrix != 0)


def test_a_fixed_perfect_correlation_needs_a_floor_of_zero():
    matrix, fixed = [[1, 1, 0.2], [1, 1, 0.6], [0.2, 0.6, 1]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    with pytest.raises(InputError, match=r"among 0 and 1 .*min_eigenvalue=0"):
        repair_corr(matrix, fixed=fixed)
    result = repair_corr(matrix, fixed=fixed, min_eigenvalue=0)
    assert_allclose(result.matrix[2], [0.4, 0.4, 1], atol=1e-8)


def test_fixed_covariances_push_free_variances_up():
    assert_allclose(repair_cov([[1, 3], [3, 1]], fixed=[[0, 1], [1, 0]]).matrix, np.full((2, 2), 3), atol=1e-6)


@pytest.mark.parametrize("r", [0.1, 0.6, 0.999])
def test_missing_links_of_a_chain_get_the_product(r):
    lag = np.abs(np.subtract.outer(range(6), range(6)))
    result = repair_corr(np.where(lag > 1, NAN, r**lag))
    assert_allclose(result.matrix, r**lag, atol=1e-6)
    assert result.distance == 0
    assert result.changed


def test_a_missing_entry_costs_nothing_when_others_must_move(paper):
    matrix = np.full((4, 4), NAN)
    matrix[:3, :3], matrix[3, 3], matrix[0, 3] = paper, 1, 0.5
    result = repair_corr(matrix)
    assert_allclose(result.matrix[:3, :3], repair_corr(paper).matrix, atol=1e-7)
    assert result.matrix[3, 0] == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": 10.0 ** np.add.outer(range(9), range(9))},
        {"method": "bentler_yuan"},
        {"method": "weighted_bend"},
    ],
)
def test_running_out_of_steps_warns_the_caller_and_still_gives_a_valid_matrix(symmetric, options):
    if options.get("method") == "weighted_bend":
        options = {**options, "fixed": np.eye(9, k=1)}
    with pytest.warns(UnreliableWarning, match="did not converge in 1 steps") as caught:
        result = repair_corr(symmetric(np.random.default_rng(0), 9), max_iter=1, **options)
    assert caught[0].filename == __file__
    assert not result.converged
    assert "NOT CONVERGED" in result.summary()
    np.linalg.cholesky(result.matrix)
