"""The Jacobian of a stencil's right-hand side as a sparse matrix, by differences over a colouring of the cells.

Cells of one colour lie so far apart that no stencil holds two, so one evaluation gives all their columns (Curtis,
Powell and Reid). A kernel's weights are not found in this way; they are not stiff, and the matrix need not be exact.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import SQRT_EPSILON, Array
from ..base.grid import Grid

#: From [field, cell] to their rates, in a buffer that the next call may overwrite.
RightSide = Callable[[Array], Array]

#: A stencil of second order reaches at most this many cells to either side, also at a wall.
_REACH = 3
#: An entry is dropped below this share of its row's largest for the same field. The matrix need not be exact.
_DROP_TOLERANCE = 1e-4


class MatrixEntries(NamedTuple):
    """The entries of a sparse matrix whose rows and columns count through [field, cell]."""

    rows: Array
    columns: Array
    values: Array

    def times(self, vector: Array) -> Array:
        products = self.values * vector.ravel()[self.columns]
        return np.bincount(self.rows, products, vector.size).reshape(vector.shape)


def _colours(count: int, wraps: bool) -> Array:
    """The cells' colours along one axis. On a ring, the cells that are left over get colours of their own."""
    period, cells = 2 * _REACH + 1, np.arange(count)
    whole = count - count % period if wraps else count
    return np.unique(np.where(cells < whole, cells % period, period + cells), return_inverse=True)[1]


def _neighbours(grid: Grid) -> Array:
    """[offset, cell]: the cells within reach of each, or -1 beyond a wall."""
    along = []
    for count, wraps in zip(grid.shape, grid.wraps, strict=True):
        places = np.arange(count) + np.arange(-_REACH, _REACH + 1)[: count if wraps else None, None]
        along.append(places % count if wraps else np.where((places >= 0) & (places < count), places, -grid.size))
    strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(grid.dimension)]
    boxes = (np.ix_(*places) for places in itertools.product(*along))
    flat = [sum(stride * place for stride, place in zip(strides, box, strict=True)) for box in boxes]
    return np.maximum(np.reshape(flat, (-1, grid.size)), -1)


def _responses(right_side: RightSide, state: Array, sizes: Array, field: int, directions: Array) -> Array:
    """[direction, field, cell]: the derivatives along [direction, cell] of one field."""
    before, step, found = right_side(state).copy(), SQRT_EPSILON * sizes[field], []
    for direction in directions:
        moved = state.copy()
        moved[field] += step * direction
        found.append((right_side(moved) - before) / step)
    return np.array(found)


def linearised(right_side: RightSide, grid: Grid, state: Array, sizes: Array) -> MatrixEntries:
    """The Jacobian at a state [field, cell], whose fields have these sizes."""
    by_axis = list(map(_colours, grid.shape, grid.wraps))
    colours = np.ravel_multi_index(np.ix_(*by_axis), [own.max() + 1 for own in by_axis]).ravel()
    neighbours, cells, parts = _neighbours(grid), np.arange(grid.size), []
    for source in range(len(state)):
        responses = _responses(right_side, state, sizes, source, colours == np.arange(colours.max() + 1)[:, None])
        for field in range(len(state)):
            values = np.where(neighbours >= 0, responses[colours[neighbours], field, cells], 0.0)
            values[~np.isfinite(values)] = 0.0
            offsets, rows = np.nonzero(np.abs(values) > _DROP_TOLERANCE * np.abs(values).max(0))
            columns = neighbours[offsets, rows]
            parts.append((field * grid.size + rows, source * grid.size + columns, values[offsets, rows]))
    return MatrixEntries(*map(np.concatenate, zip(*parts, strict=True)))


def fastest_loss(right_side: RightSide, state: Array, sizes: Array) -> float:
    """The highest rate at which any cell loses a uniform rise of its field, as it does beside a wall that absorbs."""
    rise = np.ones((1, state.shape[1]))
    losses = np.array([-_responses(right_side, state, sizes, field, rise)[0, field] for field in range(len(state))])
    return float(losses.max(where=np.isfinite(losses), initial=0.0))


def mismatch(matrix: MatrixEntries, right_side: RightSide, grid: Grid, state: Array, sizes: Array, h: float) -> float:
    """The largest h |J - A| / (1 + h |A|) on the longest wave and the shortest, for the Jacobian J at this state."""
    waves, found = np.array([np.ones(grid.size), (-1.0) ** np.indices(grid.shape).sum(0).ravel()]), []
    for field in range(len(state)):
        directions = waves[:, None] * (np.arange(len(state)) == field)[:, None]
        held = np.array([matrix.times(direction) for direction in directions])
        errors = np.abs(_responses(right_side, state, sizes, field, waves) - held)
        # Each field is measured against its own size.
        scales = sizes[:, None] / sizes[field] + h * np.abs(held)
        found.append(np.max(h * errors / scales))
    return float(np.max(found))
