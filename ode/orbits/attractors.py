"""Compiled loops that name an orbit's attractor, from its returns and its largest Lyapunov exponent.

An orbit that returns to its own state is fixed or periodic. Any other is chaotic if nearby orbits separate
exponentially, and quasiperiodic if they neither separate nor merge while its range holds steady. Else it is followed
for another pass.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...core.compiling.loops import strict_loop
from ..integration.flow_maps import return_map
from ..integration.stepping import FIRST_STEP, NO_TANGENTS
from ..integration.workspace import INPUT, IS_FIXED, IS_IMPLICIT, LEADING_ONLY, MODE, OUTPUT, copy, evaluate
from .attractor_kinds import CHAOTIC, DIVERGENT, FIXED, PERIODIC, QUASIPERIODIC, UNSETTLED
from .lyapunov import (
    EARLIER,
    EXPONENT,
    LARGEST,
    LEAST,
    LONGEST_STEP,
    MEAN,
    MOST,
    NEXT_STEP,
    TIME,
    begin_orbit,
    run_pass,
)

# The columns of an orbit's verdict.
#: The kind of its attractor.
KIND = 0
#: Its period.
PERIOD = 1
#: The time over which it was measured.
DURATION = 2
#: The mean of the Jacobian's trace along it.
MEAN_TRACE = 3
VERDICTS = (KIND, PERIOD, DURATION, MEAN_TRACE)

# The rows of the scratch vectors. The last three serve the returns of a flow.
#: The orbit's y.
_Y = 0
#: Its clock.
_CLOCK = 1
#: A copy of y.
_PROBE = 2
#: The normal of the plane that it returns to.
_NORMAL = 3
#: The fields' units.
_UNITS = 4
_VECTORS = (_Y, _CLOCK, _PROBE, _NORMAL, _UNITS)

#: Without chaos, nearby orbits separate in proportion to time at most: by ln(steps) e-foldings, and this many for the
#: uneven speed along an orbit.
SPARE_FOLDINGS = 3

#: An orbit that has not settled after so many passes is reported as such.
_MAX_PASSES = 6
#: In place of a period: the orbit does not close; it is at rest.
_OPEN, _AT_REST = 0.0, -1.0
#: A quasiperiodic orbit's range changes by less than this share from pass to pass.
_STEADY_RANGE = 0.02

#: The longest period that is sought in a map, which is eleven period doublings.
_MAX_PERIOD = 2048
#: Values that agree to this share are the same: the extremes of a flow at rest, or two states of a map.
_SAME = 1e-6
#: A map's orbit is creeping towards a periodic one if it returns this closely within 8 steps,
_CREEPING_WITHIN_8 = 1e-3
#: or this closely within 64. A quasiperiodic orbit seldom does either.
_CREEPING_WITHIN_64 = 1e-5
#: A field that changes sign is measured against its value plus this share of its range.
_RANGE_SHARE = 1e-3

#: A field that tends to 0, and is no logarithm, is measured against this share of its largest value.
_SHARE_OF_LARGEST = 1e-2
#: A flow's orbit has closed within this share of its amplitude.
_FLOW_CLOSED = 2e-6
#: The most loops that are sought in a flow's period, which is six period doublings.
_MAX_RETURNS = 64
#: They take about 100 steps each, and far more only if the flow is stiff.
_MAX_RETURN_STEPS = 100_000


def scratch_arrays(n: int, longest_step: float) -> tuple[Array, Array]:
    """For `judge_orbits`: its vectors, and a table for returns."""
    vectors = np.zeros((len(_VECTORS), n * (n + 1) + 1))
    vectors[_CLOCK, LONGEST_STEP] = longest_step
    return vectors, np.zeros((_MAX_RETURNS, 1 + n))


def _has_died_out(stats: Array, i: int) -> bool:
    return max(abs(stats[LEAST, i]), abs(stats[MOST, i])) <= SOLVER_NOISE * stats[LARGEST, i]


def _range(stats: Array, i: int) -> float:
    return stats[MOST, i] - stats[LEAST, i]


def _distance(a: Array, b: Array, stats: Array) -> float:
    """The largest relative difference between two states of a map, over the fields that have not died out."""
    worst = 0.0
    for i in range(stats.shape[1]):
        if not _has_died_out(stats, i):
            size = abs(b[i]) + (_RANGE_SHARE * _range(stats, i) if stats[LEAST, i] < 0 else 0.0)
            worst = max(worst, abs(a[i] - b[i]) / (size + TINY))
    return worst


def _map_period(field: Any, y: Array, t: float, stats: Array, work: Array) -> tuple[float, bool]:
    """The period; and for an orbit that does not close, whether it is creeping towards one that does.

    An orbit that is still spiralling in closes only after several turns. So the period is its first near return.
    """
    n, now, first_near, is_creeping = stats.shape[1], work[OUTPUT], _OPEN, False
    copy(y, now, n)
    for period in range(1, _MAX_PERIOD + 1):
        evaluate(field, now, t + period - 1, n, work)
        gap = _distance(now, y, stats)
        if gap < _SAME and first_near == _OPEN:
            first_near = float(period)
        if gap < SOLVER_NOISE:
            return first_near, False
        if (period <= 8 and gap < _CREEPING_WITHIN_8) or (period <= 64 and gap < _CREEPING_WITHIN_64):
            is_creeping = True
    return _OPEN, is_creeping


def _is_at_rest(sizes: Array, stats: Array) -> bool:
    for i in range(len(sizes)):
        size = max(abs(stats[MEAN, i]), _SHARE_OF_LARGEST * stats[LARGEST, i] if sizes[i] > 0 else 0.0)
        if not (_has_died_out(stats, i) or _range(stats, i) <= _SAME * size):
            return False
    return True


def _amplitude(sizes: Array, stats: Array) -> float:
    """The orbit's extent in the units of `_flow_period`, but at most 1."""
    swing = 0.0
    for i in range(len(sizes)):
        if not _has_died_out(stats, i):
            own = math.log(stats[MOST, i] / (stats[LEAST, i] + TINY)) if sizes[i] < 0 else 1.0
            swing = max(swing, min(own, 1.0))
    return swing


