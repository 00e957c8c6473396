import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from hessfix.likelihood import likelihood_from_function
from hessfix.models import likelihood_from_fit
from hessfix.posterior.density import PriorDensity
from hessfix.posterior.prior import Prior, Term
from hessfix.search.differences import differentiate
from hessfix.search.maximize import maximize
from hessfix.search.surface import Budget, Surface
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet


def top(function, start):
    likelihood = likelihood_from_function(function, start, None, False)
    surface = Surface(likelihood, likelihood.domain(), Budget(Progress()))
    with quiet():
        return maximize(surface, np.array(start, dtype=float), np.ones(len(start), dtype=bool))


@given(st.integers(-7, 7), st.integers(-7, 7))
def test_rosenbrocks_valley_is_climbed_in_any_units(first, second):
    units = 10.0 ** np.array([first, second])

    def valley(params):
        x, y = params / units
        return -100 * (y - x**2) ** 2 - (1 - x) ** 2

    peak = top(valley, [-1.2, 1] * units)
    assert peak.converged
    np.testing.assert_allclose(peak.point / units, 1, atol=0.01)


def test_a_saddle_is_left():
    peak = top(lambda p: -((p[0] ** 2 - 4) ** 2) - p[1] ** 2, [0, 0])
    assert np.abs(peak.point) == pytest.approx([2, 0], abs=1e-3)


def test_derivatives_through_the_prior_and_the_bounds_match_differences(logit_rows):
    endog, exog = logit_rows
    with quiet():
        likelihood = likelihood_from_fit(sm.NegativeBinomial(endog * np.arange(120) % 5, exog))
        likelihood.lower[2], likelihood.upper[2] = -3, 2
        terms = [
            Term({"age": 2.0, "smoke": 1.0}, 0.5, 7.0, ""),
            Term({"const": 1.0}, 2.0, np.inf, "", center=1.0),
            Term({"alpha": 1.0}, 1.0, 7.0, "", on_square_root=True),
        ]
        prior = PriorDensity(Prior(terms), likelihood.domain())
        surface = Surface(likelihood, likelihood.domain(), Budget(Progress()), prior, jacobian=True)
        point, basis = np.array([-0.5, 0.01, 0.8, 0.3]), np.diag([0.05, 0.001, 0.05, 0.05])
        value = surface.value(point)
        gradient, hessian = differentiate(surface.values, point, value, basis)
        ours = surface.derivatives(point, value, basis)
        np.testing.assert_allclose(surface.gradient(point[None])[0] @ basis, gradient, atol=1e-5)
    np.testing.assert_allclose(ours[0], gradient, atol=1e-5)
    np.testing.assert_allclose(ours[1], hessian, atol=1e-5)
