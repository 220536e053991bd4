"""Run a sweep's points on a Dask cluster."""

import importlib
import itertools
import json
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from ...core.errors import InputError
from ...core.messages import announce
from ...core.version import VERSION
from .tasks import DIED, Finished, Outcome, RunTask, Task
from .workers import next_finished

#: Enough to keep any cluster busy and to make an adaptive one grow, without flooding the scheduler.
_MOST_SUBMITTED = 2000
#: A scheduler that has not answered by then is most likely at another address.
_CONNECT_SECONDS = 15
#: A batch system may take hours to start workers, so after this long the sweep only says what it waits for.
_PATIENCE_SECONDS = 60


@contextmanager
def _client_for(scheduler: Any) -> Iterator[Any]:
    """The user's own Client, which stays open, or a new one for an address or a cluster."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install Mottle with its extra, as in pip install '.[dask]'") from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("scheduler: expected a Client that is open and not asynchronous")
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler: cannot reach a Dask scheduler at {scheduler} ({error}). Start one with dask scheduler"
        ) from None
    with client:
        yield client


def _remote_function() -> Callable[..., dict[str, Any]]:
    """A nested function travels as code, so its check also runs on a worker whose Mottle knows nothing of it."""

    def run_point(version: str, module: str, function: str, task: str) -> dict[str, Any]:
        own_version = importlib.import_module("mottle").__version__
        if own_version != version:
            return {"other_version": own_version}
        return getattr(importlib.import_module(module), function)(json.loads(task))

    return run_point


def _outcome(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome = future.result()
    except KilledWorker:
        return DIED
    except Exception as error:
        raise InputError(f"--scheduler: the cluster failed ({error!r}). Every worker needs Mottle installed") from None
    if "other_version" in outcome:
        raise InputError(
            f"--scheduler: a worker has Mottle version {outcome['other_version']}, but this is version {VERSION}, "
            "and their results may differ. Install the same version on every machine"
        )
    return outcome


def on_cluster(run_task: RunTask, task: Callable[[int], Task], indices: Sequence[int], scheduler: Any) -> Finished:
    """Points are submitted whether or not workers exist, since an adaptive cluster grows only when it has work."""
    waiting, run_point = iter(indices), _remote_function()
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    check_at = time.monotonic() + _PATIENCE_SECONDS

    def submit(count: int) -> None:
        for index in itertools.islice(waiting, count):
            arguments = VERSION, run_task.__module__, run_task.__name__, json.dumps(task(index))
            future = client.submit(run_point, *arguments, pure=False)
            running[future] = index
            future.add_done_callback(finished.put)

    def mention_missing_workers() -> None:
        nonlocal check_at
        if time.monotonic() > check_at:
            check_at = float("inf")
            if not client.nthreads():
                address = client.scheduler.address
                announce([f"the sweep is waiting for a worker. Start one with dask worker {address} --nthreads 1"])

    with _client_for(scheduler) as client:
        try:
            submit(_MOST_SUBMITTED)
            while running:
                future = next_finished(finished, mention_missing_workers)
                yield running.pop(future), _outcome(future)
                submit(1)
        finally:
            # The user's Client outlives the sweep, and should not go on with its points.
            with suppress(Exception):
                client.cancel(list(running))
