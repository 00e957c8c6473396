"""The standardized correlation table."""

from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.likelihood.bounds import distinct_names
from hessfix.linalg import standardized_corr
from hessfix.results.base import Estimates
from hessfix.results.tables.cells import label_text, number
from hessfix.results.tables.notes import alert, cause_marks, mark_notes
from hessfix.results.tables.table import Table

_MOST_DIGITS = 15  # that a double holds
_USUAL_SCALE = 0.01  # a standard error that `digits` can show is printed as one of this size is: with no exponent


def corr_table(cov: Any, *, digits: int = 3, lower: bool = False) -> Table:
    """Tabulate a covariance matrix as correlations, with the standard errors on the diagonal.

    Parameters
    ----------
    cov : array_like, DataFrame or result
        A covariance matrix, a statsmodels result or a rescued one.
    digits : int
        The number of decimals. A standard error too small or too large for them is given with an exponent.
    lower : bool
        Whether to leave the upper triangle blank.

    Returns
    -------
    Table
        Print it, or call ``as_text``, ``as_html``, ``as_latex``, ``as_markdown`` or ``as_csv``.

    Examples
    --------
    >>> print(corr_table([[4.0, 3.0], [3.0, 9.0]], digits=1, lower=True).as_csv())
    ,0,1
    0,2.0,
    1,0.5,3.0
    <BLANKLINE>
    """
    if isinstance(digits, bool) or not isinstance(digits, int | np.integer) or not 0 <= digits <= _MOST_DIGITS:
        raise InputError(f"`digits` must be a whole number from 0 to {_MOST_DIGITS}, not {digits!r}.")
    matrix = _standardized(cov)
    values, labels = np.asarray(matrix), _labels(cov, matrix)

    def cell(i: int, j: int) -> str:
        if i == j:
            return number(values[i, j], max(values[i, j], _USUAL_SCALE if values[i, j] >= 10.0**-digits else 0), digits)
        return "" if lower and j > i else number(values[i, j], 1.0, digits)

    cells = {label: [cell(i, j) for i in range(len(labels))] for j, label in enumerate(labels)}
    title, notes = "Standardized Correlations", ["Standard errors are on the diagonal, and correlations off it."]
    if not isinstance(cov, Estimates):
        return Table(title, labels, cells, notes=notes)
    marks = cause_marks(cov._record)
    notes = ["Posterior standard deviations are on the diagonal, and correlations off it.", *mark_notes(marks)]
    return Table(title, labels, cells, marks, alert=alert(cov._record), notes=notes)


def _standardized(cov: Any) -> Any:
    try:
        return standardized_corr(cov)
    except InputError:
        raise
    except ValueError as error:  # from a fit whose Hessian could not be inverted
        raise InputError(f"The fit has no covariance matrix ({error}). Pass `hessfix.rescue(fit)`.") from error


def _labels(cov: Any, matrix: Any) -> list[str]:
    if isinstance(matrix, pd.DataFrame):
        labels = matrix.index if matrix.columns.equals(pd.RangeIndex(len(matrix))) else matrix.columns
    else:
        labels = getattr(getattr(getattr(cov, "model", None), "data", None), "cov_names", None)
    return distinct_names(
        list(map(label_text, range(len(matrix)) if labels is None or len(labels) != len(matrix) else labels))
    )
