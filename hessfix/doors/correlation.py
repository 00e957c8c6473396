"""`corr_table`, whose caption and marks depend on what it is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.diagnosis.findings import Diagnosis
from hessfix.doors.hessian import doubts, parameter_names
from hessfix.errors import HessfixError, InputError
from hessfix.linalg import standardized_corr
from hessfix.linalg.curvature import read_curvature
from hessfix.linalg.square import as_square, unwrapped
from hessfix.linalg.table import matrix_table, square_table
from hessfix.results.base import Estimates, Result
from hessfix.results.tables import correlation
from hessfix.support.arrays import Array
from hessfix.support.prose import listing
from hessfix.support.quiet import quiet
from hessfix.support.tables.content import COLLINEAR, MARK, SEPARATED
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

_CAUSES = {SEPARATED: "Separated", COLLINEAR: "Collinear", MARK: "Not determined by the data"}
_MARKS = {"collinearity": COLLINEAR, "separation": SEPARATED}


def corr_table(
    cov: Any = None, *, hessian: Any = None, digits: int = 3, lower: bool = False, labels: Labels = None
) -> Table:
    """Tabulate correlations, with the standard errors or deviations on the diagonal.

    Parameters
    ----------
    cov : array_like, DataFrame, Repair or result
        A covariance or correlation matrix, whose notes say if it is not positive definite, or how it was repaired.
        Or a result: a statsmodels fit is diagnosed, and its undetermined rows are marked and left blank.
    hessian : array_like or DataFrame, optional
        In place of `cov`, the Hessian of a log-likelihood or of its negative. A parameter that has no valid standard
        error is marked and left blank.
    digits : int
        The number of decimals. A standard error too small or too large for them is given with an exponent.
    lower : bool
        Whether to leave the upper triangle blank.
    labels : dict, optional
        The words to print for some names.

    Returns
    -------
    Table
        Print it, or call ``as_html``, ``as_latex``, ``as_markdown``, ``as_csv`` or ``to_docx``.

    Examples
    --------
    >>> print(corr_table([[4.0, 3.0], [3.0, 9.0]], digits=1, lower=True).as_csv())
    ,0,1
    0,2.0,
    1,0.5,3.0
    <BLANKLINE>
    """
    if (cov is None) == (hessian is None):
        raise InputError("Give either `cov`, which may be a matrix, a repair or a result, or `hessian=`; not both.")
    if isinstance(cov, Estimates):
        return correlation.corr_table(cov, digits=digits, lower=lower, labels=labels)
    if hessian is not None:
        with quiet():
            return _of_hessian(hessian, digits, lower).finished(labels)
    if isinstance(cov, Result):
        return _of_firth(cov, digits, lower).finished(labels)
    if callable(getattr(cov, "cov_params", None)):
        return _of_fit(cov, digits, lower).finished(labels)
    if unwrapped(cov) is not cov:
        return cov._table(digits, lower, labels)
    return matrix_table(cov, digits, lower, labels)


def _with_blanks(covariance: Array, names: list[str], digits: int, lower: bool) -> Table:
    errors = np.sqrt(covariance.diagonal())
    values = covariance / np.outer(errors, errors)
    np.fill_diagonal(values, errors)
    return square_table(values, names, digits, lower, "Standard errors")


def _of_firth(fit: Any, digits: int, lower: bool) -> Table:
    table, marks = _with_blanks(fit._record.covariance, fit._record.names, digits, lower), fit._source.marks()
    notes = [f"{SEPARATED} Separated: its standard error reflects the penalty."] * (SEPARATED in marks)
    return replace(table, marks=marks, notes=table.notes + notes + _mark_notes([m for m in marks if m != SEPARATED]))


def _of_hessian(hessian: Any, digits: int, lower: bool) -> Table:
    found = read_curvature(hessian)
    table = _with_blanks(found.covariance, parameter_names(found), digits, lower)
    marks = np.where(found.flat.any(axis=1), COLLINEAR, np.where(found.valid, "", MARK)).tolist()
    notes = [f"They come from the Hessian of {'minus ' * (found.sign > 0)}the log-likelihood."]
    if found.saddles.size:
        notes.append("Its curvature has the wrong sign in some direction, so the point is not a maximum.")
    return replace(table, marks=marks, notes=[" ".join(table.notes + notes), *doubts(found), *_mark_notes(marks)])


def _of_fit(fit: Any, digits: int, lower: bool) -> Table:
    try:
        cov = fit.cov_params()
    except ValueError as error:  # its Hessian could not be inverted
        raise InputError(f"The fit has no covariance matrix ({error}). Pass `hessfix.rescue(fit)`.") from error
    square = as_square(cov, "cov")
    names = getattr(getattr(getattr(fit, "model", None), "data", None), "cov_names", None)
    if square.index is not None or names is None or len(names) != len(square):
        names = square.labels
    values: Array = np.array(standardized_corr(cov))
    diagnosis, table = _diagnosis(fit), square_table(values, names, digits, lower, "Standard errors")
    marks = [_mark(name, diagnosis) for name in table.labels]
    notes, is_marked = _mark_notes(marks), np.array(marks) != ""
    if set(diagnosis.kinds) - set(_MARKS) or len(diagnosis.unidentified) > is_marked.sum():
        found = listing(kind.replace("_", " ") for kind in diagnosis.kinds)
        notes.append(f"These may not be valid: the diagnosis of the fit finds {found}. See `hessfix.diagnose(fit)`.")
    table = square_table(
        np.where(is_marked | is_marked[:, None], np.nan, values), names, digits, lower, "Standard errors"
    )
    return replace(table, marks=marks, notes=table.notes + notes)


def _diagnosis(fit: Any) -> Diagnosis:
    from hessfix.pipeline import diagnose_fit  # it loads statsmodels, which a bare matrix does not need

    try:
        with quiet():
            return diagnose_fit(fit, None, None, None)
    except HessfixError:  # a model that hessfix does not read
        return Diagnosis([], [])


def _mark(name: str, diagnosis: Diagnosis) -> str:
    if name not in diagnosis.unidentified:
        return ""
    kinds = {finding.kind for finding in diagnosis.findings if name in finding.parameters}
    return next((mark for kind, mark in _MARKS.items() if kind in kinds), MARK)


def _mark_notes(marks: list[str]) -> list[str]:
    return [f"{mark} {cause}: it has no standard error." for mark, cause in _CAUSES.items() if mark in marks]
