"""The engine for equations with noise: spectral steps, or stencils once a density nears zero.

Steps are a unit times a power of 2. The unit is the shortest delay if there is one, so that delays land on steps. The
engine stays at the last step before the time asked for, and reaches a frame by a shorter step that it then discards.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.errors import NumericalError
from ..base.engine import Engine, Problem, Snapshot, Switch, Watcher
from ..base.failures import is_shortest
from ..base.positivity import lift
from ..base.work import USUAL_SPECTRAL_STEP, steps_per_call
from ..delays.history import Samples
from ..spectral.suitability import need_for_stencils, reason_for_stencils
from ..stencil.assembly.jacobian import MatrixEntries
from ..stencil.space.mesh import Mesh
from .bounds import bounds_of, drift_keeps_sign
from .diagnostics import NoiseDiagnostics, about_conserved_noise, blow_up, messages, typical_sizes
from .exponential import ExponentialStepper
from .increments import normals_in_a_step
from .random_numbers import SAME_TIME, NormalNumbers
from .regularity import about_limits, require_possible
from .splitting import MapStepper, SplittingStepper
from .step_control import FIRST_STEP_SHARE, NoiseStepControl, share_of, unit_of_steps
from .stepper import NoiseStep, NoiseStepper
from .transport import about_resolution, drift_model
from .trapezoidal import TrapezoidalStepper

#: A series no longer keeps a density positive below this share of its largest value.
_NEAR_ZERO = 1e-8
#: The same if the density rings.
_NEAR_ZERO_IF_RINGING = 1e-2
#: It rings if its second difference at its least value exceeds this share of that value.
_RINGING = 0.3
#: The steps between two checks of the rates, at first and after a change of step. A check costs several steps.
_MIN_STEPS_BETWEEN_CHECKS = 8
#: That interval doubles up to this while the step stays the same.
_MAX_STEPS_BETWEEN_CHECKS = 128
#: The step grows by at most this factor at a check, so that rates which a start hides have time to show.
_MAX_GROWTH = 8


@dataclass
class StepClock:
    """Times are multiples of `unit_of_steps`, which makes them exact."""

    now: float = 0.0
    step: float = 1.0
    steps: int = 0
    next_check: float = 0.0
    steps_between_checks: int = _MIN_STEPS_BETWEEN_CHECKS


@dataclass(frozen=True, eq=False)
class NoiseSnapshot(Snapshot):
    """Its `values` are those of the start."""

    method: str
    switches: list[Switch]
    #: In the method's own form.
    state: Array
    clock: StepClock
    diffusivities: Array
    generator: Mapping[str, Any]
    normals: Array
    diagnostics: NoiseDiagnostics
    delay_history: Samples | None = None
    #: For trapezoidal steps: their number in a cycle, and their Jacobian.
    substeps: int = 0
    matrix: MatrixEntries | None = None


class NoiseEngine(Engine):
    name = "noisy"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        require_possible(problem)
        model, grid, start = problem.model, problem.domain, problem.values.reshape(len(problem.values), -1)
        self._would_keep_sign = drift_keeps_sign(model, grid, start, problem.times)
        self._bounds = bounds_of(model, grid, start, self._would_keep_sign, problem.times)
        self._stepped_model, self._shares = drift_model(problem), Mesh(grid).shares
        self._lowest = self._bounds[0]
        self._unit = 1.0 if model.is_map else unit_of_steps(problem)
        self._random = NormalNumbers(problem.seed, normals_in_a_step(model, grid))
        self._diagnostics = NoiseDiagnostics(*np.zeros((5, len(start))))
        self._clock, self._switches, self._reached = StepClock(), list[Switch](), 0.0
        self._diffusivities, self._cause = np.zeros(len(start)), "the reactions"
        self._substeps = 0
        is_forced = need_for_stencils(problem) or problem.method == "stencil"
        on_stencils = is_forced or (
            problem.method == "auto" and (reason_for_stencils(problem) or self._nears_zero(start))
        )
        self._use("stencil" if on_stencils or model.is_map else "spectral", problem.values)
        if model.lags:
            self._stepper.set_history(Samples.at_start(model, self._stepper.state))
        with np.errstate(all="ignore"):
            self._check()

    def _use(self, method: str, values: Array) -> None:
        problem = replace(self.problem, model=self._stepped_model, values=values.reshape(self.problem.values.shape))
        kind = (
            ExponentialStepper if method == "spectral" else MapStepper if problem.model.is_map else TrapezoidalStepper
        )
        self._stepper: NoiseStepper = kind(problem, self._bounds)
        self._control = NoiseStepControl(problem, self._stepper.increments, on_stencils=method == "stencil")

    @property
    def t(self) -> float:
        return max(self._reached, self.earliest)

    @property
    def earliest(self) -> float:
        return self._clock.now * self._unit

    @property
    def steps(self) -> int:
        return self._clock.steps

    @property
    def method_name(self) -> str:
        return self._stepper.method

    @property
    def switches(self) -> list[Switch]:
        return self._switches

    def _nears_zero(self, values: Array) -> str | None:
        around = (values.argmin(1)[:, None] + [-1, 0, 1]) % values.shape[1]
        (before, least, after), most = np.take_along_axis(values, around, 1).T, values.max(1)
        rings = before + after - 2 * least > _RINGING * least
        is_low = (self._lowest == 0) & (least < np.where(rings, _NEAR_ZERO_IF_RINGING, _NEAR_ZERO) * most)
        return f"the density '{self.problem.model.fields[int(np.argmax(is_low))]}' nears zero" if is_low.any() else None

    def _may_switch(self) -> bool:
        return self.problem.method == "auto" and isinstance(self._stepper, ExponentialStepper)

    def _switch(self, reason: str) -> None:
        old = self._stepper
        values = old.values(old.state)
        self._lift(values, values)
        self._use("stencil", values)
        if old.delay_history:
            self._stepper.set_history(old.delay_history.samples().mapped(old.values))
        self._switches = [Switch(self.earliest, "stencil", reason)]

    def _lift(self, values: Array, before: Array, is_kept: bool = True) -> None:
        if (values.min(1) < self._lowest).any():
            if is_kept:
                self._diagnostics.lifted += np.maximum(self._lowest[:, None] - values, 0.0) @ self._shares
            lift(values, before.copy(), self._lowest, self._shares)

    def _failure(self, values: Array) -> NumericalError:
        # Rates that run away are part of the failure, and no cause of it.
        self._diagnostics.overreach = 0.0
        is_free = self._would_keep_sign & (self._lowest < 0)
        return blow_up(self.problem.model, self.earliest, values, self._diagnostics.sizes, is_free)

    def _check(self) -> None:
        """Choose the steps until the next check."""
        clock, diagnostics = self._clock, self._diagnostics
        if isinstance(self._stepper, ExponentialStepper):
            self._stepper.make_real()
        if not np.abs(values := self._stepper.values(self._stepper.state)).max() < BLOW_UP:
            raise self._failure(values)
        if self._may_switch() and (reason := self._nears_zero(values)):
            self._switch(reason)
        diagnostics.means = np.maximum(diagnostics.means, np.abs(values).mean(1))
        diagnostics.sizes = np.maximum(diagnostics.sizes, typical_sizes(values))
        if not self.problem.model.is_map:
            self._choose_step(values)
        span = clock.steps_between_checks * clock.step
        clock.next_check = (clock.now // span + 1) * span

    def _longest_wanted(self) -> float:
        """The longest next step, whatever the rates. A step begins at a multiple of its own length."""
        clock, longest = self._clock, self.problem.max_step
        if longest == np.inf:
            # Equations without any rate still need a bound, which grows with the time.
            longest = share_of(self.problem.tolerance) * (self.earliest + self._unit)
        wanted = 2.0 ** math.floor(math.log2(longest / self._unit))
        if clock.steps:
            wanted = min(wanted, clock.step * _MAX_GROWTH)
        while clock.now % wanted:
            wanted /= 2
        return wanted

    def _has_empty_ground(self, values: Array) -> bool:
        return bool(((self._lowest == 0) & (values.min(1) < _NEAR_ZERO * values.max(1))).any())

    def _may_solve(self, length: float) -> bool:
        """Trapezoidal steps do not keep signs, and the first step is too short to need them."""
        stepper = self._stepper
        if not isinstance(stepper, TrapezoidalStepper) or not self.steps or self._has_empty_ground(stepper.state):
            return False
        return stepper.suits(self.earliest, length, self._diagnostics.sizes)

    def _choose_step(self, values: Array) -> None:
        clock, diagnostics, before = self._clock, self._diagnostics, self._clock.step
        wanted, stepper = self._longest_wanted() * self._unit, self._stepper
        at_walls = stepper.longest_at_walls(self.earliest) if isinstance(stepper, SplittingStepper) else np.inf
        choice = self._control.choose_step(self.earliest, values, diagnostics.sizes, wanted, at_walls, self._may_solve)
        self._substeps = choice.substeps
        clock.step = 2.0 ** round(math.log2(choice.longest / self._unit)) * (1 if clock.steps else FIRST_STEP_SHARE)
        if is_shortest(choice.longest, self.earliest):
            raise self._failure(values)
        longer = min(2 * clock.steps_between_checks, _MAX_STEPS_BETWEEN_CHECKS)
        clock.steps_between_checks = longer if clock.step == before else _MIN_STEPS_BETWEEN_CHECKS
        if clock.steps and choice.rate * before * self._unit > diagnostics.overreach:
            diagnostics.overreach, diagnostics.overreaching_step = (
                choice.rate * before * self._unit,
                before * self._unit,
            )
        diagnostics.coarseness = np.maximum(diagnostics.coarseness, choice.coarseness)
        self._cause, self._diffusivities = choice.cause, choice.diffusivities
        self._stepper.set_diffusivities(self._diffusivities)

    def _next_step(self) -> NoiseStep:
        clock = self._clock
        length, normals = clock.step * self._unit, self._random.normals
        return NoiseStep(self.earliest, length, normals, clock.steps % 2 == 1, clock.steps, length, self._substeps)

    def _take_step(self) -> None:
        clock, stepper = self._clock, self._stepper
        rows = stepper.stepped(self._next_step())
        if stepper.was_near_bound and self._may_switch():
            self._switch("noise brings a field near its bound")
            self._choose_step(self._stepper.state)
            return self._take_step()
        if stepper.method == "stencil":
            self._lift(rows, stepper.state)
        stepper.state[:] = rows
        clock.now, clock.steps = clock.now + clock.step, clock.steps + 1
        if stepper.delay_history:
            stepper.delay_history.add(self.earliest, stepper.state)
        self._random.draw()
        if clock.now >= clock.next_check or (self._substeps and self._has_empty_ground(stepper.state)):
            self._check()

    def advance(self, target: float) -> bool:
        clock, end = self._clock, target / self._unit
        steps = steps_per_call(self._stepper.state.size, USUAL_SPECTRAL_STEP)
        with np.errstate(all="ignore"):
            for _ in range(math.ceil(steps / max(self._substeps, 1))):
                if clock.now + (1 - SAME_TIME) * clock.step > end:
                    self._reached = target
                    return True
                self._take_step()
        return False

    def fields_at(self, t: float) -> Array:
        stepper, step = self._stepper, self._next_step()
        rows, share = stepper.state, (t - step.t) / step.length
        with np.errstate(all="ignore"):
            if share > SAME_TIME:
                normals = self._random.within(self.steps, share)
                rows = stepper.stepped(step._replace(length=t - step.t, normals=normals))
            values = stepper.values(rows).copy()
        if not np.abs(values).max() < BLOW_UP:
            raise self._failure(values)
        if self.problem.method != "spectral":
            self._lift(values, stepper.values(stepper.state), is_kept=stepper.method == "spectral")
        self._diagnostics.least = np.minimum(self._diagnostics.least, values.min(1))
        return values.reshape(self.problem.values.shape)

    @cached_property
    def _about_limits(self) -> tuple[list[str], list[str]]:
        return about_limits(self.problem)

    def _messages(self) -> tuple[list[str], list[str]]:
        problem = self.problem
        warnings, notes = self._about_limits
        diagnostics = (
            replace(self._diagnostics, coarseness=0 * self._diagnostics.coarseness)
            if warnings or notes
            else self._diagnostics
        )
        is_present = [
            start.any() or term.uses("u") for start, term in zip(problem.values, problem.model.noise, strict=True)
        ]
        seen = messages(
            diagnostics, problem.model, problem.domain, self._lowest == 0, self._would_keep_sign & is_present
        )
        if self._stepper.method == "stencil":
            warnings = warnings + about_conserved_noise(diagnostics, problem.model)
        last = self._stepper.values(self._stepper.state).reshape(problem.values.shape)
        return warnings + seen[0] + about_resolution(problem.model, problem.domain, last), notes + seen[1]

    def bottleneck(self) -> str:
        return (
            f"the steps are held at {self._clock.step * self._unit:.2g} by {self._cause}, on "
            f"{self.problem.domain.label} points. Stop earlier, use fewer points, or raise simulate.tolerance"
        )

    def snapshot(self) -> NoiseSnapshot:
        problem, stepper, random = self.problem, self._stepper, self._random
        return NoiseSnapshot(
            values=problem.values,
            options=problem.options,
            method=stepper.method,
            switches=self._switches,
            state=stepper.state.copy(),
            delay_history=stepper.delay_history.samples() if stepper.delay_history else None,
            clock=replace(self._clock),
            diffusivities=self._diffusivities,
            generator=random.state(),
            normals=random.normals.copy(),
            diagnostics=copy.deepcopy(self._diagnostics),
            substeps=self._substeps,
            matrix=stepper.matrix if isinstance(stepper, TrapezoidalStepper) else None,
        )

    def restore(self, snapshot: NoiseSnapshot) -> None:
        self._use(snapshot.method, self.problem.values)
        self._stepper.state[:], self._diffusivities = snapshot.state, snapshot.diffusivities
        self._stepper.set_diffusivities(self._diffusivities)
        self._substeps = snapshot.substeps
        if isinstance(self._stepper, TrapezoidalStepper):
            self._stepper.matrix = snapshot.matrix
        if snapshot.delay_history:
            self._stepper.set_history(snapshot.delay_history)
        self._switches, self._clock = snapshot.switches, replace(snapshot.clock)
        self._diagnostics = copy.deepcopy(snapshot.diagnostics)
        self._random.restore(snapshot.generator, snapshot.normals)
