"""The entries of the Jacobian's local part, from exact derivatives in few directions (Curtis, Powell and Reid).

Cells that are too far apart to act on the same equation have one colour. A field is varied in all of them at once.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiling.chains import one_call
from ....core.compiling.loops import strict_loop
from ...base.grid import Grid
from .system import StencilSystem

#: The columns of a probe: the field that it varies, and the range of `members` in which it does.
_FIELD, _FIRST, _END = range(3)


@strict_loop
def _next_probe(
    out: Array,
    tangents: Array,
    cursor: Array,
    probes: Array,
    members: Array,
    places: Array,
    rate_rows: Array,
    reached: Array,
    entries: Array,
    is_coupled: Array,
    row_stride: int,
) -> None:
    """Store the response to the last probe, and set up the next one."""
    if cursor[0]:
        probe = probes[cursor[0] - 1]
        g = probe[_FIELD]
        for member in range(probe[_FIRST], probe[_END]):
            j = members[member]
            tangents[g, places[j]] = 0.0
            for o in range(reached.shape[1]):
                if reached[j, o] < 0:
                    continue
                place, entry = places[reached[j, o]], entries[j, o] + g
                for f in range(len(rate_rows)):
                    if is_coupled[g, o, f]:
                        out[entry + f * row_stride] = tangents[rate_rows[f], place]
    if cursor[0] < len(probes):
        probe = probes[cursor[0]]
        for member in range(probe[_FIRST], probe[_END]):
            tangents[probe[_FIELD], places[members[member]]] = 1.0
    cursor[0] += 1


def _colours(count: int, width: int) -> Array:
    """Each cell's place in its block. No block is shorter than `width`, so that this holds across a seam too."""
    blocks = max(count // width, 1)
    starts = np.arange(blocks + 1) * count // blocks
    return np.arange(count) - starts[:-1].repeat(np.diff(starts))


def neighbours(grid: Grid, offsets: Array) -> Array:
    """[cell, offset]: the flat index of the cell that far away, or -1 beyond a wall."""
    flat, inside = np.zeros(len(offsets), np.int64), np.ones(len(offsets), bool)
    for count, wraps, along in zip(grid.shape, grid.wraps, offsets.T, strict=True):
        moved = np.arange(count)[:, None] + along
        flat = flat[..., None, :] * count + moved % count
        inside = inside[..., None, :] & (wraps | ((moved >= 0) & (moved < count)))
    return np.where(inside, flat, -1).reshape(grid.size, -1)


class ColouredJacobian:
    def __init__(self, system: StencilSystem) -> None:
        self._system, grid, count = system, system.mesh.grid, len(system.state)
        #: [equation, field, axis]: how far a coupling reaches, or -1.
        self.reaches = system.tape.couplings.reaches
        every = np.array(system.tape.couplings.offsets)
        # On a short ring several offsets lead to one cell. The shortest stands for them all.
        shape = np.array(grid.shape)
        #: From an equation's cell to those that act on it. The first is 0.
        self.offsets = every[((2 * every > -shape) & (2 * every <= shape) | ~np.array(grid.wraps)).all(1)]
        #: [cell, offset]: the cell whose equations it acts on, or -1.
        self.reached = neighbours(grid, -self.offsets)
        within = (np.abs(self.offsets)[:, None, None] <= self.reaches).all(-1)
        self._is_coupled = np.ascontiguousarray(within.transpose(2, 0, 1))
        probes, members, by_width = [], list[Array](), dict[tuple[int, ...], tuple[int, Array]]()
        for field in range(count):
            widths = tuple(2 * np.maximum(self.reaches[:, field].max(0), 0) + 1)
            if widths not in by_width:
                along = [_colours(points, width) for points, width in zip(grid.shape, widths, strict=True)]
                colours = reduce(lambda first, last: np.add.outer(first * (last.max() + 1), last), along).ravel()
                by_width[widths] = len(members) * grid.size, np.append(0, np.cumsum(np.bincount(colours)))
                members.append(np.argsort(colours, kind="stable"))
            first, ends = by_width[widths]
            probes += [[field, first + low, first + high] for low, high in zip(ends[:-1], ends[1:], strict=True)]
        self._probes, self._members = np.array(probes, np.int64), np.concatenate(members).astype(np.int64)
        self._cursor = np.zeros(1, np.int64)

    def store_in(self, out: Array, entries: Array, row_stride: int) -> None:
        """The slope of equation f at reached[j, o] in field g at j goes to entries[j, o] + f*row_stride + g."""
        system, tables = self._system, (self._cursor, self._probes, self._members)
        places = system.layout.cells.astype(np.int64), system.tape.rate_rows, self.reached
        next_probe = _next_probe.bind(
            out.reshape(-1), system.tangents, *tables, *places, entries.astype(np.int64), self._is_coupled, row_stride
        )
        self._all_probes = one_call([next_probe, *[one_call([*system.vary_locally, next_probe])] * len(self._probes)])

    def probe(self) -> None:
        """For the system as it was last linearised."""
        self._system.tangents[:] = self._cursor[:] = 0
        self._all_probes()


class MatrixEntries(NamedTuple):
    """The entries of a sparse matrix whose rows and columns count through [field, cell]."""

    rows: Array
    columns: Array
    values: Array

    def sparse(self, size: int) -> Any:
        # SciPy is slow to import, and most runs never get here.
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), (size, size))


class SecondOrderJacobian(ColouredJacobian):
    """That of the scheme of second order, as blocks[cell, offset, equation, field]."""

    def __init__(self, system: StencilSystem) -> None:
        super().__init__(system)
        (count, cells), offsets = system.state.shape, len(self.offsets)
        self.blocks = np.zeros((cells, offsets, count, count))
        self.store_in(self.blocks, (self.reached * offsets + np.arange(offsets)) * count**2, count)

    def probe(self) -> None:
        with self._system.at_second_order():
            super().probe()

    def entries(self) -> MatrixEntries:
        """For the system as it was last linearised."""
        self.probe()
        cell, offset, equation, field = found = np.nonzero(self.blocks)
        cells, around = len(self.blocks), neighbours(self._system.mesh.grid, self.offsets)
        return MatrixEntries(equation * cells + cell, field * cells + around[cell, offset], self.blocks[found])
