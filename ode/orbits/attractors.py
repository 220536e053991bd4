"""Compiled loops that name an orbit's attractor, from its returns and its largest Lyapunov exponent.

An orbit that returns to its own state is fixed or periodic. Any other is chaotic if nearby orbits part exponentially,
and quasiperiodic if they neither part nor merge while its range holds steady. Else it is followed for another pass.
"""

import math
from typing import Any

import numpy as np
from numba import types

from ...core.arrays import TINY, Array
from ...core.compiling.jit import compiled, inner
from ..integration.fields import FIELD, MATRIX, REAL, VECTOR, WHOLE
from ..integration.passes import returns
from ..integration.stepping import FIRST_STEP, NO_TANGENTS
from ..integration.workspace import IS_IMPLICIT, LEADING_ONLY, MAY_SWITCH, MODE, NEW, OUTPUT, workspace
from .attractor_kinds import CHAOTIC, DIVERGENT, FIXED, PERIODIC, QUASIPERIODIC, UNSETTLED
from .loops import EARLIER, EXPONENT, LARGEST, LEAST, LONGEST_STEP, MEAN, MOST, NEXT_STEP, TIME, begin_orbit, run_pass

#: Columns of the verdicts.
KIND, PERIOD, DURATION, MEAN_TRACE = VERDICTS = range(4)
#: Without chaos, nearby orbits part in proportion to time at most: by ln(steps) e-foldings, and this many for the
#: uneven pace along an orbit.
SPARE_FOLDINGS = 3

_PASSES = 6
#: In place of a period: the orbit does not close; it is at rest.
_OPEN, _AT_REST = 0.0, -1.0
#: A field has died out below this share of its largest value.
_DIED_OUT = 1e-9
#: A quasiperiodic orbit's range changes by less than this share from pass to pass.
_STEADY_RANGE = 0.02

_LONGEST_PERIOD = 2048
#: A map's orbit has closed within the first relative distance. One that is still spiralling in closes after several
#: turns first, so its period is the first return within the second.
_MAP_CLOSED, _MAP_NEARLY_CLOSED = 1e-9, 1e-6
#: An orbit that returns this closely within 8 steps, or within 64, is creeping towards a periodic one.
_CREEPING_WITHIN_8, _CREEPING_WITHIN_64 = 1e-3, 1e-5
#: A field that changes sign is measured against its value plus this share of its range.
_RANGE_SHARE = 1e-3

#: A flow is at rest if its range is below this share of its mean. A field that tends to 0, and is no logarithm, is
#: measured against the second share of its largest value instead.
_RESTING_RANGE, _SHARE_OF_LARGEST = 1e-6, 1e-2
#: A flow's orbit has closed within this share of its swing, in one of so many returns and so many steps.
_FLOW_CLOSED, _MOST_RETURNS, _MOST_RETURN_STEPS = 2e-6, 64, 100_000


@inner()
def _has_died_out(stats: Array, i: int) -> bool:
    return max(abs(stats[LEAST, i]), abs(stats[MOST, i])) <= _DIED_OUT * stats[LARGEST, i]


@inner()
def _range(stats: Array, i: int) -> float:
    return stats[MOST, i] - stats[LEAST, i]


@inner()
def _distance(a: Array, b: Array, stats: Array) -> float:
    """The largest relative difference between two states of a map, over the fields that have not died out."""
    worst = 0.0
    for i in range(stats.shape[1]):
        if not _has_died_out(stats, i):
            size = abs(b[i]) + (_RANGE_SHARE * _range(stats, i) if stats[LEAST, i] < 0 else 0.0)
            worst = max(worst, abs(a[i] - b[i]) / (size + TINY))
    return worst


