"""The stencil engine's cells as a space: for open walls, cut kernels, and coefficients with jumps or corners."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ..core.arrays import TINY, Array, Span
from ..models.model import Model
from ..pde.base.grid import Ends, Grid
from ..pde.coefficients.barriers import barriers_of
from ..pde.coefficients.cuts import jump_places
from ..pde.coefficients.sampling import points_for_data, varying_coefficients
from ..pde.stencil.adaptivity.first_mesh import beside_jumps, grading_for
from ..pde.stencil.assembly.system import StencilSystem
from ..pde.stencil.boundaries.wall_kernels import cells_for_cut_kernels
from ..pde.stencil.constraints import relaxing
from ..pde.stencil.space.mesh import Mesh
from ..pde.stencil.space.weights import REACH
from .spaces import Setting, Space

_FEWEST = 48
#: The error that the grading towards a jump is made for, and the most cells that it may ask for.
_GRADED_FOR, _MOST_GRADED = 1e-8, 1000
#: The order of the stencils at a wall, and their error against the sixth difference of a smooth field.
_ORDER, _ERROR_PER_DIFFERENCE = 6, 0.02
#: A corner asks for ever more cells, so the factor on their number is bounded.
_MOST_GROWTH = 2
_DEGREE = 7
_OUTLINE_TO_CELL = 16
#: The tolerance at which a table's details must be seen. Finer meshes then check the result.
_FOR_DATA = 1e-4


@lru_cache(maxsize=16)
def _mesh(model: Model, bounds: Span, size: int, ends: Ends) -> Mesh:
    line = Grid((bounds,), (size,), (ends,))
    return Mesh(line, grading_for(model, line, _GRADED_FOR, _MOST_GRADED))


class _Compartment(NamedTuple):
    """The cells between two edges of barriers. Places are shares of the coordinate in which the cells are equal."""

    #: Infinite at the domain's own ends.
    low: float
    high: float
    centres: Array
    state: Array
    #: In a barrier itself each cell lives on its own, so neighbours may differ by any amount.
    is_barrier: bool

    def outlines(self) -> list[Array]:
        if self.is_barrier:
            return [self.state.min(1, keepdims=True), self.state.max(1, keepdims=True)]
        return [self.at(np.linspace(max(self.low, 0), min(self.high, 1), _OUTLINE_TO_CELL * len(self.centres) + 1))]

    def at(self, shares: Array) -> Array:
        """Beside an edge the outermost cell's value is kept, since nothing flows through there."""
        least, most = np.where(np.isinf([self.low, self.high]), [self.low, self.high], self.centres[[0, -1]])
        degree = min(1 if self.is_barrier else _DEGREE, len(self.centres) - 1)
        return make_interp_spline(self.centres, self.state, degree, axis=1)(np.clip(shares, least, most))


