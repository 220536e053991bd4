"""A start that does not meet its conditions, such as u = 1 between hostile walls, opens a layer of no width at all.

It is a jump at the wall. So the run begins on a fine mesh, which is not judged near the walls until diffusion has
spread the layer over several cells.
"""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import TINY, Array
from ....core.errors import InputError
from ...base.corners import front_widths, smoothing_times
from ...base.engine import Problem
from ..assembly.system import StencilSystem
from ..space.mesh import Mesh
from ..space.roughness import differences_along
from .initial_transient import CROSSINGS_TO_SMOOTH

#: The start's rates are followed for this share of the time in which diffusion crosses a cell, to see their effect.
_TRIAL_SHARE = 0.01
#: A mismatch that opens gradually during that crossing is as harmful as a jump of this share of it.
_GRADUAL_WEIGHT = 0.1
#: On N cells the layer leaves an error of about 1/N² of its height. By dimension, an axis gets at most so many, unless
#: more points were asked for.
_MAX_CELLS = {1: 2**13, 2: 128}
#: On a long domain, the layer gets this many cells to the width of the model's fronts.
_CELLS_PER_FRONT_WIDTH = 25
#: The error beside the wall is about this share of the layer's height, over the number of crossings so far.
_ERROR_AFTER_ONE_CROSSING = 0.03


@dataclass(frozen=True, eq=False)
class WallMismatch:
    #: [axis, field]: the mismatch against the field's size, or 0; and the cells along each axis on which it was found.
    jumps: Array
    shape: tuple[int, ...]

    @property
    def field(self) -> int:
        return int(self.jumps.max(0).argmax())

    def cells(self, problem: Problem, tolerance: float) -> list[float]:
        grid, wanted = problem.domain, []
        width = front_widths(problem.model, grid, problem.values, problem.t)[self.jumps.any(0)].min()
        for jump, count, length, points in zip(self.jumps.max(1), self.shape, grid.lengths, grid.shape, strict=True):
            # A wrong slope shows as a jump of only the cell's share of the domain.
            height = min(count * jump, 1.0)
            cells = max(2 * np.sqrt(height / tolerance), np.sqrt(height) * _CELLS_PER_FRONT_WIDTH * length / width)
            most = max(problem.fineness * _MAX_CELLS[grid.dimension], 0 if problem.options.automatic else points)
            wanted.append(min(cells, most))
        return wanted

    def crossing_time(self, problem: Problem, mesh: Mesh, values: Array) -> float:
        """The time in which the slowest diffusion crosses a cell. Fields that do not diffuse are left out."""
        times = smoothing_times(problem.model, mesh.grid, values, problem.t)
        longest = times.max(where=self.jumps.any(0) & (times < np.inf), initial=0.0)
        return float(longest) / (mesh.grading.even_share if mesh.grading else 1) ** 2


@dataclass(frozen=True)
class WallLayer:
    mismatch: WallMismatch
    began: float
    crossing_time: float

    def is_young(self, t: float) -> bool:
        return t < self.began + CROSSINGS_TO_SMOOTH * self.crossing_time

    def error(self, t: float) -> float:
        return self.mismatch.jumps.max() * _ERROR_AFTER_ONE_CROSSING * self.crossing_time / (t - self.began + TINY)


def _jumps(problem: Problem, mesh: Mesh, values: Array) -> Array:
    """[axis, field]: the mismatch now, or that which the start's rates would open while diffusion crosses a cell."""
    system, start = StencilSystem(problem.model, mesh), values.reshape(len(values), -1)
    system.state[:] = start
    rates, now = system.evaluate(problem.t).copy(), system.mismatches()
    if np.isinf(now).any():
        name = problem.model.fields[int(now.max(0).argmax())]
        raise InputError(
            f"walls.{name}: a condition does not hold at the start, and does not change with the fields there, so it "
            f'cannot be solved. Check its coefficients, or write it as "{name} = ..."'
        )
    jumps, times = now.copy(), _TRIAL_SHARE * smoothing_times(problem.model, mesh.grid, values, problem.t)
    for field in np.flatnonzero(times < np.inf):
        system.state[:] = start
        system.state[field] += times[field] * rates[field]
        system.evaluate(problem.t + times[field])
        opened = np.abs(system.mismatches() - now)[:, field] / _TRIAL_SHARE
        jumps[:, field] = np.fmax(now[:, field], _GRADUAL_WEIGHT * opened)
    return jumps


def wall_mismatch(problem: Problem, mesh: Mesh, values: Array, tolerance: float) -> WallMismatch | None:
    if not problem.model.conditions:
        return None
    with np.errstate(all="ignore"):
        jumps = _jumps(problem, mesh, values)
    sizes = np.maximum(np.abs(values).reshape(len(values), -1).max(1), jumps.max(0)) + TINY
    for axis, along in enumerate(jumps):
        sixth = differences_along(values, mesh.grid, axis)[1].take([0, -1], 1 + axis).reshape(len(values), -1).max(1)
        # Extrapolation alone misses a wall's value by a quarter of δ⁶.
        along[:] = np.where(along > sixth + tolerance * sizes, along / sizes, 0.0)
    return WallMismatch(jumps, mesh.grid.shape) if jumps.any() else None
