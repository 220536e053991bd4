"""The error that a step may make in each cell, and errors measured against that.

It is the tolerance times the field's variation in space, as in the spectral engine, with three exceptions.

    motion   It is at most a few percent of the step's own change. A long implicit step would damp a mode that grows,
             however small it still is.
    tails    Where a field could invade, it is a share of an envelope that falls away from larger values a little more
             steeply than a front does. At a hump or a trough, however low, it is a share of the value itself.
    corners  Time need be no more exact than space, so `roughness` adds slack at a corner, and `refinement` afar.
"""

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.native import Call, Loop
from .bdf import Bdf
from .system import System

#: The columns of the scales, which have a row for each field. These are set at the start: the lower bound; the first
#: mean; the least variation as a share of the size; the scale while the field is zero; and whether it has tails.
LOWEST, FIRST_MEAN, LEAST_VARIATION, IF_ABSENT, HAS_TAILS = range(5)
#: The fastest growth from a low density so far, and the largest variation and size.
GROWTH, PEAK_VARIATION, PEAK_SIZE = range(5, 8)
#: For the last attempt: the size; the variation as it counts; the rounding; what is allowed in general and in the mean;
#: and the ratio of the error to that.
SIZE, SCALE, NOISE, IN_GENERAL, IN_MEAN, RATIO = range(8, 14)
#: What is allowed everywhere because of a corner that the mesh does not resolve.
BESIDE_CORNER = 14
COLUMNS = 15

#: Against a field's size, what rounding may leave in an estimate.
ROUNDING = 1e-13
#: A variation that has fallen below the first share of its peak, and a tail, get up to this many times the tolerance.
_FADED, _LOOSER = 0.01, 100
#: Between open walls a density never fades, since the rate at which it dies out is a result. Any other field does at
#: this share, or the walls' noise would call for a finer mesh whenever it swings through zero.
_FADED_IF_SWINGING = 0.3
#: A field that others feed inherits their rounding, taken as that of this share of its own peak.
_INHERITED = 0.01
#: The share of a step's change that may be error.
_OF_MOTION = 0.05
#: That never goes below this share of the usual allowance: with exact solves; with iterative ones, whose own errors
#: it would meet; and for each unit of a loose tolerance.
_FINEST, _FINEST_IF_ITERATIVE, _FINEST_IF_LOOSE = 1e-4, 1e-2, 400
#: The loosest relative error in a tail; and a value too near underflow to have one.
_LOOSEST_IN_TAIL, _DEEPEST = 0.1, 1e30 * UNDERFLOW
#: A value follows its own growth if it changes at up to this multiple of that rate; a pulled front's edge does at 2.
#: Above the second share in one step, it may as well be an oscillation of the method.
_OWN_PACE, _MOST_OWN_CHANGE = 3.0, 0.9
#: At a hump or a trough that the mesh resolves, neighbours differ by less than this factor.
_RESOLVED = 0.8
#: By dimension: the envelope's rate of decay along an axis, against a pulled front's. On a diagonal the two add up.
_STEEPER = {1: 1.5, 2: 1.15}
#: It is at most this share of the rate of a kernel's own tail, which no step could otherwise stay under.
_OF_KERNEL_TAIL = 0.9


def _set_scales(
    scales: Array, old: Array, predicted: Array, shares: Array, tolerance: float, finest: float, is_open: int
) -> None:
    low = high = old[0]
    new_low = new_high = predicted[0]
    mean = change = 0.0
    for i in range(len(old)):
        low, high = min(low, old[i]), max(high, old[i])
        new_low, new_high = min(new_low, predicted[i]), max(new_high, predicted[i])
        mean, change = mean + shares[i] * old[i], max(change, abs(predicted[i] - old[i]))
    scales[PEAK_VARIATION] = max(scales[PEAK_VARIATION], high - low)
    scales[PEAK_SIZE] = max(scales[PEAK_SIZE], high, -low)
    size = scales[SIZE] = max(high, -low, new_high, -new_low)
    variation = max(high - low, new_high - new_low, scales[LEAST_VARIATION] * size)
    faded = _FADED
    if is_open:
        faded = 0.0 if scales[LOWEST] == 0 else _FADED_IF_SWINGING
    scale = scales[SCALE] = max(variation, min(faded * scales[PEAK_VARIATION], _LOOSER * variation))
    rounding = ROUNDING * max(size, 0.0 if scales[HAS_TAILS] else _INHERITED * scales[PEAK_SIZE]) + _DEEPEST
    if size == 0:
        rounding += tolerance * scales[IF_ABSENT]
    scales[NOISE] = rounding
    in_mean = max(scale, min(size, abs(mean - scales[FIRST_MEAN]) + change))
    scales[IN_GENERAL] = min(tolerance * scale, max(_OF_MOTION * change, finest * scale)) + rounding
    scales[IN_GENERAL] += scales[BESIDE_CORNER]
    scales[IN_MEAN] = min(tolerance * in_mean, max(_OF_MOTION * change, finest * in_mean)) + rounding


def _spread_along_lines(envelope: Array, decays: Array, is_ring: int) -> None:
    """[line, cell]. A ring is passed twice, so that its ends feel each other."""
    count = envelope.shape[1]
    for line in range(len(envelope)):
        values, onwards, backwards = envelope[line], 0.0, 0.0
        for _ in range(1 + is_ring):
            for i in range(count):
                j = np.uintp(count - 1 - i)
                onwards = values[i] = max(values[i], decays[i] * onwards)
                backwards = values[j] = max(values[j], decays[j] * backwards)


