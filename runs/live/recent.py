"""The recent frames of a live run: as the pattern measures see them, and as a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import PRINTED_PRECISION, Array
from ...patterns.sampled_run import SampledRun
from ..experiments.experiment import Experiment
from ..run_output import (
    RunSummary,
    about_setting,
    as_sampled_run,
    coordinates_of,
    field_ranges,
    points_of,
    with_outputs,
)
from .frames import Frame, on_grid

if TYPE_CHECKING:
    import xarray as xr

_CHANGED = (
    "this run was changed in the explorer, last at t = {t:g}. Its frames are those since then, and a simulation of its "
    "experiment does not give them"
)


@dataclass(frozen=True)
class RecentRun:
    experiment: Experiment
    #: Evenly spaced. Just after a change there are none.
    frames: Sequence[Frame]
    now: Frame
    changed_at: float | None
    #: Those of the last leg.
    method: str | None
    integrator: str | None
    steps: int
    #: Why the run has failed, if it has.
    error: str | None

    def _values(self, frame: Frame) -> Array:
        """On the present grid, which may be finer than the frame's own."""
        return on_grid(frame.values, self.now.grid, is_local=self.method == "stencil")

    def sampled(self) -> SampledRun:
        def fields_at(index: int) -> Array:
            return self._values(self.frames[index])

        return as_sampled_run(
            self.experiment, [frame.t for frame in self.frames], fields_at, self.now.grid, self.method
        )

    def as_result(self, warnings: list[str], notes: list[str]) -> "xr.Dataset":
        """In the form that `simulate` gives. Its last frame is the present state."""
        from ..results import result

        experiment, now = self.experiment, self.now
        # A time that differs from the present one only by rounding would look like the same frame twice.
        frames = [*(frame for frame in self.frames if frame.t < now.t * (1 - PRINTED_PRECISION)), now]
        values = np.array([with_outputs(experiment, frame.t, self._values(frame), now.grid) for frame in frames])
        coordinates = coordinates_of([frame.t for frame in frames], now.grid)
        names = [*experiment.fields, *experiment.outputs]
        summary = RunSummary(
            t=now.t,
            **about_setting(experiment),
            points=points_of(now.grid),
            method=self.method,
            integrator=self.integrator,
            steps=self.steps,
            fields=field_ranges(experiment.fields, now.values, now.grid),
            pattern=None,
            status="failed" if self.error else "complete",
            error=self.error,
            notes=notes if self.changed_at is None else [_CHANGED.format(t=self.changed_at), *notes],
            warnings=warnings,
        )
        variables = {name: (tuple(coordinates), values[:, index]) for index, name in enumerate(names)}
        return result("simulate", experiment, summary, variables, coordinates)
