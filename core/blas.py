"""Dense algebra on one thread. For matrices of a few hundred rows, more threads lose more than they gain."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

import scipy.linalg  # noqa: F401 - its library must be loaded to be limited
from threadpoolctl import threadpool_limits


class _ThreadLimit:
    """BLAS has one limit for the whole process. It is set while more callers vote for it than against it."""

    def __init__(self) -> None:
        self._lock, self._held, self._votes = threading.Lock(), ExitStack(), 0

    def _add(self, vote: int) -> None:
        with self._lock:
            self._votes += vote
            self._held.close()
            if self._votes > 0:
                self._held.enter_context(threadpool_limits(1, "blas"))

    @contextmanager
    def voting(self, vote: int) -> Iterator[None]:
        self._add(vote)
        try:
            yield
        finally:
            self._add(-vote)


_LIMIT = _ThreadLimit()


def one_thread() -> AbstractContextManager[None]:
    return _LIMIT.voting(1)


def all_threads() -> AbstractContextManager[None]:
    """Within `one_thread`, for a large matrix."""
    return _LIMIT.voting(-1)
