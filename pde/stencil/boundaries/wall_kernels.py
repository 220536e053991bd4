"""What a convolution needs near an open wall, beyond its weights on the cells or on their mirror images.

On a line the kernel is integrated exactly up to the wall, against the polynomials of the interior, which are continued
by extrapolation. That adds a few columns to the convolution. In the plane, and for a kernel that is given by its
transform, the cells get the weights of Gregory's quadrature, which needs the kernel to be smooth over several cells.
"""

import numpy as np

from ....core.arrays import Array
from ....kernels.base import Kernel
from ....kernels.by_transform import ByTransform
from ....models.model import Model
from ...base.grid import Grid
from ...base.polynomials import lagrange_weights
from ..space.weights import NODES, REACH, WALL_CELLS, half_cell_moments

#: A kernel that ends at a wall leaves a layer of its own width. With exact integrals that needs this many cells.
_CELLS_PER_WIDTH = 1.0
#: Gregory's quadrature needs this many.
_CELLS_PER_WIDTH_IN_QUADRATURE = 4.0
#: The cells whose polynomials straddle the wall, and their values from those of the first cells.
_STRADDLING = np.arange(-REACH, REACH)
_CONTINUED = lagrange_weights(np.arange(WALL_CELLS), _STRADDLING)
_MIRRORED = np.eye(WALL_CELLS)[np.where(_STRADDLING < 0, -1 - _STRADDLING, _STRADDLING)]


def has_exact_integrals(kernel: Kernel, grid: Grid) -> bool:
    return grid.dimension == 1 and not isinstance(kernel, ByTransform)


def cells_for(kernel: Kernel, grid: Grid) -> list[float]:
    """The cells along each axis that a kernel needs if it is cut at the walls."""
    to_width = _CELLS_PER_WIDTH if has_exact_integrals(kernel, grid) else _CELLS_PER_WIDTH_IN_QUADRATURE
    needs = [to_width * length / kernel.width if kernel.width and kernel.is_bounded else 0.0 for length in grid.lengths]
    return [need if ends == "open" else 0.0 for need, ends in zip(needs, grid.ends, strict=True)]


def _cut_kernels(model: Model, grid: Grid) -> dict[str, Kernel]:
    pairs = zip(model.kernel_recipes, model.kernels(), strict=True) if grid.is_open else ()
    return {recipe.name: kernel for recipe, kernel in pairs if recipe.walls != "reflect"}


def cells_for_cut_kernels(model: Model, grid: Grid) -> dict[str, list[float]]:
    return {name: cells_for(kernel, grid) for name, kernel in _cut_kernels(model, grid).items()}


def stiff_cut_kernels(model: Model, grid: Grid) -> list[str]:
    """The kernels that place the wall only to a fraction of a cell, since their weights are those of the open line."""
    return [name for name, kernel in _cut_kernels(model, grid).items() if not kernel.is_bounded]


def _columns(moments: Array, count: int, reflects: bool) -> Array:
    """[cell, one of the first cells] for the lower wall; `moments` are as `half_cell_moments` gives them."""
    centre = moments.shape[1] // 2
    # With reflection the wall has an image in every period, so that cells beyond the domain count too.
    rows = np.arange(-centre - 2 * REACH, centre + 2 * REACH) if reflects else np.arange(min(count, centre + 2 * REACH))
    inside, outside = np.zeros((2, len(rows), len(_STRADDLING)))
    for column, cell in enumerate(_STRADDLING.tolist()):
        for node, by_half in zip(NODES.tolist(), moments, strict=True):
            intervals = rows - cell - node + centre
            is_known = (intervals >= 0) & (intervals < len(by_half))
            for half in (0, 1):
                side = inside if half <= 2 * (cell + node) else outside
                side[is_known, column] += by_half[intervals[is_known], half]
    is_ghost = _STRADDLING < 0
    if not reflects:
        return np.where(is_ghost, inside, -outside) @ _CONTINUED
    changes = np.where(is_ghost[:, None], _CONTINUED, _CONTINUED[::-1]) - _MIRRORED
    on_period = np.zeros((2 * count, WALL_CELLS))
    np.add.at(on_period, rows % (2 * count), np.where(is_ghost, inside, outside) @ changes)
    return on_period[:count]


class WallColumns:
    """On a line. `decay` and `farthest` are those of the convolution's weights."""

    def __init__(self, kernel: Kernel, line: Grid, reflects: bool, decay: float, farthest: float) -> None:
        moments, self._reflects = half_cell_moments(kernel, line.spacings[0], decay, farthest), reflects
        self._columns = [_columns(seen, line.size, reflects) for seen in (moments, np.flip(moments))]

    def add_to(self, result: Array, values: Array) -> None:
        for columns, inward in zip(self._columns, (1, -1), strict=True):
            first = values[::inward][:WALL_CELLS]
            result[::inward][: len(columns)] += columns @ (first - first[0] if self._reflects else first)
