"""Tables as they go into a paper: rounded, labelled, marked alike, and exported to Word."""

import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import hessfix
from hessfix.support.quiet import quiet
from hessfix.support.tables.content import marked_labels, one_line
from hessfix.support.tables.labels import Relabeling
from hessfix.support.tables.table import Table

docx = pytest.importorskip("docx")

LABELS = {"rare": "Rare <b> & 5%", "g": "Group", "y": "Outcome", "x": "Dose"}


@pytest.fixture(scope="module")
def model(people):
    rare = (people.y == 0) & ((people.y == 0).cumsum() <= 9)
    return smf.logit("y ~ g + x + w + twice + rare", people.assign(rare=1 * rare, twice=2 * people.w))


@pytest.fixture(scope="module")
def result(model):
    return hessfix.rescue(model, rng=0)


def tables_of(result, **options):
    with quiet():
        slim = [result, result.ratios(), result.avg_slopes(), result.get_margeff(), result.t_test(np.eye(7))]
        whole = [result.lr_test_terms(), result.wald_test_terms()]
        firth = hessfix.firth(result.original)
    tables = [one.summary(slim=True, **options) for one in (*slim, firth, firth.ratios())]
    return [
        *tables,
        result.comparison(**options),
        result.corr_table(**options),
        *(one.summary(**options) for one in whole),
    ]


def in_word(table, **options):
    table.to_docx(file := io.BytesIO(), **options)
    document = docx.Document(file)
    return [[cell.text for cell in row.cells] for row in document.tables[0].rows], [p.text for p in document.paragraphs]


def test_every_table_takes_labels_keeps_the_marks_and_has_no_code(result):
    for table in tables_of(result, digits=2, labels=LABELS):
        rows, notes = in_word(table, caption="Table 1")
        assert {"Rare <b> & 5% (s)", "twice (c)", "Dose"} <= {row[0] for row in rows}, table.title
        assert notes[0] == "Table 1" and not re.search(r"`|\(\)|\brare\b", " ".join(notes))
        assert any(note.startswith("(s)") for note in notes) and "(u)" not in " ".join(notes)
        assert re.fullmatch(
            r"\u2212?\d+\.\d\d", next(cell for row in rows if row[0] == "Dose" for cell in row[1:] if cell)
        )


def test_a_collinear_row_has_no_interval_and_no_test(result):
    for table in tables_of(result, digits=3):
        row = table.labels.index("twice")
        assert not any(cells[row] for title, cells in table.cells.items() if title in ("[0.025", "0.975]", "p"))


def test_a_small_ratio_does_not_print_as_zero(result):
    with quiet():
        cells = result.ratios().summary(slim=True, digits=1).cells
    assert all(float(cell) > 0 for cell in cells["odds ratio"] + cells["[0.025"] if cell)


def test_word_holds_the_numbers_of_the_frame(result):
    rows = {row[0]: row[1:] for row in in_word(result.summary(slim=True, digits=3))[0]}
    found = [float(cell.replace("\u2212", "-")) for cell in np.array(rows["x"])[[0, 1, 3, 4]]]
    assert_allclose(found, result.summary_frame().loc["x", ["mean", "sd", "ci_lower", "ci_upper"]].tolist(), atol=5e-4)
    assert rows[""][:5] == ["Mean", "SD", "p", "95% interval", "95% interval"]


@given(st.text(min_size=1, max_size=12))
def test_any_label_stays_text_in_word(label):
    table = Table("Title", ["a"], {"mean": ["1.0"]}).finished({"a": label})
    assert in_word(table)[0][1][0] == one_line(label)


def test_tables_can_be_added_to_an_open_document(result):
    document = docx.Document()
    for _ in range(2):
        result.summary(slim=True).to_docx(document)
    assert len(document.tables) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: result.summary(digits=-1), "`digits`"),
        (lambda result: result.avg_slopes().summary(digits=2.5), "`digits`"),
        (lambda result: result.summary(labels=["a"]), "`labels`"),
        (lambda result: result.summary().to_docx(None), "`target`"),
        (lambda result: result.summary().as_latex(caption="A", label="}"), "`label`"),
    ],
)
def test_a_bad_option_is_named(result, call, words):
    with pytest.raises(hessfix.InputError, match=words):
        call(result)


@pytest.mark.parametrize(
    ("name", "label"),
    [("C(g)[T.b]", "Group: b"), ("g[T.b]:x", "Group: b:Dose"), ("np.log(x)", "np.log(x)"), ("xx", "xx")],
)
def test_a_variables_label_serves_its_levels_and_interactions(name, label):
    assert Relabeling(LABELS).name(name) == label


def test_a_p_value_at_the_floor_prints_as_a_bound_in_a_joint_test(healthy):
    for test in (healthy.wald_test("x = -1"), pickle.loads(pickle.dumps(healthy.wald_test("x = -1")))):
        assert test.pvalue > 0 and re.search(r"<0\.00\d", str(test)) and "&lt;0.00" in test._repr_html_()


def test_the_tests_of_terms_are_a_frame_that_keeps_its_table(result):
    tests = result.lr_test_terms()
    assert isinstance(tests, pd.DataFrame)
    assert marked_labels(pickle.loads(pickle.dumps(tests)).summary()) == marked_labels(tests.summary())


def test_completion_offers_only_what_works_and_a_paragraph_shows_as_text(result):
    offered = [name for name in dir(result) if not name.startswith("_")]
    assert {"aic", "ratios", "summary_frame"} <= set(offered) and "rsquared" not in offered
    assert all(hasattr(result, name) for name in offered)
    assert (
        "\\n" not in repr(result.methods_paragraph())
        and "<p>References</p>" in result.methods_paragraph()._repr_html_()
    )


@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_slim_table_gives_the_scale_of_a_mixed_models_variances(people, fit, is_fitted):
    model = smf.mixedlm("I(30 * z) ~ x", people, groups=people.group)
    table = hessfix.rescue(fit(model) if is_fitted else model, rng=0).summary(slim=True)
    (stated,) = re.findall(r"relative to the residual variance \(about ([\d.]+)\)", " ".join(table.sections["Notes"]))
    assert_allclose(float(stated), fit(model).scale, rtol=0.02)


def test_intervals_that_follow_a_t_show_its_degrees_of_freedom(people):
    model = smf.ols("z ~ x", people)
    result = hessfix.rescue(model, cov_type="CR2", cov_kwds={"groups": people.group % 8}, rng=0)
    frame, table = result.summary_frame(), result.summary(slim=True)
    assert_allclose((frame.ci_upper - frame.ci_lower) / 2, stats.t.ppf(0.975, frame.df) * frame.sd, rtol=0.02)
    assert table.cells["df"] == [f"{df:.1f}" for df in frame.df] and (frame.df <= 7.01).all()
    assert "Bell, R. M." in result.methods_paragraph() and "posterior probability" not in str(table)
    pooled = hessfix.combine([hessfix.rescue(smf.ols("z ~ x", people[k::2]), rng=k) for k in range(2)])
    assert "df" in pooled.summary().cells and "Barnard, J." in pooled.methods_paragraph()
