"""Let the command line say when code is being compiled, which explains a pause in a first run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


def note_compiling() -> None:
    """The listener hears of the first time only."""
    if listener := _LISTENER.get():
        _LISTENER.set(None)
        listener()


@contextmanager
def on_first_compiling(listener: Callable[[], None] | None) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
