"""Labels that end in a number, such as ``item 1``, in a table that has only white space between its cells."""

import re

from hessfix.cli.reader.page import Page

_LABEL = re.compile(r'\s*([^\W\d][^\t,;|"\d]{0,60}? \d+) +(?:-?[\d.]|NA)')
# Beyond this the search would be slow, and nobody prints such a matrix.
_MOST_LINES = 2000


def clean(page: Page) -> Page:
    """Put quotes around each such label, if a header has it too. Otherwise the number may be an entry."""
    if len(page.lines) > _MOST_LINES:
        return page
    starts = [(match[1], line) for line in page.lines if (match := _LABEL.match(line)) and "." in line]
    rows = {line for _, line in starts}
    headers = [f" {line} " for line in page.lines if line not in rows and not re.search(r"\.\d", line)]
    labels = {label for label, _ in starts if any(f" {label} " in header for header in headers)}
    if len(labels) < 2:
        return page
    pattern = re.compile(rf"(?<!\S)({'|'.join(map(re.escape, sorted(labels, key=len, reverse=True)))})(?!\S)")
    return page.with_lines([pattern.sub(r'"\1"', line) for line in page.lines])
