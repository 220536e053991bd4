"""Trajectories of the uniform reduction.

A map is iterated. A flow is integrated in log coordinates by LSODA, which switches between Adams methods and, where the
flow is stiff, backward differentiation formulas with the exact Jacobian.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, EPSILON, TINY, Array
from ...core.errors import NumericalError
from ...models.data import is_pixels
from ...models.forcing import longest_safe_step
from ...models.formulas.expr import ZERO, substitute, walk
from ...models.model import Model
from ..kinetics import Kinetics
from .coordinates import LogCoordinates
from .lsoda import quiet_lsoda, step_quietly

#: Errors add up over many periods, and these steps are cheap, so each gets this share of the tolerance.
_LOCAL_SHARE = 1e-4
#: SciPy's solvers refuse anything tighter.
_MIN_TOLERANCE = 100 * EPSILON
#: A field's errors are relative down to this share of its start.
_RELATIVE_DOWN_TO = 1e-6
#: If it cannot cross zero, they are relative down to this value, whose product with a tolerance does not underflow.
_NEAR_UNDERFLOW = 1e-250
#: Progress is checked after every so many steps.
STALL_STEPS = 5000
#: A run has stalled if those gain less than this share of its time, since it would then never end.
STALLED = 1e-9
#: A failure beyond this size is called a blow-up; the step collapses long before an overflow.
_BLOWN_UP = 1e8


def _failure(model: Model, t: float, state: Array, rates: Array) -> NumericalError:
    undefined = ~np.isfinite(state) | ~np.isfinite(rates)
    if np.nanmax(np.abs(state), initial=0.0) > _BLOWN_UP:
        worst, cause = np.nanargmax(np.abs(state)), "blows up"
    elif undefined.any():
        worst, cause = np.argmax(undefined), "has no finite value (NaN)"
    else:
        with np.errstate(all="ignore"):
            worst, cause = np.argmax(np.abs(rates) / (np.abs(state) + TINY)), "changes so fast that the step collapses"
    return NumericalError(
        f"at t = {t:.6g} the field '{model.fields[worst]}' {cause}; the last state was {model.describe(state)}. "
        f"Check the equation's signs and denominators, or stop earlier"
    )


class Trajectory:
    """From `start` at t = 0, up to `until` at most."""

    def __init__(
        self, model: Model, start: Array, until: float, tolerance: float = 1e-6, max_step: float = np.inf
    ) -> None:
        assert not model.uses("x", "y")
        self.model, self._kinetics, self.start = model, Kinetics(model), np.asarray(start, float)
        self.until, self._max_step = until, max_step
        self.local_tolerance = max(tolerance * _LOCAL_SHARE, _MIN_TOLERANCE)
        #: The state after the last step, and the time of the last check for a stall.
        self._state, self._checked = self.start, 0.0
        self.steps = 0
        #: If this is a list, each step of a flow adds its time and state to it.
        self.trail: list[tuple[float, Array]] | None = None

    def state_at(self, t: float) -> Array:
        """Times must be asked for in ascending order."""
        if t == 0:
            return self.start
        if self.model.is_map:
            while self.steps < t:
                self._iterate()
            return self._state
        while self._solver.t < t:
            self._step()
        return self.chart.to_state(self._solver.dense_output()(t))

    def __iter__(self) -> Iterator[Array]:
        """The state after each further step."""
        while (self.steps if self.model.is_map else self._solver.t) < self.until:
            (self._iterate if self.model.is_map else self._step)()
            yield self._state

    def _iterate(self) -> None:
        following = self._kinetics.rates(self._state, t=np.float64(self.steps))
        self.steps += 1
        if not (np.abs(following) < BLOW_UP).all():
            raise _failure(self.model, self.steps, np.where(np.isnan(following), self._state, following), following)
        self._state = following

    @cached_property
    def chart(self) -> LogCoordinates:
        return LogCoordinates(self._kinetics, self.start)

    @property
    def longest_step(self) -> float:
        return min(self._max_step, longest_safe_step(self.model, self.until))

    @cached_property
    def floors(self) -> Array:
        """For each field, the size down to which its error is relative. A caller that knows better may set them."""
        expressions, sizes = self._kinetics.expressions, np.abs(self.start)
        floors = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0)) * _RELATIVE_DOWN_TO
        for i, (f, u) in enumerate(zip(expressions.rates, expressions.fields, strict=True)):
            # A root of the field could bring it to zero in a finite time.
            smooth = not any(node.op in ("sqrt", "^") and node.args[0] is u for node in walk([f]))
            if smooth and sizes[i] and substitute([f], {u: ZERO})[0] is ZERO:
                floors[i] = _NEAR_UNDERFLOW
        return floors

    @cached_property
    def _stops(self) -> Array:
        """The end; and before it, the jumps of tables, which no step could cross at a tolerance relative to 0."""
        jumps = np.concatenate(
            [[], *(node.value.breaks("t") for node in filter(is_pixels, walk(self.model.equations)))]
        )
        return np.append(np.unique(jumps[(jumps > 0) & (jumps < self.until)]), self.until)

    @cached_property
    def _solver(self) -> Any:
        return self._solver_from(0.0, self.chart.from_state(self.start))

    def _solver_from(self, first: float, coordinates: Array) -> Any:
        """To the next stop."""
        kinetics, chart, size = self._kinetics, self.chart, len(self.start)
        stop = self._stops[np.searchsorted(self._stops[:-1], first, "right")]
        # At the jump itself a table has its next value already.
        latest = np.nextafter(stop, 0) if stop < self.until else np.inf
        return quiet_lsoda(
            lambda t, z: kinetics.evaluate(chart.rates, z, t=np.float64(min(t, latest))),
            first,
            coordinates,
            stop,
            rtol=self.local_tolerance,
            atol=self.local_tolerance * np.where(chart.logged, 1.0, self.floors),
            max_step=self.longest_step,
            jac=lambda t, z: np.nan_to_num(kinetics.evaluate(chart.jacobian, z, t=t)).reshape(size, size),
        )

    def _has_stalled(self, t: float) -> bool:
        if self.steps % STALL_STEPS:
            return False
        gained, self._checked = t - self._checked, t
        return gained < STALLED * t or t == 0

    def _step(self) -> None:
        if self._solver.status == "finished" and self._solver.t < self.until:
            self._solver = self._solver_from(self._solver.t, self._solver.y)
        solver, before = self._solver, self._solver.t
        step_quietly(solver)
        self.steps += 1
        reached = self.chart.to_state(solver.y)
        if solver.status == "failed" or self._has_stalled(solver.t) or not (np.abs(reached) < BLOW_UP).all():
            rates = np.where(np.isnan(reached), np.nan, self._kinetics.rates(self._state, t=np.float64(before)))
            raise _failure(self.model, before, self._state, rates)
        self._state = reached
        if self.trail is not None:
            self.trail.append((solver.t, reached))


def trajectory(model: Model, start: Array, times: Array, tolerance: float = 1e-6) -> Array:
    """The states at `times`, one to a row."""
    path = Trajectory(model, start, times[-1], tolerance)
    return np.array([path.state_at(t) for t in times])


def traced_path(model: Model, start: Array, times: Array, tolerance: float) -> tuple[Array, Array]:
    """Times and states of a flow at `times` and at every step between, so that fast jumps keep their shape."""
    path = Trajectory(model, start, times[-1], tolerance)
    trail = path.trail = []
    frames = [(t, path.state_at(t)) for t in times.tolist()]
    visited = sorted(frames + trail, key=lambda entry: entry[0])
    return np.array([t for t, _ in visited]), np.array([state for _, state in visited])
