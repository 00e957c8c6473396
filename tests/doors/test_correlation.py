import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hessfix
from hessfix import InputError, corr_table

CONFLICT = pd.DataFrame([[1, -0.9, -0.9], [-0.9, 1, 0.3], [-0.9, 0.3, 1]], list("abc"), list("abc"))


def notes(table):
    return " ".join(table.notes)


def test_the_caption_fits_the_matrix():
    assert corr_table(np.eye(2)).notes == []
    assert notes(corr_table(4 * np.eye(2))).startswith("Standard deviations are")
    assert f"{np.linalg.eigvalsh(CONFLICT)[0]:.3f}" in notes(corr_table(CONFLICT))
    assert "not positive definite" in notes(corr_table(9 * CONFLICT))
    assert "rank 1 of 2. The correlation of 1 and Age is" in notes(corr_table(np.ones((2, 2)), labels={0: "Age"}))
    assert corr_table(hessfix.repair_corr(np.eye(2))).notes == []


def test_a_repair_is_stated_with_its_method_and_largest_change():
    table = corr_table(hessfix.repair_corr(CONFLICT), labels={"a": "Age"})
    assert list(table.cells) == table.labels == ["Age", "b", "c"]
    assert "nearest positive definite" in notes(table)
    assert "0.079, for Age and b (from -0.900 to -0.821)" in notes(table)
    assert "1 missing pair was filled" in notes(corr_table(hessfix.repair_corr(CONFLICT.mask(CONFLICT == 0.3))))
    for matrix, is_lost in ([[1, 2], [2, 1]], True), ([[1, 0.2], [0.4, 1.1]], False):
        assert ("Rounded as it is here" in notes(corr_table(hessfix.repair_corr(matrix)))) == is_lost


@pytest.mark.filterwarnings("ignore")
def test_a_fit_and_its_hessian_give_the_reduced_models_numbers_and_mark_the_rest(separated_rows):
    endog, exog = separated_rows
    exog = exog.assign(square=(exog.age - 40) ** 2)
    reduced = sm.Logit(endog[exog.rare == 0], exog[exog.rare == 0].drop(columns="rare")).fit(disp=0)
    expected = hessfix.standardized_corr(reduced).loc[["age", "square"], ["age", "square"]]
    exog["other"] = 1 - exog.smoke
    fit = sm.GLM(endog, exog, sm.families.Binomial()).fit()
    hessian = pd.DataFrame(fit.model.hessian(fit.params), exog.columns, exog.columns)
    for table, rare in (corr_table(fit, digits=6), "(s)"), (corr_table(hessian=hessian, digits=6), "(u)"):
        assert table.marks == ["(c)", "", "(c)", rare, "", "(c)"]
        frame = pd.read_csv(io.StringIO(table.as_csv()), index_col=0).drop(columns="note")
        pd.testing.assert_frame_equal(frame.dropna(how="all").dropna(axis=1), expected, atol=1e-5)
    assert corr_table(hessfix.firth(fit)).marks == ["(c)", "", "(c)", "(s)", "", "(c)"]


@pytest.mark.filterwarnings("ignore")
def test_a_fit_that_stopped_early_says_so_and_a_healthy_one_does_not(logit_rows):
    assert len(corr_table(sm.Logit(*logit_rows).fit(disp=0)).notes) == 1
    assert "not at maximum" in notes(corr_table(sm.Logit(*logit_rows).fit(method="nm", maxiter=5, disp=0)))


def test_one_matrix_is_needed():
    for arguments in {}, {"cov": np.eye(2), "hessian": np.eye(2)}:
        with pytest.raises(InputError, match="either"):
            corr_table(**arguments)
