"""Steps with noise on stencils of second order, which keep signs and empty ground, and take any walls.

A flow takes half a step without noise, the stochastic increment, and the other half (Strang's splitting). Each half is
a step of Heun's method. A field that diffuses too fast for that gets the W-method ROS2, which is Heun's for A = 0:

    (1 - γhA) k₁ = f(u),      (1 - γhA) k₂ = f(u + h k₁) - 2 k₁,      u + h (3 k₁ + k₂)/2

It has order 2 for any A. Here A is a constant diffusion, and is inverted along one axis after the other. It
reflects at walls, so what those absorb is explicit, and bounds the step.
"""

import math

import numpy as np

from ...core.arrays import TINY, UNDERFLOW, Array
from ...core.compiling.loops import Call, strict_loop
from ..base.engine import Problem
from ..delays.history import DelayHistory, Samples
from ..stencil.assembly.delay_history import prehistory_on
from ..stencil.assembly.system import StencilSystem
from ..stencil.space.mesh import Mesh
from .increments import StochasticIncrements
from .stepper import NoiseStep, NoiseStepper

#: With this γ in ROS2, no mode changes its sign.
_GAMMA = 1 + 1 / math.sqrt(2)
#: Heun's method keeps signs until a cell loses all that it has in a step. It is used up to this share.
_MOST_EXPLICIT = 0.6


def _sweep(line: Array, ratio: float, carried: float, is_backwards: bool, is_stored: bool) -> float:
    """y_i = (1 - ratio) x_i + ratio y_(i-1); the last y."""
    for count in range(len(line)):
        i = np.uintp(len(line) - 1 - count if is_backwards else count)
        carried = (1 - ratio) * line[i] + ratio * carried
        carried = 0.0 if abs(carried) < UNDERFLOW else carried
        if is_stored:
            line[i] = carried
    return carried


@strict_loop
def _smooth(values: Array, ratios: Array, is_ring: int) -> None:
    """Solve (1 - c δ²) y = x along the third axis of [field, :, :, :], as a recursion in each direction."""
    count = values.shape[2]
    for field in range(len(values)):
        ratio = ratios[field]
        for index in range(values.shape[1] * values.shape[3] if ratio > 0 else 0):
            line = values[field, index // values.shape[3], :, index % values.shape[3]]
            # A first lap finds what comes round the ring, or back from the mirror image.
            lap = _sweep(line, ratio, 0.0, False, False)
            if is_ring:
                _sweep(line, ratio, lap / (1 - ratio**count), False, True)
                carried = _sweep(line, ratio, 0.0, True, False) / (1 - ratio**count)
            else:
                carried = _sweep(
                    line, ratio, _sweep(line, ratio, lap, True, False) / (1 - ratio ** (2 * count)), False, True
                )
            _sweep(line, ratio, carried, True, True)


class NoiseStepperOnStencils(NoiseStepper):
    method = "stencil"

    def __init__(self, problem: Problem, bounds: Array) -> None:
        model, grid = problem.model, problem.domain
        self._problem, self._system = problem, StencilSystem(model, Mesh(grid))
        self.state = problem.values.reshape(self._system.state.shape).copy()
        self._system.mark_rough(np.ones(self.state.shape, bool))
        self._system.set_lowest(bounds[0])
        self.increments = StochasticIncrements(model, grid, problem.calculus, bounds, on_stencils=True)
        self._new = self.state.copy()

    def set_history(self, samples: Samples) -> None:
        system = self._system
        before = prehistory_on(self._problem, system.mesh, np.zeros(len(self.state)))
        self.delay_history = system.delay_history = DelayHistory(system.model, system.buffers, samples, before)

    def values(self, rows: Array) -> Array:
        return rows

    def _rates(self, t: float, values: Array) -> Array:
        self._system.state[:] = values
        return self._system.evaluate(t)

    def _prepare_increments(self, values: Array) -> None:
        """Give the increments these values, and the delayed fields of the last evaluation."""
        self.increments.values[:], self.increments.lagged[:] = values, self._system.buffers.lagged


class MapStepper(NoiseStepperOnStencils):
    """For a map, the noise terms are added as they are."""

    def stepped(self, step: NoiseStep) -> Array:
        self._new[:] = self._rates(step.t, self.state)
        self._prepare_increments(self.state)
        self._new += self.increments.linear_changes(step.t, step.normals).sum(0)
        return self._new


class SplittingStepper(NoiseStepperOnStencils):
    def __init__(self, problem: Problem, bounds: Array) -> None:
        super().__init__(problem, bounds)
        grid, count = problem.domain, len(self.state)
        self._slope, self._ratios = np.zeros(self.state.shape), np.zeros((grid.dimension, count))
        self._smoothers: list[Call] = [
            _smooth.bind(self._slope.reshape(count, math.prod(grid.shape[:axis]), points, -1), ratios, int(wraps))
            for axis, (points, ratios, wraps) in enumerate(zip(grid.shape, self._ratios, grid.wraps, strict=True))
        ]
        self._per_cell = np.array(grid.spacings)[:, None] ** -2.0
        self.set_diffusivities(np.zeros(count))

    def set_diffusivities(self, largest: Array) -> None:
        self._diffusivities, self._length, self._is_implicit = largest, 0.0, False

    def longest_at_walls(self, t: float) -> float:
        """The longest step that is stable beside open walls, from the present state."""
        if not self._problem.domain.is_open:
            return np.inf
        self._system.linearise_at(t, self.state)
        # A wall that absorbs shows in the rate at which a cell loses a uniform rise of its field.
        losses = -np.diagonal(self._system.responses(1.0))
        return 2 * _MOST_EXPLICIT / (losses.max(where=np.isfinite(losses), initial=0.0) + TINY)

    def _set_length(self, h: float) -> None:
        numbers = h * self._per_cell * self._diffusivities
        weights = _GAMMA * numbers * (2 * numbers.sum(0) > _MOST_EXPLICIT)
        self._ratios[:] = 2 * weights / (1 + 2 * weights + np.sqrt(1 + 4 * weights))
        self._length, self._is_implicit = h, bool(weights.any())

    def _solve(self) -> None:
        for smooth in self._smoothers if self._is_implicit else ():
            smooth()

    def _drift(self, t: float, h: float, values: Array) -> None:
        """From `values` to `_new`."""
        slope = self._slope
        slope[:] = self._rates(t, values)
        self._solve()
        ahead = values + h * slope
        np.add(ahead, h / 2 * slope, self._new)
        slope *= -2
        slope += self._rates(t + h, ahead)
        self._solve()
        self._new += h / 2 * slope

    def stepped(self, step: NoiseStep) -> Array:
        return self._split_step(step, self.state)

    def _split_step(self, step: NoiseStep, values: Array) -> Array:
        half = step.length / 2
        if half != self._length:
            self._set_length(half)
        self._drift(step.t, half, values)
        self._prepare_increments(self._new)
        self.increments.apply(step.t + half, step.length, step.normals, step.is_reversed)
        self._drift(step.t + half, half, self.increments.values)
        return self._new
