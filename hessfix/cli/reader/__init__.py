"""Reading a matrix from a file as people save or paste it."""

from hessfix.cli.reader.matrix import Format, read_matrix

__all__ = ["Format", "read_matrix"]
