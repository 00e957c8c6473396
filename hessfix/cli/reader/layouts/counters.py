"""Row numbers in front of the labels, as R writes and prints a table whose first column holds the names."""

import re

from hessfix.cli.reader.labels import ends_with
from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import is_numbering, main_run

_COUNTED = re.compile(r"(\d+)[.:)]? (\S.*)", re.S)


def tidy(page: Page) -> Page:
    rows = page.rows
    start, stop = main_run(rows) or (0, 0)
    body = rows[start:stop]
    if start == 0 or len(body) < 2:
        return page
    header = rows[start - 1]
    if page.spaced:
        matches = [match for row in body if (match := _COUNTED.fullmatch(row.first))]
        names = [match[2] for match in matches]
        # A tibble has its column types between the two.
        if len(names) < len(body) or not any(ends_with(page.fields(row), names) for row in rows[:start][-2:]):
            return page
        body = [Row.of(row.line, [name, *row.cells[1:]]) for name, row in zip(names, body, strict=True)]
    elif is_numbering([row.first for row in body]) and all(is_text("".join(row.head(2)[1:])) for row in body):
        body = [row.without_columns(1) for row in body]
        header = header.without_columns(len(header.cells) > max(len(row.cells) for row in body))
    return page.with_rows([*rows[: start - 1], header, *body, *rows[stop:]])
