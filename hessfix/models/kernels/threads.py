"""Share a large evaluation between the cores that BLAS is allowed to use."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

# The BLAS limit is process-wide: two callers that overlapped could each restore the other's value.
_limiting = Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def map_in_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return ``[function(task) for task in tasks]``, in as many threads as BLAS would have used."""
    if len(tasks) < 2 or not _limiting.acquire(blocking=False):
        return [function(task) for task in tasks]

    def run(task: Task) -> Result:
        with np.errstate(all="ignore"):
            return function(task)

    try:
        workers = min((library["num_threads"] for library in _blas().info()), default=1)
        if workers < 2:
            return [function(task) for task in tasks]
        with _blas().limit(limits=1), ThreadPoolExecutor(workers) as pool:
            return list(pool.map(run, tasks))
    finally:
        _limiting.release()
