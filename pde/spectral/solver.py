"""The engine for flows: a Fourier or cosine pseudo-spectral method, with exponential Adams steps.

`adams` takes the steps and `step_control` accepts or rejects them. Between steps this module checks the grid (see
`regridding`), the signs, the stiffness of a variable diffusivity or a settled pattern, and whether the run stalls.
"""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ..base.engine import STEPS_PER_CHECK, Engine, Problem, Snapshot, Watcher
from ..base.failures import has_stalled
from ..base.frozen_coefficients import better_damping
from ..base.grid import Grid
from ..base.margins import REPORTED_RATIO
from ..base.positivity import lift_to_zero
from ..base.work import USUAL_SPECTRAL_STEP, steps_per_call
from ..delays.history import Prehistory, Samples
from ..delays.state import Delays, DelaysSnapshot
from ..stencil.assembly.signs import negative_densities
from .adams import Adams, AdamsSnapshot
from .decay import REJECTIONS_IF_STIFF, better_decay
from .diagnostics import VISIBLE_SHARE, Negative, SpectralDiagnostics, about_ignition, warnings_from
from .regridding import Regridder, first_grid
from .step_control import AdamsControlState, AdamsStepControl, initial_control_state
from .system import SpectralSystem, program_on

#: The steps between two checks of the finest grid allowed. Its tail can only lead to a warning, which is less urgent.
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


@dataclass(frozen=True, eq=False)
class SpectralSnapshot(Snapshot):
    """Its `values` are those of the start."""

    method: AdamsSnapshot
    control_state: AdamsControlState
    diagnostics: SpectralDiagnostics
    remembered: DelaysSnapshot | None = None


def spectral_prehistory(problem: Problem, system: SpectralSystem) -> Prehistory | None:
    if (before := problem.prehistory) is None:
        return None
    return lambda t: system.rows(system.grid.analyse(before(t, system.grid)))


def _from_values(system: SpectralSystem, grid: Grid, values: Array) -> Array:
    return system.rows(grid.transfer(grid.analyse(values.reshape(-1, *grid.shape)), system.grid))


