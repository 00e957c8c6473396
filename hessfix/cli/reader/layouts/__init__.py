"""The layouts that other programs write, one to a file. Each leaves alone a page that it does not recognise."""

from dataclasses import replace

from hessfix.cli.reader.layouts import (
    axis_names,
    blocks,
    console,
    counters,
    fortran,
    levels,
    matlab,
    matrix_data,
    numbered_labels,
    packed,
    pairs,
    spacers,
    sparse,
    spss,
    stacked,
    stata,
    units,
)
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.plain import read_plain

# These rewrite lines of text, before they are split into cells.
_CLEANERS = (console.clean, sparse.clean, fortran.clean, numbered_labels.clean)
# The first of these that recognises the page reads it.
_READERS = (stata.read, matlab.read, matrix_data.read, spss.read, pairs.read, packed.read)
# If none does, these take away what keeps it from being a plain table.
_TIDIERS = (stacked.tidy, blocks.tidy, axis_names.tidy, counters.tidy, levels.tidy, units.tidy, spacers.tidy)
NAMED = {"table": None, "pairs": pairs.read, "packed": packed.read, "packed-columns": packed.read}


def cleaned(page: Page) -> Page:
    for clean in _CLEANERS if page.lines else ():
        page = clean(page)
    return page


def read(page: Page) -> Found:
    console.check_whole(page)
    for reader in _READERS if page.form.layout is None else filter(None, [NAMED[page.form.layout]]):
        if (found := reader(page)) is not None:
            return found
    for tidy in _TIDIERS:
        page = tidy(page)
    found = read_plain(page)
    sparse.check_dots(page, found)
    return found


def may_be_long(page: Page, sample: int) -> bool:
    """Return whether a page that starts so can have many more lines than variables."""
    start = page.with_rows(page.rows[:sample]) if not page.lines else replace(page, lines=page.lines[:sample])
    start = cleaned(start)
    return any(fits(start) for fits in (pairs.fits, packed.fits, matlab.fits, stata.fits, spss.fits, blocks.fits))
