"""The linear operations at open walls, as one compiled loop over a table of them. See `wall_conditions` for the method.

Quantities along a wall have rows of their own, with an entry for each line of cells that ends there. Next to a rough
cell, polynomials fall back to the lowest order.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from ....core.arrays import Array
from ....core.compiling.loops import Call, strict_loop
from ....models.conditions import Wall
from ...base.polynomials import lagrange_weights
from ..space.mesh import Mesh
from ..space.operators import RowLayout
from ..space.slots import FIRST_WALL, OneSided, wall_at
from ..space.weights import END_WEIGHTS, REACH, WALL_CELLS

#: A derivative from the cells; a weight itself; a product with a row of factors; the ghosts of a row of cells or of
#: faces; the correction to a difference of fluxes that makes it keep the total; and zero for the wall's own face.
DERIVE, CONSTANT, MULTIPLY, CELL_GHOSTS, FACE_GHOSTS, IMPOSE_FLUX, CLEAR = range(7)
#: The columns of the table. AT_WALL is a row along the wall, and ROW one of the work space, or for MULTIPLY its source.
#: CHOICE is a variant of the ghosts' weights, or a row of factors.
KIND, WALL, AT_WALL, ROW, OWNER, CHOICE, ADDS = range(7)
#: For an operation that has no row along the wall.
NONE = -1
#: The variants: for a gradient and for a value, each without and with a value at the wall; and for faces.
FOR_GRADIENT, FOR_VALUE, FOR_FACES = 0, 2, 4
#: Under a drift, a sixth point in a value or a flux would make the closure unstable where little diffuses.
_POINTS_IF_ADVECTED = WALL_CELLS - 1
#: A set of weights has one for the first cell, one for each other cell's difference from that, and one for the wall's.
_OF_WALL = WALL_CELLS
#: The columns of the geometry: the number of lines, and the step inwards.
_LINES, _STEP = range(2)


def _ghost_weights(points: int, has_wall: bool) -> Array:
    nodes = np.arange(points) + 0.5
    found = lagrange_weights(np.append(nodes, [0.0] * has_wall), -0.5 - np.arange(REACH))
    weights = np.zeros((REACH, WALL_CELLS + 1))
    weights[:, 0], weights[:, 1:points], weights[:, _OF_WALL] = 1.0, found[:, 1:points], found[:, -1] * has_wall
    return weights


#: [variant, whether rough, ghost, weight]. Faces lie as cells do, counted from the one at the wall.
_GHOSTS = np.array(
    [
        [_ghost_weights(points, has_wall), _ghost_weights(1, has_wall)]
        for points in (WALL_CELLS, _POINTS_IF_ADVECTED)
        for has_wall in (False, True)
    ]
    + [[_ghost_weights(_POINTS_IF_ADVECTED, False), _ghost_weights(1, False)]]
)


@lru_cache(maxsize=256)
def _one_sided_weights(distances: tuple[float, ...], order: int, power: int | None) -> Array:
    """For cells at these distances from the wall, in units of the first one's width."""
    nodes, weights = np.array(distances), np.zeros(WALL_CELLS + 1)
    if power is not None:
        correction = np.append(np.zeros(power), polynomial.polyfromroots(nodes) / np.prod(-nodes))
        weights[0] = correction[order] if order < len(correction) else 0.0
    elif order < len(nodes):
        weights[: len(nodes)] = np.linalg.inv(np.vander(nodes, increasing=True))[order]
        weights[0] = order == 0
    return math.factorial(order) * weights


def _weights_for(definition: OneSided, mesh: Mesh) -> list[Array]:
    wall = wall_at(definition.location)
    axis, inward = mesh.axes[wall.axis], -wall.outward
    offsets = axis.centres[::inward][:WALL_CELLS] - axis.faces[::inward][0]
    unit = 2 * offsets[0]
    distances = offsets / unit if mesh.grading else np.arange(WALL_CELLS) + 0.5
    power = definition.power if definition.source is None else None
    return [
        _one_sided_weights(tuple(distances[:cells].tolist()), definition.order, power) / unit**definition.order
        for cells in (WALL_CELLS, definition.fewest_cells)
    ]


def _combination(row: Array, first: int, step: int, weights: Array, at_wall: float) -> float:
    """Differences are weighted, so that a uniform state comes out exactly."""
    nearest = row[first]
    value = weights[_OF_WALL] * (at_wall - nearest)
    for j in range(1, _OF_WALL):
        value += weights[j] * (row[first + j * step] - nearest)
    return weights[0] * nearest + value


