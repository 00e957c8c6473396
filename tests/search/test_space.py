import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hessfix.likelihood import Likelihood
from hessfix.search.space import Space

points = st.lists(st.floats(-8, 8), min_size=4, max_size=4).map(lambda values: np.array([values]))


def space():
    likelihood = Likelihood(list("abcd"), [np.zeros(4)])
    likelihood.lower[:] = -np.inf, 2, -np.inf, -1
    likelihood.upper[:] = np.inf, np.inf, 5, 3
    return Space(likelihood, likelihood.domain())


@given(points)
def test_the_map_is_inverted(point):
    np.testing.assert_allclose(space().from_params(space().to_params(point)), point, atol=1e-9)


@given(points)
def test_the_jacobian_matches_differences(point):
    slopes = (space().to_params(point + 1e-5) - space().to_params(point - 1e-5)) / 2e-5
    np.testing.assert_allclose(space().stretch(point)[0], slopes, rtol=1e-6)
    np.testing.assert_allclose(space().log_jacobian(point) + np.log(4), np.log(slopes).sum(), atol=1e-5)
