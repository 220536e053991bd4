"""Which tables of data have detail that a grid misses.

Values at the grid points serve while they describe the table. To find that out, its exact average over each cell is
compared with the one that those values imply, f + δ²f/24. If they differ, the cells are cut at the table's own points,
as they are at jumps (see `details`), and integrated piece by piece. That holds for the whole table or for none of it,
since a mixture of averages and values would not sum to the integral.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...core.arrays import SOLVER_NOISE, Array
from ...models.data import Interpolant
from ...models.formulas.expr import Expr, substitute, walk
from ..base.grid import AXES, Grid

#: Values describe a table if they miss no average by more than this share of the largest term δ²f/24. A Gaussian
#: passes from a width of about one cell on, where the sum of its values is right to eight digits.
_MISS_PER_CURVATURE = 0.1
#: Near a cut face the stencils are of second order. That is worth while only for a miss of this share of the value.
_MISS_IN_FLUX = 1e-3
#: A table's point lies on a grid point if it is within this share of a cell.
_ON_GRID_POINT = 1e-6


def table_nodes(roots: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "data" and node.uses("x", "y")]


def is_moved(node: Expr) -> bool:
    """Whether a table is taken at other places than x and y, as it is in a habitat that repeats."""
    return node.args != node.value.node().args


def tables_in(roots: Sequence[Expr]) -> list[Interpolant]:
    """The tables that vary in space and are not moved, each with the detail of all its times."""
    return list(dict.fromkeys(node.value.in_space for node in table_nodes(roots) if not is_moved(node)))


def over_all_times(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """The expressions, with each table in time replaced by one in space that has the detail of all its times."""
    timed = [node for node in table_nodes(roots) if node.uses("t")]
    return substitute(roots, {node: node.value.in_space.node() for node in timed})


def edges_of_cells(grid: Grid, flux_axis: int | None = None) -> list[Array]:
    """The edges along each axis. Along the `flux_axis`, the cells are centred on the grid's lower faces."""
    return [
        np.append(centres, centres[-1] + spacing) - spacing * (1.0 if axis == flux_axis else 0.5)
        for axis, (centres, spacing) in enumerate(zip(grid.axes(), grid.spacings, strict=True))
    ]


def edges_within(edges: Array, ends: tuple[float, float]) -> Array:
    """Ascending edges, cut off at these ends. An edge that misses an end by rounding leaves no sliver."""
    margin = _ON_GRID_POINT * np.diff(edges).min()
    return np.concatenate([ends[:1], edges[(edges > ends[0] + margin) & (edges < ends[1] - margin)], ends[1:]])


def _lies_on_centres(points: Array, edges: Array, ends: tuple[float, float]) -> bool:
    """Straight lines between such points have the sum of their values as their integral."""
    margin = _ON_GRID_POINT * np.diff(edges).min()
    inside = points[(points > ends[0] + margin) & (points < ends[1] - margin)]
    # On a ring the last half cell lies beyond the edges.
    cells = np.clip(np.searchsorted(edges, inside) - 1, 0, len(edges) - 2)
    return bool((np.abs((inside - edges[cells]) / np.diff(edges)[cells] - 0.5) < _ON_GRID_POINT).all())


@lru_cache(maxsize=32)
def _is_missed(table: Interpolant, axis: str, ends: tuple[float, float], cells: bytes, in_flux: bool) -> bool:
    edges = np.frombuffer(cells)
    if not len(table.breaks(axis)) or table.interpolation == "nearest":
        return bool(len(table.breaks(axis)))
    if _lies_on_centres(table.breaks(axis), edges, ends) and (table.interpolation == "linear" or not in_flux):
        return False
    edges = edges_within(edges, ends)
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)

    def curvature_at(places: Array) -> Array:
        left, centre, right = (table.on_lines(axis, places + shift * widths) for shift in (-1, 0, 1))
        return (left - 2 * centre + right) / 24

    # The outermost cells take the second difference of their neighbours. The next one shows how far off that may be.
    inner = np.clip(middles, ends[0] + 1.5 * widths, ends[1] - 1.5 * widths)
    values, curvature = table.on_lines(axis, middles), curvature_at(inner)
    uncertainty = 2 * np.abs(curvature - curvature_at(2 * inner - middles))
    averages = table.averages_on_lines(axis, edges)
    misses = np.abs(averages - values - curvature) - uncertainty
    allowed = _MISS_PER_CURVATURE * np.abs(curvature).max() + SOLVER_NOISE * np.abs(averages).max()
    return bool((misses > allowed + (_MISS_IN_FLUX * np.abs(averages) if in_flux else 0.0)).any())


def missed_tables(
    roots: Sequence[Expr], grid: Grid, edges: Sequence[Array], in_flux: bool = False
) -> list[Interpolant]:
    """The tables that their values at the cells' centres do not describe. `edges` are those along each axis."""
    if not (tables := tables_in(roots)):
        return []
    axes = list(zip(AXES, grid.bounds, (along.tobytes() for along in edges), strict=False))
    return [table for table in tables if any(_is_missed(table, *axis, in_flux) for axis in axes)]


def breaks_inside(places: Array, grid: Grid, axis: int) -> Array:
    low, high = grid.bounds[axis]
    return np.unique(places[(places > low) & (places < high)])


def detailed_tables(roots: Sequence[Expr], grid: Grid, share: float = 0.0) -> list[Interpolant]:
    """The tables that the grid misses, and that have two breaks within one cell or within this share of the domain."""
    if not tables_in(roots):
        return []
    widths = np.maximum((1 - _ON_GRID_POINT) * np.array(grid.spacings), share * np.array(grid.lengths))
    return [
        table
        for table in missed_tables(roots, grid, edges_of_cells(grid))
        if any(
            (np.diff(breaks_inside(table.breaks(AXES[axis]), grid, axis)) < width).any()
            for axis, width in enumerate(widths)
        )
    ]
