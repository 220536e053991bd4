"""Tell the user what explains a pause: that code is being compiled, or that it had to go a slower way."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import shorten

#: It is no MottleWarning, since the result can be trusted. Unless logging is set up, it goes to standard error.
_FALLBACK_NOTE = (
    "note: Mottle could not compile a loop directly (%s). Such loops fall back to numba, and transforms to a library. "
    "The results are the same up to rounding, but the run is slower."
)
#: LLVM's errors can quote whole functions.
_LONGEST_REASON = 160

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


class _Fallbacks:
    """One cause usually makes many loops fall back, so a process notes only the first."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.first_reason: str | None = None


_FALLBACKS = _Fallbacks()


def note_fallback(reason: str) -> None:
    with _FALLBACKS.lock:
        if _FALLBACKS.first_reason is None:
            _FALLBACKS.first_reason = reason
            logging.getLogger(__name__).warning(_FALLBACK_NOTE, shorten(reason, _LONGEST_REASON))


def fallback_reason() -> str | None:
    """Why a loop first fell back in this process, if one has."""
    return _FALLBACKS.first_reason


def withhold_fallback_note() -> None:
    """For a worker, which passes its `fallback_reason` on, so that all workers together give one note."""
    logging.getLogger(__name__).disabled = True
