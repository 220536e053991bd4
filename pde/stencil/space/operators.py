"""The linear operations of the scheme, as one compiled loop over a table of them.

Each quantity is a row of the work space, with REACH ghost cells beyond each end of each axis. Index i of a row at the
faces is the face before cell i. Next to a cell that is marked rough, stencils fall back to second order. Differences
are taken before they are weighted, so a uniform state gives exactly zero.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from ....core.arrays import Array
from ....core.compiling.loops import strict_loop
from ...base.grid import Grid
from .mesh import continued, continued_faces
from .weights import REACH, as_flux, derivative_weights, face_weights

#: From cells to faces: the value; the gradient; the flux of a second derivative; the jump across a rough face; and
#: across any other, minus the seventh difference, which is the flux that damps a sawtooth.
VALUE, GRADIENT, POTENTIAL, JUMP, SAWTOOTH = range(5)
#: A flux at the faces made ready for DIFFERENCE, which goes back to the cells; and the product with a row of factors.
FLUX, DIFFERENCE, PRODUCT = range(5, 8)
#: The columns of the table. ODD says that the source changes sign at a wall, and OWNER whose rough cells count.
KIND, TARGET, SOURCE, AXIS, ODD, OWNER, FACTOR, ADDS = range(8)
#: In the column ODD: the ghosts are those of an open wall, and have been filled.
FILLED = -1
#: The columns of the stencils, after the REACH weights: the weight at second order, and the sign of the cells behind.
_LOW, _SIGN = REACH, REACH + 1
STENCILS = np.array(
    [
        [*face_weights(0), 0.5, 1],
        [*face_weights(1), 1, -1],
        [*as_flux(derivative_weights(2, 1.0)[REACH + 1 :]), 1, -1],
        [*np.zeros(REACH), 1, -1],
        [35, -21, 7, -1, 0, -1],
        [*as_flux(face_weights(1)), 1, 1],
    ]
)
#: In half cells, how far each kind reaches at eighth order, and at second.
REACHES = dict.fromkeys((VALUE, GRADIENT, POTENTIAL, SAWTOOTH), (7, 1)) | {
    JUMP: (1, 1),
    FLUX: (6, 0),
    DIFFERENCE: (1, 1),
}
#: The rows of a table of ghosts.
_GHOST, _ORIGINAL, _MIRRORED = range(3)


class RowLayout:
    """Where the cells of a grid lie in a row."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.shape = grid, tuple(count + 2 * REACH for count in grid.shape)
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(grid.dimension)], np.int64)
        self._places = np.arange(self.size).reshape(self.shape)
        #: The place of each cell, and of the first cell of each line along the last axis.
        self.cells = self._places[(slice(REACH, -REACH),) * grid.dimension].ravel()
        self.line_starts = self.cells[:: grid.shape[-1]].copy()

    def originals(self, axis: int, at_faces: bool) -> tuple[Array, Array]:
        """For each index along a row's axis, the cell or face that it holds, and whether as a mirror image."""
        count, wraps = self._grid.shape[axis], self._grid.wraps[axis]
        return (continued_faces if at_faces else continued)(np.arange(-REACH, count + REACH), count, wraps)

    @cached_property
    def cell_at(self) -> Array:
        """For each place in a row, the flat index of its cell."""
        along = [self.originals(axis, False)[0] for axis in range(len(self.shape))]
        return np.ravel_multi_index(np.ix_(*along), self._grid.shape).ravel()

    @cached_property
    def ghosts(self) -> Array:
        """[axis, whether at the faces, row, ghost]. A shorter list repeats itself."""
        longest = 2 * REACH * self.size // min(self.shape)
        table = np.empty((len(self.shape), 2, 3, longest), np.int64)
        ends = np.r_[:REACH, -REACH:0]
        for axis, at_faces in np.ndindex(table.shape[:2]):
            lines = np.moveaxis(self._places, axis, -1)
            originals, mirrored = (indices[ends] for indices in self.originals(axis, bool(at_faces)))
            for row, entries in enumerate([lines[..., ends], lines[..., originals + REACH], mirrored]):
                table[axis, at_faces, row] = np.resize(entries, longest)
        return table


#: A run needs the same layout for its steps, its trials of signs and its summary.
layout_of = lru_cache(maxsize=4)(RowLayout)


def _fill_ghosts(row: Array, ghosts: Array, is_odd: int) -> None:
    for g in range(ghosts.shape[1]):
        value = row[ghosts[_ORIGINAL, g]]
        row[ghosts[_GHOST, g]] = -value if is_odd and ghosts[_MIRRORED, g] else value


