"""Finding the matrix among a file's rows, and telling its labels from its entries."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, groupby

from hessfix.cli.reader.numbers import is_missing, is_number, is_text
from hessfix.cli.reader.rows import Row, is_descriptive
from hessfix.errors import InputError

_CAPTION = re.compile(r"[#*\u2020]|(table|notes?|source)\b|.*([=<:]$)", re.I)
_TITLE = re.compile(r"\b(correlations|covariances|(correlation|covariance) matrix)\b| =$|^[CK]M (SY|FU)\b", re.I)
_NUMBERING = re.compile(r"[\[(]?,?[VX]?(\d+)[.,]?[\])]?")


@dataclass(frozen=True)
class Table:
    """One reading of a file. `body` has a row for each variable, starting with its label if `labelled`."""

    header: Row | None
    body: list[Row]
    labelled: bool


def readings(rows: list[Row], spaced: bool) -> Iterator[Table]:
    """Yield the ways to read the rows, the most literal first. `spaced` says that white space split the cells."""
    start, stop = _only_run(rows)
    firsts, lasts = [start], [stop]
    while firsts[-1] < stop - 1 and _is_caption(rows[firsts[-1]], rows[firsts[-1] + 1]):
        firsts.append(firsts[-1] + 1)
    while lasts[-1] > start + 1 and _is_footer(rows, lasts[-1] - 1, start):
        lasts.append(lasts[-1] - 1)
    # Words around a number, such as "Table 2", are a caption sooner than a row of the matrix.
    if len(firsts) > 1 and _CAPTION.match(rows[start].first):
        firsts.reverse()
    for first in firsts[:5]:
        for last in lasts[:5]:
            if first < last:
                yield from _label_readings(rows, first, last, spaced)


def is_numbering(labels: list[str]) -> bool:
    """Return whether these only count the variables, as in ``1 2 3``, ``V1 V2 V3`` or ``[,1] [,2] [,3]``."""
    matches = [_NUMBERING.fullmatch(label) for label in labels]
    numbers = [int(match[1]) for match in matches if match]
    return bool(labels) and numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def is_title(row: Row) -> bool:
    """Return whether these words are about the matrix, and are no list of its variables."""
    return bool(_TITLE.search(" ".join(row.filled)))


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def triangle_side(count: int) -> int | None:
    """Return the number of variables whose triangle has this many entries, with its diagonal."""
    side = (math.isqrt(8 * count + 1) - 1) // 2
    return side if side * (side + 1) // 2 == count else None


def main_run(rows: list[Row]) -> tuple[int, int] | None:
    """Find the stretch of rows that holds most numbers, unless there are none or another stretch has some too."""
    try:
        return _only_run(rows)
    except InputError:
        return None


def _only_run(rows: list[Row]) -> tuple[int, int]:
    groups = (list(group) for holds, group in groupby(range(len(rows)), lambda i: rows[i].holds_data) if holds)
    runs = [(sum(rows[i].numbers for i in group), group[0], group[-1] + 1) for group in groups]
    if not runs or not max(runs)[0]:
        raise InputError("No matrix of numbers was found. Check that it is the right file, or give --delimiter.")
    _, start, stop = max(runs)
    for _, first, last in runs:
        if first != start and any(row.numbers > 1 and not _is_remark(row) for row in rows[first:last]):
            between = rows[min(stop, last)]
            raise InputError(
                f"Line {between.line} ({between.filled[0][:40]!r}) comes between rows of numbers. "
                "The file must hold one matrix, and all of it."
            )
    return start, stop


def _is_remark(row: Row) -> bool:
    return is_descriptive(row.filled[0]) or bool(_CAPTION.match(row.filled[0]))


def _is_caption(row: Row, below: Row) -> bool:
    return _is_remark(row) or (row.numbers == 1 and (is_text(row.filled[0]) or below.line > row.line + 1))


def _is_footer(rows: list[Row], position: int, start: int) -> bool:
    row = rows[position]
    set_off = any(rows[i].line > rows[i - 1].line + 1 for i in range(max(start + 2, position - 2), position + 1))
    return _is_remark(row) or (set_off and is_text(row.filled[0]) and row.numbers == 1)


def _label_readings(rows: list[Row], first: int, last: int, spaced: bool) -> Iterator[Table]:
    margin = min(_indent(row) for row in rows[first:last])
    top = max(first - 3, 0)
    near = [row.without_columns(min(margin, _indent(row))) if margin else row for row in rows[top : last + 1]]
    above, body, below = near[: first - top], near[first - top : last - top], near[last - top :]
    if above and (column := _label_column(above[-1], body)):
        yield Table(above[-1].with_first(column), [row.with_first(column) for row in body], labelled=True)
    if len(body) > 1 and _repeats_first_column(body[0], body[1:]):
        yield Table(body[0], body[1:], labelled=True)
    cells = [cell for cell in body[0].cells if cell]
    counters = list(dropwhile(is_text, cells))
    numbered = len(body) > 1 and len(counters) > 1 and is_numbering(counters)
    # After one word at most, "1 2 3" may well be entries. After "Variable M SD" it cannot be.
    if not (numbered and len(cells) - len(counters) > 1):
        yield _with_header_above(above, body, below, spaced)
    if numbered:
        yield _with_bare_labels(Table(body[0], body[1:], _has_labels(body[1:])), below)
    if len(body) > 1 and all(row.first.isdigit() for row in body) and is_numbering([row.first for row in body]):
        yield replace(_with_header_above(above, body, below, spaced), labelled=True)


def _indent(row: Row) -> int:
    return 0 if row.first else next(position for position, cell in enumerate(row.cells) if cell)


def _has_labels(body: list[Row]) -> bool:
    texts = sum(is_text(row.first) for row in body)
    return 2 * texts > len(body) or (texts > 0 and all(is_text(row.first) or row.first.isdigit() for row in body))


def _label_column(header: Row, body: list[Row]) -> int:
    """Find a column other than the first that holds the header's names, as when an index was appended. Else 0."""
    if _has_labels(body):
        return 0
    names = set(header.cells)
    columns = (column for column, cell in enumerate(body[0].cells) if cell in names and is_text(cell))
    column = next(columns, 0)
    return column if column and all("".join(row.cells[column : column + 1]) in names for row in body) else 0


