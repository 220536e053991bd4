"""Measure how well a mesh resolves the fields, from their eighth differences, and mark where it does not.

A wave of k h radians to a cell has the differences δ⁸ = (kh)⁸ and δ⁶ = (kh)⁶, and the scheme errs by about δ⁸/1000.
At a corner or a jump δ⁸ is over three times δ⁶ on any mesh.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.native import Loop
from ..grid import Grid
from .mesh import continued, window_centres
from .weights import REACH

#: The error for each unit of δ⁸.
ERROR_PER_DIFFERENCE = 1e-3
#: From this ratio of δ⁸ to δ⁶ on, a profile has a corner or is noise.
CORNER_RATIO = 2.5
#: The columns of the limits, which have a `Limit` for each field.
_SIGNIFICANT, _BOUND, _STEEP, _SLACK, _DIFFUSES = range(5)
#: A cell is rough if δ⁸ is this many times its height above the bound: a wide stencil could then drain it.
_DRAINING = 16.0
#: A rough cell stays so down to this share of the limits, so that marks do not come and go.
_RELEASE = 0.25
#: The largest differences, and the largest eighth one away from open walls.
_EIGHTH, _SIXTH, _INNER = range(3)
#: At an open wall the error is about δ⁶/50, which is this many times the usual share of a difference.
_AT_WALL = 20.0
#: The cells over which a start that does not meet its conditions spreads, before it is smooth.
_WALL_LAYER = 16


class Limit(NamedTuple):
    #: The δ⁸ below which nothing is marked, and the field's lower bound.
    significant: float = np.inf
    bound: float = -np.inf
    #: The δ⁸ above which a cell is marked whatever its value, and the slack for each unit of a corner's δ⁸.
    steep: float = np.inf
    slack: float = 0.0
    #: If not, a roughness at a wall may be the undamped noise of the steps, and counts no more than elsewhere.
    diffuses: bool = False


@Loop
def _survey_axis(
    fields: Array,
    limits: Array,
    were_rough: Array,
    rough: Array,
    slack: Array,
    largest: Array,
    is_inner: Array,
    counts: Array,
    emphasis: Array,
    windows: Array,
    originals: Array,
    line: Array,
) -> float:
    """The arrays are [field, lines before, cell, lines after]. It gives the number of cells at fault."""
    faults, lines = 0, fields.shape[1] * fields.shape[3]
    for number in range(len(fields) * lines):
        f, before, after = number // lines, number % lines // fields.shape[3], number % fields.shape[3]
        for i in range(len(line)):
            line[i] = fields[f, before, originals[i], after]
        eighth_most, sixth_most, inner_most = largest[f, _EIGHTH], largest[f, _SIXTH], largest[f, _INNER]
        for i in range(np.uintp(fields.shape[2])):
            u = line[np.uintp(windows[i]) :]
            centre = u[4]
            near, second, third = u[3] + u[5] - 2 * centre, u[2] + u[6] - 2 * centre, u[1] + u[7] - 2 * centre
            sixth = abs(third - 6 * second + 15 * near)
            eighth = abs(u[0] + u[8] - 2 * centre - 8 * third + 28 * second - 56 * near)
            weight = counts[before, i, after] * min(emphasis[i], 1.0)
            is_emphasised = emphasis[i] > 1 and (limits[f, _DIFFUSES] > 0 or eighth < sixth)
            counted = max(eighth, emphasis[i] * sixth) if is_emphasised else eighth
            # Both grow by the same factor, so that a corner is still one.
            eighth_most = max(eighth_most, weight * counted)
            sixth_most = max(
                sixth_most, weight * (sixth if counted == eighth else counted * sixth / max(eighth, sixth))
            )
            if is_inner[before, i, after]:
                inner_most = max(inner_most, eighth)
            if eighth <= _RELEASE * limits[f, _SIGNIFICANT]:
                continue
            least = max(
                limits[f, _SIGNIFICANT],
                min(_DRAINING * (line[i + np.uintp(REACH)] - limits[f, _BOUND]), limits[f, _STEEP]),
            )
            is_rough = eighth > (_RELEASE * least if were_rough[f, before, i, after] else least)
            extra = counts[before, i, after] * limits[f, _SLACK] * (eighth - 2 * sixth)
            if is_rough or extra > 0:
                faults += 1
                around = originals[np.uintp(windows[i]) :]
                for j in range(2 * REACH + 1):
                    rough[f, before, around[j], after] |= is_rough
                    slack[f, before, around[j], after] = max(slack[f, before, around[j], after], extra)
        largest[f, _EIGHTH], largest[f, _SIXTH], largest[f, _INNER] = eighth_most, sixth_most, inner_most
    return faults


class Differences(NamedTuple):
    """The largest ones, as [axis][field]."""

    eighth: list[list[float]]
    sixth: list[list[float]]


class Survey:
    """Looks at `fields`, which are [field, cell]. `counts` is 0 for cells whose differences mean nothing."""

    def __init__(self, fields: Array, grid: Grid, counts: Array | None = None) -> None:
        self.limits = np.array([Limit()] * len(fields))
        #: Where the scheme should be of second order, and the error in time that a corner excuses.
        self.rough, self._were_rough = np.zeros((2, *fields.shape), bool)
        self.slack, self._largest = np.zeros(fields.shape), np.zeros((grid.dimension, len(fields), _INNER + 1))
        self.found_fault, self._calls, self._grid = False, [], grid
        self._emphasis = [np.ones(count) for count in grid.shape]
        self.heed_walls(False)
        is_inner = reduce(np.logical_and.outer, self._emphasis).astype(bool)
        self.heed_walls(True)
        counts = np.ones(grid.size) if counts is None else counts
        for axis, count in enumerate(grid.shape):
            shape = (len(fields), int(np.prod(grid.shape[:axis])), count, -1)
            values, *marks = (array.reshape(shape) for array in (fields, self._were_rough, self.rough, self.slack))
            originals = continued(np.arange(-REACH, count + REACH, dtype=np.int64), count, grid.wraps[axis])[0]
            weights = is_inner.reshape(shape[1:]), counts.reshape(shape[1:]), self._emphasis[axis]
            along = *weights, window_centres(count, grid.ends[axis]), originals, np.zeros(len(originals))
            self._calls.append(_survey_axis.bind(values, self.limits, *marks, self._largest[axis], *along))

    def heed_walls(self, heed: bool) -> None:
        """Whether the cells near open walls count in the `differences`."""
        for emphasis, ends in zip(self._emphasis, self._grid.ends, strict=True):
            if ends == "open":
                emphasis[:_WALL_LAYER] = emphasis[-_WALL_LAYER:] = heed
                emphasis[[0, -1]] *= _AT_WALL

    def take(self) -> bool:
        """Whether the rough cells have changed."""
        had_fault, self._largest[:] = self.found_fault, 0.0
        if had_fault:
            self._were_rough[:] = self.rough
            self.rough[:] = self.slack[:] = 0
        self.found_fault = sum(call() for call in self._calls) > 0
        changed = (had_fault or self.found_fault) and not np.array_equal(self.rough, self._were_rough)
        if had_fault and not self.found_fault:
            self._were_rough[:] = False
        return changed

    def is_worst_at_wall(self, axis: int, field: int) -> bool:
        largest = self._largest[axis, field]
        return self._grid.is_open and largest[_EIGHTH] > 2 * largest[_INNER]

    @property
    def differences(self) -> Differences:
        return Differences(self._largest[..., _EIGHTH].tolist(), self._largest[..., _SIXTH].tolist())


def differences_along(values: Array, grid: Grid, axis: int) -> tuple[Array, Array]:
    """|δ⁸| and |δ⁶| at every point of [profile, *grid], along one of the grid's axes."""
    count = grid.shape[axis]
    padded = values.take(continued(np.arange(-REACH, count + REACH), count, grid.wraps[axis])[0], 1 + axis)
    sixth = np.diff(padded, 6, 1 + axis)
    windows = window_centres(count, grid.ends[axis])
    return np.abs(np.diff(sixth, 2, 1 + axis)).take(windows, 1 + axis), np.abs(sixth).take(windows + 1, 1 + axis)
