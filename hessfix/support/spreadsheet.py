"""Labels that stay text when a table is opened in a spreadsheet."""

_FORMULA_STARTS = ("=", "+", "-", "@")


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
