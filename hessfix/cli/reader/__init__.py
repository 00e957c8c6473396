"""Reading a matrix from a file as people save or paste it."""

from hessfix.cli.reader.matrix import read_matrix
from hessfix.cli.reader.page import Format

__all__ = ["Format", "read_matrix"]
