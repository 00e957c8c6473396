"""A wide matrix printed in blocks of columns, each with its row labels, as by R, pandas, SAS, LISREL and Mplus."""

from collections import Counter
from dataclasses import dataclass, field

from hessfix.cli.reader.labels import ends_with
from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.page import Page
from hessfix.cli.reader.rows import Row


@dataclass
class _Block:
    above: list[Row]
    rows: dict[str, Row] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows.values()) - 1


def fits(page: Page) -> bool:
    """Judge from the start alone, where a header has fewer names than there are rows below it."""
    blocks = _blocks(page) if page.spaced else []
    return any(_headings(page, block, list(block.rows)[: block.width], strict=True) for block in blocks[:1])


def tidy(page: Page) -> Page:
    blocks = _blocks(page) if page.spaced else []
    uses = Counter(name for block in blocks for name in block.rows)
    # A title or a note may hold numbers too.
    blocks = [block for block in blocks if len(block.rows) > 1 or uses[next(iter(block.rows))] > 1]
    names = list(dict.fromkeys(name for block in blocks for name in block.rows))
    if len(blocks) < 2 or sum(block.width for block in blocks) != len(names):
        return page
    # The first block of a lower triangle has every row, and the last of an upper one.
    if len(names) not in (len(blocks[0].rows), len(blocks[-1].rows)):
        return page
    header: list[str] = []
    done = 0
    for block in blocks:
        header += _headings(page, block, names[done : done + block.width])
        done += block.width
        page.accounted.update(row.line for row in [*block.rows.values(), *block.above * (block is not blocks[0])])
    page.accounted.update(row.line for row in page.rows if row.packed in uses)
    pieces = ([block.rows[name] for block in blocks if name in block.rows] for name in names)
    body = [Row.of(rows[0].line, [rows[0].first, *(cell for row in rows for cell in row.cells[1:])]) for rows in pieces]
    top = [Row.of(row.line, header) for row in blocks[0].above[-1:] if len(header) == len(names)]
    return page.with_rows(top + body)


def _blocks(page: Page) -> list[_Block]:
    """Start a block wherever text or a repeated label comes between rows of numbers."""
    blocks: list[_Block] = []
    above: list[Row] = []
    labels = {row.first for row in page.rows if row.holds_data and len(row.cells) > 1}
    for row, below in zip(page.rows, [*page.rows[1:], None], strict=False):
        if len(row.cells) == 1 and row.first in labels and not _is_indented(page, row, below):
            continue  # A row of a triangle that has nothing in these columns.
        if not row.holds_data or len(row.cells) == 1 or row.cells[-1] == "\\" or _is_counting(page, row, below, labels):
            above.append(row)
            continue
        if above or not blocks or row.first in blocks[-1].rows:
            blocks.append(_Block(above))
            above = []
        blocks[-1].rows[row.first] = row
    return blocks


def _is_indented(page: Page, row: Row, below: Row | None) -> bool:
    """Return whether it starts further in than the label below it ends, as a heading does."""
    return below is not None and page.indent(row) >= page.indent(below) + len(below.first)


def _is_counting(page: Page, row: Row, below: Row | None, labels: set[str]) -> bool:
    """Return whether it is a header of whole numbers that also label the rows."""
    return _is_indented(page, row, below) and all(
        (cell.isdecimal() and cell in labels) or is_text(cell) for cell in row.cells
    )


def _headings(page: Page, block: _Block, expected: list[str], strict: bool = False) -> list[str]:
    """Return the names above a block's columns. Those with spaces are told apart only if they are the rows' names."""
    lines = [[word for word in page.fields(row) if word != "\\"] for row in reversed(block.above[-3:])]
    if any(ends_with(words, expected) for words in lines):
        return expected
    return next((words for words in lines if len(words) == len(expected) and not strict), [])
