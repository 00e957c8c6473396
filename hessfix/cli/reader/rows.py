"""Splitting lines of text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from hessfix.cli.reader.numbers import STARS, is_missing, is_number, is_text
from hessfix.errors import InputError

SPACE = " "
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": SPACE}
_JOINER = "\x1f"
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_RULE = re.compile(r"[\s|:+]*(?:[-=_\u2500]{3,}[\s|:+]*)+")
_DESCRIPTIVE = re.compile(r"(m|means?|sds?|s\.d|std\.? ?dev|standard deviations?|n|n =|totals?|alpha)[.:]?", re.I)
# A row of an array as numpy prints it.
_BRACKETED = re.compile(r"\s*\[+[-+\d.e\s]+\]+\s*")
# Enough of a row, and enough rows, to tell what kind they are.
_SAMPLE = 40
# A quoted label may run over a few lines. One that runs over more has lost its closing quote.
_MOST_LINES_IN_CELL = 3
# A cell of numbers stuck together counts against a delimiter as much as this many single ones count for it.
_STUCK = 10


def is_descriptive(label: str) -> bool:
    """Return whether this heads a row or column that a paper's table has beside the matrix."""
    return bool(_DESCRIPTIVE.fullmatch(label))


@dataclass(frozen=True)
class Row:
    """A row that is not blank. Its cells are kept in one string, which takes a fraction of the memory of a list."""

    line: int
    packed: str

    @classmethod
    def of(cls, line: int, cells: Iterable[str]) -> Self:
        return cls(line, _JOINER.join(cells))

    @property
    def cells(self) -> list[str]:
        return self.packed.split(_JOINER)

    def head(self, count: int) -> list[str]:
        """Return the first few cells."""
        return self.packed.split(_JOINER, count)[:count]

    @cached_property
    def first(self) -> str:
        return self.packed.partition(_JOINER)[0]

    @cached_property
    def filled(self) -> list[str]:
        """The first few cells that are not blank."""
        return re.split(f"{_JOINER}+", self.packed.strip(_JOINER), maxsplit=_SAMPLE)[:_SAMPLE]

    @cached_property
    def numbers(self) -> int:
        return sum(map(is_number, self.filled))

    @cached_property
    def holds_data(self) -> bool:
        """Whether it is mostly numbers after any label. A typing error does not disqualify it."""
        rest = self.filled[1:] if is_text(self.filled[0]) else self.filled
        if not rest:
            # Without its diagonal, a journal's lower triangle starts with a numbered label alone.
            return self.first.startswith("1. ")
        if not self.numbers:
            return not any(map(is_text, rest))
        return sum(map(is_text, rest)) <= self.numbers

    def without_columns(self, count: int) -> Self:
        return type(self).of(self.line, self.cells[count:])

    def with_first(self, column: int) -> Self:
        """Move a column to the front."""
        cells = self.cells + [""] * (column + 1 - len(self.cells))
        return type(self).of(self.line, [cells.pop(column), *cells])


def split_lines(lines: list[str], delimiter: str | None) -> tuple[list[Row], str]:
    """Return the rows, and the delimiter, which is detected if it is not given."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    if declared:
        lines, delimiter = ["", *lines[1:]], delimiter or declared[1]
    lines = ["" if _RULE.fullmatch(line[:2000]) and line.strip() != "---" else line for line in lines]
    delimiter = delimiter or _detect(lines)
    rows = [
        Row.of(line, cells) for line, cells in _split(lines, delimiter) if any(cell.strip(_JOINER) for cell in cells)
    ]
    return rows, delimiter


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACE:
        yield from enumerate(map(_words, lines), 1)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num - start > _MOST_LINES_IN_CELL:
                raise csv.Error("the cell does not end")
            yield start, list(map(str.strip, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split into cells ({error}). Look for an unmatched quote.") from error


def split_words(line: str) -> list[str]:
    """Split at white space that is not within quotes."""
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()


def _words(line: str) -> list[str]:
    """Split at white space, but keep together the words of a label that comes before numbers."""
    if _BRACKETED.fullmatch(line):
        line = line.strip().strip("[]")
    words = split_words(line)
    if "|" in words:
        words.remove("|")  # Stata draws a bar after the labels.
    if any(star in line for star in STARS):
        words = [word for position, word in enumerate(words) if word.strip(STARS) or not position]
    ends = [position + 1 for position, word in enumerate(words[:_SAMPLE]) if is_text(word)]
    # A word that starts like a number is more likely a mistyped entry than the end of a label.
    while len(ends) > 1 and re.match(r"[-+]?[.,]?\d", words[ends[-1] - 1]):
        ends.pop()
    if not ends or (ends[-1] >= min(len(words), _SAMPLE) and words[0] != "1."):
        return words
    label, entries = words[: ends[-1]], words[ends[-1] :]
    if entries[:2] == ["1", "2"] and is_descriptive(label[-1]):
        return words  # A header such as "Variable M SD 1 2 3".
    return words if any(re.fullmatch(r"-?\d*[.,]\d+", word) for word in label) else [" ".join(label), *entries]


def _detect(lines: list[str]) -> str:
    """Choose the delimiter that sets most numbers apart and leaves none stuck together."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:_SAMPLE] + filled[_SAMPLE:][-_SAMPLE:]]

    def score(delimiter: str) -> int:
        split = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample)
        return sum(sum(map(_credit, cells[:_SAMPLE])) for cells in split if len(cells) > 1)

    best = max("\t;|,", key=score)
    return best if score(best) > 0 else SPACE


def _credit(cell: str) -> int:
    if is_number(cell):
        return 1
    pieces = re.split(r"[\s;|]+", cell.strip())
    stuck = len(pieces) > 1 and is_number(pieces[0]) and all(is_number(p) or is_missing(p) for p in pieces)
    return -_STUCK * stuck
