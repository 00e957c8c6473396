"""What every model must do. Each ``cases_*.py`` beside this file supplies rows."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hessfix
from hessfix.models import likelihood_from_fit
from hessfix.support.quiet import quiet


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    healthy: Callable
    broken: Callable
    kinds: set[str]


CASES = [
    Case(name, *row)
    for path in sorted(Path(__file__).parent.glob("cases_*.py"))
    for name, row in runpy.run_path(str(path))["CASES"].items()
]
pytestmark = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


@cache
def healthy_fit(case):
    with quiet():
        return case.healthy()


def own_names(fit):
    model = fit.model
    if np.ndim(fit.params) == 2:
        return [f"{label}:{term}" for label, term in model.data.cov_names]
    return list(getattr(fit.params, "index", getattr(model, "param_names", model.data.param_names)))


def own(fit, attribute, names):
    """statsmodels' values for these names, which leave out any parameter that the model pins."""
    with quiet():
        values = np.asarray(getattr(fit, attribute)).ravel("F")
    return values[[own_names(fit).index(name) for name in names]]


def near_optimum(fit, likelihood):
    steps = np.random.default_rng(0).uniform(-0.3, 0.3, (4, likelihood.size))
    return likelihood.estimate + steps * own(fit, "bse", likelihood.names)


def test_names_and_order_match_statsmodels(case):
    fit = healthy_fit(case)
    with quiet():
        likelihood = likelihood_from_fit(fit)
    assert likelihood.names == [name for name in own_names(fit) if name in likelihood.names]
    assert_allclose(likelihood.estimate, own(fit, "params", likelihood.names))


def test_loglike_matches_the_model_near_the_optimum(case):
    fit = healthy_fit(case)
    with quiet():
        likelihood = likelihood_from_fit(fit)
        points = near_optimum(fit, likelihood)
        ours = likelihood.loglike(points)
        theirs = np.array([(likelihood.reference or fit.model.loglike)(point) for point in points])
    assert not any("own loglike was used" in note for note in likelihood.notes)
    assert np.isfinite(ours).all()
    assert_allclose(ours - ours[0], theirs - theirs[0], atol=1e-6, rtol=1e-6)


def test_derivatives_match_differences_and_batches_match_single_points(case):
    fit = healthy_fit(case)
    with quiet():
        likelihood = likelihood_from_fit(fit)
        points, basis = near_optimum(fit, likelihood), np.diag(own(fit, "bse", likelihood.names))
        singles = [likelihood.loglike(point[None, :])[0] for point in points]
        assert_allclose(likelihood.loglike(np.tile(points, (20, 1))), np.tile(singles, 20), rtol=1e-10)
        if likelihood.has_derivatives:
            up, down = points[0] + 1e-3 * basis, points[0] - 1e-3 * basis
            gradient, hessian = likelihood.derivatives(points[0], basis)
            assert_allclose(basis @ gradient, (likelihood.loglike(up) - likelihood.loglike(down)) / 2e-3, atol=1e-5)
            assert_allclose(basis @ likelihood.gradient(points)[0], basis @ gradient, atol=1e-6)
            change = (likelihood.gradient(up) - likelihood.gradient(down)) @ basis / 2e-3
            assert_allclose(hessian, change, atol=2e-4, rtol=1e-4)


def test_healthy_fit_gets_no_finding(case):
    assert not hessfix.diagnose(healthy_fit(case)).kinds


def test_broken_fit_gets_the_right_finding(case):
    with quiet():
        fit = case.broken()
    assert set(hessfix.diagnose(fit).kinds) & case.kinds


@pytest.mark.slow
def test_healthy_fit_agrees_with_its_standard_errors(case):
    fit = healthy_fit(case)
    result = hessfix.rescue(fit, rng=0)
    params, bse = (own(fit, attribute, result.params.index) for attribute in ("params", "bse"))
    assert result.reliable
    assert_allclose((result.params - params) / bse, 0, atol=0.5)
    assert_allclose(result.bse, bse, rtol=0.2)
