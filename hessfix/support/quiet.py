"""Silence the warnings that our own calls into numpy and statsmodels provoke, in the calling thread only."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

_is_quiet = ContextVar("is_quiet", default=False)
_lock = threading.Lock()
_undo = ExitStack()
_users = 0


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_quiet.get()


class _Silenced(Warning, metaclass=_MatchesWhileQuiet):
    """Filters are shared by all threads. One for this category matches any warning of a quiet thread, and no other."""


_FILTER = ("ignore", None, _Silenced, None, 0)


@contextmanager
def quiet() -> Iterator[None]:
    """Ignore this thread's warnings and floating-point errors. The last thread to leave removes the filter."""
    global _users
    with _lock:
        if _users == 0:
            # A library may put an "always" filter ahead of ours, as statsmodels does when it is first imported.
            warnings.showwarning = show = partial(_show_unless_quiet, warnings.showwarning)
            _undo.callback(_restore, show, warnings.filters)
        warnings.simplefilter("ignore", _Silenced)
        _users += 1
    token = _is_quiet.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _is_quiet.reset(token)
        with _lock:
            _users -= 1
            if _users == 0:
                _undo.close()


def _show_unless_quiet(show: Callable[..., None], *arguments: Any, **options: Any) -> None:
    if not _is_quiet.get():
        show(*arguments, **options)


def _restore(show: "partial[None]", first_filters: Any) -> None:
    """Undo only what `quiet` did: another thread may have set filters of its own, or swapped the list of them."""
    if warnings.showwarning is show:
        warnings.showwarning = show.args[0]
    filters: Any
    for filters in (first_filters, warnings.filters):
        with suppress(ValueError):
            filters.remove(_FILTER)
