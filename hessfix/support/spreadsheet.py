"""Labels that stay text when a table is opened in a spreadsheet."""

from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@")
# A spreadsheet may split at any of these, by its locale, and would then see the start of a new cell.
_NEED_QUOTES = frozenset(',;\t|"\r\n')


def csv_line(cells: Iterable[str]) -> str:
    """Join cells with commas, quoting any that a spreadsheet could split."""
    return ",".join(map(csv_cell, cells)) + "\n"


def csv_cell(text: str) -> str:
    return text if _NEED_QUOTES.isdisjoint(text) else '"' + text.replace('"', '""') + '"'


def spreadsheet_safe(label: object) -> str:
    """Return `label` as text, behind an apostrophe if a spreadsheet would run it as a formula."""
    text = str(label)
    return f"'{text}" if _needs_guard(text) else text


def original_label(text: str) -> str:
    """Undo `spreadsheet_safe`."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def _needs_guard(text: str) -> bool:
    # Looking past apostrophes keeps the two functions exact inverses. Spreadsheets skip leading white space.
    bare = text.lstrip("'")
    return bare.startswith(("\t", "\r")) or bare.lstrip().startswith(_FORMULA_STARTS)
