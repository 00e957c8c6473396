import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hessfix
from hessfix.cli import writer

# Rousseeuw and Molenberghs (1993), equation 2.5.
PAPER = ",a,b,c\na,1,-0.9,-0.9\nb,-0.9,1,0.3\nc,-0.9,0.3,1\n"


def table(text):
    return pd.read_csv(io.StringIO(text), index_col=0, dtype=str).map(float)


def upper(text):
    return table(text).to_numpy()[np.triu_indices(3, 1)]


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ([], [-0.821, -0.821, 0.348]),
        (["-m", "linear-shrink"], [-0.795, -0.795, 0.265]),
        (["-m", "nonlinear_shrink", "--function", "arctan"], [-0.767, -0.767, 0.216]),
        (["-m", "nonlinear_shrink", "--delta", "0.075"], [-0.760, -0.760, 0.220]),
        (["-m", "eigenvalue", "--min-eigenvalue", "0.05"], [-0.781, -0.781, 0.327]),
    ],
)
def test_repair_gives_the_papers_figures(run, write, arguments, printed):
    result = run("repair", write(PAPER), *arguments)
    assert result.status == 0
    assert_allclose(upper(result.out), printed, atol=5e-4)
    assert "Largest changes" in result.err


def test_output_keeps_every_digit_and_reads_back_as_valid(run, write):
    first = run("repair", write(PAPER))
    assert_array_equal(table(first.out), hessfix.repair_corr(table(PAPER)).matrix)
    second = run("repair", write(first.out))
    assert second.out == first.out
    assert "already valid" in second.err


def test_unlabelled_input_gives_unlabelled_output_and_counts_from_one(run, write):
    result = run("repair", write("1,2\n2,1\n"))
    assert_allclose(np.loadtxt(io.StringIO(result.out), delimiter=","), np.ones((2, 2)), atol=1e-7)
    assert "1 (50%) and 2 (50%)" in result.err


def test_the_diagonal_decides_the_kind_unless_a_flag_does(run, write):
    assert "covariance matrix" in run("repair", write("4,6\n6,4\n")).err
    assert table(run("repair", write(PAPER), "--covariance").out).loc["a", "a"] > 1.05
    assert table(run("repair", write(PAPER.replace("a,1,", "a,0.98,")), "--correlation").out).loc["a", "a"] == 1


def test_weights_and_masks_come_from_files_and_align_by_label(run, write):
    weights = write(",c,b,a\nc,\nb,2,\na,1,2,\n", "weights.csv")
    assert_allclose(upper(run("repair", write(PAPER), "--weights", weights).out), [-0.840, -0.793, 0.335], atol=5e-4)
    fixed = write(",c,b,a\nc,FALSE,TRUE,\nb,,FALSE,\na,,,FALSE\n", "fixed.csv")
    assert table(run("repair", write(PAPER), "--fixed", fixed).out).loc["b", "c"] == 0.3


@pytest.mark.parametrize("label", ["=1+1", "+a", "-log p", "@x", "a;=b", 'say "no", twice', "日本"])
def test_labels_stay_text_and_survive_a_round_trip(run, write, label):
    first = run("repair", write(table(PAPER).rename(index={"a": label}, columns={"a": label}).to_csv()))
    assert table(first.out).index[0] == ("'" + label if label[0] in "=+-@" else label)
    assert run("repair", write(first.out)).out == first.out


def test_pool_matches_the_function_and_reports_unobserved_pairs(run, write):
    texts = ["a,b\n4,1\n1,2\n", "b,c\n3,1\n1,5\n"]
    result = run("pool", write(texts[0], "one.csv"), write(texts[1], "two.csv"), "--weights", 10, 30)
    parts = [pd.read_csv(io.StringIO(text)) for text in texts]
    assert_array_equal(table(result.out), hessfix.pool_cov(parts, weights=[10, 30]).matrix)
    assert "No part observed (a, c)" in result.err


def test_pooled_correlations_are_correlations(run, write):
    pairs = {"a,b": -0.9, "a,c": -0.9, "b,c": 0.3}
    files = [write(f"{names}\n1\n{r},1\n", f"{names}.csv") for names, r in pairs.items()]
    matrix = table(run("pool", *files).out)
    assert_array_equal(np.diag(matrix), 1)
    np.linalg.cholesky(matrix)
    assert table(run("pool", *files, "--covariance").out).loc["a", "a"] == pytest.approx(0.94412, abs=1e-4)


