import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessfix.likelihood import likelihood_from_function
from hessfix.search.crest import Stop, Walk
from hessfix.search.maximize import maximize
from hessfix.search.surface import Budget, Surface
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet


def reach(function, start, target, deadline=np.inf):
    likelihood = likelihood_from_function(function, start, None, True)
    surface = Surface(likelihood, likelihood.domain(), Budget(Progress()))
    with quiet():
        peak = maximize(surface, likelihood.starts[0], np.ones(len(start), dtype=bool))
        path = Walk(surface, peak, 0, deepest=20, tolerance=1e-3, deadline=deadline)
        return path.reach(target), path.stop


@given(width=st.floats(-4, 0), bend=st.floats(0.1, 2), target=st.floats(1, 5), size=st.sampled_from([2, 7]))
def test_a_walk_keeps_to_a_ridge_however_thin(width, bend, target, size):
    def ridge(p):
        return -(p[:, 0] ** 2) / 2 - 10 * np.log1p(
            (((p[:, 1:] - np.sin(bend * p[:, :1])) / 10**width) ** 2).sum(axis=1)
        )

    step, stop = reach(ridge, np.zeros(size), target)
    assert stop is None
    assert step.depth == pytest.approx(target**2 / 2, abs=0.05)


def normal(p):
    return -(p**2).sum(axis=1) / 2


@pytest.mark.parametrize(
    ("function", "deadline", "stop"),
    [
        (lambda p: np.where(p[:, 0] < 2, normal(p), -np.inf), np.inf, Stop.WALL),
        (lambda p: normal(p) + (p[:, 0] > 2) * np.sin(1e13 * p.sum(axis=1)), np.inf, Stop.NOISE),
        (normal, 0.0, Stop.OUT_OF_TIME),
    ],
)
def test_a_walk_that_cannot_go_on_says_why_and_gives_no_depth(function, deadline, stop):
    assert reach(function, [0.1, 0.1], 4.0, deadline) == (None, stop)
    assert reach(normal, [0.1, 0.1], 4.0)[0].depth == pytest.approx(8)
