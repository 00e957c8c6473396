"""Lists, counts and formulas as they read in a sentence."""

import difflib
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

MOST_LISTED = 10


def listing(items: Iterable[object]) -> str:
    """Join as ``a, b and c``, counting the rest of a long list."""
    words = [str(item) for item in items]
    if len(words) > MOST_LISTED + 1:
        words = [*words[:MOST_LISTED], f"{len(words) - MOST_LISTED} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def linear_form(terms: Sequence[tuple[str, float]], digits: int = 4) -> str:
    """Write (name, coefficient) pairs as ``a - 0.5*b``."""
    text = ""
    for name, coefficient in terms[:MOST_LISTED]:
        size = f"{abs(coefficient):.{digits}g}"
        text += (" - " if coefficient < 0 else " + ") + (name if size == "1" else f"{size}*{name}")
    if len(terms) > MOST_LISTED:
        text += f" + ... ({len(terms) - MOST_LISTED} more)"
    return (text[3:] if text.startswith(" + ") else "-" + text[3:]) if text else "0"


def distinct_names(names: list[str]) -> list[str]:
    """Number the repeats of a name, as pandas does, since a column that was included twice is a usual cause."""
    seen: Counter[str] = Counter()
    given, result = set(names), dict[str, None]()
    for name in names:
        candidate = name
        while candidate in result or (candidate != name and candidate in given):
            seen[name] += 1
            candidate = f"{name}.{seen[name]}"
        result[candidate] = None
    return list(result)


def unknown_name(name: object, argument: str, names: Sequence[str]) -> str:
    """Return the message for a name that is not a parameter."""
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"`{argument}` names {name!r}, which is not a parameter. {hint}The parameters are {listing(names)}."


def paragraph(text: str, width: int, first: str = "", rest: str = "") -> str:
    """Wrap without ever splitting a user's column name, or code in backticks."""
    text = re.sub("`[^`]*`", lambda code: code[0].replace(" ", "\0"), text)
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    ).replace("\0", " ")
