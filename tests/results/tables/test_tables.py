import copy
import csv
import html
import io
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.mixed_linear_model import MixedLMParams

import hessfix
from hessfix import InputError, corr_table
from hessfix.inference import deferred
from hessfix.support.spreadsheet import original_label
from hessfix.support.tables.cells import number, p_cell


def frame_of(table):
    return pd.read_csv(io.StringIO(table.as_csv()), index_col=0)


def tables_of(result):
    return [
        result.summary(),
        result.comparison(),
        result.corr_table(),
        result.t_test(np.eye(len(result.params))).summary(),
    ]


def html_labels(table):
    return [row[0].text for row in ElementTree.fromstring(table.as_html()).find("table/tbody")]


def markdown_rows(table):
    lines = [line for line in table.as_markdown().splitlines() if line.startswith("|")]
    cells = [re.findall(r"((?:\\.|[^\\|])+)\|", line) for line in lines]
    return [[html.unescape(re.sub(r"\\(.)", r"\1", cell.strip())) for cell in row] for row in cells]


def test_summary_holds_the_estimates_and_marks_what_the_data_do_not_determine(separated):
    table, frame = separated.summary(0.1), frame_of(separated.summary(0.1))
    expected = [separated.params, separated.bse, *separated.conf_int(0.1).T.to_numpy(), separated.sensitivity["shift"]]
    assert_allclose(frame[["mean", "sd", "[0.05", "0.95]", "shift"]].T, expected, atol=5e-5)
    assert_allclose(frame.p, separated.pvalues, atol=0.005)
    assert frame.note["rare"].startswith("not determined by the data: separated")
    for text in (str(table), table._repr_html_(), table._repr_latex_(), table.as_markdown()):
        for part in ("rare (s)", "Student t(7 df, location 0, scale 2.5) on rare", "twice as wide", "8 of 300 rows"):
            assert part in " ".join(text.split())
    assert "Student t" in str(separated.summary(slim=True))
    assert "8 of 300" not in str(separated.summary(slim=True))


def test_a_healthy_summary_has_no_marks_and_p_values_that_match_its_intervals(healthy):
    assert not re.search(r"\(u\)|shift|NOT", str(healthy.summary()))
    for name, p in healthy.pvalues[healthy.pvalues > 0.01].items():
        assert healthy.conf_int(p).loc[name].abs().min() < 0.01 * healthy.bse[name]


def test_an_unreliable_result_shouts_in_every_format_and_has_no_p_values(unreliable):
    assert unreliable.pvalues.isna().all()
    for table in (unreliable.summary(slim=True), unreliable.comparison(), corr_table(unreliable)):
        for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_markdown(), table.as_csv()):
            assert "NOT RELIABLE" in text
    assert unreliable.methods_paragraph().startswith("NOT RELIABLE")


def test_text_fits_in_100_columns_and_cuts_no_name(wide, separated):
    for result in (wide, separated):
        for table in tables_of(result):
            assert 80 <= max(map(len, table.as_text().splitlines())) <= 100
            assert all(name in table.as_text() for name in result.params.index)


def test_names_stay_text(odd):
    names = list(odd.params.index)
    for table in tables_of(odd):
        marked = [name + " (c)" * (name in odd.diagnosis.unidentified) for name in names]
        assert html_labels(table) == marked
        rows = markdown_rows(table)
        assert [row[0] for row in rows[2:]] == marked
        assert len(set(map(len, rows))) == 1
        assert "<b>" not in table.as_markdown()
        rows = list(csv.reader(io.StringIO(table.as_csv())))
        assert [original_label(row[0]) for row in rows[1:]] == names
        assert not any(cell.startswith("=") for row in rows for cell in row)
        assert r"a\textless{}b\textgreater{} \& 5\%\_x" in table.as_latex()


