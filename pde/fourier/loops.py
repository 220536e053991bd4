"""Fast Fourier transforms (Cooley and Tukey), four at a time in the processor's vector registers.

A `work` array holds packs: four real parts and then four imaginary ones, which belong to four separate transforms. So
the passes need no shuffles. They work in place, and leave mode k at places[k] (decimation in frequency), or take it
from there (decimation in time). An inverse transform is the same one with k and -k exchanged.

    columns      Four neighbouring complex columns are the four transforms.
    real lines   The points 8j + l, for l = 0 to 7, are eight real transforms Y_l of length m = N/8, in pairs as real
                 and imaginary parts. A last pass across them gives X[k + qm] = Σ_l exp(-2πi l (k + qm)/N) Y_l[k].
    bands        Eight real lines are the real and imaginary parts of the four transforms. Their values stay in packs,
                 and out of order, which pointwise terms do not mind.
    cosines      The even points in order and then the odd ones in reverse have a Fourier transform V, and the cosine
                 coefficients are C[k] - i C[N - k] = 2 exp(-iπk/2N) V[k] (Makhoul). A sine series is that of the values
                 with alternating signs, in reverse.

A constant has exact zeros in all its other modes, so a uniform state stays uniform.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.compiling.loops import fused_loop
from ...core.compiling.translation.simd import Vector4, joined, load, shuffled, store

#: The columns of a pass: its radix, its first pack, its groups of butterflies, the distance between a butterfly's
#: packs, and the place of its first twiddle factor.
RADIX, FIRST, GROUPS, SPAN, TWIDDLES = range(5)
#: The floats in a pack: four real parts and four imaginary ones.
PACK = 8
#: The order of four neighbouring modes in a pack, which saves shuffles.
ORDER_IN_PACK = (0, 2, 1, 3)
#: The coefficients of the butterflies of radix 3, 5 and 8.
_SIN_3, _SIN_5, _SIN_2_5 = math.sin(2 * math.pi / 3), math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)
_QUARTER_ROOT_5, _ROOT_HALF = math.sqrt(5) / 4, math.sqrt(0.5)
#: The radices as ranges, whose loops unroll.
_TWO, _THREE, _FOUR, _FIVE, _EIGHT = (range(count) for count in (2, 3, 4, 5, 8))
#: These two differ in length, so the choice is made when the loop is compiled.
_IN_FREQUENCY, _IN_TIME = (), (0,)
Packs = Any


def _get(floats: Array, pack: int) -> Vector4:
    return joined(load(floats, PACK * pack), load(floats, PACK * pack + 4))


def _put(floats: Array, pack: int, z: Vector4) -> None:
    store(floats, PACK * pack, z.real)
    store(floats, PACK * pack + 4, z.imag)


def _over_i(z: Vector4) -> Vector4:
    return joined(z.imag, -z.real)


def _butterfly_of_four(a: Vector4, b: Vector4, c: Vector4, d: Vector4) -> Packs:
    even, odd, across, turned = a + c, b + d, a - c, _over_i(b - d)
    return even + odd, across + turned, even - odd, across - turned


def _butterfly(z: Packs) -> Packs:
    """The discrete Fourier transform of 2, 3, 4, 5 or 8 packs."""
    if len(z) == 2:
        return z[0] + z[1], z[0] - z[1]
    elif len(z) == 3:
        outer = z[1] + z[2]
        even, odd = z[0] - 0.5 * outer, _SIN_3 * _over_i(z[1] - z[2])
        return z[0] + outer, even + odd, even - odd
    elif len(z) == 4:
        return _butterfly_of_four(z[0], z[1], z[2], z[3])
    elif len(z) == 5:
        near, far, near_odd, far_odd = z[1] + z[4], z[2] + z[3], _over_i(z[1] - z[4]), _over_i(z[2] - z[3])
        middle, spread = z[0] - 0.25 * (near + far), _QUARTER_ROOT_5 * (near - far)
        first, first_odd = middle + spread, _SIN_5 * near_odd + _SIN_2_5 * far_odd
        second, second_odd = middle - spread, _SIN_2_5 * near_odd - _SIN_5 * far_odd
        return z[0] + (near + far), first + first_odd, second + second_odd, second - second_odd, first - first_odd
    else:
        a, b, c, d = _butterfly_of_four(z[0], z[2], z[4], z[6])
        p, q, r, s = _butterfly_of_four(z[1], z[3], z[5], z[7])
        q, r, s = _ROOT_HALF * (q + _over_i(q)), _over_i(r), _ROOT_HALF * (_over_i(s) - s)
        return a + p, b + q, c + r, d + s, a - p, b - q, c - r, d - s


def _pass(work: Array, row: Array, twiddles: Array, radix: Any, decimation: Any) -> None:
    span, groups, start, table = row[SPAN], row[GROUPS], row[FIRST], twiddles[row[TWIDDLES] :]
    for group in range(groups):
        first = start + group * len(radix) * span
        # A group's first butterfly has no twiddle factors but 1.
        for q, item in enumerate(_butterfly([_get(work, first + q * span) for q in radix])):
            _put(work, first + q * span, item)
        for j in range(1, span):
            z = [_get(work, first + j + q * span) for q in radix]
            if len(decimation) == len(_IN_FREQUENCY):
                z = _butterfly(z)
            z = [item * table[np.uintp(j * len(radix) + q)] if q else item for q, item in enumerate(z)]
            if len(decimation) == len(_IN_TIME):
                z = _butterfly(z)
            for q, item in enumerate(z):
                _put(work, first + j + q * span, item)


def _transform(work: Array, passes: Array, twiddles: Array, decimation: Any) -> None:
    for number in range(len(passes)):
        row = passes[len(passes) - 1 - number if len(decimation) == len(_IN_TIME) else number]
        if row[RADIX] == 8:
            _pass(work, row, twiddles, _EIGHT, decimation)
        elif row[RADIX] == 4:
            _pass(work, row, twiddles, _FOUR, decimation)
        elif row[RADIX] == 5:
            _pass(work, row, twiddles, _FIVE, decimation)
        elif row[RADIX] == 3:
            _pass(work, row, twiddles, _THREE, decimation)
        else:
            _pass(work, row, twiddles, _TWO, decimation)


def _transposed(z: Packs) -> Packs:
    even, odd = shuffled(z[0], z[1], (0, 4, 2, 6)), shuffled(z[0], z[1], (1, 5, 3, 7))
    later_even, later_odd = shuffled(z[2], z[3], (0, 4, 2, 6)), shuffled(z[2], z[3], (1, 5, 3, 7))
    return (
        shuffled(even, later_even, (0, 1, 4, 5)),
        shuffled(odd, later_odd, (0, 1, 4, 5)),
        shuffled(even, later_even, (2, 3, 6, 7)),
        shuffled(odd, later_odd, (2, 3, 6, 7)),
    )


def _read_upwards(spectrum: Array, mode: int) -> Vector4:
    low, high = load(spectrum, 2 * mode), load(spectrum, 2 * mode + 4)
    return joined(shuffled(low, high, (0, 4, 2, 6)), shuffled(low, high, (1, 5, 3, 7)))


def _write_upwards(spectrum: Array, mode: int, z: Vector4) -> None:
    store(spectrum, 2 * mode, shuffled(z.real, z.imag, (0, 4, 2, 6)))
    store(spectrum, 2 * mode + 4, shuffled(z.real, z.imag, (1, 5, 3, 7)))


def _reversed(z: Vector4) -> Vector4:
    return shuffled(z, z, (3, 2, 1, 0))


def _mode_in_pack(i: int) -> int:
    """ORDER_IN_PACK[i], for an index that is no literal."""
    return i // 2 + 2 * (i % 2)


def _groups(length: int) -> int:
    """The number of groups of four modes, from 0 to length/2. The last overlaps the one before."""
    return length // 8 + 1


def _real_forward(line: Array, spectrum: Array, passes: Array, twiddles: Array, places: Array, turns: Array) -> None:
    length = len(places) - 1
    _transform(line, passes, twiddles, _IN_FREQUENCY)
    for group in range(_groups(length)):
        k = min(4 * group, length // 2 - 3)
        ahead = _transposed([_get(line, places[np.uintp(k + i)]) for i in ORDER_IN_PACK])
        behind = _transposed([_get(line, places[np.uintp(length - k - i)]).conjugate() for i in ORDER_IN_PACK])
        a, b, c, d = ahead
        p, q, r, s = behind
        apart = a + p, b + q, c + r, d + s, _over_i(a - p), _over_i(b - q), _over_i(c - r), _over_i(d - s)
        modes = _butterfly([item * _get(turns, 8 * group + i) for i, item in enumerate(apart)])
        for i, item in enumerate(modes):
            if i < 4:
                _write_upwards(spectrum, i * length + k, item)
            else:
                _write_upwards(spectrum, (8 - i) * length - k - 3, _reversed(item).conjugate())


def _real_backward(line: Array, spectrum: Array, passes: Array, twiddles: Array, places: Array, turns: Array) -> None:
    length = len(places) - 1
    for group in range(_groups(length)):
        k = min(4 * group, length // 2 - 3)
        mean, b, c, d = [_read_upwards(spectrum, i * length + k).conjugate() for i in _FOUR]
        top, q, r, s = [_reversed(_read_upwards(spectrum, (4 - i) * length - k - 3)) for i in _FOUR]
        if k == 0:
            # No real line has imaginary parts in these two.
            mean, top = [shuffled(z, joined(z.real, 0.0), (4, 1, 2, 3)) for z in (mean, top)]
        y = [item * _get(turns, 8 * group + i) for i, item in enumerate(_butterfly((mean, b, c, d, top, q, r, s)))]
        pairs = (y[0], y[4]), (y[1], y[5]), (y[2], y[6]), (y[3], y[7])
        for i, item in enumerate(_transposed([real - _over_i(imaginary) for real, imaginary in pairs])):
            _put(line, places[np.uintp(k + _mode_in_pack(i))], item)
        for i, item in enumerate(_transposed([(real + _over_i(imaginary)).conjugate() for real, imaginary in pairs])):
            _put(line, places[np.uintp(length - k - _mode_in_pack(i))], item)
    _transform(line, passes, twiddles, _IN_TIME)


@fused_loop
def real_forward(values: Array, spectra: Array, passes: Array, twiddles: Array, places: Array, turns: Array) -> None:
    """It overwrites the values."""
    for number in range(len(values)):
        _real_forward(values[number], spectra[number], passes, twiddles, places, turns)


@fused_loop
def real_backward(values: Array, spectra: Array, passes: Array, twiddles: Array, places: Array, turns: Array) -> None:
    for number in range(len(values)):
        _real_backward(values[number], spectra[number], passes, twiddles, places, turns)


def _lower_mode(pair: int, count: int) -> Any:
    """The lower mode of a pair. The last pair ends at the top mode, so it may overlap the one before."""
    return np.uintp(min(2 * pair, count // 2 - 1))


def _two_modes(band: Array, first: int, k: int) -> Packs:
    """The modes k and k + 1 of every other line from the first."""
    real, imaginary, next_real, next_imaginary = _transposed([load(band[first + 2 * i], 2 * k) for i in _FOUR])
    return joined(real, imaginary), joined(next_real, next_imaginary)


def _put_two_modes(band: Array, first: int, k: int, mode: Vector4, following: Vector4) -> None:
    for i, item in enumerate(_transposed((mode.real, mode.imag, following.real, following.imag))):
        store(band[first + 2 * i], 2 * k, item)


def _put_with_mirror(work: Array, k: int, even: Vector4, odd: Vector4) -> None:
    """The modes -k and k of even + i odd, in each other's place."""
    count = len(work) // PACK
    if k == 0 or 2 * k == count:
        # No real line has imaginary parts in these two.
        _put(work, k, joined(even.real, odd.real))
    else:
        _put(work, count - k, even - _over_i(odd))
        _put(work, k, (even + _over_i(odd)).conjugate())


