import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import hessfix
from hessfix import InputError
from hessfix.results.quantities import averages

ROW = {"x": 0.5, "w": 2.0, "d": 1, "g": "c"}


def by_hand(result):
    b = result.draws
    return special.expit(b.Intercept + 0.5 * b.x + np.log(2) * b["np.log(w)"] + b.d + b["g[T.c]"]).mean()


@pytest.mark.parametrize(
    "new",
    [
        ROW,
        pd.Series(ROW),
        {name: [value] for name, value in ROW.items()},
        pd.DataFrame([ROW]).convert_dtypes(),
        pd.DataFrame([ROW]).astype({"g": "category"}),
    ],
)
def test_every_way_to_write_a_row(healthy, new):
    assert healthy.predict(new).item() == pytest.approx(by_hand(healthy))


def test_design_rows_skip_the_formula(healthy):
    row = {"Intercept": 1, "x": 0.5, "np.log(w)": np.log(2), "d": 1, "g[T.b]": 0, "g[T.c]": 1}
    found = healthy.predict([row[name] for name in healthy.params.index], transform=False)
    assert found.item() == pytest.approx(by_hand(healthy))


def test_incomplete_rows_are_nan_and_keep_their_labels(healthy):
    new = pd.DataFrame([ROW | {"x": np.nan}, ROW, ROW | {"g": None}, ROW | {"x": np.inf}], index=[5, 5, 1, 2])
    before = new.copy()
    assert_allclose(healthy.predict(new), [np.nan, by_hand(healthy), np.nan, np.nan])
    frame = healthy.get_prediction(new).summary_frame()
    assert list(frame.index) == [5, 5, 1, 2]
    assert frame.mean_ci_lower.isna().tolist() == [True, False, True, True]
    pd.testing.assert_frame_equal(new, before)
    with pytest.raises(InputError, match="missing values"):
        healthy.get_prediction(new, average=True)


def test_stateful_transforms_keep_the_state_of_the_fit(people):
    result = hessfix.rescue(smf.logit("y ~ standardize(x) + bs(w, df=3)", people), rng=0, draws=200)
    assert_allclose(result.predict(people.iloc[:3]), result.predict().iloc[:3])


@pytest.mark.skipif(sm.__version__.startswith("0.14"), reason="statsmodels 0.14 has only patsy")
def test_formulaic_models_work_whatever_the_engine_is_by_now(people, healthy, monkeypatch):
    from statsmodels.formula import options

    with monkeypatch.context() as patch:
        patch.setattr(options, "formula_engine", "formulaic")
        result = hessfix.rescue(smf.logit("y ~ x + np.log(w) + d + g", people), rng=0, draws=200)
        assert healthy.predict(ROW).item() == pytest.approx(by_hand(healthy))
    assert_allclose(result.predict(pd.DataFrame([ROW | {"x": np.nan}, ROW])), [np.nan, by_hand(result)])
    assert_allclose(result.first_difference({"g": "a"}, {"g": "c"}).mean, result.get_margeff().margeff["g[T.c]"])
    with pytest.raises(InputError, match="categories that were in the fit"):
        result.predict(ROW | {"g": "new"})


def test_named_columns_are_matched_by_name_and_the_constant_is_filled_in(trap):
    expected = special.expit(trap.draws @ [1, 2, 0, 1, 0]).mean()
    assert trap.predict({"g_c": 0, "g_b": 1, "g_a": 0, "x": 2, "other": 9}).item() == pytest.approx(expected)
    assert trap.predict([1, 2, 0, 1, 0]).item() == pytest.approx(expected)


def test_offset_and_exposure(people):
    result = hessfix.rescue(smf.poisson("n ~ x", people, exposure=people.time, offset=people.w), rng=0, draws=200)
    rate = np.exp(result.draws.Intercept + result.draws.x).mean()
    assert_allclose(result.predict({"x": [1, 1]}), rate)
    assert_allclose(result.predict({"x": [1, 1]}, exposure=[2, 3], offset=1), rate * np.e * np.array([2, 3]))
    assert_allclose(result.predict(), result.predict(people, exposure=people.time, offset=people.w))
    assert_allclose(result.predict(exposure=1), result.predict() / people.time)
    for exposure, message in ((0, "positive"), ([1, 2], "2 rows where 300"), (people.time[::-1], "another order")):
        with pytest.raises(InputError, match=message):
            result.predict(people, exposure=exposure)


