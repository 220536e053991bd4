"""What a grid needs so that a table of data keeps its integral, also where it has detail finer than a cell.

Values at the grid points serve while they describe the table. To find that out, its exact average over each cell is
compared with the one that those values imply, f + δ²f/24. If they differ, the cells are cut at the table's own points,
as they are at jumps (see `cuts`), and integrated piece by piece. That holds for the whole table or for none of it,
since a mixture of averages and values would not sum to the integral.

A cell may then hold thousands of samples. Those on which the coefficients are alike form one part.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..core.arrays import TINY, UNDERFLOW, Array
from ..models.data import Interpolant
from ..models.expr import Expr, substitute, walk
from .grid import AXES, Grid
from .peaks import NODES_ON_PEAKS, Peaks, missed_peaks

#: What cuts cells at its breaks.
Detail = Interpolant | Peaks

#: Values describe a table if they miss no average by more than this share of the largest term δ²f/24. A Gaussian
#: passes from a width of about one cell on, where the sum of its values is right to eight digits.
_MISS_PER_CURVATURE = 0.1
#: Against the table's size, a miss that is rounding.
_ROUNDING = 1e-9
#: Near a cut face the stencils are of second order. That is worth while only for a miss of this share of the value.
_MISS_IN_FLUX = 1e-3
#: Against a cell, the distance within which a table's point lies on a grid point.
_SAME_PLACE = 1e-6
#: The samples to aim at, for all cut cells together.
AFFORDABLE_SAMPLES = 2**19
#: A piece gets Gauss's rule with at most this many nodes. If more are affordable, it is split into panels that shrink
#: towards both ends, by the second number and at most the third number of times. 1/D may be steep there.
_NODES = 4
_PANEL_RATIO = 4
_MOST_PANELS = 12
#: Alike values differ by less than a factor exp(1/n), and by less than 1/4n of their range. Each part costs as much as
#: a cell, so n is small if more cells are cut than the last number.
_FINE_LEVELS = 64
_COARSE_LEVELS = 3
_MANY_CELLS = 2**12
_LEVELS_IN_RANGE = 4
#: Values below this share of the range are all alike, as those in a Gaussian's tail are. Zero stays apart.
_NEGLIGIBLE = 1e-12


def table_nodes(roots: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op == "data" and node.uses("x", "y")]


def is_moved(node: Expr) -> bool:
    """Whether a table is taken at other places than x and y, as it is in a habitat that repeats."""
    return node.args != node.value.node().args


def tables_in(roots: Sequence[Expr]) -> list[Interpolant]:
    """Those that vary in space and stand in their own place, each with the detail of all its times."""
    return list(dict.fromkeys(node.value.in_space for node in table_nodes(roots) if not is_moved(node)))


def over_all_times(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """With the tables of `tables_in` for those that change with time."""
    timed = [node for node in table_nodes(roots) if node.uses("t")]
    return substitute(roots, {node: node.value.in_space.node() for node in timed})


def edges_of_cells(grid: Grid, axis: int, around_faces: bool = False) -> Array:
    centres, spacing = grid.axes()[axis], grid.spacings[axis]
    return np.append(centres, centres[-1] + spacing) - spacing * (1.0 if around_faces else 0.5)


def _lies_on_centres(points: Array, edges: Array) -> bool:
    """Straight lines between such points have the sum of their values as their integral."""
    inside = points[(points > edges[0]) & (points < edges[-1])]
    cells = np.searchsorted(edges, inside) - 1
    return bool((np.abs((inside - edges[cells]) / np.diff(edges)[cells] - 0.5) < _SAME_PLACE).all())


@lru_cache(maxsize=32)
def _is_missed(table: Interpolant, axis: str, ends: tuple[float, float], cells: bytes, in_flux: bool) -> bool:
    edges, (low, high) = np.frombuffer(cells), ends
    if not len(table.breaks(axis)) or table.interpolation == "nearest":
        return bool(len(table.breaks(axis)))
    if _lies_on_centres(table.breaks(axis), edges) and (table.interpolation == "linear" or not in_flux):
        return False
    edges = np.union1d(edges[(edges > low) & (edges < high)], ends)
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    # Beside a wall the second difference is taken further inside.
    inner = np.clip(middles, low + widths, high - widths)
    left, centre, right, values = (table.on_lines(axis, at) for at in (inner - widths, inner, inner + widths, middles))
    curvature = (left - 2 * centre + right) / 24
    averages = table.averages_on_lines(axis, edges)
    misses = np.abs(averages - values - curvature)
    allowed = _MISS_PER_CURVATURE * np.abs(curvature).max() + _ROUNDING * np.abs(averages).max()
    return bool((misses > allowed + (_MISS_IN_FLUX * np.abs(averages) if in_flux else 0.0)).any())


def missed_tables(
    roots: Sequence[Expr], grid: Grid, edges: Sequence[Array], in_flux: bool = False
) -> list[Interpolant]:
    """Those that are not described by their values at the centres of the cells with these edges along each axis."""
    axes = list(zip(AXES, grid.bounds, (along.tobytes() for along in edges), strict=False))
    return [table for table in tables_in(roots) if any(_is_missed(table, *axis, in_flux) for axis in axes)]


def missed_details(
    roots: Sequence[Expr], grid: Grid, edges: Sequence[Array], parameters: Array, in_flux: bool = False
) -> list[Detail]:
    return [*missed_tables(roots, grid, edges, in_flux), *missed_peaks(roots, grid, edges, parameters)]


def detailed_tables(roots: Sequence[Expr], grid: Grid, share: float = 0.0) -> list[Interpolant]:
    """Those that the grid misses, and that have two breaks within a cell's width or within this share of the domain."""
    edges = [edges_of_cells(grid, axis) for axis in range(grid.dimension)]
    widths = np.maximum((1 - _SAME_PLACE) * np.array(grid.spacings), share * np.array(grid.lengths))
    return [
        table
        for table in missed_tables(roots, grid, edges)
        if any((np.diff(breaks_of([table], grid, axis)) < width).any() for axis, width in enumerate(widths))
    ]