def _spread_across_lines(envelope: Array, decay: float, is_ring: int) -> None:
    count = len(envelope)
    for turn in range(1, (1 + is_ring) * count):
        for target, source in ((turn % count, (turn - 1) % count), (-1 - turn % count, -1 - (turn - 1) % count)):
            into, beside = envelope[target], envelope[source]
            for i in range(len(into)):
                into[i] = max(into[i], decay * beside[i])


def _hold_extremes(
    out: Array, values: Array, first: Array, second: Array, slack: Array, pace: float, tolerance: float
) -> None:
    """A hump or a trough in a tail has no larger value to keep it exact, so it gets a relative tolerance of its own."""
    count = len(values)
    for i in range(count):
        value, before, after = values[i], values[max(i - 1, 0)], values[min(i + 1, count - 1)]
        if (value >= before) != (value >= after):
            continue
        is_resolved = min(before, after) > _RESOLVED * value and value > _RESOLVED * max(before, after)
        if is_resolved and abs(first[i]) < pace * value and abs(second[i]) < pace * pace * value:
            out[i] = min(out[i], tolerance * (value + _DEEPEST) + slack[i])


@Loop
def _allow(
    allowed: Array,
    by_lines: Array,
    scales: Array,
    differences: Array,
    predicted: Array,
    slack: Array,
    shares: Array,
    decays: Array,
    decays_across: Array,
    wraps: Array,
    tolerance: float,
    finest: float,
    is_open: int,
    step: Array,
) -> None:
    in_tail = min(_LOOSER * tolerance, _LOOSEST_IN_TAIL)
    for f in range(len(allowed)):
        out, old, new, extra = allowed[f], differences[0, f], predicted[f], slack[f]
        _set_scales(scales[f], old, new, shares, tolerance, finest, is_open)
        general, has_tails = scales[f, IN_GENERAL], scales[f, HAS_TAILS] != 0 and scales[f, SIZE] > 0
        if has_tails and decays_across[f] < 1:
            for i in range(len(out)):
                out[i] = max(abs(old[i]), abs(new[i]), _DEEPEST)
            _spread_along_lines(by_lines[f], decays[f], wraps[-1])
            _spread_across_lines(by_lines[f], decays_across[f], wraps[0])
            for i in range(len(out)):
                out[i] = min(general, in_tail * out[i]) + extra[i]
        else:
            for i in range(len(out)):
                out[i] = general + extra[i]
        if has_tails and scales[f, LOWEST] == 0 and scales[f, GROWTH] > 0:
            pace = min(_OWN_PACE * scales[f, GROWTH] * step[0], _MOST_OWN_CHANGE)
            _hold_extremes(out, old, differences[1, f], differences[2, f], extra, pace, in_tail)


@Loop
def _measure(errors: Array, allowed: Array, scales: Array, shares: Array) -> float:
    """The largest ratio to what is allowed. What is the same everywhere counts against the mean's allowance."""
    worst = 0.0
    for f in range(len(errors)):
        error, limit, mean, ratio = errors[f], allowed[f], 0.0, 0.0
        for i in range(len(error)):
            mean += shares[i] * error[i]
        for i in range(len(error)):
            size = min(abs(error[i]), abs(error[i] - mean))
            if size > ratio * limit[i]:
                ratio = size / limit[i]
        ratio = scales[f, RATIO] = max(ratio, abs(mean) / scales[f, IN_MEAN]) if abs(mean) < np.inf else np.inf
        worst = max(worst, ratio)
    return worst


@Loop
def _shortfall(state: Array, scales: Array, slack: Array, tolerance: float) -> float:
    """How far any value lies below its bound, against the tolerance. It is positive if any does at all."""
    worst = 0.0
    for f in range(len(state)):
        bound, limit = scales[f, LOWEST], tolerance * scales[f, SIZE] + scales[f, IN_GENERAL]
        for i in range(state.shape[1] if bound > -np.inf else 0):
            if state[f, i] < bound:
                worst = max(worst, (bound - state[f, i]) / (limit + slack[f, i]), UNDERFLOW)
    return worst


class Errors:
    """`wavenumbers` has each field's rate of decay in a pulled front, or 0."""

    def __init__(
        self, method: Bdf, system: System, scales: Array, slack: Array, tolerance: float, wavenumbers: Array
    ) -> None:
        new, mesh = system.state, system.mesh
        self.scales, self.allowed = scales, np.ones(new.shape)
        self._method, self._step, self._shares, grid = method, np.zeros(1), mesh.shares, mesh.grid
        rates = np.minimum(
            _STEEPER[grid.dimension] * wavenumbers, _OF_KERNEL_TAIL * system.slowest_tail / grid.dimension
        )
        envelope = np.exp(-rates[:, None] * mesh.axes[-1].widths), np.exp(-rates * grid.spacings[0])
        wraps = np.array(grid.wraps, np.int64)
        finest = max(_FINEST if system.is_banded else _FINEST_IF_ITERATIVE, _FINEST_IF_LOOSE * tolerance) * tolerance
        by_lines = self.allowed.reshape(len(new), -1, grid.shape[-1])
        fields = self.allowed, by_lines, scales, method.differences, method.predicted, slack, mesh.shares
        self._allow = _allow.bind(*fields, *envelope, wraps, float(tolerance), finest, int(grid.is_open), self._step)
        self.shortfall = _shortfall.bind(new, scales, slack, float(tolerance))

    def allow(self) -> None:
        """Set `allowed` for the step just predicted."""
        self._step[0] = self._method.step
        self._allow()

    def measure_of(self, errors: Array) -> Call:
        """The call that measures [field, cell]. It notes each field's ratio in the scales."""
        return _measure.bind(errors, self.allowed, self.scales, self._shares)