@inner()
def _map_period(field: Any, y: Array, p: Array, t: float, stats: Array, work: Array, gaps: Array) -> float:
    """gaps[m] gets the distance after m steps."""
    n, now, out = stats.shape[1], work[NEW], work[OUTPUT]
    for i in range(n):
        now[i] = y[i]
    for period in range(1, len(gaps)):
        field(now.ctypes, p.ctypes, t + period - 1, out.ctypes)
        for i in range(n):
            now[i] = out[i]
        gaps[period] = _distance(now, y, stats)
        if gaps[period] < _MAP_CLOSED:
            for shorter in range(1, period + 1):
                if gaps[shorter] < _MAP_NEARLY_CLOSED:
                    return float(shorter)
    return _OPEN


@inner()
def _is_at_rest(sizes: Array, stats: Array) -> bool:
    for i in range(len(sizes)):
        size = max(abs(stats[MEAN, i]), _SHARE_OF_LARGEST * stats[LARGEST, i] if sizes[i] > 0 else 0.0)
        if not (_has_died_out(stats, i) or _range(stats, i) <= _RESTING_RANGE * size):
            return False
    return True


@inner()
def _swing(sizes: Array, stats: Array) -> float:
    """The orbit's extent in the units of `_flow_period`, but at most 1."""
    swing = 0.0
    for i in range(len(sizes)):
        if not _has_died_out(stats, i):
            own = math.log(stats[MOST, i] / (stats[LEAST, i] + TINY)) if sizes[i] < 0 else 1.0
            swing = max(swing, min(own, 1.0))
    return swing


@compiled()
def _flow_period(
    field: Any, y: Array, p: Array, clock: Array, sizes: Array, stats: Array, work: Array, steps: int
) -> float:
    """From the returns to the plane through y that is normal to the motion."""
    if _is_at_rest(sizes, stats):
        return _AT_REST
    n, t = len(sizes), clock[TIME]
    field(y.ctypes, p.ctypes, t, work[OUTPUT].ctypes)
    normal, passages, units = np.zeros(n), np.zeros((_MOST_RETURNS, 1 + n)), np.ones(n)
    for i in range(n):
        units[i] = 1.0 if sizes[i] < 0 else _range(stats, i) + _RESTING_RANGE * abs(stats[MEAN, i]) + TINY
        normal[i] = 0.0 if _has_died_out(stats, i) else work[OUTPUT, i] / units[i] / units[i]
    most_steps = min(steps, _MOST_RETURN_STEPS)
    count = returns(field, y[: n + 1].copy(), p, t, clock[NEXT_STEP], sizes, normal, most_steps, np.inf, passages, work)
    for j in range(count):
        time, place = passages[j, 0], passages[j, 1:]
        gap = 0.0
        for i in range(n):
            gap = max(gap, 0.0 if _has_died_out(stats, i) else abs(place[i] - y[i]) / units[i])
        if gap < _FLOW_CLOSED * _swing(sizes, stats):
            return time
    return _OPEN


@inner()
def _parting(stats: Array, duration: float, steps: int) -> float:
    """How far nearby orbits have parted, in units of the most that they could without chaos."""
    top = -np.inf
    for i in range(stats.shape[1]):
        top = max(top, stats[EXPONENT, i])
    return top * duration / (SPARE_FOLDINGS + math.log(steps))


@inner()
def _is_creeping(gaps: Array) -> bool:
    within_8 = within_64 = np.inf
    for period in range(1, 9):
        within_8 = min(within_8, gaps[period])
    for period in range(1, 65):
        within_64 = min(within_64, gaps[period])
    return within_8 < _CREEPING_WITHIN_8 or within_64 < _CREEPING_WITHIN_64


@inner()
def _aperiodic_kind(stats: Array, parting: float, is_creeping: bool) -> int:
    if parting > 1:
        return CHAOTIC
    drift = 0.0
    for i in range(stats.shape[1]):
        if not _has_died_out(stats, i):
            drift = max(drift, abs(_range(stats, i) / (stats[EARLIER, i] + TINY) - 1))
    return QUASIPERIODIC if parting > -1 and drift < _STEADY_RANGE and not is_creeping else UNSETTLED


