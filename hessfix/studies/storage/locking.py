"""An exclusive lock on an open file, which the system lifts when the process ends in any way."""

import errno
import sys
from typing import BinaryIO

_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


def try_lock(file: BinaryIO) -> bool:
    """Take the lock, or return False if another writer holds it. Raises OSError if the file system has no locks."""
    try:
        _set_lock(file, True)
    except OSError as error:
        if error.errno in _HELD:
            return False
        raise
    return True


def unlock(file: BinaryIO) -> None:
    """Release the lock. Closing the file is not enough if a forked process still has it open."""
    _set_lock(file, False)


if sys.platform == "win32":
    import msvcrt

    def _set_lock(file: BinaryIO, locked: bool) -> None:
        file.seek(2**31 - 2)  # a locked byte cannot be read, so take one far beyond the data
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(file: BinaryIO, locked: bool) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN)
