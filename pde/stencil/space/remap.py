"""Move fields to another mesh of the same domain by local formulas, which keep totals, signs, constants and tails.

A smooth profile is interpolated at eighth order. Near a jump each new cell gets the average of what it covers, with
limited slopes. What the total along a line then lacks is spread in proportion to the curvature. Near a barrier,
`compartments` corrects the result.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiling.loops import strict_loop
from ...base.grid import Grid
from ...base.positivity import lift_beside_changes
from .compartments import OneSidedStencils, kept_in_compartments, one_sided_stencils
from .mesh import Mesh, continued, window_centres
from .weights import ORDER, REACH, interpolation_weights


class _Plan(NamedTuple):
    """Indices are into a line with ghosts."""

    originals: Array
    #: For each old cell: the first of those on which a jump is judged, its width, and its weight in the total.
    windows: Array
    old_widths: Array
    in_total: Array
    #: For each new cell: the first of the old ones that interpolate it, their weights, and its weight in the total.
    firsts: Array
    weights: Array
    new_widths: Array
    #: The new faces, where old cell i covers i to i + 1.
    faces: Array
    #: The new cells before and after each.
    new_neighbours: Array


def _is_jump(u: Array) -> bool:
    """Whether the eighth difference of nine values exceeds their range, which no exponential's does."""
    low = high = u[0]
    for j in range(1, ORDER + 1):
        low, high = min(low, u[j]), max(high, u[j])
    eighth = u[0] + u[8] - 8 * (u[1] + u[7]) + 28 * (u[2] + u[6]) - 56 * (u[3] + u[5]) + 70 * u[4]
    return abs(eighth) > high - low > 0


def _average(line: Array, widths: Array, left: float, right: float) -> float:
    total = size = 0.0
    for i in range(int(left), int(right) + 1):
        begin, end = max(left, i), min(right, i + 1)
        behind, ahead = line[i] - line[i - 1], line[i + 1] - line[i]
        slope = 0.0 if behind * ahead <= 0 else (behind if abs(behind) < abs(ahead) else ahead)
        total += (end - begin) * widths[i] * (line[i] - line[int(left)] + slope * ((begin + end) / 2 - i - 0.5))
        size += (end - begin) * widths[i]
    return line[int(left)] + total / size


def _restore_total(new: Array, widths: Array, around: Array, wanted: float, curvatures: Array) -> None:
    spread = 0.0
    for i in range(len(new)):
        curvatures[i] = abs(new[around[0, i]] - 2 * new[i] + new[around[1, i]])
        wanted, spread = wanted - widths[i] * new[i], spread + widths[i] * curvatures[i]
    # What exceeds the curvature itself is the rounding of the totals, which must not disturb a faint profile.
    for i in range(len(new) if abs(wanted) < spread else 0):
        new[i] += wanted * (curvatures[i] / spread)


@strict_loop
def _remap_lines(
    out: Array,
    lines: Array,
    originals: Array,
    windows: Array,
    old_widths: Array,
    in_total: Array,
    firsts: Array,
    weights: Array,
    new_widths: Array,
    faces: Array,
    new_neighbours: Array,
    line: Array,
    jumps_before: Array,
    scratch: Array,
) -> None:
    for row in range(len(lines)):
        new, total = out[row], 0.0
        for i in range(len(line)):
            line[i] = lines[row, originals[i]]
        for i in range(REACH, len(line) - REACH):
            jumps_before[i + 1] = jumps_before[i] + _is_jump(line[windows[i] :])
        ghosts = (len(line) - lines.shape[1]) // 2
        for i in range(ghosts, len(line) - ghosts):
            total += in_total[i] * line[i]
        for i in range(len(new)):
            near = line[firsts[i] :]
            first, last = min(int(faces[i]), firsts[i] + REACH - 1), max(int(faces[i + 1]), firsts[i] + REACH)
            if jumps_before[last + 1] > jumps_before[first]:
                new[i] = _average(line, old_widths, faces[i], faces[i + 1])
                continue
            departure = 0.0
            for j in range(ORDER):
                departure += weights[j, i] * (near[j] - near[REACH - 1])
            new[i] = near[REACH - 1] + departure
        _restore_total(new, new_widths, new_neighbours, total, scratch)


