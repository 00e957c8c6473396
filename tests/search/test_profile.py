import numpy as np
import statsmodels.api as sm

import hessfix


def test_a_cliff_of_finite_height_is_no_plateau(assert_moments):
    """Pareto data, whose scale cannot exceed the least of them, with a penalty in place of minus infinity."""
    logs = np.log(2) + np.random.default_rng(0).exponential(0.5, 50)

    def loglike(params):
        shape, excess = params[:, :1], logs - np.log(params[:, 1:])
        return np.where((excess >= 0) & (shape > 0), np.log(shape) - shape * excess, -1e4).sum(axis=1)

    result = hessfix.rescue_loglike(loglike, [1.5, 1.0], vectorized=True, rng=0)
    assert "flat" not in result.diagnosis.kinds
    assert result.prior.is_flat
    # With the scale integrated out, the shape is a gamma variable but for a factor of 1 / (1 + 1 / (50 shape)).
    total = (logs - logs.min()).sum()
    assert_moments(result, 50 / total, np.sqrt(50) / total, "x0")


def test_counts_too_alike_for_a_generalized_poisson_get_no_advice_on_links():
    text = str(hessfix.diagnose(sm.GeneralizedPoisson(np.r_[1, 2, [3] * 12], np.ones((14, 1)))))
    assert "vary less" in " ".join(text.split())
    assert "link" not in text
