"""The engine for flows: a Fourier or cosine pseudo-spectral method, with exponential Adams steps.

`adams` takes the steps and `step_control` accepts or rejects them. Between steps this module checks the grid (see
`regridding`), the signs, the stiffness of a variable diffusivity or a settled pattern, and whether the run stalls.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ..base.engine import Engine, Problem, Snapshot, Watcher
from ..base.failures import has_stalled
from ..base.frozen_coefficients import better_damping
from ..base.grid import Grid
from ..base.positivity import lift_to_zero
from ..delays.history import Prehistory, Samples
from ..delays.memory import Delays, Remembered
from ..stencil.assembly.signs import negative_densities
from .adams import Adams, AdamsSnapshot
from .decay import REJECTIONS_IF_STIFF, better_decay
from .diagnostics import TOLERANCES_TO_WARN, VISIBLE_SHARE, Negative, SpectralDiagnostics, about_ignition, warnings_from
from .regridding import Regridder, first_grid
from .step_control import AdamsControlState, AdamsStepControl, initial_control_state
from .system import SpectralSystem, program_on

#: The steps between two checks of the grid. Each costs a part of a step, and a tail grows over many.
_CHECK_EVERY = 8
#: On the finest grid allowed, the tail can only lead to a warning, which is less urgent.
_FINEST_GRID_EVERY = 32
#: The steps between two checks for a coarser grid or another extra decay, which only save work.
_TUNING_EVERY = 64
#: The steps between two checks of the diffusivities, which cost several steps each.
_DAMPING_EVERY = 128
#: The steps between two checks of the signs. Each frame is checked too.
_SIGNS_EVERY = 256
#: The steps between two checks for a stall. No passing difficulty takes so many.
_STALL_EVERY = 32_000
#: After a change of grid, this many steps pass before it is coarsened, so that it does not go back and forth.
_SETTLING_STEPS = 100

#: Local errors add up over many steps; this share of the tolerance for each keeps the sum near the tolerance.
_LOCAL_SHARE = 0.5
#: One call of `advance` does about this many points times steps, which takes some tens of milliseconds.
_WORK_PER_CALL = 2**19
#: Python's own work in a step takes as long as this many points.
_STEP_OVERHEAD = 2048


@dataclass(frozen=True, eq=False)
class SolverSnapshot(Snapshot):
    """Its `values` are those of the start."""

    method: AdamsSnapshot
    memory: AdamsControlState
    record: SpectralDiagnostics
    remembered: Remembered | None = None


def steps_per_call(points: int) -> int:
    """Few enough that `advance` returns soon."""
    return _WORK_PER_CALL // (points + _STEP_OVERHEAD)


def spectral_prehistory(problem: Problem, system: SpectralSystem) -> Prehistory | None:
    if (before := problem.prehistory) is None:
        return None
    return lambda t: system.rows(system.grid.analyse(before(t, system.grid)))


def _from_values(system: SpectralSystem, grid: Grid, values: Array) -> Array:
    return system.rows(grid.transfer(grid.analyse(values.reshape(-1, *grid.shape)), system.grid))


class Solver(Engine):
    name = "spectral"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        model, grid = problem.model, problem.domain
        self._is_quasilinear = program_on(model, grid).may_diffuse
        self._longest_step = problem.longest_step
        spectra = grid.analyse(problem.values)
        self._limits, self.record = first_grid(problem, spectra)
        system = self._system()
        state = system.rows(grid.transfer(spectra, system.grid))
        self._delays: Delays | None = None
        if model.lags:
            taken_over = problem.past and problem.past.mapped(partial(_from_values, system, grid))
            self._set_history(
                system, Remembered(taken_over or Samples.at_start(model, state), [(problem.t, list(grid.shape))])
            )
        self.method = Adams(system, problem.t, state)
        self._set_up_control(initial_control_state(self.method))
        self.controller.move(0, 1)

    def _system(self) -> SpectralSystem:
        problem, record = self.problem, self.record
        grid = problem.domain.resized(record.shape)
        return SpectralSystem(
            problem.model, grid, np.array(record.extra_damping), problem.options.threads, record.extra_decay
        )

    def _set_history(self, system: SpectralSystem, remembered: Remembered) -> None:
        problem = self.problem
        self._delays = Delays(
            problem.model, system.buffers, remembered, spectral_prehistory(problem, system), is_sum=True
        )
        system.past = self._delays.past

    def _change_system(self) -> None:
        old, new = self.method.system, self._system()
        if self._delays:
            remembered = self._delays.remembered()
            samples = remembered.samples.mapped(lambda rows: new.rows(old.grid.transfer(old.spectra(rows), new.grid)))
            self._set_history(new, replace(remembered, samples=samples))
            self.controller.delays = self._delays
        self.method.change_system(new)

    def past_on_grid(self) -> Samples | None:
        """The delay history as values on the finest grid so far, for an engine that takes the run over."""
        if self._delays is None:
            return None
        return self._delays.past.samples().mapped(lambda rows: self._on_grid(rows, self.grid).reshape(len(rows), -1))

    def _on_grid(self, rows: Array, grid: Grid) -> Array:
        system = self.method.system
        return grid.synthesise(system.grid.transfer(system.spectra(rows), grid))

    def _set_up_control(self, memory: AdamsControlState) -> None:
        self.controller = AdamsStepControl(
            self.method, _LOCAL_SHARE * self.problem.tolerance, self._longest_step, memory
        )
        self.controller.delays = self._delays
        self._regridder = Regridder(self.problem, self._limits, self.record, self.method, memory.least_sizes)

    @property
    def t(self) -> float:
        return self.method.t

    @property
    def steps(self) -> int:
        return self.controller.memory.steps

    @property
    def work(self) -> float:
        """See `base.work`."""
        return self.controller.memory.work

    @property
    def cells(self) -> int:
        """The points in use."""
        return self.method.system.grid.size

    @property
    def grid(self) -> Grid:
        """The finest so far. The steps may be using a coarser one."""
        return self.problem.domain.resized(self.record.finest)

    @property
    def earliest(self) -> float:
        return self.method.earliest

    @property
    def method_name(self) -> str:
        return "spectral"

    def advance(self, target: float) -> bool:
        method, controller, memory = self.method, self.controller, self.controller.memory
        last = memory.steps + max(steps_per_call(self.cells), 2)
        while method.t < target and memory.steps < last:
            if memory.steps % _CHECK_EVERY == 0 and memory.steps:
                with np.errstate(all="ignore"):
                    if self.watcher and self.watcher():
                        return False
                    self._check(memory.steps)
            controller.step()
        return method.t >= target

    def fields_at(self, t: float) -> Array:
        rows = self.method.interpolate(t)
        if not np.abs(rows).max() < BLOW_UP:
            raise self.controller.failure()
        self._regridder.inspect_frame(t, rows)
        values = self._on_grid(rows, self.grid)
        self.note_negatives(t, values)
        return values

    def present_fields(self) -> Array:
        """On the finest grid so far. Unlike a frame they are not inspected, and so cause no warning."""
        return self._on_grid(self.method.state, self.grid)

    def values(self) -> Array:
        """The current fields, on the grid in use."""
        return self._on_grid(self.method.state, self.method.system.grid)

    def _check(self, steps: int) -> None:
        system, record = self.method.system, self.record
        self.controller.check_growth()
        system.grid.make_real(system.spectra(self.method.state))
        may_grow = self.problem.options.automatic or record.shape != record.finest
        if may_grow or steps % _FINEST_GRID_EVERY == 0:
            self._regrid(may_coarsen=steps % _TUNING_EVERY == 0 and steps > record.regridded_at + _SETTLING_STEPS)
        if steps % _SIGNS_EVERY == 0:
            self.note_negatives(self.t, self.values())
        # The first of these checks comes early, as soon as the step has grown from its cautious start.
        if self._is_quasilinear and steps % _DAMPING_EVERY == _DAMPING_EVERY // 2:
            self._move_damping()
        if steps % _TUNING_EVERY == 0:
            self._move_decay()
        if steps % _STALL_EVERY == 0:
            if has_stalled(self.t, record.stall_time, self.problem.until):
                raise self.controller.failure()
            record.stall_time = self.t

    def _regrid(self, may_coarsen: bool) -> None:
        record = self.record
        shape = self._regridder.next_shape(may_coarsen)
        if self._delays and (may_coarsen or shape != record.shape):
            shape = self._delays.shape_for_past(self.t, shape, record.shape)
        if shape != record.shape:
            old = self.method.system.grid
            record.shape, record.regridded_at = shape, self.steps
            record.finest = np.maximum(record.finest, shape).tolist()
            self._change_system()
            self.controller.refresh_limits()
            if self.cells > old.size and np.max(record.roughness) <= 1:
                self._lift_undershoots(old)

    def _lift_undershoots(self, old: Grid) -> None:
        """In a sharp gap, a density may be negative between the old points. Its rates may have a pole there."""
        system, values = self.method.system, self.values()
        flat, is_negative = values.reshape(len(values), -1), negative_densities(self.problem, values)
        if not is_negative.any():
            return
        # Only what the new points reveal is surely an error of the old grid.
        before = self._on_grid(self.method.state, old)
        is_negative &= before.reshape(len(before), -1).min(1) > flat.min(1) / 2
        if not is_negative.any():
            return
        self.note_negatives(self.t, values)
        self.method.state[:] = system.rows(system.grid.analyse(lift_to_zero(values, is_negative)))
        self.method.restart()
        self.controller.move(0, 1)

    def note_negatives(self, t: float, values: Array, share: float | None = None) -> None:
        """Note the fields that undershoot zero by this share of their maximum; by default, by a visible one."""
        flat, record = values.reshape(len(values), -1), self.record
        share = share or max(VISIBLE_SHARE, TOLERANCES_TO_WARN * self.problem.tolerance)
        for i, (least, most) in enumerate(zip(flat.min(1).tolist(), flat.max(1).tolist(), strict=True)):
            is_negative = least < -share * max(most, self.controller.memory.least_sizes[i])
            if is_negative and record.starts_non_negative[i] and t <= self.problem.until:
                seen = record.negative.setdefault(i, Negative(t, least, most))
                seen.least, seen.most = min(seen.least, least), max(seen.most, most)

    def _move_damping(self) -> None:
        """Keep the stiff part of a variable diffusivity in L."""
        method, current = self.method, np.array(self.record.extra_damping)
        wanted = better_damping(self.problem.model, method.system.grid, self.values(), self.t, current, method.step)
        if wanted is not None:
            self.record.extra_damping = wanted.tolist()
            self._change_split()

    def _move_decay(self) -> None:
        method, record, so_far = self.method, self.record, self.controller.memory.rejections
        rejections, record.rejections = so_far - record.rejections, so_far
        if rejections < REJECTIONS_IF_STIFF and not record.extra_decay:
            return
        if (wanted := better_decay(method.system, self.values(), self.t, method.step)) is not None:
            record.extra_decay = wanted
            self._change_split()

    def _change_split(self) -> None:
        self._change_system()
        self.method.restart()
        self.controller.move(0, 1)
        self.controller.refresh_limits()

    def warnings(self) -> list[str]:
        return about_ignition(self.problem) + warnings_from(self.record, self.problem, self.grid)

    def bottleneck(self) -> str:
        limiting = self.problem.model.fields[int(np.argmax(self.method.report.ratio))]
        advice = "Stop earlier, take a smaller domain, or raise simulate.tolerance"
        if self.problem.method == "spectral":
            advice = "If its terms are stiff or sharp, leave simulate.method at auto"
        points = self.method.system.grid.label
        return f"'{limiting}' keeps the steps at {self.method.step:.2g}, on {points} points. {advice}"

    def snapshot(self) -> SolverSnapshot:
        memory, record = copy.deepcopy((self.controller.memory, self.record))
        problem, remembered = self.problem, self._delays.remembered() if self._delays else None
        return SolverSnapshot(problem.values, problem.options, self.method.snapshot(), memory, record, remembered)

    def restore(self, snapshot: SolverSnapshot) -> None:
        memory, self.record = copy.deepcopy((snapshot.memory, snapshot.record))
        system = self._system()
        if snapshot.remembered:
            self._set_history(system, snapshot.remembered)
        self.method = Adams(system, snapshot.method.t, snapshot.method.state)
        self.method.restore(snapshot.method)
        self._set_up_control(memory)
