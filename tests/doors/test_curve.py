import pickle

import numpy as np
import pytest
from scipy import optimize

import hessfix
from hessfix.doors.curve import read_curve
from hessfix.doors.scatter import keep_signs, local_maxima
from hessfix.errors import HessfixWarning, InputError, UnsupportedModelError

X = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(1).normal(0, 0.1, 30)
Y = 3 * np.exp(-0.7 * X) + NOISE


def line(x, level, slope):
    return level + slope * x


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 1 + X, 0.6 ** np.abs(X[:, None] - X)], ids=["none", "sizes", "covariance"])
def test_a_line_has_curve_fits_normal_or_students_t(sigma, absolute, assert_moments):
    best, cov = optimize.curve_fit(line, X, Y, sigma=sigma, absolute_sigma=absolute)
    cov *= 1 if absolute else 28 / 26
    result = hessfix.rescue_curve(line, X, Y, sigma=sigma, absolute_sigma=absolute, rng=0)
    assert list(result.params.index) == ["level", "slope"]
    assert_moments(result, best, np.sqrt(cov.diagonal()))
    sd = np.sqrt([1, 9] @ cov @ [1, 9])
    band = result.get_prediction([9]).summary_frame().iloc[0]
    assert band["mean"] == pytest.approx(line(9, *best), abs=0.1 * sd)
    assert band.mean_ci_upper - band.mean_ci_lower == pytest.approx(2 * 1.97 * sd, rel=0.1)


def test_bounds_are_curve_fits_against_quadrature(quadrature, assert_moments):
    result = hessfix.rescue_curve(lambda x, a, k: a * np.exp(-k * x), X, Y, bounds=(0, [10, 0.7]), prior="flat", rng=0)

    def loglike(a, k):
        return -15 * np.log(((a[..., None] * np.exp(-k[..., None] * X) - Y) ** 2).sum(axis=-1))

    assert_moments(result, *quadrature(loglike, np.linspace(2.5, 3.5, 200), np.linspace(0.55, 0.7, 600)))


def test_a_bad_start_is_named_and_not_called_a_ridge():
    t = np.arange(40.0, 70)
    y = decay(t, 2, -0.1, -50) + 200 * NOISE
    best, cov = optimize.curve_fit(decay, t, y, [2, -0.1, -50])
    curve = hessfix.rescue_curve(decay, t, y, rng=0)
    function = hessfix.rescue_loglike(lambda p: -15 * np.log(((decay(t, *p) - y) ** 2).sum()), np.ones(3), rng=0)
    for result in curve, function:
        assert result.reliable
        assert "flat" not in result.diagnosis.kinds
        assert "start" in str(result.diagnosis)
        assert result.params.iloc[1] == pytest.approx(best[1], abs=0.3 * cov[1, 1] ** 0.5)


def test_a_parameter_that_the_data_never_reach_marks_its_predictions():
    result = hessfix.rescue_curve(lambda x, a, late: np.where(x < 10, a, late), X, 2 + NOISE, rng=0)
    assert result.diagnosis.unidentified == ["late"]
    assert result.get_prediction([1, 20]).summary_frame().determined.tolist() == [True, False]
    with pytest.warns(HessfixWarning, match="do not determine 1 of these 2"):
        result.predict([1, 20])


def test_the_sign_of_a_width_is_not_averaged_over():
    def peak(x, height, centre, width):
        return height * np.exp(-(((x - centre) / width) ** 2))

    result = hessfix.rescue_curve(peak, X, peak(X, 3, 2, 0.5) + NOISE, rng=0)
    assert result.reliable
    assert result.params.width == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "redundant",
    [lambda x, a, k, c: a * np.exp(c - k * x), lambda x, a, k, c: a * c * np.exp(-k * x)],
    ids=["exponent", "product"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_curved_ridge_leaves_the_rate_as_in_the_reduced_curve(redundant, sign, assert_moments):
    best, cov = optimize.curve_fit(lambda x, a, k: a * np.exp(-k * x), X, Y, sigma=0.1 + 0 * X, absolute_sigma=True)
    result = hessfix.rescue_curve(redundant, X, sign * Y, sigma=0.1 + 0 * X, absolute_sigma=True, rng=0)
    assert result.diagnosis.unidentified == ["a", "c"]
    assert "a and c trade off" in " ".join(str(result.diagnosis).split())
    assert_moments(result, best[1], cov[1, 1] ** 0.5, "k")


@pytest.mark.filterwarnings("ignore")
def test_a_sign_that_the_data_leave_open_is_not_held():
    for shift, held in (0.01, []), (1, ["a"]):
        reading = read_curve(lambda x, a, c: a * np.exp(c) * x, X, NOISE + shift * X, None, None, False, None, {})
        assert keep_signs(reading[0], local_maxima(*reading)[0], reading[1]) == held


def test_the_start_of_an_epidemic_sets_neither_its_size_nor_its_midpoint():
    day = np.arange(30.0)
    cases = 1e6 / (1 + np.exp(-0.2 * (day - 70))) + 20 * NOISE
    model = pytest.importorskip("lmfit").Model(
        lambda day, size, middle, rate: size / (1 + np.exp(-rate * (day - middle)))
    )
    assert hessfix.diagnose(model.fit(cases, day=day, size=1e4, middle=40, rate=0.2)).unidentified == ["size", "middle"]


@pytest.mark.parametrize("cycles", [4.3, 23.0, 61.7])
def test_a_frequency_is_found_and_not_its_alias(cycles):
    x = np.linspace(0, 1, 200)
    y = 2 * np.sin(2 * np.pi * cycles * x + 1) + np.random.default_rng(0).normal(0, 0.5, 200)
    result = hessfix.rescue_curve(lambda x, a, f, phase: a * np.sin(2 * np.pi * f * x + phase), x, y, rng=0)
    assert result.reliable
    assert abs(result.params.f) == pytest.approx(cycles, abs=0.1)


def test_the_result_draws_itself_and_predicts_after_a_pickle():
    result = hessfix.rescue_curve(np.multiply, X, 2 * X + NOISE, [1], rng=0)
    curve, points = result.plot().axes[0].lines
    np.testing.assert_array_equal(points.get_ydata(), 2 * X + NOISE)
    np.testing.assert_allclose(curve.get_ydata(), 2 * curve.get_xdata(), rtol=0.02)
    assert pickle.loads(pickle.dumps(result)).predict([3]).equals(result.predict([3]))
    stored = pickle.loads(pickle.dumps(hessfix.rescue_curve(lambda x, a: a * x, X, Y, rng=0)))
    with pytest.raises(UnsupportedModelError, match="could not be stored"):
        stored.predict([3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": 3}, "must be a function"),
        ({"ydata": Y[:-1]}, "returns 30 values, but `ydata` has 29"),
        ({"ydata": np.where(X == 4, np.nan, Y)}, "position 29"),
        ({"ydata": 1 + 2 * X}, "passes through all 30 points"),
        ({"sigma": X}, "`sigma` is 0.0 at position 0"),
        ({"p0": [1, 2, 3]}, "`p0` has 3 values"),
        ({"p0": [-1, 1], "bounds": (0, 5)}, "level outside `bounds`"),
        ({"bounds": ([0, 0, 0], 1)}, "lower, upper"),
        ({"full_output": True}, "does not take `full_output`"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        hessfix.rescue_curve(**{"f": line, "xdata": X, "ydata": Y} | change)
