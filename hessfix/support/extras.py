"""Importing the optional dependencies."""

from importlib import import_module
from types import ModuleType

from hessfix.errors import HessfixError


class MissingExtraError(HessfixError, ImportError):
    """A feature needs an optional package that is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the `extra` that provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = {"docx": "python-docx"}.get(package, package)
        raise MissingExtraError(
            f"This needs {package}, which could not be imported ({error}). Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in a clone of hessfix.',
            name=module,
        ) from error
