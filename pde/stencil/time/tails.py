"""The error that a step may make in a tail that could invade.

A small value matters if it can grow into something visible, and then needs a relative error. There are two ways:

- It lies on the edge of a pulled front. So the error is a share of an envelope that falls away from larger values a
  little more steeply than such an edge. What is steeper than that is overtaken, and needs no digits.
- It is a hump or a trough that grows by itself, with no larger value near. The error is then a share of its own value.
"""

import math

import numpy as np

from ....core.arrays import Array
from ....core.compiling.loops import Loop
from ....core.compiling.thread_pool import Task, pieces
from ..assembly.system import StencilSystem
from ..space.mesh import LINES_AT_ONCE
from .bdf import Bdf
from .scales import CELL_ALLOWANCE, GROWTH, HAS_TAILS, LOWEST, MAX_LOOSENING, NEAR_UNDERFLOW, SIZE

#: The loosest relative error in a tail, which still keeps its sign.
_MAX_RELATIVE_ERROR = 0.1
#: By dimension, the envelope's rate of decay along an axis, over a pulled front's.
_ENVELOPE_STEEPNESS = {1: 1.5, 2: 1.15}
#: That rate is at most this share of the rate of a kernel's own tail, which no step could otherwise stay under.
_MAX_SHARE_OF_KERNEL_RATE = 0.9
#: The rate of growth from a low density is measured below this share of a field's maximum.
_LOW_DENSITY = 0.01
#: A value grows by itself if it changes at up to this multiple of that rate; a pulled front's edge does at 2.
_MAX_RATE_OVER_GROWTH = 3.0
#: A change of more than this share in one step may as well be an oscillation of the method.
_MAX_CHANGE_PER_STEP = 0.9
#: At a hump or a trough that the mesh resolves, the ratio of two neighbours is above this.
_MIN_NEIGHBOUR_RATIO = 0.8
#: Extremes are rare, and are first looked for in blocks of this many cells.
_BLOCK_CELLS = 128


def tolerance_in_tails(tolerance: float) -> float:
    return min(MAX_LOOSENING * tolerance, _MAX_RELATIVE_ERROR)


@Loop
def note_growth(scales: Array, state: Array, factors: Array, slope_rows: Array, places: Array) -> None:
    """Raise each density's growth to its own slope where it is low. A field without such a slope has the row -1."""
    for f in range(len(state)):
        if slope_rows[f] < 0 or scales[f, HAS_TAILS] == 0 or scales[f, LOWEST] != 0:
            continue
        values, slopes, growth = state[f], factors[slope_rows[f]], scales[f, GROWTH]
        highest = values[0]
        for i in range(len(values)):
            highest = np.maximum(highest, values[i])
        for i in range(len(values)):
            if values[i] < _LOW_DENSITY * highest:
                growth = max(growth, slopes[places[i]])
        scales[f, GROWTH] = growth


def _spread(values: Array, target: np.uintp, source: np.uintp, decay: float) -> None:
    values[target] = max(values[target], decay * values[source])


@Loop
def _spread_along_lines(
    envelope: Array, old: Array, new: Array, decays: Array, is_ring: int, first: int, stop: int
) -> None:
    """Arrays are [line, cell]. A ring is passed twice, so that its ends feel each other."""
    count = envelope.shape[1]
    for line in range(first, stop):
        values, before, after = envelope[line], old[line], new[line]
        for i in range(count):
            values[i] = max(abs(before[i]), abs(after[i]), NEAR_UNDERFLOW)
    behind, ahead = 0, count - 1
    for turn in range(1 + is_ring):
        for i in range(1 - turn, count):
            j = count - 1 - i
            for line in range(np.uintp(first), np.uintp(stop)):
                _spread(envelope[line], np.uintp(i), np.uintp(behind), decays[i])
                _spread(envelope[line], np.uintp(j), np.uintp(ahead), decays[j])
            behind, ahead = i, j


@Loop
def _spread_across_lines(envelope: Array, straight: float, diagonal: float, is_ring: int) -> None:
    """With diagonal steps too, the envelope falls at the same rate in all directions to within 8%."""
    count, last = len(envelope), envelope.shape[1] - 1
    for turn in range(1, (1 + is_ring) * count):
        for target, source in ((turn % count, (turn - 1) % count), (-1 - turn % count, -1 - (turn - 1) % count)):
            into, beside = envelope[target], envelope[source]
            inner, left, middle, right = into[1:], beside, beside[1:], beside[2:]
            for i in range(last - 1):
                inner[i] = max(inner[i], straight * middle[i], diagonal * max(left[i], right[i]))
            for end in (0, last):
                into[end] = max(into[end], straight * beside[end])


def _neighbours(values: Array, i: int, stride: int) -> tuple[float, float]:
    """Along the axis with that stride."""
    return values[max(i - stride, 0)], values[min(i + stride, len(values) - 1)]