def test_inflation_design_is_given_or_found_by_name(people):
    model = sm.ZeroInflatedPoisson.from_formula("zn ~ x", people, exog_infl=sm.add_constant(people[["w"]]))
    result = hessfix.rescue(model, rng=0, draws=200)
    b = result.draws
    expected = (special.expit(-b.inflate_const - 2 * b.inflate_w) * np.exp(b.Intercept + b.x)).mean()
    assert result.predict({"x": 1}, exog_infl=[1, 2]).item() == pytest.approx(expected)
    assert result.predict({"x": 1, "w": 2}).item() == pytest.approx(expected)
    assert list(result.get_margeff().margeff.index) == ["x", "inflate_w"]
    change = result.first_difference({"w": 2}, {"w": 2 + 1e-6}).draws.squeeze()
    assert_allclose(np.sign(result.avg_slopes().draws["w"]), np.sign(change))
    with pytest.raises(InputError, match="also needs `exog_infl`"):
        result.predict({"x": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, _: r.predict(ROW | {"g": "new"}), "categories that were in the fit"),
        (lambda r, _: r.predict({"x": 1}), "every variable"),
        (lambda r, _: r.predict(np.ones((2, 6))), "transform=False"),
        (lambda r, _: r.predict({"x": [1, 2], "w": [1]}), "same length"),
        (lambda r, _: r.predict(which="var"), "choices are 'mean' and 'linear'"),
        (lambda r, _: r.predict(ROW, exposure=2), "needs a log link"),
        (lambda r, _: r.predict(ROW, exog_infl=[1]), "has no `exog_infl`"),
        (lambda r, _: r.get_prediction(ROW).summary_frame(5), "`alpha` must be"),
        (lambda r, _: r.get_margeff(at="all"), "`at` is 'all'"),
        (lambda r, _: r.first_difference({"z": 0}, {"z": 1}), "sets 'z', which the model does not use"),
        (lambda r, _: r.first_difference({"w": 0}, {"w": 1}), "log of zero"),
        (lambda r, _: r.first_difference({"x": [0, 1]}, {"x": 1}), "one value"),
        (lambda r, _: r.first_difference({"x": 0}, pd.DataFrame([ROW])), "both be dicts"),
        (lambda r, _: r.first_difference(pd.DataFrame([ROW] * 2), pd.DataFrame([ROW])), "must match"),
        (lambda _, r: r.predict({"x": 1}), "lacks g_a, g_b and g_c"),
        (lambda _, r: r.predict(np.ones((2, 3))), "has 5 columns"),
        (lambda _, r: r.predict(np.ones((0, 5))), "no rows"),
        (lambda _, r: r.predict([["a"] * 5]), "must hold numbers"),
    ],
)
def test_bad_input_is_named(healthy, trap, call, message):
    with pytest.raises(InputError, match=message):
        call(healthy, trap)


def test_scenarios_use_the_rows_of_the_fit_whatever_becomes_of_the_frame(people):
    data = people.assign(y=people.y.mask(people.x > 1.5), w=people.w.mask(people.x < -1.5)).set_axis([0, 1] * 150)
    result = hessfix.rescue(smf.logit("y ~ x * g + w", data), rng=0, draws=200)
    used = data.dropna()
    expected = (result.predict(used.assign(x=1)) - result.predict(used.assign(x=0)).to_numpy()).mean()
    for one in (result, pickle.loads(pickle.dumps(result))):
        assert one.first_difference({"x": 0}, {"x": 1}).mean["x: 0 to 1"] == pytest.approx(expected)
    data["w"] *= 2
    assert result.first_difference({"x": 0}, {"x": 1}).mean["x: 0 to 1"] == pytest.approx(expected)


def test_block_size_does_not_change_an_answer(healthy, monkeypatch):
    def answers():
        return healthy.get_prediction().summary_frame(), healthy.get_margeff().summary_frame()

    usual = answers()
    monkeypatch.setattr(averages, "_BLOCK_CELLS", 1)
    for one, other in zip(usual, answers(), strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-9)


def test_rows_by_draws_are_never_held_together(separated):
    new = pd.DataFrame({"x": np.linspace(-2, 2, 10_000), "rare": 0})
    tracemalloc.start()
    try:
        found = separated.get_prediction(new)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(new) * len(separated.draws) * 8 / 20
    with pytest.raises(InputError, match="too many to hold"):
        _ = found.draws
