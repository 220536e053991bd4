"""Compiled loops that follow a long orbit with its tangent vectors, and keep its statistics.

Lyapunov exponents come from Benettin's method: the tangents are made orthonormal after each step, and an exponent is
the mean logarithm of a tangent's stretching. The vectors y are those of `stepping`.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, UNDERFLOW, Array
from ...core.compiling.translation.calling import call_back, subroutine
from ..integration.stepping import advance
from ..integration.workspace import FIRST_RATE, INPUT, LAST_RATE, NEW, OUTPUT, copy

#: Rows of the statistics, which have a column for each field or tangent. All but LARGEST cover the last pass only.
#: STRETCH is the squared stretching not yet added to EXPONENT; EARLIER is the range in the pass before; TOO_FAST counts
#: steps in which a tangent shrank too much.
EXPONENT, MEAN, LEAST, MOST, LARGEST, LAST, STRETCH, EARLIER, MAXIMA, TOO_FAST = STATISTICS = range(10)
#: Entries of the clock.
TIME, NEXT_STEP, LONGEST_STEP = range(3)

#: For the time steps: enough to tell a closed orbit from one that nearly closes.
_TOLERANCE = 1e-9
#: A step resolves a tangent's decay only if its squared length keeps this share. The first tangent is exempt, since its
#: error is controlled.
_RESOLVED_DECAY = 0.05
#: Logarithms are slow, so the stretching is multiplied up while it stays between this and its inverse.
_MIN_STRETCH = 1e-80
#: A tangent of a smaller squared length has collapsed, and would make that product underflow.
_COLLAPSED = UNDERFLOW / _MIN_STRETCH
#: New tangents are made of cosines of multiples of this, which lie in no special direction.
_IRREGULAR = 2.3
#: How far the first tangents are tilted from the axes, along which they could stay in an invariant subspace.
_TILT = 0.3


def _orthonormalise(y: Array, n: int, stats: Array) -> None:
    """Modified Gram-Schmidt on the tangents."""
    for v in range(n):
        at = n * (1 + v)
        for w in range(v):
            overlap = 0.0
            for i in range(n):
                overlap += y[at + i] * y[n * (1 + w) + i]
            for i in range(n):
                y[at + i] -= overlap * y[n * (1 + w) + i]
        square = 0.0
        for i in range(n):
            square += y[at + i] ** 2
        if square > _COLLAPSED:
            inverse = 1 / math.sqrt(square)
            for i in range(n):
                y[at + i] *= inverse
            stats[STRETCH, v] *= square
            stats[TOO_FAST, v] += 1.0 if v > 0 and square < _RESOLVED_DECAY else 0.0
            if not _MIN_STRETCH < stats[STRETCH, v] < 1 / _MIN_STRETCH:
                stats[EXPONENT, v] += 0.5 * math.log(stats[STRETCH, v])
                stats[STRETCH, v] = 1.0
        else:
            # The map has flattened this direction entirely; go on with a new one.
            stats[EXPONENT, v] = -np.inf
            for i in range(n):
                y[at + i] = math.cos(1.0 + i + _IRREGULAR * v * i)


def begin_orbit(y: Array, start: Array, sizes: Array, stats: Array) -> None:
    n = len(sizes)
    for i in range(n):
        y[i] = math.log(start[i]) if sizes[i] < 0 else start[i]
        stats[LAST, i], stats[LARGEST, i] = start[i], abs(start[i])
        for v in range(n):
            y[n * (1 + v) + i] = (1.0 if i == v else 0.0) + _TILT * math.cos(1.0 + i + _IRREGULAR * v)
    _orthonormalise(y, n, stats)


def _iterate(field: Any, y: Array, t: float, n: int, tangents: int, work: Array) -> None:
    """One step of a map into work[NEW]. The model's input must hold the state, and is left holding the new one."""
    out, new = work[OUTPUT], work[NEW]
    work[INPUT, n] = t
    call_back(field)
    for i in range(n):
        new[i] = work[INPUT, i] = out[i]
        for v in range(tangents):
            total = 0.0
            for j in range(n):
                total += out[n + i * n + j] * y[n * (1 + v) + j]
            new[n * (1 + v) + i] = total


def _keep_maximum(i: int, y: Array, taken: float, sizes: Array, samples: Array, work: Array) -> None:
    """Put a field's maximum within the step first among its samples. It comes from the rates at the two ends."""
    first, last = work[FIRST_RATE, i], work[LAST_RATE, i]
    share = first / (first - last)
    top = (1 - share) * (y[i] + 0.5 * share * taken * first)
    top += share * (work[NEW, i] - 0.5 * (1 - share) * taken * last)
    for j in range(samples.shape[1] - 1, 0, -1):
        samples[i, j] = samples[i, j - 1]
    samples[i, 0] = math.exp(top) if sizes[i] < 0 else top


def _note_step(
    is_map: bool, count: int, y: Array, taken: float, sizes: Array, stats: Array, samples: Array, work: Array
) -> bool:
    """Add the step from y to work[NEW] to the statistics; False if the orbit has diverged."""
    kept = samples.shape[1]
    for i in range(len(sizes)):
        value = math.exp(work[NEW, i]) if sizes[i] < 0 else work[NEW, i]
        if not abs(value) < BLOW_UP:
            return False
        if is_map:
            if kept:
                samples[i, count % kept] = value
        elif work[FIRST_RATE, i] > 0 >= work[LAST_RATE, i]:
            stats[MAXIMA, i] += 1
            if kept:
                _keep_maximum(i, y, taken, sizes, samples, work)
        stats[MEAN, i] += taken * (value if is_map else 0.5 * (value + stats[LAST, i]))
        stats[LAST, i], stats[LARGEST, i] = value, max(stats[LARGEST, i], abs(value))
        stats[LEAST, i], stats[MOST, i] = min(stats[LEAST, i], value), max(stats[MOST, i], value)
    return True


@subroutine
def run_pass(
    field: Any,
    is_map: bool,
    y: Array,
    clock: Array,
    sizes: Array,
    steps: int,
    tangents: int,
    stats: Array,
    samples: Array,
    work: Array,
    stop: Array,
) -> bool:
    """Take `steps`; False if the orbit diverges, or another thread sets stop[0]."""
    n, new, start = len(sizes), work[NEW], clock[TIME]
    for i in range(n):
        stats[EXPONENT, i], stats[STRETCH, i], stats[MEAN, i] = 0.0, 1.0, 0.0
        stats[LEAST, i], stats[MOST, i] = np.inf, -np.inf
        stats[MAXIMA, i], stats[TOO_FAST, i] = 0.0, 0.0
    trace = len(y) - 1
    y[trace] = 0.0
    copy(y, work[INPUT], n)
    for count in range(steps):
        if stop[0]:
            return False
        taken = 1.0
        if is_map:
            _iterate(field, y, clock[TIME], n, tangents, work)
        else:
            step = min(clock[NEXT_STEP], clock[LONGEST_STEP])
            taken, clock[NEXT_STEP] = advance(field, y, clock[TIME], step, sizes, tangents, _TOLERANCE, work)
        clock[TIME] += taken
        if taken == 0 or not _note_step(is_map, count, y, taken, sizes, stats, samples, work):
            return False
        copy(new, y, n * (1 + tangents))
        if tangents:
            y[trace] = 0.0 if is_map else new[trace]
            _orthonormalise(y, n, stats)
    for i in range(n):
        stats[EXPONENT, i] = (stats[EXPONENT, i] + 0.5 * math.log(stats[STRETCH, i])) / (clock[TIME] - start)
        stats[MEAN, i] /= clock[TIME] - start
    return True
