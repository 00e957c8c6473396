import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hessfix.diagnosis import cones
from hessfix.support.quiet import quiet


def lifted_one_by_one(rows, pull):
    """For each row, a linear program that asks whether it can be made positive."""
    signed, pinned = rows * pull[:, None], rows * (pull == 0)[:, None]
    zeros = np.zeros(len(rows))
    return np.array([optimize.linprog(-row, -signed, zeros, pinned, zeros, (-1, 1)).fun < -1e-7 for row in signed])


@st.composite
def small_designs(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows = rng.integers(-1, 3, (draw(st.integers(1, 12)), draw(st.integers(1, 4)))) * 1.0
    return rows, rng.choice([-1.0, 0.0, 1.0], len(rows), p=[0.3, 0.1, 0.6])


@given(small_designs())
def test_the_lifted_rows_are_those_of_the_linear_programs(design):
    rows, pull = design
    with quiet():
        cone = cones.find_cone(rows, pull, np.eye(rows.shape[1]))
    np.testing.assert_array_equal(cone.lifted, lifted_one_by_one(rows, pull))
    assert ((rows @ cone.direction * pull)[cone.lifted] > 0).all()
    np.testing.assert_allclose(rows[~cone.lifted] @ cone.span, 0, atol=1e-8)


@given(small_designs())
def test_the_fallback_agrees_too(design):
    rows = design[0]
    held, _ = cones._split_by_linear_program(rows)
    np.testing.assert_array_equal(~held, lifted_one_by_one(rows, np.ones(len(rows))))


@pytest.mark.parametrize("exceptions", [0, 1])
def test_one_row_among_many_decides(exceptions):
    rows = np.random.default_rng(0).normal(size=(30_000, 4))
    pull = np.sign(rows.sum(axis=1))
    pull[rows.sum(axis=1).argmax()] *= (-1) ** exceptions
    assert cones.find_cone(rows, pull, np.eye(4)).lifted.sum() == (0 if exceptions else len(rows))
