"""Ctrl-C during work that should be finished or saved first."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")

#: The seconds that work which may be abandoned gets to end by itself. The rest of a second is left for saving.
_GRACE = 0.3


class Abandoned(KeyboardInterrupt):
    """A call was cut off, and may have left its objects half changed."""


class Interrupt:
    """Calling it says whether Ctrl-C or SIGTERM has come."""

    def __init__(self) -> None:
        self._timer: threading.Timer | None = None
        self._may_abandon = self._is_overdue = self._is_reminder = False

    def __call__(self) -> bool:
        return self._timer is not None

    def handle(self, number: int, _: Any) -> None:
        if self._timer is None:
            self._timer = threading.Timer(_GRACE, self._remind, (number,))
            self._timer.start()
        elif not self._is_reminder:
            raise KeyboardInterrupt
        else:
            self._is_reminder, self._is_overdue = False, True
            if self._may_abandon:
                raise Abandoned

    def _remind(self, number: int) -> None:
        """Only a signal's handler can raise an exception in the main thread."""
        self._is_reminder = True
        _thread.interrupt_main(signal.Signals(number))

    def abandonable(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Make a call that raises Abandoned if it does not return soon after an interrupt."""
        try:
            self._may_abandon = True
            if self._is_overdue:
                raise Abandoned
            return function(*arguments)
        finally:
            self._may_abandon = False

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()


@contextmanager
def deferred_interrupt(outcome: str) -> Iterator[Interrupt]:
    """Hold back the first Ctrl-C or SIGTERM until the block ends; a second one acts at once.

    `outcome` tells the user what was saved.
    """
    interrupt = Interrupt()
    if threading.current_thread() is not threading.main_thread():
        yield interrupt
        return
    # A signal that is ignored stays so, and a handler from outside Python (None) could not be put back.
    held = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    previous = {number: signal.signal(number, interrupt.handle) for number in held}
    try:
        yield interrupt
    finally:
        try:
            interrupt.close()
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
    if interrupt():
        raise KeyboardInterrupt(f"interrupted; {outcome}")
