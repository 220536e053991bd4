"""Combinations of the functions φ_0(z) = exp(z), φ_{m+1}(z) = (φ_m(z) - 1/m!)/z = Σ_j z^j/(j + m + 1)!.

Far from 0 the recurrence is used upwards from exp(z). Near 0 that would cancel, so the Taylor series is summed by
Horner's rule, whose last partial sums are the φ_m themselves.
"""

import itertools
import math

import numpy as np

from ...core.arrays import EPSILON, Array
from ...core.compiling.loops import Loop


def _terms_for(radius: float) -> int:
    """The degree of the Taylor polynomial that is exact to rounding within this radius."""
    return next(n for n in itertools.count() if radius ** (n + 1) / math.factorial(n + 1) < EPSILON)


#: It bounds the order of the Adams methods, which above 9 are stable only at very short steps.
HIGHEST_PHI = 9
#: The recurrence is stable upwards beyond this |z|, and downwards within it.
_RADIUS = 3.5
#: Most arguments are smaller than this, and need only half the terms.
_SMALL_RADIUS = 0.5
_TERMS = _terms_for(_RADIUS)
_FEWER_TERMS = _terms_for(_SMALL_RADIUS)
_INVERSE_FACTORIALS = np.array([1 / math.factorial(m) for m in range(HIGHEST_PHI + _TERMS + 1)])
#: Below this real part, exp(z) is 1e-22, and negligible beside 1/z.
_NO_EXPONENTIAL = -50
#: The values that are treated together; their scratch rows stay in the fastest cache.
_BLOCK = 128
#: The rows of the scratch array that follow those of the φ_m.
_Z, _INVERSE, _ROWS = range(HIGHEST_PHI + 1, HIGHEST_PHI + 4)


def scratch_for(rates: Array) -> Array:
    return np.zeros((_ROWS, _BLOCK), rates.dtype)


def count_of_blocks(rates: Array) -> int:
    return math.ceil(len(rates) / _BLOCK)


def _squared(z: complex) -> float:
    return (z * z.conjugate()).real


def _by_series(scratch: Array, highest: int, terms: int) -> None:
    z = scratch[_Z]
    for i in range(len(z)):
        partial = z[i] * 0
        for j in range(terms + 1):
            partial = partial * z[i] + _INVERSE_FACTORIALS[highest + terms - j]
        scratch[highest, i] = partial
    for m in range(highest - 1, -1, -1):
        values, above, constant = scratch[m], scratch[m + 1], _INVERSE_FACTORIALS[m]
        for i in range(len(z)):
            values[i] = above[i] * z[i] + constant


def _by_recurrence(scratch: Array, highest: int, has_exponential: bool) -> None:
    z, inverse, exponential = scratch[_Z], scratch[_INVERSE], scratch[0]
    for i in range(len(z)):
        inverse[i], exponential[i] = z[i].conjugate() * (1 / _squared(z[i])), 0
    for i in range(len(z) if has_exponential else 0):
        if z[i].real > _NO_EXPONENTIAL:
            exponential[i] = np.exp(z[i])
    for m in range(highest):
        values, below, constant = scratch[m + 1], scratch[m], _INVERSE_FACTORIALS[m]
        for i in range(len(z)):
            values[i] = (below[i] - constant) * inverse[i]


def _is_near(z: complex) -> bool:
    return _squared(z) <= _RADIUS**2


def _run_by_run(scratch: Array, highest: int) -> None:
    """For values on both sides of the radius."""
    z, first = scratch[_Z], 0
    for stop in range(1, len(z) + 1):
        if stop == len(z) or _is_near(z[stop]) != _is_near(z[first]):
            if _is_near(z[first]):
                _by_series(scratch[:, first:stop], highest, _TERMS)
            else:
                _by_recurrence(scratch[:, first:stop], highest, True)
            first = stop


def _term(factors: Array, scratch: Array, m: int) -> tuple[float, Array]:
    """Beyond the last, it is 0 times the last."""
    return (factors[m] if m < len(factors) else 0.0), scratch[min(m, len(factors) - 1)]


def _combine(target: Array, factors: Array, scratch: Array) -> None:
    """Four terms at a time, so that the sum passes through memory less often."""
    for m in range(0, len(factors), 4):
        (a, first), (b, second) = _term(factors, scratch, m), _term(factors, scratch, m + 1)
        (c, third), (d, fourth) = _term(factors, scratch, m + 2), _term(factors, scratch, m + 3)
        if m:
            for i in range(len(target)):
                target[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]
        else:
            for i in range(len(target)):
                target[i] = a * first[i] + b * second[i] + c * third[i] + d * fourth[i]


@Loop
def phi_combinations(
    rates: Array, scratch: Array, first: int, stop: int, out: Array, step: Array, matrix: Array
) -> None:
    """out[r, i] = Σ_m matrix[r, m] φ_m(step[0]*rates[i]), for a range of the blocks."""
    highest, length = matrix.shape[1] - 1, step[0]
    for start in range(first * _BLOCK, stop * _BLOCK, _BLOCK):
        block = rates[start : start + _BLOCK]
        rows = scratch[:, : len(block)]
        near = small = with_exponential = 0
        for i in range(len(block)):
            z = rows[_Z, i] = length * block[i]
            near, small = near + _is_near(z), small + (_squared(z) <= _SMALL_RADIUS**2)
            with_exponential += z.real > _NO_EXPONENTIAL
        if small == len(block):
            _by_series(rows, highest, _FEWER_TERMS)
        elif near:
            _run_by_run(rows, highest)
        else:
            _by_recurrence(rows, highest, with_exponential > 0)
        for r in range(len(matrix)):
            _combine(out[r, start : start + _BLOCK], matrix[r], rows)
