import io
import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hessfix import InputError, UnreliableWarning, monte_carlo
from hessfix.studies.performance import MEASURES, measure


@pytest.fixture(scope="module")
def study(small_logit):
    return monte_carlo(small_logit, replicates=25, truth={"x1": 3}, rng=0)


def test_measures_match_a_hand_calculation():
    estimate, se = np.array([1.0, 2, 3, 6]), np.array([1.0, 1, 1, 1.5])
    figures = measure(estimate, se, estimate - 2 * se, estimate + 2 * se, 2.0)
    expected = [3, 1, np.sqrt(14 / 3), np.sqrt(5.25 / 4), np.sqrt(18 / 4), 0.75, 0.5]
    np.testing.assert_allclose([figures[name] for name in MEASURES], expected)
    np.testing.assert_allclose([figures["bias_mcse"], figures["power_mcse"]], [np.sqrt(14 / 12), 0.25])


@pytest.mark.parametrize("law", [stats.norm(1), stats.gamma(2)])
def test_monte_carlo_errors_match_the_spread_of_repeated_studies(law):
    rng = np.random.default_rng(0)
    estimates, ses = law.rvs((1500, 400), random_state=rng), rng.uniform(0.5, 1, (1500, 400))
    studies = [measure(x, se, x - 2 * se, x + 2 * se, 1.2) for x, se in zip(estimates, ses, strict=True)]
    for name in MEASURES:
        claimed = np.sqrt(np.mean([figures[f"{name}_mcse"] ** 2 for figures in studies]))
        assert claimed == pytest.approx(np.std([figures[name] for figures in studies]), rel=0.07), name


@given(st.lists(st.integers(-99, 99), min_size=2, max_size=30), st.integers(-9, 9))
def test_squared_error_is_squared_bias_plus_variance(values, truth):
    x, n = np.array(values) / 7, len(values)
    figures = measure(x, np.ones(n), x - 1, x + 1, truth)
    assert np.isfinite(list(figures.values())).all()
    assert figures["rmse"] ** 2 == pytest.approx(figures["bias"] ** 2 + figures["empirical_se"] ** 2 * (n - 1) / n)


def test_a_study_of_the_t_test_matches_theory(normal_mean):
    table = monte_carlo(normal_mean, replicates=600, truth=[1], rng=0).summary().table
    se, critical = 2 / np.sqrt(10), stats.t(9).ppf(0.975)
    power = stats.nct(9, 1 / se).sf(critical) + stats.nct(9, 1 / se).cdf(-critical)
    theory = {"bias": 0, "empirical_se": se, "model_se": se, "rmse": se, "coverage": 0.95, "power": power}
    row = table.loc["const", "keep all"]
    for name, value in theory.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"], name
    assert row.equals(table.loc["const", "drop failures"])


def test_dropping_shows_the_bias_of_a_truncated_poisson():
    """One count with mean 1 has no finite log rate when it is 0. Without those, its mean is 1 / (1 - 1/e)."""
    study = monte_carlo(
        lambda rng: sm.Poisson(rng.poisson(0.5, 2), np.ones(2)), replicates=150, prior="minimal", rng=0, ess=100
    )
    counts = np.arange(1, 30)
    expected = np.average(np.log(counts / 2), weights=stats.poisson(1).pmf(counts))
    kept, dropped = (study.summary().table.loc["const", analysis] for analysis in ("keep all", "drop failures"))
    assert kept["n"] == 150
    assert dropped["n"] == pytest.approx(150 * (1 - np.exp(-1)), abs=3.5 * np.sqrt(150 * 0.2325))
    assert abs(dropped["mean"] - expected) < 3.5 * dropped["mean_mcse"]
    assert kept["mean"] < np.log(0.5) < dropped["mean"]


