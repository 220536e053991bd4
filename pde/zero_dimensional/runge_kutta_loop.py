"""The compiled steps of a delay equation: Dormand and Prince's pair of orders 5 and 4, with its continuous extension.

Steps land on the breakpoints. One that is longer than a delay reads its own extension, and is repeated until that
settles. Each field's error is held in proportion to its value, or to its range so far if that is less. So a deep trough
keeps its digits, and so does a small disturbance. Nothing is asked beyond the rounding of the value, its rate and t.
"""

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.compiling.loops import strict_loop
from ...core.compiling.translation.calling import enter_row
from ...ode.integration.dormand_prince import ERROR, EXTENSION, NODES, ORDER, STAGES, step_factor
from ..base.failures import CLOCK_PRECISION, MOST_FORCED_STEPS, RECOVERED, SHORTEST_STEP
from ..delays.breakpoints import SAME_TIME
from .history import begin_piece
from .outcomes import FAILED, PAUSED, REACHED, STIFF

# The rows of the table of calls.
RATES = 0
#: Bounds on the rates' rounding errors.
ERRORS_OF_RATES = 1
#: The longest step that cannot miss a quick change which a delay brings back.
STEP_BOUND = 2

# The entries of the clock.
#: The next step.
STEP = 0
#: The steps accepted in spite of their error.
FORCED = 1
#: The steps since progress was last judged.
IN_WINDOW = 2
#: How far they have moved the solution.
MOVED = 3
CLOCK_SIZE = MOVED + 1

# The rows of the work space, after the stages' rates.
#: The fields at the end of the step.
NEW = len(NODES)
#: The error allowed.
ALLOWED = NEW + 1
#: The rounding error of the rate.
RATE_ERROR = NEW + 2
#: The error over what is allowed.
RATIOS = NEW + 3
#: Each field's least value so far. It outlasts a step, as does the next row.
LOWEST = NEW + 4
HIGHEST = NEW + 5
WORK_ROWS = NEW + 6

#: The most attempts in one call, so that it returns soon.
_ATTEMPTS_PER_CALL = 4096
#: A step with this ratio of error to allowance is tried again at about half its length.
_RATIO_THAT_HALVES = 2.0**ORDER
#: The relative error of a float, with a margin for the sum over the stages.
_ERROR_OF_STAGE_SUM = 1e-15
#: A step that reads its own extension is halved if that has not settled after so many passes.
_MOST_PASSES = 12
#: It has settled when a pass changes it by this share of the error allowed.
_SETTLED = 0.1
#: Progress is judged over this many steps, which take about as long as setting up an implicit method.
_WINDOW = 4096
#: An implicit step costs as much as about this many of these.
_IMPLICIT_COST = 100


def _evaluate(calls: Array, scalars: Array, rates: Array, t: float, out: Array) -> None:
    scalars[0] = t
    enter_row(calls, RATES)
    for i in range(len(out)):
        out[i] = rates[i, 0]


def _combined(weights: Array, work: Array, stages: int, field: int) -> float:
    total = 0.0
    for stage in range(stages):
        total += weights[stage] * work[stage, field]
    return total


def _extend(piece: Array, state: Array, work: Array, h: float) -> float:
    """Write the step's polynomial; how far that moved it, over what is allowed."""
    moved = 0.0
    for i in range(len(state)):
        change = work[NEW, i] - state[i]
        first, last = h * work[0, i] - change, change - h * work[len(NODES) - 1, i]
        bulge = h * _combined(EXTENSION, work, len(NODES), i)
        # state + θ change + θ (1 - θ) ((1 - θ) first + θ last) + θ² (1 - θ)² bulge
        square, cube = last - 2 * first + bulge, first - last - 2 * bulge
        square_gain, cube_gain, bulge_gain = square - piece[2, i], cube - piece[3, i], bulge - piece[4, i]
        at_middle = square_gain / 4 + cube_gain / 8 + bulge_gain / 16
        moved = max(moved, max(abs(at_middle), abs(square_gain + cube_gain + bulge_gain)) / work[ALLOWED, i])
        piece[2, i], piece[3, i], piece[4, i] = square, cube, bulge
    return moved


def _error_ratio(state: Array, work: Array, t: float, h: float, tolerance: float) -> float:
    """The largest error over what is allowed; infinite for NaN."""
    worst = 0.0
    for i in range(len(state)):
        new = work[NEW, i]
        size, extent = max(abs(state[i]), abs(new)), max(work[HIGHEST, i], new) - min(work[LOWEST, i], new)
        of_clock = CLOCK_PRECISION * t * abs(work[len(NODES) - 1, i] - work[0, i])
        of_sum = _ERROR_OF_STAGE_SUM * size
        work[ALLOWED, i] = tolerance * min(size, extent) + of_sum + h * work[RATE_ERROR, i] + of_clock + UNDERFLOW
        ratio = abs(h * _combined(ERROR, work, len(NODES), i)) / work[ALLOWED, i]
        work[RATIOS, i] = ratio if ratio < np.inf and work[ALLOWED, i] < np.inf else np.inf
        worst = max(worst, work[RATIOS, i])
    return worst


