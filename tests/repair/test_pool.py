from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hessfix import InputError, UnreliableWarning, pool_cov, repair_cov


def part(names, values):
    return pd.DataFrame(values, list(names), list(names), dtype=float)


PARTS = [
    part("ab", [[4, 1.2], [1.2, 1]]),
    part("bc", [[1.3, 0.9], [0.9, 2]]),
    part("ac", [[3.5, 0.4], [0.4, 2.4]]),
    part("acd", [[4.4, 1, -0.8], [1, 2.1, 0.5], [-0.8, 0.5, 3]]),
    part("bd", [[0.9, 0.2], [0.2, 2.6]]),
]
WEIGHTS = [100, 50, 20, 30, 10]
CONFLICT = [part(names, [[1, r], [r, 1]]) for names, r in {"ab": -0.9, "ac": -0.9, "bc": 0.3}.items()]


def equation_1(matrix, parts, weights):
    """One step of Henshall and Meyer's iteration, as printed."""
    v, total = matrix.to_numpy(), 0
    for c, weight in zip(parts, weights, strict=True):
        p = np.equal.outer(matrix.index.to_numpy(), c.index.to_numpy()).astype(float)
        inside, outside = p @ p.T, np.eye(len(v)) - p @ p.T
        g = np.linalg.pinv(inside @ v @ inside)
        total += weight * (
            v @ g @ p @ c.to_numpy() @ p.T @ g @ v + np.linalg.pinv(outside @ np.linalg.inv(v) @ outside)
        )
    return total / sum(weights)


def test_iterating_equation_1_reaches_the_same_matrix():
    matrix = part("abcd", 0.3 + np.eye(4))
    assert_allclose(equation_1(matrix, PARTS, WEIGHTS)[0], [3.255171131, 0.85286654135, 0.79015997024, 0.53197544643])
    for _ in range(1500):
        matrix = part("abcd", equation_1(matrix, PARTS, WEIGHTS))
    assert_allclose(pool_cov(PARTS, weights=WEIGHTS).matrix, matrix, atol=1e-6)


@given(seed=st.integers(0, 10_000), n=st.integers(3, 7))
def test_result_is_a_fixed_point_of_equation_1_in_any_units_and_order(seed, n):
    rng = np.random.default_rng(seed)
    subsets = [rng.permutation(n)[: rng.integers(1, n)] for _ in range(n + 2)]
    parts = [
        pd.DataFrame(rng.standard_normal((60, len(s))) + rng.standard_normal((60, 1)), columns=s).cov() for s in subsets
    ]
    weights = rng.uniform(1, 100, len(parts))
    result = pool_cov(parts, weights=weights).matrix
    assert_allclose(equation_1(result, parts, weights), result, atol=1e-6)
    sd = pd.Series(np.logspace(-3, 3, n))
    scaled = [c * np.outer(sd[c.index], sd[c.index]) for c in parts]
    again = pool_cov(scaled[::-1], weights=weights[::-1]).matrix.loc[result.index, result.index]
    assert_allclose(again / np.outer(sd[result.index], sd[result.index]), result, atol=1e-5)


def test_contradictory_parts_give_the_singular_maximum_lifted_to_the_floor():
    result = pool_cov(CONFLICT)
    assert_allclose(result.matrix.iloc[1], [-0.83431091827, 0.98078337697, 0.49376204855], atol=1e-6)
    np.linalg.cholesky(result.matrix)
    assert "contradict" in result.summary()
    assert pool_cov(CONFLICT, min_eigenvalue=0.05).eigenvalues_after[0] == pytest.approx(0.05)


def test_blocks_of_one_matrix_give_it_back_even_if_it_is_nearly_singular(paper):
    for matrix in (PARTS[3], repair_cov(paper).matrix):
        pairs = [matrix.loc[list(pair), list(pair)] for pair in combinations(matrix.index, 2)]
        assert_allclose(pool_cov([matrix]).matrix, matrix, atol=1e-5)
        assert_allclose(pool_cov(pairs, weights=[1, 1e3, 1e6]).matrix, matrix, atol=1e-5)


def test_weights_spanning_1e8_give_back_the_matrix_that_all_pairs_come_from():
    rng = np.random.default_rng(0)
    matrix = pd.DataFrame(rng.standard_normal((12, 10))).cov()
    pairs = [matrix.loc[list(pair), list(pair)] for pair in combinations(matrix.index, 2)]
    result = pool_cov(pairs, weights=10 ** rng.uniform(0, 8, len(pairs)), max_iter=2000)
    assert_allclose(result.matrix, matrix, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_singular_parts_converge(seed):
    rng = np.random.default_rng(seed)
    subsets = [rng.permutation(8)[: rng.integers(2, 5)] for _ in range(8)]
    parts = [pd.DataFrame(rng.standard_normal((3, len(s))), columns=s).cov() for s in subsets]
    result = pool_cov(parts, weights=10 ** rng.uniform(0, 4, 8))
    assert result.converged
    assert "singular" in result.summary()


def test_unobserved_pairs_are_reported_and_conditionally_independent():
    result = pool_cov([part("ab", [[1, 0.5], [0.5, 1]]), part("bc", [[1, 0.4], [0.4, 1]]), part("d", [[2]])])
    assert result.details["unobserved"] == [("a", "c"), ("a", "d"), ("b", "d"), ("c", "d")]
    assert_allclose(result.matrix.loc["a"], [1, 0.5, 0.2, 0], atol=1e-6)
    assert "No part observed (a, c)" in result.summary()


def test_named_parts_align_with_named_weights():
    result = pool_cov({"x": PARTS[0], "y": 2 * PARTS[0]}, weights=pd.Series({"y": 3, "x": 1}))
    assert_allclose(result.matrix, 1.75 * PARTS[0], rtol=1e-6)


def test_running_out_of_steps_warns():
    with pytest.warns(UnreliableWarning, match="did not converge"):
        assert not pool_cov(PARTS, max_iter=2).converged


@pytest.mark.parametrize(
    ("parts", "weights", "message"),
    [
        ([], None, "empty"),
        (PARTS[0], None, "list of DataFrames"),
        ([np.eye(2)], None, r"parts\[0\]` must be a DataFrame"),
        ([PARTS[0], pd.DataFrame(np.eye(2))], None, r"parts\[1\]` has no variable names"),
        ([part("aa", np.eye(2))], None, "'a' twice"),
        ([PARTS[0], part("ab", [[1, 2], [2, 1]])], None, r"parts\[1\]` has a negative eigenvalue"),
        ([part("ab", [[1, np.nan], [np.nan, 1]])], None, r"\('a', 'b'\)"),
        (PARTS, [1, 2], "each of the 5 parts"),
        (PARTS[:2], [1, -2], r"parts\[1\]` is -2"),
        (PARTS[:2], [1, 0], "'c' is only in parts whose weight is 0"),
    ],
)
def test_bad_input_is_named(parts, weights, message):
    with pytest.raises(InputError, match=message):
        pool_cov(parts, weights=weights)
