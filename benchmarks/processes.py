"""Time a call, or run Python in a process of its own, on one core."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ONE_THREAD = dict.fromkeys(("MOTTLE_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def on_one_core(command: list[Any], seconds: float | None = None, **environment: str) -> str:
    """What the command prints until it ends or its time is up."""

    def pin() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    options: Any = {"env": os.environ | ONE_THREAD | environment, "preexec_fn": pin, "stdout": subprocess.PIPE}
    try:
        return subprocess.run(
            [sys.executable, *map(str, command)], timeout=seconds, check=True, **options
        ).stdout.decode()
    except subprocess.TimeoutExpired as expired:
        return (expired.stdout or b"").decode()


def timed_call(function: Callable[..., object], *arguments: Any) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def timed_process(command: list[Any], cache: Path) -> float:
    """The seconds of one whole process on one core, with compiled code kept in `cache`."""
    return timed_call(lambda: on_one_core(command, MOTTLE_CACHE_DIR=str(cache)))
