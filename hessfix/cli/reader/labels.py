"""The names of a table's variables."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace

from hessfix.cli.reader.numbers import is_number, is_text
from hessfix.cli.reader.rows import is_descriptive
from hessfix.cli.reader.table import Table, is_numbering, trimmed
from hessfix.errors import InputError
from hessfix.support.spreadsheet import original_label

# What R prints for a row or column that has no name.
_R_POSITION = re.compile(r"\[,?\d+,?\]")


@dataclass(frozen=True)
class Labels:
    """The variables in row order, and how the columns relate to them.

    Attributes
    ----------
    names : list of str or None
    used_header : bool
        False if the line above the numbers turned out to be a title.
    order : list of int or None
        The column of each variable, if the columns are not in the rows' order.
    skipped : dict
        The headings of columns, such as means, that are not part of the matrix, by position.
    matched : bool
        False if the columns have other names than the rows, so that their order is only assumed.
    whole : bool
        Whether the header, though it does not repeat the last name, is known to have a column for that variable.
    """

    names: list[str] | None
    used_header: bool = False
    order: list[int] | None = None
    skipped: dict[int, str] | None = None
    matched: bool = True
    whole: bool = False


def find_labels(table: Table, spaced: bool) -> Labels:
    header = [] if table.header is None else [clean_label(cell) for cell in trimmed(table.header.cells)]
    labels = _from_rows(table, header, spaced) if table.labelled else _from_header(table, header, spaced)
    if labels.names is None or all(map(_R_POSITION.fullmatch, labels.names)):
        return replace(labels, names=None)
    distinct(labels.names, spaced)
    return labels


def distinct(names: list[str], spaced: bool) -> list[str]:
    for name, count in Counter(names).items():
        if not name:
            raise InputError("A variable has no label, though others have. Give each a name.")
        if count > 1:
            hint = " If a label ends in a number, put it in quotes." if spaced else ""
            raise InputError(f"The label {name!r} is used {count} times. Give each variable its own name.{hint}")
    return names


def clean_label(label: str) -> str:
    return original_label(unicodedata.normalize("NFC", label.strip("\ufeff\u200b")))


def spelling(label: str) -> str:
    """Return what is left of a name whichever program has made it legal: R turns ``2nd test`` into ``X2nd.test``."""
    bare = re.sub(r"^x(?=[\d._])", "", unicodedata.normalize("NFKD", label).casefold())
    return "".join(filter(str.isalnum, bare)) or label


def ends_with(words: list[str], names: list[str]) -> bool:
    """Return whether a header ends with these names, however it was split into words and they were respelled."""
    if f" {' '.join(words)}".endswith(f" {' '.join(names)}"):
        return True
    return "".join(map(spelling, words)).endswith("".join(map(spelling, names)))


def _from_header(table: Table, header: list[str], spaced: bool) -> Labels:
    n = len(table.body)
    header = header[1:] if header[:1] in ([""], ["#"]) else header
    header = [*(name.removeprefix("# ") for name in header[:1]), *header[1:]]  # as numpy's savetxt starts it
    if table.header is None or len(header) == n:
        return Labels(header or None, used_header=True)
    title = len(header) == 1 or table.body[0].line > table.header.line + 1
    # A lower triangle that has lost its last rows would look whole but for its header.
    triangular = len(trimmed(table.body[0].cells)) < n
    if title or (spaced and not (triangular and len(header) > n)) or len(header) < n - 1:
        return Labels(None)
    raise InputError(
        f"Line {table.header.line} has {len(header)} labels, but {n} rows of numbers follow. The matrix must be "
        "square. If that line is a title, put a blank line below it."
    )


def _from_rows(table: Table, header: list[str], spaced: bool) -> Labels:
    names = [clean_label(row.first) for row in table.body]
    n, known = len(names), set(names)
    if table.header is None:
        return Labels(names)
    if spaced and ends_with(header, names):
        return Labels(names, used_header=True)
    # The corner above the row labels may be blank, hold a word, or be left out altogether.
    corner = header[0] not in known or (len(header) > n and header[0] in header[1:])
    if len(header) <= n and header[0] and not (is_text(header[0]) and is_numbering(header[1:])):
        corner = False
    columns = header[corner:]
    extra = {i: name for i, name in enumerate(columns) if name not in known and len(columns) >= n}
    skipped = {i: name for i, name in extra.items() if is_descriptive(name) or _holds_remarks(table, i + 1)}
    columns = [name for i, name in enumerate(columns) if i not in skipped]
    if len(columns) == n and set(columns) == known:
        position = {name: i for i, name in enumerate(columns)}
        return Labels(names, True, None if columns == names else [position[name] for name in names], skipped)
    keys = {spelling(name): i for i, name in enumerate(names)}
    places = [keys.get(spelling(name)) for name in columns]
    if len(columns) == n and set(places) == set(range(n)):
        order = sorted(range(n), key=lambda column: places[column] or 0)
        return Labels(names, True, None if order == sorted(order) else order, skipped, whole=True)
    if len(columns) in (n - 1, n) and is_numbering(columns) and not known.intersection(columns):
        numbered = [re.fullmatch(rf"\(?{i}[.)]?\s+(\S.*)", name, re.S) for i, name in enumerate(names, 1)]
        bare = [match[1] for match in numbered if match]
        counted = len(set(bare)) == n
        return Labels(bare if counted else names, True, None, skipped, whole=counted and len(columns) == n)
    if len(columns) == n and is_numbering(names) and not known.intersection(columns):
        return Labels(columns, True, None, skipped)
    # Columns may be abbreviated or respelled, but a name that appears on both sides must be in the same place.
    misplaced = [name for i, name in enumerate(columns) if name in known and names[i : i + 1] != [name]]
    if len(keys) == n:
        misplaced += [name for i, name in enumerate(columns) if places[i] not in (None, i)]
    if len(columns) == n and not misplaced:
        return Labels(names, True, None, skipped, matched=False)
    shared = len(set(places) - {None}) if len(columns) == n or not spaced else len(known.intersection(columns))
    if shared < min(2, n) or (spaced and any(" " in name for name in names)):
        return Labels(names, matched=len(columns) < n)
    raise InputError(_mismatch(names, columns, table.header.line))


def _holds_remarks(table: Table, column: int) -> bool:
    """Return whether a column has words and no numbers."""
    words = False
    for row in reversed(table.body):
        cell = "".join(row.cells[column : column + 1])
        if is_number(cell):
            return False
        words = words or is_text(cell)
    return words


def _mismatch(names: list[str], columns: list[str], line: int) -> str:
    no_row = [name for name in columns if name not in names]
    no_column = [name for name in names if name not in columns]
    problems = [f"{name!r} has no row" for name in no_row[:1]] + [f"{name!r} has no column" for name in no_column[:1]]
    return (
        f"The {len(columns)} labels on line {line} do not match the {len(names)} rows: "
        f"{' and '.join(problems) or 'a label is repeated'}. Each variable needs one row and one column."
    )
