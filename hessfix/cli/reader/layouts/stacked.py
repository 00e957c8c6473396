"""Lines of p-values, counts or intervals below each row, as from SAS's PROC CORR and in many papers."""

import re

from hessfix.cli.reader.numbers import is_missing, is_number, is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row

_SAS_TITLE = re.compile(r"(Pearson|Spearman|Kendall Tau b) (Partial )?Correlation Coefficients")
_ASIDE = re.compile(r"(?:[pnN] ?= ?|p?[<(\[] ?)*-?[\d.,]*\d(?:[,;] ?-?[\d.]+)?[)\]]?,?")


def tidy(page: Page) -> Page:
    # PROC CORR prints its simple statistics above this title.
    start = next((i for i, row in enumerate(page.rows) if _SAS_TITLE.search(" ".join(row.filled))), 0)
    rows, asides, followed, labelled = [], [], set(), 0
    above: Row | None = None
    for row in page.rows[start:]:
        if above is not None and _is_aside(page, row, above):
            asides.append(row.line)
            followed.add(above.line)
            continue
        rows.append(row)
        above = row if is_text(row.first) and row.holds_data else None
        labelled += above is not None and row.numbers > 0
    if len(followed) < 2 or 2 * len(followed) < labelled:
        return page.with_rows(page.rows[start:])
    page.accounted.update(asides)
    page.remarks.append("Skipped the lines without a label below each row, as p-values, counts or the like.")
    return page.with_rows(rows)


def _is_aside(page: Page, row: Row, above: Row) -> bool:
    if row.first and not (page.spaced and (_ASIDE.fullmatch(row.first.partition(" ")[0]) or is_missing(row.first))):
        return False
    cells = [cell for cell in page.fields(row) if cell]
    if not all(_ASIDE.fullmatch(cell) or is_missing(cell) for cell in cells):
        return False
    # A row that has only lost its label is longer than the one above, in a lower triangle.
    return sum(map(is_number, cells)) < len(above.cells)
