"""From a path to a matrix: the reader's steps in order."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hessfix.cli.reader.entries import read_entries
from hessfix.cli.reader.labels import Labels, find_labels
from hessfix.cli.reader.numbers import CellError
from hessfix.cli.reader.rows import DELIMITERS, SPACE, Row, split_lines
from hessfix.cli.reader.source import decode, is_workbook, read_bytes
from hessfix.cli.reader.table import Table, readings
from hessfix.cli.reader.workbook import workbook_rows
from hessfix.errors import InputError
from hessfix.support.arrays import Array
from hessfix.support.prose import listing

_DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Format:
    """What the user said about a file. None leaves it to be detected."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    correlation: bool | None = None


def read_matrix(path: str, form: Format) -> tuple[Any, list[str]]:
    """Return a DataFrame, or an array if the file has no labels, and remarks on whatever had to be assumed."""
    remarks: list[str] = []
    try:
        rows, delimiter = _read_rows(path, form, remarks)
        table, labels, values = _first_reading(rows, delimiter, _DECIMALS.get(form.decimal or ""))
        remarks += _left_out(rows, table, labels)
        headed = table.header is not None and labels.names is not None and labels.names[-1] in table.header.packed
        values = _complete(values, headed, form.correlation, remarks)
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from error
    return values if labels.names is None else pd.DataFrame(values, labels.names, labels.names), remarks


def _read_rows(path: str, form: Format, remarks: list[str]) -> tuple[list[Row], str]:
    data = read_bytes(path, form.encoding)
    if is_workbook(data):
        return workbook_rows(data, form.sheet), ""
    lines = decode(data, form.encoding, remarks)
    del data
    return split_lines(lines, DELIMITERS.get(form.delimiter or ""))


def _first_reading(rows: list[Row], delimiter: str, decimal: str | None) -> tuple[Table, Labels, Array]:
    """Take the first reading that gives a matrix. If none does, explain what is wrong with the likeliest."""
    failures = []
    for table in readings(rows, delimiter == SPACE):
        try:
            labels = find_labels(table, delimiter == SPACE)
            return table, labels, read_entries(table, labels, decimal, delimiter)
        except CellError:
            # The shape was right, so another reading could succeed only by leaving the bad cell out.
            raise
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _left_out(rows: list[Row], table: Table, labels: Labels) -> list[str]:
    used = {row.line for row in table.body}
    if table.header is not None and labels.used_header:
        used.add(table.header.line)
    unused = [row for row in rows if row.line not in used]
    remarks = [f"Skipped line {row.line}: {' '.join(row.filled)[:60]!r}." for row in unused[:5]]
    if len(unused) > 5:
        remarks.append(f"Skipped {len(unused) - 5} more lines of text.")
    if labels.skipped:
        remarks.append(f"Skipped the columns headed {listing(map(repr, labels.skipped.values()))}.")
    return remarks


def _complete(values: Array, headed: bool, correlation: bool | None, remarks: list[str]) -> Array:
    """Mirror a triangle, and put 1 on a blank diagonal of correlations. A `headed` table names its last variable."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    diagonal = np.diag(values)
    small = not (np.abs(values) > 1).any()
    one_triangle = len(values) > 1 and (missing | missing.T | np.eye(len(values), dtype=bool)).all()
    if np.isnan(diagonal).all() and (correlation or (correlation is None and small)):
        np.fill_diagonal(values, 1.0)
        remarks.append("The diagonal is blank, and was taken to be 1.")
    elif one_triangle and small and not headed and correlation is not False and (diagonal < 0.999).all():
        raise InputError(
            "This triangle could hold covariances, or correlations without their diagonal. "
            "Pass --covariance, or add the diagonal of ones."
        )
    return np.where(np.isnan(values), values.T, values)
