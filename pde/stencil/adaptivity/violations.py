"""Where a run on stencils missed its tolerance, and the warnings and notes that say so. Errors are relative."""

from dataclasses import dataclass
from operator import gt

import numpy as np

from ....core.arrays import ACCUMULATED_ROUNDING, TINY, Array
from ....models.model import Model
from ...base.grid import Grid, fft_friendly_size
from ...base.margins import REPORTED_RATIO, about_convolved_term
from ..assembly.system import StencilSystem
from ..boundaries.wall_kernels import cells_for_cut_kernels, stiff_cut_kernels
from ..space.mesh import Mesh
from ..space.remap import remap
from ..space.roughness import ERROR_PER_DIFFERENCE, differences_along

#: At a corner the error is about this many times what δ⁸ implies for a smooth profile.
CORNER_ERROR = 30
#: The same factor for a cell that a convolved term's jump cuts.
_CUT_CELL_ERROR = 10
#: No error exceeds half of a jump.
_MAX_ERROR = 0.5
#: From this error on, a corner gets a warning and not only a note.
_WARNING_ERROR = 0.15
#: A jump of a coefficient affects this many of a frame's cells to either side.
_CELLS_BESIDE_JUMP = 3


@dataclass
class Violation:
    """The worst so far, and when that was."""

    field: int
    size: float
    t: float
    #: The points to advise.
    points: int


@dataclass
class ToleranceViolations:
    #: A smooth field that the finest mesh did not resolve; a corner in a frame; and a convolved term.
    smooth: Violation | None = None
    corner: Violation | None = None
    term: Violation | None = None


def worse(seen: Violation | None, new: Violation) -> Violation:
    return new if seen is None or new.size > seen.size else seen


def error_in_terms(system: StencilSystem, axis: int) -> float:
    """The error of the terms last convolved. That of one cell is diluted by the cells in a kernel's width."""
    grid, terms = system.mesh.grid, system.convolved_terms()
    if not len(terms):
        return 0.0
    eighth, _ = differences_along(terms.reshape(-1, *grid.shape), grid, axis)
    sizes = abs(terms).max(1)
    relative = eighth.reshape(len(terms), -1).max(1)[sizes > 0] / sizes[sizes > 0]
    cells_in_width = max(system.narrowest_kernel / grid.spacings[axis], 1.0)
    return _CUT_CELL_ERROR * ERROR_PER_DIFFERENCE * float(relative.max(initial=0.0)) / cells_in_width


def _about_corner(corner: Violation, model: Model, grid: Grid) -> str:
    return (
        f"'{model.fields[corner.field]}' has a corner or a jump, which no grid resolves: beside it the error is about "
        f"{min(corner.size, _MAX_ERROR):.0e} of the field's size (at t = {corner.t:.4g}), and it may add up. --check "
        f"measures that, and domain.points = {grid.advised(corner.points)} lessens it"
    )


def about_cut_kernels(model: Model, coarsest: Grid, shown: Grid) -> list[str]:
    """A warning for each kernel that ends at the walls, and that the mesh does not follow there."""
    if not coarsest.is_open:
        return []
    cells = min(count for count, wraps in zip(coarsest.shape, coarsest.wraps, strict=True) if not wraps)
    stiff = [
        f"the kernel '{name}' is as stiff as a derivative, and is cut at the walls. That has only first order: rates "
        f"err by about {1 / cells:.0e} of their size. domain.points = {shown.advised(2 * cells)} at least halves that"
        for name in stiff_cut_kernels(model, coarsest)
    ]
    return stiff + [
        f"the kernel '{name}' is cut at the walls, but is too narrow for {coarsest.label} points to show what is lost "
        f"there. Use domain.points = {shown.advised(fft_friendly_size(max(needs)))} or more"
        for name, needs in cells_for_cut_kernels(model, coarsest).items()
        if any(map(gt, needs, coarsest.shape))
    ]


