"""Integration over cells that hold details: those of a table (see `table_cuts`), or a formula's peaks (see `peaks`).

Such a cell is cut at the detail's breaks, and each piece gets a quadrature rule. It may then hold thousands of samples.
Those on which the coefficients are alike form one part (see `cuts`).
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import TINY, UNDERFLOW, Array
from ...models.data import Interpolant
from ...models.formulas.expr import Expr
from ..base.grid import AXES, Grid
from .peaks import NODES_ON_PEAKS, Peaks, missed_peaks
from .table_cuts import breaks_inside, missed_tables

Detail = Interpolant | Peaks

#: The samples to aim at, for all cut cells together.
AFFORDABLE_SAMPLES = 2**19
#: The most nodes of Gauss's rule. If more are affordable, a piece is split into panels: 1/D may be steep at its ends.
_NODES = 4
#: From one panel to the next, towards each end.
_PANEL_RATIO = 4
_MOST_PANELS = 12
#: The levels to a factor e in a coefficient. Values on one level are alike.
_FINE_LEVELS = 64
#: Each part costs as much as a cell, so there are fewer levels if many cells are cut.
_COARSE_LEVELS = 3
_MANY_CELLS = 2**12
#: A coefficient's whole range counts as this many factors e besides, for the terms that are linear in it.
_LEVELS_IN_RANGE = 4
#: Values below this share of the range are all alike, as those in a Gaussian's tail are. Zero stays apart.
_NEGLIGIBLE = 1e-12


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
    """Elsewhere the values at the points will do. But beside a table's break, 1/D may be steep."""
    kinds = _kinds(details)
    marks = has_break | ("cubic" in kinds)
    for axis in range(marks.ndim) if in_flux and "linear" in kinds else ():
        marks = marks | np.roll(marks, 1, axis) | np.roll(marks, -1, axis)
    return marks


def quadrature(details: Sequence[Detail], affordable: float) -> tuple[Array, Array]:
    """Nodes between -1/2 and 1/2, and their weights: about so many, and enough to be exact for a table."""
    kinds = _kinds(details)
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
