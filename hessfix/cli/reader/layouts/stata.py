"""Stata's `correlate`, `pwcorr`, `spearman` and `estat vce`: a bar after the labels, in blocks of a few columns."""

import re
from dataclasses import replace

from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.plain import read_table
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import Table
from hessfix.errors import InputError

_RULE = re.compile(r"\s*[-\u2500]+[+\u253c][-\u2500]+\s*")
_BAR = re.compile("[|\u2502]")
_WORD = re.compile(r"[^\s*]+")
_FIRST_IN_KEY = re.compile(r"\s*\| +(number of obs|sig\.|p-value)", re.I)


def fits(page: Page) -> bool:
    return any(map(_RULE.fullmatch, page.lines))


def read(page: Page) -> Found | None:
    if not fits(page):
        return None
    lines = _barred_lines(page)
    columns: list[str] = []
    rows: dict[str, Row] = {}
    header, top, extra = None, 0, False
    for (number, label, text), below in zip(lines, [*lines[1:], None], strict=False):
        if below is not None and below[1] is None and any(map(is_text, _WORD.findall(text))):
            # `correlate, means` starts with another table.
            header = None if "Std." in text.title() else list(_WORD.finditer(text))
            columns += [name[0] for name in header or ()]
            top = top or number * bool(header)
        elif header and label:
            row = rows.setdefault(label, Row(number, label))
            before, seen = len(columns) - len(header), row.cells
            if len(seen) > before + 1:
                raise InputError(f"Line {number}: the label {label!r} is used twice. Give each variable its own name.")
            cells = _placed(text, header, list(rows).index(label) - before + 1, number)
            rows[label] = Row.of(row.line, [*seen, *[""] * (before + 1 - len(seen)), *cells])
        else:
            extra = extra or bool(header and text.strip())
        if header:
            page.accounted.add(number)
    # The name of an equation has a row to itself.
    rows = {label: row for label, row in rows.items() if len(row.filled) > 1}
    if not rows:
        return None
    _check_key(page)
    if extra:
        page.remarks.append("Skipped the rows of significance levels or counts below each row.")
    if len(columns) != len(rows):
        raise InputError(f"It has {len(columns)} columns but {len(rows)} rows. It must hold one matrix, and all of it.")
    body = [Row.of(row.line, row.cells + [""] * (len(rows) + 1 - len(row.cells))) for row in rows.values()]
    table = Table(Row.of(top, ["", *columns]), body, labelled=True)
    return replace(read_table(page.with_rows([], "|"), table), has_diagonal=True)


def _barred_lines(page: Page) -> list[tuple[int, str | None, str]]:
    """Return the number, label and rest of each line with one bar. A rule has the label None."""
    lines: list[tuple[int, str | None, str]] = []
    for number, line in enumerate(page.lines, 1):
        parts = _BAR.split(line)
        if _RULE.fullmatch(line):
            lines.append((number, None, ""))
        elif len(parts) == 2:
            lines.append((number, parts[0].strip(), parts[1]))
        elif line.startswith("> ") and lines and lines[-1][0] == number - 1:
            lines[-1] = (*lines[-1][:2], lines[-1][2] + line[2:])  # A log has wrapped the line.
            page.accounted.add(number)
    return lines


def _placed(text: str, header: list[re.Match[str]], to_diagonal: int, number: int) -> list[str]:
    """Put each entry under its heading. `print()` leaves gaps, which only the entries' positions show."""
    entries = list(_WORD.finditer(text))
    if len(entries) in (len(header), min(to_diagonal, len(header))):
        return [entry[0] for entry in entries]
    ends = {name.end(): column for column, name in enumerate(header)}
    cells = [""] * len(header)
    for entry in entries:
        if entry.end() not in ends:
            raise InputError(f"Line {number}: {entry[0]!r} is under no heading. Copy the output with its spacing.")
        cells[ends[entry.end()]] = entry[0]
    return cells


def _check_key(page: Page) -> None:
    for line, below in zip(page.lines, page.lines[2:], strict=False):
        if line.strip("| ") == "Key" and _FIRST_IN_KEY.match(below):
            raise InputError("Its key shows that the correlations do not come first. Ask Stata for them alone.")
