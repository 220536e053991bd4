"""Each field's scales, from which follows the error that a step may make in it.

That is the tolerance times the field's variation in space, as in the spectral engine. But it is at most a few percent
of the step's own change: a long implicit step would damp a mode that grows, however small it still is.
"""

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.loops import Loop

# The columns of the scales, which have a row for each field. These are set at the start.
#: The lower bound.
LOWEST = 0
FIRST_MEAN = 1
#: The least variation that counts, as a share of the size.
LEAST_VARIATION = 2
#: The scale while the field is zero.
IF_ABSENT = 3
#: Whether errors are in proportion to the local values.
HAS_TAILS = 4

# These hold the largest values so far.
#: The rate of growth from a low density.
GROWTH = 5
PEAK_VARIATION = 6
PEAK_SIZE = 7

# These are for the last attempt at a step.
#: The largest absolute value.
SIZE = 8
#: The variation, as it counts for the tolerance.
SCALE = 9
#: What rounding may leave.
NOISE = 10
#: The error allowed in a cell, outside tails and corners.
IN_GENERAL = 11
#: The error allowed in the mean.
IN_MEAN = 12
#: The error over what is allowed.
RATIO = 13
#: What is allowed everywhere because of a corner that the mesh does not resolve.
BESIDE_CORNER = 14
COLUMNS = 15

# What `find_extremes` notes for a piece of a field. The first three are of the last state.
_LOW = 0
_HIGH = 1
_MEAN = 2
#: The prediction's least value.
_NEW_LOW = 3
_NEW_HIGH = 4
#: The largest distance between the state and the prediction.
_CHANGE = 5
EXTREMES = 6

#: Against a field's size, what rounding may leave in an estimate.
ROUNDING = 1e-13
#: A value too near underflow to have a relative error.
DEEPEST = 1e30 * UNDERFLOW
#: A variation that has fallen below this share of its peak counts as that share.
_FADED = 0.01
#: Such a variation, and a tail, get up to this many times the tolerance.
LOOSER = 100
#: Between open walls a density never fades, since the rate at which it dies out is a result. Any other field does at
#: this share, or the walls' noise would call for a finer mesh whenever it swings through zero.
_FADED_IF_SWINGING = 0.3
#: A field that others feed inherits their rounding, taken as that of this share of its own peak.
_INHERITED = 0.01
#: The share of a step's change that may be error.
_OF_MOTION = 0.05
#: With exact solves, that never goes below this share of the usual allowance.
_FINEST = 1e-4
#: The same with iterative solves, whose own errors it would meet.
_FINEST_IF_ITERATIVE = 1e-2
#: The same for each unit of a loose tolerance.
_FINEST_IF_LOOSE = 400


def finest_tolerance(tolerance: float, solves_exactly: bool) -> float:
    """For a step that changes next to nothing."""
    return max(_FINEST if solves_exactly else _FINEST_IF_ITERATIVE, _FINEST_IF_LOOSE * tolerance) * tolerance


@Loop
def find_extremes(states: Array, predictions: Array, shares: Array, found: Array, first: int, stop: int) -> None:
    """For a piece of the cells. `found` has a row for each field."""
    for f in range(len(states)):
        old, new = states[f], predictions[f]
        low = high = old[first]
        new_low = new_high = new[first]
        mean = change = 0.0
        for i in range(np.uintp(first), np.uintp(stop)):
            low, high = np.minimum(low, old[i]), np.maximum(high, old[i])
            new_low, new_high = np.minimum(new_low, new[i]), np.maximum(new_high, new[i])
            mean, change = mean + shares[i] * old[i], np.maximum(change, abs(new[i] - old[i]))
        found[f, _LOW], found[f, _HIGH], found[f, _MEAN] = low, high, mean
        found[f, _NEW_LOW], found[f, _NEW_HIGH], found[f, _CHANGE] = new_low, new_high, change


def _set_own_scales(scales: Array, extremes: Array, tolerance: float, finest: float, is_open: int) -> None:
    low, high, new_low, new_high = np.inf, -np.inf, np.inf, -np.inf
    mean = change = 0.0
    for piece in range(len(extremes)):
        found = extremes[piece]
        low, high, mean = min(low, found[_LOW]), max(high, found[_HIGH]), mean + found[_MEAN]
        new_low, new_high = min(new_low, found[_NEW_LOW]), max(new_high, found[_NEW_HIGH])
        change = max(change, found[_CHANGE])
    scales[PEAK_VARIATION] = max(scales[PEAK_VARIATION], high - low)
    scales[PEAK_SIZE] = max(scales[PEAK_SIZE], high, -low)
    size = scales[SIZE] = max(high, -low, new_high, -new_low)
    variation = max(high - low, new_high - new_low, scales[LEAST_VARIATION] * size)
    faded = _FADED
    if is_open:
        faded = 0.0 if scales[LOWEST] == 0 else _FADED_IF_SWINGING
    scale = scales[SCALE] = max(variation, min(faded * scales[PEAK_VARIATION], LOOSER * variation))
    rounding = ROUNDING * max(size, 0.0 if scales[HAS_TAILS] else _INHERITED * scales[PEAK_SIZE]) + DEEPEST
    if size == 0:
        rounding += tolerance * scales[IF_ABSENT]
    scales[NOISE] = rounding
    in_mean = max(scale, min(size, abs(mean - scales[FIRST_MEAN]) + change))
    scales[IN_GENERAL] = min(tolerance * scale, max(_OF_MOTION * change, finest * scale)) + rounding
    scales[IN_GENERAL] += scales[BESIDE_CORNER]
    scales[IN_MEAN] = min(tolerance * in_mean, max(_OF_MOTION * change, finest * in_mean)) + rounding


@Loop
def set_scales(scales: Array, extremes: Array, tolerance: float, finest: float, is_open: int) -> None:
    """`extremes` are [piece, field, kind], from `find_extremes`."""
    for f in range(len(scales)):
        _set_own_scales(scales[f], extremes[:, f], tolerance, finest, is_open)