def _flow_period(
    field: Any, work: Array, vectors: Array, returns: Array, sizes: Array, stats: Array, steps: int
) -> float:
    """From the returns to the plane through y that is normal to the motion."""
    if _is_at_rest(sizes, stats):
        return _AT_REST
    n, t, h = len(sizes), vectors[_CLOCK, TIME], vectors[_CLOCK, NEXT_STEP]
    y, probe, normal, units = vectors[_Y], vectors[_PROBE], vectors[_NORMAL, :n], vectors[_UNITS]
    evaluate(field, y, t, n, work)
    for i in range(n):
        units[i] = 1.0 if sizes[i] < 0 else _range(stats, i) + _SAME * abs(stats[MEAN, i]) + TINY
        normal[i] = 0.0 if _has_died_out(stats, i) else work[OUTPUT, i] / units[i] / units[i]
    copy(y, probe, n + 1)
    count = return_map(field, work, sizes, probe, t, h, normal, min(steps, _MAX_RETURN_STEPS), np.inf, returns)
    for row in returns[:count]:
        time, place, gap = row[0], row[1:], 0.0
        for i in range(n):
            gap = max(gap, 0.0 if _has_died_out(stats, i) else abs(place[i] - y[i]) / units[i])
        if gap < _FLOW_CLOSED * _amplitude(sizes, stats):
            return time
    return _OPEN


def _separation(stats: Array, duration: float, steps: int) -> float:
    """How far nearby orbits have separated, in units of the most that they could without chaos."""
    top = -np.inf
    for exponent in stats[EXPONENT]:
        top = max(top, exponent)
    return top * duration / (SPARE_FOLDINGS + math.log(steps))


