"""Numbers as they are typed in tables."""

import re
from collections.abc import Iterable

from hessfix.errors import InputError

DECIMALS = {"point": ".", "comma": ","}
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "#n/a", "null", "none", ".", "-", "--", "---", "?"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "+inf": float("inf"), "-inf": float("-inf")}
_DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
_SPACES = "\u00a0\u2009\u202f"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(
    dict.fromkeys(_DASHES, "-")
    | dict.fromkeys(_SPACES, " ")
    | dict.fromkeys(_INVISIBLE, "")
    | {"\u2019": "'", "\uff0e": ".", "\uff0c": ","}
)
# An entry that cannot be read, but must not pass for a label: a bracketed decimal or a spreadsheet's error.
_BROKEN = re.compile(r"\(-?\d*[.,]\d+\)|#[A-Z/0]+[!?]|#{3,}")
STARS = "*\u2217\u204e\u2020\u2021"
# A leading apostrophe is how a spreadsheet marks a number as text. Fortran writes its exponents with a D.
_NUMBER = re.compile(
    rf"'?(?P<sign>[+-]?) ?(?P<digits>[1-9]\d{{0,2}}(?:[ ']\d{{3}})+(?:[.,]\d*)?|\d[\d.,]*(?<!,)|[.,]\d+)"
    rf"(?:[eEdD](?P<power>[+-]?\d{{1,4}}))? ?(?P<percent>%?)[{STARS} ]*"
)
_READINGS = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?"),
}


class CellError(InputError):
    """An entry cannot be read as one definite number."""


def is_missing(cell: str) -> bool:
    return cell.translate(_PLAIN).strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or _BROKEN.fullmatch(cell))


def parse(cell: str, decimal: str) -> float | None:
    """Return the cell's value under this decimal mark, or None if it has none."""
    cell = cell.translate(_PLAIN).strip()
    if cell.endswith("-") and ("." in cell or "," in cell or len(cell) > 3):
        cell = "-" + cell[:-1]
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return _WORDS.get(cell.lower())
    digits = match["digits"].replace(" ", "").replace("'", "")
    if not _READINGS[decimal].fullmatch(digits):
        return None
    digits = digits.replace(",", "") if decimal == "." else digits.replace(".", "").replace(",", ".")
    return float(f"{match['sign']}{digits}e{int(match['power'] or 0) - 2 * len(match['percent'])}")


def decimal_mark(cells: Iterable[tuple[str, str]], suspect_points: bool) -> str:
    """Decide from the first of the (place, cell) pairs that can be read only one way."""
    doubtful = None
    for place, cell in cells:
        if "," in cell or "." in cell:
            with_point, with_comma = parse(cell, "."), parse(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if doubtful is None and with_point != with_comma and ("," in cell or suspect_points):
                doubtful = f"{place}: {cell!r} could be {with_point:.12g} or {with_comma:.12g}."
    if doubtful is not None:
        raise CellError(f"{doubtful} Say which with --decimal point or --decimal comma.")
    return "."
