import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hessfix
from hessfix import InputError, rescue_groups


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"country": np.repeat(["Peru", "Chad", "Fiji"], 40), "wave": np.tile([1, 2], 60)})
    data["x"] = rng.normal(size=120)
    data["y"] = 1 * (data["x"] + rng.logistic(size=120) * (data["country"] != "Fiji") > 0)
    return data


def logit(rows):
    return smf.logit("y ~ x", rows)


def mean(rows):
    return smf.ols("x ~ 1", rows)


@pytest.fixture(scope="module")
def groups(data):
    return rescue_groups(data, "country", logit, rng=0)


def test_each_group_matches_its_own_fit_or_rescue(data, groups):
    table = groups.table.set_index(["country", "parameter"])
    assert list(groups) == ["Chad", "Fiji", "Peru"]
    assert table["status"].tolist() == ["ordinary"] * 2 + ["rescued"] * 2 + ["ordinary"] * 2
    fit = logit(data.query("country == 'Peru'")).fit(disp=0)
    np.testing.assert_allclose(table.loc["Peru", ["estimate", "se"]], np.column_stack([fit.params, fit.bse]))
    pd.testing.assert_series_equal(groups["Peru"].params, fit.params)
    alone = hessfix.rescue(logit(data.query("country == 'Fiji'")), rng=1)
    assert (abs(table.loc["Fiji", "estimate"] - alone.params) < 0.15 * alone.bse).all()
    np.testing.assert_array_equal(groups["Fiji"].conf_int(), table.loc["Fiji", ["lower", "upper"]])
    assert repr(groups).startswith("3 groups: 2 ordinary, 1 rescued, 0 failed")


def test_a_group_does_not_depend_on_the_others(data, groups):
    fewer = rescue_groups(data.query("country != 'Chad'"), "country", logit, rng=0)
    pd.testing.assert_frame_equal(fewer.table, groups.table[2:].reset_index(drop=True), check_exact=True)


def test_a_failed_group_keeps_its_row_and_its_traceback(data):
    def build(rows):
        return mean(rows) if rows["country"].iloc[0] != "Chad" else 1 / 0

    groups = rescue_groups(data, "country", build)
    row = groups.table.iloc[0]
    assert (row["country"], row["status"], row["error"]) == ("Chad", "failed", "ZeroDivisionError: division by zero")
    assert (list(groups), len(groups), "Chad" in groups) == (["Fiji", "Peru"], 2, False)
    with pytest.raises(KeyError, match=r"(?s)'Chad' failed.*in build"):
        groups["Chad"]
    with pytest.raises(hessfix.HessfixError, match="The groups are 'Chad', 'Fiji' and 'Peru'"):
        groups["Mali"]
    with pytest.raises(InputError, match=r"(?s)Every group raised.*ZeroDivisionError"):
        rescue_groups(data, "country", lambda rows: 1 / 0)


@pytest.mark.parametrize("dtype", [object, "string", pd.CategoricalDtype(["Chad", "Mali", "Peru"])])
def test_missing_labels_form_a_group_and_unused_categories_do_not(data, dtype):
    data = data.assign(country=data["country"].where(data["country"] != "Fiji").astype(dtype))
    groups = rescue_groups(data, "country", mean)
    assert list(groups) == ["Chad", "Peru", None] and groups[np.nan] is groups[None]
    np.testing.assert_allclose(groups.table["estimate"], data["x"].to_numpy().reshape(3, 40).mean(axis=1)[[1, 0, 2]])


def test_several_columns_index_levels_and_a_name_that_is_taken(data):
    groups = rescue_groups(data.rename(columns={"wave": "status"}).set_index("country"), ["country", "status"], mean)
    expected = data.groupby(["country", "wave"])["x"].mean()
    assert groups.table.columns[:4].tolist() == ["country", "status_group", "parameter", "status"]
    assert {key: fit.params.item() for key, fit in groups.items()} == pytest.approx(expected.to_dict())


def test_build_cannot_change_the_data(data):
    def build(rows):
        rows.loc[:, "x"] += 1
        return mean(rows)

    before = data.copy()
    rescue_groups(data, "country", build)
    pd.testing.assert_frame_equal(data, before)


def test_unreliable_groups_are_named_in_one_warning(data):
    with pytest.warns(hessfix.UnreliableWarning, match="estimates for Fiji should not") as caught:
        table = rescue_groups(data, "country", logit, method="sir", prior="flat", rng=0).table
    assert len(caught) == 1 and table["reliable"].tolist() == (table["country"] != "Fiji").tolist()


def test_groups_can_be_pickled(groups):
    loaded = pickle.loads(pickle.dumps(groups))
    pd.testing.assert_frame_equal(loaded.table, groups.table, check_exact=True)
    for label, result in groups.items():
        pd.testing.assert_series_equal(loaded[label].params, result.params)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.eye(3)}, "must be a pandas DataFrame"),
        ({"data": pd.DataFrame({"country": []})}, "has no rows"),
        ({"by": "nation"}, "must name columns.*not 'nation'"),
        ({"by": []}, "must name columns"),
        ({"by": np.arange(120)}, "must name columns"),
        ({"by": ["wave", "wave"]}, "appears twice"),
        ({"build": "y ~ x"}, "`build` must be a function"),
        ({"ess": -1}, "`ess` must"),
        ({"prior": {"z": 1}}, "`prior` names 'z'"),
    ],
)
def test_bad_input_is_refused(data, change, message):
    with pytest.raises(InputError, match=message):
        rescue_groups(**{"data": data, "by": "country", "build": mean} | change)
