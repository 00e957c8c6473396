"""Opening a file, and turning its bytes into lines of text."""

import codecs
import io
import os
import re
import sys
from contextlib import nullcontext

from hessfix.cli.reader.limits import MAX_BYTES, MAX_CELLS_PER_LINE, MAX_LINES, too_large
from hessfix.errors import InputError

_CHUNK = 1 << 22
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_bytes(path: str, encoding: str | None) -> bytes:
    """Read a file, or standard input for ``-``. One that is too large or not text is refused from its start."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            if path != "-" and os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise too_large(f"more than {MAX_BYTES:,} bytes")
            data = io.BytesIO()
            while chunk := file.read(_CHUNK):
                if not data.tell() and len(chunk) == _CHUNK and not is_workbook(chunk):
                    _check_start(chunk, encoding)
                data.write(chunk)
                if data.tell() > MAX_BYTES:
                    raise too_large(f"more than {MAX_BYTES:,} bytes")
            return data.getvalue()
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from error


def decode(data: bytes, encoding: str | None, remarks: list[str]) -> list[str]:
    """Return the lines of the text."""
    chosen = _declared(data, encoding)
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen is not None:
            raise InputError(f"It is not valid {chosen}. Name its encoding with --encoding.") from error
        try:
            text = data.decode("cp1252")
        except UnicodeError:
            raise InputError("It is neither UTF-8 nor Windows-1252. Name its encoding with --encoding.") from error
        remarks.append("Read as Windows-1252, since it is not UTF-8. If labels look wrong, use --encoding.")
    return _lines(text)


def _declared(data: bytes, encoding: str | None) -> str | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if encoding is not None:
        try:
            "".encode(encoding)
        except (LookupError, ValueError):
            raise InputError(f"--encoding {encoding} is not known. Try a name such as cp1250.") from None
        return encoding
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), 4000) // 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in data[:4000]:
        raise InputError("It is not a text or xlsx file. Save the matrix as CSV.")
    return None


def _lines(text: str) -> list[str]:
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # The pattern is lazy about memory: a file of a billion short lines is refused without a list of them.
    for count, _ in enumerate(re.finditer(r"(?m)^[^\d\n]*+\d", text)):
        if count == MAX_LINES:
            raise too_large(f"more than {MAX_LINES:,} rows")
    lines = text.split("\n")
    longest = max(lines, key=len)
    if len(longest) > MAX_CELLS_PER_LINE and _count_cells(longest) > MAX_CELLS_PER_LINE:
        raise too_large(f"a row of more than {MAX_CELLS_PER_LINE:,} cells")
    return lines


def _count_cells(line: str) -> int:
    """A count that decimal commas and labels with spaces do not inflate."""
    for delimiter in "\t;|":
        if line.count(delimiter) > 100:
            return line.count(delimiter) + 1
    counts = [count for count in (line.count(","), len(line.split(None, 2 * MAX_CELLS_PER_LINE))) if count > 100]
    return min(counts, default=0)


def _check_start(chunk: bytes, encoding: str | None) -> None:
    _lines(chunk.decode(_declared(chunk, encoding) or "utf-8", errors="replace"))
