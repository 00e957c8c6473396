"""A triangle packed into lines of any length, as LISREL and Mplus keep it, or a whole matrix in such lines."""

import math
from itertools import accumulate, chain

import numpy as np

from hessfix.cli.reader.checks import has_unit_diagonal, largest_correlation
from hessfix.cli.reader.entries import parse_rows
from hessfix.cli.reader.labels import clean_label, distinct
from hessfix.cli.reader.limits import MAX_VARIABLES, too_large
from hessfix.cli.reader.numbers import CellError, is_number, is_text
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.rows import Row, is_descriptive
from hessfix.cli.reader.table import is_numbering, is_title, main_run, triangle_side, trimmed
from hessfix.errors import InputError
from hessfix.support.arrays import Array

# The largest correlation that an order of the entries may imply. Estimates do exceed 1, but observations that are
# taken for a matrix exceed it too, so the second is allowed only if the lines look packed.
_VALID, _ESTIMATED = 1.001, 1.5
# No program packs more numbers than this into each of many lines.
_MOST_PER_LINE = 100
_ORDERS = {"packed": np.tril_indices, "packed-columns": np.triu_indices}


def fits(page: Page) -> bool:
    """Judge from the start alone, which must be the first rows of a lower triangle."""
    _, rows = _numbers(page)
    if len(rows) < len(page.rows) / 2:
        return False
    stream = _stream(page, rows)
    n = (math.isqrt(8 * len(stream) + 1) - 1) // 2
    triangle = _unpacked(stream[: n * (n + 1) // 2], "packed")
    varied = len(set(stream.tolist())) > 1
    return (
        page.form.layout in _ORDERS or "Fortran" in page.signs or (varied and largest_correlation(triangle) <= _VALID)
    )


def read(page: Page) -> Found | None:
    header, rows = _numbers(page)
    lengths, asked = [len(cells) for _, cells in rows], page.form.layout
    if not asked and (not rows or _is_triangle(lengths)):
        return None
    if sum(lengths) > MAX_VARIABLES * (MAX_VARIABLES + 1) // 2:
        raise too_large(f"{sum(lengths):,} numbers")
    # Names above numbers that are all in columns make a table of observations, or a square.
    if not asked and header is not None and {len(header.filled)} == set(lengths) and "Fortran" not in page.signs:
        return None
    stream = _stream(page, rows)
    values = _as_asked(stream, asked) if asked else _recognised(page, stream, lengths)
    if values is None:
        return None
    page.accounted.update(line for line, _ in rows)
    page.remarks.append(f"Read the numbers as one sequence, which gives {len(values)} variables.")
    names = None
    if header is not None and len(header.filled) > 1 and len(trimmed(header.cells)) == len(values):
        names = distinct([clean_label(cell) for cell in trimmed(header.cells)], page.spaced)
        page.accounted.add(header.line)
    return Found(values, names, has_diagonal=bool(asked) or names is not None or "Fortran" in page.signs)


def _numbers(page: Page) -> tuple[Row | None, list[tuple[int, list[str]]]]:
    """Return the row above the numbers, and their lines. There are none if rows have labels or gaps."""
    start, stop = main_run(page.rows) or (0, 0)
    rows = page.rows[start:stop]
    while rows and _is_remark(rows[0]):
        rows, start = rows[1:], start + 1
    while rows and _is_remark(rows[-1]):
        rows = rows[:-1]
    # A wide square or triangle is left before its cells are copied.
    if not rows or max(len(rows[0].cells), len(rows[-1].cells)) >= len(rows) - 1 > _MOST_PER_LINE:
        return None, []
    lines = [(row.line, _cells(row)) for row in rows]
    if not all(cells for _, cells in lines) or is_numbering(lines[0][1] * (len(lines[0][1]) > 2)):
        return None, []
    above = [row for row in page.rows[:start][-1:] if row.line == rows[0].line - 1 and not is_title(row)]
    return next(iter(above), None), lines


def _is_remark(row: Row) -> bool:
    return is_text(row.first) and not _cells(row) and (row.numbers <= 1 or is_descriptive(row.first))


def _cells(row: Row) -> list[str]:
    cells = trimmed(row.cells)
    # R starts each line of a vector with a position.
    if cells and cells[0][:1] + cells[0][-1:] == "[]" and cells[0][1:-1].isdecimal():
        cells = cells[1:]
    return cells if cells and is_number(cells[0]) and all(cells) else []


def _stream(page: Page, rows: list[tuple[int, list[str]]]) -> Array:
    """Return the numbers in order. There are none if a cell is something else, unless this layout was asked for."""
    try:
        return np.array(list(chain.from_iterable(parse_rows(rows, page))))
    except CellError:
        if page.form.layout in _ORDERS:
            raise
        return np.empty(0)


def _is_triangle(lengths: list[int]) -> bool:
    return sorted(lengths) == list(range(1, len(lengths) + 1)) and lengths in (sorted(lengths), sorted(lengths)[::-1])


def _unpacked(stream: Array, order: str) -> Array:
    n = triangle_side(len(stream)) or 0
    values = np.full((n, n), np.nan)
    values[_ORDERS[order](n)] = stream
    return values


def _as_asked(stream: Array, order: str) -> Array:
    if not triangle_side(len(stream)):
        raise InputError(f"It has {len(stream)} numbers in unlabelled lines, and no triangle has that many.")
    return _unpacked(stream, order)


def _recognised(page: Page, stream: Array, lengths: list[int]) -> Array | None:
    if not len(stream):
        return None
    side = math.isqrt(len(stream))
    if side**2 == len(stream):
        whole, square = stream.reshape(side, side), lengths == [side] * side
        if np.array_equal(whole, whole.T, equal_nan=True) or (square and has_unit_diagonal(whole)):
            return None if square else whole
    looks_packed = "Fortran" in page.signs or len(set(lengths)) > 1
    if triangle_side(len(stream)):
        return _likeliest(page, stream, _ESTIMATED if looks_packed else _VALID)
    # Mplus puts the means, and then any standard deviations, on lines of their own above the triangle.
    width, ends = max(lengths), set(accumulate(lengths))
    for vectors in (1, 2):
        n = (triangle_side(len(stream) + 2 * vectors - 1) or 0) - vectors
        top = _wrapped([n] * vectors, width)
        below = (_wrapped([n * (n + 1) // 2], width), _wrapped(list(range(1, n + 1)), width))
        if n > 1 and looks_packed and vectors * n in ends and lengths in [top + lines for lines in below]:
            values = _likeliest(page, stream[vectors * n :], _ESTIMATED if "Fortran" in page.signs else _VALID)
            if values is not None:
                page.remarks.append(f"Skipped the first {vectors * n} numbers, as means or standard deviations.")
            return values
    return None


def _wrapped(counts: list[int], width: int) -> list[int]:
    """Return the lengths of the lines, if each of these runs of numbers starts a new one."""
    return [min(width, count - start) for count in counts for start in range(0, count, width)]


def _likeliest(page: Page, stream: Array, limit: float) -> Array | None:
    """Unpack by rows or by columns, whichever gives a matrix."""
    by_rows, by_columns = (_unpacked(stream, order) for order in _ORDERS)
    for values in (by_rows, by_columns):
        if has_unit_diagonal(values):
            return values
    rows, columns = largest_correlation(by_rows), largest_correlation(by_columns)
    if rows <= limit and ("Fortran" in page.signs or len(by_rows) < 3 or columns > max(rows, _VALID)):
        return by_rows
    if columns <= limit and rows > _ESTIMATED:
        return by_columns
    if min(rows, columns) <= limit:
        raise InputError(
            "These numbers could be a lower triangle packed row by row (--layout packed), as LISREL and Mplus keep "
            "it, or column by column (--layout packed-columns). Say which."
        )
    return None
