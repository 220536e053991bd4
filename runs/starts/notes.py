"""What a summary says about the start: arrays that were moved, jumps at a periodic seam, and detail within a cell."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import PRINTED_PRECISION, SOLVER_NOISE, TINY, Array
from ...models.formulas.expr import Expr
from ...models.model import Model
from ...pde.base.grid import ADVISED_FACTOR, AXES, Grid
from ...pde.coefficients.peaks import missed_peaks
from ...pde.coefficients.sampling import sample, varying_coefficients
from ...pde.coefficients.table_cuts import edges_of_cells
from ...pde.stencil.space.mesh import Mesh
from .placement import Placed

#: A relative error from which a note becomes a warning.
GRAVE_ERROR = 1e-2
#: The least jump that is reported, as a fraction of the field's range.
VISIBLE_JUMP = 1e-4
#: A step across the periodic seam is a jump only if it is this many times the steps beside it.
_SEAM_CONTRAST = 4


def _jumps_at_seam(values: Array, axis: int) -> bool:
    """Whether the step from the last point to the first is far larger than those beside it."""
    steps = np.abs(np.diff(values.take(range(-3, 3), axis, mode="wrap"), axis=axis))
    across, beside = steps.take(2, axis), np.delete(steps, 2, axis).max(axis)
    return bool((across > _SEAM_CONTRAST * beside + VISIBLE_JUMP * np.ptp(values)).any())


def about_seams(model: Model, grid: Grid, starts: Mapping[str, Array]) -> list[str]:
    """`starts` has the values, without noise, of the fields to look at."""
    subjects = [(f"the start of '{name}'", values) for name, values in starts.items()]
    coefficients = np.nan_to_num(sample(varying_coefficients(model), grid, model.parameters))
    subjects += [("a coefficient", values) for values in coefficients]
    return [
        f"{subject} jumps at the seam of the periodic domain, where {AXES[axis]} = {high:g} joins "
        f'{AXES[axis]} = {low:g}. For walls there, set domain.boundary = "no-flux"'
        for axis, (low, high) in enumerate(grid.bounds)
        if grid.wraps[axis]
        for subject in dict.fromkeys(subject for subject, values in subjects if _jumps_at_seam(values, axis))
    ]


def about_array(name: str, array: Placed, grid: Grid) -> list[str]:
    notes, own = [], array.grid.shape
    if array.interpolated:
        notes.append(f"the start of '{name}' is given at other points than a grid's, and was interpolated")
    if not all(points in (1, wanted) for points, wanted in zip(own, grid.shape, strict=True)):
        there = array.on(grid, locally=grid.is_open)
        there_and_back = Placed(grid, there).on(array.grid, locally=grid.is_open)
        lost = np.abs(there_and_back - array.values).max() / (np.abs(array.values).max() or 1)
        effect = f"loses detail of relative size {lost:.1e}" if lost > PRINTED_PRECISION else "was resampled"
        notes.append(f"the start of '{name}' has {array.grid.label} points, and {effect} on this grid")
    return notes


def about_narrow_peaks(formulas: Mapping[str, Expr], grid: Grid, constants: Array) -> list[str]:
    """Notes. Such a peak counts with its integral over each cell, which forgets where in the cell it was."""
    edges = edges_of_cells(grid)
    return [
        f"the start of '{name}' has a peak that {grid.label} points do not resolve. It keeps its total, but may move "
        f"by up to {max(grid.spacings) / 2:.2g}, and the error is about that distance over the width to which it has "
        f"spread. domain.points = {ADVISED_FACTOR * max(grid.shape)} lessens it"
        for name, formula in formulas.items()
        if missed_peaks([formula], grid, edges, constants)
    ]


def error_in_total(grid: Grid, on_grid: Array, finer: Grid, on_finer: Array) -> float:
    """Judged by a finer grid, and relative to the total of what stands out from the background."""
    mean, finer_mean = Mesh(grid).shares @ on_grid.ravel(), Mesh(finer).shares @ on_finer.ravel()
    # For a narrow feature on any background, this is its part of the mean.
    feature = np.abs(on_finer - finer_mean).mean() / 2
    return float(max(abs(mean - finer_mean) - SOLVER_NOISE * abs(mean), 0.0) / (feature + TINY))
