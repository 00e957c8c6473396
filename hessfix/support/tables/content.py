"""What a table says, whatever its format."""

import re
from dataclasses import dataclass, field

FEW_COLUMNS = 7  # as many as a summary has; more may be split into panels
LONG_LABEL = 40  # characters: the most room that labels take from the numbers

MARK, SEPARATED, COLLINEAR = "(u)", "(s)", "(c)"
MARK_WORDS = {
    SEPARATED: "not determined by the data: separated",
    COLLINEAR: "not determined by the data: collinear",
    MARK: "not determined by the data",
}
_PAPER_TITLES = {"sd": "SD", "std err": "SE", "coef": "Estimate", "p": "p", "df": "df"}


def one_line(text: str) -> str:
    """Replace the line breaks and control characters in a name, which no format can show in a cell."""
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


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


def is_square(table: Content) -> bool:
    """Return whether the columns are named for the rows, as in a correlation table."""
    return set(table.cells) <= set(table.labels)


def paper_header(table: Content, titles: list[str]) -> list[tuple[str, int]]:
    """Return each heading as a journal would print it, and how many columns it spans: two for an interval."""
    if is_square(table):
        return [(title, 1) for title in titles]
    header: list[tuple[str, int]] = []
    for before, title in zip(["", *titles], titles, strict=False):
        if re.fullmatch(r"\[0\.\d+|\[\de-\d+", before) and title.endswith("]"):
            header[-1] = (f"{100 * (1 - 2 * float(before[1:])):.10g}% interval", 2)
        else:
            header.append((_PAPER_TITLES.get(title, title[:1].upper() + title[1:]), 1))
    return header


def is_number(cell: str) -> bool:
    """Return whether a cell holds a formatted number or a bound, and not words."""
    return bool(re.fullmatch(r"<?-?(inf|\d+\.?\d*(e[+-]\d+)?)", cell))


def facts_line(table: Content) -> str:
    return "; ".join(f"{name}: {value}" for name, value in table.facts) + "."


def footnotes(table: Content) -> list[tuple[str, str]]:
    """Return what stands under the table, each text with its heading, which may be empty."""
    sections = [(heading, " ".join(texts)) for heading, texts in table.sections.items()]
    return [*(("", text) for text in [*table.folded, *table.notes]), *sections]


def marked_labels(table: Content) -> list[str]:
    marks = table.marks or [""] * len(table.labels)
    return [one_line(f"{label} {mark}" if mark else label) for label, mark in zip(table.labels, marks, strict=True)]


def grid(table: Content, titles: list[str] | None = None) -> list[tuple[str, list[str]]]:
    """Return each label with its cells. A panel of some columns leaves out the rows that are blank in it."""
    columns = [table.cells[title] for title in titles or table.cells]
    rows = [(label, cells) for label, *cells in zip(marked_labels(table), *columns, strict=True)]
    return rows if len(columns) == len(table.cells) else [row for row in rows if any(row[1])]


def column_width(table: Content, title: str) -> int:
    return 2 + max([len(title), *map(len, table.cells[title])])


def panels(table: Content, room: int) -> list[list[str]]:
    """Return the columns, in groups that each fit in `room` characters."""
    groups: list[list[str]] = []
    used = room
    for title in table.cells:
        used += column_width(table, title)
        if used > room:
            groups.append([])
            used = column_width(table, title)
        groups[-1].append(title)
    return groups


def paper_panels(table: Content, across: int) -> list[list[str]]:
    """Return the columns of each panel on a page that is `across` characters wide. A few columns stay together."""
    room = across - min(max(map(len, marked_labels(table)), default=0), LONG_LABEL)
    return panels(table, room) if len(table.cells) > FEW_COLUMNS else [list(table.cells)]