class SpectralSolver(Engine):
    name = "spectral"
    method_name = "spectral"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        model, grid = problem.model, problem.domain
        self._is_quasilinear = program_on(model, grid).may_diffuse
        self._longest_step = problem.longest_step
        spectra = grid.analyse(problem.values)
        self._limits, self.diagnostics = first_grid(problem, spectra)
        system = self._system()
        state = system.rows(grid.transfer(spectra, system.grid))
        self._delays: Delays | None = None
        if model.lags:
            taken_over = problem.delay_history and problem.delay_history.mapped(partial(_from_values, system, grid))
            self._set_history(
                system, DelaysSnapshot(taken_over or Samples.at_start(model, state), [(problem.t, list(grid.shape))])
            )
        self.method = Adams(system, problem.t, state)
        self._set_up_control(initial_control_state(self.method))
        self.controller.move(0, 1)

    def _system(self) -> SpectralSystem:
        problem, diagnostics = self.problem, self.diagnostics
        grid = problem.domain.resized(diagnostics.shape)
        return SpectralSystem(
            problem.model, grid, np.array(diagnostics.extra_damping), problem.options.threads, diagnostics.extra_decay
        )

    def _set_history(self, system: SpectralSystem, remembered: DelaysSnapshot) -> None:
        problem = self.problem
        self._delays = Delays(
            problem.model, system.buffers, remembered, spectral_prehistory(problem, system), is_sum=True
        )
        system.delay_history = self._delays.delay_history

    def _change_system(self) -> None:
        old, new = self.method.system, self._system()
        if self._delays:
            remembered = self._delays.remembered()
            samples = remembered.samples.mapped(lambda rows: new.rows(old.grid.transfer(old.spectra(rows), new.grid)))
            self._set_history(new, replace(remembered, samples=samples))
            self.controller.delays = self._delays
        self.method.change_system(new)

    def history_on_grid(self) -> Samples | None:
        """The delay history as values on the finest grid so far, for an engine that takes the run over."""
        if self._delays is None:
            return None
        return self._delays.delay_history.samples().mapped(
            lambda rows: self._on_grid(rows, self.grid).reshape(len(rows), -1)
        )

    def _on_grid(self, rows: Array, grid: Grid) -> Array:
        system = self.method.system
        return grid.synthesise(system.grid.transfer(system.spectra(rows), grid))

    def _set_up_control(self, control_state: AdamsControlState) -> None:
        self.controller = AdamsStepControl(
            self.method, _LOCAL_SHARE * self.problem.tolerance, self._longest_step, control_state
        )
        self.controller.delays = self._delays
        self._regridder = Regridder(
            self.problem, self._limits, self.diagnostics, self.method, control_state.least_sizes
        )

    @property
    def t(self) -> float:
        return self.method.t

    @property
    def steps(self) -> int:
        return self.controller.control_state.steps

    @property
    def work(self) -> float:
        """See `base.work`."""
        return self.controller.control_state.work

    @property
    def cells(self) -> int:
        """The points in use."""
        return self.method.system.grid.size

    @property
    def grid(self) -> Grid:
        """The finest so far. The steps may be using a coarser one."""
        return self.problem.domain.resized(self.diagnostics.finest)

    @property
    def earliest(self) -> float:
        return self.method.earliest

    def advance(self, target: float) -> bool:
        method, controller, control_state = self.method, self.controller, self.controller.control_state
        last = control_state.steps + max(steps_per_call(self.cells, USUAL_SPECTRAL_STEP), 2)
        while method.t < target and control_state.steps < last:
            if control_state.steps % STEPS_PER_CHECK == 0 and control_state.steps:
                with np.errstate(all="ignore"):
                    if self.watcher and self.watcher():
                        return False
                    self._check(control_state.steps)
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
        system, diagnostics = self.method.system, self.diagnostics
        self.controller.check_growth()
        system.grid.make_real(system.spectra(self.method.state))
        may_grow = self.problem.options.automatic or diagnostics.shape != diagnostics.finest
        if may_grow or steps % _FINEST_GRID_EVERY == 0:
            self._regrid(may_coarsen=steps % _TUNING_EVERY == 0 and steps > diagnostics.regridded_at + _SETTLING_STEPS)
        if steps % _SIGNS_EVERY == 0:
            self.note_negatives(self.t, self.values())
        # The first of these checks comes early, as soon as the step has grown from its cautious start.
        if self._is_quasilinear and steps % _DAMPING_EVERY == _DAMPING_EVERY // 2:
            self._move_damping()
        if steps % _TUNING_EVERY == 0:
            self._move_decay()
        if steps % _STALL_EVERY == 0:
            if has_stalled(self.t, diagnostics.stall_time, self.problem.until):
                raise self.controller.failure()
            diagnostics.stall_time = self.t

    def _regrid(self, may_coarsen: bool) -> None:
        diagnostics = self.diagnostics
        shape = self._regridder.next_shape(may_coarsen)
        if self._delays and (may_coarsen or shape != diagnostics.shape):
            shape = self._delays.shape_for_history(self.t, shape, diagnostics.shape)
        if shape != diagnostics.shape:
            old = self.method.system.grid
            diagnostics.shape, diagnostics.regridded_at = shape, self.steps
            diagnostics.finest = np.maximum(diagnostics.finest, shape).tolist()
            self._change_system()
            self.controller.refresh_limits()
            if self.cells > old.size and np.max(diagnostics.roughness) <= 1:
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
        flat, diagnostics = values.reshape(len(values), -1), self.diagnostics
        share = share or max(VISIBLE_SHARE, REPORTED_RATIO * self.problem.tolerance)
        for i, (least, most) in enumerate(zip(flat.min(1).tolist(), flat.max(1).tolist(), strict=True)):
            is_negative = least < -share * max(most, self.controller.control_state.least_sizes[i])
            if is_negative and diagnostics.starts_non_negative[i] and t <= self.problem.until:
                seen = diagnostics.negative.setdefault(i, Negative(t, least, most))
                seen.least, seen.most = min(seen.least, least), max(seen.most, most)

    def _move_damping(self) -> None:
        """Keep the stiff part of a variable diffusivity in L."""
        method, current = self.method, np.array(self.diagnostics.extra_damping)
        wanted = better_damping(self.problem.model, method.system.grid, self.values(), self.t, current, method.step)
        if wanted is not None:
            self.diagnostics.extra_damping = wanted.tolist()
            self._change_split()

    def _move_decay(self) -> None:
        method, diagnostics, so_far = self.method, self.diagnostics, self.controller.control_state.rejections
        rejections, diagnostics.rejections = so_far - diagnostics.rejections, so_far
        if rejections < REJECTIONS_IF_STIFF and not diagnostics.extra_decay:
            return
        if (wanted := better_decay(method.system, self.values(), self.t, method.step)) is not None:
            diagnostics.extra_decay = wanted
            self._change_split()

    def _change_split(self) -> None:
        self._change_system()
        self.method.restart()
        self.controller.move(0, 1)
        self.controller.refresh_limits()

    def warnings(self) -> list[str]:
        return about_ignition(self.problem) + warnings_from(self.diagnostics, self.problem, self.grid)

    def bottleneck(self) -> str:
        limiting = self.problem.model.fields[int(np.argmax(self.method.report.ratio))]
        advice = "Stop earlier, take a smaller domain, or raise simulate.tolerance"
        if self.problem.method == "spectral":
            advice = "If its terms are stiff or sharp, leave simulate.method at auto"
        points = self.method.system.grid.label
        return f"'{limiting}' keeps the steps at {self.method.step:.2g}, on {points} points. {advice}"

    def snapshot(self) -> SpectralSnapshot:
        control_state, diagnostics = copy.deepcopy((self.controller.control_state, self.diagnostics))
        problem, remembered = self.problem, self._delays.remembered() if self._delays else None
        return SpectralSnapshot(
            problem.values, problem.options, self.method.snapshot(), control_state, diagnostics, remembered
        )

    def restore(self, snapshot: SpectralSnapshot) -> None:
        control_state, self.diagnostics = copy.deepcopy((snapshot.control_state, snapshot.diagnostics))
        system = self._system()
        if snapshot.remembered:
            self._set_history(system, snapshot.remembered)
        self.method = Adams(system, snapshot.method.t, snapshot.method.state)
        self.method.restore(snapshot.method)
        self._set_up_control(control_state)
