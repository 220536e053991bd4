"""Solve with a banded matrix: Gaussian elimination without pivoting, which keeps a tail's digits.

band[i, half + j] is the entry of row i and column i + j. A tuple of `half` entries makes that length a constant of the
compiled loops. The band has `half` spare rows at its end, and the work vector as many zeros at both ends.
"""

import numpy as np

from ...core.arrays import UNDERFLOW, Array
from ...core.native import Loop, strict_loop

#: A smaller multiplier changes nothing, but leads on to subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-150


@Loop
def _factorise(factors: Array, band: Array, multiple: Array, width: tuple[int, ...]) -> None:
    half, scale = len(width), multiple[0]
    for i in range(len(band)):
        for j in range(2 * half + 1):
            factors[i, j] = scale * band[i, j]
        factors[i, half] += 1.0
    for i in range(len(band) - half):
        reciprocal = factors[i, half] = 1 / factors[i, half]
        pivot_row = factors[i, half + 1 :]
        for below in range(1, half + 1):
            row = factors[i + below, half - below :]
            multiplier = row[0] * reciprocal
            if abs(multiplier) < _NEGLIGIBLE:
                row[0] = 0.0
                continue
            row[0] = multiplier
            for j in range(half):
                row[1 + j] -= multiplier * pivot_row[j]


def _solve_in_order(factors: Array, work: Array, width: tuple[int, ...]) -> None:
    half = len(width)
    count = len(factors) - half
    # Unsigned indices spare numba's test for negative ones. The newest value comes last, so rows can overlap in time.
    for i in range(np.uintp(count)):
        value = work[np.uintp(half) + i]
        for j in range(half):
            value -= factors[i, j] * work[i + np.uintp(j)]
        work[np.uintp(half) + i] = 0.0 if abs(value) < UNDERFLOW else value
    for back in range(count):
        row = np.uintp(count - 1 - back)
        value = work[np.uintp(half) + row]
        for j in range(half):
            value -= factors[row, 2 * half - j] * work[row + np.uintp(2 * half - j)]
        value *= factors[row, half]
        work[np.uintp(half) + row] = 0.0 if abs(value) < UNDERFLOW else value


# Reordered sums would be vectorised, and then wait for the values that have only just been stored.
@strict_loop
def _solve(values: Array, rows: Array, factors: Array, work: Array, width: tuple[int, ...]) -> None:
    for i in range(len(values)):
        work[np.uintp(len(width) + rows[i])] = values[i]
    _solve_in_order(factors, work, width)
    for i in range(len(values)):
        values[i] = work[np.uintp(len(width) + rows[i])]


class Banded:
    """Fill `band` with a matrix A. After `factorise(c)`, `solve()` replaces `values` by the solution with I + cA.

    `rows` gives the row of each of the values.
    """

    def __init__(self, values: Array, half: int, rows: Array | None = None) -> None:
        self.band, self._factors = np.zeros((2, values.size + half, 2 * half + 1))
        width, work, self._scale = (0,) * half, np.zeros(values.size + 2 * half), np.zeros(1)
        rows = np.arange(values.size) if rows is None else rows
        self.solve = _solve.bind(values.reshape(-1), rows.astype(np.int64), self._factors, work, width)
        self._factorise = _factorise.bind(self._factors, self.band, self._scale, width)

    def factorise(self, scale: float) -> None:
        self._scale[0] = scale
        self._factorise()
