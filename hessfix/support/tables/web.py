"""A table as HTML, Markdown and CSV."""

import html
import re

from hessfix.support.spreadsheet import csv_line, spreadsheet_safe
from hessfix.support.tables.content import MARK_WORDS, Content, facts_line, footnotes, grid, is_number, one_line


def as_html(table: Content) -> str:
    def tag(name: str, text: str, align: str = "") -> str:
        style = f' style="text-align: {align}"' if align else ""
        return f"<{name}{style}>{html.escape(one_line(text))}</{name}>"

    lines = ['<div class="hessfix tex2jax_ignore mathjax_ignore">']  # or a notebook reads $ in a name as mathematics
    if table.alert:
        lines.append(f'<p style="color: #c62828">{tag("strong", table.alert)}</p>')
    lines += [tag("p", text) for text in table.lead]
    caption = [tag("caption", table.title)]
    lines += [tag("p", facts_line(table))] * bool(table.facts)
    header = "".join(tag("th", title, "right") for title in ["", *table.cells])
    lines += ['<table class="simpletable">', *caption, f"<thead><tr>{header}</tr></thead>", "<tbody>"]
    for label, cells in grid(table):
        lines.append(f"<tr>{tag('th', label, 'left')}{''.join(tag('td', cell, 'right') for cell in cells)}</tr>")
    lines += ["</tbody>", "</table>"]
    for heading, text in footnotes(table):
        opening = tag("em", f"{heading}. ") * bool(heading)
        lines.append(f'<p style="font-size: 90%; margin: 0.2em 0">{opening}{html.escape(one_line(text))}</p>')
    return "\n".join([*lines, "</div>"])


def _markdown(text: str) -> str:
    # An underscore inside a word is not emphasis, and is left readable.
    text = re.sub(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return html.escape(text, quote=False)


def as_markdown(table: Content) -> str:
    rows = [
        ["", *map(_markdown, table.cells)],
        *(
            [_markdown(label), *(cell if is_number(cell) else _markdown(cell) for cell in cells)]
            for label, cells in grid(table)
        ),
    ]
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
    """Return one rectangle, so that any program reads it. What must not be lost goes in a last column."""
    blanks = [""] * len(table.folded)
    titled = [("", list(map(spreadsheet_safe, [*table.labels, *table.folded])))]
    for title, cells in table.cells.items():  # a bound on a p-value stays a number, and is noted
        titled.append((spreadsheet_safe(title), [cell.removeprefix("<") for cell in cells] + blanks))
    notes = []
    for k, mark in enumerate(table.marks or [""] * len(table.labels)):
        bounds = [f"{title} {cells[k]}" for title, cells in table.cells.items() if cells[k].startswith("<")]
        notes.append([MARK_WORDS.get(mark, ""), *bounds])
    notes += [["folded: fold=False gives its rows"]] * len(table.folded)
    texts = ["; ".join(filter(None, ["NOT RELIABLE" * bool(table.alert), *parts])) for parts in notes]
    titled += [("note", list(map(spreadsheet_safe, texts)))] * any(texts)
    return "".join(map(csv_line, zip(*([title, *cells] for title, cells in titled), strict=True)))
