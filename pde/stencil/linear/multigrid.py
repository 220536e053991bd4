"""An approximate inverse of I - γJ in the plane: one V-cycle of cell-centred multigrid.

J couples each cell to its nearest neighbours, by a small block for the fields. The smoother is block Gauss-Seidel,
forwards and then backwards. A coarser cell joins four. Its couplings are half their averages, as diffusion on twice
the spacing has them, and the sum of each row is kept. Coarser levels are used only while diffusion dominates, so that
a correction reaches no farther than the exact one would, and empty ground stays empty.
"""

from typing import Any

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.loops import Loop
from ...base.grid import Grid
from ..assembly.jacobian import neighbours
from ..space.mesh import LINES_AT_ONCE

Fields = tuple[int, ...]
#: Below this value of γ times the couplings of a cell, the smoother alone is a good inverse.
_WEAK_COUPLING = 4.0


@Loop
def _coarsen(coarse: Array, fine: Array, parents: Array, directions: Array, weights: Array) -> None:
    coarse[:] = 0.0
    for cell in range(len(fine)):
        parent = parents[cell]
        for o in range(fine.shape[1]):
            for f in range(fine.shape[2]):
                for g in range(fine.shape[3]):
                    # Where the neighbour has the same parent, the direction is 0 and both halves go to the centre.
                    half = 0.5 * weights[parent] * fine[cell, o, f, g]
                    coarse[parent, 0, f, g] += half
                    coarse[parent, directions[cell, o], f, g] += half


@Loop
def _invert_centres(inverses: Array, blocks: Array, gamma: float) -> float:
    """Gauss-Jordan elimination on each cell's own block. Return γ times the strongest coupling of a field to itself."""
    count, strongest = blocks.shape[2], 0.0
    for cell in range(len(blocks)):
        matrix = inverses[cell]
        for f in range(count):
            coupling = 0.0
            for o in range(1, blocks.shape[1]):
                coupling += abs(blocks[cell, o, f, f])
            strongest = max(strongest, coupling)
            for g in range(count):
                matrix[f, g] = (1.0 if f == g else 0.0) - gamma * blocks[cell, 0, f, g]
        for pivot in range(count):
            reciprocal, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
            for g in range(count):
                matrix[pivot, g] *= reciprocal
            for f in range(count):
                if f != pivot:
                    multiplier, matrix[f, pivot] = matrix[f, pivot], 0.0
                    for g in range(count):
                        matrix[f, g] -= multiplier * matrix[pivot, g]
    return gamma * strongest


def _entry(blocks: Array, block: Any, f: int, g: int, fields: Fields) -> float:
    return blocks[block * np.uintp(len(fields) * len(fields)) + np.uintp(f * len(fields) + g)]


def _from_neighbours(
    x: Array, blocks: Array, around: Array, cell: Any, f: int, fields: Fields, offsets: Fields
) -> float:
    """`blocks` and `around` are flat, so that the compiler knows their strides from the tuples' lengths."""
    total, first = 0.0, cell * np.uintp(len(offsets))
    for o in range(1, len(offsets)):
        place = first + np.uintp(o)
        for g in range(len(fields)):
            total += _entry(blocks, place, f, g, fields) * x[g, np.uintp(around[place])]
    return total


@Loop
def _sweep(
    x: Array,
    right: Array,
    blocks: Array,
    inverses: Array,
    around: Array,
    gamma: Array,
    sums: Array,
    order: Array,
    from_zero: int,
    fields: Fields,
    offsets: Fields,
) -> None:
    if from_zero:
        x[:] = 0.0
    for count in range(len(order)):
        cell = np.uintp(order[count])
        for f in range(len(fields)):
            sums[f] = right[f, cell] + gamma[0] * _from_neighbours(x, blocks, around, cell, f, fields, offsets)
        for f in range(len(fields)):
            value = 0.0
            for g in range(len(fields)):
                value += _entry(inverses, cell, f, g, fields) * sums[g]
            x[f, cell] = 0.0 if abs(value) < UNDERFLOW else value


@Loop
def _restrict(
    coarse: Array,
    x: Array,
    right: Array,
    blocks: Array,
    around: Array,
    gamma: Array,
    parents: Array,
    weights: Array,
    fields: Fields,
    offsets: Fields,
) -> None:
    """coarse = the averages of the residual."""
    coarse[:] = 0.0
    for cell in range(np.uintp(len(parents))):
        parent = np.uintp(parents[cell])
        for f in range(len(fields)):
            total = _from_neighbours(x, blocks, around, cell, f, fields, offsets)
            for g in range(len(fields)):
                total += _entry(blocks, cell * np.uintp(len(offsets)), f, g, fields) * x[g, cell]
            coarse[f, parent] += weights[parent] * (right[f, cell] - x[f, cell] + gamma[0] * total)


