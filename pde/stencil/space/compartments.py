"""Keep fields on their own side of a barrier when they are moved to another mesh.

A new cell whose interpolation would reach into another compartment (see `pde.coefficients.barriers`) takes its value
from its own compartment alone. Which compartments it must not reach depends on why the fields are moved:

- Between two meshes of a run, it must reach no other one, since errors would creep on from move to move.
- For a frame, it must not reach the far side of a barrier. It may reach the barrier itself, unless the cell's own side
  is empty. So a wide barrier leaves the frame's totals as they are.
- For a start, it must reach no other one if the start jumps there. The cell at the jump is an average, and is unused.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import TINY, Array
from ...coefficients.barriers import Barriers
from .mesh import Mesh
from .weights import ORDER, REACH

#: Nine values have a jump if their eighth difference is this share of their range. A lone value at an end gives 1.
_JUMP_THRESHOLD = 0.5


class OneSidedStencils(NamedTuple):
    """The new cells to replace, each by a weighted sum of old cells on its line."""

    lines: Array
    cells: Array
    #: [replaced cell, ORDER].
    sources: Array
    weights: Array
    #: Marks those whose compartment has no old cell. Their first and last sources lie to either side of it.
    has_no_source: Array
    #: Marks those that are replaced only if the one-sided value is 0.
    only_if_empty: Array
    #: For a start, the nine old cells around each; else None.
    surroundings: Array | None
    #: Between two meshes of a run, the new cells' weights in a total; else None.
    in_totals: Array | None


def _compartments(mesh: Mesh, barriers: Barriers, axis: int, across: Array, ghosts: int) -> tuple[Array, Array]:
    """[line, cell], with so many ghosts at each end: that of each cell, and whether the cell lies wholly in it."""
    own, count = mesh.axes[axis], mesh.grid.shape[axis]
    turns, cells = np.divmod(np.arange(-ghosts, count + ghosts), count)
    if not mesh.grid.wraps[axis]:
        turns, cells = 0 * turns, np.arange(-ghosts, count + ghosts).clip(0, count - 1)
    centres, lefts, rights = (
        barriers.compartments(axis, across, places[cells] + turns * mesh.grid.lengths[axis])
        for places in (own.centres, own.faces[:-1], own.faces[1:])
    )
    if mesh.barriers and barriers.in_cells:
        centres = np.where(lefts == rights, centres, lefts | 1)
    return centres, lefts == rights


def one_sided_stencils(
    old: Mesh, new: Mesh, axis: int, originals: Array, firsts: Array, weights: Array, faces: Array
) -> OneSidedStencils:
    """Axes are moved in turn, x first. The last four arguments describe the plain interpolation (see `remap`).

    `originals` gives the old cell behind each place of a line with ghost cells. In such places, `firsts` is where each
    new cell's stencil starts, with its `weights`, and `faces` is where the new faces lie.
    """
    barriers, across = old.barriers or new.barriers, (new if axis else old).across(axis)
    assert barriers is not None
    before, is_whole = _compartments(old, barriers, axis, across, (len(originals) - old.grid.shape[axis]) // 2)
    after, _ = _compartments(new, barriers, axis, across, 0)
    # A cell's neighbours count too, since a line's total is restored by the curvature.
    around, last = np.pad(faces, 1, "edge").astype(int), len(originals) - 1
    firsts_around = np.pad(firsts, 1, "reflect", reflect_type="odd")
    lows = before[:, (np.minimum(firsts_around[:-2], around[:-3]) - 1).clip(0, last)]
    highs = before[:, (np.maximum(firsts_around[2:] + ORDER - 1, around[3:]) + 1).clip(0, last)]
    edges_spanned = np.maximum(highs, after) - np.minimum(lows, after)
    lines, cells = np.nonzero(edges_spanned)

    # With an offset for each line, one search finds the first and the last old cell of each compartment.
    offsets = (np.ptp(before) + 4) * np.arange(len(before))
    keys, wanted = (before + offsets[:, None]).ravel(), after[lines, cells] + offsets[lines]
    first, final = (np.searchsorted(keys, wanted, side) - lines * len(originals) for side in ("left", "right"))
    has_no_source, first, final = first == final, first.clip(0, last), (final - 1).clip(0, last)
    if old.barriers is None:
        first += ~is_whole[lines, first] & (first < final)
        final -= ~is_whole[lines, final] & (first < final)
    window = firsts[cells, None] + np.arange(ORDER)
    sources = window.clip(first[:, None], final[:, None])
    sources[has_no_source, 0], sources[has_no_source, -1] = final[has_no_source], first[has_no_source]

    # Where the polynomial's points do not all lie in the compartment, a straight line joins the two nearest.
    own_weights, fractions = weights[:, cells].T.copy(), np.arange(1 - REACH, REACH + 1) @ weights[:, cells]
    is_cut = (sources != window).any(1)
    own_weights[is_cut] = 0.0
    own_weights[is_cut, REACH - 1], own_weights[is_cut, REACH] = 1 - fractions[is_cut], fractions[is_cut]
    surroundings = originals[(firsts[cells, None] + np.arange(ORDER + 1)).clip(0, last)]
    return OneSidedStencils(
        lines,
        cells,
        originals[sources],
        own_weights,
        has_no_source,
        (edges_spanned[lines, cells] == 1) & (new.barriers is None),
        surroundings if old.barriers is None else None,
        new.axes[axis].weights if old.barriers and new.barriers else None,
    )


def kept_in_compartments(moved: Array, original: Array, plan: OneSidedStencils) -> Array:
    """Both are [profile, ..., cell along the axis]. `moved` is the result of the plain interpolation."""
    new, old = (values.reshape(len(values), -1, values.shape[-1]) for values in (moved, original))
    sources = old[:, plan.lines[:, None], plan.sources]
    nearest = sources[..., REACH - 1]
    values = nearest + ((sources - nearest[..., None]) * plan.weights).sum(-1)
    # A barrier that the old mesh passed over gets the lesser of its neighbours, and so nothing from beyond itself.
    lesser = np.where(np.abs(sources[..., 0]) < np.abs(sources[..., -1]), sources[..., 0], sources[..., -1])
    values = np.where(plan.has_no_source, lesser, values)
    values = np.where(plan.only_if_empty & (values != 0), new[:, plan.lines, plan.cells], values)
    if plan.surroundings is not None:
        around = old[:, plan.lines[:, None], plan.surroundings]
        jumps = np.abs(np.diff(around, ORDER))[..., 0] >= _JUMP_THRESHOLD * np.ptp(around, axis=-1)
        values = np.where(jumps, values, new[:, plan.lines, plan.cells])
    changes = np.zeros(new.shape)
    changes[:, plan.lines, plan.cells] = values - new[:, plan.lines, plan.cells]
    new[:, plan.lines, plan.cells] = values
    if plan.in_totals is not None:
        # What the replacement added to a line is taken back in proportion to the values, so that empty ground stays so.
        new -= np.abs(new) * (changes @ plan.in_totals / (np.abs(new) @ plan.in_totals + TINY))[..., None]
    return new.reshape(moved.shape)
