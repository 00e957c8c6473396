"""Opening a file, and turning its bytes into lines of text."""

import codecs
import heapq
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO

from hessfix.cli.reader.limits import MAX_BYTES, MAX_CELLS_PER_LINE, MAX_LINES, MAX_LONG_LINES, MAX_VARIABLES, too_large
from hessfix.cli.reader.numbers import is_text
from hessfix.cli.reader.table import triangle_side
from hessfix.errors import InputError

_CHUNK = 1 << 22
# A mark that a line has this many times is its delimiter, and no part of a label or a title.
_MANY = 100
# Enough bytes to tell text from other files.
_SNIFF = 4000
# Given the first lines of a file that has more than a square could, it raises an error unless they explain that.
LongCheck = Callable[[list[str]], None]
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


def read_bytes(path: str, encoding: str | None, check_long: LongCheck) -> bytes:
    """Read a file, or standard input for ``-``. One that is too large or not text is refused from its two ends."""
    try:
        with ExitStack() as stack:
            file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            start = file.read(_CHUNK)
            if len(start) < _CHUNK:
                return start
            text = None if is_workbook(start) else _declared(start, encoding) or "utf-8"
            if text is not None:
                _lines(start.decode(text, errors="replace"), check_long, whole=False)
            if path == "-" or not file.seekable():
                file = _spooled(start, file, stack.enter_context(tempfile.TemporaryFile()))
            size = file.seek(0, os.SEEK_END)
            if size > MAX_BYTES:
                raise too_large(f"more than {MAX_BYTES:,} bytes")
            if text is not None:
                # A lower triangle shows its size only at its end. The start has any byte order mark.
                file.seek((size - _CHUNK) // 4 * 4)
                _check_end((start[:4] + file.read()).decode(text, errors="replace"))
            file.seek(0)
            return file.read()
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from error


def _spooled(start: bytes, stream: IO[bytes], copy: IO[bytes]) -> IO[bytes]:
    chunk = start
    while chunk and copy.tell() <= MAX_BYTES:
        copy.write(chunk)
        chunk = stream.read(_CHUNK)
    return copy


def decode(data: bytes, encoding: str | None, remarks: list[str], check_long: LongCheck) -> list[str]:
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
    return _lines(text, check_long, whole=True)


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
    even, odd = data[:_SNIFF:2].count(0), data[1:_SNIFF:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), _SNIFF) // 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in data[:_SNIFF]:
        raise InputError("It is not a text or xlsx file. Save the matrix as CSV.")
    return None


def _lines(text: str, check_long: LongCheck, whole: bool) -> list[str]:
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # The pattern is lazy about memory: a file of a billion short lines is refused without a list of them.
    for count, match in enumerate(re.finditer(r"(?m)^[^\d\n]*+\d", text)):
        if count == MAX_LINES:
            check_long(text[: match.start()].split("\n"))
        if count == MAX_LONG_LINES:
            raise InputError(f"It has more than {MAX_LONG_LINES:,} lines. Save the matrix as a square or a triangle.")
    lines = text.split("\n")
    # A line has more characters than cells.
    wide = [_count_cells(line) for line in heapq.nlargest(2, lines, key=len) if len(line) > MAX_CELLS_PER_LINE]
    # One long line alone may be a packed triangle.
    if wide and wide[0] > MAX_CELLS_PER_LINE and (len(wide) > 1 or (whole and not triangle_side(wide[0]))):
        raise _too_wide()
    return lines


def _check_end(text: str) -> None:
    """Refuse a last row that is too long. The first line of `text` is only the end of one."""
    for line in heapq.nlargest(1, reversed(text.splitlines()[1:]), key=len):
        start = re.split(r"[\s,;|]+", line[:_MANY].strip())[:-1]
        # A row's label is words, or its position.
        label = sum(map(is_text, start)) or any(
            word.isdecimal() and int(word) >= MAX_VARIABLES - 1 for word in start[:1]
        )
        if _count_cells(line) - label > MAX_VARIABLES:
            raise _too_wide()


def _too_wide() -> InputError:
    return too_large(f"a row of more than {MAX_VARIABLES:,} entries")


def _count_cells(line: str) -> int:
    """Return a count that decimal commas and labels with spaces do not inflate."""
    line = line.strip(" \t;|,")
    for delimiter in "\t;|":
        if line.count(delimiter) > _MANY:
            return line.count(delimiter) + 1
    counts = (line.count(",") + 1, sum(1 for _ in re.finditer(r"\S+", line)))
    return min((count for count in counts if count > _MANY), default=0)
