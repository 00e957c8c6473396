"""Tests of several parameters at once: by the likelihood ratio, and by Wald's statistic.

A term is a formula's, or else a set of dummies or a single column. It is tested in all its equations at once.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from hessfix.errors import InputError, UnreliableWarning
from hessfix.models.prediction.matrices import dense
from hessfix.results.quantities.cautions import warn
from hessfix.results.quantities.contrasts import read_hypotheses
from hessfix.results.quantities.estimable import forms_determined
from hessfix.results.quantities.values import resolved
from hessfix.results.source import Source
from hessfix.results.tables.notes import cause_marks
from hessfix.results.tables.terms import COLUMNS, chosen_terms, term_marks, term_tests
from hessfix.support.arrays import Array, Indices
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet

# Effective draws for each constraint. With fewer, the noise in their covariance inflates the statistic by over 4%.
_DRAWS_PER_CONSTRAINT = 25
_DEPENDENT = 1e-10  # of the largest eigenvalue of the constraints' correlations: rounding
_FEW_CLUSTERS = (
    "the clusters are too few to estimate the covariance of so many, or some coefficient is fitted to one cluster "
    "alone. Test fewer at once."
)


def lr_test_terms(source: Source, terms: Any = None) -> pd.DataFrame:
    """Test each term by the likelihood ratio, given all the others. This holds under separation, and uses no prior.

    Parameters
    ----------
    terms : str or list of str, optional
        By default all.

    Returns
    -------
    DataFrame
        The ``statistic``, its chi-square ``pvalue`` and ``df_constraint``, by term. A term that the others
        reproduce has no degrees of freedom, and no test. Its ``summary()`` is a table for a paper.

    Warns
    -----
    HessfixWarning
        If another test is withheld. Its row is then NaN.
    """
    chosen = _terms(source, terms)
    found = source.tests([tuple(columns.tolist()) for columns in chosen.values()])
    table = term_tests("Likelihood-Ratio Tests", found, term_marks(chosen, cause_marks(source.record)))
    reason = "the likelihood could not be maximized both with the term and without it, or it lies on a curved ridge."
    if source.record.design_effects is not None:
        reason = "it would ignore the robust covariance. Use `wald_test_terms()`."
    _warn_of_blanks(table, "likelihood-ratio", reason)
    return table


def wald_test(source: Source, r_matrix: Any, *, scalar: bool = True) -> Any:
    """Test linear hypotheses by Wald's statistic, from the posterior mean and covariance.

    Where intervals follow a t it is an F test: under CR2 the approximate Hotelling test, and over imputations D1.

    Parameters
    ----------
    r_matrix : str, list of str, array_like or tuple
        As for `t_test`.
    scalar : bool
        Accepted as in statsmodels. The statistic is always a number.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults
        Its ``pvalue`` is no smaller than the draws can resolve, and NaN if the result is not reliable.

    Raises
    ------
    InputError
        If the data do not determine a hypothesis, or the draws or the clusters are too few for so many.
    """
    from hessfix.results.tables.wald import WaldTest

    with quiet():
        matrix, null = read_hypotheses(r_matrix, source.record.names)
        if not forms_determined(matrix, source.record.undetermined).all():
            raise InputError(
                "The data do not determine what `r_matrix` tests, so Wald's statistic would reflect the prior. "
                "For a separated term use `lr_test_terms()`; a collinear one has no test on its own."
            )
        columns = np.flatnonzero(matrix.any(axis=0))
        statistic, pvalue, df, spare = _wald(source, columns, matrix[:, columns], null)
    if not df:
        raise InputError("`r_matrix` involves no parameter. Check that no terms cancel.")
    if np.isnan(spare):
        raise InputError(f"There is no joint test of these {df:,.0f} constraints: {_FEW_CLUSTERS}")
    if np.isnan(statistic) and not source.record.problems:
        raise InputError(f"{df:,.0f} constraints need more draws. Rescue with `ess={df * _DRAWS_PER_CONSTRAINT:.0f}`.")
    _warn_if_unreliable(source)
    if source.marginals.student is None:
        test = WaldTest(statistic=statistic, df_denom=int(df), distribution="chi2", distargs=(int(df),))
    else:
        test = WaldTest(F=statistic, df_num=int(df), df_denom=spare)
    test.pvalue, test._ess, test._marks = pvalue, source.record.ess, {}
    return test


def wald_test_terms(source: Source, terms: Any = None, *, scalar: bool = True) -> Any:
    """Test each term by Wald's statistic, given all the others. This follows any robust covariance.

    Parameters
    ----------
    terms : str or list of str, optional
        By default all.
    scalar : bool
        Accepted as in statsmodels.

    Returns
    -------
    statsmodels.stats.contrast.WaldTestResults
        Its ``table`` has the columns of `lr_test_terms`, and ``df_denom`` if the statistic is an F ratio.

    Warns
    -----
    HessfixWarning
        If a term is separated, or has too many columns for the draws or the clusters. Its row is then NaN.
    """
    from hessfix.results.tables.wald import WaldTermTests

    chosen = _terms(source, terms)
    with quiet():
        rows = [_wald_of_term(source, columns) for columns in chosen.values()]
    table = pd.DataFrame(rows, list(chosen), [*COLUMNS, "df_denom"])
    _warn_if_unreliable(source)
    if not source.record.problems:
        reason = "the data do not determine it, or it has too many columns for the draws. Use `lr_test_terms()`."
        _warn_of_blanks(table[table.df_denom.notna()], "Wald", reason)
        _warn_of_blanks(table[table.df_denom.isna()], "Wald", _FEW_CLUSTERS)
    is_f = source.marginals.student is not None
    tests = WaldTermTests(None, "F" if is_f else "chi2", None, table=table if is_f else table[COLUMNS])
    tests._ess, tests._marks = source.record.ess, term_marks(chosen, cause_marks(source.record))
    return tests


def _wald_of_term(source: Source, columns: Indices) -> tuple[float, float, float, float]:
    """Return what `_wald` does, for the combinations of a term's coefficients that collinearity leaves."""
    df = source.constraints(columns)
    sd = source.marginals.moments(columns)[:, 1]
    loose = dense(source.record.undetermined[columns]) / sd[:, None]
    loose = loose[:, loose.any(axis=0)]
    forms = linalg.null_space((loose / np.linalg.norm(loose, axis=0)).T, np.sqrt(_DEPENDENT)).T / sd
    return _wald(source, columns, forms, np.zeros(len(forms))) if len(forms) == df > 0 else (np.nan, np.nan, df, np.inf)


