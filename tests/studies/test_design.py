"""Studies over a grid of conditions."""

import io
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from hessfix import InputError, monte_carlo

DESIGN = {"n": [5, 20], "shift": [0.0, 1.0]}


def simulate(rng, n, shift):
    return sm.OLS(rng.normal(shift, 2, size=n), np.ones(n))


def median(model):
    return [np.median(model.endog)]


ESTIMATORS = {"mean": "rescue", "median": median}


def run(design=DESIGN, replicates=3, **options):
    return monte_carlo(simulate, **{"design": design, "replicates": replicates, "rng": 0} | options)


@pytest.fixture(scope="module")
def study():
    return run(replicates=80, estimators=ESTIMATORS, truth={"const": "shift"})


@pytest.fixture(scope="module")
def small():
    return run(estimators=ESTIMATORS).replicates


def test_each_cell_matches_the_theory_of_the_t_test(study):
    table = study.summary().table
    assert table.index.names == ["parameter", "n", "shift", "estimator", "analysis"]
    for n, shift in [(5, 0), (5, 1), (20, 0), (20, 1)]:
        se, critical, row = 2 / np.sqrt(n), stats.t(n - 1).ppf(0.975), table.loc["const", n, shift, "mean", "keep all"]
        law = stats.nct(n - 1, shift / se)
        power = law.sf(critical) + law.cdf(-critical)
        assert (row["truth"], row["n_replicates"]) == (shift, 80)
        for name, value in {"bias": 0, "rmse": se, "model_se": se}.items():
            assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"], name
        for name, value in {"coverage": 0.95, "power": power}.items():
            assert abs(row[name] - value) < 3.5 * np.sqrt(value * (1 - value) / 80), name


def test_cells_are_independent(study):
    wide = study.replicates.query("estimator == 'mean'").pivot(index="replicate", columns=["n", "shift"])["estimate"]
    assert np.abs(np.triu(wide.corr(), 1)).max() < 3.5 / np.sqrt(80)


@settings(max_examples=10)
@given(st.permutations([(5, 0), (5, 1), (20, 0), (20, 1)]), st.integers(1, 4))
def test_a_cell_does_not_depend_on_the_others_or_on_how_it_is_written(small, cells, count):
    frame = pd.DataFrame(cells[:count], columns=["n", "shift"])[["shift", "n"]]
    rows = run(frame, estimators={"median": median}).replicates
    both = rows.merge(small, on=["n", "shift", "estimator", "replicate"])
    assert len(both) == 3 * count and both["estimate_x"].equals(both["estimate_y"])


@pytest.mark.parametrize(
    "truth",
    [lambda shift: [shift], lambda **cell: {"const": cell["shift"]}, ["shift"], {"const": lambda n, shift: shift}],
)
def test_every_form_of_a_varying_truth_means_the_same(truth):
    assert run(replicates=1, truth=truth).summary().table["truth"].tolist() == [0, 0, 1, 1] * 2


def test_levels_of_any_type_get_labels_and_arrive_as_they_are():
    seen = []

    def record(rng, law, mean, scale, extra):
        seen.append((law, mean, scale, extra))
        return simulate(rng, 5, 0)

    law = stats.t(3)
    design = {"law": {"heavy": law}, "mean": [(1, 2.5), np.sin], "scale": np.array([np.inf]), "extra": None}
    study = monte_carlo(record, replicates=1, design=design)
    assert seen == [(law, (1, 2.5), np.inf, None), (law, np.sin, np.inf, None)]
    assert study.replicates.iloc[0, :4].to_dict() == {
        "law": "heavy",
        "mean_design": "(1, 2.5)",
        "scale": np.inf,
        "extra": "None",
    }
    assert "law=heavy, mean_design=sin" in str(study.summary())
    assert study.replay(0, mean_design="sin").nobs == 5