def _within(span: Array, size: int, behind: int, ahead: int) -> tuple[int, int]:
    """The first place and the length of that part of a span from which a stencil stays inside the row."""
    first = max(span[0], behind)
    return first, min(span[1], size - ahead) - first


def _views(row: Array, first: int, stride: int) -> tuple[Array, Array, Array, Array]:
    """A loop vectorises only if each neighbour has a view of its own, which is read from its beginning."""
    return row[first:], row[first + stride :], row[first + 2 * stride :], row[first + 3 * stride :]


def _to_faces(
    out: Array, cells: Array, stencil: Array, rough: Array, factor: Array, stride: int, adds: int, span: Array
) -> None:
    first, count = _within(span, len(out), REACH * stride, (REACH - 1) * stride)
    low, sign = stencil[_LOW], stencil[_SIGN]
    ahead, behind = _views(cells, first, stride), _views(cells, first - stride, -stride)
    w = stencil[0], stencil[1], stencil[2], stencil[3]
    own, scale, is_rough, is_rough_behind = out[first:], factor[first:], rough[first:], rough[first - stride :]
    for i in range(count):
        nearest, kept = ahead[0][i] + sign * behind[0][i], own[i]
        high = w[0] * nearest + w[1] * (ahead[1][i] + sign * behind[1][i])
        high += w[2] * (ahead[2][i] + sign * behind[2][i]) + w[3] * (ahead[3][i] + sign * behind[3][i])
        own[i] = (kept if adds else 0.0) + scale[i] * (low * nearest if is_rough[i] | is_rough_behind[i] else high)


def _correct_flux(out: Array, flux: Array, stencil: Array, rough: Array, stride: int, span: Array) -> None:
    first, count = _within(span, len(out), REACH * stride, (REACH - 1) * stride)
    ahead, behind = _views(flux, first, stride), _views(flux, first, -stride)
    w = stencil[0], stencil[1], stencil[2], stencil[3]
    own, here, is_rough, is_rough_behind = out[first:], flux[first:], rough[first:], rough[first - stride :]
    for i in range(count):
        twice = 2 * here[i]
        correction = w[1] * (ahead[1][i] + behind[1][i] - twice) + w[2] * (ahead[2][i] + behind[2][i] - twice)
        correction += w[3] * (ahead[3][i] + behind[3][i] - twice)
        own[i] = here[i] + (0.0 if is_rough[i] | is_rough_behind[i] else correction)


def _difference(out: Array, flux: Array, factor: Array, stride: int, adds: int, span: Array) -> None:
    first, count = _within(span, len(out), 0, stride)
    own, scale, behind, ahead = out[first:], factor[first:], flux[first:], flux[first + stride :]
    for i in range(count):
        kept = own[i]
        own[i] = (kept if adds else 0.0) + scale[i] * (ahead[i] - behind[i])


def _product(out: Array, source: Array, factor: Array, adds: int, span: Array) -> None:
    for i in range(np.uintp(span[0]), np.uintp(span[1])):
        kept = out[i]
        out[i] = (kept if adds else 0.0) + factor[i] * source[i]


@strict_loop
def apply_all(
    rows: Array,
    table: Array,
    stencils: Array,
    rough: Array,
    factors: Array,
    strides: Array,
    ghosts: Array,
    spans: Array,
) -> None:
    """Carry out the table's operations in turn, within the spans. FLUX must be the first to write its target."""
    for line in range(len(table)):
        kind, axis, adds = table[line, KIND], table[line, AXIS], table[line, ADDS]
        out, source, factor = rows[table[line, TARGET]], rows[table[line, SOURCE]], factors[table[line, FACTOR]]
        if kind != PRODUCT and table[line, ODD] != FILLED:
            _fill_ghosts(source, ghosts[axis, 1 if kind >= FLUX else 0], table[line, ODD])
        for span in spans:
            if span[1] == 0:
                break
            if kind == PRODUCT:
                _product(out, source, factor, adds, span)
            elif kind == DIFFERENCE:
                _difference(out, source, factor, strides[axis], adds, span)
            elif kind == FLUX:
                _correct_flux(out, source, stencils[kind], rough[table[line, OWNER]], strides[axis], span)
            else:
                _to_faces(out, source, stencils[kind], rough[table[line, OWNER]], factor, strides[axis], adds, span)


@strict_loop
def transfer(rows: Array, which: Array, fields: Array, line_starts: Array, into_rows: int) -> None:
    """Copy between [field, cell] and the rows named by `which`."""
    length = fields.shape[1] // len(line_starts)
    for f in range(len(fields)):
        for line in range(len(line_starts)):
            padded, plain = rows[which[f], line_starts[line] :], fields[f, line * length :]
            target, source = (padded, plain) if into_rows else (plain, padded)
            for i in range(length):
                target[i] = source[i]
