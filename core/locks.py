"""File locks that the system releases when their process dies."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: Linux's own ENOTSUPP, which has no name outside its kernel. Some cluster file systems pass it on.
_KERNELS_ENOTSUP = 524
#: How a disk says that it has no locks, as Lustre and NFS may.
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _KERNELS_ENOTSUP)


@contextmanager
def exclusive(path: Path) -> Iterator[int]:
    """Hold the lock `path`. Raise BlockingIOError if another holder has it.

    On a disk without locks it goes on without one.
    """
    with open(path, "ab") as handle:
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError as error:
                raise BlockingIOError(str(path)) from error
            try:
                yield handle.fileno()
            finally:
                # Windows may take a while to release the lock of a file that is merely closed.
                msvcrt.locking(handle.fileno(), msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
            yield handle.fileno()
