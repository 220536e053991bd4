"""Cells and faces that a jump of a coefficient cuts. A formula is evaluated on each part, and then averaged."""

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.loops import strict_loop
from ....models.formulas.expr import Expr
from ....models.model import Model
from ...base.grid import Grid
from ...coefficients.cuts import evaluate
from ...coefficients.sampling import Parts, parts_of_cut_cells
from .mesh import Mesh, continued
from .slots import CENTRES
from .weights import REACH


@strict_loop
def scale(values: Array, factors: Array) -> None:
    for i in range(len(values)):
        values[i] *= factors[i]


def parts_at(location: int, coefficients: tuple[Expr, ...], model: Model, mesh: Mesh) -> Parts | None:
    """Those of the cells, or of the faces across an axis."""
    grid, edges = mesh.grid, None
    if grid.dimension == 1:
        (axis,) = mesh.axes
        before_first = axis.centres[-1] - grid.lengths[0] if grid.periodic else axis.faces[0]
        edges = axis.faces if location == CENTRES else np.append(before_first, axis.centres)
    flux_axis = None if location == CENTRES else location
    return parts_of_cut_cells(coefficients, grid, model.parameter_values, flux_axis, edges)


def cells_beside_cut_faces(by_location: dict[int, Parts | None], grid: Grid) -> Array:
    """A field has a corner where its diffusivity jumps, and no wide stencil may span that."""
    marks = np.zeros(grid.shape, bool)
    for axis in range(grid.dimension):
        if (parts := by_location[axis]) is not None:
            indices = [index[:, None] for index in np.unravel_index(parts.cells, grid.shape)]
            around = indices[axis] + np.arange(1 - 2 * REACH, 2 * REACH - 1)
            indices[axis] = continued(around, grid.shape[axis], grid.wraps[axis])[0]
            marks[tuple(indices)] = True
    return marks.ravel()


def densities_in(parts: Parts, motilities: dict[int, Expr], parameters: Array) -> dict[int, Array]:
    """For each field under laplace(μ u), its density in each part against its cell's: μ u is the same in all."""
    densities, firsts = {}, np.flatnonzero(np.diff(parts.cells, prepend=-1))
    for field, motility in motilities.items():
        residence = 1 / (np.abs(evaluate([motility], parts.places, parameters)[0]) + UNDERFLOW)
        means = np.add.reduceat(parts.shares * residence, firsts)
        densities[field] = residence / means.repeat(np.diff(firsts, append=len(residence)))
    return densities
