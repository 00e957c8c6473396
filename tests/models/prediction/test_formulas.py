"""Other data through a formula. The oracle is the term, written out with the fit's own summaries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401 (a formula uses it)

from hessfix import InputError
from hessfix.models import regression_of
from hessfix.models.prediction import Sample, read_rows
from hessfix.models.prediction.derivatives import derivative

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(1, 9, 60), "z": RNG.normal(size=60), "g": RNG.choice(["a", "b"], 60)})
DATA["y"] = DATA.z.mask(DATA.x > 8)  # the terms see these rows, and the fit does not
X, KEPT, OUTSIDE = DATA.x, DATA.y.notna(), RNG.normal(size=60)
HAS_FORMULAIC = not sm.__version__.startswith("0.14")


def standardized(values):
    return (values - values.mean()) / values.std()


def design(model, data):
    regression = regression_of(model)
    return read_rows(regression, regression.response(None), {"exog": data}, True, None, None).designs["exog"]


@pytest.fixture(params=["patsy", "formulaic"][: 1 + HAS_FORMULAIC])
def engine(request, monkeypatch):
    if HAS_FORMULAIC:
        from statsmodels.formula import options

        monkeypatch.setattr(options, "formula_engine", request.param)


HELD = {
    "I(x - x.mean())": lambda x: x - X.mean(),
    "I(np.log(x) / np.std(np.log(x)))": lambda x: np.log(x) / np.std(np.log(X)),
    "I((x - np.median(x)) ** 2)": lambda x: (x - X.median()) ** 2,
    "np.minimum(x, x.quantile(0.8))": lambda x: np.minimum(x, X.quantile(0.8)),
    "I(x * z.max())": lambda x: x * DATA.z.max(),
    "I(x - x[g == 'a'].mean())": lambda x: x - X[DATA.g == "a"].mean(),
}


def assert_held(term, value):
    model = smf.ols(f"y ~ {term}", DATA)
    assert_allclose(design(model, {"x": [2.0, 20.0], "z": 0.0, "g": "b"})[:, 1], value(np.array([2.0, 20.0])))
    sample, x = Sample(regression_of(model)), X[KEPT]
    assert_allclose(sample.scenario({"x": 3}, "").designs["exog"][:, 1], value(3))
    assert_allclose(sample.tangent("x").designs["exog"].toarray()[:, 1], (value(x + 1e-6) - value(x)) / 1e-6, atol=1e-4)


@pytest.mark.parametrize("term", HELD)
def test_a_summary_keeps_its_value_from_the_fit(term, engine):
    assert_held(term, HELD[term])


def test_so_it_does_inside_the_users_own_function():
    assert_held("standardized(x)", lambda x: (x - X.mean()) / X.std())


@pytest.mark.parametrize(
    "term",
    ["x.rank()", "x.shift()", "stats.zscore(x)", "I(x / max(x))", "pd.qcut(x, 3)", "x.groupby(g).transform('mean')"],
)
def test_any_other_use_of_other_rows_is_refused_unless_it_is_left_as_it_was(term):
    model = smf.ols(f"y ~ z + {term}", DATA)
    sample = Sample(regression_of(model))
    for call in (lambda: design(model, DATA[3:4]), lambda: sample.scenario({"x": 30}, "")):
        with pytest.raises(InputError, match="depends on other rows"):
            call()
    assert_allclose(design(model, DATA)[model.data.row_labels], model.exog)
    expected = np.where(np.array(model.exog_names) == "z", 1.0, model.exog)
    assert_allclose(sample.scenario({"z": 1}, "").designs["exog"], expected)


@pytest.mark.parametrize(("other", "values"), [("z.rank()", DATA.z.rank()), ("OUTSIDE", OUTSIDE)])
def test_a_variable_can_be_moved_beside_a_factor_that_needs_the_whole_frame(other, values):
    sample = Sample(regression_of(smf.ols(f"y ~ x:{other}", DATA)))
    assert_allclose(sample.scenario({"x": 3}, "").designs["exog"][:, 1], 3 * values[KEPT])
    assert_allclose(sample.tangent("x").designs["exog"].toarray()[:, 1], values[KEPT], rtol=1e-6)


def test_after_the_frame_has_changed_only_terms_that_go_row_by_row_are_read():
    data = DATA.copy()
    plain, centred = (smf.ols(f"y ~ {term}", data) for term in ("np.log(x)", "I(x - x.mean())"))
    for change in (lambda: data.isetitem(0, data.x * 2), lambda: data.pop("x")):
        change()
        assert_allclose(design(plain, {"x": 2}), [[1, np.log(2)]])
        with pytest.raises(InputError, match="depends on other rows"):
            design(centred, {"x": 2})
        with pytest.raises(InputError, match=r"changed since the fit|not in the model's DataFrame"):
            Sample(regression_of(plain)).scenario({"x": 1}, "")


def test_a_frame_that_was_sorted_in_place_is_noticed_and_new_labels_are_not():
    data = DATA.copy()
    model = smf.ols("y ~ g", data)
    data.index = data.index[::-1]
    assert list(Sample(regression_of(model)).values("g")) == list(DATA.g[KEPT])
    data["g"] = DATA.g  # aligned by label, and so in the opposite order
    with pytest.raises(InputError, match="changed since the fit"):
        Sample(regression_of(model))


def test_a_square_that_overflowed_in_the_fit_is_not_moved():
    data = DATA.assign(x=(5 * DATA.x).astype(np.int8))
    assert Sample(regression_of(smf.ols("y ~ np.log(x)", data))).scenario({"x": 1}, "").designs["exog"][0, 1] == 0
    with pytest.raises(InputError, match="overflowed in the fit"):
        Sample(regression_of(smf.ols("y ~ I(x**2)", data))).tangent("x")


def test_quoted_names():
    model = smf.ols("y ~ I(Q('my x') ** 2) + np.log(Q(7))", DATA.rename(columns={"x": "my x"}).join(X.rename(7)))
    assert_allclose(Sample(regression_of(model)).scenario({"my x": 3, 7: 1}, "").designs["exog"][0], [1, 9, 0])


SLOPES = [
    (lambda x: np.column_stack([x**3, x > 2]), lambda x: np.column_stack([3 * x**2, 0 * x])),
    (lambda x: np.column_stack([(x > 0) * (x + 1), x == 2]), lambda x: np.column_stack([1 + 0 * x, 0 * x])),
    (lambda x: np.maximum(x - 2, 0)[:, None], lambda x: np.heaviside(x - 2, 0.5)[:, None]),
    (lambda x: np.log1p(x)[:, None], lambda x: 1 / (1 + x)[:, None]),
]


@given(st.sampled_from(SLOPES), st.lists(st.integers(0, 9), max_size=20), st.floats(-6, 6))
def test_derivatives_at_jumps_kinks_and_the_ends_of_the_range_in_any_units(pair, more, log_unit):
    (term, slope), x, unit = pair, np.array([0.0, 2, 9, *more]), 2.0 ** round(3 * log_unit)

    def columns(values):
        assert values.min() >= 0 and values.max() <= 9 * unit
        return term(values / unit).astype(float)

    assert_allclose(derivative(columns, x * unit).toarray() * unit, slope(x), rtol=1e-4, atol=1e-6)


def test_the_log_of_a_variable_that_spans_many_decades():
    x = np.geomspace(1e-3, 1e6, 30)
    assert_allclose(derivative(lambda values: np.log(values)[:, None], x).toarray().ravel(), 1 / x, rtol=1e-3)
