"""The cells of a plane that a formula's narrow peaks reach.

A peak's breaks along x (see `peaks`) cross a whole column of cells. A ridge needs them all the way, but a point release
only nearby. To tell which, the formula is integrated along lines through each row of cells: piece by piece, and by one
Gauss rule for the whole cell. Where the two differ, the peak is present.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, Array
from ...models.formulas.expr import ZERO, Expr, parameters_used, substitute
from ..base.grid import AXES, Grid
from .peaks import REACH_IN_CELLS, Peaks, Profiles, with_summands


def _sharp_cells(profiles: Profiles, breaks: Array, edges: Array) -> Array:
    """[line, cell]: whether the formula needs these breaks there."""
    if profiles.grid.wraps[profiles.axis]:
        # The first cell begins half a cell before the domain does.
        breaks = np.append(breaks, breaks - profiles.grid.lengths[profiles.axis])
    breaks = breaks[(breaks > edges[0]) & (breaks < edges[-1])]
    is_sharp = np.zeros((len(profiles.lines), len(edges) - 1), bool)
    if len(breaks):
        cells = np.searchsorted(edges, breaks, "right") - 1
        used = np.union1d(cells, cells + 1)
        with np.errstate(all="ignore"):
            by_pieces = profiles.integrals(edges[used], breaks)
            differences = np.abs(by_pieces - profiles.integrals(edges[used]))
        # A difference counts unless it is negligible beside the column's largest, or is the integral's rounding.
        largest = np.nan_to_num(differences, posinf=0.0).max(0)
        is_sharp[:, used[:-1]] = differences > SOLVER_NOISE * largest + ACCUMULATED_ROUNDING * np.abs(by_pieces)
    return is_sharp


def _reached(peaks: Peaks, formula: Expr, grid: Grid, edges: Sequence[Array], parameters: Array) -> Array:
    """The cells around those in which `formula` needs the breaks of these peaks."""
    from scipy.ndimage import maximum_filter

    marks = np.zeros(grid.shape, bool)
    for axis, across in ((0, 1), (1, 0)):
        # A peak that is narrower than a cell lies between the middles of the rows.
        lines = np.append((edges[across][1:] + edges[across][:-1]) / 2, peaks.breaks(AXES[across]))
        rows = np.clip(np.searchsorted(edges[across], lines) - 1, 0, grid.shape[across] - 1)
        profiles = Profiles(formula, parameters_used([formula], parameters), grid, axis, lines)
        on_line, cells = np.nonzero(_sharp_cells(profiles, peaks.breaks(AXES[axis]), edges[axis]))
        np.moveaxis(marks, axis, 0)[cells, rows[on_line]] = True
    # Averages and values at points sum to the integral only if they meet where the formula is flat.
    return maximum_filter(marks, 2 * REACH_IN_CELLS + 1, mode=["wrap" if wraps else "constant" for wraps in grid.wraps])


def cells_reached(all_peaks: Sequence[Peaks], grid: Grid, edges: Sequence[Array], parameters: Array) -> list[Array]:
    """Marks on the cells that each formula's peaks reach. A sum is judged without summands that are listed too."""
    found = []
    for peaks in all_peaks:
        listed = {other.formula for other in all_peaks} & set(with_summands(peaks.formula)) - {peaks.formula}
        (remainder,) = substitute([peaks.formula], dict.fromkeys(listed, ZERO))
        found.append(_reached(peaks, remainder, grid, edges, parameters))
    return found
