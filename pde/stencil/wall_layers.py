"""A start that does not meet its conditions, such as u = 1 between hostile walls, opens a layer of no width at all.

It is a jump at the wall. So the run begins on a fine mesh, which is not judged near the walls until diffusion has
spread the layer over several cells.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import TINY, Array
from ..corners import smoothing_times
from ..engine import Problem
from .mesh import Mesh
from .roughness import differences_along
from .system import System

#: Extrapolation alone misses a wall's value by a quarter of δ⁶. A mismatch is at least this multiple of δ⁶.
_BEYOND_EXTRAPOLATION = 1.0
#: On N cells the layer leaves an error of about 1/N² of its height. By dimension, an axis gets at most so many.
_MOST_CELLS = {1: 2**13, 2: 128}
#: It is smooth after this many times the time in which diffusion crosses a cell. Before that, the error beside the wall
#: is about the second number times its height and that time, over its age.
_LASTS, _ERROR = 30, 0.03


@dataclass(frozen=True)
class Layer:
    """That of the field which is farthest from its conditions. Its height is against the field's size."""

    field: int
    height: float
    axes: tuple[int, ...]

    def cells(self, problem: Problem, tolerance: float) -> list[float]:
        dimension = problem.domain.dimension
        wanted = min(2 * np.sqrt(self.height / tolerance), problem.fineness * _MOST_CELLS[dimension])
        return [wanted if axis in self.axes else 0.0 for axis in range(dimension)]

    def crossing_time(self, problem: Problem, mesh: Mesh, values: Array) -> float:
        """In which diffusion crosses a cell; 0 if the field does not diffuse, and so has a jump like any other."""
        time = smoothing_times(problem.model, mesh.grid, values, problem.t)[self.field]
        return float(time) if time < np.inf and mesh.grading is None else 0.0


@dataclass(frozen=True)
class YoungLayer:
    layer: Layer
    began: float
    crossing_time: float

    def is_young(self, t: float) -> bool:
        return t < self.began + _LASTS * self.crossing_time

    def error(self, t: float) -> float:
        return self.layer.height * _ERROR * self.crossing_time / (t - self.began + TINY)


def layer_of(problem: Problem, mesh: Mesh, values: Array, tolerance: float) -> Layer | None:
    if not problem.model.conditions:
        return None
    system, grid = System(problem.model, mesh), mesh.grid
    system.state[:] = values.reshape(len(values), -1)
    with np.errstate(all="ignore"):
        system.evaluate(problem.t)
    heights = system.mismatches()
    sizes = np.maximum(np.abs(system.state).max(1), heights.max(0)) + TINY
    for axis, count in enumerate(grid.shape):
        sixth = differences_along(values, grid, axis)[1].take([0, -1], 1 + axis).reshape(len(values), -1).max(1)
        is_mismatch = heights[axis] > _BEYOND_EXTRAPOLATION * sixth + tolerance * sizes
        # A wrong slope shows as a mismatch of only the cell's share of the domain.
        heights[axis] = np.where(is_mismatch, np.minimum(count * heights[axis] / sizes, 1.0), 0.0)
    field = int(heights.max(0).argmax())
    return Layer(field, heights.max(), tuple(np.flatnonzero(heights.any(1)).tolist())) if heights.any() else None
