"""Reading the rows of an xlsx file."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any

from hessfix.cli.reader.limits import MAX_BYTES, MAX_LINES, too_large
from hessfix.cli.reader.rows import Row
from hessfix.errors import HessfixError, InputError
from hessfix.support.extras import require
from hessfix.support.prose import listing


def workbook_rows(data: bytes, sheet: str | None, check_long: Callable[[list[Row]], None]) -> list[Row]:
    """Return the rows of the named sheet, or of the only one that is visible and holds numbers.

    `check_long` is given the first rows of a sheet that has more than a square could.
    """
    load = require("openpyxl", "xlsx").load_workbook
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise too_large(f"more than {MAX_BYTES:,} bytes when unpacked")
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load(io.BytesIO(data), read_only=True, data_only=True)) as values,
            closing(load(io.BytesIO(data), read_only=True)) as formulas,
        ):
            name = _choose_sheet(values, sheet)
            return _rows(values[name], formulas[name], check_long)
    except (HessfixError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"It is not a readable xlsx file ({error}). Save it as xlsx or CSV.") from error


def _choose_sheet(book: Any, wanted: str | None) -> str:
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"It has no sheet {wanted!r}, only {listing(map(repr, names))}.")
        return wanted
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    candidates = [sheet.title for sheet in visible if _holds_numbers(sheet)]
    if len(candidates) > 1:
        raise InputError(f"The sheets {listing(map(repr, candidates))} all hold numbers. Choose one with --sheet.")
    return str((candidates or names)[0])


def _holds_numbers(sheet: Any) -> bool:
    rows = (Row.of(0, map(_as_text, (cell.value for cell in cells))) for cells in _cells(sheet))
    return any(row.numbers > 1 for row in rows)


def _cells(sheet: Any) -> Iterator[Any]:
    # Some programs record a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return iter(sheet.iter_rows())


def _rows(values: Any, formulas: Any, check_long: Callable[[list[Row]], None]) -> list[Row]:
    filled = []
    for line, (cells, sources) in enumerate(zip(_cells(values), _cells(formulas), strict=True), 1):
        for cell, source in zip(cells, sources, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise InputError(
                    f"The formula in {source.coordinate} has no stored value. Save the file from a spreadsheet."
                )
        texts = [_as_text(cell.value) for cell in cells]
        if any(texts):
            filled.append((Row.of(line, texts), len(texts)))
            if len(filled) == MAX_LINES + 1:
                check_long([row for row, _ in filled])
    width = max((length for _, length in filled), default=0)
    return [Row.of(row.line, row.cells + [""] * (width - length)) for row, length in filled]


def _as_text(value: Any) -> str:
    if isinstance(value, float) and not value.is_integer():
        # Without a decimal mark, a true number reads the same whichever mark the cells that hold text use.
        sign, digits, power = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{power}"
    return "" if value is None else str(int(value) if isinstance(value, float) else value).strip()
