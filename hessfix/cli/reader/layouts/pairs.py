"""A long table with a row for each pair of variables, from one triangle or both."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hessfix.cli.reader.entries import parse_rows
from hessfix.cli.reader.labels import clean_label, spelling
from hessfix.cli.reader.layouts.pair_columns import entry_column, name_columns
from hessfix.cli.reader.layouts.units import is_units
from hessfix.cli.reader.limits import MAX_VARIABLES, too_large
from hessfix.cli.reader.numbers import is_number, is_text
from hessfix.cli.reader.page import Found, Page
from hessfix.cli.reader.rows import Row
from hessfix.cli.reader.table import trimmed
from hessfix.errors import InputError
from hessfix.support.arrays import Array

# Tables of pairs have a few statistics at most. A wider one is a matrix.
_MOST_COLUMNS = 30
# Enough rows to show what the columns hold.
_SAMPLE = 200
_Line = tuple[int, list[str]]


@dataclass(frozen=True)
class _Shape:
    width: int
    names: tuple[int, int]
    sample: list[list[str]]

    @property
    def numbered(self) -> bool:
        return self.sample[-1][self.names[1]].isdecimal()


def fits(page: Page) -> bool:
    """Judge from the start alone, where one variable may be paired with each of the others."""
    if (shape := _shape(page)) is not None:
        return not shape.numbered or shape.width == shape.names[1] + 2
    rows = [page.fields(row) for row in page.rows[-_SAMPLE:]]
    kinds = [len(set(column)) for column in zip(*rows, strict=False) if not any(map(is_number, column))]
    return 1 in kinds and len(rows) in kinds


def read(page: Page) -> Found | None:
    asked = page.form.layout == "pairs"
    shape = _shape(page)
    if shape is None:
        if asked:
            raise InputError("No two columns name the variables of each pair.")
        return None
    header, body = _parts(page, shape)
    pairs = [(clean_label(cells[shape.names[0]]), clean_label(cells[shape.names[1]])) for _, cells in body]
    if not pairs or (shape.numbered and not asked and not _are_positions(page, shape, pairs, body)):
        return None
    pairs = _one_spelling(pairs)
    names = _in_order(pairs)
    if len(names) > MAX_VARIABLES:
        raise too_large(f"{len(names):,} variables")
    lines = [line for line, _ in body]
    _check_unbroken(page, lines, set(names))
    column, covariances = entry_column(page, header, [cells for _, cells in body[:_SAMPLE]], shape.names)
    entries = list(chain.from_iterable(parse_rows([(line, [cells[column]]) for line, cells in body], page)))
    page.accounted.update(lines)
    return Found(_filled(page, names, pairs, entries, lines), names, covariances=covariances)


def _shape(page: Page) -> _Shape | None:
    # Rows at even steps could all have the same second name.
    chosen = np.random.default_rng(0).permutation(len(page.rows))[: 4 * _SAMPLE]
    rows = [page.rows[i] for i in sorted({*chosen, *range(min(_SAMPLE, len(page.rows)))})]
    if any(len(row.filled) > _MOST_COLUMNS and row.holds_data for row in rows):
        return None
    numeric = [row for row in rows if any(map(is_number, page.fields(row)))]
    widths = Counter(len(page.fields(row)) for row in numeric)
    # Between spaces, the rows that repeat no name can be the fewer.
    for width in (common + extra for common, _ in widths.most_common(1) for extra in range(1 + page.spaced)):
        sample = [cells for _, cells in _of_width(page, numeric, width)]
        if width > 2 and len(sample) > (len(numeric) > 1) and (names := name_columns(sample)):
            return _Shape(width, names, sample)
    return None


def _of_width(page: Page, rows: list[Row], width: int) -> list[_Line]:
    """Return the rows that have this many cells. pandas and spreadsheets leave out a first name that repeats."""
    lines: list[_Line] = []
    for row in rows:
        cells = page.fields(row)
        if page.spaced and lines and len(cells) == width - 1 == 2 and page.indent(row) and is_text(cells[0]):
            cells = ["", *cells]
        if not page.spaced and len(cells) != width and len(trimmed(cells)) in (width - 1, width):
            cells += [""] * (width - len(cells))
        if len(cells) == width:
            if lines and not cells[0] and is_text(cells[1]):
                cells[0] = lines[-1][1][0]
            lines.append((row.line, cells))
    return lines


def _parts(page: Page, shape: _Shape) -> tuple[list[str] | None, list[_Line]]:
    """Return the header and the rows of pairs."""
    first, second = shape.names
    lines = [(line, cells) for line, cells in _of_width(page, page.rows, shape.width) if cells[first] and cells[second]]
    uses = Counter(name for _, cells in lines for name in {cells[first], cells[second]})

    def is_pair(cells: list[str]) -> bool:
        rest = [cell for column, cell in enumerate(cells) if column not in shape.names]
        known = uses[cells[first]] + uses[cells[second]] > 2
        # A header or a note repeats no name either, and may have a whole number: pandas heads the entries with a 0.
        fraction = any(is_number(cell) and not cell.isdecimal() for cell in rest)
        return known or (fraction and cells[second] not in ("=", "<"))

    start = next((i for i, (_, cells) in enumerate(lines) if is_pair(cells)), len(lines))
    stop = next((i for i in range(len(lines), start, -1) if is_pair(lines[i - 1][1])), start)
    above = [row for row in page.rows if start < stop and row.line < lines[start][0] and not is_units(row.filled)]
    if not above or len(header := page.fields(above[-1])) < shape.width - first:
        return None, lines[start:stop]
    page.accounted.add(above[-1].line)
    # R prints no heading above its row numbers.
    return ([""] * shape.width + header)[-shape.width :], lines[start:stop]


def _are_positions(page: Page, shape: _Shape, pairs: list[tuple[str, str]], body: list[_Line]) -> bool:
    """Return whether two columns of whole numbers count the variables, and are not entries or observations."""
    if "sparse" in page.signs:
        return True
    square = [cells for _, cells in body]
    if len(square) == shape.width and square == [list(column) for column in zip(*square, strict=True)]:
        return False
    n = len(set(chain.from_iterable(pairs)))
    distinct = {frozenset(pair) for pair in pairs if pair[0] != pair[1]}
    return len(set(pairs)) == len(pairs) > 2 and len(distinct) == n * (n - 1) // 2 and shape.width <= shape.names[1] + 2


def _one_spelling(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Undo R's respelling of the second names in a whole matrix, and refuse what looks like a slip in typing one."""
    firsts, seconds = ({name: spelling(name) for name in set(column)} for column in zip(*pairs, strict=True))
    original = {key: name for name, key in firsts.items()}
    if (
        len(pairs) == len(original) ** 2 == len(seconds) ** 2
        and set(seconds.values()) == set(original)
        and len(firsts) == len(original)
    ):
        return [(a, original[seconds[b]]) for a, b in pairs]
    seen: dict[str, str] = {}
    for name, key in sorted((firsts | seconds).items()):
        other = seen.setdefault(key, name)
        # Two variables would have been paired.
        if other != name and (name, other) not in pairs and (other, name) not in pairs:
            raise InputError(f"{other!r} and {name!r} may be one variable. Spell them alike, or less alike.")
    return pairs


