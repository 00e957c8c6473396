import io
import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hessfix
from hessfix import InputError
from hessfix.results.plots import parameters

PLOTS = ["plot", "plot_likelihood", "plot_weights", "plot_coefficients"]


def curves(result, params=None):
    return [(axes.get_title(), *axes.lines[0].get_data()) for axes in result.plot_likelihood(params).axes]


@pytest.mark.parametrize("method", PLOTS)
def test_figures_render_with_any_names_and_leave_matplotlib_alone(odd, method):
    settings = dict(dict.items(matplotlib.rcParams))
    figure = getattr(odd, method)()
    figure.savefig(io.BytesIO(), format="png")
    assert plt.get_fignums() == [figure.number]
    assert dict(dict.items(matplotlib.rcParams)) == settings


@pytest.mark.parametrize("method", PLOTS)
def test_an_unreliable_result_says_so_on_every_figure(unreliable, method):
    assert "NOT RELIABLE" in getattr(unreliable, method)().get_suptitle()


@pytest.mark.parametrize("method", PLOTS)
def test_a_plot_on_the_callers_axes_leaves_the_rest_of_their_figure_alone(unreliable, method):
    figure, axes = plt.subplots(1, 3)
    given, params = (axes[:2], []) if method == "plot_weights" else (axes[0], ["x"])
    assert getattr(unreliable, method)(*params, ax=given) is figure
    assert axes[0].has_data() and not axes[2].has_data()
    assert any("NOT RELIABLE" in text.get_text() for text in axes[0].texts)
    assert (plt.get_fignums(), figure.get_suptitle(), figure.legends) == ([figure.number], "", [])


@pytest.mark.parametrize("method", PLOTS)
def test_a_missing_matplotlib_is_explained(healthy, method, monkeypatch):
    for module in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        getattr(healthy, method)()


def test_marginals_show_the_posterior_and_the_normal_of_the_fit(separated):
    panels, original = separated.plot().axes, separated.original
    assert [axes.get_title() for axes in panels] == ["Intercept", "x", "rare (s)"]
    grid, density = panels[1].lines[0].get_data()
    assert_allclose(density, stats.norm.pdf(grid, original.params.x, original.bse.x))
    heights, edges, _ = panels[1].patches[0].get_data()
    mass = heights * np.diff(edges)
    assert mass.sum() == pytest.approx(0.996, abs=0.002)
    assert mass @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(separated.params.x, abs=0.02 * separated.bse.x)
    assert [len(axes.texts) for axes in panels] == [0, 0, 1]


def test_coefficients_show_the_intervals(separated, wide):
    axes = separated.plot_coefficients(["rare", "x"], alpha=0.1).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["rare (s)", "x"]
    assert_allclose(axes.collections[0].get_segments()[0][:, 0], separated.conf_int(0.1).loc["x"])
    figure = wide.plot_coefficients()
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.axes[0].get_yticks()) == 30
    with pytest.raises(InputError, match="Did you mean 'rare'"):
        separated.plot("rar")


def test_ratios_are_drawn_on_a_log_axis(separated, wide):
    axes = separated.plot_coefficients("x", scale="ratio").axes[0]
    assert (axes.get_xscale(), axes.get_xlabel()[:10]) == ("log", "Odds ratio")
    assert_allclose(axes.collections[0].get_segments()[0][:, 0], np.exp(separated.conf_int().loc["x"]))
    logs, ratios = (separated.plot("x", scale=one).axes[0].patches[0].get_data() for one in ("coefficient", "ratio"))
    assert_allclose(ratios.edges, np.exp(logs.edges))
    with pytest.raises(hessfix.UnsupportedModelError, match="not logs of ratios"):
        wide.plot(scale="ratio")


def test_a_large_factor_is_folded_and_other_levels_come_last(people):
    result = hessfix.rescue(smf.ols("z ~ C(group) + g + x", people), rng=0, ess=200, draws=100)
    panels = result.plot().axes
    assert [axes.get_title() for axes in panels] == ["Intercept", "x", "g[T.b]", "g[T.c]", "C(group): 30 levels"]
    assert panels[-1].patches[0].get_data().values.sum() == 29
    assert "Not shown: C(group): 30 levels" in result.plot_coefficients().axes[0].get_xlabel()
    for options, count in (({}, 4), ({"fold": False}, 33), ({"params": "C(group)"}, 29), ({"params": "g"}, 2)):
        assert len(result.plot_coefficients(**options).axes[0].get_yticks()) == count


@pytest.mark.slow
def test_dummies_do_not_crowd_out_the_other_variables(people, monkeypatch):
    monkeypatch.setattr(parameters, "_USUAL_PANELS", 4)
    dummies = np.random.default_rng(0).integers(2, size=(len(people), 5))
    exog = np.column_stack([dummies[:, [0, 1, 2, 3, 4, 4]], people[["x", "w"]]])
    result = hessfix.rescue(sm.OLS(people.z, exog), rng=0, ess=200, draws=100)
    assert [axes.get_title() for axes in result.plot().axes] == ["x1", "x5 (c)", "x7", "x8"]
    assert len(result.plot(fold=False).axes) == 8