@compiled()
def _judge(
    field: Any,
    is_map: bool,
    y: Array,
    p: Array,
    clock: Array,
    sizes: Array,
    steps: int,
    stats: Array,
    samples: Array,
    work: Array,
    stop: Array,
) -> tuple[int, float, float]:
    """Take passes until the attractor is clear; its kind, its period and the last pass's duration."""
    n, gaps = len(sizes), np.empty(_LONGEST_PERIOD + 1)
    kind, period, duration = UNSETTLED, _OPEN, 0.0
    for attempt in range(_PASSES):
        began = clock[TIME]
        for i in range(n):
            stats[EARLIER, i] = _range(stats, i)
        if not run_pass(field, is_map, y, p, clock, sizes, steps, n, stats, samples, work, stop):
            return DIVERGENT, _OPEN, duration
        duration = clock[TIME] - began
        parting = _parting(stats, duration, steps)
        if is_map:
            period = _map_period(field, y, p, clock[TIME], stats, work, gaps)
        else:
            period = _flow_period(field, y, p, clock, sizes, stats, work, steps)
        if period > duration and not is_map:
            # It closes, but the statistics cover only a part of it.
            return UNSETTLED, period, duration
        # If it has closed although it was parting, a chaotic transient has just ended, and spoils this pass.
        if period != _OPEN and (parting < 1 or attempt > 0):
            return (FIXED if period == (1 if is_map else _AT_REST) else PERIODIC), period, duration
        kind = _aperiodic_kind(stats, parting, is_map and period == _OPEN and _is_creeping(gaps))
        if kind != UNSETTLED and period == _OPEN:
            break
    return kind, period, duration


_FLAG, _STACK = types.boolean, REAL[:, :, ::1]


@compiled(types.void(FIELD, _FLAG, _FLAG, MATRIX, MATRIX, VECTOR, WHOLE, WHOLE, REAL, MATRIX, _STACK, _STACK, VECTOR))
def judge_orbits(
    field: Any,
    is_map: bool,
    is_stiff: bool,
    starts: Array,
    parameters: Array,
    sizes: Array,
    transient: int,
    steps: int,
    longest_step: float,
    verdicts: Array,
    statistics: Array,
    samples: Array,
    stop: Array,
) -> None:
    """For each start and row of parameters: its verdict, statistics and samples.

    With `is_stiff` steps are implicit, and the model's Jacobian must be that of its own coordinates.
    """
    n = len(sizes)
    work, y, clock = workspace(n), np.zeros(n * (n + 1) + 1), np.zeros(LONGEST_STEP + 1)
    work[MODE, IS_IMPLICIT], work[MODE, MAY_SWITCH], work[MODE, LEADING_ONLY] = is_stiff, False, True
    # A map's tangents align within the transient's last eighth. A flow at rest needs them to keep its step in bounds.
    plain = transient * 7 // 8 if is_map else 0
    for row in range(len(starts)):
        p, stats, kept = parameters[row], statistics[row], samples[row]
        clock[TIME], clock[NEXT_STEP], clock[LONGEST_STEP] = 0.0, FIRST_STEP, longest_step
        begin_orbit(y, starts[row], sizes, stats)
        alive = run_pass(field, is_map, y, p, clock, sizes, plain, NO_TANGENTS, stats, kept, work, stop)
        alive = alive and run_pass(field, is_map, y, p, clock, sizes, transient - plain, n, stats, kept, work, stop)
        kind, period, duration = DIVERGENT, _OPEN, 0.0
        if alive:
            kind, period, duration = _judge(field, is_map, y, p, clock, sizes, steps, stats, kept, work, stop)
        verdicts[row, KIND], verdicts[row, PERIOD], verdicts[row, DURATION] = kind, period, duration
        verdicts[row, MEAN_TRACE] = y[-1] / duration
