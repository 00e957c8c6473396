"""The information and the gradient of its log determinant, against statsmodels' own formulas and differences."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime

from hessfix.likelihood.weights import FisherWeight
from hessfix.models import likelihood_from_fit
from hessfix.posterior.determinant import Determinant
from hessfix.support.quiet import quiet

LINKS = sm.families.links
RNG = np.random.default_rng(0)
Z = RNG.normal(size=(60, 2))
X, LEVEL = sm.add_constant(Z), np.digitize(Z[:, 0] + RNG.logistic(size=60), [-1, 0, 1])
FAMILIES = {
    FisherWeight("logit"): sm.families.Binomial(),
    FisherWeight("probit"): sm.families.Binomial(LINKS.Probit()),
    FisherWeight("cauchy"): sm.families.Binomial(LINKS.Cauchy()),
    FisherWeight("cloglog"): sm.families.Binomial(LINKS.CLogLog()),
    FisherWeight("loglog"): sm.families.Binomial(LINKS.LogLog()),
    FisherWeight("log"): sm.families.Poisson(),
    FisherWeight("log", 0.7): sm.families.NegativeBinomial(alpha=0.7),
}


@pytest.mark.parametrize("weight", FAMILIES, ids=str)
@given(st.floats(-2.5, 2.5))
def test_a_weight_is_that_of_the_glm(weight, value):
    family, index = FAMILIES[weight], value + np.array([-1e-5, 0, 1e-5])
    expected = family.weights(family.link.inverse(index))
    assert_allclose(weight.value(index), expected, rtol=1e-8)
    assert_allclose(weight.slope(index)[1], np.log(expected[2] / expected[0]) / 2e-5, atol=1e-4)


@pytest.mark.parametrize("weight", FAMILIES, ids=str)
def test_a_weight_stays_finite_far_out(weight):
    with quiet():
        index = np.array([-500.0, -40, 40, 500])
        assert np.isfinite([weight.value(index), weight.slope(index)]).all()


@pytest.mark.parametrize(
    "build",
    [
        lambda: sm.Probit(LEVEL > 1, X),
        lambda: sm.GLM(LEVEL, X, sm.families.Poisson(), offset=Z[:, 1], freq_weights=1 + LEVEL),
        lambda: sm.MNLogit(LEVEL, X),
        lambda: OrderedModel(LEVEL, Z),
        lambda: OrderedModel(LEVEL, Z, distr="logit"),
        lambda: OrderedModel(LEVEL, Z, distr=stats.gumbel_l),
        lambda: sm.PHReg(LEVEL + 1.0, Z, ties="efron"),
        lambda: ConditionalLogit(1 * (LEVEL > 1), Z, groups=np.arange(60) % 6),
    ],
)
def test_the_gradient_of_the_log_determinant_matches_differences(build):
    with quiet():
        likelihood = likelihood_from_fit(build())
        determinant = Determinant.of(likelihood.information[0], likelihood, np.ones(likelihood.size, bool))
        point = likelihood.starts[0] + 0.3 * np.cos(np.arange(likelihood.size))
        expected = approx_fprime(point, lambda at: determinant.at(at)[0], 1e-3, centered=True)
        slopes, logged = determinant.slopes(point, determinant.at(point)[1]), determinant.information.logged
        slopes[logged] *= np.exp(point[logged])
        assert_allclose(slopes, expected, atol=2e-4)


def test_an_ordered_model_has_the_expected_information_of_its_probabilities():
    model, cuts = OrderedModel(LEVEL, Z, distr="logit"), np.array([0.5, -0.2, -1.0, 0.8, 1.3])

    def probabilities(natural):
        return model.predict(np.r_[natural[:3], np.log(natural[3:])]).ravel()

    change = approx_fprime(cuts, probabilities, centered=True)
    ours = likelihood_from_fit(model).information[0].matrix(np.r_[cuts[:3], np.log(cuts[3:])], np.eye(5))
    assert_allclose(ours, (change.T / probabilities(cuts)) @ change, rtol=1e-6)
