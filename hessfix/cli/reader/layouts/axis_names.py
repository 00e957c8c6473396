"""The line that pandas gives to the name of the index, between the header and the rows."""

from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import trimmed


def tidy(page: Page) -> Page:
    rows = page.rows
    for i, (header, name, first) in enumerate(zip(rows[:10], rows[1:], rows[2:], strict=False)):
        alone = not name.holds_data and name.first != "" and (page.spaced or len(name.filled) == 1)
        # A lower triangle without its diagonal also starts with a label alone, but its rows are short.
        labels = [row.first for row in rows[i + 2 : i + 1 + len(trimmed(first.cells))]]
        if alone and len(labels) > 1 and first.holds_data and _text(page, header).endswith(" " + " ".join(labels)):
            page.accounted.add(name.line)
            return page.with_rows([*rows[:i], Row.of(header.line, ["", *labels]), *rows[i + 2 :]])
    return page


def _text(page: Page, row: Row) -> str:
    return " " + " ".join(filter(None, page.fields(row)))
