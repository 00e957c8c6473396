import gc
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import logit, polygamma

import hessfix
from hessfix import InputError, monte_carlo

NUMBERS = ["estimate", "se", "lower", "upper"]


def streams(seed, count):
    return np.random.default_rng(seed).spawn(count)


@pytest.fixture(scope="module")
def study(small_logit):
    return monte_carlo(small_logit, replicates=30, truth=[0, 3], rng=0)


def test_status_follows_the_overlap_of_the_two_classes(study, small_logit):
    slopes = study.replicates.query("parameter == 'x1'")
    assert slopes["replicate"].tolist() == list(range(30))
    for row, rng in zip(slopes.itertuples(), streams(0, 30), strict=True):
        model = small_logit(rng)
        ones, zeros = model.exog[model.endog == 1, 1], model.exog[model.endog == 0, 1]
        separated = ones.min() > zeros.max() or zeros.min() > ones.max()
        is_near = row.kinds == "near_separation"
        assert (row.status, row.identified) == ("rescued" if separated or is_near else "ordinary", not separated)
        assert ("separation" in row.kinds.split(", ")) == separated
    assert set(slopes["status"]) == {"ordinary", "rescued"}
    assert np.isfinite(study.replicates[NUMBERS]).all(axis=None)


def test_ordinary_rows_are_those_of_a_plain_loop(study, small_logit):
    for number, rows in study.replicates.query("status == 'ordinary'").groupby("replicate"):
        fit = small_logit(streams(0, 30)[number]).fit(disp=0)
        np.testing.assert_allclose(rows[NUMBERS], np.column_stack([fit.params, fit.bse, fit.conf_int()]), rtol=1e-12)
        np.testing.assert_array_equal(rows["original"], rows["estimate"])


def test_always_gives_the_beta_posterior_of_a_proportion():
    def simulate(rng):
        return sm.Logit(np.arange(20) < rng.integers(3, 10), np.ones(20))

    rows = monte_carlo(simulate, replicates=5, when="always", prior="minimal", rng=1).replicates
    ones = np.array([simulate(rng).endog.sum() for rng in streams(1, 5)])
    assert (rows["status"] == "rescued").all() and (rows["kinds"] == "").all()
    np.testing.assert_allclose(rows["original"], logit(ones / 20), atol=1e-8)
    np.testing.assert_allclose(rows["estimate"], polygamma(0, ones) - polygamma(0, 20 - ones), atol=0.02)
    np.testing.assert_allclose(rows["se"], np.sqrt(polygamma(1, ones) + polygamma(1, 20 - ones)), rtol=0.04)
    np.testing.assert_allclose(rows["upper"], logit(stats.beta(ones, 20 - ones).ppf(0.975)), atol=0.05)


def test_fitted_results_give_the_same_table_and_no_warning(study, small_logit):
    fitted = monte_carlo(lambda rng: small_logit(rng).fit(disp=0), replicates=30, rng=0).replicates
    raised = study.replicates["error"] != ""
    pd.testing.assert_frame_equal(fitted[~raised], study.replicates[~raised], check_exact=True)
    assert (fitted["status"][raised] == "failed").all()


def test_a_fit_that_raises_is_rescued_unless_it_raises_inside_simulate(number_of):
    def model(rng):
        return sm.Poisson(rng.poisson(3, 20), np.column_stack([np.ones(20), rng.normal(size=20) * number_of(rng)]))

    first = monte_carlo(model, replicates=2, rng=0).replicates.iloc[0]
    assert (first["status"], first["kinds"]) == ("rescued", "collinearity")
    assert first["error"].startswith("fit() raised LinAlgError") and np.isnan(first["original"])
    first = monte_carlo(lambda rng: model(rng).fit(disp=0), replicates=2, rng=0).replicates.iloc[0]
    assert first["status"] == "failed" and "Return the unfitted model" in first["error"]


def test_collinearity_is_found_although_statsmodels_gives_small_standard_errors():
    def simulate(rng):
        x = rng.normal(size=20)
        return sm.OLS(x + rng.normal(size=20), np.column_stack([np.ones(20), x, 2 * x])).fit()

    rows = monte_carlo(simulate, replicates=2, rng=0).replicates
    assert set(rows["kinds"]) == {"collinearity"} and rows["identified"].tolist() == [True, False, False] * 2


class Unfittable(sm.Poisson):
    def fit(self):
        raise RuntimeError("no optimizer")


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (lambda y: sm.Poisson(y, np.ones(30)).fit(method="bfgs", skip_hessian=True, disp=0), "no_standard_errors"),
        (lambda y: Unfittable(y, np.ones(30)), "fit_raised"),
    ],
)
def test_a_healthy_likelihood_without_standard_errors_is_rescued(build, kind):
    study = monte_carlo(lambda rng: build(np.tile([1, 2, 3], 10)), replicates=1, rng=0)
    row = study.replicates.iloc[0]
    assert (row["status"], row["kinds"]) == ("rescued", kind)
    assert row["se"] == pytest.approx(60**-0.5, rel=0.05)
    assert study.summary().table["n"].tolist() == [1, 0]