def _is_extreme(values: Array, i: int, stride: int) -> bool:
    before, after = _neighbours(values, i, stride)
    return (values[i] >= before) == (values[i] >= after)


def _is_resolved(values: Array, i: int, stride: int) -> bool:
    before, after = _neighbours(values, i, stride)
    return min(before, after) > _MIN_NEIGHBOUR_RATIO * values[i] and values[i] > _MIN_NEIGHBOUR_RATIO * max(
        before, after
    )


def _may_have_extreme(values: Array, first: int, stop: int, across: int) -> bool:
    """A quick look at a range of cells, which vectorises."""
    if first < across or stop > len(values) - across:
        return True
    here, before, after = values[first:], values[first - 1 :], values[first + 1 :]
    above, below, count = values[first - across :], values[first + across :], 0
    for j in range(stop - first):
        value = here[j]
        is_along, is_across = (value >= before[j]) == (value >= after[j]), (value >= above[j]) == (value >= below[j])
        count += is_along & is_across & (value > 0)
    return count > 0


def _grows_by_itself(differences: Array, predicted: Array, i: int, across: int, change: float) -> bool:
    """The far end of a tail is the method's own noise. That has extremes too, but they are neither smooth nor slow."""
    values = differences[0]
    for stride in (1, across):
        if not (_is_extreme(values, i, stride) and _is_resolved(values, i, stride)):
            return False
        if not _is_resolved(predicted, i, stride):
            return False
    return abs(differences[1, i]) < change * values[i] and abs(differences[2, i]) < change * change * values[i]


@Loop
def allow_in_cells(
    allowed: Array,
    scales: Array,
    differences: Array,
    predicted: Array,
    slack: Array,
    across: int,
    has_envelope: Array,
    in_tail: float,
    step: Array,
    first: int,
    stop: int,
) -> None:
    """For a piece of the cells. A field that `has_envelope` holds that in `allowed` on entry.

    `across` is the distance between two lines of a plane, or 1.
    """
    for f in range(len(allowed)):
        out, extra, general = allowed[f], slack[f], scales[f, CELL_ALLOWANCE]
        is_present = scales[f, SIZE] > 0
        if has_envelope[f] and is_present:
            for i in range(np.uintp(first), np.uintp(stop)):
                out[i] = min(general, in_tail * out[i]) + extra[i]
        else:
            for i in range(np.uintp(first), np.uintp(stop)):
                out[i] = general + extra[i]
        if is_present and scales[f, HAS_TAILS] != 0 and scales[f, LOWEST] == 0 and scales[f, GROWTH] > 0:
            change = min(_MAX_RATE_OVER_GROWTH * scales[f, GROWTH] * step[0], _MAX_CHANGE_PER_STEP)
            for begin in range(first, stop, _BLOCK_CELLS):
                end = min(begin + _BLOCK_CELLS, stop)
                for i in range(begin, end if _may_have_extreme(differences[0, f], begin, end, across) else begin):
                    if _grows_by_itself(differences[:, f], predicted[f], i, across, change):
                        out[i] = min(out[i], in_tail * (differences[0, f, i] + NEAR_UNDERFLOW) + extra[i])


def envelope_decays(system: StencilSystem, scales: Array, wavenumbers: Array) -> Array:
    """For each field the rate at which its envelope falls along an axis, or 0. The wavenumbers are the background's."""
    dimension = system.mesh.grid.dimension
    rates = np.minimum(
        _ENVELOPE_STEEPNESS[dimension] * wavenumbers, _MAX_SHARE_OF_KERNEL_RATE * system.slowest_tail / dimension
    )
    return np.where(scales[:, HAS_TAILS] != 0, rates, 0.0)


def envelope_phases(out: Array, method: Bdf, system: StencilSystem, rates: Array) -> tuple[list[Task], list[Task]]:
    """The tasks that write the envelopes to [field, cell]: first along the lines of the mesh, and then across."""
    mesh, grid = system.mesh, system.mesh.grid
    along, across = list[Task](), list[Task]()
    for field in np.flatnonzero(rates):
        envelope, old, new = (rows[field].reshape(-1, grid.shape[-1]) for rows in (out, method.state, method.predicted))
        decays = np.exp(-rates[field] * mesh.axes[-1].widths)
        on_lines = _spread_along_lines.given(envelope, old, new, decays, grid.wraps[-1])
        along += [[on_lines(band.start, band.stop)] for band in pieces(len(envelope), LINES_AT_ONCE)]
        if grid.dimension == 2:
            straight, diagonal = np.exp(-rates[field] * np.array([grid.spacings[0], math.hypot(*grid.spacings)]))
            across.append([_spread_across_lines.bind(envelope, straight, diagonal, grid.wraps[0])])
    return along, across
