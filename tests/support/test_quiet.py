"""`quiet` silences its own thread, and leaves the warnings and the filters of every other thread alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from hessfix.support.quiet import quiet


@contextmanager
def another_quiet_thread():
    inside, leave = threading.Event(), threading.Event()

    def stay():
        with quiet():
            inside.set()
            leave.wait(20)
            warnings.warn("theirs", stacklevel=1)

    with ThreadPoolExecutor(1) as pool:
        stayed = pool.submit(stay)
        inside.wait(20)
        try:
            yield
        finally:
            leave.set()
        stayed.result()


def test_only_the_quiet_thread_is_silenced():
    with warnings.catch_warnings(record=True, action="always") as caught, another_quiet_thread():
        warnings.warn("before", stacklevel=1)
        with quiet():
            np.log(np.zeros(1))
            warnings.warn("within", stacklevel=1)
        warnings.warn("after", stacklevel=1)
    assert [str(one.message) for one in caught] == ["before", "after"]


def test_an_error_filter_still_raises_in_another_thread():
    with warnings.catch_warnings(action="error"), another_quiet_thread(), pytest.raises(UserWarning, match="mine"):
        warnings.warn("mine", stacklevel=1)


def test_a_filter_that_is_set_meanwhile_is_kept_and_shows_nothing_of_the_quiet_thread():
    with warnings.catch_warnings(record=True) as caught:
        before, show = list(warnings.filters), warnings.showwarning
        with another_quiet_thread():
            warnings.simplefilter("always", UserWarning)
        assert warnings.filters == [("always", None, UserWarning, None, 0), *before] and warnings.showwarning is show
    assert not caught


def test_an_error_within_leaves_the_filters_as_they_were():
    before = list(warnings.filters)
    with pytest.raises(ZeroDivisionError), quiet(), quiet():
        raise ZeroDivisionError
    assert warnings.filters == before
