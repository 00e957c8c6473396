import numpy as np
import pytest

import hessfix
from hessfix.errors import InputError, UnsupportedModelError

lmfit = pytest.importorskip("lmfit")
iminuit = pytest.importorskip("iminuit")
cost = pytest.importorskip("iminuit.cost")

X = np.linspace(0, 4, 30)
Y = 1 + 2 * X + np.random.default_rng(1).normal(0, 0.3, 30)
SIGMA = 0.1 + X / 5


def parabola(x, a, b, c):
    return a + b * x + c * x**2


def weighted_fit(*columns):
    """The estimate, its errors for known noise, and the factor that makes them those of Student's t."""
    design = np.column_stack(columns) / SIGMA[:, None]
    best, squares = np.linalg.lstsq(design, Y / SIGMA, rcond=None)[:2]
    return best, np.sqrt(np.linalg.inv(design.T @ design).diagonal()), np.sqrt(squares / (28 - len(columns)))


@pytest.mark.parametrize("scale_covar", [True, False])
def test_lmfits_weights_and_expressions_against_least_squares(scale_covar, assert_moments):
    model = lmfit.Model(parabola)
    params = model.make_params(a=1, b=1, c={"expr": "b / 100"})
    fit = model.fit(Y, params, x=X, weights=1 / SIGMA, scale_covar=scale_covar)
    before = fit.params.valuesdict(), fit.nfev
    result = hessfix.rescue(fit, rng=0)
    best, errors, factor = weighted_fit(X**0, X + X**2 / 100)
    assert_moments(result, best, errors * (factor if scale_covar else 1))
    assert result.predict([0.0]).item() == pytest.approx(best[0], abs=0.1 * errors[0])
    assert (fit.params.valuesdict(), fit.nfev) == before


def test_a_minimizer_keeps_its_limits_and_fixed_values():
    params = lmfit.create_params(a=1, b={"value": 1, "max": 1.9}, c={"value": 0, "vary": False})
    minimizer = lmfit.Minimizer(lambda p, x: parabola(x, **p.valuesdict()) - Y, params, fcn_args=(X,))
    minimizer.minimize()
    diagnosis = hessfix.diagnose(minimizer)
    assert [(one.kind, one.parameters) for one in diagnosis.findings] == [("boundary", ["b"])]


def test_what_lmfit_cannot_vouch_for_is_refused():
    params = lmfit.create_params(a=1)
    with pytest.raises(InputError, match="does not keep both"):
        hessfix.rescue(lmfit.minimize(lambda p: p["a"] - Y, params))
    with pytest.raises(UnsupportedModelError, match="one number"):
        hessfix.rescue(lmfit.Minimizer(lambda p: ((p["a"] - Y) ** 2).sum(), params))
    robust = lmfit.Model(parabola).fit(Y, x=X, a=1, b=1, c=1, method="least_squares", fit_kws={"loss": "huber"})
    with pytest.raises(UnsupportedModelError, match="huber"):
        hessfix.rescue(robust)


@pytest.mark.parametrize("errordef", [None, 0.5, 1.0])
def test_minuits_errordef_and_fixed_values_against_least_squares(errordef, assert_moments):
    def own(a, b, c):
        return errordef * (((parabola(X, a, b, c) - Y) / SIGMA) ** 2).sum()

    minuit = iminuit.Minuit(own if errordef else cost.LeastSquares(X, Y, SIGMA, parabola), a=1, b=1, c=0)
    minuit.fixed["c"] = True
    if errordef:
        minuit.errordef = errordef
    calls = minuit.migrad().nfcn
    assert_moments(hessfix.rescue(minuit, rng=0), *weighted_fit(X**0, X)[:2])
    assert minuit.nfcn == calls


def test_minuits_ridge_is_named_and_its_robust_loss_refused():
    minuit = iminuit.Minuit(lambda a, b, c: (a + b - 1) ** 2 + c**2, a=0, b=0, c=1).migrad()
    assert hessfix.diagnose(minuit).unidentified == ["a", "b"]
    with pytest.raises(UnsupportedModelError, match="soft_l1"):
        hessfix.rescue(iminuit.Minuit(cost.LeastSquares(X, Y, SIGMA, parabola, loss="soft_l1"), a=1, b=1, c=0))
