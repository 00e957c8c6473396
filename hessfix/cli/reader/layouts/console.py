"""A matrix copied from a console, a log or a knitted report, with prompts and prefixes."""

import re

from hessfix.cli.reader.page import Page
from hessfix.errors import InputError

# What knitr, reprex and people put before each line of output.
_PREFIXES = ("#>", "##", "#", ">")
_PROMPT = re.compile(r"\s*(?:(?:>{1,3}|\.|In \[\d+\]:|octave:\d+>) +[A-Za-z(]|Out\[\d+\]:\s*$|```|>{1,3}\s*$)")
_ENTRIES = re.compile(r"(?:[\s,;|]+-?(?:\d*[.,]\d+|\d+|\.)\**){2}[\s|]*$")
_LEFT_OUT = re.compile(r"\[ reached .*max\.print|# \S+ \d+ more (variable|row)|\s(\.\.\.|…|⋮|⋯)\s+-?[\d.]")
# The end of a line is enough to tell a row of entries.
_END = 80


def clean(page: Page) -> Page:
    lines = [line if line.isascii() and "\x1b" not in line else _plain(line) for line in page.lines]
    signs = []
    numeric = [line for line in lines if _ENTRIES.search(line[-_END:])]
    for prefix in _PREFIXES:
        marked = sum(line.lstrip().startswith(prefix + " ") for line in numeric)
        # A row that a log has wrapped, or a comment above bare numbers, makes up half of the rows at most.
        if 2 * marked > len(numeric):
            # What has no prefix is code.
            lines = [
                line.lstrip().removeprefix(prefix)[1:] if line.lstrip().startswith(prefix) else "" for line in lines
            ]
            signs = ["R"] if prefix in ("#>", "##") else []
            break
    lines = ["" if _PROMPT.match(line) else line for line in lines]
    pairs = enumerate(zip(page.lines, lines, strict=True), 1)
    dropped = [number for number, (before, after) in pairs if not after and before.strip("#> \t")]
    if dropped:
        page.remarks.append(f"Skipped {len(dropped)} line{'s' * (len(dropped) > 1)} of code, from line {dropped[0]}.")
    return page.with_lines(lines, *signs)


def _plain(line: str) -> str:
    """Return the line without a terminal's colours or a web page's no-break spaces."""
    return re.sub(r"\x1b\[[\d;]*m", "", line).replace("\u00a0", " ")


def check_whole(page: Page) -> None:
    """Refuse what a program has cut short to fit the screen."""
    for number, line in enumerate(page.lines, 1):
        if _LEFT_OUT.search(line[:2000]):
            raise InputError(
                f"Line {number} shows that rows or columns were left out when it was printed. Save the matrix as CSV."
            )
