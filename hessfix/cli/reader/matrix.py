"""From a path to a matrix: the reader's steps in order."""

from typing import Any

import pandas as pd

from hessfix.cli.reader import layouts
from hessfix.cli.reader.checks import checked
from hessfix.cli.reader.limits import MAX_LINES, too_large
from hessfix.cli.reader.page import Format, Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.source import decode, is_workbook, read_bytes
from hessfix.cli.reader.workbook import workbook_rows
from hessfix.errors import InputError

_MOST_SHOWN = 5
# Enough lines of a long file to tell pairs and packed numbers from observations.
_SAMPLE = 2000


def read_matrix(path: str, form: Format) -> tuple[Any, list[str]]:
    """Return a DataFrame, or an array if the file has no labels, and remarks on whatever had to be assumed."""
    try:
        page = layouts.cleaned(_open(path, form))
        found = layouts.read(page)
        unused = [row for row in page.rows if row.line not in page.accounted]
        if len(found.values) == 1 and any(row.holds_data and row.numbers for row in unused):
            raise InputError("It has one column of numbers. A table of pairs needs a column for each of the two names.")
        page.remarks.extend(_skipped(unused))
        # The corner of a header can be a title too.
        titles = [row.first for row in page.rows[:1] if row.first not in (found.names or ())]
        values = checked(found, page, "\n".join([*titles, *(" ".join(row.filled) for row in unused)]))
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from error
    return values if found.names is None else pd.DataFrame(values, found.names, found.names), page.remarks


def _open(path: str, form: Format) -> Page:
    def check_long(page: Page) -> None:
        if not layouts.may_be_long(page, _SAMPLE):
            raise too_large(f"more than {MAX_LINES:,} rows")

    data = read_bytes(path, form.encoding, lambda lines: check_long(Page(lines, form)))
    if is_workbook(data):
        return Page(
            [], form, (workbook_rows(data, form.sheet, lambda rows: check_long(Page([], form, (rows, "")))), "")
        )
    remarks: list[str] = []
    return Page(
        decode(data, form.encoding, remarks, lambda lines: check_long(Page(lines, form))), form, remarks=remarks
    )


def _skipped(rows: list[Row]) -> list[str]:
    remarks = [f"Skipped line {row.line}: {' '.join(row.filled)[:60]!r}." for row in rows[:_MOST_SHOWN]]
    if len(rows) > _MOST_SHOWN:
        remarks.append(f"Skipped {len(rows) - _MOST_SHOWN} more lines.")
    return remarks
