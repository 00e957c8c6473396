"""Run many small jobs through joblib, on whichever backend is configured."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from hessfix.errors import InputError
from hessfix.studies.watchdog import watch_parent
from hessfix.support.progress import is_watched
from hessfix.support.quiet import quiet

Result = TypeVar("Result")
_CANNOT_BE_SENT = (
    "Your function cannot be sent to the workers, since it refers to something that cannot be pickled, "
    "such as an open file or a lock. Create that inside the function, or use one process."
)


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0):
        raise InputError(f"`n_jobs` must be a number of workers, or -1 for one on each core; not {n_jobs!r}.")


@contextmanager
def finishing(jobs: Iterable[Callable[[], Result]], n_jobs: int | None) -> Iterator[Iterator[Result]]:
    """Yield the jobs' results as they finish. Leaving the block cancels the rest."""
    backend = get_active_backend()[0]
    if type(backend).__name__ == "MultiprocessingBackend":
        raise InputError("joblib's 'multiprocessing' backend cannot return results as they finish. Use 'loky'.")
    with ExitStack() as stack:
        if type(backend).__name__ == "DaskDistributedBackend":
            jobs = _checked_for_pickling(jobs)
            stack.enter_context(_reporting_abandoned_tasks(backend))
        # Jobs go as functions without arguments. joblib would scatter a large argument to a single Dask worker,
        # and the run could not survive the loss of that one.
        calls = (delayed(job)() for job in jobs)
        # Copy-on-write, since some of statsmodels' compiled code refuses a read-only array.
        results = Parallel(n_jobs, return_as="generator_unordered", mmap_mode="c", **_watched(backend))(calls)
        try:
            yield results
        except pickle.PicklingError as error:
            raise InputError(_CANNOT_BE_SENT) from error
        finally:
            with quiet():  # joblib warns of the jobs that it cancels
                results.close()


def _watched(backend: Any) -> dict[str, Any]:
    """Return the options that make local workers end with this process. A cluster's workers are not ours to end."""
    if type(backend).__name__ != "LokyBackend":
        return {}
    own = backend.backend_kwargs
    return {"initializer": watch_parent, "initargs": (own.get("initializer"), own.get("initargs", ()))}


def _checked_for_pickling(jobs: Iterable[Callable[[], Result]]) -> Iterator[Callable[[], Result]]:
    """Refuse a task that Dask cannot pickle, for which joblib would wait for ever."""
    import cloudpickle  # comes with Dask

    rest = iter(jobs)
    first = list(islice(rest, 1))
    try:
        cloudpickle.dumps(first)
    except Exception as error:
        raise InputError(_CANNOT_BE_SENT) from error
    return chain(first, rest)


@contextmanager
def _reporting_abandoned_tasks(backend: Any) -> Iterator[None]:
    """Raise when Dask gives up on a task, such as one that kills every worker. joblib would wait for ever."""
    method = "submit" if "submit" in vars(type(backend)) else "apply_async"  # its name in older versions of joblib
    setattr(backend, method, partial(_submit, getattr(backend, method)))
    try:
        yield
    finally:
        vars(backend).pop(method, None)


def _submit(submit: Callable[..., Any], batch: Any, callback: Callable[[Any], None]) -> Any:
    future = submit(batch, callback=callback)
    future.add_done_callback(lambda done: None if done.exception() is None else callback(done.exception()))
    return future


@contextmanager
def progress_bar(show: bool | str, total: int, done: int, unit: str) -> Iterator[Callable[[], Any]]:
    """Yield a function to call for each finished job. "auto" shows the bar for long runs that someone is watching."""
    if not (show is True or (show == "auto" and is_watched())):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc="hessfix", total=total, initial=done, unit=f" {unit}", delay=0 if show is True else 2) as bar:
        yield bar.update