def _repeats_first_column(top: Row, rest: list[Row]) -> bool:
    """Return whether the top row is a header of numbers, such as years, that also label the rows."""
    cells, labels = trimmed(top.cells), [row.first for row in rest]
    corner = cells[: -len(labels)]
    return (
        cells[-len(labels) :] == labels
        and len(corner) <= 1
        and not any(map(is_number, corner))
        and (len(set(labels)) == len(labels))
        # Under a blank corner, the same pattern is also a symmetric matrix with a blank diagonal.
        and not all(is_missing("".join(row.cells[i : i + 1])) for i, row in enumerate(rest[:5], 1))
    )


def _with_header_above(above: list[Row], body: list[Row], below: list[Row], spaced: bool) -> Table:
    names = set(above[-1].cells) - {""} if above else set()
    labelled = _has_labels(body) or all(row.first in names and not is_number(row.first) for row in body)
    # R puts an X before a number that heads a column.
    firsts = [row.first for row in body]
    labelled = labelled or (all(f"X{first}" in names for first in firsts) and len(body[0].cells) == len(body) + 1)
    # Without its diagonal, the first row of a lower triangle is a label alone.
    if labelled and len(above) > 1 and _is_bare_label(above[-1], above[-2]):
        above, body = above[:-1], [above[-1], *body]
    header = above[-1] if above else None
    if header is not None and spaced and re.match(r"table \d", " ".join(header.filled), re.I):
        header = None
    if header is not None and not labelled and is_title(header):
        header = None
    if header is not None and spaced and not labelled and body[0].line > header.line + 1:
        # Any line of words splits into cells here. With a gap below it, it is a title, unless every line has one.
        header = header if len(body) > 1 and body[1].line > body[0].line + 1 else None
    return _with_bare_labels(Table(header, body, labelled), below)


def _with_bare_labels(table: Table, below: list[Row]) -> Table:
    """Take in the label alone that ends an upper triangle without its diagonal."""
    if table.labelled and table.header is not None and below and _is_bare_label(below[0], table.header):
        return replace(table, body=[*table.body, below[0]])
    return table


def _is_bare_label(row: Row, header: Row) -> bool:
    return len(row.filled) == 1 and len(header.filled) > 1 and row.first != "" and row.first in header.cells
