"""What a layout's reader is given, and what it hands back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from hessfix.cli.reader.numbers import DECIMALS
from hessfix.cli.reader.rows import DELIMITERS, SPACE, Row, split_lines, split_words
from hessfix.support.arrays import Array


@dataclass(frozen=True)
class Format:
    """What the user said about a file. None leaves it to be detected. `role` is the option that named the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    correlation: bool | None = None
    layout: str | None = None
    column: str | None = None
    dot: str | None = None
    as_is: bool = False
    role: str = "matrix"


@dataclass(frozen=True)
class Page:
    """A file's text on its way to being a matrix. Lines keep their numbers however they are rewritten.

    Attributes
    ----------
    lines : list of str
        Empty for a workbook.
    form : Format
    split : tuple of rows and their delimiter, or None
        If None, the lines are split when that is first needed.
    signs : frozenset of str
        What has been learned of the program that wrote it: "R", "sparse" or "Fortran".
    remarks : list of str
        For the user, on whatever had to be assumed. Shared by all versions of the page, as is `accounted`.
    accounted : set of int
        The lines that were used, or left out with a remark of their own.
    """

    lines: list[str]
    form: Format
    split: tuple[list[Row], str] | None = None
    signs: frozenset[str] = frozenset()
    remarks: list[str] = field(default_factory=list)
    accounted: set[int] = field(default_factory=set)

    @cached_property
    def _split(self) -> tuple[list[Row], str]:
        return self.split or split_lines(self.lines, DELIMITERS.get(self.form.delimiter or ""))

    @property
    def rows(self) -> list[Row]:
        return self._split[0]

    @property
    def delimiter(self) -> str:
        return self._split[1]

    @property
    def spaced(self) -> bool:
        return self.delimiter == SPACE

    @property
    def decimal(self) -> str | None:
        return DECIMALS.get(self.form.decimal or "")

    def fields(self, row: Row) -> list[str]:
        """Return a row's cells, without the joining of words into one label that white space otherwise calls for."""
        return split_words(self.lines[row.line - 1]) if self.spaced else row.cells

    def indent(self, row: Row) -> int:
        """Return the white space that starts a row's line."""
        line = self.lines[row.line - 1] if self.lines else ""
        return len(line) - len(line.lstrip())

    def with_lines(self, lines: list[str], *signs: str) -> Self:
        return replace(self, lines=lines, split=None, signs=self.signs | set(signs))

    def with_rows(self, rows: list[Row], delimiter: str | None = None) -> Self:
        return replace(self, split=(rows, delimiter or self.delimiter))


@dataclass(frozen=True)
class Found:
    """A matrix as a file has it, with NaN where it has no entry.

    Attributes
    ----------
    values : ndarray
    names : list of str or None
    has_diagonal : bool
        Whether the layout shows that a triangle includes its diagonal.
    matched : bool
        False if the columns have names that are not the rows', and were taken to be in the rows' order.
    covariances : bool
        Whether the layout says that these are covariances.
    """

    values: Array
    names: list[str] | None = None
    has_diagonal: bool = True
    matched: bool = True
    covariances: bool = False
