"""What a run gives its user: frames on one grid, with their outputs, and its summary."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..core.arrays import Array
from ..models.formulas.calculus import uniform
from ..models.formulas.codegen import array_function
from ..models.formulas.expr import T, X, Y, symbols
from ..patterns.kinds import Pattern
from ..patterns.power import power_spectrum
from ..patterns.sampled_run import SampledRun
from ..patterns.spacing import frames_since
from ..pde.base.engine import Engine, Switch
from ..pde.base.grid import AXES, Grid
from ..pde.selection.choice import ON_STENCILS
from ..pde.stencil.space.mesh import Mesh
from .experiments.experiment import Experiment
from .starts.start import Start
from .storage.journal import Journal
from .storage.netcdf import Extra
from .summaries import optional

Status = Literal["running", "complete", "interrupted", "failed"]


@dataclass(frozen=True)
class FieldRange:
    min: float
    max: float
    mean: float


@dataclass(frozen=True)
class RunSummary:
    t: float
    boundary: str | list[str] | None
    #: One number if all axes have the same.
    points: int | tuple[int, ...] | None
    #: The one that ran last; None without a domain.
    method: str | None
    steps: int
    fields: dict[str, FieldRange]
    pattern: Pattern | None
    status: Status
    notes: list[str]
    warnings: list[str]
    walls: dict[str, dict[str, str]] | None = optional()
    kernel_walls: Mapping[str, str] | None = optional()
    integrator: str | None = optional()
    calculus: str | None = optional()
    switches: list[Switch] | None = optional()
    checked: dict[str, float] | None = optional()
    error: str | None = optional()


def about_setting(experiment: Experiment) -> dict[str, Any]:
    """The entries of a `RunSummary` that the experiment alone decides."""
    habitat = experiment.habitat
    return {
        "boundary": habitat.boundary if habitat else None,
        "walls": (habitat.walls.in_force or None) if habitat else None,
        "kernel_walls": (habitat.kernel_walls or None) if habitat else None,
        "calculus": (experiment.simulate.calculus or "ito") if experiment.model.noise else None,
    }


def with_outputs(experiment: Experiment, t: float, values: Array, grid: Grid | None) -> Array:
    """A frame's fields, followed by its outputs."""
    if not experiment.outputs:
        return values
    model, places = experiment.model, grid.coordinates() if grid else ()
    arguments = (T, *symbols("u", len(model.all_fields)), *model.parameter_symbols, *(X, Y)[: len(places)])
    function = array_function(uniform(list(experiment.outputs.values())), arguments)
    return np.array(np.broadcast_arrays(*values, *function(np.float64(t), *values, *model.parameters, *places)))


def field_ranges(names: Sequence[str], values: Array, grid: Grid | None) -> dict[str, FieldRange]:
    means = [u.mean() for u in values]
    if grid and grid.is_open:
        means = list(values.reshape(len(values), -1) @ Mesh(grid).shares)
    return {name: FieldRange(u.min(), u.max(), mean) for name, u, mean in zip(names, values, means, strict=True)}


def points_of(grid: Grid | None) -> int | tuple[int, ...] | None:
    """One number if all axes have the same."""
    if grid is None:
        return None
    return grid.shape[0] if len(set(grid.shape)) == 1 else grid.shape


def coordinates_of(times: Sequence[float], grid: Grid | None) -> dict[str, Array]:
    return {"t": np.array(times)} | dict(zip(AXES, grid.axes() if grid else (), strict=False))


def as_sampled_run(
    experiment: Experiment, times: Sequence[float], frame: Callable[[int], Array], grid: Grid | None, method: str | None
) -> SampledRun:
    run = SampledRun.of_run(experiment.simulated_model, np.array(times), frame, grid, method)
    return replace(run, is_opened=bool(experiment.habitat and experiment.habitat.is_opened))


@dataclass(frozen=True)
class OutputFrames:
    """A journal's frames on the output grid, which may have grown since they were made."""

    experiment: Experiment
    journal: Journal
    engine: Engine

    @cached_property
    def grid(self) -> Grid | None:
        return self.engine.grid

    @property
    def names(self) -> list[str]:
        return [*self.experiment.fields, *self.experiment.outputs]

    def coordinates(self) -> dict[str, Array]:
        return coordinates_of(self.journal.times, self.grid)

    def fields_at(self, index: int) -> Array:
        values, grid = self.journal.frame(index), self.grid
        if grid is None or values.shape[1:] == grid.shape:
            return values
        own, t = grid.resized(values.shape[1:]), self.journal.times[index]
        if index or self.experiment.start:
            return self.engine.resample(t, values, grid)
        # Interpolating a step would ring, so the formulas are evaluated again and only noise is interpolated.
        start = Start(self.experiment, locally=isinstance(self.engine, ON_STENCILS))
        count, rest = len(self.experiment.model.fields), values.copy()
        rest[:count] -= start.smooth_part(own)
        values = np.array(self.engine.resample(t, rest, grid))
        values[:count] += start.smooth_part(grid)
        return values

    def __iter__(self) -> Iterator[Array]:
        """Each frame's fields, followed by its outputs."""
        for index, t in enumerate(self.journal.times):
            yield with_outputs(self.experiment, t, self.fields_at(index), self.grid)

    def last_ranges(self) -> dict[str, FieldRange]:
        return field_ranges(self.experiment.fields, self.fields_at(len(self.journal.times) - 1), self.grid)

    def spectra(self) -> dict[str, Extra]:
        """For a run with noise on a domain. A name that the experiment uses itself gets a trailing _."""
        if self.grid is None or not self.experiment.model.noise:
            return {}
        power = power_spectrum(self.fields_at, frames_since(np.array(self.journal.times), 1 / 2), self.grid)

        def free(name: str) -> str:
            while name in self.names:
                name += "_"
            return name

        k, by_field = free("k"), zip(self.experiment.fields, power.values, strict=True)
        return {k: (k, power.wavenumbers)} | {free(f"{name}_power"): (k, values) for name, values in by_field}

    def sampled_run(self) -> SampledRun:
        return as_sampled_run(self.experiment, self.journal.times, self.fields_at, self.grid, self.engine.method_name)
