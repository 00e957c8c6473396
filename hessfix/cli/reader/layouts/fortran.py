"""Numbers in Fortran's fixed fields, which may touch, under the line of format that LISREL puts above them."""

import re

from hessfix.cli.reader.page import Page

_FORMAT = re.compile(r"\s*\(\s*\d*\s*[DEFG](?P<width>[1-9]\d?)\.(?P<decimals>\d\d?)\s*\)\s*", re.I)
# Fortran alone writes a mantissa below 1.
_EXPONENTIAL = re.compile(r"\s*-?(?:0?\.\d+E|\d*\.\d+D)[-+]\d\d")
_NUMBERS = re.compile(r"[-+.\dDE ]+")
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")


def clean(page: Page) -> Page:
    lines = page.lines
    start, form = next(
        ((i, match) for i, line in enumerate(lines[:5]) if (match := _FORMAT.fullmatch(line))), (0, None)
    )
    if form is not None:
        width, decimals = int(form["width"]), int(form["decimals"])
        fields = [_fields(line, width, decimals) if _NUMBERS.fullmatch(line) else line for line in lines[start + 1 :]]
        return page.with_lines([*lines[:start], "", *fields], "Fortran")
    signs = ["Fortran"] * any(map(_EXPONENTIAL.match, lines[:5]))
    if not any(_NUMBERS.fullmatch(line[:200]) and _TOUCHING.search(line[:200]) for line in lines):
        return page.with_lines(lines, *signs)
    return page.with_lines([_TOUCHING.sub(" ", line) if _NUMBERS.fullmatch(line) else line for line in lines], *signs)


def _fields(line: str, width: int, decimals: int) -> str:
    words = _TOUCHING.sub(" ", line).split()
    # An editor may have moved the fields, which matters only if they touch or leave their points to the format.
    if all(word.count(".") == 1 for word in words):
        return " ".join(words)
    cut = (line[start : start + width].strip() or "0" for start in range(0, len(line.rstrip()), width))
    return " ".join(field if "." in field else f"{field}e-{decimals}" for field in cut)
