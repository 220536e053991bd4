"""The wave vectors that a finite domain admits."""

import numpy as np

from ..core.arrays import Array
from ..pde.base.grid import Grid

#: On a line, this many of the lowest modes are always tried.
_LOW_MODES = 200
#: The same along each axis of a plane.
_LOW_MODES_IN_PLANE = 20
#: On a line, this many are tried on either side of a given wavenumber, since a kernel's ripples may favour any.
_NEIGHBOURS = 40
#: In a plane, the circle of that radius is followed for at most this many modes along x.
_MAX_ON_CIRCLE = 2000


def _on_line(unit: float, wavenumbers: Array) -> Array:
    near = np.maximum(np.round(wavenumbers / unit)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), 1)
    return unit * np.hstack([np.tile(np.arange(1, _LOW_MODES + 1), (len(wavenumbers), 1)), near])


def _in_plane(unit_x: float, unit_y: float, wavenumbers: Array) -> tuple[Array, Array]:
    """kx and ky in the first quadrant: the low modes, and for each kx the two that enclose the circle."""
    radii, repeats = wavenumbers[:, None], (len(wavenumbers), 1)
    low_x, low_y = (modes.ravel()[1:] for modes in np.mgrid[:_LOW_MODES_IN_PLANE, :_LOW_MODES_IN_PLANE])
    along_x = np.minimum(np.arange(min(int(radii.max() / unit_x), _MAX_ON_CIRCLE) + 2), 1 + radii // unit_x)
    inside = np.floor(np.sqrt(np.maximum(radii**2 - (along_x * unit_x) ** 2, 0)) / unit_y)
    # The uniform mode is left out.
    nonzero_inside = np.where(along_x + inside > 0, inside, 1)
    kx = unit_x * np.hstack([np.tile(low_x, repeats), along_x, along_x])
    return kx, unit_y * np.hstack([np.tile(low_y, repeats), nonzero_inside, inside + 1])


def modes_near(grid: Grid, wavenumbers: Array) -> tuple[Array, Array]:
    """|k| and direction [row, mode] of the domain's low modes, and of those next to each row's wavenumber."""
    units = grid.fundamentals
    if grid.dimension == 1:
        k = _on_line(units[0], wavenumbers)
        return k, np.zeros_like(k)
    kx, ky = _in_plane(units[0], units[1], wavenumbers)
    return np.hstack([np.hypot(kx, ky)] * 2), np.hstack([np.arctan2(ky, kx), np.arctan2(ky, -kx)])


def mode_number(grid: Grid, k: float, angle: float) -> int | list[int]:
    parts = (k * np.cos(angle), k * np.sin(angle))
    numbers = [round(abs(part) / unit) for part, unit in zip(parts, grid.fundamentals, strict=False)]
    return numbers[0] if grid.dimension == 1 else numbers
