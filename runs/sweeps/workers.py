"""Run a sweep's points on this machine, serially or on processes."""

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from ...core import limits
from ...core.compiling.notices import fallback_reason, note_fallback, withhold_fallback_note
from ...core.cores import BLAS_VARIABLES
from ...core.worker import become_worker
from .tasks import DIED, Finished, Outcome, RunTask, Task

_ONE_THREAD = dict.fromkeys(("MOTTLE_THREADS", "OMP_NUM_THREADS", *BLAS_VARIABLES), "1")
#: A point that has killed this many workers is given up.
_TRIES = 3


def next_finished(finished: "queue.SimpleQueue[Any]", while_waiting: Callable[[], None] = lambda: None) -> Any:
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=limits.POLL_SECONDS)
        while_waiting()


def serially(run_task: RunTask, task: Callable[[int], Task], indices: Sequence[int]) -> Finished:
    return ((index, run_task(task(index))) for index in indices)


def serve(run_task: RunTask) -> None:
    """A worker's life: a task on each line of its input, and a reply on a line of its output."""
    replies = os.fdopen(become_worker(), "w")
    withhold_fallback_note()
    for line in sys.stdin:
        outcome = run_task(json.loads(line))
        print(json.dumps({"outcome": outcome, "fallback": fallback_reason()}), file=replies, flush=True)


class _Process:
    """A fresh interpreter. A fork would hang on threaded plans, and multiprocessing would rerun the user's script."""

    def __init__(self, module: str) -> None:
        self._command = [sys.executable, "-P", "-m", module]
        self._child: Any = None
        self._closed = False

    def run(self, task: Task) -> Outcome:
        for _ in range(_TRIES):
            if self._closed:
                break
            if self._child is None:
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                self._child = subprocess.Popen(self._command, env=os.environ | _ONE_THREAD, **pipes)
            with suppress(OSError, ValueError):
                print(json.dumps(task), file=self._child.stdin, flush=True)
                reply = json.loads(self._child.stdout.readline())
                if reply["fallback"]:
                    note_fallback(reply["fallback"])
                return reply["outcome"]
            self._end()
        return DIED

    def _end(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.kill()
            with suppress(OSError), child:
                pass

    def close(self) -> None:
        self._closed = True
        self._end()


def on_processes(run_task: RunTask, task: Callable[[int], Task], indices: Sequence[int], count: int) -> Finished:
    waiting, lock = iter(indices), threading.Lock()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    processes = [_Process(run_task.__module__) for _ in range(min(count, len(indices)))]
    stopped = threading.Event()

    def feed(process: _Process) -> None:
        try:
            while not stopped.is_set():
                with lock:
                    index = next(waiting, None)
                if index is None:
                    return
                finished.put((index, process.run(task(index))))
        except Exception as error:
            finished.put(error)

    for process in processes:
        threading.Thread(target=feed, args=(process,), daemon=True).start()
    try:
        for _ in indices:
            if isinstance(item := next_finished(finished), Exception):
                raise item
            yield item
    finally:
        stopped.set()
        for process in processes:
            process.close()