@Loop
def _prolong(x: Array, coarse: Array, parents: Array) -> None:
    for f in range(len(x)):
        for cell in range(len(parents)):
            x[f, cell] += coarse[f, np.uintp(parents[cell])]


class MultigridLevel:
    """blocks[cell, offset, f, g] is J. After `prepare`, `cycle` gives `x` for `right`. The first offset is 0."""

    def __init__(self, grid: Grid, offsets: Array, blocks: Array) -> None:
        self.blocks, count = blocks, blocks.shape[-1]
        self._inverses = np.zeros((grid.size, count, count))
        self.x, self.right = np.zeros((2, count, grid.size))
        self._grid, self._offsets, self._gamma = grid, offsets, np.zeros(1)
        # Beyond a wall the block is zero, and any cell will do.
        self._around = np.maximum(neighbours(grid, offsets), 0).astype(np.int32).ravel()
        self._lengths = (0,) * count, (0,) * len(offsets)
        flat = self.blocks.ravel(), self._inverses.ravel(), self._around
        arrays = self.x, self.right, *flat, self._gamma, np.zeros(count)
        rows, columns = np.indices(grid.shape).reshape(2, -1)
        # A sweep takes a band of lines together, by diagonals.
        order = np.lexsort((rows + columns, rows // LINES_AT_ONCE)).astype(np.int32)
        self._forwards = _sweep.bind(*arrays, order, 1, *self._lengths)
        self._backwards = _sweep.bind(*arrays, order[::-1].copy(), 0, *self._lengths)
        self._coarser: MultigridLevel | None = None
        self._descends, self._is_coarsened = False, False
        #: If barriers divide the domain, a number for each entry of `x` that tells its field and its region.
        self._regions: Array | None = None

    def _directions(self) -> Array:
        """[cell, offset]: the offset's index between the parents of the two cells."""
        index_of, moves = np.zeros((3, 3), np.int64), []
        index_of[tuple(self._offsets.T)] = np.arange(len(self._offsets))
        for count, along in zip(self._grid.shape, self._offsets.T, strict=True):
            cells = np.arange(count)[:, None]
            moves.append(np.where((cells + along) % count // 2 == cells // 2, 0, along))
        return index_of[moves[0][:, None], moves[1][None]].reshape(self._grid.size, -1)

    def _add_coarser(self) -> "MultigridLevel":
        grid = self._grid.resized([(count + 1) // 2 for count in self._grid.shape])
        coarser = MultigridLevel(grid, self._offsets, np.zeros((grid.size, *self.blocks.shape[1:])))
        halves = [np.arange(count) // 2 for count in self._grid.shape]
        parents = np.ravel_multi_index(np.ix_(*halves), grid.shape).ravel().astype(np.int64)
        weights = 1 / np.bincount(parents)
        fine = self.x, self.right, self.blocks.ravel(), self._around, self._gamma
        self._coarsen = _coarsen.bind(coarser.blocks, self.blocks, parents, self._directions(), weights)
        self._restrict = _restrict.bind(coarser.right, *fine, parents, weights, *self._lengths)
        self._prolong = _prolong.bind(self.x, coarser.x, parents)
        return coarser

    def note_new_blocks(self) -> None:
        self._is_coarsened = False

    def find_regions(self) -> None:
        """Group the cells that a field's own couplings join."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        cells, offsets, fields = np.nonzero(np.diagonal(self.blocks, axis1=2, axis2=3))
        reached = self._around.reshape(self._grid.size, -1)[cells, offsets]
        ends = fields * self._grid.size + cells, fields * self._grid.size + reached
        links = coo_array((np.ones(len(cells), bool), ends), shape=(self.x.size, self.x.size))
        self._regions = connected_components(links, directed=False)[1].reshape(self.x.shape)

    def _add_correction(self) -> None:
        """A coarser cell may straddle a barrier. A region that is empty must get nothing from it."""
        if self._regions is None:
            self._prolong()
            return
        is_empty = np.bincount(self._regions.ravel(), np.abs(self.x).ravel()) == 0
        self._prolong()
        self.x[is_empty[self._regions]] = 0.0

    def prepare(self, gamma: float) -> None:
        self._gamma[0] = gamma
        self._descends = _invert_centres(self._inverses, self.blocks, gamma) > _WEAK_COUPLING and self._grid.size > 1
        if not self._descends:
            return
        self._coarser = self._coarser or self._add_coarser()
        if not self._is_coarsened:
            self._coarsen()
            self._coarser.note_new_blocks()
            self._is_coarsened = True
        self._coarser.prepare(gamma)

    def cycle(self) -> None:
        self._forwards()
        if self._descends and self._coarser:
            self._restrict()
            self._coarser.cycle()
            self._add_correction()
        self._backwards()