def _step_end(t: float, h: float, breakpoints: Array) -> float:
    """It lands on the next breakpoint, or leaves at least an equal step to go."""
    for point in breakpoints:
        if point > t * (1 + SAME_TIME):
            return point if point <= t + h else t + min(h, (point - t) / 2)
    return t + h


def _begin_step(
    calls: Array, scalars: Array, fields: Array, outputs: Array, state: Array, work: Array, piece: Array, t: float
) -> None:
    """The rates at the step's start, and their rounding."""
    begin_piece(piece, state, fields)
    _evaluate(calls, scalars, outputs, t, work[0])
    enter_row(calls, ERRORS_OF_RATES)
    for i in range(len(state)):
        work[RATE_ERROR, i] = _ERROR_OF_STAGE_SUM * outputs[i, 0] if outputs[i, 0] < np.inf else 0.0


def _attempt(
    calls: Array,
    scalars: Array,
    fields: Array,
    outputs: Array,
    state: Array,
    work: Array,
    piece: Array,
    t: float,
    h: float,
    tolerance: float,
    shortest_delay: float,
) -> float:
    """Try one step; its error over what is allowed."""
    for i in range(len(state)):
        piece[1, i] = h * work[0, i]
    for _ in range(_MOST_PASSES):
        for stage in range(1, len(NODES)):
            for i in range(len(state)):
                fields[i, 0] = work[NEW, i] = state[i] + h * _combined(STAGES[stage], work, stage, i)
            _evaluate(calls, scalars, outputs, t + NODES[stage] * h, work[stage])
        ratio = _error_ratio(state, work, t, h, tolerance)
        moved = _extend(piece, state, work, h)
        if h <= shortest_delay or moved <= _SETTLED or ratio == np.inf:
            return ratio
    return _RATIO_THAT_HALVES


def _accept(state: Array, work: Array, clock: Array, tolerance: float, is_bounded: bool) -> None:
    """Take up the new state, and watch for stiffness, which shows in many steps that change next to nothing.

    A step that accuracy alone bounds changes a field by about the fifth root of the tolerance.
    """
    change = 0.0
    for i in range(len(state)):
        change = max(change, abs(work[NEW, i] - state[i]) * tolerance / work[ALLOWED, i])
        state[i] = work[NEW, i]
        work[LOWEST, i], work[HIGHEST, i] = min(work[LOWEST, i], state[i]), max(work[HIGHEST, i], state[i])
    if not is_bounded:
        clock[IN_WINDOW] += 1
        clock[MOVED] += change / tolerance ** (1 / ORDER)
    if clock[MOVED] * _IMPLICIT_COST >= _WINDOW:
        clock[IN_WINDOW] = clock[MOVED] = 0.0


@strict_loop
def advance(
    calls: Array,
    scalars: Array,
    fields: Array,
    outputs: Array,
    state: Array,
    work: Array,
    times: Array,
    pieces: Array,
    count: Array,
    steps: Array,
    clock: Array,
    target: Array,
    breakpoints: Array,
    tolerance: float,
    longest_step: float,
    shortest_delay: float,
) -> float:
    """Take steps until the history holds the target. The calls read `scalars` and `fields`, and write `outputs`."""
    for _ in range(_ATTEMPTS_PER_CALL):
        last = count[0]
        t, piece = times[last], pieces[last]
        if t >= target[0]:
            return REACHED
        if clock[IN_WINDOW] >= _WINDOW:
            return STIFF
        if last + 1 >= len(pieces):
            return PAUSED
        shortest = CLOCK_PRECISION * t + SHORTEST_STEP
        wanted = max(min(clock[STEP], longest_step, enter_row(calls, STEP_BOUND)), shortest)
        times[last + 1] = _step_end(t, wanted, breakpoints)
        h = times[last + 1] - t
        _begin_step(calls, scalars, fields, outputs, state, work, piece, t)
        ratio = _attempt(calls, scalars, fields, outputs, state, work, piece, t, h, tolerance, shortest_delay)
        if ratio > 1 and wanted <= shortest and (ratio == np.inf or clock[FORCED] >= MOST_FORCED_STEPS):
            return FAILED
        clock[STEP] = h * step_factor(ratio)
        # Any other step is rejected, and is tried again at that shorter length.
        if ratio <= 1 or wanted <= shortest:
            clock[FORCED] = 0.0 if h > RECOVERED * t + SHORTEST_STEP else clock[FORCED] + (ratio > 1)
            _accept(state, work, clock, tolerance, wanted >= longest_step)
            count[0] += 1
            steps[0] += 1
    return PAUSED