def test_a_curve_and_its_band_are_the_average_predictions(separated):
    (axes,) = separated.plot_predictions({"x": [1, -1, 0]}, by="rare", alpha=0.1).axes
    found = separated.avg_predictions({"x": [-1, 0, 1]}, by="rare")
    assert [line.get_label() for line in axes.lines[:2]] == ["rare=0", "rare=1"]
    assert_allclose(axes.lines[0].get_xydata(), found.mean[:, 0].reset_index())
    assert_allclose(axes.lines[2].get_xydata(), found.mean[:, 1].reset_index())  # hollow, as they are undetermined
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(band), np.unique(found.conf_int(0.1).xs(0, level="rare")))


def test_a_factor_has_an_interval_for_each_level_and_a_class_has_a_line_or_a_panel(people):
    result = hessfix.rescue(smf.mnlogit("level ~ x + g", people), rng=0, ess=200, draws=100)
    (axes,) = result.plot_predictions("g").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b", "c"]
    assert_allclose(axes.lines[3].get_ydata(), result.avg_predictions("g").mean[:, 3])
    panels = result.plot_predictions("x", by="d").axes
    assert [axes.get_title() for axes in panels] == [f"level={k}" for k in range(4)]
    points, heights = panels[2].lines[1].get_data()
    assert_allclose(points[[0, -1]], [people.x.min(), people.x.max()])
    assert_allclose(heights, result.avg_predictions({"x": points}, by="d").mean[:, 1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.plot_predictions(["x", "w"]), "must be one name"),
        (lambda r: r.plot_predictions("y"), "does not use"),
        (lambda r: r.plot_predictions({"x": ["a", 1]}), "must be numbers"),
        (lambda r: r.plot_predictions("x", by="group"), "30 groups"),
        (lambda r: r.plot_predictions("x", alpha=5), "`alpha` must be"),
        (lambda r: r.plot_coefficients(scale="odds"), "the choices are"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure_open(healthy, call, message):
    with pytest.raises(InputError, match=message):
        call(healthy)
    assert not plt.get_fignums()


def test_weights_add_up_and_mcmc_has_none(separated):
    assert_allclose(separated.plot_weights().axes[1].lines[0].get_xydata()[-1], [1, 1])
    chains = hessfix.rescue(separated.original, method="mcmc", ess=100, rng=0)
    assert "Split R-hat" in str(chains.summary())
    with pytest.raises(InputError, match="no importance weights"):
        chains.plot_weights()


def test_a_ridge_is_level(trap):
    ((title, _, heights),) = curves(trap)
    assert title == "Along -const + g_a + g_b + g_c"
    assert_allclose(heights, 0, atol=1e-4)
    assert_allclose(curves(trap, "g_a")[0][2], 0, atol=1e-4)


def test_the_profile_under_separation_is_that_of_refits_with_an_offset(separated, fit):
    ((title, values, heights),) = curves(separated)
    model = separated.original.model
    refits = [fit(sm.Logit(model.endog, model.exog[:, :2], offset=value * model.exog[:, 2])).llf for value in values]
    assert title == "Profile of rare"
    assert_allclose(heights, np.array(refits) - separated.original.llf, atol=0.01)
    assert heights[0] < -8 < -0.01 < heights[-1]


def test_the_profile_of_a_charted_parameter_against_scipy():
    noise = np.random.default_rng(0).normal(size=41)
    model = sm.tsa.SARIMAX(noise[1:] + 0.5 * noise[:-1], order=(2, 0, 0), concentrate_scale=True)
    ((_, values, heights),) = curves(hessfix.rescue(model, rng=0, ess=200), "ar.L1")

    def profile(value):
        return -optimize.minimize_scalar(lambda b: -model.loglike([value, b]), bounds=(-0.95, 0.95 - abs(value))).fun

    exact = np.array([profile(value) for value in values[::4]])
    assert_allclose(heights[::4] - heights[0], exact - exact[0], atol=0.03)


def test_a_maximum_on_the_boundary_is_shown_at_the_edge(people):
    result = hessfix.rescue(smf.negativebinomial("level ~ x", people.assign(level=people.level + 2)), rng=0, ess=300)
    ((title, values, heights),) = curves(result)
    assert title == "Profile of alpha"
    assert values[0] < 0.01 * result.bse.alpha
    assert heights[0] > -0.02 > heights[-1]


def test_only_the_likelihood_plot_needs_the_live_result(separated):
    stored = pickle.loads(pickle.dumps(separated))
    assert_allclose(stored.plot().axes[1].lines[0].get_xydata(), separated.plot().axes[1].lines[0].get_xydata())
    with pytest.raises(InputError, match="Run `rescue` again"):
        stored.plot_likelihood()


def test_the_example_writes_a_table_and_a_figure(tmp_path):
    script = Path(__file__).parents[3] / "examples" / "to_paper.py"
    done = subprocess.run([sys.executable, script, tmp_path / "paper"], check=True, capture_output=True)
    assert b"Likelihood-Ratio Tests" in done.stdout
    assert "Education: degree vs school" in (tmp_path / "paper" / "slopes.tex").read_text()
    assert (tmp_path / "paper" / "effects.png").read_bytes().startswith(b"\x89PNG")
    assert "Extremely liberal (s)" in (tmp_path / "paper" / "table.tex").read_text()
    assert (tmp_path / "paper" / "table.docx").read_bytes().startswith(b"PK")
    assert "separation" in (tmp_path / "paper" / "methods.txt").read_text()
    assert (tmp_path / "paper" / "likelihood.png").read_bytes().startswith(b"\x89PNG")
