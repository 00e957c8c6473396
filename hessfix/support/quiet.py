"""Silence the warnings that our own calls into numpy and statsmodels provoke."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

_lock = threading.Lock()
_filters = ExitStack()
_users = 0


@contextmanager
def quiet() -> Iterator[None]:
    """Ignore warnings and floating-point errors, and restore the caller's settings afterwards.

    Warning filters are shared by all threads, so the first to enter saves them and the last to leave restores them.
    """
    global _users
    with _lock:
        if _users == 0:
            _filters.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("ignore")
        _users += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _filters.close()