@fused_loop
def band_backward(packs: Array, band: Array, passes: Array, twiddles: Array) -> None:
    """`packs` has a row for each eight lines of the `band` of spectra."""
    count = packs.shape[1] // PACK
    for number in range(len(packs)):
        work, lines = packs[number], band[PACK * number :]
        for pair in range(count // 4 + 1):
            k = _lower_mode(pair, count)
            evens, odds = _two_modes(lines, 0, k), _two_modes(lines, 1, k)
            _put_with_mirror(work, k, evens[0], odds[0])
            _put_with_mirror(work, k + 1, evens[1], odds[1])
        _transform(work, passes, twiddles, _IN_FREQUENCY)


@fused_loop
def band_forward(packs: Array, band: Array, passes: Array, twiddles: Array) -> None:
    """It overwrites the packs."""
    count = packs.shape[1] // PACK
    for number in range(len(packs)):
        work, lines = packs[number], band[PACK * number :]
        _transform(work, passes, twiddles, _IN_TIME)
        for pair in range(count // 4 + 1):
            k = _lower_mode(pair, count)
            a, b = [0.5 * _get(work, k + i) for i in _TWO]
            p, q = [0.5 * _get(work, mirror).conjugate() for mirror in (count - k if k else 0, count - k - 1)]
            _put_two_modes(lines, 0, k, a + p, b + q)
            _put_two_modes(lines, 1, k, _over_i(a - p), _over_i(b - q))


@fused_loop
def cosine_forward(
    values: Array,
    spectra: Array,
    passes: Array,
    twiddles: Array,
    places: Array,
    turns: Array,
    work: Array,
    fourier: Array,
    shifts: Array,
    odd: int,
) -> None:
    """`shifts` has the cosine and the sine of πk/2N."""
    count, sign = len(work), 1 - 2.0 * odd
    for number in range(len(values)):
        line, modes = values[number], spectra[number]
        for j in range(count // 2):
            work[j], work[np.uintp(count - 1 - j)] = line[2 * j], sign * line[2 * j + 1]
        _real_forward(work, fourier, passes, twiddles, places, turns)
        for k in range(count // 2 + 1):
            cosine, sine, real, imaginary = shifts[0, k], shifts[1, k], fourier[2 * k], fourier[2 * k + 1]
            low, high = 2 * (cosine * real + sine * imaginary), 2 * (sine * real - cosine * imaginary)
            modes[k], modes[np.uintp(count - k)] = (high, low) if odd else (low, high)


@fused_loop
def cosine_backward(
    values: Array,
    spectra: Array,
    passes: Array,
    twiddles: Array,
    places: Array,
    turns: Array,
    work: Array,
    fourier: Array,
    shifts: Array,
    odd: int,
) -> None:
    count, sign = len(work), 1 - 2.0 * odd
    for number in range(len(values)):
        line, modes = values[number], spectra[number]
        for k in range(count // 2 + 1):
            cosine, sine, low, high = shifts[0, k], shifts[1, k], modes[k], modes[np.uintp(count - k)]
            low, high = (high, low) if odd else (low, high)
            fourier[2 * k], fourier[2 * k + 1] = cosine * low + sine * high, sine * low - cosine * high
        _real_backward(work, fourier, passes, twiddles, places, turns)
        for j in range(count // 2):
            line[2 * j], line[2 * j + 1] = work[j], sign * work[np.uintp(count - 1 - j)]


@fused_loop
def complex_columns(
    source: Array, target: Array, passes: Array, twiddles: Array, places: Array, work: Array, first: int, stop: int
) -> None:
    """The arrays are floats, and the columns count complex numbers. `places` decides the direction."""
    for strip in range(first, stop, 4):
        column = min(strip, stop - 4)
        for j in range(len(source)):
            _put(work, j, _read_upwards(source[j], column))
        _transform(work, passes, twiddles, _IN_FREQUENCY)
        for k in range(len(target)):
            _write_upwards(target[k], column, _get(work, places[k]))


def _point(j: int, count: int) -> np.uintp:
    """The j-th point in the order of a cosine transform."""
    return np.uintp(2 * j if 2 * j < count else 2 * (count - j) - 1)


@fused_loop
def cosine_columns_forward(
    values: Array,
    spectrum: Array,
    passes: Array,
    twiddles: Array,
    places: Array,
    work: Array,
    first: int,
    stop: int,
    shifts: Array,
    odd: int,
) -> None:
    """Eight real columns at a time, as the real and imaginary parts of four."""
    count = len(values)
    for strip in range(first, stop, PACK):
        column = min(strip, stop - PACK)
        for j in range(count):
            line, sign = values[_point(j, count)], -1.0 if odd and 2 * j >= count else 1.0
            _put(work, j, sign * joined(load(line, column), load(line, column + 4)))
        _transform(work, passes, twiddles, _IN_FREQUENCY)
        for k in range(count // 2 + 1):
            ahead, behind = _get(work, places[k]), _get(work, places[np.uintp(count - k)]).conjugate()
            low, high = (spectrum[count - k], spectrum[k]) if odd else (spectrum[k], spectrum[count - k])
            for part, z in enumerate((ahead + behind, _over_i(ahead - behind))):
                shifted = z * joined(shifts[0, k], -shifts[1, k])
                store(high, column + 4 * part, -shifted.imag)
                store(low, column + 4 * part, shifted.real)


@fused_loop
def cosine_columns_backward(
    values: Array,
    spectrum: Array,
    passes: Array,
    twiddles: Array,
    places: Array,
    work: Array,
    first: int,
    stop: int,
    shifts: Array,
    odd: int,
) -> None:
    count = len(values)
    for strip in range(first, stop, PACK):
        column = min(strip, stop - PACK)
        for k in range(count // 2 + 1):
            low, high = (spectrum[count - k], spectrum[k]) if odd else (spectrum[k], spectrum[count - k])
            # The mode that would go with the mean is not part of the series.
            shift, has_partner = joined(shifts[0, k], -shifts[1, k]), 1.0 if k else 0.0
            a, b = [joined(load(low, column + at), has_partner * load(high, column + at)) * shift for at in (0, 4)]
            _put(work, count - k if k else 0, (a + _over_i(b)).conjugate())
            _put(work, k, a - _over_i(b))
        _transform(work, passes, twiddles, _IN_FREQUENCY)
        for j in range(count):
            line, sign = values[_point(j, count)], -1.0 if odd and 2 * j >= count else 1.0
            z = sign * _get(work, places[j])
            store(line, column, z.real)
            store(line, column + 4, z.imag)
