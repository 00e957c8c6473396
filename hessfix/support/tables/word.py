"""A table as a Word document, ruled as journals rule them."""

import os
from typing import Any

from hessfix.errors import InputError
from hessfix.support.extras import require
from hessfix.support.tables.content import (
    Content,
    column_width,
    facts_line,
    footnotes,
    grid,
    is_number,
    one_line,
    paper_header,
    paper_panels,
)

_POINT = 12_700  # in Word's units
_TEXT_SIZE, _NOTE_SIZE = 10, 9  # points
_CHARACTER = 5.4  # points: a little over a digit's width at that size
_MARGIN = 72  # points, as journals ask
_PADDING = 11  # points that Word leaves beside a cell's text
_CHARACTERS_ACROSS = 76


def to_docx(table: Content, target: Any, caption: str | None) -> None:
    docx = require("docx", "docx")
    is_open = hasattr(target, "add_table")
    if not (is_open or isinstance(target, str | os.PathLike) or hasattr(target, "write")):
        raise InputError(f"`target` must be a path, a binary file or a python-docx Document; not {target!r}.")
    document = target if is_open else docx.Document()
    if not is_open:
        document.styles["Normal"].font.name = "Times New Roman"
        document.sections[0].left_margin = document.sections[0].right_margin = _MARGIN * _POINT
        document.core_properties.author = document.core_properties.comments = ""
    above = [(table.title if caption is None else str(caption), True), (table.alert, True)]
    above += [(text, False) for text in [*table.lead, *[facts_line(table)] * bool(table.facts)]]
    for text, is_bold in filter(lambda line: line[0], above):
        _write(paragraph := document.add_paragraph(), text, _TEXT_SIZE, after=4).bold = is_bold
        paragraph.paragraph_format.keep_with_next = True
    for k, titles in enumerate(paper_panels(table, _CHARACTERS_ACROSS)):
        if k:  # Word joins two tables that touch
            document.add_paragraph()
        _add_panel(document, table, titles)
    for heading, text in footnotes(table):
        paragraph = document.add_paragraph()
        if heading:
            _write(paragraph, f"{heading}. ", _NOTE_SIZE).italic = True
        _write(paragraph, text, _NOTE_SIZE, after=0)
    if is_open:
        document.add_paragraph()
    else:
        document.save(os.fspath(target) if isinstance(target, os.PathLike) else target)


def _write(paragraph: Any, text: str, size: int, after: int = 2) -> Any:
    """Add `text`, which python-docx escapes, and return its run."""
    spacing = paragraph.paragraph_format
    spacing.space_before, spacing.space_after, spacing.line_spacing = 2 * _POINT, after * _POINT, 1.0
    run = paragraph.add_run(one_line(text))
    run.font.size = size * _POINT
    return run


def _add_panel(document: Any, table: Content, titles: list[str]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN
    from docx.oxml import OxmlElement

    rows, section = grid(table, titles), document.sections[-1]
    drawn = document.add_table(len(rows) + 1, len(titles) + 1)
    drawn.autofit = False
    page = (section.page_width - section.left_margin - section.right_margin) / _POINT
    widths = [_PADDING + _CHARACTER * (column_width(table, title) - 1) for title in titles]
    widths.insert(0, max(page - sum(widths), page / 5))
    for column, width in zip(drawn.columns, widths, strict=True):
        column.width = int(width * page / sum(widths) * _POINT)
    header, *body = (row.cells for row in drawn.rows)
    for cells in (header, *body):
        for cell, column in zip(cells, drawn.columns, strict=True):
            cell.width = column.width
    first = 1
    for text, span in paper_header(table, titles):
        paragraph = header[first].merge(header[first + span - 1]).paragraphs[0]
        _write(paragraph, text, _TEXT_SIZE)
        paragraph.alignment, first = ALIGN.CENTER if span > 1 else ALIGN.RIGHT, first + span
    _write(header[0].paragraphs[0], "", _TEXT_SIZE)
    for cells, (label, texts) in zip(body, rows, strict=True):
        _write(cells[0].paragraphs[0], label, _TEXT_SIZE)
        for cell, text in zip(cells[1:], texts, strict=True):
            _write(cell.paragraphs[0], text.replace("-", "\u2212") if is_number(text) else text, _TEXT_SIZE)
            cell.paragraphs[0].alignment = ALIGN.RIGHT
    drawn.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on each page
    _rule(drawn.rows[0], "top", "bottom")
    if rows:
        _rule(drawn.rows[-1], "bottom")


def _rule(row: Any, *sides: str) -> None:
    """Draw a line on these sides of the row, for which python-docx has no call."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:space="0" w:color="auto"/>' for side in sides)
    for cell in row._tr.tc_lst:
        cell.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>"))
