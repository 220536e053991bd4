"""Cells on a line as a `Discretisation`: for open walls, cut kernels, and coefficients with jumps or corners.

They are graded towards jumps. Their Jacobians are dense, since a line needs few of them and a kernel fills the matrix.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from ...core.arrays import SQRT_EPSILON, Array
from ...models.model import Model
from ..base.discretisation import AT_REST, OUTLINE_POINTS, Discretisation, Setting, highest_on_line
from ..base.grid import Grid
from ..coefficients.barriers import barriers_of
from ..coefficients.cuts import jump_places
from ..coefficients.sampling import varying_coefficients
from .adaptivity.first_mesh import MIN_CELLS, beside_jumps, grading_for
from .cells import (
    WALL_ORDER,
    Cells,
    centres,
    refinement_for,
    spline_through,
    with_constraints_as_equations,
)
from .space.mesh import Mesh
from .space.weights import REACH, SPLINE_DEGREE

#: The most cells that the grading towards a jump may ask for.
_MAX_GRADED_CELLS = 1000


@lru_cache(maxsize=16)
def _graded(model: Model, line: Grid) -> Mesh:
    return Mesh(line, grading_for(model, line, SQRT_EPSILON, _MAX_GRADED_CELLS))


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
        count = OUTLINE_POINTS * len(self.centres) + 1
        return [self.at(np.linspace(max(self.low, 0), min(self.high, 1), count))]

    def at(self, shares: Array) -> Array:
        """Beside an edge the outermost cell's value is kept, since nothing flows through there."""
        least, most = np.where(np.isinf([self.low, self.high]), [self.low, self.high], self.centres[[0, -1]])
        degree = min(1 if self.is_barrier else SPLINE_DEGREE, len(self.centres) - 1)
        return make_interp_spline(self.centres, self.state, degree, axis=1)(np.clip(shares, least, most))


class LineCells(Cells):
    @classmethod
    def for_guess(cls, setting: Setting, line: Grid, values: Array) -> "LineCells":
        """They see the model's details, and are at least as many as the guess's values on `line`."""
        cells = cls((MIN_CELLS[1],), line.ends, with_constraints_as_equations(setting.model, line, values))
        return cells.resized(max(cells._fewest(setting), line.size))

    def _fewest(self, setting: Setting) -> int:
        grading = self.mesh(setting).grading
        return math.ceil(max(MIN_CELLS[1], grading.fewest_cells if grading else 0, *self.cells_for_details(setting)))

    def mesh(self, setting: Setting) -> Mesh:
        return _graded(self.model_in(setting), self.grid(setting))

    def jacobian(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        system, columns = self.system(setting), np.empty((state.size, state.size))
        system.linearise_at(0.0, state)
        direction = system.direction.reshape(-1)
        for index, column in enumerate(columns):
            direction[index] = 1.0
            column[:] = system.vary().ravel()
            direction[index] = 0.0
        return columns.T

    def resized(self, size: int) -> "LineCells":
        return replace(self, shape=(size,))

    def _interpolated(self, values: Array, shares: Array) -> Array:
        return spline_through(values, *self.ends)(shares)

    def transferred(self, state: Array, other: Discretisation) -> Array:
        return state if other.size == self.size else self._interpolated(state, centres(other.size, *self.ends))

    def values(self, setting: Setting, state: Array, shape: Sequence[int]) -> Array:
        mesh = self.mesh(setting)
        shares = self._shares_of(mesh, *mesh.grid.resized(shape).axes())
        if not (compartments := self._compartments(setting, state)):
            return self._interpolated(state, shares)
        return np.hstack([own.at(shares[(own.low <= shares) & (shares < own.high)]) for own in compartments])

    def through(self, setting: Setting, values: Array) -> Array:
        (axis,) = self.mesh(setting).axes
        return self._interpolated(values, (axis.centres - setting.bounds[0][0]) / setting.length)

    def maxima(self, setting: Setting, state: Array) -> Array:
        pieces = [piece for own in self._compartments(setting, state) for piece in own.outlines()]
        pieces = pieces or [self._interpolated(state, np.linspace(0, 1, OUTLINE_POINTS * self.size + 1))]
        return np.max([highest_on_line(piece) for piece in pieces], 0)

    def _shares_of(self, mesh: Mesh, x: Array) -> Array:
        return mesh.index_of(0, x) / self.size + centres(self.size, *self.ends)[0]

    def _compartments(self, setting: Setting, state: Array) -> list[_Compartment]:
        """Empty if there is no barrier. Fields jump at its edges, where one spline through all cells would ring."""
        mesh, shares = self.mesh(setting), centres(self.size, *self.ends)
        if (barriers := barriers_of(setting.model, mesh.grid)) is None:
            return []
        compartments = []
        for low, high in itertools.pairwise([-np.inf, *self._shares_of(mesh, barriers.edges), np.inf]):
            # The cells beside an edge may hold a value of the other side.
            margin = REACH / self.size
            cells = np.flatnonzero((shares > low + margin) & (shares < high - margin))
            if not len(cells):
                cells = np.array([np.abs(shares - (max(low, 0) + min(high, 1)) / 2).argmin()])
            is_barrier = not barriers.least_diffusivity(0, mesh.axes[0].centres[cells], np.zeros(1)).any()
            compartments.append(_Compartment(low, high, shares[cells], state[:, cells], is_barrier))
        return compartments

    def _beside_jumps(self, setting: Setting) -> Array:
        mesh, model = self.mesh(setting), setting.model
        if mesh.grading:
            return beside_jumps(mesh, mesh.grading)
        cells = mesh.index_of(0, jump_places(varying_coefficients(model), mesh.grid, model.parameters))
        return np.add.outer(cells.round().astype(int), np.arange(-REACH, REACH + 1)).ravel() % self.size

    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        differences = np.pad(np.abs(np.diff(state, WALL_ORDER)), [(0, 0), (WALL_ORDER // 2,) * 2])
        differences[:, self._beside_jumps(setting)] = 0.0
        return max(math.ceil(refinement_for(differences.max(1), state, tolerance) * self.size), self._fewest(setting))

    def size_for_growth(self, setting: Setting, state: Array, threshold: float = 0.0) -> float:
        return self.cells_for_growth(setting, self.values(setting, state, self.shape), threshold).item()
