"""Measure how well a mesh resolves the fields, from their eighth differences, and mark where it does not.

A wave of k h radians to a cell has the differences δ⁸ = (kh)⁸ and δ⁶ = (kh)⁶, and the scheme errs by about δ⁸/1000.
At a corner or a jump δ⁸ is over three times δ⁶ on any mesh.

A cell is marked rough where a wide stencil would do harm, and the scheme has second order there. Since time need be no
more accurate than space, such cells and corners also get slack: an error that each step may make on top of the usual.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ....core.arrays import EPSILON, Array
from ....core.compiling.loops import Call, Loop
from ....core.compiling.thread_pool import ThreadPool
from ...base.grid import Grid
from .mesh import continued, dilated, window_centres
from .weights import ORDER, REACH

#: The error for each unit of δ⁸.
ERROR_PER_DIFFERENCE = 1e-3
#: The same for δ⁶ at an open wall.
ERROR_AT_WALL = 0.02
#: From this ratio of δ⁸ to δ⁶ on, a profile has a corner or is noise.
CORNER_RATIO = 2.5
#: The δ⁸ that rounding causes, relative to the values: two roundings of each, and weights whose sizes sum to 2⁸.
DIFFERENCE_NOISE = 2 * EPSILON * 2**ORDER

# The columns of the thresholds. Each row is a `MarkingThresholds`, which describes them.
_SIGNIFICANT = 0
_BOUND = 1
_STEEP = 2
_SLACK = 3
_DIFFUSES = 4
_IF_ROUGH = 5

#: A cell is rough if δ⁸ is this many times its height above the bound: a wide stencil could then drain it.
_DRAINING_RATIO = 16.0
#: A rough cell stays so down to this share of the thresholds, so that marks do not come and go.
_HYSTERESIS = 0.25
#: A rough cell's stencils err by δ⁴/12 while diffusion crosses it. By dimension, one step may err by this share of
#: δ⁴, which also covers the jump in the rate when a mark comes or goes.
SLACK_IF_ROUGH = {1: 0.003, 2: 0.03}
#: The history remembers such a jump for some steps. So slack falls by no more than this factor in each update.
_SLACK_DECAY = 0.7
#: Slack lapses below this share of the δ⁸ that is significant.
_MIN_SLACK = 1e-5

# What an update finds for each field along each axis.
#: The largest δ⁸.
_EIGHTH = 0
#: The largest δ⁶.
_SIXTH = 1
#: The largest δ⁸ away from open walls.
_INNER = 2
#: The number of cells that are rough or get slack.
_MARKED = 3

# The rows of the work space. The first three hold the sizes of a line's differences.
_FOURTHS = 0
_SIXTHS = 1
_EIGHTHS = 2
#: The line with its ghost cells.
_PADDED = 3

#: The cells over which a start that does not meet its conditions spreads, before it is smooth.
_WALL_LAYER_CELLS = 16


class MarkingThresholds(NamedTuple):
    #: The δ⁸ below which nothing is marked, and the field's lower bound.
    significant: float = np.inf
    bound: float = -np.inf
    #: The δ⁸ above which a cell is marked whatever its value, and the slack for each unit of a corner's δ⁸.
    steep: float = np.inf
    slack: float = 0.0
    #: If not, a roughness at a wall may be the undamped noise of the steps, and counts no more than elsewhere.
    diffuses: bool = False
    #: The slack for each unit of a rough cell's δ⁴.
    slack_if_rough: float = 0.0


def _differences(work: Array, values: Array, starts: Array, count: int) -> None:
    """`starts` has the places of the first cell's window of nine among the flat values."""
    behind = values[starts[3] :], values[starts[2] :], values[starts[1] :], values[starts[0] :]
    here = values[starts[4] :]
    ahead = values[starts[5] :], values[starts[6] :], values[starts[7] :], values[starts[8] :]
    fourths, sixths, eighths = work[_FOURTHS], work[_SIXTHS], work[_EIGHTHS]
    for j in range(count):
        twice = 2 * here[j]
        near, second = behind[0][j] + ahead[0][j] - twice, behind[1][j] + ahead[1][j] - twice
        third, outermost = behind[2][j] + ahead[2][j] - twice, behind[3][j] + ahead[3][j] - twice
        fourths[j] = abs(second - 4 * near)
        sixths[j] = abs(third - 6 * second + 15 * near)
        eighths[j] = abs(outermost - 8 * third + 28 * second - 56 * near)


def _along_line(work: Array, values: Array, originals: Array, windows: Array, starts: Array) -> None:
    padded, count = work[_PADDED], len(values)
    for j in range(REACH):
        padded[j], padded[count + REACH + j] = values[originals[j]], values[originals[count + REACH + j]]
    for j in range(count):
        padded[REACH + j] = values[j]
    _differences(work, padded, starts, count)
    for j in range(min(REACH, count)):
        for cell in (j, count - 1 - j):
            for kind in (_FOURTHS, _SIXTHS, _EIGHTHS):
                work[kind, cell] = work[kind, windows[cell]]


