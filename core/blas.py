"""Dense algebra on one thread. For matrices of a few hundred rows, more threads lose more than they gain."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

import scipy.linalg  # noqa: F401 - its library must be loaded to be limited
from threadpoolctl import threadpool_limits


class _Limit:
    """It belongs to the whole process, so it holds while the wishes for it outnumber those against it."""

    def __init__(self) -> None:
        self._lock, self._held, self._wishes = threading.Lock(), ExitStack(), 0

    def _add(self, wish: int) -> None:
        with self._lock:
            self._wishes += wish
            self._held.close()
            if self._wishes > 0:
                self._held.enter_context(threadpool_limits(1, "blas"))

    @contextmanager
    def wished(self, wish: int) -> Iterator[None]:
        self._add(wish)
        try:
            yield
        finally:
            self._add(-wish)


_LIMIT = _Limit()


def one_thread() -> AbstractContextManager[None]:
    return _LIMIT.wished(1)


def all_threads() -> AbstractContextManager[None]:
    """Within `one_thread`, for a large matrix."""
    return _LIMIT.wished(-1)
