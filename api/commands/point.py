"""One point of a sweep or row of a balloon, as it runs in any process.

`python -m mottle.commands.point` serves them over its pipes.
"""

import importlib
import json
from collections.abc import Callable, Sequence
from typing import Any

from ..core.cores import cores
from ..core.errors import MottleError
from ..core.messages import silenced
from ..runs.experiments.experiment import Experiment
from ..runs.experiments.overrides import overridden
from ..runs.experiments.schema import amended, validated
from ..runs.sweeps.cluster import on_cluster
from ..runs.sweeps.tasks import Finished, Outcome, Task
from ..runs.sweeps.workers import on_processes, serially, serve

#: The function in the module of each analysis. Only the one in use is imported, since some compile loops.
_FUNCTIONS = {"dispersion": "dispersion", "turing": "turing_thresholds", "speed": "speed", "orbit": "orbit"}
COMMANDS = ("simulate", *_FUNCTIONS, "steady")


def _summary(task: Task) -> dict[str, Any]:
    tables = overridden(validated(task["experiment"]), task["changes"])
    has_stored_start = bool(task["start"] and tables.start)
    if has_stored_start:
        tables = amended(tables, {"initial": task["start"]}, removed=["start"])
    experiment, command = Experiment(tables), task["command"]
    if command == "simulate":
        from .simulate import failure_of, finished_run

        # Threaded plans round differently, and would make results depend on the worker.
        with finished_run(experiment, threads=1) as run:
            if run.status == "failed":
                raise failure_of(run)
            return run.json_summary()
    if command == "balloon":
        from .balloon_rows import row_entries

        return row_entries(experiment, **task["options"])
    if command == "steady":
        from .steady import steady_in_sweep

        return json.loads(steady_in_sweep(experiment, has_stored_start, **task["options"]).attrs["summary"])
    function = getattr(importlib.import_module(f"{__package__}.{command}"), _FUNCTIONS[command])
    return json.loads(function(experiment, **task["options"]).attrs["summary"])


def run_task(task: Task) -> Outcome:
    """Whatever goes wrong, the other points go on."""
    try:
        with silenced():
            return Outcome(summary=_summary(task))
    except MottleError as error:
        return Outcome(reason=str(error))
    except Exception as error:
        return Outcome(reason=f"{type(error).__name__}: {error}")


def dispatch(task: Callable[[int], Task], indices: Sequence[int], workers: int | None, scheduler: Any) -> Finished:
    if scheduler:
        return on_cluster(run_task, task, indices, scheduler)
    if (workers := workers or cores()) == 1:
        return serially(run_task, task, indices)
    return on_processes(run_task, task, indices, workers)


if __name__ == "__main__":
    serve(run_task)