def test_the_summary_agrees_with_the_table_of_replicates(study):
    summary, slopes = study.summary(), study.replicates.query("parameter == 'x1'")
    ordinary, rescued = slopes.query("status == 'ordinary'"), slopes.query("status == 'rescued'")["kinds"]
    assert summary.table.loc["x1", "bias"].to_dict() == pytest.approx(
        {"keep all": slopes["estimate"].mean() - 3, "drop failures": ordinary["estimate"].mean() - 3}
    )
    assert summary.table.loc["const", ["bias", "rmse", "coverage"]].isna().all(axis=None)
    assert summary.causes["replicates"].to_dict() == {"healthy": len(ordinary), **rescued.value_counts().to_dict()}
    assert f"25 replicates: {len(ordinary)} ordinary, {25 - len(ordinary)} rescued, 0 failed" in str(summary)
    assert "depends on the prior" in str(summary) and "NOT reliable" not in str(summary)


def test_always_compares_one_estimator_on_all_and_on_the_healthy(study, small_logit):
    always = monte_carlo(small_logit, replicates=25, when="always", rng=0, ess=200)
    healthy = always.replicates[study.replicates["status"] == "ordinary"].query("parameter == 'x1'")
    assert always.summary().table.loc[("x1", "drop failures"), "mean"] == pytest.approx(healthy["estimate"].mean())
    assert "Every estimate is a posterior mean" in str(always.summary())


def test_unreliable_replicates_are_kept_counted_and_announced(small_logit):
    study = monte_carlo(small_logit, replicates=12, rng=0, method="sir", prior="flat", draws=200, ess=50)
    slopes = study.replicates.query("parameter == 'x1' and status != 'failed'")
    doubtful, table = slopes[~slopes["reliable"]], study.summary().table.loc["x1"]
    assert len(doubtful) and (doubtful["problems"] != "").all()
    assert table.loc["keep all", ["n", "unreliable"]].tolist() == [len(slopes), len(doubtful)]
    assert table.loc["drop unreliable", ["n", "unreliable"]].tolist() == [len(slopes) - len(doubtful), 0]
    assert f"{len(doubtful)} replicates are NOT reliable" in str(study.summary())
    with pytest.warns(UnreliableWarning):
        study.replay(doubtful["replicate"].iloc[0])


def test_no_power_is_claimed_for_a_parameter_that_cannot_be_negative():
    study = monte_carlo(lambda rng: sm.NegativeBinomial(rng.poisson(3, 40), np.ones(40)), replicates=8, rng=0, ess=200)
    power = study.summary().table["power"]
    assert set(study.replicates["status"]) == {"ordinary", "rescued"}
    assert power.isna().to_dict() == {key: key == ("alpha", "keep all") for key in power.index}
    assert "No power is given for alpha" in str(study.summary())


@pytest.mark.parametrize(
    ("options", "withheld"),
    [
        ({"prior": {"x1": stats.halfnorm()}}, ["x1"]),
        ({"bounds": {"x1": (None, 0)}}, ["x1"]),
        ({"prior": lambda p: -p["x1"] if p["x1"] > 0 else -np.inf}, ["x1"]),
        ({"prior": lambda p: math.log(p["x1"]) if p["x1"] > 0 else -1e10}, ["x1"]),
        ({"prior": lambda p: 0.0 if 0 <= p["const"] <= p["x1"] else -np.inf}, ["const", "x1"]),
        ({"prior": lambda p: 0.0 if p["const"] <= p["x1"] else -np.inf}, []),
        ({"prior": lambda p: -(p @ p)}, []),
    ],
)
def test_power_is_withheld_just_where_the_sign_is_fixed(options, withheld):
    def simulate(rng):
        x = rng.normal(size=30)
        return sm.OLS(1 + 2 * x + rng.normal(size=30), sm.add_constant(x))

    table = monte_carlo(simulate, replicates=1, when="always", rng=0, ess=100, **options).summary().table
    power = table["power"].xs("keep all", level="analysis")
    assert power.index[power.isna()].tolist() == withheld


def test_the_plot_draws_every_interval(study):
    figure = study.plot()
    assert [axes.get_title().split("\n")[0] for axes in figure.axes] == ["const", "x1"]
    drawn = sorted(tuple(line[:, 0]) for lines in figure.axes[1].collections for line in lines.get_segments())
    assert drawn == sorted(map(tuple, study.replicates.query("parameter == 'x1'")[["lower", "upper"]].to_numpy()))
    figure.savefig(io.BytesIO(), format="png")
    assert len(study.plot("x1").axes) == 1
    with pytest.raises(InputError, match="Did you mean 'const'"):
        study.plot(["cons"])
