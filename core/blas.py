"""Dense algebra on one thread. For matrices of a few hundred rows, more threads lose more than they gain."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 - its library must be loaded to be limited
from threadpoolctl import threadpool_limits

# The limit belongs to the whole process, so the first thread to come sets it and the last to leave lifts it.
_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
