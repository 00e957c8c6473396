"""`Design` and `Factorization` beside dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hessfix.design import Design


def drawn(seed, levels, width, is_redundant):
    rng = np.random.default_rng(seed)
    factors = tuple(rng.integers(0, count, 90) for count in levels)
    dense = rng.normal(size=(90, width)) * 10.0 ** rng.integers(-1, 2, width)
    if is_redundant:
        dense = np.column_stack([dense, np.ones(90), dense.sum(axis=1) + 2])
    whole = np.hstack([dense, *(np.eye(count)[codes] for codes, count in zip(factors, levels, strict=True))])
    return Design(dense, factors, tuple(levels)), whole, rng


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.lists(st.integers(1, 25), max_size=3), st.integers(1, 3), st.booleans(), st.booleans())
def test_it_is_the_dense_algebra(seed, levels, width, is_redundant, is_penalized):
    design, whole, rng = drawn(seed, levels, width, is_redundant)
    weights = rng.gamma(2, size=90) * (rng.random(90) < 0.9)
    penalty = is_penalized * rng.gamma(2, size=design.size) * (rng.random(design.size) < 0.5)
    matrix = whole.T @ (whole * weights[:, None]) + np.diag(penalty)
    found, values = design.factorize(weights, penalty), np.linalg.eigvalsh(matrix)
    inverse, right = np.linalg.pinv(matrix, 1e-12), matrix @ rng.normal(size=(design.size, 2))
    assert np.allclose(design.matvec(right), whole @ right)
    assert np.allclose(design.rmatvec(weights), weights @ whole)
    assert found.rank == (values > 1e-12 * values[-1]).sum()
    assert found.log_det == pytest.approx(np.log(values[-found.rank :]).sum(), abs=1e-6)
    assert np.allclose(matrix @ found.solve(right), right)
    assert np.allclose(found.leverages(), weights * ((whole @ inverse) * whole).sum(axis=1), atol=1e-7)
    null = found.null_space()
    assert null.shape[1] == design.size - found.rank - (matrix.diagonal()[design.width :] == 0).sum()
    assert np.allclose(matrix @ null, 0, atol=1e-7)


def test_partialling_out_gives_the_residuals_of_the_factors():
    design, whole, rng = drawn(0, [12, 7, 5], 2, False)
    weights, column = rng.gamma(2, size=90), rng.normal(size=90)
    dummies = whole[:, 2:]
    fitted = dummies @ np.linalg.lstsq(dummies * weights[:, None] ** 0.5, column * weights**0.5)[0]
    assert np.allclose(design.factorize(weights).partial_out(column), column - fitted)


def test_nearly_collinear_columns_keep_their_leverages():
    year = np.linspace(1990, 2020, 60)
    raw, centred = (Design(np.vander(x, 4)).factorize(np.ones(60)) for x in (year, (year - 2005) / 15))
    assert raw.rank == 4
    assert np.allclose(raw.leverages(), centred.leverages(), atol=1e-6)


def test_a_factor_nested_in_another_adds_no_rank():
    codes = np.arange(60) // 3
    assert Design(np.zeros((60, 0)), (codes, codes // 4)).factorize(np.full(60, 0.3)).rank == 20


def test_the_factors_root_inverts_their_block():
    rng = np.random.default_rng(0)
    design = Design(np.zeros((60, 0)), (rng.integers(5, size=60), rng.integers(9, size=60), rng.integers(4, size=60)))
    weights, penalty = rng.uniform(0.5, 2, 60), rng.uniform(0.1, 1, design.size)
    factorization, columns = design.factorize(weights, penalty), design.indicators.toarray()
    root = factorization.unwhiten(np.eye(design.size))
    np.testing.assert_allclose(
        root @ root.T, np.linalg.inv(columns.T * weights @ columns + np.diag(penalty)), atol=1e-5
    )
    np.testing.assert_allclose(factorization.whiten(np.eye(design.size)), root.T, atol=1e-6)
