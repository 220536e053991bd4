"""Open HDF5 files, which NetCDF-4 files are, also on disks that have no locks."""

import errno
import re
from collections.abc import Callable
from typing import Any, TypeVar

from ...core.errors import InputError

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
        if error.errno in (errno.EAGAIN, errno.EACCES) and re.search(r"\block\b", str(error)):
            raise InputError("another program is writing this file. Close it there, and try again") from None
        if isinstance(error, PermissionError):
            raise InputError("cannot be read: Permission denied") from None
        return opener(WITHOUT_LOCK)
