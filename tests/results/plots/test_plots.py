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
    assert [axes.get_title() for axes in panels] == ["Intercept", "x", "rare (u)"]
    grid, density = panels[1].lines[0].get_data()
    assert_allclose(density, stats.norm.pdf(grid, original.params.x, original.bse.x))
    heights, edges, _ = panels[1].patches[0].get_data()
    mass = heights * np.diff(edges)
    assert mass.sum() == pytest.approx(0.996, abs=0.002)
    assert mass @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(separated.params.x, abs=0.02 * separated.bse.x)
    assert [len(axes.texts) for axes in panels] == [0, 0, 1]


def test_coefficients_show_the_intervals(separated, wide):
    axes = separated.plot_coefficients(["rare", "x"], alpha=0.1).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["rare (u)", "x"]
    assert_allclose(axes.collections[0].get_segments()[0][:, 0], separated.conf_int(0.1).loc["x"])
    figure = wide.plot_coefficients()
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.axes[0].get_yticks()) == 30
    with pytest.raises(InputError, match="Did you mean 'rare'"):
        separated.plot("rar")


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
    subprocess.run([sys.executable, script, tmp_path / "paper"], check=True, capture_output=True)
    assert r"very\_liberal (u)" in (tmp_path / "paper" / "table.tex").read_text()
    assert "separation" in (tmp_path / "paper" / "methods.txt").read_text()
    assert (tmp_path / "paper" / "likelihood.png").read_bytes().startswith(b"\x89PNG")
