"""The engine that begins with the spectral one, and hands the run over whenever a lookout finds the other better."""

import copy
import weakref
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from .delays.past import Samples
from .engine import Engine, Problem, Snapshot, Switch, Watcher
from .grid import Grid
from .lookouts import Evidence, Lookout
from .spectral.solver import Solver, SolverSnapshot
from .stencil.positivity import lift_beside_changes
from .stencil.remap import resampled
from .stencil.solver import StencilSnapshot, StencilSolver

#: Against the tolerance, a density's undershoot in the spectral engine that is its error and no true change of sign.
_UNDERSHOOT = 1000


@dataclass
class Past:
    """What the engines before the current one have left."""

    switches: list[Switch]
    steps: int
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class AutomaticSnapshot(Snapshot):
    """Its `values` are those of the run's start, and the current engine's are those that it took over."""

    current: SolverSnapshot | StencilSnapshot
    past: Past
    evidence: Evidence


def _without_undershoots(values: Array, problem: Problem) -> Array:
    flat = values.reshape(len(values), -1).copy()
    was_density = problem.values.reshape(len(values), -1).min(1) >= 0
    is_slight = flat.min(1) > -_UNDERSHOOT * problem.tolerance * flat.max(1)
    shares = np.full(flat.shape[1], 1 / flat.shape[1])
    lift_beside_changes(flat, np.where(was_density & is_slight, 0.0, -np.inf), shares)
    return flat.reshape(values.shape)


def _on_finer_grid(problem: Problem, values: Array, own: Grid, finer: Grid) -> Array:
    return _without_undershoots(own.resample(values, finer), problem)


class Automatic(Engine):
    name = "automatic"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        self._past, self._evidence = Past([], 0, [], []), Evidence()
        self._lookout = Lookout(problem, self._evidence)
        self._reason: str | None = None
        # A cycle of references would keep a finished run's memory until Python's next collection.
        self._watcher = partial(Automatic._should_switch, weakref.proxy(self))
        self._current: Solver | StencilSolver = Solver(problem, self._watcher)

    def _should_switch(self) -> bool:
        if isinstance(self._current, Solver):
            self._reason = self._lookout.reason_to_leave_spectral(self._current)
        else:
            self._reason = self._lookout.reason_to_leave_stencils(self._current)
        return self._reason is not None

    def _start(self, switch: Switch, values: Array, samples: Samples | None = None) -> None:
        whole, grid = self.problem, self.problem.domain.resized(values.shape[1:])
        on_finer_grid = partial(_on_finer_grid, whole, values, grid)
        problem = replace(whole, grid=grid, values=values, t=switch.t, on_finer_grid=on_finer_grid, past=samples)
        self._current = (StencilSolver if switch.method == "stencil" else Solver)(problem, self._watcher)

    def _switch(self, reason: str) -> None:
        old, past, is_spectral = self._current, self._past, isinstance(self._current, Solver)
        values = _without_undershoots(old.fields_at(old.t)[: len(self.problem.values)], self.problem)
        switch = Switch(old.t, "stencil" if is_spectral else "spectral", reason)
        self._past = Past([*past.switches, switch], self.steps, self.warnings(), self.notes())
        self._lookout.begin_anew()
        self._start(switch, values, old.past_on_grid())

    @property
    def t(self) -> float:
        return self._current.t

    @property
    def steps(self) -> int:
        return self._past.steps + self._current.steps

    @property
    def method_name(self) -> str:
        return self._current.method_name

    @property
    def switches(self) -> list[Switch]:
        return self._past.switches

    @property
    def grid(self) -> Grid:
        return self._current.grid

    @property
    def earliest(self) -> float:
        return max(self._current.earliest, self._current.problem.t)

    def advance(self, target: float) -> bool:
        reached = self._current.advance(target)
        if self._reason:
            reason, self._reason = self._reason, None
            self._switch(reason)
        return reached

    def fields_at(self, t: float) -> Array:
        return self._current.fields_at(t)

    def resample(self, t: float, values: Array, target: Grid) -> Array:
        methods = ["spectral", *(switch.method for switch in self.switches if switch.t < t)]
        own = target.resized(values.shape[1:])
        return resampled(values, own, target) if methods[-1] == "stencil" else own.resample(values, target)

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(self._past.warnings + self._current.warnings()))

    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._past.notes + self._current.notes()))

    def bottleneck(self) -> str:
        return self._current.bottleneck()

    def snapshot(self) -> AutomaticSnapshot:
        past, evidence = copy.deepcopy((self._past, self._evidence))
        return AutomaticSnapshot(self.problem.values, self.problem.options, self._current.snapshot(), past, evidence)

    def restore(self, snapshot: AutomaticSnapshot) -> None:
        self._past, self._evidence = copy.deepcopy((snapshot.past, snapshot.evidence))
        self._lookout = Lookout(self.problem, self._evidence)
        if self._past.switches:
            self._start(self._past.switches[-1], snapshot.current.values[: len(self.problem.values)])
        self._current.restore(snapshot.current)  # type: ignore[arg-type]
