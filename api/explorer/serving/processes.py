"""A worker process, as the server sees it. A process can be ended in the middle of a step, which a thread cannot."""

import asyncio
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Literal

from ...core.cores import BLAS_VARIABLES
from .. import workers

Role = Literal["run", "quick", "slow", "downloads"]


class Refused(Exception):
    """The call has no result, for the reason in the message."""


class Worker:
    def __init__(self, role: Role) -> None:
        limited = BLAS_VARIABLES if role == "run" else (*BLAS_VARIABLES, "MOTTLE_THREADS")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", workers.__name__, role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(limited, "1"),
        )
        #: One thread, so that calls wait for each other.
        self._thread = ThreadPoolExecutor(1)
        self.is_alive = True

    def _exchange(self, name: str, arguments: tuple[Any, ...]) -> tuple[Any, str | None]:
        process = self._process
        assert process.stdin and process.stdout
        try:
            # The arguments are unpacked only when the call is made, so that a fault in that gets a reply too.
            pickle.dump((name, pickle.dumps(arguments)), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self.is_alive = False
            return None, "the process that computed this has ended, perhaps for lack of memory"

    async def call(self, name: str, *arguments: Any) -> Any:
        """Call a method of the `Runner`, or a function of `theory` or `downloads`."""
        if not self.is_alive:
            raise Refused("the process that computed this has been ended")
        result, refusal = await asyncio.wrap_future(self._thread.submit(self._exchange, name, arguments))
        if refusal is not None:
            raise Refused(refusal)
        return result

    def close(self) -> None:
        self.is_alive = False
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        # This closes the pipes, and waits for the process.
        with suppress(OSError), self._process:
            pass
