"""A square matrix as a table of correlations."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hessfix.errors import InputError
from hessfix.linalg.rank import read_rank
from hessfix.linalg.square import as_square
from hessfix.linalg.standardized import standardized_corr
from hessfix.support.arrays import Array
from hessfix.support.prose import distinct_names
from hessfix.support.tables.cells import check_digits, label_text, number
from hessfix.support.tables.labels import Labels
from hessfix.support.tables.table import Table

_USUAL_SCALE = 0.01  # a standard error that `digits` can show is printed as one of this size is: with no exponent
_UNIT = 1e-6  # from 1, for the diagonal of a correlation matrix in single precision


def square_table(values: Array, names: Iterable[object], digits: int, lower: bool, diagonal: str) -> Table:
    """Return a table of correlations with `diagonal`, such as "Standard errors", on the diagonal. NaN is left blank."""
    check_digits(digits)
    if digits is None:
        raise InputError("`digits` must be a whole number, not None.")
    labels = distinct_names(list(map(label_text, names)))

    def cell(i: int, j: int) -> str:
        if i == j:
            return number(values[i, j], max(values[i, j], _USUAL_SCALE if values[i, j] >= 10.0**-digits else 0), digits)
        return "" if lower and j > i else number(values[i, j], 1.0, digits)

    cells = {label: [cell(i, j) for i in range(len(labels))] for j, label in enumerate(labels)}
    if not diagonal:
        return Table("Correlations", labels, cells)
    note = f"{diagonal} are on the diagonal, and correlations off it."
    return Table("Standardized Correlations", labels, cells, notes=[note])


def matrix_table(matrix: Any, digits: int, lower: bool, labels: Labels, history: str = "") -> Table:
    """Return a correlation or covariance matrix, with its `history`, or else with what keeps it from being definite."""
    square, values = as_square(matrix, "cov"), np.array(standardized_corr(matrix))
    is_correlation = np.allclose(values.diagonal(), 1, rtol=0, atol=_UNIT)
    table = square_table(values, square.labels, digits, lower, "" if is_correlation else "Standard deviations")
    table, variances = table.finished(labels), square.values.diagonal()
    if history:
        np.fill_diagonal(values, 1.0)
        is_lost = np.linalg.eigvalsh(values.round(digits))[0] <= 0
        notes = [history + " Rounded as it is here, it is not positive definite." * bool(is_lost)]
    elif not variances.all():
        notes = ["A variance is zero, so the matrix is singular and that variable has no correlations."]
    else:
        rank = read_rank(square.values / 2 + square.values.T / 2, variances, square.single)
        notes = [" ".join([f"The matrix is {rank.verdict()}.", *rank.causes(table.labels)])] * bool(rank.verdict())
        if rank.negative:
            notes[0] += f" The smallest eigenvalue of the correlations is {rank.values[0]:.3g}."
    return replace(table, notes=table.notes + notes)
