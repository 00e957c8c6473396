"""What a table says, whatever its format."""

import re
from dataclasses import dataclass, field

FEW_COLUMNS = 7  # as many as a summary has; more may be split into panels
LONG_LABEL = 40  # characters: the most room that labels take from the numbers


def one_line(text: str) -> str:
    """A name may hold line breaks or control characters, which no format can show in a cell."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)


@dataclass(frozen=True, eq=False, repr=False)
class Content:
    """All of it is plain text. The cells are numbers, already formatted, by column."""

    title: str
    labels: list[str]
    cells: dict[str, list[str]]
    marks: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    alert: str = ""
    notes: list[str] = field(default_factory=list)
    sections: dict[str, list[str]] = field(default_factory=dict)
    lead: tuple[str, ...] = ()  # paragraphs that come before all else but the alert
    folded: tuple[str, ...] = ()  # lines that each stand for many rows


def marked_labels(table: Content) -> list[str]:
    marks = table.marks or [""] * len(table.labels)
    return [one_line(f"{label} {mark}" if mark else label) for label, mark in zip(table.labels, marks, strict=True)]


def grid(table: Content, titles: list[str] | None = None) -> list[tuple[str, list[str]]]:
    """Each label with its cells. In a panel of some columns, the rows that are blank throughout are left out."""
    columns = [table.cells[title] for title in titles or table.cells]
    rows = [(label, cells) for label, *cells in zip(marked_labels(table), *columns, strict=True)]
    return rows if len(columns) == len(table.cells) else [row for row in rows if any(row[1])]


def column_width(table: Content, title: str) -> int:
    return 2 + max([len(title), *map(len, table.cells[title])])


def panels(table: Content, room: int) -> list[list[str]]:
    """The columns, in groups that each fit in `room` characters."""
    groups: list[list[str]] = []
    used = room
    for title in table.cells:
        used += column_width(table, title)
        if used > room:
            groups.append([])
            used = column_width(table, title)
        groups[-1].append(title)
    return groups