def test_an_error_is_recorded_and_changes_no_other_replicate(normal_mean, number_of):
    def simulate(rng):
        if number_of(rng) in (0, 1, 9):
            raise KeyError("no such country")
        return normal_mean(rng)

    study = monte_carlo(simulate, replicates=12, rng=0)
    rows, failed = study.replicates, study.replicates["status"] == "failed"
    assert rows[failed]["replicate"].tolist() == [0, 1, 9]
    assert set(rows[failed]["error"]) == {"KeyError: 'no such country'"}
    assert rows[failed][NUMBERS].isna().all(axis=None) and not rows[failed]["reliable"].any()
    pd.testing.assert_frame_equal(rows[~failed], monte_carlo(normal_mean, replicates=12, rng=0).replicates[~failed])
    assert "3, first in replicate 0: KeyError" in str(study.summary())
    with pytest.raises(KeyError, match="no such country"):
        study.replay(9)


@pytest.mark.parametrize(("replicates", "expected"), [(1, 1), (3, 3), (1000, 8)])
def test_a_faulty_simulate_stops_the_study_with_its_traceback(replicates, expected):
    calls = []

    def faulty(rng):
        calls.append(rng)
        return 1 / 0

    with pytest.raises(InputError, match=r"(?s)Traceback.*in faulty.*ZeroDivisionError"):
        monte_carlo(faulty, replicates=replicates)
    assert len(calls) == expected


def test_what_is_not_a_likelihood_model_is_named():
    with pytest.raises(InputError, match="Expected a statsmodels model or its fitted result, but got a NoneType"):
        monte_carlo(lambda rng: None, replicates=20)
    with pytest.raises(hessfix.UnsupportedModelError, match="RLM has no likelihood"):
        monte_carlo(lambda rng: sm.RLM(rng.normal(size=9), np.ones(9)), replicates=20)


@pytest.fixture
def without_level(number_of):
    """Group means of 0, 10 and 20, with one level missing from the first replicates."""

    def make(level, lacking=10):
        def simulate(rng):
            data = pd.DataFrame({"g": np.repeat([*"abc"], 5), "y": np.repeat([0, 10, 20], 5) + rng.normal(size=15)})
            return smf.ols("y ~ g", data[data["g"] != level] if number_of(rng) < lacking else data)

        return simulate

    return make


@pytest.mark.parametrize("truth", [[0, 10, 20], {"g[T.c]": 20, "g[T.b]": 10, "Intercept": 0}])
def test_a_missing_level_is_matched_by_name(without_level, truth):
    study = monte_carlo(without_level("b"), replicates=13, truth=truth, rng=0)
    wide = study.replicates.pivot(index="replicate", columns="parameter", values="estimate")
    assert wide["g[T.b]"].isna().tolist() == [True] * 10 + [False] * 3
    np.testing.assert_allclose(wide["g[T.c]"], 20, atol=3)
    kept = study.summary().table.xs("keep all", level="analysis")
    assert kept["n"].to_dict() == {"Intercept": 13, "g[T.b]": 3, "g[T.c]": 13}
    assert kept["truth"].tolist() == [0, 10, 20] and not kept["unreliable"].any()
    assert "g[T.b] (10)" in str(study.summary())


def test_a_prior_and_bounds_on_a_missing_level_apply_where_it_is_present(without_level):
    options = {"prior": {"g[T.b]": stats.norm(5, 0.001)}, "bounds": {"g[T.b]": (0, None)}, "ess": 200}
    rows = monte_carlo(without_level("b", 1), replicates=2, when="always", rng=0, **options).replicates
    assert set(rows["status"]) == {"rescued"}
    np.testing.assert_allclose(rows.query("parameter == 'g[T.b]'")["estimate"], [np.nan, 5], atol=0.01)


