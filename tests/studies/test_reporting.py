"""A study's table and paragraph for a paper say what its table of replicates says."""

import io
import pickle

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hessfix import InputError, monte_carlo, rescue, rescue_groups

HOSTILE = "=<b>1_%&"


@pytest.fixture(scope="module")
def study(small_logit):
    return monte_carlo(small_logit, replicates=12, truth={"x1": 3}, rng=0, ess=100, draws=100)


@pytest.fixture(scope="module")
def crossed():
    def simulate(rng, n):
        return sm.OLS(rng.normal(size=n), pd.DataFrame({HOSTILE: np.ones(n)}))

    estimators = {
        "mean": "rescue",
        "median": lambda model: {HOSTILE: np.median(model.endog)},
        "none": lambda model: 1 / 0,
    }
    return monte_carlo(simulate, replicates=5, design={"n": [4, 9]}, estimators=estimators, truth={HOSTILE: 0}, rng=0)


def test_every_format_has_the_figures_and_the_labels(study):
    summary = study.summary(digits=2, labels={"x1": "Dose", "keep all": "All samples"})
    slopes = study.replicates.query("parameter == 'x1'").estimate
    document = docx.Document()
    summary.to_docx(document)
    word = " ".join(cell.text for row in document.tables[0].rows for cell in row.cells)
    for text in (str(summary), summary.as_latex(), summary.as_html(), summary.as_markdown(), word):
        assert "Dose = 3" in text and "All samples" in text and "x1" not in text
        assert f"{slopes.std():.2f}" in text and f"({slopes.sem():.2f})" in text
    assert len(document.tables) == 1 == summary.as_latex().count(r"\begin{tabular}")
    assert str(pickle.loads(pickle.dumps(summary))) == str(summary)


def test_the_csv_is_the_whole_table(study):
    summary = study.summary()
    read = pd.read_csv(io.StringIO(summary.as_csv()), index_col=["parameter", "analysis"])
    assert list(read.index) == list(summary.table.index)
    np.testing.assert_allclose(read, summary.table)


def test_a_slim_table_has_no_code_and_bounds_its_errors(study):
    summary = study.summary(slim=True)
    assert "`" not in str(summary) and "mixes two estimators" in str(summary) and "(0." not in summary.as_latex()
    assert f"{summary.table['bias_mcse'].max():.2g} for bias" in summary.as_latex()


def test_only_a_row_that_mixes_two_estimators_is_marked(study, small_logit, normal_mean):
    rescued = (study.replicates.status == "rescued").sum() // 2
    assert 0 < rescued < 12 and study.summary().table.loc["x1", "rescued"].tolist() == [rescued, 0]
    assert "keep all (m)" in study._repr_html_() and "drop failures (m)" not in study._repr_html_()
    assert f"healthy ({12 - rescued} of the data sets), and otherwise ({rescued}) the" in study.methods_paragraph()
    always = monte_carlo(small_logit, replicates=2, when="always", rng=0, ess=100, draws=100, prior={"x1": 2})
    for unmixed in (always, monte_carlo(normal_mean, replicates=2, rng=0)):
        assert "mix" not in str(unmixed.summary()) + unmixed.methods_paragraph()
    assert "Every estimate is the posterior mean" in always.methods_paragraph()
    assert "under the prior 1*x1 ~ t(inf, 0, 2)" in pickle.loads(pickle.dumps(always)).methods_paragraph()


def test_the_paragraph_tells_of_the_design_and_of_what_failed(crossed):
    text = crossed.methods_paragraph()
    assert "5 data sets in each of 2 conditions of n (4 and 9), from the seed 0" in text and "10 healthy" in text
    assert "no estimate of none in 10 of the data sets" in text and "Gill" not in text


def test_labels_reach_the_notes_and_the_paragraph(crossed):
    labels = {"none": "Broken", "n": "Rows"}
    slim, text = crossed.summary(labels=labels, slim=True), crossed.methods_paragraph(labels=labels)
    assert "Rows of Broken: 10 replicates have no estimate" in str(slim) and "none" not in str(slim) + text
    assert "ZeroDivisionError" in str(crossed.summary()) and "ZeroDivisionError" not in str(slim)
    assert "Rows=4" in slim.as_latex() and "Rows (4 and 9)" in text


def test_a_function_that_rescues_only_some_is_marked_too(small_logit):
    def sometimes(model, rng):
        return rescue(model, rng=rng, ess=100, draws=100) if rng.random() < 0.5 else [0.0, 0.0]

    study = monte_carlo(small_logit, replicates=6, estimators={"own": sometimes}, rng=0)
    rescued = (study.replicates.status == "rescued").sum() // 2
    assert "own (m)" in str(study.summary()) and f"{rescued} of them are posterior" in study.methods_paragraph()


def test_names_stay_text(crossed):
    summary = crossed.summary()
    groups = rescue_groups(pd.DataFrame({"g": HOSTILE, "y": [1.0, 2, 4]}), "g", lambda rows: sm.OLS(rows.y, np.ones(3)))
    assert all("<b>" not in text and "&lt;b&gt;" in text for text in (crossed._repr_html_(), groups._repr_html_()))
    assert r"1\_\%\&" in summary.as_latex() and f"\n'{HOSTILE},4,mean,keep all" in summary.as_csv()


@pytest.mark.parametrize("options", [{"digits": -1}, {"labels": ["Dose"]}])
def test_bad_options_are_refused(study, options):
    with pytest.raises(InputError, match=next(iter(options))):
        study.summary(**options)
