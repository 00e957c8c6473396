import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hessfix import InputError, pdforce, repair_corr, repair_cov

ONES = np.ones((3, 3))


def with_entry(matrix, i, j, value, both=True):
    matrix = pd.DataFrame(np.array(matrix, dtype=float), list("abc"), list("abc"))
    matrix.iloc[i, j] = value
    if both:
        matrix.iloc[j, i] = value
    return matrix


@pytest.mark.parametrize(
    ("entry", "method", "message"),
    [
        ((0, 1, np.inf), "nearest", r"inf at \('a', 'b'\)"),
        ((1, 1, 0), "nearest", r"0 at \('b', 'b'\).*positive"),
        ((2, 2, -1), "bend", r"-1 at \('c', 'c'\)"),
        ((2, 2, np.nan), "nearest", r"NaN\) at \('c', 'c'\)"),
        ((1, 2, np.nan), "eigenvalue", r"NaN\) at \('b', 'c'\).*nearest"),
        ((1, 2, 0.5, False), "pdforce", r"not symmetric: \('b', 'c'\)"),
        ((0, 1, 1e200), "nearest", "too extreme"),
    ],
)
@pytest.mark.parametrize("repair", [repair_corr, repair_cov])
def test_a_bad_cell_is_named(paper, repair, entry, method, message):
    with pytest.raises(InputError, match=message):
        repair(with_entry(paper, *entry), method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "neerest"}, "Did you mean 'nearest'"),
        ({"method": ONES}, "not a ndarray"),
        ({"method": "eigenvalue", "weights": ONES}, "does not use `weights`.*belongs to 'nearest' and 'weighted_bend'"),
        ({"method": "bend", "fixed": ONES}, "does not use `fixed`"),
        ({"delta": 0.1}, "does not use `delta`"),
        ({"colour": "red"}, "does not use `colour`"),
        ({"method": "nonlinear_shrink", "delta": 0}, "`delta` must be"),
        ({"method": "nonlinear_shrink", "function": "sin"}, "'tanh' or 'arctan'"),
        ({"method": "bentler_yuan", "k": 1}, "`k` must be"),
        ({"method": "pdforce", "rule": "code"}, "'prose' or 'listing'"),
        ({"method": "linear_shrink", "target": ONES}, "`target` must be positive definite"),
        ({"method": "linear_shrink", "target": 2 * np.eye(3)}, "correlation matrix too"),
        ({"method": "bend", "phenotypic": np.eye(2)}, "3 by 3"),
        ({"max_iter": 0.5}, "whole number"),
        ({"min_eigenvalue": -1}, "zero or more"),
        ({"min_eigenvalue": np.nan}, "zero or more"),
        ({"min_eigenvalue": 1.5}, "Lower `min_eigenvalue`"),
        ({"weights": with_entry(ONES, 0, 2, -1)}, r"-1 at \('a', 'c'\)"),
        ({"weights": with_entry(ONES, 0, 2, np.inf)}, r"inf at \('a', 'c'\).*`fixed`"),
        ({"weights": with_entry(ONES, 0, 2, np.inf).to_numpy()}, r"inf at \('a', 'c'\).*`fixed`"),
        ({"weights": with_entry(ONES, 0, 2, np.nan)}, r"NaN\) at \('a', 'c'\)"),
        ({"weights": 0 * ONES}, "all zero"),
        ({"weights": [1, 2, 3]}, "3 by 3"),
        ({"weights": pd.DataFrame(ONES, list("abx"), list("abx"))}, "no variable 'c'"),
        ({"fixed": with_entry(ONES, 0, 1, 0.5)}, r"0.5 at \('a', 'b'\)"),
        ({"fixed": [("a", "b")]}, "3 by 3"),
    ],
)
def test_a_bad_option_is_named_even_if_the_matrix_is_valid(options, message):
    with pytest.raises(InputError, match=message):
        repair_corr(with_entry(np.eye(3), 0, 1, 0.2), **options)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.diag([1.0, 40.0]), {}, r"40 at \(1, 1\).*repair_cov"),
        (np.diag([1.0, 0.9]), {"method": "eigenvalue"}, "1 on its diagonal"),
        (np.tril(ONES), {}, "would halve"),
        ([[1, 1.2], [1.2, 1]], {"fixed": np.ones((2, 2))}, r"1.2 at \(0, 1\).*fixed"),
        ([[1, np.nan], [np.nan, 1]], {"fixed": np.ones((2, 2))}, "needs a value"),
        ([[1, 0.2], [0.3, 1]], {"fixed": np.ones((2, 2))}, "must agree"),
        ([[1, 2], [2, 1]], {"method": "weighted_bend", "weights": np.eye(2)}, "all zero"),
        (2 - np.eye(3), {"method": "weighted_bend", "weights": with_entry(ONES, 0, 1, 0)}, r"0 at \(0, 1\).*divides"),
    ],
)
def test_an_unusable_matrix_is_explained(matrix, options, message):
    with pytest.raises(InputError, match=message):
        repair_corr(matrix, **options)


@pytest.mark.parametrize("statistic", [pd.DataFrame.cov, pd.DataFrame.corr])
def test_every_constant_or_empty_variable_is_named(statistic):
    dead = {f"dead{i}": [np.nan, 3.0][i % 2] for i in range(14)}
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((9, 2))).assign(**dead)
    with pytest.raises(InputError, match="14 variables: " + ", ".join(map(repr, dead))):
        repair_cov(statistic(data))


def test_weights_and_masks_align_by_label(paper):
    weights, fixed = with_entry(ONES, 0, 1, 9), with_entry(0 * ONES, 1, 2, 1) > 0
    expected = repair_corr(paper.to_numpy(), weights=weights.to_numpy(), fixed=fixed.to_numpy()).matrix
    larger = weights.reindex(index=list("cxab"), columns=list("bacx"), fill_value=5)
    result = repair_corr(paper, weights=larger, fixed=fixed.iloc[::-1, ::-1]).matrix
    assert isinstance(expected, np.ndarray)
    pd.testing.assert_frame_equal(result, pd.DataFrame(expected, paper.index, paper.columns))


def test_the_diagonal_weights_of_a_correlation_matrix_play_no_part(paper):
    weights = with_entry(ONES, 0, 1, 9).to_numpy()
    expected = repair_corr(paper, weights=weights).matrix
    for diagonal in (0, np.inf, np.nan):
        assert_allclose(repair_corr(paper, weights=np.where(np.eye(3), diagonal, weights)).matrix, expected, atol=1e-12)


def test_one_triangle_is_enough_for_nearest(paper):
    assert_array_equal(repair_corr(paper.where(np.tri(3, dtype=bool))).matrix, repair_corr(paper).matrix)


def test_rounding_in_a_computed_matrix_is_no_reason_to_repair():
    matrix = np.corrcoef(np.random.default_rng(0).standard_normal((8, 30)))
    result = repair_corr(matrix, "bentler_yuan")
    assert not result.changed
    assert_array_equal(np.diag(result.matrix), 1)


def test_pdforce_keeps_labels(paper):
    pd.testing.assert_frame_equal(pdforce(paper), repair_cov(paper, "pdforce").matrix)
