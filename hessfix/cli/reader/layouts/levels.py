"""Labels with two levels, of which pandas prints the outer only where it changes."""

from hessfix.cli.reader.labels import ends_with
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import main_run


def tidy(page: Page) -> Page:
    rows = page.rows
    start, stop = main_run(rows) or (0, 0)
    if not page.spaced or start == 0 or " " not in rows[start].first:
        return page
    # With one level, the header would have the whole label, and not its last word alone.
    if any(rows[start].first in " ".join(page.fields(row)) for row in rows[:start]) or not _ends_header(
        page, rows[:start], rows[start:stop]
    ):
        return page
    if page.indent(rows[start]):
        return page  # The labels are aligned to the right.
    filled, outer = [], ""
    for row in rows[start:stop]:
        line, inset = page.lines[row.line - 1], page.indent(row)
        if not inset:
            outer = line
        elif outer[inset - 1 : inset] == " " and outer[inset : inset + 1].strip() and outer[:inset].strip():
            row = Row.of(row.line, [f"{outer[:inset].strip()} {row.first}", *row.cells[1:]])
        else:
            return page
        filled.append(row)
    return page.with_rows([*rows[:start], *filled, *rows[stop:]])


def _ends_header(page: Page, above: list[Row], body: list[Row]) -> bool:
    inner = [row.first.rpartition(" ")[2] for row in body]
    return any(ends_with(page.fields(row), inner) for row in above[-2:])