@dataclass(frozen=True)
class Cells(Space):
    size: int
    ends: Ends
    #: With the constraints as equations. A setting gives only its parameters.
    whole: Model

    def __post_init__(self) -> None:
        vars(self).update(one=np.ones(self.size), averaging=np.full(self.size, 1 / self.size), _systems={})

    @classmethod
    def first(cls, setting: Setting, ends: Ends, values: Array) -> "Cells":
        """The coarsest that sees the model's details. `values` are a guess on equal cells."""
        model, line = setting.model, Grid((setting.bounds,), values.shape[1:], (ends,))
        space = cls(_FEWEST, ends, relaxing(model, line, values, 0.0) if model.constraints else model)
        return space.resized(space._fewest(setting))

    def _fewest(self, setting: Setting) -> int:
        mesh = self._mesh(setting)
        kernels = [own for (own,) in cells_for_cut_kernels(setting.model, mesh.grid).values()]
        graded = mesh.grading.fewest_cells if mesh.grading else 0
        return math.ceil(
            max(_FEWEST, graded, *kernels, *points_for_data(setting.model.expressions, mesh.grid, _FOR_DATA))
        )

    def _model(self, setting: Setting) -> Model:
        return replace(self.whole, parameter_values=setting.model.parameter_values)

    def _mesh(self, setting: Setting) -> Mesh:
        return _mesh(self._model(setting), setting.bounds, self.size, self.ends)

    def _system(self, setting: Setting, state: Array) -> StencilSystem:
        """The last one is kept, since a solve asks for it again and again."""
        systems, key = vars(self)["_systems"], (setting.model.parameter_values, setting.bounds)
        if key not in systems:
            systems.clear()
            systems[key] = StencilSystem(self._model(setting), self._mesh(setting))
        systems[key].state[:] = state
        return systems[key]

    def rates(self, setting: Setting, state: Array, speed: float) -> Array:
        return self._system(setting, state).evaluate(0.0).copy()

    def jacobian(self, setting: Setting, state: Array, speed: float) -> Array:
        system, columns = self._system(setting, state), np.empty((state.size, state.size))
        system.evaluate(0.0)
        system.linearise()
        direction = system.direction.reshape(-1)
        for index, column in enumerate(columns):
            direction[index] = 1.0
            column[:] = system.vary().ravel()
            direction[index] = 0.0
        return columns.T

    def averaging_in(self, setting: Setting) -> Array:
        return self._mesh(setting).shares

    def resized(self, size: int) -> "Cells":
        return Cells(size, self.ends, self.whole)

    def _centres(self, count: int) -> Array:
        """As shares of the coordinate in which the cells are equal."""
        return (np.arange(count) + (0.0 if self.ends == "periodic" else 0.5)) / count

    def _interpolated(self, values: Array, shares: Array) -> Array:
        count = values.shape[1]
        if self.ends == "open":
            return make_interp_spline(self._centres(count), values, min(_DEGREE, count - 1), axis=1)(shares)
        padded = np.pad(values, [(0, 0), (2 * _DEGREE,) * 2], "wrap" if self.ends == "periodic" else "symmetric")
        places = self._centres(count)[0] + np.arange(-2 * _DEGREE, count + 2 * _DEGREE) / count
        return make_interp_spline(places, padded, _DEGREE, axis=1)(shares)

    def transferred(self, state: Array, other: Space) -> Array:
        return state if other.size == self.size else self._interpolated(state, self._centres(other.size))

    def line(self, setting: Setting) -> Grid:
        return self._mesh(setting).grid

    def values(self, setting: Setting, state: Array, points: int) -> Array:
        mesh = self._mesh(setting)
        (x,) = mesh.grid.resized([points]).axes()
        shares = self._shares_of(mesh, x)
        if not (compartments := self._compartments(setting, state)):
            return self._interpolated(state, shares)
        return np.hstack([own.at(shares[(own.low <= shares) & (shares < own.high)]) for own in compartments])

    def through(self, setting: Setting, values: Array) -> Array:
        (axis,) = self._mesh(setting).axes
        return self._interpolated(values, (axis.centres - setting.bounds[0]) / setting.length)

    def outline(self, setting: Setting, state: Array) -> Array:
        return self._interpolated(state, np.linspace(0, 1, _OUTLINE_TO_CELL * self.size + 1))

    def smooth_outlines(self, setting: Setting, state: Array) -> list[Array]:
        pieces = [piece for own in self._compartments(setting, state) for piece in own.outlines()]
        return pieces or super().smooth_outlines(setting, state)

    def _shares_of(self, mesh: Mesh, x: Array) -> Array:
        return mesh.index_of(0, x) / self.size + self._centres(self.size)[0]

    def _compartments(self, setting: Setting, state: Array) -> list[_Compartment]:
        """Empty if there is no barrier. Fields jump at its edges, where one spline through all cells would ring."""
        mesh, centres = self._mesh(setting), self._centres(self.size)
        if (barriers := barriers_of(setting.model, mesh.grid)) is None:
            return []
        compartments = []
        for low, high in itertools.pairwise([-np.inf, *self._shares_of(mesh, barriers.edges), np.inf]):
            # The cells beside an edge may hold a value of the other side.
            margin = REACH / self.size
            cells = np.flatnonzero((centres > low + margin) & (centres < high - margin))
            if not len(cells):
                cells = np.array([np.abs(centres - (max(low, 0) + min(high, 1)) / 2).argmin()])
            is_barrier = not barriers.least_diffusivity(0, mesh.axes[0].centres[cells], np.zeros(1)).any()
            compartments.append(_Compartment(low, high, centres[cells], state[:, cells], is_barrier))
        return compartments

    def _beside_jumps(self, setting: Setting) -> Array:
        mesh, model = self._mesh(setting), setting.model
        if mesh.grading:
            return beside_jumps(mesh, mesh.grading)
        cells = mesh.index_of(0, jump_places(varying_coefficients(model), mesh.grid, model.parameters))
        return np.add.outer(cells.round().astype(int), np.arange(-REACH, REACH + 1)).ravel() % self.size

    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        differences = np.pad(np.abs(np.diff(state, _ORDER)), [(0, 0), (_ORDER // 2,) * 2])
        differences[:, self._beside_jumps(setting)] = 0.0
        error = _ERROR_PER_DIFFERENCE * (differences.max(1) / (np.abs(state).max(1) + TINY)).max()
        factor = min((error / tolerance) ** (1 / _ORDER), _MOST_GROWTH)
        return max(math.ceil(factor * self.size), self._fewest(setting))