def test_cells_may_have_different_parameters_or_none():
    def growing(rng, columns):
        return sm.OLS(rng.normal(size=9), rng.normal(size=(9, columns)))

    study = monte_carlo(growing, replicates=2, design={"columns": [-1, 1, 2]}, truth=lambda columns: [0] * abs(columns))
    assert study.replicates.groupby("columns").size().to_dict() == {-1: 4, 1: 2, 2: 4}
    assert "2, first in replicate 0 of columns=-1: ValueError" in str(study.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": [20, 80]}, "`design` must be a dict"),
        ({"design": {}}, "at least one cell"),
        ({"design": {"n": [], "shift": 0}}, "at least one cell"),
        ({"design": {"n": [5, 5.0], "shift": 0}}, "cell n=5, shift=0 twice"),
        ({"design": {"n": {5, 6}, "shift": 0}}, "not a set"),
        ({"design": {"n": [stats.t(3)], "shift": 0}}, "dict from labels to values"),
        ({"design": [{"n": 5, "shift": 0}, {"n": 5}]}, "same factors"),
        ({"design": {"n": range(1000), "shift": range(1000)}}, "1,000,000 cells"),
        ({"design": {"rows": [5], "shift": 0}}, r"`simulate\(rng, rows, shift\)`"),
        ({"replicates": 5_000_000}, "from 1 to 2,500,000"),
        ({"truth": lambda slope: [slope]}, "factors of `design` by name, which are n and shift"),
        ({"truth": {"const": "slope"}}, "name of a numeric factor"),
        ({"estimators": ["rescue"]}, "`estimators` must be a dict"),
        ({"estimators": {"a": "firth"}}, "'rescue' or a function"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


def test_a_checkpoint_takes_more_cells_estimators_and_replicates(small, tmp_path):
    path = tmp_path / "grid.jsonl"
    run({"shift": [1], "n": [20]}, 2, estimators={"median": median}, checkpoint=path)
    begun = path.read_text()
    assert json.loads(begun.splitlines()[1])["cell"] == "n=20, shift=1"
    for _ in range(2):
        pd.testing.assert_frame_equal(run(estimators=ESTIMATORS, checkpoint=path).replicates, small, check_exact=True)
        assert path.read_text().startswith(begun) and path.read_text().count("\n") == 1 + len(small)
    path.write_text(path.read_text()[: -len(begun)])
    pd.testing.assert_frame_equal(run(estimators=ESTIMATORS, checkpoint=path).replicates, small, check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimators": None}, "`estimators` was given and is now None"),
        ({"estimators": {"median": lambda model: [model.endog.mean()]}}, "for 'median'.*different numbers"),
        ({"estimators": {"median": "rescue"}}, "for 'median'.*different numbers"),
        ({"estimators": {"fit": lambda model: model.fit(cov_type="HC3")}}, "for 'fit'.*different numbers"),
        ({"design": {"n": {5: 6}, "shift": 0}}, "replicate 0 of n=5, shift=0.*its data"),
    ],
)
def test_a_checkpoint_refuses_a_cell_or_estimator_that_changed(tmp_path, change, message):
    options = {
        "estimators": {"median": median, "fit": lambda model: model.fit()},
        "checkpoint": tmp_path / "grid.jsonl",
    }
    run(replicates=1, **options)
    with pytest.raises(InputError, match=message):
        run(**options | change)


def test_an_estimator_that_never_worked_can_be_mended(small, tmp_path):
    run(estimators=ESTIMATORS | {"median": lambda model: 1 / 0}, checkpoint=tmp_path / "grid.jsonl")
    pd.testing.assert_frame_equal(run(estimators=ESTIMATORS, checkpoint=tmp_path / "grid.jsonl").replicates, small)


def test_a_pickled_study_replays_a_chosen_cell_and_estimator(study):
    loaded = pickle.loads(pickle.dumps(study))
    pd.testing.assert_frame_equal(loaded.replicates, study.replicates, check_exact=True)
    rows = study.replicates.query("n == 20 and shift == 1 and replicate == 7")
    mean, middle = (loaded.replay(7, n=20, shift=1, estimator=name) for name in ESTIMATORS)
    assert [*mean.params, *middle] == rows["estimate"].tolist() and middle == median(mean.model)
    with pytest.raises(InputError, match="Choose one shift and estimator"):
        study.replay(7, n=20)
    with pytest.raises(InputError, match=r"`n` is 6 in none.*It is 5 and 20"):
        study.replay(7, n=6)


def test_the_plot_draws_the_summary(study):
    figure, kept = study.plot(), study.summary().table.xs("keep all", level="analysis")
    assert [axes.get_ylabel() for axes in figure.axes] == ["Bias", "RMSE", "Coverage"]
    drawn = [value for bars in figure.axes[1].containers for value in bars.lines[0].get_ydata()]
    assert sorted(drawn) == sorted(kept["rmse"])
    figure.savefig(io.BytesIO(), format="png")
    own, (left, right) = plt.subplots(1, 2)
    assert study.plot(measures="power", shift=1, ax=left) is own and len(left.containers) == 2
    assert study.plot(n=5, shift=0, estimator="median", ax=right) is own and right.get_title() == "const"
    with pytest.raises(InputError, match="`measures` must be among"):
        study.plot(measures="size")
