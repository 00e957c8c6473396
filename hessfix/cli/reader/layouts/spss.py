"""SPSS's tables of correlations, and JASP's and jamovi's, in which a second column of labels names each statistic."""

import re
from dataclasses import dataclass, replace

from hessfix.cli.reader.layouts.statistic import CORRELATIONS, COUNTS, COVARIANCES, choose_statistic
from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.plain import read_table
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import Table
from hessfix.errors import InputError

_PATTERNS = {
    CORRELATIONS: (
        r"(?:Pearson[ -])?[CK]orr?[eé]la\w+(?: Coefficient| (?:de|di|nach) Pearson)?"
        r"|Coef+ici?ente? d[ei] corr?[eé]la\w+|Pearson.s r|Spearman.s rho|Kendall.s tau[ _]b"
    ),
    COVARIANCES: r"[CK]ovarian\w+",
    COUNTS: r"N",
    "other": r"Sig\w*\.?(?: \([^)]*\))?|p-value|df|Sum of Squares and Cross-products",
}
_STATISTIC = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()), re.I)
_SPACED = re.compile(
    rf"(?:(?P<name>\S.{{0,200}}?)\s+)??(?P<statistic>{'|'.join(_PATTERNS.values())})\s+(?P<entries>[-<.,\d\u2014\u2212].*)",
    re.I,
)
_METHOD = re.compile(r"^(?:Spearman.s rho|Kendall.s tau_b)\s+")
_FOOTNOTE = re.compile(r"(?<=[\d.*])(?:\s?\([a-z*]+\)|,?[a-z](?:,[a-z*]+)*)$")
# The labels are in the first few columns: a margin, the method or the controls, the variable and the statistic.
_LABEL_COLUMNS = 5


@dataclass(frozen=True)
class _Line:
    number: int
    kind: str
    name: str
    entries: list[str]
    start: int  # the column of the first entry


def fits(page: Page) -> bool:
    return bool(_lines(page))


def read(page: Page) -> Found | None:
    lines = _lines(page)
    if not lines:
        return None
    kind = choose_statistic(page, {line.kind for line in lines})
    chosen = [line for line in lines if line.kind == kind]
    # JASP numbers the variables.
    names = [line.name.removeprefix(f"{i}. ") for i, line in enumerate(chosen, 1)]
    if len(set(names)) < len(names):
        raise InputError("It has a matrix for each of several groups or methods, or is in several pieces. Keep one.")
    page.accounted.update(line.number for line in lines)
    body = [
        Row.of(line.number, [name, *(_FOOTNOTE.sub("", cell) for cell in line.entries)])
        for name, line in zip(names, chosen, strict=True)
    ]
    above = [row for row in page.rows if row.line < lines[0].number][-1:]
    headers = [row if page.spaced else Row.of(row.line, ["", *row.cells[lines[0].start :]]) for row in above]
    header = next((row for row in headers if len(row.filled) > 1), None)
    found = read_table(page, Table(header, body, labelled=True))
    return replace(found, has_diagonal=True, covariances=kind != CORRELATIONS)


def _lines(page: Page) -> list[_Line]:
    """Return the rows of the table, each with the variable and statistic that it or a row above it names."""
    if not any(
        re.search(r"[ck]orr?[eé]la|[ck]ovarian|'s (r|tau)|\u2019s", row.packed[:200], re.I) for row in page.rows
    ):
        return []
    lines = _spaced_lines(page) if page.spaced else _delimited_lines(page)
    main = [line for line in lines if line.kind in (CORRELATIONS, COVARIANCES)]
    # Variables may be called "correlation" or "N", but do not have two rows each.
    explicit = len(lines) > len({line.name for line in lines}) or not page.spaced
    return lines if len(main) > 1 and explicit and all(line.name for line in lines) else []


def _kind(text: str) -> str | None:
    match = _STATISTIC.fullmatch(text)
    return match.lastgroup if match else None


def _delimited_lines(page: Page) -> list[_Line]:
    labels = [(row.head(_LABEL_COLUMNS) + [""] * _LABEL_COLUMNS)[:_LABEL_COLUMNS] for row in page.rows]
    column = max(reversed(range(_LABEL_COLUMNS)), key=lambda c: len({_kind(cells[c]) for cells in labels}))
    # A title has no entry beside it.
    marked = [
        i for i, cells in enumerate(labels) if _kind(cells[column]) and not all(map(is_text, page.rows[i].filled))
    ]
    if not marked:
        return []
    # REGRESSION and FACTOR put the statistic first, and give it once for all the variables.
    after = "".join(labels[marked[0]][column + 1 : column + 2])
    name_column = column + 1 if is_text(after) else column - 1
    if name_column < 0:
        return []
    lines, kind, name, start = [], None, "", max(column, name_column) + 1
    for row, cells in zip(page.rows[marked[0] :], labels[marked[0] :], strict=True):
        if cells[start - 1] and (kind := _kind(cells[column]) if cells[column] else kind):
            name = cells[name_column] or name
            lines.append(_Line(row.line, kind, name, row.cells[start:], start))
    return lines


def _spaced_lines(page: Page) -> list[_Line]:
    lines, name = [], ""
    for row in page.rows:
        if match := _SPACED.fullmatch(page.lines[row.line - 1].strip()):
            # The method comes before the first variable's name.
            name = _METHOD.sub("", match["name"] or "") or name
            lines.append(_Line(row.line, _kind(match["statistic"]) or "", name, match["entries"].split(), 0))
    return lines
