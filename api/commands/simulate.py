"""mottle simulate."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.cores import cores
from ..core.errors import InputError, NumericalError, located
from ..core.messages import announce
from ..runs.descriptions import described
from ..runs.experiments.experiment import Source, load
from ..runs.progress import progress_bar
from ..runs.simulation import Run
from ..runs.storage.files import resumable, writing
from ..runs.storage.interrupts import Interrupt, deferred_interrupt
from ..runs.storage.journal import CHECKPOINT_FILE, Journal

if TYPE_CHECKING:
    import xarray as xr


def dataset_of(run: Run) -> "xr.Dataset":
    import xarray as xr

    if run.output:
        from ..runs.storage.datasets import open_result

        return open_result(run.output)
    frames = run.frames
    coordinates = frames.coordinates()
    values = np.empty((len(frames.names), *map(len, coordinates.values())))
    for index, frame in enumerate(frames):
        values[:, index] = frame
    variables = {name: (tuple(coordinates), field) for name, field in zip(frames.names, values, strict=True)}
    dataset = xr.Dataset(variables | frames.spectra(), coordinates, run.attributes())
    return described(dataset, run.experiment.to_dict(), {})


def _advance(run: Run, progress: bool, check: bool, stop: Interrupt) -> None:
    # A failure stays in the run's status, so that the frames so far can be delivered.
    with suppress(NumericalError), progress_bar("simulate", progress) as report:
        run.advance(report, stop)
    if check and run.status == "complete":
        with progress_bar("check", progress) as report:
            run.check(report, stop)


def _advance_to_file(run: Run, progress: bool, check: bool) -> None:
    """On Ctrl-C the run saves itself as it was between two steps, and a write that has begun is finished."""
    with deferred_interrupt(f"the run has ended, and is in {run.output}") as stop:
        _advance(run, progress, check, stop)
        run.write_output()
        if run.status == "interrupted":
            raise KeyboardInterrupt(
                f"stopped with the frames up to t = {run.journal.times[-1]:g} in {run.output}; go on with --resume"
            )


@contextmanager
def finished_run(
    source: Source,
    output: Any = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
    threads: int | None = None,
    check: bool = False,
) -> Iterator[Run]:
    """The run once it is complete or has failed, and is in its output if it has one."""
    experiment, path = load(source), None if output is None else Path(output)
    if resume and (path is None or force):
        raise InputError("--resume needs the output to go on with (-o FILE.nc), and cannot be combined with --force")
    with ExitStack() as stack:
        folder = stack.enter_context(resumable(path, force, resume, "run", CHECKPOINT_FILE)) if path else None
        stack.enter_context(writing(path or Path("the temporary folder"), "go on with --resume" if path else ""))
        journal = Journal(folder)
        stack.callback(journal.close)
        run = Run(experiment, journal, path)
        stack.enter_context(run.pace.in_background())
        if not (resume and run.resume()):
            with located(experiment.name):
                run.begin(threads or cores())
        if path:
            _advance_to_file(run, progress, check)
        else:
            _advance(run, progress, check, Interrupt())
        yield run


def failure_of(run: Run) -> NumericalError:
    summary, name = run.summary(), run.experiment.name
    message = f"{name}: {summary.error}." if name else f"{summary.error}."
    if run.json_summary()["warnings"]:
        message += " The warnings give a likely cause."
    if run.output:
        message += f" The frames up to t = {summary.t:g} are in {run.output}."
    return NumericalError(message)


def simulate(
    experiment: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
    check: bool = False,
) -> "xr.Dataset":
    """Run the experiment: one variable for each field, on (t), (t, x) or (t, x, y).

    With `output` the frames go to that file as they come, and `resume` goes on with what is there.
    With `check` it is run again on twice the points at a tenth of the tolerance, and the summary has `checked`.
    On blow-up it raises NumericalError, whose `partial` is the Dataset so far.
    """
    with finished_run(experiment, output, resume, force, progress, check=check) as run:
        announce(run.json_summary()["warnings"])
        dataset = dataset_of(run)
        if run.status == "failed":
            error = failure_of(run)
            error.partial = dataset
            raise error
    return dataset