def _aperiodic_kind(stats: Array, separation: float, is_creeping: bool) -> int:
    if separation > 1:
        return CHAOTIC
    drift = 0.0
    for i in range(stats.shape[1]):
        if not _has_died_out(stats, i):
            drift = max(drift, abs(_range(stats, i) / (stats[EARLIER, i] + TINY) - 1))
    return QUASIPERIODIC if separation > -1 and drift < _STEADY_RANGE and not is_creeping else UNSETTLED


def _judge(
    field: Any,
    work: Array,
    vectors: Array,
    returns: Array,
    is_map: bool,
    sizes: Array,
    steps: int,
    stats: Array,
    samples: Array,
    stop: Array,
) -> tuple[int, float, float]:
    """Take passes until the attractor is clear; its kind, its period and the last pass's duration."""
    n, y, clock = len(sizes), vectors[_Y], vectors[_CLOCK]
    kind, period, duration, is_creeping = UNSETTLED, _OPEN, 0.0, False
    for attempt in range(_MAX_PASSES):
        began = clock[TIME]
        for i in range(n):
            stats[EARLIER, i] = _range(stats, i)
        if not run_pass(field, is_map, y, clock, sizes, steps, n, stats, samples, work, stop):
            return DIVERGENT, _OPEN, duration
        duration = clock[TIME] - began
        separation = _separation(stats, duration, steps)
        if is_map:
            period, is_creeping = _map_period(field, y, clock[TIME], stats, work)
        else:
            period = _flow_period(field, work, vectors, returns, sizes, stats, steps)
        if period > duration and not is_map:
            # It closes, but the statistics cover only a part of it.
            return UNSETTLED, period, duration
        # If it has closed although orbits were separating, a chaotic transient has just ended, and spoils this pass.
        if period != _OPEN and (separation < 1 or attempt > 0):
            return (FIXED if period == (1 if is_map else _AT_REST) else PERIODIC), period, duration
        kind = _aperiodic_kind(stats, separation, is_creeping)
        if kind != UNSETTLED and period == _OPEN:
            break
    return kind, period, duration


@strict_loop
def judge_orbits(
    field: Any,
    work: Array,
    vectors: Array,
    returns: Array,
    is_map: bool,
    is_stiff: bool,
    sizes: Array,
    transient: int,
    steps: int,
    stop: Array,
    starts: Array,
    constants: Array,
    verdicts: Array,
    statistics: Array,
    samples: Array,
) -> None:
    """For each start and row of the model's constants: its verdict, statistics and samples.

    With `is_stiff` steps are implicit, and the model's Jacobian must be that of its own coordinates.
    """
    n, y, clock = len(sizes), vectors[_Y], vectors[_CLOCK]
    work[MODE, IS_IMPLICIT], work[MODE, IS_FIXED], work[MODE, LEADING_ONLY] = is_stiff, True, True
    # A map's tangents align within the transient's last eighth. A flow at rest needs them to keep its step in bounds.
    plain = transient * 7 // 8 if is_map else 0
    for row in range(len(starts)):
        stats, kept = statistics[row], samples[row]
        copy(constants[row], work[INPUT, n + 1 :], constants.shape[1])
        clock[TIME], clock[NEXT_STEP] = 0.0, FIRST_STEP
        begin_orbit(y, starts[row], sizes, stats)
        alive = run_pass(field, is_map, y, clock, sizes, plain, NO_TANGENTS, stats, kept, work, stop)
        alive = alive and run_pass(field, is_map, y, clock, sizes, transient - plain, n, stats, kept, work, stop)
        kind, period, duration = DIVERGENT, _OPEN, 0.0
        if alive:
            kind, period, duration = _judge(field, work, vectors, returns, is_map, sizes, steps, stats, kept, stop)
        verdicts[row, KIND], verdicts[row, PERIOD], verdicts[row, DURATION] = kind, period, duration
        verdicts[row, MEAN_TRACE] = y[-1] / duration
