"""A coefficient's row: its values at the centres, at the faces or along a wall.

No cut cell lies on a wall, or on the last face of an axis. So in the plane a table of data, or a narrow
peak, is averaged along those.
"""

import numpy as np

from ....core.arrays import Array
from ....models.conditions import Wall
from ....models.formulas.expr import SWITCHES, Expr
from ...base.grid import Grid
from ...coefficients.cuts import evaluate
from ...coefficients.details import AFFORDABLE_SAMPLES, breaks_of, missed_details, quadrature
from ...coefficients.table_cuts import edges_of_cells
from .operators import layout_of
from .slots import CENTRES, FIRST_WALL, wall_at
from .weights import REACH


def _means_along(wall: Wall, coefficient: Expr, grid: Grid, parameters: Array) -> Array | None:
    """For each cell at the wall; None if values at points will do."""
    along, edges = 1 - wall.axis, edges_of_cells(grid)
    # A condition must stay 0 or 1.
    if coefficient.op in SWITCHES or not (details := missed_details([coefficient], grid, edges, parameters)):
        return None
    ends = np.union1d(edges[along], breaks_of(details, grid, along))
    sizes, (nodes, weights) = np.diff(ends), quadrature(details, AFFORDABLE_SAMPLES / len(ends))
    samples, (low, _) = (ends[:-1] + sizes / 2)[:, None] + np.outer(sizes, nodes), grid.bounds[along]
    places = [low + (samples - low) % grid.lengths[along]]
    places.insert(wall.axis, np.array(grid.bounds[wall.axis][wall.side]))
    integrals = sizes * (evaluate([coefficient], places, parameters)[0] @ weights)
    return np.add.reduceat(integrals, np.searchsorted(ends, edges[along][:-1])) / np.diff(edges[along])


def coefficient_row(grid: Grid, parameters: Array, location: int, places: list[Array], coefficient: Expr) -> Array:
    """`places` are those of the location's row."""
    row, is_wall = evaluate([coefficient], places, parameters).ravel(), location >= FIRST_WALL
    if grid.dimension == 1 or location == CENTRES or not (is_wall or grid.ends[location] == "open"):
        return row
    means = _means_along(wall_at(location) if is_wall else Wall(location, 1), coefficient, grid, parameters)
    if means is not None and is_wall:
        return np.resize(means, len(row))
    if means is not None:
        layout = layout_of(grid)
        cells, _ = layout.originals(1 - location, at_faces=False)
        np.moveaxis(row.reshape(layout.shape), location, 0)[-REACH] = means[cells]
    return row
