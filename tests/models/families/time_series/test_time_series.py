"""The time-series adapters: kernels against statsmodels, valid regions, guards and refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.statespace import tools
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing

from hessfix.errors import InputError, UnsupportedModelError
from hessfix.likelihood.bounds import prepare
from hessfix.models import likelihood_from_fit
from hessfix.search.surface import Budget, Surface
from hessfix.support.progress import Progress
from hessfix.support.quiet import quiet

RNG = np.random.default_rng(0)
Y = lfilter([1], [1, -0.5], RNG.normal(size=90))
X = pd.DataFrame(RNG.normal(size=(90, 2)), columns=["a", "b"])
SEVERAL = np.outer(Y, [1, -0.8, 0.6]) + RNG.normal(size=(90, 3))
SEASONAL = 30 + 0.1 * np.arange(90) + np.resize([2, -1, 0, -1], 90) + Y
SARIMAX, Components = sm.tsa.SARIMAX, sm.tsa.UnobservedComponents


def fitted(model, **options):
    with quiet():
        return model.fit(**options)


def random_points(likelihood, count, seed=0):
    """Spread over most of the box, and near the start for the parameters that have no range."""
    rng, start = np.random.default_rng(seed), likelihood.starts[0]
    lower, upper = likelihood.lower, likelihood.upper
    bounded = np.isfinite(lower) & np.isfinite(upper)
    working = start * np.exp(0.05 * rng.normal(size=(count, len(start))))
    working[:, bounded] = lower[bounded] + (upper - lower)[bounded] * rng.uniform(0.1, 0.9, (count, bounded.sum()))
    points = working if likelihood.chart is None else likelihood.chart.to_params(working)
    return points[likelihood.is_valid(points)]


def with_gaps(series):
    """Missing at the start, in a run, alone and at the end."""
    return np.where(np.isin(np.arange(len(series)), [1, 3, 20, 21, 22, 50, len(series) - 1]), np.nan, series)


WITH_KERNEL = {
    "white noise": lambda: ARIMA(Y),
    "ARMA": lambda: ARIMA(Y + 50, X, order=(3, 0, 2), trend="ct"),
    "drift": lambda: ARIMA(Y.cumsum(), order=(1, 1, 1), trend="t"),
    "twice differenced": lambda: SARIMAX(Y.cumsum().cumsum(), order=(0, 2, 2)),
    "intercept": lambda: SARIMAX(Y.cumsum(), X, order=(2, 1, 0), trend="c"),
    "seasonal": lambda: SARIMAX(SEASONAL, order=(1, 1, 1), seasonal_order=(1, 1, 2, 4)),
    "far from diffuse": lambda: SARIMAX(1e4 * SEASONAL, order=(1, 1, 1), seasonal_order=(0, 1, 1, 4)),
    "exact diffuse": lambda: SARIMAX(SEASONAL, order=(1, 1, 1), use_exact_diffuse=True),
    "simple differencing": lambda: SARIMAX(SEASONAL, X, order=(1, 1, 1), simple_differencing=True),
    "concentrated": lambda: SARIMAX(SEASONAL, order=(2, 1, 1), concentrate_scale=True),
    "gaps in the lags": lambda: SARIMAX(Y, order=([1, 0, 1], 0, [0, 1])),
    "missing values": lambda: ARIMA(with_gaps(Y), X, order=(2, 0, 0)),
    "missing seasons": lambda: SARIMAX(with_gaps(SEASONAL), X, order=(1, 1, 1), seasonal_order=(0, 1, 1, 4)),
    "missing and large": lambda: SARIMAX(1e3 * with_gaps(SEASONAL), order=(0, 1, 1), seasonal_order=(1, 1, 0, 4)),
    "missing, no scale": lambda: SARIMAX(with_gaps(Y), order=(1, 2, 1), concentrate_scale=True),
    "missing, exact start": lambda: SARIMAX(with_gaps(Y), order=(1, 2, 0), trend="c", use_exact_diffuse=True),
    "two regimes": lambda: sm.tsa.MarkovRegression(Y, 2, exog=X, switching_exog=[True, False]),
    "no trend": lambda: sm.tsa.MarkovRegression(Y, 2, trend="n", switching_variance=True),
    "four regimes": lambda: sm.tsa.MarkovRegression(Y, 4, switching_variance=True),
    "switching lag": lambda: sm.tsa.MarkovAutoregression(Y, 3, 1, switching_variance=True),
    "switching lags": lambda: sm.tsa.MarkovAutoregression(Y, 2, 3, exog=X, switching_variance=True),
    "one lag switches": lambda: sm.tsa.MarkovAutoregression(Y, 2, 2, switching_ar=[True, False]),
}
WITHOUT_KERNEL = {
    "measurement error": lambda: SARIMAX(Y, X, order=(2, 0, 0), measurement_error=True),
    "unenforced": lambda: SARIMAX(Y, order=(1, 0, 1), trend="ct", enforce_stationarity=False),
    "varying slopes": lambda: SARIMAX(Y, X, mle_regression=False, time_varying_regression=True),
    "components": lambda: Components(SEASONAL, "lltrend", seasonal=4, autoregressive=2, exog=X),
    "cycle": lambda: Components(Y, "llevel", cycle=True, damped_cycle=True, stochastic_cycle=True),
    "harmonics": lambda: Components(SEASONAL, "llevel", freq_seasonal=[{"period": 4}]),
    "VAR": lambda: sm.tsa.VARMAX(SEVERAL[:, :2], X, order=(2, 0)),
    "factor": lambda: sm.tsa.DynamicFactor(SEVERAL, 1, 2, exog=X, error_order=2),
    "varying transitions": lambda: sm.tsa.MarkovRegression(Y, 3, exog_tvtp=sm.add_constant(X.a)),
    "ETS": lambda: ETSModel(SEASONAL, trend="add", damped_trend=True),
    "linear smoothing": lambda: ExponentialSmoothing(SEASONAL, trend=True, seasonal=4, concentrate_scale=False),
}
MODELS = WITH_KERNEL | WITHOUT_KERNEL


@pytest.mark.parametrize("name", MODELS)
def test_loglike_matches_statsmodels_across_the_valid_region(name):
    with quiet():
        model = MODELS[name]()
    likelihood = likelihood_from_fit(model)
    assert (likelihood.kernel is not None) == (name in WITH_KERNEL)
    assert likelihood.names == list(model.param_names)
    points = random_points(likelihood, 150 if name in WITH_KERNEL else 8)
    expected = [model.loglike(point) for point in points[:8]]
    assert len(expected) == 8
    np.testing.assert_allclose(likelihood.loglike(points)[:8], expected, rtol=1e-7)
    np.testing.assert_allclose(likelihood.loglike(points[:8]), expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["seasonal", "components", "VAR", "switching lag", "ETS", "linear smoothing"])
def test_fitted_model_is_unchanged_and_its_copies_follow_the_parameters(name):
    with quiet():
        fit = MODELS[name]().fit(maxiter=2, disp=0)
    assert fit.model.endog_names  # statsmodels caches these on first use
    before = pickle.dumps(fit.model)
    likelihood = likelihood_from_fit(fit)
    points = random_points(likelihood, 3)
    values = likelihood.loglike(points)
    assert pickle.dumps(fit.model) == before
    np.testing.assert_allclose(values, [fit.model.loglike(point) for point in points], rtol=1e-7)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(likelihood)).loglike(points[::-1]), values[::-1])


@given(ar=st.integers(0, 3), differences=st.integers(0, 2), ma=st.integers(0, 3), seed=st.integers(0, 99))
def test_arma_kernel_matches_the_kalman_filter_for_any_order(ar, differences, ma, seed):
    model = SARIMAX(Y[:30], order=(ar, differences, ma))
    likelihood = likelihood_from_fit(model)
    points = random_points(likelihood, 2, seed)
    assert likelihood.kernel is not None
    np.testing.assert_allclose(likelihood.loglike(points), [model.loglike(point) for point in points], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("missing values", {"ar.L1": 1.2}),
        ("missing values", {"ar.L1": 0.5, "ar.L2": 0.5}),
        ("measurement error", {"sigma2": 1e-14, "var.measurement_error": 1e-14}),
        ("missing values", {"sigma2": -1.0}),
        ("ARMA", {"ar.L1": 1.2}),
        ("ARMA", {"ma.L2": 1.5}),
        ("gaps in the lags", {"ar.L1": -0.6, "ar.L3": -0.6}),
        ("cycle", {"sigma2.irregular": 1e-15, "sigma2.level": 1e-15, "sigma2.cycle": 1e-15}),
        ("VAR", {"L1.y1.y1": 0.7, "L2.y1.y1": 0.7}),
        ("two regimes", {"p[0->0]": 1.1}),
        ("four regimes", {"p[0->0]": 0.6, "p[0->1]": 0.6}),
        ("ETS", {"smoothing_level": 1.3}),
        ("ETS", {"smoothing_level": 0.2, "smoothing_trend": 0.3}),
    ],
)
def test_points_where_statsmodels_is_wrong_get_no_likelihood(name, changes):
    likelihood = likelihood_from_fit(MODELS[name]())
    point = likelihood.starts[0].copy()
    point[[likelihood.names.index(key) for key in changes]] = list(changes.values())
    assert likelihood.loglike(point[None])[0] == -np.inf
    assert np.isfinite(likelihood.loglike(likelihood.starts[0][None])[0])


def test_small_series_gives_the_same_likelihood_as_a_large_one():
    def rise(unit):
        likelihood = likelihood_from_fit(Components(unit * Y, "llevel", use_exact_diffuse=True))
        return np.diff(likelihood.loglike(unit**2 * np.array([[1.0, 0.001], [0.5, 0.5]])))

    assert rise(1e-4) == pytest.approx(rise(1.0), abs=1e-5)


@pytest.mark.parametrize("name", ["two regimes", "four regimes", "switching lags", "varying transitions"])
def test_swapped_labels_have_the_same_likelihood(name):
    model = MODELS[name]()
    likelihood = likelihood_from_fit(model)
    point = random_points(likelihood, 1)[0]
    twins = likelihood.equivalents(point)
    assert len(np.unique([point, *twins], axis=0)) == special.factorial(model.k_regimes)
    np.testing.assert_allclose([model.loglike(twin) for twin in twins], model.loglike(point))


@pytest.mark.parametrize("build", [lambda y: ARIMA(y, order=(1, 1, 0)), lambda y: Components(y, "llevel")])
def test_series_too_large_for_the_diffuse_start_gets_a_note(build):
    assert not likelihood_from_fit(build(10 * SEASONAL)).notes
    assert "Divide the series by 1e" in likelihood_from_fit(build(1e4 * SEASONAL)).notes[0]


def test_kernel_keeps_the_digits_that_the_diffuse_start_costs_the_kalman_filter():
    likelihood = likelihood_from_fit(SARIMAX(1e-3 * SEASONAL, order=(1, 1, 1)))
    differenced = SARIMAX(np.diff(SEASONAL), order=(1, 0, 1))
    points = random_points(likelihood, 4)
    expected = [differenced.loglike(point * [1, 1, 1e6]) for point in points]
    np.testing.assert_allclose(np.diff(likelihood.loglike(points)), np.diff(expected), atol=1e-6)


def test_bounds_that_choose_a_labelling_leave_no_twin():
    likelihood = likelihood_from_fit(sm.tsa.MarkovRegression(Y, 2))
    surface = Surface(likelihood, prepare(likelihood, {"const[0]": (None, 0)}), Budget(Progress()))
    with quiet():
        assert surface.equivalents(np.array([0.9, 0.2, -1, 1, 1])) == []


def test_known_first_regime_breaks_the_symmetry_of_the_labels():
    model = sm.tsa.MarkovRegression(Y, 2)
    model.initialize_known([1 - 1e-9, 1e-9])
    likelihood = likelihood_from_fit(model)
    assert likelihood.equivalents(likelihood.starts[0]) == []


def test_noninvertible_estimate_moves_to_its_twin():
    fit = SARIMAX(Y, order=(0, 0, 2), enforce_invertibility=False).smooth([2.5, 1.0, 0.3])
    likelihood = likelihood_from_fit(fit)
    np.testing.assert_allclose(likelihood.estimate, [1.0, 0.25, 1.2])
    assert likelihood.loglike(likelihood.estimate[None])[0] == pytest.approx(fit.llf)


@pytest.mark.parametrize("seasonal", ["add", "mul"])
def test_seasonal_state_that_ets_pins_is_left_out(seasonal):
    fit = fitted(ETSModel(SEASONAL, trend="add", seasonal=seasonal, seasonal_periods=4), disp=0, maxiter=5)
    likelihood = likelihood_from_fit(fit)
    assert likelihood.names == fit.param_names[:-1]
    assert likelihood.reference(likelihood.estimate) == pytest.approx(fit.llf)
    assert "initial_seasonal.3" in " ".join(likelihood.notes)


def test_ets_keeps_to_the_bounds_of_the_model():
    likelihood = likelihood_from_fit(ETSModel(SEASONAL, trend="add", bounds={"smoothing_trend": (0.3, 0.4)}))
    assert (likelihood.chart, likelihood.lower[1], likelihood.upper[1]) == (None, 0.3, 0.4)


def test_mean_has_a_heavy_tail_only_near_a_unit_root():
    noise = np.random.default_rng(1).normal(size=200)
    assert not likelihood_from_fit(ARIMA(noise, order=(1, 0, 0))).heavy_tails
    (tail,) = likelihood_from_fit(ARIMA(noise.cumsum() + 500, order=(1, 0, 0))).heavy_tails
    assert (tail.index, tail.center) == (0, pytest.approx(noise.cumsum().mean() + 500))


@pytest.mark.parametrize(("count", "improper"), [(3, [True]), (7, [False]), (8, [])])
def test_variance_of_a_short_series_has_the_inverse_gamma_tail(count, improper):
    assert [tail.improper for tail in likelihood_from_fit(ARIMA(Y[:count])).heavy_tails] == improper


class Autoregression(sm.tsa.statespace.MLEModel):
    """AR(2), with whatever transformation a test gives it."""

    start_params = (0.2, 0.1, 1.0)

    def __init__(self, forward=np.array, backward=np.array, power=1):
        super().__init__(Y, k_states=2, k_posdef=1, initialization="stationary")
        self["design"], self["transition"], self["selection", 0, 0] = [1, 0], [[0, 0], [1, 0]], 1
        self.transform_params, self.untransform_params, self.power = forward, backward, power

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        self["transition", 0, :], self["state_cov", 0, 0] = params[:2], params[2] ** self.power


@pytest.mark.parametrize(
    ("forward", "lower", "upper"),
    [
        (np.array, [-np.inf, -np.inf, 0], [np.inf] * 3),
        (lambda u: np.r_[np.tanh(u[0]), u[1] / (1 + abs(u[1])), np.exp(u[2])], [-1, -1, 0], [1, 1, np.inf]),
        (
            lambda u: np.r_[special.expit(u[0]) / 2, 0.5 - u[1] ** 2, 0.01 + u[2] ** 2],
            [0, -np.inf, 0.01],
            [0.5, 0.5, np.inf],
        ),
        (lambda u: np.r_[tools.constrain_stationary_univariate(u[:2]), u[2] ** 2], [-1, -1, 0], [1, 1, np.inf]),
    ],
)
def test_range_of_a_custom_model_is_that_of_its_transformation(forward, lower, upper):
    likelihood = likelihood_from_fit(Autoregression(forward))
    np.testing.assert_array_equal([likelihood.lower, likelihood.upper], [lower, upper])


def test_custom_model_with_no_transformation_is_kept_stationary():
    model = Autoregression()
    values = likelihood_from_fit(model).loglike(np.array([[1.2, -0.3, 1], [1.2, 0, 1], [0.1, -1.5, 1]]))
    np.testing.assert_allclose(values, [model.loglike([1.2, -0.3, 1]), -np.inf, -np.inf])


def test_standard_deviation_of_either_sign_is_kept_positive():
    likelihood = likelihood_from_fit(Autoregression(power=2).smooth([0.5, 0.0, -0.9]))
    assert (likelihood.lower[2], likelihood.estimate[2]) == (0, 0.9)


def test_tied_parameters_are_kept_in_range_by_the_inverse_transformation():
    def ordered(u):
        return np.r_[u[0], u[0] - u[1] ** 2, u[2] ** 2]

    likelihood = likelihood_from_fit(Autoregression(ordered, lambda p: np.r_[p[0], np.sqrt([p[0] - p[1], p[2]])]))
    assert np.isfinite(likelihood.loglike(np.array([[0.3, 0.1, 1], [0.1, 0.3, 1]]))).tolist() == [True, False]
    with pytest.raises(UnsupportedModelError, match="does not undo it"):
        likelihood_from_fit(Autoregression(ordered))


def test_subclass_that_changes_the_likelihood_is_not_given_the_kernel():
    class Shrunk(SARIMAX):
        def loglike(self, params, *args, **kwargs):
            return super().loglike(params, *args, **kwargs) - 50 * params[0] ** 2

    model, point = Shrunk(Y, order=(2, 0, 0)), np.array([1.1, -0.4, 1.0])
    assert likelihood_from_fit(model).loglike(point[None])[0] == pytest.approx(model.loglike(point))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ARIMA(Y * 1e-7), InputError, "Multiply it by 1e7"),
        (lambda: ARIMA(np.ones(30)), InputError, "fit the series exactly"),
        (lambda: ETSModel(np.ones(30)), InputError, "fit the series exactly"),
        (lambda: ARIMA(np.r_[Y, np.inf]), InputError, "infinity in the series"),
        (lambda: sm.tsa.MarkovRegression(np.r_[Y, np.nan], 2), InputError, "NaN or infinity in the series"),
        (lambda: SARIMAX(Y[:12], seasonal_order=(0, 1, 0, 12)), InputError, "needs at least 14"),
        (lambda: sm.tsa.VARMAX(SEVERAL, order=(1, 1)), UnsupportedModelError, "moving-average terms"),
        (lambda: sm.tsa.DynamicFactor(SEVERAL, 2, 1), UnsupportedModelError, "several factors"),
        (lambda: sm.RecursiveLS(Y, X), UnsupportedModelError, "OLS"),
        (lambda: sm.tsa.ExponentialSmoothing(Y).fit(), UnsupportedModelError, "ETSModel"),
        (lambda: ARIMA(Y, order=(1, 0, 0)).fit_constrained({"ar.L1": 0.5}), UnsupportedModelError, "fixed"),
    ],
)
def test_refusals_name_the_cause(build, error, message):
    with quiet():
        fit = build()
    with pytest.raises(error, match=message):
        likelihood_from_fit(fit)
