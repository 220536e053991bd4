"""Compiled loops that follow a long orbit with its tangent vectors, and keep its statistics.

Lyapunov exponents come from Benettin's method: the tangents are made orthonormal after each step, and an exponent is
the mean logarithm of a tangent's stretching. Vectors and the model's output are laid out as in `stepping`.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.jit import inner
from ..integration.stepping import advance
from ..integration.workspace import FIRST_RATE, LAST_RATE, NEW, OUTPUT

#: Rows of the statistics, which have a column for each field or tangent. All but LARGEST cover the last pass only.
#: STRETCH is the squared stretching not yet added to EXPONENT; EARLIER is the range in the pass before; TOO_FAST counts
#: steps in which a tangent shrank too much.
EXPONENT, MEAN, LEAST, MOST, LARGEST, LAST, STRETCH, EARLIER, MAXIMA, TOO_FAST = STATISTICS = range(10)
#: Entries of the clock.
TIME, NEXT_STEP, LONGEST_STEP = range(3)

_TOLERANCE = 1e-9
#: A tangent whose squared length falls by more than this in a step dies too fast for the step to time it. The
#: first tangent is exempt, since its error is controlled.
_TIMED_SHRINKING = 0.05
#: Logarithms are dear, so the stretching is multiplied up within this range. A squared length below _FLATTENED could
#: then make it underflow.
_LEAST_STRETCH, _MOST_STRETCH, _FLATTENED = 1e-80, 1e80, 1e-200
#: New tangents are made of cosines of multiples of this, which lie in no special direction.
_IRREGULAR = 2.3
#: How far the first tangents are tilted from the axes, along which they could stay in an invariant subspace.
_TILT = 0.3


@inner(inline="always")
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
        if square > _FLATTENED:
            inverse = 1 / math.sqrt(square)
            for i in range(n):
                y[at + i] *= inverse
            stats[STRETCH, v] *= square
            stats[TOO_FAST, v] += 1.0 if v > 0 and square < _TIMED_SHRINKING else 0.0
            if not _LEAST_STRETCH < stats[STRETCH, v] < _MOST_STRETCH:
                stats[EXPONENT, v] += 0.5 * math.log(stats[STRETCH, v])
                stats[STRETCH, v] = 1.0
        else:
            # The map has flattened this direction entirely; go on with a new one.
            stats[EXPONENT, v] = -np.inf
            for i in range(n):
                y[at + i] = math.cos(1.0 + i + _IRREGULAR * v * i)


@inner()
def begin_orbit(y: Array, start: Array, sizes: Array, stats: Array) -> None:
    n = len(sizes)
    for i in range(n):
        y[i] = math.log(start[i]) if sizes[i] < 0 else start[i]
        stats[LAST, i], stats[LARGEST, i] = start[i], abs(start[i])
        for v in range(n):
            y[n * (1 + v) + i] = (1.0 if i == v else 0.0) + _TILT * math.cos(1.0 + i + _IRREGULAR * v)
    _orthonormalise(y, n, stats)


@inner(inline="always")
def _iterate(field: Any, y: Array, p: Array, t: float, n: int, tangents: int, out: Array, new: Array) -> None:
    """One step of a map into `new`."""
    field(y.ctypes, p.ctypes, t, out.ctypes)
    for i in range(n):
        new[i] = out[i]
        for v in range(tangents):
            total = 0.0
            for j in range(n):
                total += out[n + i * n + j] * y[n * (1 + v) + j]
            new[n * (1 + v) + i] = total


@inner()
def _keep_maximum(i: int, y: Array, taken: float, sizes: Array, samples: Array, work: Array) -> None:
    """Put first among a field's samples the top of the parabola with the slopes at the step's two ends."""
    first, last = work[FIRST_RATE, i], work[LAST_RATE, i]
    share = first / (first - last)
    top = (1 - share) * (y[i] + 0.5 * share * taken * first)
    top += share * (work[NEW, i] - 0.5 * (1 - share) * taken * last)
    for j in range(samples.shape[1] - 1, 0, -1):
        samples[i, j] = samples[i, j - 1]
    samples[i, 0] = math.exp(top) if sizes[i] < 0 else top


@inner(inline="always")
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


@inner()
def run_pass(
    field: Any,
    is_map: bool,
    y: Array,
    p: Array,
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
    n, out, new, start = len(sizes), work[OUTPUT], work[NEW], clock[TIME]
    for i in range(n):
        stats[EXPONENT, i], stats[STRETCH, i], stats[MEAN, i] = 0.0, 1.0, 0.0
        stats[LEAST, i], stats[MOST, i] = np.inf, -np.inf
        stats[MAXIMA, i], stats[TOO_FAST, i] = 0.0, 0.0
    trace = len(y) - 1
    y[trace] = 0.0
    for count in range(steps):
        if stop[0]:
            return False
        taken = 1.0
        if is_map:
            _iterate(field, y, p, clock[TIME], n, tangents, out, new)
        else:
            step = min(clock[NEXT_STEP], clock[LONGEST_STEP])
            taken, clock[NEXT_STEP] = advance(field, y, p, clock[TIME], step, sizes, tangents, _TOLERANCE, work)
        clock[TIME] += taken
        if taken == 0 or not _note_step(is_map, count, y, taken, sizes, stats, samples, work):
            return False
        for i in range(n * (1 + tangents)):
            y[i] = new[i]
        if tangents:
            y[trace] = 0.0 if is_map else new[trace]
            _orthonormalise(y, n, stats)
    for i in range(n):
        stats[EXPONENT, i] = (stats[EXPONENT, i] + 0.5 * math.log(stats[STRETCH, i])) / (clock[TIME] - start)
        stats[MEAN, i] /= clock[TIME] - start
    return True
