"""A row of units, or of column types, between the header and the numbers."""

import re

from hessfix.cli.reader.labels import ends_with, spelling
from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import is_title, main_run
from hessfix.errors import InputError

_UNIT = re.compile(
    r"[(\[<].*[)\]>]|.*[%$€£¥°/²³].*|[kcdmµ]?[mgl][23]?|[mh]?s|h|t|ha|in|ft|lbs?|oz|mol|mmHg|k?(cal|j|w|pa|hz)|ppm|bpm"
    r"|USD|EUR|GBP|CHF|(yr|year|month|week|day|hour|min|sec|point|unit|dollar|euro|met(er|re)|gram|pound|score)s?|percent|inch(es)?",
    re.I,
)


def is_units(cells: list[str]) -> bool:
    return 2 * sum(is_text(cell) and bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def tidy(page: Page) -> Page:
    rows = page.rows
    start, stop = main_run(rows) or (0, 0)
    start += start < stop - 1 and start > 0 and _passes_for_entries(rows[start:stop])
    if start < 2:
        return page
    header, below, body = rows[start - 2], rows[start - 1], rows[start:stop]
    if _is_header_and_units(page, header, below, body):
        page.accounted.add(header.line)
        page.remarks.append(f"Skipped line {below.line}, as units: {' '.join(below.filled)[:60]!r}.")
        # A header is known by being next to the numbers.
        return page.with_rows([*rows[: start - 2], Row(below.line, header.packed), *rows[start:]])
    return page


def _passes_for_entries(run: list[Row]) -> bool:
    """Return whether the first row holds units such as ``1`` and ``-``."""
    top = run[0]
    return is_units(top.filled) or (not top.numbers and len(top.filled) == len(run) - 1 and not is_text(top.first))


def _is_header_and_units(page: Page, header: Row, below: Row, body: list[Row]) -> bool:
    upper, lower = ([cell for cell in page.fields(row) if cell] for row in (header, below))
    if is_text(body[0].first):
        labels = {spelling(row.first) for row in body}
        named = [sum(spelling(cell) in labels for cell in cells) for cells in (upper, lower)]
        in_header = named[0] > max(named[1], 1) or ends_with(upper, [row.first for row in body])
        # A label alone is the first row of a triangle.
        return in_header and named[1] < len(body) - 1 and not (len(lower) == 1 and below.first in upper)
    if is_title(header) or len(set(upper)) != len(body) or len(upper) != len(body) or len(body) == 1:
        return False
    # Variables can be called m, s and h too.
    if is_units(lower) != is_units(upper) and max(map(len, lower)) > 1:
        return is_units(lower)
    if below.line > header.line + 1 or (page.spaced and len(lower) != len(body)):
        return False
    if len(set(lower)) < len(body):
        return True
    raise InputError(f"Lines {header.line} and {below.line} could each be the variables' names. Delete one of them.")
