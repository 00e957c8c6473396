"""Reading a plain table, with a row and a column for each variable. Most other layouts are rewritten as one."""

from hessfix.cli.reader.entries import read_entries
from hessfix.cli.reader.labels import find_labels
from hessfix.cli.reader.limits import MAX_LINES, too_large
from hessfix.cli.reader.numbers import CellError
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.table import Table, readings
from hessfix.errors import InputError
from hessfix.support.prose import listing


def read_plain(page: Page) -> Found:
    """Take the first reading that gives a matrix. If none does, explain what is wrong with the likeliest."""
    if len(page.rows) > MAX_LINES:
        raise too_large(f"more than {MAX_LINES:,} rows")
    failures = []
    for table in readings(page.rows, page.spaced):
        try:
            return read_table(page, table)
        except CellError:
            # The shape was right, so another reading could succeed only by leaving the bad cell out.
            raise
        except InputError as error:
            failures.append(error)
    raise failures[0]


def read_table(page: Page, table: Table) -> Found:
    labels = find_labels(table, page.spaced)
    values = read_entries(table, labels, page)
    page.accounted.update(row.line for row in table.body)
    if table.header is not None and labels.used_header:
        page.accounted.add(table.header.line)
    if labels.skipped:
        page.remarks.append(f"Skipped the columns headed {listing(map(repr, labels.skipped.values()))}.")
    if table.header is None or labels.names is None:
        return Found(values, labels.names, has_diagonal=False)
    # A header that names the last variable shows that the last entry is on the diagonal.
    headed = labels.names[-1] in table.header.packed or labels.whole
    return Found(values, labels.names, headed, labels.matched)