@lru_cache(maxsize=8)
def _plan(old: Mesh, new: Mesh, axis: int) -> _Plan:
    count, periodic, target = old.grid.shape[axis], old.grid.wraps[axis], new.axes[axis]
    # On a ring the first new face lies before the seam, by half of a cell that may be much wider than the old ones.
    faces = old.index_of(axis, target.faces) + 0.5
    ghosts = ORDER + int(max(-faces[0], faces[-1] - count, 0))
    originals = continued(np.arange(-ghosts, count + ghosts, dtype=np.int64), count, periodic)[0]
    centres = old.index_of(axis, target.centres)
    cells, indices = np.floor(centres), np.arange(len(centres), dtype=np.int64)
    windows = np.arange(len(originals), dtype=np.int64) - REACH
    neighbours = continued(np.array([indices - 1, indices + 1]), len(indices), periodic)[0]
    if old.grid.ends[axis] == "open" and count > ORDER:
        # Nothing reaches across the wall, and the cell beside it has no curvature.
        cells, neighbours[:, [0, -1]] = cells.clip(REACH - 1, count - 1 - REACH), indices[[0, -1]]
        windows = window_centres(count, "open")[originals] + ghosts - REACH
    return _Plan(
        originals=originals,
        windows=windows,
        old_widths=old.axes[axis].widths[originals],
        in_total=old.axes[axis].weights[originals],
        firsts=cells.astype(np.int64) + ghosts + 1 - REACH,
        weights=interpolation_weights(centres - cells),
        new_widths=target.weights,
        faces=faces + ghosts,
        new_neighbours=neighbours,
    )


@lru_cache(maxsize=8)
def _stencils_at_barriers(old: Mesh, new: Mesh, axis: int) -> OneSidedStencils:
    plan = _plan(old, new, axis)
    return one_sided_stencils(old, new, axis, plan.originals, plan.firsts, plan.weights, plan.faces)


def remap(values: Array, old: Mesh, new: Mesh, keep_signs: bool = True) -> Array:
    """For [field, *cells]. With `keep_signs`, a field that has no negative value gets none."""
    is_start_beside_barriers = new.barriers is not None and old.barriers is None
    if (old.grid, old.grading) == (new.grid, new.grading) and not is_start_beside_barriers:
        return values
    lowest = np.where(values.reshape(len(values), -1).min(1) >= 0, 0.0, -np.inf)
    for axis, (before, after) in enumerate(zip(old.grid.shape, new.grid.shape, strict=True)):
        if before == after and old.grading == new.grading and not is_start_beside_barriers:
            continue
        plan, lines = _plan(old, new, axis), np.moveaxis(values, 1 + axis, -1)
        out, length = np.empty((*lines.shape[:-1], after)), len(plan.originals)
        work = np.empty(length), np.zeros(length, np.int64), np.empty(after)
        _remap_lines(out.reshape(-1, after), np.array(lines, order="C").reshape(-1, before), *plan, *work)
        if old.barriers or new.barriers:
            out = kept_in_compartments(out, lines, _stencils_at_barriers(old, new, axis))
        values = np.ascontiguousarray(np.moveaxis(out, -1, 1 + axis))
    if keep_signs:
        lift_beside_changes(values.reshape(len(values), -1), lowest, new.shares)
    return values


def resampled(values: Array, old: Grid, new: Grid) -> Array:
    return remap(values, Mesh(old), Mesh(new))


def carried_over(values: Array, target: Grid, is_local: bool) -> Array:
    """From another grid of the same domain: by local formulas that keep signs and tails, or else by a series."""
    own = target.resized(values.shape[1:])
    return resampled(values, own, target) if is_local else own.resample(values, target)
