"""Several estimators on the same data sets. The oracle is a plain loop."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hessfix
from hessfix import InputError, monte_carlo
from hessfix.support.quiet import quiet

NUMBERS = ["estimate", "se", "lower", "upper"]


def newton(model):
    return model.fit(disp=0)


def rows_of(study, name):
    return study.replicates.query("estimator == @name").drop(columns="estimator").reset_index(drop=True)


@pytest.fixture(scope="module")
def study(small_logit):
    estimators = {"ml": newton, "posterior": "rescue", "raises": lambda model: 1 / 0}
    return monte_carlo(small_logit, replicates=12, estimators=estimators, truth=[0, 3], rng=0, ess=200)


def test_the_rescue_is_that_of_a_plain_study(study, small_logit):
    plain = monte_carlo(small_logit, replicates=12, rng=0, ess=200).replicates
    pd.testing.assert_frame_equal(rows_of(study, "posterior"), plain, check_exact=True)


def test_a_function_gives_its_own_numbers_and_shares_the_diagnosis(study, small_logit):
    rows = rows_of(study, "ml")
    assert rows["kinds"].equals(rows_of(study, "posterior")["kinds"]) and rows["kinds"].str.contains("separation").any()
    for number, own in rows.query("status != 'failed'").groupby("replicate"):
        with quiet():
            fit = newton(small_logit(np.random.default_rng(0).spawn(12)[number]))
        np.testing.assert_allclose(own[NUMBERS], np.column_stack([fit.params, fit.bse, fit.conf_int()]), rtol=1e-6)
        assert own["reliable"].all() == fit.mle_retvals["converged"]


def test_firths_estimates_keep_their_names_and_their_intervals():
    model = sm.MNLogit(np.arange(12) // 4, np.column_stack([np.ones(12), np.arange(12)]))
    estimators = {"firth": hessfix.firth, "posterior": "rescue"}
    study, fit = monte_carlo(lambda rng: model, replicates=1, estimators=estimators, ess=100), hessfix.firth(model)
    rows = rows_of(study, "firth").set_index("parameter")
    assert rows.index.tolist() == rows_of(study, "posterior")["parameter"].tolist()
    np.testing.assert_allclose(rows[NUMBERS], pd.concat([fit.params, fit.bse, fit.conf_int()], axis=1).loc[rows.index])


def test_an_estimator_that_raises_is_recorded(study):
    rows = rows_of(study, "raises")
    assert len(rows) == 24 and set(rows["error"]) == {"ZeroDivisionError: division by zero"}
    assert study.summary().table.loc[("x1", "raises", "keep all"), "n"] == 0
    assert "raises: 12 replicates have no estimate" in str(study.summary())
    with pytest.raises(ZeroDivisionError):
        study.replay(0, estimator="raises")


def test_a_study_in_which_nothing_works_stops(normal_mean):
    with pytest.raises(InputError, match=r"(?s)first 8 replicates.*An estimator must return.*not a NoneType"):
        monte_carlo(normal_mean, replicates=99, estimators={"forgetful": lambda model: None})


def test_the_data_are_drawn_once_and_no_estimator_can_spoil_them():
    def vandal(model):
        model.endog[:] = 0
        model.data.frame["y"] = 0.0
        return {"Intercept": 0}

    def simulate(rng):
        def shifted(values):  # a name that only the formula knows
            return values + 1

        made.append(pd.DataFrame({"y": other.normal(size=9), "x": other.normal(size=9)}))
        return smf.ols("y ~ shifted(x)", made[-1])

    other, made = np.random.default_rng(0), []
    estimators = {
        "vandal": vandal,
        "own": "rescue",
        "at zero": lambda model: model.fit().predict({"x": np.zeros(1)}).to_dict(),
    }
    study = monte_carlo(simulate, replicates=2, estimators=estimators)
    expected = [np.polyfit(data["x"], data["y"], 1)[1] for data in made]
    np.testing.assert_allclose(rows_of(study, "at zero")["estimate"], expected)
    np.testing.assert_allclose(rows_of(study, "own").groupby("replicate")["estimate"].sum(), expected)


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (2, {"const": [2, np.nan]}),
        (np.array([2.0]), {"const": [2, np.nan]}),
        ({"a": 2, "b": np.inf}, {"a": [2, np.nan], "b": [np.nan, np.nan]}),
        (pd.DataFrame({"se": [3], "estimate": [2]}, ["a"]), {"a": [2, 3]}),
    ],
)
def test_every_form_of_estimate_is_read(normal_mean, returned, expected):
    rows = monte_carlo(normal_mean, replicates=1, estimators={"f": lambda model: returned}).replicates
    np.testing.assert_equal(dict(zip(rows["parameter"], rows[["estimate", "se"]].to_numpy(), strict=True)), expected)
    assert rows["reliable"].equals(rows["estimate"].notna())


def test_missing_intervals_are_not_counted_as_misses(normal_mean):
    def partly(model):
        ends = [0, 2] if model.endog[0] > 1 else [np.nan] * 2
        return pd.DataFrame([[1, *ends]], columns=["estimate", "lower", "upper"])

    summary = monte_carlo(normal_mean, replicates=9, estimators={"f": partly}, truth=[1], rng=0).summary()
    assert summary.table["coverage"].tolist() == [1, 1] and "may flatter them" in str(summary)


def test_any_data_and_any_other_model_will_do():
    estimators = {"huber": lambda y: sm.RLM(y, np.ones(9)).fit()}
    rows = monte_carlo(lambda rng: rng.normal(size=9), replicates=1, estimators=estimators, rng=0).replicates
    expected = estimators["huber"](np.random.default_rng(0).spawn(1)[0].normal(size=9))
    assert rows.loc[0, ["parameter", "kinds", "se"]].tolist() == ["const", "not_diagnosed", expected.bse[0]]


def test_a_function_that_draws_is_repeatable(normal_mean):
    estimators = {
        "tight": partial(hessfix.rescue, prior={"const": 0.01}, ess=100),
        "noise": lambda _, rng: rng.random(),
    }
    first, second = (monte_carlo(normal_mean, replicates=2, estimators=estimators, rng=0).replicates for _ in range(2))
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert first["status"].tolist() == ["rescued"] * 2 + ["ordinary"] * 2 and first["estimate"].is_unique
    np.testing.assert_allclose(first["se"][:2], 0.01, rtol=0.2)
