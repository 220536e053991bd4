"""The engine that hands a run from one method to the other, when a switching monitor or a trial run says so."""

import copy
import weakref
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

from ...core.arrays import Array
from ...core.errors import NumericalError
from ..base.engine import Engine, Problem, Snapshot, Switch, Watcher
from ..base.grid import Grid
from ..base.positivity import lift_to_zero
from ..delays.history import Samples
from ..spectral.solver import SpectralSnapshot, SpectralSolver
from ..spectral.suitability import suits_series
from ..stencil.assembly.signs import negative_densities
from ..stencil.solver import StencilSnapshot, StencilSolver
from ..stencil.space.remap import carried_over
from .comparison import ComparisonState, EngineComparison, SpatialEngine
from .monitors import MonitorState, SwitchingMonitor

#: A density's undershoot of up to this many tolerances is the spectral engine's error, and no true change of sign.
_MAX_UNDERSHOOT = 1000
_ENGINES: dict[str, type[SpectralSolver] | type[StencilSolver]] = {"spectral": SpectralSolver, "stencil": StencilSolver}


@dataclass
class EarlierEngines:
    """What the engines before the current one have left."""

    switches: list[Switch]
    steps: int
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class AutomaticSnapshot(Snapshot):
    """Its `values` are those of the run's start, and the current engine's are those that it took over."""

    current: SpectralSnapshot | StencilSnapshot
    earlier: EarlierEngines
    monitor_state: MonitorState
    comparison_state: ComparisonState = field(default_factory=ComparisonState)


def _without_undershoots(values: Array, problem: Problem) -> Array:
    flat = values.reshape(len(values), -1)
    was_density = problem.values.reshape(len(values), -1).min(1) >= 0
    is_error = was_density & (flat.min(1) > -_MAX_UNDERSHOOT * problem.tolerance * flat.max(1))
    if (was_density > is_error).any():
        is_error |= negative_densities(problem, values)
    return lift_to_zero(values, is_error)


def _on_finer_grid(problem: Problem, values: Array, own: Grid, finer: Grid) -> Array:
    return _without_undershoots(own.resample(values, finer), problem)


class Automatic(Engine):
    name = "automatic"
    first_method: ClassVar[str] = "spectral"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        self._take_up(EarlierEngines([], 0, [], []), MonitorState(), ComparisonState())
        self._reason: str | None = None
        # A cycle of references would keep a finished run's memory until Python's next collection.
        self._watcher = partial(Automatic._should_switch, weakref.proxy(self))
        self._current: SpatialEngine = _ENGINES[self.first_method](problem, self._watcher)

    def _take_up(self, earlier: EarlierEngines, monitor_state: MonitorState, comparison_state: ComparisonState) -> None:
        self._earlier = earlier
        self._monitor = SwitchingMonitor(self.problem, monitor_state)
        self._comparison = EngineComparison(self.problem, comparison_state)

    def _should_switch(self) -> bool:
        if isinstance(self._current, SpectralSolver):
            self._reason = self._monitor.reason_to_leave_spectral(self._current)
        else:
            self._reason = self._monitor.reason_to_leave_stencils(self._current)
        if self._reason is None and self.problem.domain.dimension == 2:
            self._reason = self._reason_from_trial_run()
        return self._reason is not None

    @property
    def _other_method(self) -> str:
        return "stencil" if isinstance(self._current, SpectralSolver) else "spectral"

    def _fields_to_hand_over(self) -> Array:
        return _without_undershoots(self._current.present_fields()[: len(self.problem.values)], self.problem)

    def _reason_from_trial_run(self) -> str | None:
        current, method = self._current, self._other_method
        if (efficiency := self._comparison.efficiency_to_beat(current)) is None:
            return None
        values = self._fields_to_hand_over()
        if isinstance(current, StencilSolver) and not self._may_leave_stencils(current, values):
            self._comparison.postpone(current)
            return None
        make_other = partial(self._engine, method, current.t, values, current.history_on_grid())
        is_faster = self._comparison.is_other_faster(current, make_other, efficiency)
        return f"a trial found the {method} engine faster" if is_faster else None

    def _may_leave_stencils(self, current: StencilSolver, values: Array) -> bool:
        """Not at a corner, nor after the spectral engine has failed on this run."""
        has_failed = self._monitor.state.has_spectral_failed
        return not (has_failed or current.record.pending) and suits_series(self.problem, current.t, values)

    def _engine(self, method: str, t: float, values: Array, samples: Samples | None, watcher: Watcher) -> SpatialEngine:
        whole, grid = self.problem, self.problem.domain.resized(values.shape[1:])
        on_finer_grid = partial(_on_finer_grid, whole, values, grid)
        problem = replace(whole, grid=grid, values=values, t=t, on_finer_grid=on_finer_grid, delay_history=samples)
        return _ENGINES[method](problem, watcher)

    def _switch(self, reason: str) -> None:
        old, switch = self._current, Switch(self.t, self._other_method, reason)
        values = self._fields_to_hand_over()
        self._earlier = EarlierEngines([*self.switches, switch], self.steps, self.warnings(), self.notes())
        self._monitor.begin_anew()
        self._current = self._engine(switch.method, switch.t, values, old.history_on_grid(), self._watcher)
        self._comparison.begin_anew(self._current)

    @property
    def t(self) -> float:
        return self._current.t

    @property
    def steps(self) -> int:
        return self._earlier.steps + self._current.steps

    @property
    def method_name(self) -> str:
        return self._current.method_name

    @property
    def switches(self) -> list[Switch]:
        return self._earlier.switches

    @property
    def grid(self) -> Grid:
        return self._current.grid

    @property
    def earliest(self) -> float:
        return max(self._current.earliest, self._current.problem.t)

    def advance(self, target: float) -> bool:
        try:
            reached = self._current.advance(target)
        except NumericalError:
            current, reached = self._current, False
            self._reason = self._monitor.negative_density(current) if isinstance(current, SpectralSolver) else None
            if not self._reason:
                raise
        if self._reason:
            reason, self._reason = self._reason, None
            self._switch(reason)
        return reached

    def fields_at(self, t: float) -> Array:
        return self._current.fields_at(t)

    def resample(self, t: float, values: Array, target: Grid) -> Array:
        methods = [self.first_method, *(switch.method for switch in self.switches if switch.t < t)]
        return carried_over(values, target, is_local=methods[-1] == "stencil")

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._earlier.warnings + self._current.warnings()))

    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._earlier.notes + self._current.notes()))

    def bottleneck(self) -> str:
        return self._current.bottleneck()

    def snapshot(self) -> AutomaticSnapshot:
        carried = copy.deepcopy((self._earlier, self._monitor.state, self._comparison.state))
        return AutomaticSnapshot(self.problem.values, self.problem.options, self._current.snapshot(), *carried)

    def restore(self, snapshot: AutomaticSnapshot) -> None:
        self._take_up(*copy.deepcopy((snapshot.earlier, snapshot.monitor_state, snapshot.comparison_state)))
        if self.switches:
            last, values = self.switches[-1], snapshot.current.values[: len(self.problem.values)]
            self._current = self._engine(last.method, last.t, values, None, self._watcher)
        self._current.restore(snapshot.current)  # type: ignore[arg-type]


class AutomaticFromStencils(Automatic):
    """For a start that a Fourier series would spoil, such as empty ground that will soon be filled."""

    name = "automatic from stencils"
    first_method = "stencil"