def _impose_wall_flux(
    out: Array, flux: Array, factor: Array, first: int, step: int, through: float, ends: Array, rough: bool
) -> None:
    """Make Σ weight × out × width change by the flux `through` the wall alone.

    The wall's face gets the flux that does so. Beside a rough cell, each cell is taken to be as wide as its weight.
    """
    face, inward = (first, 1.0) if step > 0 else (first - step, -1.0)
    if rough:
        for i in range(len(ends)):
            behind, ahead = flux[face + i * step], flux[face + (i + 1) * step]
            change = (ahead - (behind if i else through)) / ends[i] - (ahead - behind)
            out[first + i * step] += inward * factor[first + i * step] * change
        return
    wanted = through
    for i in range(len(ends)):
        wanted += (ends[i] - (ends[i + 1] if i + 1 < len(ends) else 1.0)) * flux[face + (i + 1) * step]
    out[first] += inward * factor[first] * (flux[face] - wanted / ends[0])


@strict_loop
def _apply_at_walls(
    rows: Array,
    along: Array,
    table: Array,
    factors: Array,
    wall_factors: Array,
    rough: Array,
    firsts: Array,
    geometry: Array,
    weights: Array,
    ghosts: Array,
    ends: Array,
) -> None:
    for entry in table:
        kind, wall, own, choice = entry[KIND], entry[WALL], entry[AT_WALL], entry[CHOICE]
        step = geometry[wall, _STEP]
        for line in range(geometry[wall, _LINES]):
            first = firsts[wall, line]
            low = 1 if rough[entry[OWNER], first] else 0
            if kind == DERIVE:
                along[own, line] = _combination(rows[entry[ROW]], first, step, weights[own, low], 0.0)
            elif kind == CONSTANT:
                along[own, line] = weights[own, low, 0]
            elif kind == MULTIPLY:
                kept = along[own, line] if entry[ADDS] else 0.0
                along[own, line] = kept + wall_factors[choice, line] * along[entry[ROW], line]
            elif kind == CLEAR:
                rows[entry[ROW], first if step > 0 else first - step] = 0.0
            elif kind == IMPOSE_FLUX:
                # Its column ADDS names the row that the difference went to.
                out, flux = rows[entry[ADDS]], rows[entry[ROW]]
                _impose_wall_flux(out, flux, factors[choice], first, step, along[own, line], ends, low == 1)
            else:
                row, at_faces = rows[entry[ROW]], kind == FACE_GHOSTS
                base, at_wall = first - step if at_faces and step < 0 else first, 0.0 if own < 0 else along[own, line]
                for ghost in range(ghosts.shape[2] - at_faces):
                    row[base - (ghost + 1) * step] = _combination(row, base, step, ghosts[choice, low, ghost], at_wall)


class WallSpace:
    """The rows along the walls of a mesh, for values, tangents and slopes. `one_sided` is by row."""

    def __init__(
        self, mesh: Mesh, layout: RowLayout, row_count: int, factor_count: int, one_sided: dict[int, OneSided]
    ) -> None:
        self._mesh, grid = mesh, mesh.grid
        length = grid.size // min(grid.shape)
        self.values, self.tangents = np.zeros((2, row_count, length))
        self.factors = np.zeros((factor_count, length))
        cells = layout.cells.reshape(grid.shape)
        walls = [wall_at(FIRST_WALL + index) for index in range(2 * grid.dimension)]
        self._firsts = np.array([np.resize(cells.take(-wall.side, wall.axis), length) for wall in walls], np.int64)
        steps = [[self.lines(wall), -wall.outward * layout.strides[wall.axis]] for wall in walls]
        self._geometry, self._weights = np.array(steps, np.int64), np.zeros((row_count, 2, WALL_CELLS + 1))
        for row, definition in one_sided.items():
            self._weights[row] = _weights_for(definition, mesh)

    def lines(self, wall: Wall) -> int:
        return self._mesh.grid.size // self._mesh.grid.shape[wall.axis]

    def places(self, wall: Wall) -> list[Array]:
        """The coordinates of a row's entries."""
        along = [axis.faces[[-wall.side]] if i == wall.axis else axis.centres for i, axis in enumerate(self._mesh.axes)]
        return [np.resize(coordinates, self.values.shape[1]) for coordinates in along]

    def bind(self, rows: Array, along: Array, table: Array, factors: Array, rough: Array) -> Call:
        shared = self.factors, rough, self._firsts, self._geometry, self._weights, _GHOSTS, END_WEIGHTS
        return _apply_at_walls.bind(rows, along, table, factors, *shared)
