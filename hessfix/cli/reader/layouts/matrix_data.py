"""SAS's TYPE=CORR and TYPE=COV data sets and SPSS's matrix data, in which each row says what statistic it holds."""

import re
from dataclasses import replace

from hessfix.cli.reader.labels import spelling
from hessfix.cli.reader.layouts.statistic import CORRELATIONS, COUNTS, COVARIANCES, choose_statistic
from hessfix.cli.reader.numbers import is_missing, is_number, is_text
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.plain import read_table
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import Table, trimmed
from hessfix.errors import InputError

# R puts an X before a name that starts with an underscore, and other tools drop the underscores.
_TYPE = re.compile(r"X?_TYPE_|ROWTYPE_?|TYPE", re.I)
_NAME = re.compile(r"X?_NAME_|VARNAME_?|NAME", re.I)
_HEADER = re.compile(r"(?:_|ROW)TYPE_|TYPE\b.*NAME\b|NAME\b.*TYPE\b", re.I)
_KINDS = {"CORR": CORRELATIONS, "HPCORR": CORRELATIONS, "COV": COVARIANCES, "COVB": COVARIANCES, "N": COUNTS}
_RANGE = re.compile(r"\b([A-Z_]+)(\d{1,4})(?: TO |-)\1(\d{1,4})\b", re.I)


def read(page: Page) -> Found | None:
    top = next((row for row in page.rows if _HEADER.search(row.packed[:500])), None)
    if top is None:
        return None
    header = _header(page, top)
    # A variable may be called "type" or "name" too.
    types, names = (
        sorted((c for c, name in enumerate(header) if pattern.fullmatch(name)), key=lambda c: "_" not in header[c])[:1]
        for pattern in (_TYPE, _NAME)
    )
    if not types:
        return None
    if names and "_" in header[types[0]] and "_" not in header[names[0]]:
        names = []
    by_kind: dict[str, list[tuple[int, list[str]]]] = {}
    for row in page.rows:
        cells = _aligned(page, row, types[0], names)
        if row.line > top.line and (kind := _KINDS.get(cells[types[0]].upper())):
            by_kind.setdefault(kind, []).append((row.line, cells))
    if set(by_kind) <= {COUNTS}:
        return None
    # One row of counts, with no name, is each variable's and not each pair's.
    kind = choose_statistic(page, [kind for kind, rows in by_kind.items() if kind != COUNTS or len(rows) > 1])
    page.accounted.update(row.line for row in page.rows)
    rows = by_kind[kind]
    labels = [cells[names[0]] for _, cells in rows] if names else trimmed(header[types[0] + 1 :])
    columns = (
        _columns(header, labels, rows, types + names)
        if names
        else list(range(types[0] + 1, types[0] + 1 + len(labels)))
    )
    if len(rows) != len(labels):
        raise InputError(f"It names {len(labels)} variables but has {len(rows)} rows of {kind}. Give one for each.")
    body = [
        Row.of(line, [label, *(cells[column] for column in columns if column < len(cells))])
        for label, (line, cells) in zip(labels, rows, strict=True)
    ]
    table = Table(Row.of(top.line, ["", *(header[column] for column in columns)]), body, labelled=True)
    return replace(read_table(page, table), has_diagonal=True, covariances=kind != CORRELATIONS)


def _header(page: Page, row: Row) -> list[str]:
    if not page.spaced:
        return row.cells
    line = page.lines[row.line - 1]
    # The names may be in SAS's INPUT statement, or in SPSS's MATRIX DATA command.
    if statement := re.search(r"(?:\binput\s|\bvariables\s*=)([^;/]*)", line, re.I):
        line = re.sub(r"\$(?:char)?\d*\.?|[:,]|\.\s*$", " ", statement[1])
    return _RANGE.sub(lambda m: " ".join(f"{m[1]}{i}" for i in range(int(m[2]), int(m[3]) + 1)), line).split()


def _aligned(page: Page, row: Row, type_column: int, name_columns: list[int]) -> list[str]:
    """Return a row's cells under the header's. Where white space separates them, a blank name leaves no trace."""
    cells = page.fields(row)
    cells += [""] * (max(type_column, *name_columns, 0) + 1 - len(cells))
    for column in name_columns if page.spaced else ():
        if not is_text(cells[column]):
            cells.insert(column, "")
    return cells


def _columns(header: list[str], labels: list[str], rows: list[tuple[int, list[str]]], special: list[int]) -> list[int]:
    """Return the columns of the variables that have rows. Others hold groups, or the details of a model."""
    if len(set(labels)) < len(labels):
        raise InputError("It has a matrix for each of several groups or models. Keep the rows of one.")
    keys = {spelling(label) for label in labels}
    others = [column for column in range(len(header)) if column not in special]
    columns = [column for column in others if spelling(header[column]) in keys]
    present = {spelling(header[column]) for column in columns}
    if absent := [label for label in labels if spelling(label) not in present]:
        raise InputError(f"The variable {absent[0]!r} has a row but no column. The matrix must be square.")
    for column in sorted(set(others) - set(columns)):
        cells = ["".join(cells[column : column + 1]) for _, cells in rows]
        # Groups are the same in every row, and row numbers are whole. A cut triangle leaves its last column empty.
        varies = len(set(filter(is_number, cells))) > 1 and not all(map(str.isdecimal, cells))
        if header[column] and (varies or (column > columns[-1] > max(special) and all(map(is_missing, cells)))):
            raise InputError(f"The variable {header[column]!r} has a column but no row. The matrix must be square.")
    return columns
