import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hessfix import HessfixError, repair_corr, repair_cov


@pytest.fixture
def with_bystanders(paper):
    names = ["x", "a", "b", "y", "c"]
    matrix = paper.reindex(index=names, columns=names, fill_value=0.0)
    matrix.loc["x", "x"] = matrix.loc["y", "y"] = 1.0
    return matrix


def test_blame_falls_on_the_variables_in_conflict_whatever_the_units(with_bystanders):
    blame = repair_corr(with_bystanders).blame
    assert list(blame.index[:3]) == ["a", "b", "c"]
    assert blame[:3].sum() == pytest.approx(1)
    sd = np.logspace(0, 6, 5)
    assert_allclose(repair_cov(with_bystanders * np.outer(sd, sd)).blame, blame, atol=1e-12)


def test_summary_names_culprits_and_largest_changes(with_bystanders):
    result = repair_corr(with_bystanders)
    assert result.largest_changes.iloc[0].tolist() == pytest.approx(["a", "b", -0.9, -0.821, 0.079], abs=1e-3)
    assert_allclose(result.eigenvalues_before, np.linalg.eigvalsh(with_bystanders))
    words = " ".join(result.summary().split())
    assert "-0.1316 before, 1e-08 after" in words
    assert "a (56%), b (22%) and c (22%)" in words
    assert "a b -0.9000 -0.8210 0.0790" in words


def test_summary_says_what_was_assumed(paper):
    assert "triangles were averaged" in repair_corr([[1, 0.2], [0.4, 1]]).summary()
    assert "diagonal was set to 1" in repair_corr([[1.1, 0.2], [0.2, 1]]).summary()
    assert "already valid" in repair_corr(np.eye(2)).summary()
    assert "Heywood variables" in repair_corr(paper, "bentler_yuan").summary()
    assert "then lowers it" in repair_corr(paper, "eigenvalue", min_eigenvalue=0.05).summary()


def test_editing_the_input_or_result_does_not_change_the_report(paper):
    matrix = paper.to_numpy(copy=True)
    result = repair_corr(matrix)
    matrix[:] = result.matrix[:] = 0
    assert result.summary() == repair_corr(paper.to_numpy()).summary()


def test_labels_with_several_levels(paper):
    labels = pd.MultiIndex.from_tuples([("milk", 1), ("milk", 2), ("fat", 1)])
    result = repair_corr(pd.DataFrame(paper.to_numpy(), labels, labels), "bentler_yuan")
    assert result.matrix.index.equals(labels)
    assert "('milk', 1)" in result.summary()


@pytest.mark.parametrize("n", [1, 3, 30, 120])
def test_plot_shows_the_changes_and_leaves_settings_alone(symmetric, n):
    names = [f"$ per_{i}^$" for i in range(n)]
    matrix = pd.DataFrame(symmetric(np.random.default_rng(0), n, -1.2, 1.2), names, names)
    result, settings = repair_corr(matrix), matplotlib.rcParams.copy()
    figure = result.plot()
    image = figure.axes[0].images[0]
    assert_allclose(image.get_array(), result.matrix - matrix)
    assert image.norm(0.0) == 0.5
    assert figure.axes[0].get_yticklabels()[0].get_text() == names[0]
    figure.savefig(io.BytesIO(), format="png")
    assert dict.items(matplotlib.rcParams) == dict.items(settings)


def test_plot_without_matplotlib_says_how_to_get_it(paper, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(HessfixError, match="pip install matplotlib"):
        repair_corr(paper).plot()


def test_matrix_functions_import_nothing_heavy():
    code = (
        "import sys, hessfix; hessfix.repair_corr([[1, 2], [2, 1]]).summary(); hessfix.pseudo_variance([[-1]]);"
        "print(*{'statsmodels', 'emcee', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
