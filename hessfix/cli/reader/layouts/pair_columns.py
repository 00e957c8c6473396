"""Which columns of a long table name the two variables of a pair, and which holds their entry."""

import re
from collections import Counter
from itertools import combinations

from hessfix.cli.reader.labels import spelling
from hessfix.cli.reader.layouts.statistic import CORRELATIONS, COUNTS, COVARIANCES, choose_statistic
from hessfix.cli.reader.numbers import is_number, is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.table import is_numbering
from hessfix.errors import InputError
from hessfix.support.prose import listing

_HEADINGS = {
    CORRELATIONS: re.compile(r"r|rg|rho|tau|(pearson|spearman)([ _.]?r(ho)?)?|cor(r|relation)?", re.I),
    COVARIANCES: re.compile(r"g?cov(ar|ariance)?", re.I),
    COUNTS: re.compile(r"n|n[_.]?obs|counts?|weights?", re.I),
}
_ANY_ENTRY = re.compile(r"value|estimate|est|coef(ficient)?", re.I)


def name_columns(rows: list[list[str]]) -> tuple[int, int] | None:
    """Find two columns that draw on the same names, or failing that on the same whole numbers."""
    width = len(rows[0])
    words = [c for c in range(width) if 2 * sum(is_text(row[c]) for row in rows) > sum(bool(row[c]) for row in rows)]
    if len(rows) == 1:
        return (words[0], words[1]) if len(words) == 2 else None
    # A header takes up one row.
    counts = [c for c in range(width) if sum(not row[c].isdecimal() for row in rows) <= 1]
    if len(counts) > 2 and len({row[counts[0]] for row in rows}) == len(rows) and width > 3:
        del counts[0]  # It numbers the rows.
    for columns in (words, counts[:2] if not words else []):
        shared = Counter({pair: _shared(rows, *pair) for pair in combinations(columns, 2)})
        for (first, second), count in shared.most_common(1):
            # lavaan's operator stands between the names, and only one kind of row is a covariance.
            one_kind = all(len({row[c] for row in rows[1:]}) <= 1 for c in words if first < c < second)
            if count and one_kind:
                return first, second
    return None


def _shared(rows: list[list[str]], first: int, second: int) -> int:
    """Return how many names are in both columns, apart from rows that have the same in each."""
    keys = [(spelling(row[first]), spelling(row[second])) for row in rows]
    pairs = [(a, b) for a, b in keys if a != b]
    shared = len(({a for a, _ in pairs} & {b for _, b in pairs}) - {""})
    # Two variables have only one pair that is not on the diagonal.
    return shared or int(len(pairs) <= 2 and any({(a, a), (b, b)} <= set(keys) for a, b in pairs))


def entry_column(
    page: Page, header: list[str] | None, rows: list[list[str]], names: tuple[int, int]
) -> tuple[int, bool]:
    """Return the column of the entries, and whether its heading says that they are covariances."""
    numeric = [column for column in range(len(rows[0])) if column not in names and _holds_entries(rows, column)]
    numeric = [column for column in numeric if not is_numbering([row[column] for row in rows])] or numeric
    # Other numbers before the names count the rows, unless there are no others.
    columns = [column for column in numeric if column > names[0]] or numeric
    headings = {column: header[column] if header else str(column + 1) for column in columns}
    kinds = {kind: [c for c in columns if pattern.fullmatch(headings[c])] for kind, pattern in _HEADINGS.items()}
    chosen = columns
    if len(columns) > 1:
        if page.form.column is not None and page.form.role != "weights":
            chosen = [column for column in columns if headings[column] == page.form.column]
        elif kinds[CORRELATIONS] or kinds[COVARIANCES] or page.form.role == "weights":
            chosen = kinds[choose_statistic(page, [kind for kind in kinds if kinds[kind]])]
        else:
            chosen = [column for column in columns if _ANY_ENTRY.fullmatch(headings[column])]
    if len(chosen) != 1:
        advice = f"Name one of {listing(map(repr, headings.values()))} with --column." if columns else "It has none."
        raise InputError(f"This table of pairs needs one column of entries. {advice}")
    if len(columns) > 1:
        page.remarks.append(f"Took the entries from column {headings[chosen[0]]!r}.")
    return chosen[0], chosen[0] in kinds[COVARIANCES]


def _holds_entries(rows: list[list[str]], column: int) -> bool:
    numbers = sum(is_number(row[column]) for row in rows)
    return numbers > sum(is_text(row[column]) for row in rows)
