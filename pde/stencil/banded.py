"""Solve with a banded matrix: Gaussian elimination without pivoting, which keeps a tail's digits.

band[i, half + j] is the entry of row i and column i + j. A tuple of `half` entries makes that length a constant of the
compiled solve. The band has `half` spare rows at its end, and the work vector as many zeros at both ends.
"""

import math

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.native import Loop, strict_loop
from ..fftw import aligned

#: A smaller multiplier changes nothing, but leads on to subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-150
#: The floats in a vector register.
_VECTOR = 4


@Loop
def _factorise(upper: Array, lower: Array, band: Array, multiple: Array, pivots: Array) -> None:
    """A processor stalls on a vector that straddles two which it has just stored.

    So a row is changed in a window of whole vectors, from a column that is a multiple of their length. `pivots` has the
    pivot's row between zeros. In `upper`, a vector's length of spare entries comes before the band, and more after it.
    """
    half, scale, window = lower.shape[1], multiple[0], len(pivots) - _VECTOR
    diagonal = _VECTOR + half
    for i in range(len(band)):
        for j in range(2 * half + 1):
            upper[i, _VECTOR + j] = scale * band[i, j]
        upper[i, diagonal] += 1.0
    for i in range(len(band) - half):
        reciprocal = upper[i, diagonal] = 1 / upper[i, diagonal]
        for j in range(half):
            pivots[_VECTOR + j] = upper[i, np.uintp(diagonal + 1 + j)]
        lead = (i + 1) % _VECTOR
        for below in range(1, half + 1):
            multiplier = upper[i + below, np.uintp(diagonal - below)] * reciprocal
            is_negligible, first = abs(multiplier) < _NEGLIGIBLE, np.uintp(diagonal - below + 1 - lead)
            lower[i + below, np.uintp(half - below)] = 0.0 if is_negligible else multiplier
            for j in range(0 if is_negligible else window):
                upper[i + below, first + j] -= multiplier * pivots[np.uintp(_VECTOR - lead) + j]


def _solve_in_order(upper: Array, lower: Array, work: Array, width: tuple[int, ...]) -> None:
    half = len(width)
    count = len(upper) - half
    # Unsigned indices spare numba's test for negative ones. The newest value comes last, so rows can overlap in time.
    for i in range(np.uintp(count)):
        value = work[np.uintp(half) + i]
        for j in range(half):
            value -= lower[i, j] * work[i + np.uintp(j)]
        work[np.uintp(half) + i] = 0.0 if abs(value) < UNDERFLOW else value
    for back in range(count):
        row = np.uintp(count - 1 - back)
        value = work[np.uintp(half) + row]
        for j in range(half):
            value -= upper[row, _VECTOR + 2 * half - j] * work[row + np.uintp(2 * half - j)]
        value *= upper[row, _VECTOR + half]
        work[np.uintp(half) + row] = 0.0 if abs(value) < UNDERFLOW else value


# Reordered sums would be vectorised, and then wait for the values that have only just been stored.
@strict_loop
def _solve(values: Array, rows: Array, upper: Array, lower: Array, work: Array, width: tuple[int, ...]) -> None:
    for i in range(len(values)):
        work[np.uintp(len(width) + rows[i])] = values[i]
    _solve_in_order(upper, lower, work, width)
    for i in range(len(values)):
        values[i] = work[np.uintp(len(width) + rows[i])]


class Banded:
    """Fill `band` with a matrix A. After `factorise(c)`, `solve()` replaces `values` by the solution with I + cA.

    `rows` gives the row of each of the values.
    """

    def __init__(self, values: Array, half: int, rows: Array | None = None) -> None:
        count, window = values.size + half, _VECTOR * math.ceil((half + _VECTOR - 1) / _VECTOR)
        self.band, lower, self._scale = np.zeros((count, 2 * half + 1)), np.zeros((count, half)), np.zeros(1)
        # With a length of one more than a multiple of a vector's, a column's windows are aligned alike in all rows.
        upper = aligned((count, _VECTOR * ((half + window) // _VECTOR + 2) + 1))
        rows, work = np.arange(values.size) if rows is None else rows, np.zeros(values.size + 2 * half)
        self.solve = _solve.bind(values.reshape(-1), rows.astype(np.int64), upper, lower, work, (0,) * half)
        self._factorise = _factorise.bind(upper, lower, self.band, self._scale, np.zeros(_VECTOR + window))

    def factorise(self, scale: float) -> None:
        self._scale[0] = scale
        self._factorise()
