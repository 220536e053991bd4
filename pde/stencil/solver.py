"""The engine for flows on stencils: conservative differences of eighth order, with BDF steps.

`time.step_control` takes the steps. Between them this module marks the rough cells (`space.roughness`), and changes the
mesh as `adaptivity.refinement` asks.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...ode.kinetics import Kinetics
from ..base.engine import STEPS_PER_CHECK, Engine, Problem, Snapshot, Watcher
from ..base.failures import has_stalled
from ..base.grid import Grid, fft_friendly_size
from ..base.positivity import lift_beside_changes
from ..base.work import USUAL_STEP_ON_STENCILS, steps_per_call
from ..delays.history import Samples
from ..delays.state import Delays, DelaysSnapshot
from .adaptivity.first_mesh import beside_jumps, first_mesh, plain_grading
from .adaptivity.refinement import RefinementState, Refiner
from .adaptivity.regularity import Regularity
from .adaptivity.violations import (
    about_barriers,
    about_cell_means,
    about_cut_kernels,
    about_passable_zeros,
    about_reflected_kernels,
    messages,
)
from .assembly.delay_history import moved, prehistory_on, shifted
from .assembly.signs import lower_bounds
from .assembly.system import StencilSystem
from .assembly.working_model import working_model
from .constraints import relaxed, solve_constraints
from .space.mesh import Grading, Mesh
from .space.remap import remap
from .space.roughness import RoughnessIndicator
from .time.bdf import ROWS
from .time.scales import (
    COLUMNS,
    FIRST_MEAN,
    GROWTH,
    HAS_TAILS,
    IF_ABSENT,
    LEAST_VARIATION,
    LOWEST,
    RATIO,
    SCALE,
    SIZE,
    VARIATION_FLOOR,
)
from .time.step_control import BdfControlState, BdfHistory, BdfStepper, StepSettings

#: The steps between two checks for a stall. No passing difficulty takes so many.
_STEPS_PER_STALL_CHECK = 8000
#: A new mesh is kept for this many steps before it may be coarsened, so that it does not go back and forth.
_STEPS_BEFORE_COARSENING = 16
#: Local errors add up over many steps. This share of the tolerance in each keeps the sum near the tolerance.
_LOCAL_SHARE = 0.25
#: The largest Péclet number that tightens the steps. It grows without bound as the growth vanishes, and no front forms.
_MAX_PECLET = 100.0
#: A field that is zero has no scale. In its first step it gets this share of the largest field's size.
_SCALE_IF_ABSENT = 1e-6
#: The first step has order 1, so its error is the square of its change. That change is this share of √tolerance.
_FIRST_CHANGE = 0.3
#: The first step of a state that hardly changes.
_MAX_FIRST_STEP = 0.1
#: Fewer unknowns stay in one core's cache, and moving them to another costs more than that core saves.
_MIN_UNKNOWNS_FOR_THREADS = 2**18
#: Frames have equal cells. Those of a graded mesh get this many points to each of its cells, to show its fine parts.
_FRAME_POINTS_PER_CELL = 2
#: They get at least this many, since a graded mesh may have very few cells.
_MIN_FRAME_POINTS = 1024


@dataclass(frozen=True, eq=False)
class StencilSnapshot(Snapshot):
    """Its `values` are those of the start, followed by the guesses for any constrained fields."""

    history: BdfHistory
    memory: BdfControlState
    record: RefinementState
    #: The state of the `RoughnessIndicator`.
    rough: Array
    slack: Array
    has_marks: bool
    remembered: DelaysSnapshot | None = None
    #: The jumps and the core of the mesh's grading; no jumps if its cells are equal. A checkpoint may lack this, and
    #: then has the `plain_grading`.
    grading: tuple[tuple[float, ...], float] | None = None


class StencilSolver(Engine):
    name = "stencil"
    method_name = "stencil"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        #: The problem with any constrained fields after the others, and the index of the first of those.
        self._full_problem, self._first_constrained = relaxed(problem), len(problem.values)
        problem = self._full_problem
        background, count = problem.background, len(problem.values)
        self._model, self._base = working_model(problem.model, background)
        mesh, self._limits, values = first_mesh(problem)
        self._regularity = Regularity(problem, is_graded=mesh.grading is not None)
        system, start = StencilSystem(self._model, mesh), values.reshape(count, -1) - self._base[:, None]
        if count > self._first_constrained:
            system.state[:] = start
            solve_constraints(system, problem.t, count - self._first_constrained)
            start = system.state.copy()
        sizes = np.abs(start).max(1)
        first_sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        wavenumbers = np.array(background.wavenumbers if background else np.zeros(count))
        # A drift multiplies the steps in which a front covers its own width, and their errors add up.
        peclet = min(math.hypot(*background.peclet_numbers), _MAX_PECLET) if background else 0.0
        tolerance = _LOCAL_SHARE * problem.tolerance / (1 + peclet)
        self._settings = StepSettings(
            tolerance, problem.longest_step, wavenumbers, first_sizes, self._first_constrained, problem.options.threads
        )
        self.record = RefinementState(list(mesh.grid.shape), list(mesh.grid.shape), problem.options.noisy)
        memory = BdfControlState(self._first_scales(system, start))
        differences = aligned((ROWS, *start.shape))
        differences[0] = start
        history = BdfHistory(differences, problem.t, _MAX_FIRST_STEP, order=1)
        self._build_stepper(system, history, memory, self._first_delay_history(mesh, start))
        self._mark_rough_cells()
        self._refiner.next_shape(may_coarsen=False)
        self.stepper.choose_first_step(_FIRST_CHANGE * math.sqrt(problem.tolerance))

    def _first_scales(self, system: StencilSystem, start: Array) -> Array:
        model, background = self._full_problem.model, self._full_problem.background
        scales = np.zeros((len(start), COLUMNS))
        scales[:, LOWEST] = lower_bounds(system, start, 0.0 - self._base, self._full_problem.times)
        scales[:, FIRST_MEAN] = start @ system.mesh.shares
        # Where coefficients or walls impose a pattern, none grows from a faint one.
        scales[:, LEAST_VARIATION] = VARIATION_FLOOR if model.uses("x", "y") or model.conditions else 0.0
        scales[:, SIZE], scales[:, SCALE] = np.abs(start).max(1), np.ptp(start, axis=1)
        scales[:, IF_ABSENT] = _SCALE_IF_ABSENT * (scales[:, SIZE].max() or 1.0)
        scales[:, HAS_TAILS] = Kinetics(model).factored & (self._base == 0)
        scales[self._first_constrained :, HAS_TAILS] = 0
        if background:
            scales[background.invaders, HAS_TAILS], scales[background.invaders, GROWTH] = 1, background.growth
        return scales

    def _first_delay_history(self, mesh: Mesh, start: Array) -> DelaysSnapshot | None:
        problem, model = self.problem, self._model
        if not model.lags:
            return None
        taken_over = problem.delay_history and shifted(
            moved(problem.delay_history, Mesh(problem.domain), mesh), model, -self._base
        )
        return DelaysSnapshot(taken_over or Samples.at_start(model, start), [(problem.t, list(mesh.grid.shape))])

    def _remembered(self) -> DelaysSnapshot | None:
        return self.stepper.delays.remembered() if self.stepper.delays else None

    def history_on_grid(self) -> Samples | None:
        if (delays := self.stepper.delays) is None:
            return None
        return shifted(
            moved(delays.delay_history.samples(), self.stepper.system.mesh, Mesh(self.grid)), self._model, self._base
        )

    def _build_stepper(
        self, system: StencilSystem, history: BdfHistory, memory: BdfControlState, remembered: DelaysSnapshot | None
    ) -> None:
        mesh, counts, delays = system.mesh, np.where(system.beside_barriers, 0.0, 1.0), None
        if remembered:
            before = prehistory_on(self.problem, mesh, self._base)
            delays = Delays(self._model, system.buffers, remembered, before, is_sum=False)
            system.delay_history = delays.delay_history
        if mesh.grading:
            counts[beside_jumps(mesh, mesh.grading)] = 0.0
        threads = self._settings.threads if system.state.size >= _MIN_UNKNOWNS_FOR_THREADS else 1
        self._indicator = RoughnessIndicator(history.differences[0], mesh.grid, counts, threads)
        self.stepper = BdfStepper(system, history, replace(self._settings, threads=threads), memory, self._indicator)
        self.stepper.delays = delays
        self._refiner = Refiner(
            self._full_problem, self._limits, self._regularity, self.record, self.stepper, self._indicator
        )

    @property
    def t(self) -> float:
        return self.stepper.method.t

    @property
    def steps(self) -> int:
        return self.stepper.memory.steps

    @property
    def work(self) -> float:
        """In the units of `pde.base.work`."""
        return self.stepper.memory.corrector.work

    @property
    def cells(self) -> int:
        return self.stepper.system.mesh.grid.size

    @property
    def grid(self) -> Grid:
        """As fine as the start's, and as any mesh so far; or the one that was asked for."""
        first, finest = self.problem.domain, self.record.finest
        if not self.problem.options.automatic:
            return first
        if self.stepper.system.mesh.grading:
            finest = [max(fft_friendly_size(_FRAME_POINTS_PER_CELL * finest[0]), _MIN_FRAME_POINTS)]
        return first.resized(map(max, first.shape, finest))

    @property
    def earliest(self) -> float:
        return self.t - self.stepper.method.step if self.steps else self.t

    def advance(self, target: float) -> bool:
        memory = self.stepper.memory
        last = memory.steps + steps_per_call(self.stepper.system.state.size, USUAL_STEP_ON_STENCILS)
        with np.errstate(all="ignore"):
            while self.t < target and memory.steps < last:
                if memory.steps % STEPS_PER_CHECK == 0 and memory.steps:
                    if self.watcher and self.watcher():
                        return False
                    self._check(memory.steps)
                elif self._indicator.has_marks:
                    self._mark_rough_cells()
                self.stepper.step()
        return self.t >= target

    @property
    def _has_young_layer(self) -> bool:
        return self._limits.layer is not None and self._limits.layer.is_young(self.t)

    def _mark_rough_cells(self) -> None:
        if self._limits.layer:
            self._indicator.include_walls(not self._has_young_layer)
        self._refiner.set_thresholds()
        if self._indicator.update():
            self.stepper.system.mark_rough(self._indicator.rough)
            self.stepper.corrector.reset_convergence_rate()

    def _check(self, steps: int) -> None:
        record = self.record
        self.stepper.check_blow_up()
        self._mark_rough_cells()
        if self.t >= record.wait_until:
            self._adapt_mesh(steps)
        if steps % _STEPS_PER_STALL_CHECK == 0:
            if has_stalled(self.t, record.stall_time, self.problem.until):
                raise self.stepper.failure()
            record.stall_time = self.t

    def _adapt_mesh(self, steps: int) -> None:
        record = self.record
        may_coarsen = steps >= record.changed_at + _STEPS_BEFORE_COARSENING and not self._has_young_layer
        shape = self._refiner.next_shape(may_coarsen=may_coarsen)
        if self.stepper.delays and (may_coarsen or shape != record.shape):
            shape = self.stepper.delays.shape_for_history(self.t, shape, record.shape)
        if shape == record.shape:
            return
        record.shape, record.changed_at, record.finest = shape, steps, list(map(max, record.finest, shape))
        self._change_mesh(self.stepper.system.mesh.resized(shape))

    def _change_mesh(self, mesh: Mesh) -> None:
        old, method, memory = self.stepper.system.mesh, self.stepper.method, self.stepper.memory
        count, used = len(self._base), method.order + 1
        differences = aligned((ROWS, count, mesh.grid.size))
        rows = method.differences[:used].reshape(-1, *old.grid.shape)
        differences[:used] = remap(rows, old, mesh, keep_signs=False).reshape(used, count, -1)
        lift_beside_changes(differences[0], memory.scales[:, LOWEST].copy(), mesh.shares)
        self.stepper.corrector.discard_jacobian()
        if remembered := self._remembered():
            remembered = replace(remembered, samples=moved(remembered.samples, old, mesh))
        history = BdfHistory(differences, method.t, method.step, method.order)
        self._build_stepper(StencilSystem(self._model, mesh), history, memory, remembered)
        self.stepper.note_new_mesh()
        self._mark_rough_cells()

    def fields_at(self, t: float) -> Array:
        self._refiner.note_frame(t)
        return self._on_grid(self.stepper.fields_at(t))

    def present_fields(self) -> Array:
        """Unlike a frame, these lead to no note on a corner."""
        return self._on_grid(self.stepper.method.state)

    def _on_grid(self, state: Array) -> Array:
        mesh = self.stepper.system.mesh
        return remap((state + self._base[:, None]).reshape(-1, *mesh.grid.shape), mesh, Mesh(self.grid))

    def rearrange(self, sources: Array, is_new: Array, values: Array) -> None:
        """Each cell takes over the history of its source. A new cell has always had these values."""
        differences = self.stepper.method.differences
        differences[:] = np.where(is_new, 0.0, differences[..., sources])
        differences[0][:, is_new] = (values - self._base[:, None])[:, is_new]
        self.stepper.corrector.discard_jacobian()
        self._mark_rough_cells()

    def constrained_at_start(self) -> Array:
        return self._full_problem.values[self._first_constrained :]

    def resample(self, t: float, values: Array, target: Grid) -> Array:
        own = Mesh(target.resized(values.shape[1:]), barriers=self.stepper.system.mesh.barriers)
        return remap(values, own, Mesh(target))

    def _about_violations(self) -> tuple[list[str], list[str]]:
        """Warnings, and notes."""
        spreads = [reach > 0 for reach in self.stepper.system.tape.couplings.own_reaches]
        return messages(self.record.violations, self._model, self.grid, spreads)

    def warnings(self) -> list[str]:
        warnings = self._about_violations()[0] + about_passable_zeros(self.stepper.system.mesh)
        return warnings + about_cut_kernels(self._model, self.grid.resized(self._limits.fewest), self.grid)

    def notes(self) -> list[str]:
        # The last step may end well after the last frame.
        until, mesh = self.problem.until, self.stepper.system.mesh
        state = self.stepper.fields_at(until) if self.earliest <= until < self.t else self.stepper.method.state
        last = state + self._base[:, None]
        notes = self._about_violations()[1] + about_barriers(mesh.resized(self._limits.fewest))
        notes += about_reflected_kernels(self._model, self.grid)
        return notes + about_cell_means(last, mesh, self.grid, self._model, self.problem.tolerance)

    def bottleneck(self) -> str:
        cells, pending = self.stepper.system.mesh.grid.label, self.record.pending
        if pending:
            return (
                f"a corner of '{self._model.fields[pending.field]}' must be followed through each of {cells} cells. "
                "Give fewer domain.points, or raise simulate.tolerance"
            )
        limiting = self._model.fields[int(np.argmax(self.stepper.memory.scales[:, RATIO]))]
        return (
            f"'{limiting}' changes so fast that steps are {self.stepper.method.step:.2g} long, on {cells} cells. Stop "
            "earlier, take a smaller domain, or raise simulate.tolerance"
        )

    def snapshot(self) -> StencilSnapshot:
        method, indicator = self.stepper.method, self._indicator
        history = BdfHistory(method.differences.copy(), method.t, method.step, method.order)
        memory, record = copy.deepcopy((self.stepper.memory, self.record))
        marks = indicator.rough.copy(), indicator.slack.copy(), indicator.has_marks
        start = np.concatenate([self.problem.values, self.problem.guesses])
        grading = self.stepper.system.mesh.grading
        graded = (grading.jumps, grading.core) if grading else ((), 0.0)
        return StencilSnapshot(start, self.problem.options, history, memory, record, *marks, self._remembered(), graded)

    def _grading_of(self, snapshot: StencilSnapshot) -> Grading | None:
        problem = self._full_problem
        if snapshot.grading is None:
            return plain_grading(problem.model, problem.domain, problem.tolerance, self._limits.most[0])
        return Grading(problem.domain, *snapshot.grading) if snapshot.grading[0] else None

    def restore(self, snapshot: StencilSnapshot) -> None:
        history, memory, self.record = copy.deepcopy((snapshot.history, snapshot.memory, snapshot.record))
        mesh = replace(self.stepper.system.mesh.resized(self.record.shape), grading=self._grading_of(snapshot))
        system = StencilSystem(self._model, mesh)
        system.mark_rough(snapshot.rough)
        self._build_stepper(system, history, memory, snapshot.remembered)
        self._indicator.rough[:], self._indicator.slack[:] = snapshot.rough, snapshot.slack
        self._indicator.has_marks = snapshot.has_marks
