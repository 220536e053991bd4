"""A worker's life: calls come in on its standard input, and their results go out on its standard output, as pickles.

It is started as `python -m mottle.explorer.workers ROLE`, and ends at once when its input is closed.
"""

import importlib
import os
import pickle
import queue
import sys
import threading
import traceback
from contextlib import suppress
from typing import Any

from ...core.errors import MottleError
from ...core.messages import silenced
from ...core.worker import become_worker

#: Seconds after which Python hands over to a waiting thread. With its usual 5 ms, the thread that measures the pattern
#: would hold up each of a step's many compiled calls for that long.
_SWITCH_INTERVAL = 1e-4
#: By role, how far a worker gives way to the run and the browser when cores are few.
_NICENESS = {"run": 0, "quick": 0, "slow": 3, "downloads": 0}


def _read_calls(calls: "queue.SimpleQueue[tuple[str, bytes]]") -> None:
    """In a thread, so that a server which has died is noticed in the middle of a long call too."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def _service_for(role: str) -> Any:
    if role == "run":
        from .runner import Runner

        return Runner()
    return importlib.import_module(".downloads" if role == "downloads" else ".theory", __package__)


def _outcome(service: Any, name: str, arguments: bytes) -> tuple[Any, str | None]:
    """The result, or else the message for the page."""
    try:
        with silenced():
            return getattr(service, name)(*pickle.loads(arguments)), None
    except MottleError as error:
        return None, str(error)
    except MemoryError:
        return None, "the memory ran out; use fewer points"
    except Exception as error:
        traceback.print_exc()
        return None, f"a fault in Mottle: {error!r}. The terminal shows where"


def serve(role: str) -> None:
    replies = os.fdopen(become_worker(), "wb")
    if hasattr(os, "nice"):
        os.nice(_NICENESS[role])
    service = _service_for(role)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    calls: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_read_calls, args=(calls,), daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(_outcome(service, *calls.get()), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
    os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1])
