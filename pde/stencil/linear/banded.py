"""Solve with a banded matrix: Gaussian elimination without pivoting, which keeps a tail's digits.

band[i, half + j] is the entry of row i and column i + j. A tuple of `half` entries makes that length a constant of the
compiled solve. The band has `half` spare rows at its end. Both factors have a unit diagonal, and their rows begin with
the entry furthest from it; those of `upper` end with the pivot's reciprocal.
"""

import math

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.loops import Loop, fused_loop

#: A smaller multiplier changes nothing, but the product of two underflows, which is slow.
_MIN_MULTIPLIER = math.sqrt(UNDERFLOW)
#: The floats in a vector register.
_VECTOR = 4


@Loop
def _factorise(lower: Array, upper: Array, rows: Array, band: Array, multiple: Array, pivots: Array) -> None:
    """A processor stalls on a vector that straddles two which it has just stored.

    So a row is changed in a window of whole vectors, from a column that is a multiple of their length. `pivots` has the
    pivot's row between zeros. In `rows`, a vector's length of spare entries comes before the band, and more after it.
    """
    half, scale, window = lower.shape[1], multiple[0], len(pivots) - _VECTOR
    diagonal = _VECTOR + half
    for i in range(len(band)):
        for j in range(2 * half + 1):
            rows[i, _VECTOR + j] = scale * band[i, j]
        rows[i, diagonal] += 1.0
    for i in range(len(band) - half):
        reciprocal = upper[i, half] = 1 / rows[i, diagonal]
        for j in range(half):
            entry = pivots[_VECTOR + j] = rows[i, np.uintp(diagonal + 1 + j)]
            upper[i, np.uintp(half - 1 - j)] = reciprocal * entry
        lead = (i + 1) % _VECTOR
        for below in range(1, half + 1):
            multiplier = rows[i + below, np.uintp(diagonal - below)] * reciprocal
            is_negligible, first = abs(multiplier) < _MIN_MULTIPLIER, np.uintp(diagonal - below + 1 - lead)
            lower[i + below, np.uintp(half - below)] = 0.0 if is_negligible else multiplier
            for j in range(0 if is_negligible else window):
                rows[i + below, first + j] -= multiplier * pivots[np.uintp(_VECTOR - lead) + j]


def _substitute(
    value: float, factors: Array, known: Array, last: float, before: float, width: tuple[int, ...]
) -> float:
    """Each row waits for the two newest values, so those come last, and not from memory."""
    half, other = len(width), 0.0
    for pair in range((half - 2) // 2):
        value -= factors[2 * pair] * known[2 * pair]
        other -= factors[2 * pair + 1] * known[2 * pair + 1]
    if half > 3:
        value += other
    if half > 2 and half % 2:
        value -= factors[half - 3] * known[half - 3]
    if half > 1:
        value -= factors[half - 2] * before
    value -= factors[half - 1] * last
    return 0.0 if abs(value) < UNDERFLOW else value


# Reordered sums would be vectorised, and then wait for the values that have only just been stored.
@fused_loop
def _solve(values: Array, order: Array, lower: Array, upper: Array, work: Array, width: tuple[int, ...]) -> None:
    half, count = len(width), len(values)
    ahead, behind = work[0], work[1]
    last = before = 0.0
    for i in range(count):
        last, before = _substitute(values[order[i]], lower[i], ahead[i:], last, before, width), last
        ahead[half + i] = last
    last = before = 0.0
    for i in range(count):
        row = np.uintp(count - 1 - i)
        scaled = upper[row, half] * ahead[np.uintp(half) + row]
        last, before = _substitute(scaled, upper[row], behind[i:], last, before, width), last
        values[order[row]] = behind[half + i] = last


class Banded:
    """Fill `band` with a matrix A. After `factorise(c)`, `solve()` replaces `values` by the solution with I + cA.

    `rows` gives the row of each of the values.
    """

    def __init__(self, values: Array, half: int, rows: Array | None = None) -> None:
        count, window = values.size + half, _VECTOR * math.ceil((half + _VECTOR - 1) / _VECTOR)
        self.band, self._scale = np.zeros((count, 2 * half + 1)), np.zeros(1)
        factors = np.zeros((count, half)), np.zeros((count, half + 1))
        # With a length of one more than a multiple of a vector's, a column's windows are aligned alike in all rows.
        room = aligned((count, _VECTOR * ((half + window) // _VECTOR + 2) + 1))
        order = (np.arange(values.size) if rows is None else np.argsort(rows)).astype(np.uintp)
        self.solve = _solve.bind(values.reshape(-1), order, *factors, np.zeros((2, count)), (0,) * half)
        self._factorise = _factorise.bind(*factors, room, self.band, self._scale, np.zeros(_VECTOR + window))

    def factorise(self, scale: float) -> None:
        self._scale[0] = scale
        self._factorise()