def _wald(source: Source, columns: Indices, forms: Array, null: Array) -> tuple[float, float, float, float]:
    """Return the statistic, p-value, number of constraints and denominator df, which too few clusters make NaN."""
    weights, ess = source.record.weights, source.record.ess
    values = source.marginals.values(columns) @ forms.T - null
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    if not (varies := forms.any(axis=1) & (sd > 0)).any():
        return np.nan, np.nan, float(forms.any(axis=1).sum()), np.inf
    scores = (values - mean)[:, varies] / sd[varies] * np.sqrt(weights)[:, None]
    variances, axes = np.linalg.eigh(scores.T @ scores)
    kept = variances > _DEPENDENT * variances[-1]
    df = float(kept.sum())
    if source.record.problems or ess < df * _DRAWS_PER_CONSTRAINT:
        return np.nan, np.nan, df, np.inf
    if (student := source.marginals.student) is not None:
        ratio, spare = student.f_test(values[:, varies] / sd[varies] @ axes[:, kept])
        return ratio, float(resolved(stats.f.sf(ratio, df, min(spare, 1e9)), ess)), df, spare
    statistic = float(np.sum((mean[varies] / sd[varies] @ axes[:, kept]) ** 2 / variances[kept]))
    return statistic, float(resolved(stats.chi2.sf(statistic, df), ess)), df, np.inf


def _terms(source: Source, wanted: Any) -> dict[str, Indices]:
    with quiet():
        return chosen_terms(source.terms(), wanted)


def _warn_if_unreliable(source: Source) -> None:
    if source.record.problems:
        message = " ".join(["The draws are not reliable, so they give no test.", *source.record.problems])
        warn(message, UnreliableWarning)


def _warn_of_blanks(table: pd.DataFrame, kind: str, reason: str) -> None:
    blank = table.index[table.statistic.isna() & (table.df_constraint != 0)]
    if len(blank):
        warn(f"There is no {kind} test of {listing(blank)}: {reason}")
