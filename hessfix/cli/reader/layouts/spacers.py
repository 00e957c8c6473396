"""Columns that are blank or hold only significance stars, after the labels or between the entries."""

from itertools import count

from hessfix.cli.reader.numbers import STARS, is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import main_run, trimmed


def tidy(page: Page) -> Page:
    rows = page.rows
    start, stop = main_run(rows) or (0, 0)
    if page.spaced or start == stop:
        return page
    body = rows[start:stop]
    blank = _blank_columns(body)
    margin = next(column for column in count() if column not in blank)
    spacers = {column for column in blank if column > margin}
    if not spacers:
        return page
    header = rows[start - 1] if start and len(rows[start - 1].filled) > 1 else None
    headed = set() if header is None else {column for column, cell in enumerate(header.cells) if cell}
    # An upper triangle without its diagonal has a blank column too, but is no wider than a square.
    width = max(len(trimmed(row.cells)) for row in body)
    if headed and spacers - headed:
        spacers -= headed
    elif width - 1 in headed or width - margin - is_text(body[-1].filled[0]) - len(spacers) != len(body):
        return page

    def narrowed(row: Row) -> Row:
        return Row.of(row.line, [cell for column, cell in enumerate(row.cells) if column not in spacers])

    top = [] if header is None else [header if headed & spacers else narrowed(header)]
    return page.with_rows([*rows[: start - len(top)], *top, *map(narrowed, body), *rows[stop:]])


def _blank_columns(body: list[Row]) -> set[int]:
    """Return the columns that hold nothing but stars, apart from the blank ones at the end."""
    longest = [body[0], body[-1], *(row for row in body if row.packed.endswith(tuple(STARS)))]
    blank = set(range(max(len(trimmed(row.cells)) for row in longest)))
    for row in [body[0], *reversed(body)]:
        cells = row.cells
        blank = {column for column in blank if column >= len(cells) or not cells[column].strip(STARS)}
        if not blank:
            break
    return blank