def _in_order(pairs: list[tuple[str, str]]) -> list[str]:
    """Return the variables in the order of the matrix that the pairs came from."""
    names = list(dict.fromkeys(chain.from_iterable(pairs)))
    if all(name.isdecimal() for name in names):
        return sorted(names, key=float)
    # A lower triangle has each variable after those that it is paired with.
    lower = {name: i for i, name in enumerate(dict.fromkeys(chain.from_iterable(pair[::-1] for pair in pairs)))}
    return list(lower) if len(names) > 2 and all(lower[a] >= lower[b] for a, b in pairs) else names


def _check_unbroken(page: Page, lines: list[int], names: set[str]) -> None:
    used = set(lines)
    for row in page.rows:
        if row.line in used or row.line in page.accounted:
            continue
        # A first or last pair that is broken must not pass for a title or a note.
        if lines[0] < row.line < lines[-1] or (is_number(row.filled[-1]) and names.intersection(page.fields(row)[:2])):
            raise InputError(
                f"Line {row.line} ({' '.join(row.filled)[:40]!r}) does not have the cells of the other pairs. "
                "Put quotes around a name with spaces, and write NA for an entry that is missing."
            )


def _filled(
    page: Page, names: list[str], pairs: list[tuple[str, str]], entries: list[float], lines: list[int]
) -> Array:
    position = {name: i for i, name in enumerate(names)}
    rows, columns = np.array([(position[a], position[b]) for a, b in pairs]).T
    values = np.full((len(names), len(names)), np.nan)
    values[rows, columns] = entries
    last = values[rows, columns]
    for k in np.flatnonzero((last != entries) & ~(np.isnan(last) & np.isnan(entries)))[:1]:
        raise InputError(
            f"Line {lines[k]}: the pair {pairs[k]} comes again with another entry. Keep the rows of one matrix."
        )
    if "sparse" in page.signs:
        listed = np.zeros(values.shape, dtype=bool)
        listed[rows, columns] = listed[columns, rows] = True
        values[~listed] = 0.0
    return values
