"""Planned transforms of the quantities on a grid, between fixed buffers.

In the plane the two axes have calls of their own, so that a band of lines can go to the grid and back while it is in
the processor's cache. Only a forward transform may overwrite its input.
"""

from collections.abc import Sequence

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...core.compiling.thread_pool import pieces
from ..base.grid import Grid
from .axes import Call, along_band, along_columns, along_lines, suits_bands
from .loops import PACK

#: For each axis, 1 if a quantity is odd about the walls (a sine series) and 0 if even.
Parity = tuple[int, ...]
#: A band of lines with this many points stays in the cache on its way to the grid and back.
_POINTS_IN_BAND = 2**13
#: A strip of columns with this many points is worth a thread's task.
_POINTS_IN_STRIP = 2**15


def normalisation(grid: Grid) -> float:
    """What values are multiplied by before a forward transform."""
    return 1 / (grid.size * (1 if grid.periodic else 2**grid.dimension))


def bands(grid: Grid) -> list[slice]:
    """The ranges of a plane's lines that are transformed together."""
    lines, points = grid.shape
    unit = 1 if lines % PACK else PACK
    parts = pieces(lines // unit, max(_POINTS_IN_BAND // (unit * points), 1))
    return [slice(unit * part.start, unit * part.stop) for part in parts]


def has_quick_bands(grid: Grid) -> bool:
    """Whether `of_band` can be used."""
    return grid.periodic and grid.shape[0] % PACK == 0 and suits_bands(grid.shape[1])


def halfway(grid: Grid, rows: int) -> Array:
    """Room for quantities in the plane that are transformed along the last axis only."""
    return aligned((rows, grid.shape[0], grid.spectral_shape[1]), grid.dtype)


def of_lines(grid: Grid, values: Array, modes: Array, parity: Parity, forward: bool) -> Call:
    """Along the last axis, for one quantity or a band of it."""
    modes = modes.view(grid.dtype).reshape(-1, grid.spectral_shape[-1])
    return along_lines(values.reshape(-1, grid.shape[-1]), modes, parity[-1], forward)


def of_band(grid: Grid, values: Array, modes: Array, _: Parity, forward: bool) -> Call:
    """The same for one of the `bands`, with the values in `order_in_band`."""
    return along_band(values.reshape(-1, grid.shape[-1]), modes, forward)


def across_lines(grid: Grid, lines: Array, spectrum: Array, parity: Parity, forward: bool) -> list[Call]:
    """Independent calls from a row of `halfway` to its spectrum, or back."""
    spectrum = spectrum.view(grid.dtype).reshape(grid.spectral_shape)
    first, count = (0, lines.shape[1]) if grid.periodic else (parity[1], grid.shape[1])
    strips = pieces(count, max(_POINTS_IN_STRIP // grid.shape[0], 1))
    return [along_columns(lines, spectrum, slice(first + s.start, first + s.stop), parity[0], forward) for s in strips]


def plan(grid: Grid, values: Array, spectra: Array, parities: Sequence[Parity], forward: bool) -> list[Call]:
    """The calls that transform each row of `values` to `spectra`, or back."""
    rows = zip(values.reshape(len(parities), -1), spectra.reshape(len(parities), -1), parities, strict=True)
    if grid.dimension == 1:
        return [of_lines(grid, *row, forward) for row in rows]
    (lines,), calls = halfway(grid, 1), []
    for on_grid, spectrum, parity in rows:
        along = of_lines(grid, on_grid, lines, parity, forward)
        across = across_lines(grid, lines, spectrum, parity, forward)
        calls += [along, *across] if forward else [*across, along]
    return calls
