"""Where pickles of the first two releases look for `Table`."""

from hessfix.support.tables.table import Table

__all__ = ["Table"]