def about_reflected_kernels(model: Model, grid: Grid) -> list[str]:
    """A note for each in the plane. On a line such a kernel is integrated exactly."""
    return [
        f"the kernel '{recipe.name}' is reflected at open walls, which in the plane has only second order. Near them "
        "the error may exceed the tolerance; --check measures it"
        for recipe in model.kernel_recipes
        if grid.is_open and grid.dimension == 2 and recipe.walls == "reflect"
    ]


def about_cell_means(values: Array, mesh: Mesh, shown: Grid, model: Model, tolerance: float) -> list[str]:
    """A note if, beside a jump, a frame differs from these [field, cell] on a graded mesh.

    A frame keeps the totals, so there it holds the mean over each of its own cells, which are far wider.
    """
    if mesh.grading is None:
        return []
    (x,), period = shown.axes(), shown.lengths[0] if shown.periodic else None
    is_near = np.abs(x[:, None] - mesh.grading.jumps).min(1) < _CELLS_BESIDE_JUMP * shown.spacings[0]
    at_points = [np.interp(x[is_near], mesh.axes[0].centres, own, period=period) for own in values]
    errors = np.abs(remap(values, mesh, Mesh(shown))[:, is_near] - at_points).max(1)
    sizes = np.abs(values).max(1) + TINY
    # The tolerance refers to a field's range, which may be far below its size.
    is_reported = errors > REPORTED_RATIO * tolerance * np.ptp(values, axis=1) + ACCUMULATED_ROUNDING * sizes
    if not is_reported.any():
        return []
    errors = np.where(is_reported, errors / sizes, 0.0)
    return [
        "beside a jump in a coefficient, and inside a thin layer, a frame holds means over its cells. As values "
        f"of '{model.fields[int(errors.argmax())]}' at the points, there the error is about {errors.max():.1e} of the "
        "field's size. It does not spread"
    ]


def about_barriers(coarsest: Mesh) -> list[str]:
    """A note on where the edges of barriers lie, unless the mesh is graded towards them."""
    if coarsest.barriers is None or coarsest.grading:
        return []
    return [
        f"nothing crosses the ground where a diffusivity is zero, but its edges are placed only to within a cell, "
        f"{max(coarsest.grid.spacings):.2g} across. --check measures the effect"
    ]


def about_passable_zeros(mesh: Mesh) -> list[str]:
    """A warning if a zero of a diffusivity is sealed although it is no barrier."""
    if (barriers := mesh.barriers) is None:
        return []
    for axis, name in enumerate("xy"[: mesh.grid.dimension]):
        if barriers.diffusivities[axis] and len(places := barriers.passable_zeros(axis)):
            return [
                f"a diffusivity falls to zero at {name} = {places[0]:.6g} like a power below 1 of the distance. "
                "Something should cross there, but in this run nothing does. Write a thin layer with the same "
                "resistance ∫dx/D in its place"
            ]
    return []


def messages(seen: ToleranceViolations, model: Model, grid: Grid, spreads: list[bool]) -> tuple[list[str], list[str]]:
    """Warnings and notes. A jump does no harm to a field that no derivative spreads."""
    warnings: list[str] = []
    notes: list[str] = []
    # A corner looks smooth while it forms.
    if (smooth := seen.smooth) and not (seen.corner and seen.corner.field == smooth.field and seen.corner.t > smooth.t):
        warnings.append(
            f"{grid.label} points do not resolve '{model.fields[smooth.field]}': at t = {smooth.t:.4g} its error is "
            f"about {smooth.size:.0e} of its size. Use domain.points = {grid.advised(smooth.points)} or more"
        )
    if corner := seen.corner:
        is_grave = corner.size >= _WARNING_ERROR and spreads[corner.field]
        (warnings if is_grave else notes).append(_about_corner(corner, model, grid))
    if term := seen.term:
        warnings.append(f"at t = {term.t:.4g}, {about_convolved_term(grid, term.size, grid.advised(term.points))}")
    return warnings, notes