def test_a_missing_reference_level_is_flagged(without_level):
    study = monte_carlo(without_level("a", 3), replicates=5, truth=[0, 10, 20], rng=0)
    rows = study.replicates.query("parameter == 'g[T.c]'")
    assert rows["reliable"].tolist() == [False] * 3 + [True] * 2
    assert "reference level of g is b instead of a" in rows["problems"].iloc[0]
    assert abs(study.summary().table.loc[("g[T.c]", "drop unreliable"), "bias"]) < 2
    assert "pandas.Categorical" in str(study.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 0}, "`replicates` must"),
        ({"replicates": 2.5}, "`replicates` must"),
        ({"replicates": True}, "`replicates` must"),
        ({"replicates": 10**12}, "`replicates` must"),
        ({"when": "never"}, "`when` must"),
        ({"n_jobs": 0}, "`n_jobs` must"),
        ({"n_jobs": "all"}, "`n_jobs` must"),
        ({"rng": -1}, "`rng` must"),
        ({"progress": "yes"}, "`progress` must"),
        ({"truth": "x"}, "`truth` must"),
        ({"truth": {"x": "1"}}, "`truth` must"),
        ({"truth": [np.inf]}, "`truth` must"),
        ({"truth": np.eye(2)}, "`truth` must"),
        ({"checkpoint": 3}, "`checkpoint` must"),
        ({"seed": 1}, "`seed` is not an option"),
        ({"method": "nuts"}, "`method` must"),
        ({"ess": 0}, "`ess` must"),
        ({"df": 1}, "`df` must"),
        ({"prior": "vague"}, "`prior` must"),
        ({"prior": {"x": -1}}, "prior of x must"),
        ({"bounds": 3}, "`bounds` must"),
        ({"bounds": {"x": (1, 0)}}, "lower one must be below"),
        ({"bounds": [0, 1]}, "`bounds` must"),
    ],
)
def test_a_bad_option_is_refused_before_any_replicate(options, message):
    with pytest.raises(InputError, match=message):
        monte_carlo(lambda rng: pytest.fail("a replicate ran"), **{"replicates": 5} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": {"cons": 1}}, "`truth` names 'cons'.*Did you mean 'const'"),
        ({"prior": {"cons": 1}}, "`prior` names 'cons'"),
        ({"bounds": {"cons": (0, 1)}}, "`bounds` names 'cons'"),
        ({"truth": [1, 2]}, "has 2 value.*1 parameters"),
        ({"truth": []}, "has 0 value"),
    ],
)
def test_a_wrong_name_stops_a_long_study_early(normal_mean, number_of, options, message):
    def simulate(rng):
        assert number_of(rng) < 100 or pytest.fail("it ran on")
        return normal_mean(rng)

    with pytest.raises(InputError, match=message):
        monte_carlo(simulate, replicates=10**6, **options)


def test_every_form_of_truth_and_bounds_means_the_same(normal_mean):
    for truth in (1, [1], np.ones(1), pd.Series([1]), pd.Series({"const": 1})):
        assert monte_carlo(normal_mean, replicates=1, truth=truth).summary().table["truth"].tolist() == [1, 1]
    tables = [
        monte_carlo(normal_mean, replicates=1, bounds=bounds, rng=0, ess=200).replicates
        for bounds in ({"const": (9, None)}, [(9, None)], optimize.Bounds([9], [np.inf]))
    ]
    assert tables[0]["lower"].item() > 9 and tables[0].equals(tables[1]) and tables[0].equals(tables[2])


def test_seeds_repeat_a_study_and_longer_studies_extend_it(normal_mean):
    def table(rng, replicates=3):
        return monte_carlo(normal_mean, replicates=replicates, rng=rng).replicates

    unseeded, shared = monte_carlo(normal_mean, replicates=3), np.random.default_rng(5)
    assert table(unseeded.seed, 5).head(3).equals(unseeded.replicates)
    assert not table(None).equals(unseeded.replicates)
    assert table(shared).equals(table(np.random.default_rng(5)))
    assert not table(shared).equals(table(shared))


def test_replay_gives_the_full_result_behind_a_row(study):
    for status in ("ordinary", "rescued"):
        rows = study.replicates.query("status == @status").head(2)
        result = study.replay(rows["replicate"].iloc[0])
        assert isinstance(result, hessfix.RescueResults) == (status == "rescued")
        np.testing.assert_array_equal(np.column_stack([result.params, result.bse]), rows[["estimate", "se"]])
    for wrong in (-1, 30, 1.0, "0"):
        with pytest.raises(InputError, match="from 0 to 29"):
            study.replay(wrong)


def test_replay_refuses_a_simulate_that_ignores_its_stream(normal_mean):
    other = np.random.default_rng(0)
    with pytest.raises(InputError, match="must draw only from the `rng`"):
        monte_carlo(lambda rng: normal_mean(other), replicates=2).replay(0)


def test_a_study_of_a_local_function_can_be_pickled(study):
    loaded = pickle.loads(pickle.dumps(study))
    pd.testing.assert_frame_equal(loaded.replicates, study.replicates, check_exact=True)
    assert (str(loaded.summary()), repr(loaded)) == (str(study.summary()), repr(study))
    with pytest.raises(InputError, match=r"could not be stored.*rng=0"):
        loaded.replay(0)


def test_a_study_is_silent_and_leaves_no_trace(study, small_logit, capsys):
    filters, errors = list(warnings.filters), np.geterr()
    monte_carlo(small_logit, replicates=5, rng=0)
    assert (filters, errors) == (warnings.filters, np.geterr())
    assert capsys.readouterr() == ("", "")
    table = study.replicates
    table["estimate"] = 0.0
    assert study.replicates["estimate"].all()


def test_the_progress_bar_counts_replicates(normal_mean, capsys):
    monte_carlo(normal_mean, replicates=7, progress=True)
    assert "7/7" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_draws_of_finished_replicates(normal_mean):
    held = []

    def simulate(rng):
        held.append(tracemalloc.get_traced_memory()[0])
        return normal_mean(rng)

    gc.disable()  # nothing large may wait for the cycle collector either
    tracemalloc.start()
    try:
        monte_carlo(simulate, replicates=8, when="always", draws=200_000, rng=0)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held[-1] - held[2] < 8 * 200_000 / 4