def breaks_of(tables: Sequence[Detail], grid: Grid, axis: int) -> Array:
    """Within the domain, in ascending order."""
    places, (low, high) = np.concatenate([[], *(table.breaks(AXES[axis]) for table in tables)]), grid.bounds[axis]
    return np.unique(places[(places > low) & (places < high)])


def cells_to_integrate(tables: Sequence[Detail], has_break: Array, in_flux: bool) -> Array:
    """Elsewhere the tables are linear, so their values are their averages. Beside a break, 1/D may be far from that."""
    kinds = {table.interpolation for table in tables}
    marks = has_break | ("cubic" in kinds)
    for axis in range(marks.ndim) if in_flux and "linear" in kinds else ():
        marks = marks | np.roll(marks, 1, axis) | np.roll(marks, -1, axis)
    return marks


def quadrature(tables: Sequence[Detail], affordable: float) -> tuple[Array, Array]:
    """Nodes between -1/2 and 1/2, and their weights: about so many, and enough to be exact for these tables."""
    kinds = {table.interpolation for table in tables}
    fewest = NODES_ON_PEAKS if "peaks" in kinds else 2 if "cubic" in kinds else 1
    # Only a straight line or a spline can come close to zero at the end of a piece.
    count = max(int(affordable), fewest) if kinds & {"linear", "cubic"} else fewest
    nodes, weights = np.polynomial.legendre.leggauss(min(count, _NODES))
    panels = min(count // (2 * _NODES), _MOST_PANELS)
    towards_end = np.append(1 - float(_PANEL_RATIO) ** -np.arange(1, panels), 1.0)
    ends = np.concatenate([-towards_end[::-1], [0.0] * bool(panels), towards_end]) / 2
    middles, halves = (ends[1:] + ends[:-1])[:, None] / 2, np.diff(ends)[:, None] / 2
    return (middles + halves * nodes).ravel(), (halves * weights).ravel()


def levels(values: Array, cut_cells: int) -> Array:
    """For [coefficient, place]: a number for each place, the same for two at which all coefficients are alike."""
    fineness = _COARSE_LEVELS if cut_cells > _MANY_CELLS else _FINE_LEVELS
    # With unrelated weights, different levels give different sums.
    weights, found = np.random.default_rng(1).uniform(1, 2, (len(values), 2)), np.zeros(values.shape[1])
    for (of_size, of_sign), row in zip(weights, np.nan_to_num(values, posinf=0.0, neginf=0.0), strict=True):
        sizes, spread = np.abs(row), np.ptp(row) + TINY
        scale = np.log(sizes + _NEGLIGIBLE * spread + UNDERFLOW) + _LEVELS_IN_RANGE * sizes / spread
        found += of_size * np.floor(fineness * scale) + of_sign * np.sign(row)
    return found
