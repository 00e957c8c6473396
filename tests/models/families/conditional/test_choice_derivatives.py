import numpy as np
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit

from hessfix.models import likelihood_from_fit


def test_groups_with_one_case_or_one_control_have_statsmodels_derivatives():
    rng, sizes = np.random.default_rng(0), np.arange(20) % 5 + 2
    group = np.repeat(np.arange(20), sizes)
    is_first = np.r_[True, np.diff(group) > 0]
    model = ConditionalLogit(1 * (is_first == (group % 3 > 0)), rng.normal(size=(len(group), 2)), groups=group)
    params, basis = np.array([0.7, -1.2]), rng.normal(size=(2, 2))
    gradient, hessian = likelihood_from_fit(model).derivatives(params, basis)
    assert_allclose(gradient, model.score(params))
    assert_allclose(hessian, basis.T @ model.hessian(params) @ basis, rtol=1e-5)