def test_corr_se_is_repeatable_and_says_what_it_is(run, write):
    path = write("a,b\n4,1\n1,1\n")
    result = run("corr-se", path, "--df", 400)
    assert table(result.out).loc["a", "b"] == pytest.approx(2**0.5 * 0.75 / 20, rel=0.03)
    assert "sqrt(2)" in result.err
    assert run("corr-se", path, "--df", 400).out == result.out


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["repair", "--k", "0.9"], PAPER, "does not use --k"),
        (["repair", "--min-eigenvalue", "-1"], PAPER, "--min-eigenvalue must be"),
        (["repair"], "1,0\n0,-2\n", "matrix.csv has -2 at (2, 2)"),
        (["repair", "--encoding", "nonsense"], PAPER, "--encoding nonsense is not known"),
        (["repair", "--weights", "absent.csv"], PAPER, "absent.csv: It cannot be read"),
        (["repair", "-o", "result.xlsx"], PAPER, "result.csv"),
        (["repair", "-o", "absent/result.csv"], PAPER, "folder that exists"),
        (["corr-se", "--df", "50"], PAPER, "matrix.csv is not positive definite"),
        (["pool"], PAPER, "matrix.csv has a negative eigenvalue"),
        (["pool"], "1,0\n0,1\n", "matrix.csv has no labels"),
    ],
)
def test_errors_use_the_commands_own_words(run, write, arguments, content, message):
    result = run(*arguments, write(content))
    assert (result.status, result.out) == (1, "")
    assert message in result.err


def test_not_converging_has_its_own_status_even_when_quiet(run, write):
    result = run("repair", write(PAPER), "--max-iter", 1, "--quiet")
    assert result.status == 3
    assert "Not converged" in result.err
    np.linalg.cholesky(table(result.out))


def test_averaging_the_triangles_is_mentioned_even_when_quiet(run, write):
    assert "averaged" in run("repair", write("1,0.2\n0.4,1\n"), "--quiet").err
    assert run("repair", write(PAPER), "--quiet").err == ""


def test_flags_reach_the_reader(run, write):
    assert "--as-is" in run("repair", write("4,1\n3,9\n")).err
    assert run("repair", write("4,1\n3,9\n"), "--as-is").out == "4.0,2.0\n2.0,9.0\n"
    assert run("repair", write("9 3 4 2 1 5"), "--layout", "packed").out.startswith("9.0,3.0,2.0\n")


def test_one_table_of_pairs_gives_the_matrix_and_its_weights(run, write):
    path = write("x,y,r,n\na,b,-.9,2\na,c,-.9,1\nb,c,.3,2\n")
    assert_allclose(upper(run("repair", path, "--weights", path).out), [-0.840, -0.793, 0.335], atol=5e-4)


def test_output_file_is_written_whole_or_not_at_all(run, write, tmp_path, monkeypatch):
    source, target = write(PAPER), tmp_path / "result.csv"
    assert run("repair", source, "-o", target).out == ""
    written = target.read_text()
    assert written == run("repair", source).out

    def disk_fills_up(matrix):
        yield b"partial"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writer, "_lines", disk_fills_up)
    assert "No space left" in run("repair", source, "-o", target).err
    assert target.read_text() == written
    assert sorted(os.listdir(tmp_path)) == ["matrix.csv", "result.csv"]


def test_an_input_is_never_overwritten(run, write, tmp_path):
    assert "also an input" in run("repair", write(PAPER), "-o", tmp_path / "." / "matrix.csv").err
    assert (tmp_path / "matrix.csv").read_text() == PAPER


def test_a_missing_extra_says_how_to_install_it(run, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install openpyxl" in run("repair", write(b"PK\x03\x04", "matrix.xlsx")).err


def test_a_real_process_pipes_utf8_in_any_locale_and_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hessfix", "repair", "-"],
        input=PAPER.replace("a", "é").encode("utf-16"),
        capture_output=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        check=True,
    )
    assert done.stdout.startswith(",é,b,c\né,1.0,".encode())
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.decode().splitlines()}
    assert "pandas" in imported
    assert not imported & {"statsmodels", "emcee", "matplotlib", "openpyxl"}


def test_corr_se_from_one_stage_is_the_usual_error(run, write):
    result = run("corr-se", write("a,b\n4,1\n1,1\n"), "--df", 400, "--method", "wishart")
    assert table(result.out).loc["a", "b"] == pytest.approx(0.75 / 20, rel=0.03)
    assert "sqrt(2)" not in result.err


def test_a_singular_matrix_is_told_from_an_indefinite_one(run, write):
    report = " ".join(run("repair", write("a,b,sum\n1,0,1\n0,2,2\n1,2,3\n")).err.split())
    assert "rank 2 of 3. The value of sum is exactly a linear combination of a and b." in report
    assert "Before you invert" in report
