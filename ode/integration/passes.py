"""Compiled passes of many steps, for shooting: through a given time with tangents, and from a plane back to it.

Vectors y and the model's function are those of `stepping`.
"""

import math
from typing import Any

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.jit import compiled, inner
from .fields import FIELD, MATRIX, REAL, VECTOR, WHOLE
from .stepping import NO_TANGENTS, advance, attempt
from .workspace import EVIDENCE, IS_IMPLICIT, LAST_RATE, MODE, NEW, workspace

#: The first step of `flow` is one of so many parts of the duration.
_FIRST_PARTS = 20
#: This share of the duration is all of it, to within rounding.
_WHOLE = 1 - 1e-15
#: For `returns`: the tolerance, and the iterations of Newton's method that place a passage to that accuracy.
_RETURN_TOLERANCE, _PASSAGE_ITERATIONS = 1e-10, 5
#: A path has come to rest if it stays this close to one place, against the coordinates' sizes: it only jitters.
_AT_REST = 1e3 * _RETURN_TOLERANCE
#: It must do so for this many steps, which is far more than it takes to leave a saddle.
_STEPS_AT_REST = 300


@compiled(WHOLE(FIELD, MATRIX, VECTOR, REAL, VECTOR, WHOLE, REAL, WHOLE, MATRIX))
def flow(
    field: Any,
    rows: Array,
    p: Array,
    duration: float,
    sizes: Array,
    tangents: int,
    tolerance: float,
    most_steps: int,
    path: Array,
) -> int:
    """Carry each row, a vector y, through `duration` of either sign; the number of steps, or -1 if that fails.

    Each row may take `most_steps`. As far as it has room, `path` gets (size, state at the start) for each step.
    """
    n, steps = len(sizes), 0
    work = workspace(n)
    for row in range(len(rows)):
        y = rows[row]
        t, h, last = 0.0, duration / _FIRST_PARTS, steps + most_steps
        work[MODE, IS_IMPLICIT] = work[MODE, EVIDENCE] = 0
        while abs(t) < abs(duration) * _WHOLE:
            h = math.copysign(min(abs(h), abs(duration - t)), duration)
            taken, h = advance(field, y, p, t, h, sizes, tangents, tolerance, work)
            if taken == 0 or steps == last:
                return -1
            if steps < len(path):
                path[steps, 0] = taken
                for i in range(n):
                    path[steps, 1 + i] = y[i]
            t, steps = t + taken, steps + 1
            for i in range(len(y)):
                y[i] = work[NEW, i]
    return steps


@inner()
def _find_passage(
    field: Any,
    y: Array,
    p: Array,
    t: float,
    step: float,
    guess: float,
    sizes: Array,
    normal: Array,
    level: float,
    work: Array,
) -> float:
    """Newton's method for the part of a step after which normal·y = level. work[NEW] gets the state there."""
    part = guess
    for _ in range(_PASSAGE_ITERATIONS):
        part = guess
        attempt(field, y, p, t, part, sizes, NO_TANGENTS, _RETURN_TOLERANCE, work)
        height, slope = -level, 0.0
        for i in range(len(sizes)):
            height += normal[i] * work[NEW, i]
            slope += normal[i] * work[LAST_RATE, i]
        if slope == 0:
            # The path is at rest to within rounding, and any time within the step will do.
            break
        guess = step * min(max((part - height / slope) / step, 0.0), 1.0)
    return part


@inner()
def _stays(resting_place: Array, y: Array, sizes: Array) -> bool:
    """Whether y is still at the resting place. If not, that moves to y."""
    distance = 0.0
    for i in range(len(sizes)):
        distance = max(distance, abs((y[i] - resting_place[i]) / sizes[i]))
    if distance <= _AT_REST:
        return True
    for i in range(len(sizes)):
        resting_place[i] = y[i]
    return False


@compiled(WHOLE(FIELD, VECTOR, VECTOR, REAL, REAL, VECTOR, VECTOR, WHOLE, REAL, MATRIX, MATRIX))
def returns(
    field: Any,
    y: Array,
    p: Array,
    t: float,
    h: float,
    sizes: Array,
    normal: Array,
    most_steps: int,
    reach: float,
    out: Array,
    work: Array,
) -> int:
    """Move y on, and note (time taken, state) each time it passes its first plane along `normal`; their number.

    It stops once a coordinate that is no logarithm has moved by `reach` times its size, or once it comes to rest.
    """
    n, count, start, first = len(sizes), 0, t, y.copy()
    level = 0.0
    for i in range(n):
        level += normal[i] * y[i]
    # The heights above the plane at a step's two ends.
    before = 0.0
    resting_place, steps_at_rest, has_moved = y.copy(), 0, False
    for _ in range(most_steps):
        taken, h = advance(field, y, p, t, h, sizes, NO_TANGENTS, _RETURN_TOLERANCE, work)
        after, distance = -level, 0.0
        for i in range(n):
            after += normal[i] * work[NEW, i]
            distance = max(distance, abs(work[NEW, i] - first[i]) / sizes[i])
        steps_at_rest = steps_at_rest + 1 if _stays(resting_place, y, sizes) else 0
        # A path at rest jitters through the plane, which is no return.
        has_moved = has_moved or steps_at_rest == 0
        has_failed = taken == 0 or not abs(after) < BLOW_UP or abs(taken) > BLOW_UP
        if has_failed or distance > reach or steps_at_rest == _STEPS_AT_REST:
            break
        if has_moved and before < 0 <= after:
            guess = taken * before / (before - after)
            out[count, 0] = t + _find_passage(field, y, p, t, taken, guess, sizes, normal, level, work) - start
            for i in range(n):
                out[count, 1 + i] = work[NEW, i]
            count, has_moved = count + 1, False
            if count == len(out):
                break
            attempt(field, y, p, t, taken, sizes, NO_TANGENTS, _RETURN_TOLERANCE, work)
        for i in range(n):
            y[i] = work[NEW, i]
        t, before = t + taken, after
    return count
