"""mottle simulate."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError, NumericalError, located
from ..experiment import Source, load
from ..files import resumable, writing
from ..journal import Journal
from ..progress import cores, progress_bar
from ..simulation import Run
from ..summaries import announce

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def _stoppable(wanted: bool) -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C or SIGTERM only asks to stop, so that the run can save itself between two steps."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    asked: list[int] = []

    def ask(number: int, _: Any) -> None:
        if asked:
            raise KeyboardInterrupt
        asked.append(number)

    previous = {number: signal.signal(number, ask) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(asked)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def dataset_of(run: Run) -> "xr.Dataset":
    import xarray as xr

    if run.output:
        from ..results import open_result

        return open_result(run.output)
    coordinates = run.coordinates()
    values = np.empty((len(run.names), *map(len, coordinates.values())))
    for index, frame in enumerate(run.frames()):
        values[:, index] = frame
    variables = {name: (tuple(coordinates), field) for name, field in zip(run.names, values, strict=True)}
    return xr.Dataset(variables, coordinates, run.attributes())


@contextmanager
def finished_run(
    source: Source,
    output: Any = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
    threads: int | None = None,
    stored: dict[str, Any] | None = None,
) -> Iterator[Run]:
    """The run once it is complete or has failed, and is in its output if it has one."""
    experiment, path = load(source), None if output is None else Path(output)
    if resume and (path is None or force):
        raise InputError("--resume needs the output to go on with (-o FILE.nc), and cannot be combined with --force")
    with ExitStack() as stack:
        folder = stack.enter_context(resumable(path, force, resume, "run", "checkpoint.npz")) if path else None
        stack.enter_context(
            writing(path or Path("the temporary folder"), "Free some space, and go on with --resume" * bool(path))
        )
        journal = Journal(folder)
        stack.callback(journal.close)
        run = Run(experiment, journal, path)
        if not (resume and run.resume()):
            with located(experiment.name):
                run.begin(threads or cores(), stored)
        with _stoppable(path is not None) as stop:
            try:
                with progress_bar("simulate", progress) as report:
                    run.advance(report, stop)
            except NumericalError:
                pass
            if path:
                if run.status == "interrupted":
                    run.save()
                run.publish()
                if run.status != "interrupted":
                    journal.forget()
        if run.status == "interrupted":
            raise KeyboardInterrupt(
                f"stopped with the frames up to t = {journal.times[-1]:g} in {path}; go on with --resume"
            )
        yield run


def failure_of(run: Run) -> NumericalError:
    summary = run.summary()
    kept = f" The frames up to t = {summary['t']:g} are in {run.output}." if run.output else ""
    source = f"{run.experiment.name}: " if run.experiment.name else ""
    hint = " The warnings give a likely cause." * bool(summary["warnings"])
    return NumericalError(f"{source}{summary['error']}.{hint}{kept}")


def simulate(
    experiment: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
) -> "xr.Dataset":
    """Run the experiment: one variable for each field, on (t), (t, x) or (t, x, y).

    With `output` the frames go to that file as they come, and `resume` goes on with what is there.
    On blow-up it raises NumericalError, whose `partial` is the Dataset so far.
    """
    with finished_run(experiment, output, resume, force, progress) as run:
        announce(run.summary()["warnings"])
        dataset = dataset_of(run)
        if run.status == "failed":
            error = failure_of(run)
            error.partial = dataset
            raise error
    return dataset
