"""MATLAB's and Octave's display: a common scale factor, and blocks under ``Columns 1 through 7``."""

import re
from dataclasses import replace
from itertools import groupby

from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.plain import read_plain
from hessfix.cli.reader.rows import Row
from hessfix.errors import InputError

_FACTOR = re.compile(
    r"[\s,;]*(?:[\w.]+ = *)?(?P<named>Common scale factor is )?"
    r"(?:1(?:[.,]0*)?e(?P<power>[-+]?\d{1,3})|10\^?\(?(?P<raised>[-+]?\d{1,2})\)?)\s*(?(named)|[*\u00d7])[\s,;]*",
    re.I,
)
_COLUMNS = re.compile(r"\s*Columns? (\d+)(?: (?:through|and) \d+)?:?\s*")
_ASSIGNMENT = re.compile(r"\s*[\w.]+ =(?: *\d+\s*[x\u00d7]\s*\d+)?\s*|\s*\d+\u00d7\d+ single matrix\s*")


def fits(page: Page) -> bool:
    return any(_FACTOR.fullmatch(line) or _COLUMNS.fullmatch(line) for line in _texts(page).values())


def read(page: Page) -> Found | None:
    if not fits(page):
        return None
    texts = _texts(page)
    factors = {line: match for line, text in texts.items() if (match := _FACTOR.fullmatch(text))}
    starts = {line: int(match[1]) for line, text in texts.items() if (match := _COLUMNS.fullmatch(text))}
    names = {line for line, text in texts.items() if _ASSIGNMENT.fullmatch(text)}
    page.accounted.update(factors, starts, names)
    rows = [row for row in page.rows if row.line not in page.accounted]
    if len(factors) > 1 or any(
        row.holds_data and row.numbers > 1 and row.line < min(factors, default=0) for row in rows
    ):
        raise InputError(f"The scale factor on line {max(factors)} starts another matrix. Keep one.")
    found = read_plain(page.with_rows(_side_by_side(page, rows, starts) if starts else rows))
    for match in factors.values():
        factor = float(f"1e{match['power'] or match['raised']}")
        page.remarks.append(f"Multiplied by the common scale factor, {factor:g}.")
        found = replace(found, values=found.values * factor, covariances=True)
    return found


def _texts(page: Page) -> dict[int, str]:
    """Return the short lines, by number."""
    if not page.lines:
        return {row.line: row.filled[0] for row in page.rows if len(row.filled) == 1}
    return {number: line for number, line in enumerate(page.lines, 1) if len(line) < 200}


def _side_by_side(page: Page, rows: list[Row], starts: dict[int, int]) -> list[Row]:
    numeric = [row for row in rows if row.holds_data and row.line > min(starts)]
    marks = sorted([*starts, *(row.line for row in numeric)])
    by_line = {row.line: row for row in numeric}
    joined: list[list[Row]] = []
    column = 1
    for heading, group in groupby(marks, starts.__contains__):
        lines = list(group)
        if heading:
            if starts[lines[-1]] != column:
                raise InputError(f"Line {lines[-1]} should start at column {column}. Keep one matrix, and all of it.")
            continue
        block = [by_line[line] for line in lines]
        if (joined and len(block) != len(joined[0])) or len({len(row.cells) for row in block}) > 1:
            raise InputError(f"The block that starts on line {lines[0]} has rows or entries missing.")
        joined.append(block)
        column += len(block[0].cells)
        page.accounted.update(lines)
    return [Row.of(parts[0].line, (part.packed for part in parts)) for parts in zip(*joined, strict=True)]
