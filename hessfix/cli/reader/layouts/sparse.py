"""Sparse matrices, as R's Matrix package prints them and Matrix Market keeps them. What is left out is zero."""

import re

import numpy as np

from hessfix.cli.reader.page import Found, Page
from hessfix.errors import InputError

_TITLE = re.compile(r"\s*(?:\d+ x \d+ (?:sparse|diagonal) [Mm]atrix of class|\[\[ suppressing \d+ column names)")
_MATRIX_MARKET = re.compile(r"%%MatrixMarket matrix coordinate", re.I)
_R_ROW = re.compile(r"\s*\[\d+,\]")
_DOT = re.compile(r"(?<![^\s,;|])\.(?![^\s,;|])")
_SAS_OR_STATA = re.compile(r"\bSAS\b|Correlation Coefficients|\w\[\d+,\d+\]| \| ")


def clean(page: Page) -> Page:
    lines = page.lines
    if _MATRIX_MARKET.match(lines[0]):
        size = next((i for i, line in enumerate(lines) if line.strip() and not line.startswith("%")), 0)
        return page.with_lines([""] * (size + 1) + lines[size + 1 :], "sparse")
    titled = any(map(_TITLE.match, lines))
    # SAS and Stata print a dot for a missing entry, but R never does.
    from_r = titled or "R" in page.signs or any(map(_R_ROW.match, lines))
    if page.form.dot == "missing" or not (from_r or page.form.dot):
        return page
    lines = ["" if _TITLE.match(line) else line for line in lines]
    zeros = [_DOT.sub("0", line) for line in lines]
    if zeros != lines:
        page.remarks.append("A dot was read as zero, as in R's sparse matrices.")
    return page.with_lines(zeros, *["sparse"] * titled)


def check_dots(page: Page, found: Found) -> None:
    """Refuse a printed table in which a pair has only dots, and nothing says which program printed it."""
    if page.form.dot or not page.spaced or found.names is None or page.form.role == "fixed":
        return
    missing = np.isnan(found.values)
    dotted = np.triu(missing & missing.T, 1).any() and any("." in row.cells for row in page.rows)
    if dotted and not any(map(_SAS_OR_STATA.search, page.lines)):
        raise InputError(
            "A dot is a zero in R's sparse matrices, and a missing entry in SAS and Stata. "
            "Say which with --dot zero or --dot missing."
        )
