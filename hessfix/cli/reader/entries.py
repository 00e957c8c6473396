"""Turning a table's cells into a square array."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from hessfix.cli.reader.labels import Labels
from hessfix.cli.reader.limits import MAX_VARIABLES, too_large
from hessfix.cli.reader.numbers import CellError, decimal_mark, is_missing, is_number, parse
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import Table, triangle_side, trimmed
from hessfix.errors import InputError
from hessfix.support.arrays import Array

# A row that is this many times too long has probably been split at its decimal commas.
_SPLIT_AT_DECIMALS = 1.4


def read_entries(table: Table, labels: Labels, page: Page) -> Array:
    """Return the entries in the rows' order, with NaN where the file has none."""
    n = len(table.body)
    if n > MAX_VARIABLES:
        raise too_large(f"{n:,} rows")
    offsets = _offsets(table, labels, page.delimiter)
    marked = (row for row in table.body if "." in row.packed or "," in row.packed)
    decimal = _decimal(((row.line, _cells(row, table, labels)) for row in marked), page)
    values = np.full((n, n), np.nan)
    for i, (target, row, offset) in enumerate(zip(values, table.body, offsets, strict=True)):
        cells = trimmed(_cells(row, table, labels))
        if page.form.correlation and 0 <= i - offset < len(cells) and _is_bracketed(cells[i - offset]):
            cells[i - offset] = "1"
        target[offset : offset + len(cells)] = _parse_row(cells, row.line, decimal)
    if labels.order is None:
        return values
    if any(offsets) or np.isnan(values[np.triu_indices(n, 1)]).all():
        raise InputError("Its columns are in another order than its rows, so one triangle is not enough. Reorder them.")
    return values[:, labels.order]


def parse_rows(rows: list[tuple[int, list[str]]], page: Page) -> Iterator[list[float]]:
    """Yield the numbers of each (line, cells) pair, under one decimal mark."""
    decimal = _decimal(rows, page)
    return (_parse_row(cells, line, decimal) for line, cells in rows)


def _cells(row: Row, table: Table, labels: Labels) -> list[str]:
    cells = row.cells[table.labelled :]
    return [cell for i, cell in enumerate(cells) if i not in labels.skipped] if labels.skipped else cells


def _decimal(rows: Iterable[tuple[int, list[str]]], page: Page) -> str:
    placed = ((f"Line {line}", cell) for line, cells in rows for cell in cells)
    # Where semicolons separate the cells, points often separate thousands.
    return page.decimal or decimal_mark(placed, suspect_points=page.delimiter == ";")


def _is_bracketed(cell: str) -> bool:
    return cell.startswith(("(", "[")) and is_number(cell.strip("()[]"))


def _offsets(table: Table, labels: Labels, delimiter: str) -> list[int]:
    """Check that the rows form a square or a triangle, and return the column in which each starts."""
    n = len(table.body)
    widths, lengths, indents = [], [], []
    for row in table.body:
        cells = _cells(row, table, labels)
        widths.append(len(cells))
        lengths.append(len(trimmed(cells)))
        indents.append(cells[:1] == [""])
    rising = list(range(1, n + 1))
    if lengths == rising[::-1] and not any(indents):
        return list(range(n))
    if [length + 1 for length in lengths] == rising[::-1] and not any(indents):
        return rising
    if rising in (lengths, [length + 1 for length in lengths]):
        return [0] * n
    # The row that a triangle's pattern would blame is the more useful one to name.
    pattern = max([[n] * n, rising, rising[::-1]], key=lambda wanted: np.equal(wanted, lengths).sum())
    wrong = [i for i in range(n) if lengths[i] > n or widths[i] < n]
    if not wrong:
        return [0] * n
    i = next((i for i in wrong if lengths[i] != pattern[i]), wrong[0])
    advice = "The matrix must be square, or one triangle of a square. Write NA for an entry that is missing."
    if len(set(lengths)) == 1 and n > lengths[0] + 1:
        advice = "If these are observations, compute their correlations or covariances first."
    elif delimiter == "," and lengths[i] > _SPLIT_AT_DECIMALS * n:
        advice += " If it has decimal commas, save it with semicolons or tabs between the cells."
    elif delimiter == " " and table.labelled and lengths[i] > pattern[i]:
        advice += " If a label ends in a number, put it in quotes."
    if not table.labelled and table.header is None and triangle_side(sum(lengths)):
        advice += " If the lines are pieces of one lower triangle with its diagonal, pass --layout packed."
    raise InputError(
        f"It has {n} rows of numbers, but line {table.body[i].line} has {lengths[i]} "
        f"{'entry' if lengths[i] == 1 else 'entries'}. {advice}"
    )


def _parse_row(cells: list[str], line: int, decimal: str) -> list[float]:
    joined = "".join(cells)
    # Plain rows skip the patterns, which matters when there are millions of cells.
    if "_" not in joined and ("," if decimal == "." else ".") not in joined:
        with suppress(ValueError):
            return [float(cell.replace(",", ".") or "nan") for cell in cells]
    return [_parse_cell(cell, line, decimal) for cell in cells]


def _parse_cell(cell: str, line: int, decimal: str) -> float:
    value = parse(cell, decimal)
    if value is not None:
        return value
    if is_missing(cell):
        return np.nan
    if is_number(cell):
        mark = "point" if decimal == "." else "comma"
        raise CellError(
            f"Line {line}: {cell!r} does not fit the decimal {mark} used elsewhere. Use one mark throughout."
        )
    advice = "Write NA for an entry that is missing."
    if _is_bracketed(cell):
        advice = (
            "Parentheses can mean a negative number, or a reliability in place of 1. Write the entry itself, or pass "
            "--correlation to put 1 on the diagonal."
        )
    raise CellError(f"Line {line}: {cell[:40]!r} is not a number. {advice}")