@given(st.text(st.characters(exclude_categories=["Cs", "Cn"]), min_size=1, max_size=12))
def test_any_name_leaves_the_table_whole(name):
    names = [f"<{name}>", "other"]
    table = corr_table(pd.DataFrame(np.eye(2), names, names))
    assert len(html_labels(table)) == 2
    assert list(map(len, markdown_rows(table))) == [3] * 4
    assert [row[0] for row in csv.reader(io.StringIO(table.as_csv(), newline=""))] == ["", *names]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_without_packages(odd, wide, unreliable, tmp_path):
    tables = [*tables_of(odd), wide.summary(), wide.corr_table(lower=True), unreliable.summary()]
    body = "\n\\clearpage\n".join(table.as_latex() for table in tables)
    (tmp_path / "all.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-2000:]


@given(st.floats(-1e12, 1e12), st.floats(-8, 8))
def test_a_number_is_shown_well_within_its_uncertainty(size, log_scale):
    scale = 10.0**log_scale
    value = size % 1e9 * scale * np.sign(size)
    assert abs(float(number(value, scale)) - value) <= 0.06 * scale


def test_correlation_table_of_a_matrix_and_of_ordinary_results(people, fit):
    assert corr_table([[4, -3], [-3, 9]], digits=1, lower=True).as_csv() == ",0,1\n0,2.0,\n1,-0.5,3.0\n"
    assert corr_table(np.diag([1e-12, 1e20])).as_csv() == ",0,1\n0,1.00e-06,0.000\n1,0.000,1.00e+10\n"
    exog = sm.add_constant(people[["x"]])
    for original, names in (
        (fit(sm.OLS(people.z.to_numpy(), exog.to_numpy())), ["const", "x1"]),
        (fit(sm.MNLogit(people.y, exog)), ["1:const", "1:x"]),
    ):
        frame, cov = frame_of(corr_table(original, digits=6)), np.asarray(original.cov_params())
        assert list(frame.index) == list(frame.columns) == names
        assert_allclose(np.diag(frame), np.ravel(original.bse), atol=1e-6)
        assert frame.iloc[0, 1] == pytest.approx(cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]), abs=1e-6)
    with pytest.raises(InputError, match="`digits`"):
        corr_table(np.eye(2), digits=-1)
    with pytest.raises(InputError, match=r"no covariance matrix.*rescue"):
        corr_table(fit(sm.Logit(people.y, exog), method="bfgs", skip_hessian=True))


def test_a_table_of_a_matrix_imports_nothing_heavy():
    code = "import sys, hessfix; hessfix.corr_table([[1.0]]).as_latex(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"statsmodels", "matplotlib", "arviz", "patsy", "stargazer"} & set(loaded)


def test_comparison_shows_the_fit_and_leaves_it_alone(people, fit):
    original = fit(smf.mnlogit("level ~ x", people))
    cached = set(original._results._cache)
    frame = frame_of(hessfix.rescue(original, rng=0).comparison())
    assert set(original._results._cache) == cached
    assert_allclose(frame["fit coef"], original.params.to_numpy().ravel("F"), atol=5e-5)
    assert_allclose(frame[["fit std err", "pseudo std err"]].T, [original.bse.to_numpy().ravel("F")] * 2, atol=5e-5)
    assert frame_of(hessfix.rescue(original.model, rng=0).comparison())["fit coef"].isna().all()


def test_comparison_lines_up_by_name_when_the_fit_held_a_parameter_fixed(people, fit):
    data = people.assign(z=people.z + people.x * np.cos(people.group))
    free = MixedLMParams.from_components(np.ones(2), np.eye(2))
    original = fit(smf.mixedlm("z ~ x", data, groups="group", re_formula="~x"), free=free)
    frame = frame_of(hessfix.rescue(original, rng=0, ess=200).comparison())
    assert len(frame) == len(original.params) - 1
    assert_allclose(frame["fit std err"], original.bse[frame.index], atol=5e-5)


def test_summary_col_gives_stars_to_a_separated_term_and_none_to_a_collinear_one(
    separated, trap, unreliable, people, fit
):
    ordinary = fit(smf.logit("y ~ x + w", people))
    assert separated.conf_int().loc["rare", 0] > 0
    table = summary_col([ordinary, separated, unreliable], stars=True, info_dict={"N": lambda r: len(r.model.endog)})
    cells = table.tables[0]
    assert cells.loc["x"].iloc[1] == f"{separated.params.x:.4f}***"
    assert cells.loc["rare"].iloc[1] == f"{separated.params.rare:.4f}***"
    assert "*" not in summary_col([trap], stars=True).tables[0].loc["g_a"].item()
    assert "NOT RELIABLE" in cells.columns[2]
    assert "*" not in "".join(map(str, cells.iloc[:, 2]))
    assert cells.loc["N"].tolist() == [300] * 3
    function = hessfix.rescue_loglike(lambda p: -(p[0] ** 2), {"mu": 0.1}, rng=0, ess=100)
    assert "mu" in summary_col([function], stars=True).as_text()


def test_stargazer_gives_stars_to_a_separated_term_and_none_to_a_collinear_one(
    separated, trap, unreliable, people, fit
):
    stargazer = pytest.importorskip("stargazer.stargazer").Stargazer
    table = stargazer([fit(smf.logit("y ~ x + w", people)), copy.copy(separated), trap])
    rows = {line.split("&")[0].strip(): line for line in table.render_latex().splitlines()}
    assert f"{separated.params.x:.3f}$^{{***}}$" in rows["x"]
    assert f"{separated.params.rare:.3f}$^{{***}}$" in rows["rare"]
    assert "*" not in rows["g_a"]
    table.show_confidence_intervals(True)
    assert f"{separated.conf_int().loc['rare', 1]:.3f}" in table.render_html()
    with pytest.warns(hessfix.UnreliableWarning):
        stargazer([unreliable])


