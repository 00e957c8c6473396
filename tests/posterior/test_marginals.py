import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import hessfix


@pytest.mark.parametrize("successes", [1, 3])
def test_a_level_top_across_the_crest_is_no_heavy_tail(successes, quadrature, assert_moments):
    """Far out, a separated probit has no curvature along its intercept, which the gap between the classes confines."""
    x, signs = np.r_[np.linspace(-1.5, 0, 8), np.linspace(1.5, 2, successes)], np.repeat([-1, 1], [8, successes])
    result = hessfix.rescue(sm.Probit(signs > 0, sm.add_constant(x)), prior="minimal", rng=0)
    (term,) = result.prior.terms

    def density(const, slope):
        rows = special.log_ndtr(signs * (const[..., None] + slope[..., None] * x))
        return rows.sum(axis=-1) + stats.t.logpdf(slope / term.scale, term.df)

    assert_moments(result, *quadrature(density, np.sinh(np.linspace(-6, 2, 200)), np.sinh(np.linspace(-2, 6, 200))))
