"""The `hessfix` command, for matrices that are kept in files."""

from hessfix.cli.commands import main

__all__ = ["main"]
