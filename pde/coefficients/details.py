"""Integration over cells that hold details: those of a table (see `table_cuts`), or a formula's peaks (see `peaks`).

Such a cell is cut at the detail's breaks, and each piece gets a quadrature rule. It may then hold thousands of samples.
Those on which the coefficients are alike form one part (see `cuts`).
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, TINY, UNDERFLOW, Array
from ...models.data import Interpolant
from ...models.formulas.expr import Expr
from ..base.grid import AXES, Grid
from ..base.polynomials import gauss_rule
from .peaks import GAUSS_NODES, Peaks, missed_peaks
from .table_cuts import breaks_inside, missed_tables

Detail = Interpolant | Peaks

#: The samples to aim at, for all cut cells together.
AFFORDABLE_SAMPLES = 2**19
#: 1/D may be steep at a piece's ends. So it is split into panels that shrink by this factor towards each end.
_PANEL_RATIO = 4
#: The most panels towards one end. The last is then 2e-7 of that half of the piece.
_MOST_PANELS = 12
#: Values are binned by their logarithm, with this many levels to a factor e. Those on one level are alike.
_FINE_LEVELS = 64
#: The same if many cells are cut, since each part costs as much as a cell.
_COARSE_LEVELS = 3
#: The cut cells from which the levels are coarse.
_MANY_CELLS = 2**12
#: A coefficient's whole range counts as this many factors e besides, for the terms that are linear in it.
_LEVELS_IN_RANGE = 4


def missed_details(
    roots: Sequence[Expr], grid: Grid, edges: Sequence[Array], parameters: Array, in_flux: bool = False
) -> list[Detail]:
    return [*missed_tables(roots, grid, edges, in_flux), *missed_peaks(roots, grid, edges, parameters)]


def breaks_of(details: Sequence[Detail], grid: Grid, axis: int) -> Array:
    """Within the domain, in ascending order."""
    return breaks_inside(np.concatenate([[], *(detail.breaks(AXES[axis]) for detail in details)]), grid, axis)


def _kinds(details: Sequence[Detail]) -> set[str]:
    return {"peaks" if isinstance(detail, Peaks) else detail.interpolation for detail in details}


def cells_to_integrate(details: Sequence[Detail], has_break: Array, in_flux: bool) -> Array:
    """Marks the cells whose point values will not do. For a flux, 1/D may also be steep beside a table's break."""
    kinds = _kinds(details)
    marks = has_break | ("cubic" in kinds)
    for axis in range(marks.ndim) if in_flux and "linear" in kinds else ():
        marks = marks | np.roll(marks, 1, axis) | np.roll(marks, -1, axis)
    return marks


def quadrature(details: Sequence[Detail], affordable: float) -> tuple[Array, Array]:
    """Nodes between -1/2 and 1/2, and their weights: about `affordable` of them, and enough to be exact for a table."""
    kinds = _kinds(details)
    fewest = GAUSS_NODES if "peaks" in kinds else 2 if "cubic" in kinds else 1
    # Only a straight line or a spline can come close to zero at the end of a piece.
    count = max(int(affordable), fewest) if kinds & {"linear", "cubic"} else fewest
    panels = min(count // (2 * GAUSS_NODES), _MOST_PANELS)
    towards_end = np.append(1 - float(_PANEL_RATIO) ** -np.arange(1, panels), 1.0)
    ends = np.concatenate([-towards_end[::-1], [0.0] * bool(panels), towards_end]) / 2
    return gauss_rule(ends, min(count, GAUSS_NODES))


def levels(values: Array, cut_cells: int) -> Array:
    """For [coefficient, place]: a number for each place, the same for two at which all coefficients are alike."""
    fineness = _COARSE_LEVELS if cut_cells > _MANY_CELLS else _FINE_LEVELS
    # With unrelated weights, different levels give different sums.
    weights, found = np.random.default_rng(1).uniform(1, 2, (len(values), 2)), np.zeros(values.shape[1])
    for (of_size, of_sign), row in zip(weights, np.nan_to_num(values, posinf=0.0, neginf=0.0), strict=True):
        sizes, spread = np.abs(row), np.ptp(row) + TINY
        # Values below the rounding of the range are all alike, as in a Gaussian's tail. Zero differs by its sign.
        scale = np.log(sizes + ACCUMULATED_ROUNDING * spread + UNDERFLOW) + _LEVELS_IN_RANGE * sizes / spread
        found += of_size * np.floor(fineness * scale) + of_sign * np.sign(row)
    return found
