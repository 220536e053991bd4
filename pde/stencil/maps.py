"""The engine for integrodifference equations whose tails matter: direct convolutions, on a fixed grid."""

from dataclasses import dataclass
from operator import lt

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.errors import InputError
from ..base.engine import Problem, Snapshot, Watcher
from ..base.failures import require_finite_map
from ..base.generations import GenerationEngine
from ..base.grid import Grid, fft_friendly_size
from ..base.margins import REPORTED_RATIO_IN_TERM
from ..delays.history import DelayHistory, Samples
from .adaptivity.spatial_error import refinement_factor
from .adaptivity.violations import (
    CORNER_ERROR,
    ToleranceViolations,
    Violation,
    about_cut_kernels,
    error_in_terms,
    messages,
)
from .assembly.delay_history import prehistory_on
from .assembly.system import StencilSystem
from .assembly.working_model import working_model
from .constraints import relaxed, solve_constraints
from .space.mesh import FEWEST_IF_OPEN, Mesh, fewest_cells
from .space.remap import resampled
from .space.roughness import CORNER_RATIO, ERROR_PER_DIFFERENCE, RoughnessIndicator


@dataclass(frozen=True, eq=False)
class StencilMapSnapshot(Snapshot):
    """Its `values` are those of the start, followed by the guesses for any constrained fields."""

    steps: int
    #: [field, cell], as departures if the engine works with those.
    state: Array
    violations: ToleranceViolations
    delay_history: Samples | None = None


class StencilMap(GenerationEngine):
    name = "stencil map"
    method_name = "stencil"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        if any(map(lt, problem.domain.shape, fewest_cells(problem.domain))):
            raise InputError(f"domain.points: between these walls a map needs at least {FEWEST_IF_OPEN} on each axis")
        self._full_problem, self._free = relaxed(problem), len(problem.values)
        model, base = working_model(self._full_problem.model, self._full_problem.background)
        self._base = base[:, None]
        self._system = StencilSystem(model, Mesh(problem.domain))
        self._system.state[:] = self._full_problem.values.reshape(len(base), -1) - self._base
        self._indicator = RoughnessIndicator(self._system.state, problem.domain)
        self._violations = ToleranceViolations()
        self._set_delay_history(Samples.at_start(model, self._system.state) if model.lags else None)

    def _set_delay_history(self, samples: Samples | None) -> None:
        system = self._system
        if samples:
            before = prehistory_on(self.problem, system.mesh, self._base[:, 0])
            system.delay_history = DelayHistory(system.model, system.buffers, samples, before)

    def _step(self) -> None:
        system = self._system
        with np.errstate(all="ignore"):
            following = system.evaluate(self._steps)[: self._free]
            self._steps += 1
            require_finite_map(self.problem.model, self._steps, following)
            system.state[: self._free] = np.where(np.abs(following) < UNDERFLOW, 0.0, following)
            if system.delay_history:
                system.delay_history.add(self._steps, system.state)
            if self.problem.constrained:
                solve_constraints(system, self._steps, len(system.state) - self._free)

    def _find_violations(self) -> ToleranceViolations:
        """An error between the points harms only what is convolved, and there it is averaged."""
        grid, seen = self.problem.domain, ToleranceViolations()
        allowed = REPORTED_RATIO_IN_TERM * self.problem.tolerance
        self._indicator.update()
        eighths, sixths = np.max(self._indicator.differences, axis=1)
        errors = ERROR_PER_DIFFERENCE * eighths / (np.abs(self._system.state + self._base).max(1) + UNDERFLOW)
        worst = int(np.argmax(errors))
        in_terms = max(error_in_terms(self._system, axis) for axis in range(grid.dimension))
        if errors[worst] > allowed and eighths[worst] > CORNER_RATIO * sixths[worst]:
            seen.corner = Violation(worst, CORNER_ERROR * errors[worst], self._steps, grid.advised_for_corner)
        elif errors[worst] > allowed:
            advice = fft_friendly_size(max(grid.shape) * refinement_factor(errors[worst] / allowed))
            seen.smooth = Violation(worst, errors[worst], self._steps, advice)
        elif in_terms > allowed:
            seen.term = Violation(0, in_terms, self._steps, grid.advised_for_corner)
        return seen

    def fields_at(self, t: float) -> Array:
        self._violations = self._find_violations()
        return (self._system.state + self._base).reshape(self._full_problem.values.shape)

    def rearrange(self, sources: Array, is_new: Array, values: Array) -> None:
        """Each cell takes over the fields of its source. A new cell gets these values."""
        self._system.state[:] = np.where(is_new, values - self._base, self._system.state[:, sources])

    def constrained_at_start(self) -> Array:
        return self._full_problem.values[self._free :]

    def resample(self, t: float, values: Array, target: Grid) -> Array:
        return resampled(values, target.resized(values.shape[1:]), target)

    def _messages(self) -> tuple[list[str], list[str]]:
        model, grid = self._full_problem.model, self.problem.domain
        # Only a coefficient's jump can last; without one, a rough field is a grid that is too coarse.
        warnings, notes = messages(self._violations, model, grid, [not model.uses("x", "y")] * len(model.fields))
        return warnings + about_cut_kernels(model, grid, grid), notes

    def bottleneck(self) -> str:
        return f"tails are convolved directly, on {self.problem.domain.label} points. Give fewer domain.points"

    def snapshot(self) -> StencilMapSnapshot:
        start, state = np.concatenate([self.problem.values, self.problem.guesses]), self._system.state.copy()
        delay_history = self._system.delay_history.samples() if self._system.delay_history else None
        return StencilMapSnapshot(start, self.problem.options, self._steps, state, self._violations, delay_history)

    def restore(self, snapshot: StencilMapSnapshot) -> None:
        self._steps, self._system.state[:], self._violations = snapshot.steps, snapshot.state, snapshot.violations
        self._set_delay_history(snapshot.delay_history)
