"""A table as plain text, in the manner of statsmodels' summaries."""

from hessfix.support.prose import paragraph
from hessfix.support.tables.content import (
    FEW_COLUMNS,
    LONG_LABEL,
    Content,
    column_width,
    grid,
    marked_labels,
    one_line,
    panels,
)

_NARROWEST, _WIDEST = 80, 100  # characters
_SHORT_LABEL = 14  # characters: the room that labels keep if that lets a few columns stay in one panel


def as_text(table: Content) -> str:
    longest = max(map(len, marked_labels(table)), default=0)
    groups = panels(table, _WIDEST - min(longest, _SHORT_LABEL if len(table.cells) <= FEW_COLUMNS else LONG_LABEL))
    needed = max(sum(column_width(table, title) for title in group) for group in groups)
    width = min(max(longest + needed, _NARROWEST), _WIDEST)
    lines = [line.center(width).rstrip() for line in [one_line(table.title), *_facts(table, width)]]
    if table.alert:
        lines += ["=" * width, paragraph(table.alert, width, "!! ", "!! "), *["=" * width] * bool(table.lead)]
    lines += [*(paragraph(text, width, rest="  ") for text in table.lead), "=" * width]
    for group in groups:
        folded = (paragraph(one_line(text), width, rest="    ") for text in table.folded)
        lines += [*_panel(table, group, width, longest), *folded, "=" * width]
    lines += [paragraph(note, width, rest="    ") for note in table.notes]
    for heading, texts in table.sections.items():
        lines.append(paragraph(f"{heading}: {' '.join(texts)}", width, rest="    "))
    return "\n".join(lines)


def _facts(table: Content, width: int) -> list[str]:
    """Return the facts on as few lines as hold them."""
    lines: list[str] = []
    for name, value in table.facts:
        text = one_line(f"{name}: {value}")
        if lines and len(joined := f"{lines[-1]}    {text}") <= width:
            lines[-1] = joined
        else:
            lines += paragraph(text, width).splitlines()
    return lines


def _panel(table: Content, titles: list[str], width: int, longest: int) -> list[str]:
    widths = [column_width(table, title) for title in titles]
    spare = min(max(width - longest - sum(widths), 0) // len(widths), 3)
    widths = [own + spare for own in widths]
    room = max(width - sum(widths), 0)

    def line(label: str, cells: list[str]) -> str:
        return (label.ljust(room) + "".join(map(str.rjust, cells, widths))).rstrip()

    lines = [line("", list(map(one_line, titles))), "-" * width]
    for label, cells in grid(table, titles):
        lines += [line(label, cells)] if len(label) <= room else [label, line("", cells)]  # a name is never cut
    return lines