def test_methods_paragraph_states_the_cause_the_prior_the_sampler_and_the_checks(separated, healthy):
    text = separated.methods_paragraph()
    wider = separated.sensitivity["mean"]["rare"]
    for part in ("separation (involving rare;", "Student t(7 df", "importance sampling", f"{separated.ess:,.0f}"):
        assert part in text
    assert f"Pareto k diagnostic {separated.pareto_k:.2f}" in text
    assert f"rare moved from {separated.params.rare:.3g} to {wider:.3g}" in text
    assert "The prior was flat" in healthy.methods_paragraph()


def test_methods_paragraph_lists_the_works_that_it_cites_and_no_others(separated, people):
    text, references = separated.methods_paragraph().split("\n\nReferences\n")
    assert f"rare (p = {separated.pvalues['rare']:.3f})" in text
    assert sorted(re.findall(r", (\d{4})\)", text)) == sorted(re.findall(r"\((\d{4})\)\.", references))
    robust = hessfix.rescue(smf.logit("y ~ x", people), cov_type="cluster", cov_kwds={"groups": "group"}, rng=0)
    for part in ("30 clusters; Shaby, 2014", "Shaby, B. A.", "Firth, D."):
        assert part in robust.methods_paragraph()
    assert "Albert" not in robust.methods_paragraph()


def test_the_summary_leads_with_the_cause_and_claims_only_what_the_test_shows(separated, trap, people):
    two = hessfix.rescue(smf.logit("y ~ rare", people.assign(rare=people.y * (people.y.cumsum() <= 2))), rng=0)
    strong, weak, collinear = (" ".join(str(one.summary()).split()) for one in (separated, two, trap))
    assert strong.index("8 of") < strong.index("mean")
    assert "the data give the sign of rare" in strong
    assert "the data do not give even the sign of rare" in weak
    assert "give the sign" not in weak
    assert ("g_a (c)" in collinear, "has no test" in collinear, "(s)" in collinear) == (True, True, False)
    assert sum("Pareto" in line or "effective" in line for line in str(separated.summary()).splitlines()) == 1


def test_the_summary_does_not_repeat_a_long_run_for_its_shift(monkeypatch):
    """With six separated levels, the draws cannot be reweighted to the wider prior."""
    model = sm.Poisson(np.r_[np.zeros(18), 2, 3, 4], np.eye(7)[np.arange(21) // 3])
    assert "shift" in hessfix.rescue(model, rng=0, ess=200).summary().cells
    monkeypatch.setattr(deferred, "_LONG_RUN", 0.0)
    result = hessfix.rescue(model, rng=0, ess=200)
    assert "`sensitivity` shows" in str(result.summary())
    assert "wider" not in result._source.known
    assert result.sensitivity["shift"]["x1"] < 0


def test_the_summary_of_ratios_agrees_with_the_quantities(healthy, odd, people):
    frame, expected = frame_of(healthy.summary(scale="ratio")), healthy.ratios().summary_frame()
    assert_allclose(frame[["odds ratio", "[0.025", "0.975]"]], expected[["median", "ci_lower", "ci_upper"]], atol=1e-4)
    counts = hessfix.rescue(smf.negativebinomial("n ~ x", people), rng=0, ess=200).summary(scale="ratio")
    assert (counts.labels, next(iter(counts.cells))) == (["Intercept", "x"], "rate ratio")
    with pytest.raises(hessfix.UnsupportedModelError, match="not logs of ratios"):
        odd.summary(scale="ratio")
    with pytest.raises(InputError, match="`scale`"):
        healthy.summary(scale="odds")


@given(st.floats(0, 1), st.floats(10, 1e6))
def test_a_p_value_is_printed_as_a_true_bound_or_to_no_more_than_its_error(p, ess):
    p = max(p, 2 / (ess + 1))
    cell, error = p_cell(p, ess), np.sqrt(p * (2 - p) / ess)
    if cell.startswith("<"):
        assert p <= float(cell[1:]) * (1 + 1e-12)
    else:
        unit = 10.0 ** -len(cell.partition(".")[2])
        assert abs(float(cell) - p) <= 0.51 * unit
        assert unit >= min(error / 10, 0.01)


def test_a_long_list_of_predictions_prints_its_start(healthy):
    found = healthy.get_prediction()
    assert "The first 60 of 300 rows" in repr(found)
    assert "The first 60 of 300 rows" in found._repr_html_()
    assert len(frame_of(found.summary())) == 300
