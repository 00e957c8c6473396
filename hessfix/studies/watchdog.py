"""End a worker process when the process that started it is gone. A killed parent cannot tell its workers to stop."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from typing import Any

_SECONDS_BETWEEN_LOOKS = 0.5


def watch_parent(initializer: Callable[..., Any] | None, arguments: tuple[Any, ...]) -> None:
    """Start the watch in this worker, then run any initializer that the user gave joblib."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if initializer is not None:
        initializer(*arguments)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    if parent.sentinel is not None:  # loky gives one only on Windows
        parent.join()
    else:
        while os.getppid() == parent.pid:  # an orphan is adopted at once
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)
