"""Writing a matrix as plain UTF-8 CSV."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hessfix.errors import InputError
from hessfix.support.spreadsheet import csv_cell, spreadsheet_safe


def check_destination(output: str | None, inputs: list[str]) -> None:
    """Refuse a destination before any time is spent on what would go there."""
    if inputs.count("-") > 1:
        raise InputError("Only one file can come from standard input.")
    if output is None or output == "-":
        return
    path = Path(output)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"The result is CSV, which a spreadsheet can open. Write to {path.with_suffix('.csv')}.")
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {output}: name a file in a folder that exists.")
    if os.path.isfile(path) and any(os.path.isfile(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{output} is also an input, and would be lost. Write to another file.")


def write_matrix(matrix: Any, output: str | None) -> None:
    """Write to standard output, or replace the file `output` in one step."""
    try:
        if output is None or output == "-":
            _write_to_stdout(matrix)
        elif os.path.exists(output) and not os.path.isfile(output):
            with open(output, "wb") as device:
                device.writelines(_lines(matrix))
        else:
            _replace(Path(output).resolve(), matrix)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {output or 'the result'}: {error.strerror or error}.") from error


def _write_to_stdout(matrix: Any) -> None:
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.writelines(_lines(matrix))
    else:
        sys.stdout.writelines(line.decode() for line in _lines(matrix))
    sys.stdout.flush()


def _replace(path: Path, matrix: Any) -> None:
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")
    scratch = path.with_name(f".hessfix-{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as file:
            if path.exists():
                shutil.copymode(path, scratch)
            file.writelines(_lines(matrix))
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _lines(matrix: Any) -> Iterator[bytes]:
    labels = [csv_cell(spreadsheet_safe(label)) for label in matrix.index] if isinstance(matrix, pd.DataFrame) else []
    if labels:
        yield (",".join(["", *labels]) + "\n").encode()
    for position, row in enumerate(np.asarray(matrix)):
        # Every digit is kept: rounding would make the matrix indefinite again.
        yield (",".join([*labels[position : position + 1], *map(repr, row.tolist())]) + "\n").encode()
