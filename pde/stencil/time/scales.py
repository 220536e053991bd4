"""Each field's scales, and from them the error that a step may make in a cell:

    allowance = min(tolerance × scale, max(change/20, floor × scale)) + noise

- The scale is the field's variation in space, as in the spectral engine, so that a faint pattern keeps its digits.
- The change is the largest that the step is predicted to make. Without that limit a long implicit step would damp a
  mode that grows, however small it still is. The floor lets steps grow once nothing changes any more.
- The noise is what rounding leaves, which no shorter step would lessen.

An error that is the same in all cells harms no pattern. Its scale is how far the mean has moved, if that is more.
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
CELL_ALLOWANCE = 11
#: The error allowed in the mean.
MEAN_ALLOWANCE = 12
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

#: A value too near underflow to have a relative error.
NEAR_UNDERFLOW = 1e30 * UNDERFLOW
#: Where no pattern can grow from a faint one, a variation counts as at least this share of the field's size.
VARIATION_FLOOR = 0.1
#: What is small against the rest of a solution, as a tail or a decayed variation is, gets up to this many times the
#: tolerance.
MAX_LOOSENING = 100
#: Relative to a field's size, the rounding in an estimate of the error. High differences amplify that of the values.
_RELATIVE_NOISE = 1e-13
#: A variation or a size that has decayed below this share of its peak counts as that share.
_DECAYED_SHARE = 0.01
#: The same between open walls, whose noise would call for a finer mesh whenever a field swings through zero.
_DECAYED_SHARE_AT_WALLS = 0.3
#: The share of a step's change that may be error.
_MAX_ERROR_PER_CHANGE = 0.05
#: With exact solves, the floor is this share of the tolerance.
_FLOOR_IF_EXACT = 1e-4
#: With iterative solves it is this share, or it would meet their own errors.
_FLOOR_IF_ITERATIVE = 1e-2
#: The share is at least this times the tolerance, so that a loose tolerance does not pay for faint modes.
_FLOOR_IF_LOOSE = 400


def tolerance_floor(tolerance: float, solves_exactly: bool) -> float:
    """The tolerance of a step that changes next to nothing."""
    return max(_FLOOR_IF_EXACT if solves_exactly else _FLOOR_IF_ITERATIVE, _FLOOR_IF_LOOSE * tolerance) * tolerance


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


def _allowance(scale: float, change: float, tolerance: float, floor: float) -> float:
    return min(tolerance * scale, max(_MAX_ERROR_PER_CHANGE * change, floor * scale))


def _set_own_scales(scales: Array, extremes: Array, tolerance: float, floor: float, is_open: int) -> None:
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
    decayed = _DECAYED_SHARE
    if is_open:
        # The rate at which a density dies out between walls is a result, so it keeps its digits.
        decayed = 0.0 if scales[LOWEST] == 0 else _DECAYED_SHARE_AT_WALLS
    scale = scales[SCALE] = max(variation, min(decayed * scales[PEAK_VARIATION], MAX_LOOSENING * variation))
    # A field without tails is fed by others, and keeps their rounding as it decays.
    noise = _RELATIVE_NOISE * max(size, 0.0 if scales[HAS_TAILS] else _DECAYED_SHARE * scales[PEAK_SIZE])
    noise = scales[NOISE] = noise + NEAR_UNDERFLOW + (tolerance * scales[IF_ABSENT] if size == 0 else 0.0)
    mean_scale = max(scale, min(size, abs(mean - scales[FIRST_MEAN]) + change))
    scales[CELL_ALLOWANCE] = _allowance(scale, change, tolerance, floor) + noise + scales[BESIDE_CORNER]
    scales[MEAN_ALLOWANCE] = _allowance(mean_scale, change, tolerance, floor) + noise


@Loop
def set_scales(scales: Array, extremes: Array, tolerance: float, floor: float, is_open: int) -> None:
    """`extremes` are [piece, field, kind], from `find_extremes`."""
    for f in range(len(scales)):
        _set_own_scales(scales[f], extremes[:, f], tolerance, floor, is_open)