def _note_largest(
    largest: Array, work: Array, counts: Array, is_inner: Array, wall_weights: Array, of_line: float, diffuses: bool
) -> float:
    """Raise `largest` to the weighted differences of a line, and return its largest unweighted δ⁸."""
    eighth_most, sixth_most, inner_most, of_all = largest[_EIGHTH], largest[_SIXTH], largest[_INNER], 0.0
    for j in range(len(counts)):
        eighth, sixth, factor = work[_EIGHTHS, j], work[_SIXTHS, j], of_line * wall_weights[j]
        weight = counts[j] * min(factor, 1.0)
        is_at_wall = (factor > 1) & (diffuses | (eighth < sixth))
        counted = max(eighth, factor * sixth) if is_at_wall else eighth
        # Both grow by the same factor, so that a corner is still one.
        counted_sixth = sixth if counted == eighth else counted * sixth / max(eighth, sixth)
        eighth_most = np.maximum(eighth_most, weight * counted)
        sixth_most = np.maximum(sixth_most, weight * counted_sixth)
        inner_most, of_all = np.maximum(inner_most, eighth if is_inner[j] else 0.0), np.maximum(of_all, eighth)
    largest[_EIGHTH], largest[_SIXTH], largest[_INNER] = eighth_most, sixth_most, inner_most
    return of_all


def _judge_cell(
    work: Array, j: int, value: float, thresholds: Array, was_rough: bool, count: float
) -> tuple[bool, float]:
    """Whether it is rough, and its slack."""
    eighth = work[_EIGHTHS, j]
    least = max(thresholds[_SIGNIFICANT], min(_DRAINING_RATIO * (value - thresholds[_BOUND]), thresholds[_STEEP]))
    is_rough = eighth > (_HYSTERESIS * least if was_rough else least)
    at_corner = thresholds[_SLACK] * (eighth - 2 * work[_SIXTHS, j])
    at_second_order = thresholds[_IF_ROUGH] * work[_FOURTHS, j] if is_rough or was_rough else 0.0
    return is_rough, count * max(at_corner, at_second_order)


@Loop
def _scan_field(
    flat: Array,
    values: Array,
    thresholds: Array,
    were_rough: Array,
    rough: Array,
    slack: Array,
    largest: Array,
    work: Array,
    is_inner: Array,
    counts: Array,
    of_lines: Array,
    of_columns: Array,
    windows: Array,
    originals: Array,
    starts: Array,
    is_across: int,
) -> None:
    """Along or across the lines of [line, cell]. `of_lines` and `of_columns` weight the differences near open walls.

    `starts` has, for each index with ghosts, where its cells begin: in `flat`, or in the padded line.
    """
    for line in range(len(values)):
        if is_across:
            _differences(work, flat, starts[windows[line] :], values.shape[1])
        else:
            _along_line(work, values[line], originals, windows, starts)
        diffuses = thresholds[_DIFFUSES] > 0
        worst = _note_largest(largest, work, counts[line], is_inner[line], of_columns, of_lines[line], diffuses)
        for j in range(values.shape[1] if worst > _HYSTERESIS * thresholds[_SIGNIFICANT] else 0):
            if work[_EIGHTHS, j] <= _HYSTERESIS * thresholds[_SIGNIFICANT]:
                continue
            is_rough, extra = _judge_cell(work, j, values[line, j], thresholds, were_rough[line, j], counts[line, j])
            if not (is_rough or extra > 0):
                continue
            largest[_MARKED] += 1
            around = originals[windows[line if is_across else j] :]
            for k in range(2 * REACH + 1):
                row, column = (around[k], j) if is_across else (line, around[k])
                rough[row, column] |= is_rough
                slack[row, column] = max(slack[row, column], extra)


@Loop
def _decay_slack(slack: Array, thresholds: Array) -> float:
    """Let the slack decay, and return the largest that is left."""
    largest = 0.0
    for f in range(len(slack)):
        own, least = slack[f], _MIN_SLACK * thresholds[f, _SIGNIFICANT]
        for i in range(len(own)):
            own[i] = _SLACK_DECAY * own[i] if own[i] > least else 0.0
            largest = np.maximum(largest, own[i])
    return largest


