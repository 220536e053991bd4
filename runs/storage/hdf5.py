"""Open HDF5 files, which NetCDF-4 files are, also on disks that have no locks."""

import errno
import os
from collections.abc import Callable
from typing import Any, TypeVar

from ...core.errors import InputError
from ...core.locks import NO_LOCKS

File = TypeVar("File")

#: h5py's option. A draft needs no lock, since no other process knows its name.
WITHOUT_LOCK: dict[str, Any] = {"locking": False}


def opened_for_reading(opener: Callable[[dict[str, Any]], File]) -> File:
    """`opener` takes options for h5py.

    The lock is tried first, because HDF5 refuses a file that the same process has open under another setting.
    """
    try:
        return opener({})
    except OSError as error:
        # Another program has the file open for writing, so what is read might be half of a change.
        if error.errno == errno.EAGAIN:
            raise
        return opener(WITHOUT_LOCK)


def unreadable(error: Exception, if_damaged: str) -> InputError:
    """What to say of a failure to read. One that comes from the system says nothing about the file's content."""
    code = getattr(error, "errno", None)
    if code == errno.EAGAIN:
        return InputError("another program is writing this file. Close it there, and try again")
    if code in NO_LOCKS:
        return InputError("this disk has no locks, but HDF5 is told to use them. Unset HDF5_USE_FILE_LOCKING")
    # A damaged file may make the library seek to a place that cannot be.
    return InputError(f"cannot be read: {os.strerror(code)}" if code and code != errno.EINVAL else if_damaged)
