"""Compiled maps for shooting: the flow through a given time with its tangents, and the Poincaré return map.

The vectors y are those of `stepping`.
"""

import math
from typing import Any

from ...core.arrays import BLOW_UP, EPSILON, Array
from ...core.compiling.loops import strict_loop
from .stepping import NO_TANGENTS, advance, attempt
from .workspace import EVIDENCE, IS_IMPLICIT, LAST_RATE, MODE, NEW, ORIGIN, RESTING_PLACE, copy

#: `flow` first tries to cover its duration in so many steps.
_FIRST_STEPS = 20
#: The tolerance for the steps of the return map, whose gain over a lap may be small.
RETURN_TOLERANCE = 1e-10
#: The iterations of Newton's method that place a crossing to that accuracy.
_CROSSING_ITERATIONS = 5
#: What the errors of many such steps may add up to, relative to the coordinates' sizes.
RETURN_ERROR = 1e3 * RETURN_TOLERANCE
#: A path is at rest if it moves by no more than that in this many steps. Leaving a saddle takes far fewer.
_STEPS_AT_REST = 300


@strict_loop
def flow(
    field: Any, work: Array, sizes: Array, tolerance: float, rows: Array, duration: float, max_steps: int, path: Array
) -> int:
    """Carry each row, a vector y, through `duration` of either sign; the number of steps, or -1 if that fails.

    Each row may take `max_steps`. As far as it has room, `path` gets (size, state at the start) for each step.
    """
    n, steps = len(sizes), 0
    tangents = (rows.shape[1] - 1) // n - 1
    for y in rows:
        t, h, last = 0.0, duration / _FIRST_STEPS, steps + max_steps
        work[MODE, IS_IMPLICIT] = work[MODE, EVIDENCE] = 0
        # The last step may miss the end by a few roundings.
        while abs(t) < abs(duration) * (1 - 4 * EPSILON):
            h = math.copysign(min(abs(h), abs(duration - t)), duration)
            taken, h = advance(field, y, t, h, sizes, tangents, tolerance, work)
            if taken == 0 or steps == last:
                return -1
            if steps < len(path):
                path[steps, 0] = taken
                copy(y, path[steps, 1:], n)
            t, steps = t + taken, steps + 1
            copy(work[NEW], y, len(y))
    return steps


def _height(state: Array, normal: Array, level: float) -> float:
    """Above the plane normal·state = level."""
    height = -level
    for i in range(len(normal)):
        height += normal[i] * state[i]
    return height


def _locate_crossing(
    field: Any, y: Array, t: float, step: float, guess: float, sizes: Array, normal: Array, level: float, work: Array
) -> float:
    """Newton's method for the part of a step after which the path meets the plane. work[NEW] gets the state there."""
    part = guess
    for _ in range(_CROSSING_ITERATIONS):
        part = guess
        attempt(field, y, t, part, sizes, NO_TANGENTS, RETURN_TOLERANCE, work)
        slope = _height(work[LAST_RATE], normal, 0.0)
        if slope == 0:
            # The path is at rest to within rounding, and any time within the step will do.
            break
        guess = step * min(max((part - _height(work[NEW], normal, level) / slope) / step, 0.0), 1.0)
    return part


def _stays(resting_place: Array, y: Array, sizes: Array) -> bool:
    """Whether y is still at the resting place. If not, that moves to y."""
    for i in range(len(sizes)):
        if abs((y[i] - resting_place[i]) / sizes[i]) > RETURN_ERROR:
            copy(y, resting_place, len(sizes))
            return False
    return True


@strict_loop
def return_map(
    field: Any,
    work: Array,
    sizes: Array,
    y: Array,
    t: float,
    h: float,
    normal: Array,
    max_steps: int,
    reach: float,
    out: Array,
) -> int:
    """Advance y, and note (time taken, state) at each return to the plane through its start; the number of returns.

    Only crossings in the direction of `normal` count. It stops once a coordinate that is no logarithm has moved by
    `reach` times its size, or once the path comes to rest.
    """
    n, count, start, level = len(sizes), 0, t, _height(y, normal, 0.0)
    copy(y, work[ORIGIN], n)
    copy(y, work[RESTING_PLACE], n)
    height_before, steps_at_rest, has_moved = 0.0, 0, False
    for _ in range(max_steps):
        taken, h = advance(field, y, t, h, sizes, NO_TANGENTS, RETURN_TOLERANCE, work)
        height, distance = _height(work[NEW], normal, level), 0.0
        for i in range(n):
            distance = max(distance, abs(work[NEW, i] - work[ORIGIN, i]) / sizes[i])
        steps_at_rest = steps_at_rest + 1 if _stays(work[RESTING_PLACE], y, sizes) else 0
        # A path at rest jitters through the plane, which is no return.
        has_moved = has_moved or steps_at_rest == 0
        has_failed = taken == 0 or not abs(height) < BLOW_UP or abs(taken) > BLOW_UP
        if has_failed or distance > reach or steps_at_rest == _STEPS_AT_REST:
            break
        if has_moved and height_before < 0 <= height:
            guess = taken * height_before / (height_before - height)
            out[count, 0] = t + _locate_crossing(field, y, t, taken, guess, sizes, normal, level, work) - start
            copy(work[NEW], out[count, 1:], n)
            count, has_moved = count + 1, False
            if count == len(out):
                break
            attempt(field, y, t, taken, sizes, NO_TANGENTS, RETURN_TOLERANCE, work)
        copy(work[NEW], y, n)
        t, height_before = t + taken, height
    return count