@Loop
def _share_slack(slack: Array, rough: Array, were_rough: Array, before: Array, lines: Array, columns: Array) -> None:
    """A mark that comes or goes changes the rates as far as a stencil reaches. Arrays are [field, line, cell]."""
    for f in range(len(slack)):
        for line in range(slack.shape[1]):
            for j in range(slack.shape[2]):
                for k in range(2 * REACH + 1 if rough[f, line, j] != were_rough[f, line, j] else 0):
                    for row, column in ((lines[line + k], j), (line, columns[j + k])):
                        slack[f, row, column] = max(slack[f, row, column], before[f, line, j])


class Differences(NamedTuple):
    """The largest ones, as [axis][field]."""

    eighth: list[list[float]]
    sixth: list[list[float]]


class RoughnessIndicator:
    """Looks at `fields`, which are [field, cell]. `counts` is 0 for cells whose differences mean nothing."""

    def __init__(self, fields: Array, grid: Grid, counts: Array | None = None, threads: int = 1) -> None:
        self.thresholds = np.array([MarkingThresholds()] * len(fields))
        #: Where the scheme should be of second order, and the error in time that a corner allows.
        self.rough, self._were_rough = np.zeros((2, *fields.shape), bool)
        self.slack, self._largest = np.zeros(fields.shape), np.zeros((grid.dimension, len(fields), _MARKED + 1))
        self.has_marks, self._grid = False, grid
        self._wall_weights = [np.ones(count) for count in grid.shape]
        self.include_walls(False)
        is_inner = reduce(np.logical_and.outer, self._wall_weights).astype(bool)
        self.include_walls(True)
        counts = np.ones(grid.size) if counts is None else counts
        tasks: list[list[Call]] = [[] for _ in fields]
        by_lines = (len(fields), -1, grid.shape[-1])
        values, *marks = (array.reshape(by_lines) for array in (fields, self._were_rough, self.rough, self.slack))
        weights = is_inner.reshape(by_lines[1:]), counts.reshape(by_lines[1:])
        work = np.zeros((len(fields), _PADDED + 1, grid.shape[-1] + 2 * REACH))
        for axis, count in enumerate(grid.shape):
            is_across, wall_weights = axis < grid.dimension - 1, self._wall_weights[axis]
            factors = (wall_weights, np.ones(grid.shape[-1])) if is_across else (np.ones(values.shape[1]), wall_weights)
            originals = continued(np.arange(-REACH, count + REACH, dtype=np.int64), count, grid.wraps[axis])[0]
            starts = grid.shape[-1] * originals if is_across else np.arange(len(originals), dtype=np.int64)
            shared = *weights, *factors, window_centres(count, grid.ends[axis]), originals, starts, is_across
            for task, *own in zip(
                tasks, fields, values, self.thresholds, *marks, self._largest[axis], work, strict=True
            ):
                task.append(_scan_field.bind(*own, *shared))
        self._slack_before = np.zeros(values.shape)
        counts_along = zip(values.shape[1:], (True, *grid.wraps)[-2:], strict=True)
        around = [continued(np.arange(-REACH, n + REACH, dtype=np.int64), n, wraps)[0] for n, wraps in counts_along]
        self._share_slack = _share_slack.bind(marks[2], marks[1], marks[0], self._slack_before, *around)
        self._decay_slack = _decay_slack.bind(self.slack, self.thresholds)
        self._scan = ThreadPool(threads, fields.size).in_turn(tasks)

    def include_walls(self, include: bool) -> None:
        """Set whether the cells near open walls count in the `differences`."""
        for wall_weights, ends in zip(self._wall_weights, self._grid.ends, strict=True):
            if ends == "open":
                wall_weights[:_WALL_LAYER_CELLS] = wall_weights[-_WALL_LAYER_CELLS:] = include
                wall_weights[[0, -1]] *= ERROR_AT_WALL / ERROR_PER_DIFFERENCE

    def update(self) -> bool:
        """Measure the fields and mark their cells anew; return whether the rough cells have changed."""
        had_marks, self._largest[:] = self.has_marks, 0.0
        if had_marks:
            self._were_rough[:] = self.rough
            self.rough[:] = False
        has_slack = had_marks and self._decay_slack() > 0
        self._scan()
        self.has_marks = has_slack or bool(self._largest[..., _MARKED].any())
        changed = (had_marks or self.has_marks) and not np.array_equal(self.rough, self._were_rough)
        if changed:
            self._slack_before.ravel()[:] = self.slack.ravel()
            self._share_slack()
        if had_marks and not self.has_marks:
            self._were_rough[:] = False
        return changed

    def mark_around(self, cells: Array) -> bool:
        """Mark these [field, cell] and their neighbours as rough; whether any was not yet."""
        grid = self._grid
        marks = np.array([dilated(own.reshape(grid.shape), REACH, grid.wraps).ravel() for own in cells])
        is_new = bool((marks > self.rough).any())
        self.rough |= marks
        self.has_marks |= is_new
        return is_new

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
