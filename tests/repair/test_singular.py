import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hessfix
from hessfix import InputError, repair_corr, repair_cov
from hessfix.repair.methods import METHODS


def words(report):
    return " ".join(str(report).split())


def sample(seed, rows, columns):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, columns))).add_prefix("v")


@given(st.integers(0, 10**6), st.integers(2, 14), st.sampled_from([3, 6, 16]))
def test_each_planted_dependence_is_named_in_full(seed, parts, decimals):
    data = sample(seed, 200, 18)
    data = data.assign(total=data.iloc[:, :parts].sum(axis=1), copy=-3 * data.v17)
    expected = {frozenset([*data.columns[:parts], "total"]), frozenset(["v17", "copy"])}
    for result in repair_corr(data.corr().round(decimals)), repair_cov((data * np.logspace(-3, 3, 20)).cov()):
        assert (result.rank, set(map(frozenset, result.dependences))) == (18, expected)
        text = words(result.summary())
        assert all(f" {name}" in text for name in data.columns[:parts])
        assert "drop one variable of each" in text
        assert "Trouble comes from" not in text
    assert ("rounding" in repair_corr(data.corr().round(decimals)).summary()) == (decimals < 16)


@pytest.mark.parametrize("stored", [lambda r: r, lambda r: r.round(2), lambda r: r.astype("float32")])
def test_too_few_rows_are_counted_and_a_copy_among_them_is_still_named(stored):
    data = sample(0, 25, 60)
    result = repair_corr(stored(data.assign(copy=data.v3).corr()))
    assert (result.rank, result.dependences) == (np.linalg.matrix_rank(data - data.mean()), [["copy", "v3"]])
    assert "only 25 rows" in words(result.summary())
    assert "Before you invert" in words(result.summary())


def test_rounding_is_not_blamed_for_a_real_conflict_nor_seen_in_a_healthy_matrix(paper):
    for value, is_rounding in (0.61, True), (0.55, False):  # with 0.62 it is singular
        result = repair_corr([[1, 0.9, 0.9], [0.9, 1, value], [0.9, value, 1]])
        assert ("rounding" in result.summary(), result.rank) == (is_rounding, 3 - is_rounding)
        assert ("Trouble comes from" in result.summary()) != is_rounding
    assert "invert" in repair_corr(paper).summary()
    for matrix in sample(0, 50, 10).corr().round(2), np.eye(3), repair_corr(paper, min_eigenvalue=0.05):
        assert repair_corr(matrix).rank == len(np.asarray(getattr(matrix, "matrix", matrix)))
    assert "invert" not in repair_corr(paper, min_eigenvalue=0.05).summary()


def test_a_report_is_text_and_a_table(paper, tmp_path):
    docx = pytest.importorskip("docx")
    result, labels = repair_corr(paper, weights=np.ones((3, 3))), {"a": "<Age> & co"}
    report = pickle.loads(pickle.dumps(result.summary(digits=2, labels=labels, slim=True)))
    assert "<Age> & co b -0.90 -0.82 0.08" in words(report)
    assert "&lt;Age&gt; &amp; co" in report.as_html()
    assert "eigenvalue`" not in report.as_markdown()
    report.to_docx(tmp_path / "report.docx")
    assert docx.Document(tmp_path / "report.docx").tables[0].cell(1, 0).text == "<Age> & co, b"
    assert "-0.821" in result._repr_html_()
    text = result.methods_paragraph(labels=labels)
    assert "with weights on the entries. The largest change was 0.079, for <Age> & co and b" in text
    assert text.splitlines()[-1].startswith("Rousseeuw, P. J.")


@pytest.mark.parametrize(
    "make",
    [
        lambda paper: repair_corr(np.eye(2)),
        lambda paper: repair_corr(np.ones((2, 2)), min_eigenvalue=0),
        lambda paper: repair_corr(paper.mask(paper == 0.3)),
        lambda paper: repair_cov([[-0.01, 0.1], [0.1, 2]]),
        lambda paper: hessfix.pool_cov([paper.iloc[:2, :2], paper.iloc[1:, 1:]]),
        *(lambda paper, method=method: repair_corr(paper, method) for method in METHODS),
    ],
)
def test_every_kind_of_repair_exports(paper, make):
    result = make(paper)
    report, text = result.summary(), result.methods_paragraph()
    assert all([report.as_latex(), report.as_csv(), report.as_markdown(), result._repr_html_()])
    assert ("References" in text) == (result.changed or result.method == "pool")
    assert "nan" not in text.replace("covarian", "")


def test_one_wishart_stage_gives_the_usual_errors():
    cov = np.array([[4.0, 1.2], [1.2, 1.0]])
    assert hessfix.corr_se(cov, 400, method="wishart", rng=0)[0, 1] == pytest.approx((1 - 0.6**2) / 20, rel=0.03)
    error = hessfix.corr_se(cov, 4, method="wishart", statistic=lambda v: v[0, 0], rng=0)
    assert error == pytest.approx(4 * np.sqrt(2 / 4), rel=0.04)
    with pytest.raises(InputError, match="'schaeffer' or 'wishart'"):
        hessfix.corr_se(cov, 400, method="Fisher")


@pytest.mark.parametrize(("size", "most"), [(2, 10**7), (100, 10**5), (400, 10**4)])
def test_too_many_draws_are_refused_at_once(size, most):
    with pytest.raises(InputError, match=f"at most {most:,} for"):
        hessfix.corr_se(np.eye(size), 500, draws=most + 1)
    with pytest.raises(InputError, match="not positive definite"):  # which is checked next
        hessfix.corr_se(np.ones((size, size)), 500, draws=most)
