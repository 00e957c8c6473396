"""A table as HTML, Markdown and CSV."""

import html
import re

from hessfix.results.tables.content import Content, grid, one_line
from hessfix.results.tables.notes import MARK_WORDS
from hessfix.support.spreadsheet import csv_line, spreadsheet_safe


def as_html(table: Content) -> str:
    def tag(name: str, text: str, align: str = "") -> str:
        style = f' style="text-align: {align}"' if align else ""
        return f"<{name}{style}>{html.escape(one_line(text))}</{name}>"

    lines = ['<div class="hessfix tex2jax_ignore mathjax_ignore">']  # or a notebook reads $ in a name as mathematics
    if table.alert:
        lines.append(f'<p style="color: #c62828">{tag("strong", table.alert)}</p>')
    lines += [tag("p", text) for text in table.lead]
    caption = [tag("caption", table.title)]
    if table.facts:
        rows = [f"<tr>{tag('th', name + ':', 'left')}{tag('td', text, 'right')}</tr>" for name, text in table.facts]
        lines += ['<table class="simpletable">', *caption, *rows, "</table>"]
        caption = []
    header = "".join(tag("th", title, "right") for title in ["", *table.cells])
    lines += ['<table class="simpletable">', *caption, f"<thead><tr>{header}</tr></thead>", "<tbody>"]
    for label, cells in grid(table):
        lines.append(f"<tr>{tag('th', label, 'left')}{''.join(tag('td', cell, 'right') for cell in cells)}</tr>")
    lines += ["</tbody>", "</table>", *(tag("p", note) for note in [*table.folded, *table.notes])]
    for heading, texts in table.sections.items():
        lines += [f"<p>{tag('strong', heading)}</p>", *(tag("p", text) for text in texts)]
    return "\n".join([*lines, "</div>"])


def _markdown(text: str) -> str:
    # An underscore inside a word is not emphasis, and is left readable.
    text = re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return html.escape(text, quote=False)


def as_markdown(table: Content) -> str:
    rows = [["", *map(_markdown, table.cells)], *([_markdown(label), *cells] for label, cells in grid(table))]
    widths = [max(4, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, [":" + "-" * (widths[0] - 1), *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = [f"| {' | '.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])} |" for row in rows]
    blocks = [f"**{_markdown(table.title)}**", f"**{_markdown(table.alert)}**" * bool(table.alert)]
    blocks += map(_markdown, table.lead)
    blocks += ["\n".join(f"- {name}: {_markdown(value)}" for name, value in table.facts), "\n".join(lines)]
    blocks += map(_markdown, [*table.folded, *table.notes])
    for heading, texts in table.sections.items():
        blocks += [f"**{heading}**", *map(_markdown, texts)]
    return "\n\n".join(filter(None, blocks))


def as_csv(table: Content) -> str:
    """One rectangle, so that any program reads it. What must not be lost goes in a last column."""
    blanks = [""] * len(table.folded)
    titled = [("", list(map(spreadsheet_safe, [*table.labels, *table.folded])))]
    for title, cells in table.cells.items():  # a bound on a p-value stays a number
        titled.append((spreadsheet_safe(title), [cell.removeprefix("<") for cell in cells] + blanks))
    if table.alert or any(table.marks) or table.folded:
        words = [MARK_WORDS.get(mark, "") for mark in table.marks or [""] * len(table.labels)]
        words += ["folded: fold=False gives its rows"] * len(table.folded)
        titled.append(("note", ["; ".join(filter(None, ["NOT RELIABLE" * bool(table.alert), text])) for text in words]))
    return "".join(map(csv_line, zip(*([title, *cells] for title, cells in titled), strict=True)))
