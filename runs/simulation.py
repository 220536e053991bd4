"""One run: it drives an engine, and keeps its frames and checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import limits
from ..core.arrays import Array
from ..core.errors import InputError, NumericalError, located
from ..patterns.verdict import measure_pattern
from ..pde.base.engine import Snapshot
from ..pde.base.grid import Grid
from . import engines
from .checking import INTERRUPTED, Check, check
from .descriptions import descriptions
from .experiments.documents import Remarks
from .experiments.experiment import Experiment
from .pace import PaceWatch
from .run_output import OutputFrames, RunSummary, Status, about_setting, points_of
from .schedule import as_run, frame_count, require_no_missed_times, resumed_frame_count, times_after
from .starts.data_remarks import about_detail
from .storage import netcdf
from .storage.checkpoint import Checkpoint, pack, unpack
from .storage.files import InUse
from .storage.interrupts import Abandoned, Interrupt
from .storage.journal import Journal
from .storage.layouts.common import Stored
from .summaries import as_json, attributes

#: The pause after a snapshot, a checkpoint or writing the output is this many times what that took. So each of them
#: takes at most 5% of the time, however large the run grows.
_PAUSE_PER_COST = 20
#: The least seconds between two snapshots that are kept in memory, for the case that Ctrl-C cuts a step off.
_MIN_SNAPSHOT_SECONDS = 0.1


class _EngineState(NamedTuple):
    steps: int
    snapshot: Snapshot | None


class Run:
    def __init__(self, experiment: Experiment, journal: Journal, output: Path | None = None) -> None:
        self.experiment, self.journal, self.output = experiment, journal, output
        self.status: Status = "running"
        self._until, self._count = experiment.simulate.until, frame_count(experiment)
        self._checkpoint, self._resumed_steps = b"", 0
        self._failure: str | None = None
        self._check = Check()
        self._regions: list[Stored] = []
        #: While a resumed run is computed again from its start, the time of the checkpoint that it has yet to reach.
        self._replay_to: float | None = None
        self.pace = PaceWatch(has_domain=experiment.domain is not None)
        #: The engine between two recent steps; and whether that must stand for it, since a later one was cut off.
        self._recent, self._is_cut_off = _EngineState(0, None), False

    def begin(self, threads: int) -> None:
        self.experiment = self.experiment.as_simulated()
        domain = self.experiment.domain
        self._check_size(self.experiment.grid if domain and domain.points else None)
        self.engine, first, self._beginning = engines.begin(self.experiment, threads)
        self.journal.forget()
        self.journal.rewind(0)
        self.journal.append(0.0, first)

    def _check_size(self, grid: Grid | None) -> None:
        variables = len(self.experiment.fields) + len(self.experiment.outputs)
        size = 8 * self._count * variables * (grid.size if grid else 1)
        if size > (limit := limits.OUTPUT_BYTES if self.output else limits.MEMORY_RESULT_BYTES):
            key = "times" if self.experiment.simulate.times else "frames"
            advice = f"Use fewer {key} or points"
            if size < limits.OUTPUT_BYTES:
                advice += ", or give an output file"
            raise InputError(
                f"simulate.{key}: the result would take {size / 1e9:.3g} GB; the limit is {limit / 1e9:g} GB. {advice}"
            )

    def _take_up_frames(self, output: Path) -> Checkpoint | None:
        """Load the frames of the unfinished run, or else of the stored one. Returns their checkpoint, if any."""
        if (saved := self.journal.saved()) is not None:
            checkpoint = unpack(saved)
            self._count = resumed_frame_count(self.experiment, checkpoint)
            self.journal.rewind(checkpoint.frames)
            return checkpoint
        if not output.exists():
            return None
        checkpoint = unpack(netcdf.read_checkpoint(output))
        self._count = resumed_frame_count(self.experiment, checkpoint)
        self.journal.rewind(0)
        with closing(netcdf.read_frames(output, self.experiment.fields)) as frames:
            for t, values in frames:
                self.journal.append(t, values)
        return checkpoint

    def resume(self) -> bool:
        """False if there is nothing to resume."""
        assert self.output is not None
        with located(str(self.output)):
            if (checkpoint := self._take_up_frames(self.output)) is None:
                return False
            require_no_missed_times(self.experiment, self.journal.times)
        self._beginning, self._resumed_steps = checkpoint.beginning, checkpoint.steps
        self._regions = checkpoint.regions
        if checkpoint.has_opened_walls:
            self.experiment = self.experiment.with_open_walls()
        self.engine = engines.revive(self.experiment, self.journal.frame(0), checkpoint)
        if (self._remaining() < self.engine.earliest).any():
            self._replay()
        self._check_size(self.engine.grid)
        return True

    def _replay(self) -> None:
        """Frames before the checkpoint cannot be had from it. Steps do not depend on frames, so take them again."""
        self._replay_to = self.engine.earliest
        self.engine = engines.rewound(self.experiment, self.journal.frame(0), self.engine)
        note = f"new frames lay before the checkpoint at t = {self._replay_to:.6g}, so the run was computed again"
        self._beginning = replace(self._beginning, notes=[*self._beginning.notes, note])

    def _remaining(self) -> Array:
        return times_after(self.journal.times[-1], self.experiment, self._count)

    def _pauses(self, stop: Interrupt) -> Iterator[float]:
        """Drive the engine through the frames. It yields the time reached whenever the run may be saved or stopped."""
        times = self._remaining()
        if self._replay_to is not None:
            # The stored frames are made again too, for the warnings that they give.
            times = np.append(self.journal.times[1:], times)
        for target in times.tolist():
            while not stop.abandonable(self.engine.advance, target):
                yield self.engine.t
            values = stop.abandonable(self.engine.frame_at, target)
            if target > self.journal.times[-1]:
                self.journal.append(target, values)
            yield target

    def advance(self, progress: Callable[[float], None], stop: Interrupt) -> None:
        """Run to the end, or until `stop`. What is finished is in the output whatever happens."""
        self._next_save = self._next_publication = time.monotonic() + self.experiment.simulate.checkpoint_seconds
        if self.output:
            self._take_snapshot()
        try:
            for t in self._pauses(stop):
                self.pace.observe(self.engine, len(self.journal.times))
                if self._replay_to is not None and t >= min(self._replay_to, self._until):
                    self._replay_to, self._next_snapshot = None, 0.0
                self._check_size(self.engine.grid)
                progress(t / self._until)
                if stop():
                    self.status = "interrupted"
                    return
                if self.output and self._replay_to is None:
                    self._save_if_due()
        except Abandoned:
            self.status, self._is_cut_off = "interrupted", True
            return
        except NumericalError as error:
            self.status, self._failure = "failed", str(error)
            raise
        finally:
            self.pace.end()
        self.status = "complete"

    def check(self, progress: Callable[[float], None], stop: Interrupt) -> None:
        """Compare a complete run with a finer one. That takes long, so the run is saved first."""
        if self.output:
            self.save()
        try:
            self._check = stop.abandonable(check, self.frames, progress, stop)
        except Abandoned:
            self._check = INTERRUPTED

    def _take_snapshot(self) -> None:
        began = time.monotonic()
        self._recent = _EngineState(self._steps, self.engine.snapshot())
        taken = time.monotonic()
        self._next_snapshot = taken + max(_MIN_SNAPSHOT_SECONDS, _PAUSE_PER_COST * (taken - began))

    def _save_if_due(self) -> None:
        now = time.monotonic()
        if now >= self._next_snapshot:
            self._take_snapshot()
        if now >= self._next_save:
            self._save_during_run()

    def _save_during_run(self) -> None:
        interval, began = self.experiment.simulate.checkpoint_seconds, time.monotonic()
        self.save()
        saved = time.monotonic()
        # An interval of 0 asks for every checkpoint, whatever it costs.
        self._next_save = saved + max(interval, _PAUSE_PER_COST * (saved - began)) if interval else saved
        if saved >= self._next_publication:
            # A viewer may hold the file. The frames are safe in the journal meanwhile.
            with suppress(InUse):
                self.publish()
            published = time.monotonic()
            self._next_publication = published + max(interval, _PAUSE_PER_COST * (published - saved))

    @property
    def _steps(self) -> int:
        # An engine without a snapshot counts from 0 again, once it has more to do.
        return self.engine.steps or self._resumed_steps

    def _pack(self) -> bytes:
        # Steps do not depend on frames, so an earlier snapshot goes on to the same ones.
        steps, snapshot = self._recent if self._is_cut_off else (self._steps, self.engine.snapshot())
        checkpoint = Checkpoint(
            experiment=self.experiment.to_dict(),
            frames=len(self.journal.times),
            last_time=self.journal.times[-1],
            planned_frames=self._count,
            beginning=self._beginning,
            steps=steps,
            engine_name=self.engine.name,
            snapshot=snapshot,
            regions=self._regions,
            has_opened_walls=bool(self.experiment.habitat and self.experiment.habitat.is_opened),
        )
        return pack(checkpoint)

    def save(self) -> None:
        self._checkpoint = self._pack()
        self.journal.save(self._checkpoint)

    def publish(self) -> None:
        assert self.output is not None and self.journal.folder is not None
        is_saved = self.status in ("running", "interrupted")
        checkpoint, frames = self._checkpoint if is_saved else self._pack(), self.frames
        coordinates, spectra = frames.coordinates(), {} if self.status == "running" else frames.spectra()
        names = [*coordinates, *frames.names, *spectra]
        about_variables = descriptions(names, coordinates, "simulate", self.experiment.to_dict(), {})
        contents = coordinates, frames.names, frames, self.attributes(), checkpoint, spectra, about_variables
        netcdf.write_run(self.output, self.journal.folder, *contents)

    def write_output(self) -> None:
        """Publish a run that has stopped. The checkpoint stays unless the output makes it needless."""
        if self.status == "interrupted":
            if self._replay_to is None:
                self.save()
                with suppress(InUse):
                    self.publish()
            return
        try:
            self.publish()
        except InUse:
            self.save()
            raise
        self.journal.forget()

    @property
    def frames(self) -> OutputFrames:
        return OutputFrames(self.experiment, self.journal, self.engine)

    def summary(self) -> RunSummary:
        return self._summarise() if self.status == "running" else self._final_summary

    @cached_property
    def _final_summary(self) -> RunSummary:
        return self._summarise()

    def _summarise(self) -> RunSummary:
        frames = self.frames
        pattern, reasons = measure_pattern(frames.sampled_run()) if self.status == "complete" else (None, [])
        about_data = about_detail(self.experiment, frames.grid) if frames.grid else Remarks()
        return RunSummary(
            t=self.journal.times[-1],
            **about_setting(self.experiment),
            points=points_of(frames.grid),
            method=self.engine.method_name,
            integrator=self.engine.integrator,
            switches=self.engine.switches or None,
            steps=self._steps,
            fields=frames.last_ranges(),
            pattern=pattern,
            status=self.status,
            notes=self._beginning.notes + about_data.notes + self.engine.notes() + reasons,
            warnings=self._beginning.warnings + about_data.warnings + self.engine.warnings() + self._check.warnings,
            checked=self._check.deviations,
            error=self._failure,
        )

    def json_summary(self) -> dict[str, Any]:
        return as_json(self.summary(), self.experiment)

    def attributes(self) -> dict[str, Any]:
        document = as_run(self.experiment, self._count, self.journal.times)
        return attributes("simulate", document, self.json_summary()) | {"status": self.status}
