"""Numbers and labels as they stand in a table."""

import math
from collections.abc import Mapping

import numpy as np

from hessfix.errors import InputError
from hessfix.support.arrays import Array

_LONGEST = 1e7  # from here a number gets an exponent, to keep its column narrow
_WHOLE_FROM, _WHOLE_SCALE = 1e4, 10.0  # so large a number, and so uncertain, needs no decimals
_MOST_DIGITS = 15  # that a double holds
_MOST_FIXED = 6  # decimals that a small number may take before it gets an exponent
_MOST_DF_SHOWN = 999
_SMALLEST_P = 0.001  # that is printed as a number


def number(value: float, scale: float = np.nan, digits: int = 4) -> str:
    """Format to `digits` decimals, unless that hides an uncertainty of size `scale` or is long. NaN is blank."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    scale = scale if 0 < scale < math.inf else abs(value)
    if value == 0 or (scale >= 10.0 ** (1 - max(digits, 3)) and abs(value) < _LONGEST):
        text = f"{value:.{digits if abs(value) < _WHOLE_FROM or scale < _WHOLE_SCALE else 0}f}"
        return text if float(text) else text.lstrip("-")
    if scale >= 10.0 ** (-1 - max(digits, 3)) and abs(value) < 1:
        return f"{value:.{max(digits, 3) + 2}f}"
    more = math.floor(math.log10(abs(value))) - math.floor(math.log10(scale)) + 1
    return f"{value:.{min(max(more, 2), 12)}e}"


def check_digits(digits: int | None) -> None:
    if digits is None:
        return
    if isinstance(digits, bool) or not isinstance(digits, int | np.integer) or not 0 <= digits <= _MOST_DIGITS:
        raise InputError(f"`digits` must be a whole number from 0 to {_MOST_DIGITS}, not {digits!r}.")


def rounded(value: float, scale: float, digits: int | None) -> str:
    """Format to `digits` decimals, or to as many more as keep an uncertainty of size `scale` from printing as 0."""
    if digits is None or not abs(value) < _LONGEST:
        return number(value, scale)
    needed = -math.floor(math.log10(scale)) if 0 < scale <= 10.0**-digits / 2 else digits
    if needed > max(digits, _MOST_FIXED):
        return number(value, scale)
    text = f"{value:.{needed}f}"
    return text if float(text) else text.lstrip("-")


def estimate_cells(columns: Mapping[str, Array], scales: Array, digits: int | None = None) -> dict[str, list[str]]:
    """Format the columns, each row to the precision that its scale, such as a standard error, calls for."""
    check_digits(digits)
    return {
        title: [rounded(value, scale, digits) for value, scale in zip(values, scales, strict=True)]
        for title, values in columns.items()
    }


def p_cell(p: float, ess: float = math.inf) -> str:
    """Format a p-value to the decimals that `ess` draws resolve, at most three, or else as an upper bound."""
    if math.isnan(p):
        return ""
    if p < _SMALLEST_P or p <= 2 / (ess + 1):
        digits = min(3, max(1, -math.floor(math.log10(max(p, _SMALLEST_P)))))
        return f"<{max(math.ceil(p * 10**digits), 1) / 10**digits:.{digits}f}"
    error = max(math.sqrt(p * (2 - p) / ess), _SMALLEST_P)
    return f"{p:.{max(2, -math.floor(math.log10(error)))}f}"


def df_cells(values: Array) -> list[str]:
    """Format degrees of freedom, of which very many print as a bound."""
    return ["" if np.isnan(df) else f">{_MOST_DF_SHOWN}" if df > _MOST_DF_SHOWN else f"{df:.1f}" for df in values]


def interval_titles(alpha: float) -> tuple[str, str]:
    """Return the titles of an interval's two columns, as statsmodels writes them."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:.12g}]"


def label_text(label: object) -> str:
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)
