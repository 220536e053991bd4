"""The compiled loops over spectra.

A spectrum is a row of floats with `lanes` to a mode: (0, 1) if complex, (0,) if real. Factors are repeated
for each lane, which vectorises best; only `predict`, which memory limits, has one to a mode. Tuples stand where
a length should be known at compile time, so that inner loops unroll and outer ones vectorise.
The history is a ring of values of N, each row one step older than the one before. The hot loops wrap its index by a
comparison, and make that unsigned, since a division or numba's test for negative indices would stop them vectorising.
"""

import numpy as np

from ...core.arrays import Array
from ...core.native import Loop

Indices = tuple[int, ...]
#: How `mix` treats a term.
COPY, REAL, IMAGINARY = 0, 1, 2
#: The entries of the cursor: the history's newest row, and which of the two states is the current one.
NEWEST, CURRENT = 0, 1
#: The columns of the limits, which have a row for each field. The rounding level is relative to the field's size.
TOLERANCE, ROUNDING, LEAST_SIZE, FIRST_MEAN = LIMITS = range(4)
#: The columns of the report, in the order of `adams.Report`.
RATIO, ALLOWED_IN_MEAN, ALLOWED_IN_REST, VARIATION, SIZE = REPORT = range(5)
#: The columns of a term of `mix`.
TARGET, SOURCE, KIND, ADDS = range(4)
#: The columns of a pair of coupled fields.
TO, FROM = 0, 1


@Loop
def mix(out: Array, state: Array, pool: Array, terms: Array, factors: Array) -> None:
    """Sum factor*source into `out`; a term is (row of out, source, kind, whether it adds to the row).

    Sources count through the rows of `state` and then those of `pool`.
    """
    for j in range(len(terms)):
        row, index, kind, adds = terms[j, TARGET], terms[j, SOURCE], terms[j, KIND], terms[j, ADDS]
        source = state[index] if index < len(state) else pool[index - len(state)]
        target, factor = out[row], factors[j]
        if kind == IMAGINARY:
            for i in range(len(factor) // 2):
                target[2 * i] = (target[2 * i] if adds else 0.0) - factor[2 * i] * source[2 * i + 1]
                target[2 * i + 1] = (target[2 * i + 1] if adds else 0.0) + factor[2 * i] * source[2 * i]
        elif adds:
            for i in range(len(target)):
                target[i] += factor[i] * source[i]
        elif kind == COPY:
            for i in range(len(target)):
                target[i] = source[i]
        else:
            for i in range(len(target)):
                target[i] = factor[i] * source[i]


@Loop
def remember(states: Array, history: Array, cursor: Array, state: Array, rates: Array) -> None:
    """Make `state` the current one and `rates` the newest; all are flat."""
    cursor[NEWEST], cursor[CURRENT] = (cursor[NEWEST] + len(history) - 1) % len(history), 1 - cursor[CURRENT]
    newest, current = history[cursor[NEWEST]], states[cursor[CURRENT]]
    for i in range(len(state)):
        current[i] = state[i]
    for i in range(len(state)):
        newest[i] = rates[i]


@Loop
def predict(
    out: Array,
    expected: Array,
    states: Array,
    history: Array,
    cursor: Array,
    weights: Array,
    onwards: Array,
    points: Indices,
    lanes: Indices,
) -> None:
    """out = weights[0]*state + Σ weights[j+1]*past[j] and expected = Σ onwards[j]*past[j], from the newest on."""
    width, newest, state = len(lanes), cursor[NEWEST], states[cursor[CURRENT]]
    for f in range(len(state)):
        for i in range(weights.shape[2]):
            for lane in range(width):
                at = width * i + lane
                value, rate = weights[0, f, i] * state[f, at], 0.0
                for j in range(len(points)):
                    past = history[np.uintp(newest + j - len(history) * (newest + j >= len(history))), f, at]
                    value += weights[j + 1, f, i] * past
                    rate += onwards[j] * past
                out[f, at], expected[f, at] = value, rate


@Loop
def predict_coupled(
    out: Array,
    expected: Array,
    states: Array,
    history: Array,
    cursor: Array,
    weights: Array,
    onwards: Array,
    points: int,
    pairs: Array,
) -> None:
    """As `predict`, in the spectra's own number type, with weights[j, e] for the pair of fields e."""
    for f in range(len(out)):
        for i in range(out.shape[1]):
            out[f, i], expected[f, i] = 0, 0
    for j in range(points + 1):
        source = history[(cursor[NEWEST] + j - 1) % len(history)] if j else states[cursor[CURRENT]]
        for e in range(len(pairs)):
            target, values, factor = out[pairs[e, TO]], source[pairs[e, FROM]], weights[j, e]
            for i in range(len(factor)):
                target[i] += factor[i] * values[i]
        for f in range(len(out) if j else 0):
            share = onwards[j - 1]
            for i in range(out.shape[1]):
                expected[f, i] += share * source[f, i]


@Loop
def couple_surprise(out: Array, rates: Array, expected: Array, gain: Array, pairs: Array) -> None:
    """out = gain (rates - expected) for a matrix `gain`, and then expected = 0."""
    for f in range(len(out)):
        for i in range(out.shape[1]):
            out[f, i] = 0
    for e in range(len(pairs)):
        target, found, foreseen = out[pairs[e, TO]], rates[pairs[e, FROM]], expected[pairs[e, FROM]]
        for i in range(len(target)):
            target[i] += gain[e, i] * (found[i] - foreseen[i])
    for f in range(len(out)):
        for i in range(out.shape[1]):
            expected[f, i] = 0


@Loop
def correct(out: Array, rates: Array, expected: Array, gain: Array, limits: Array, report: Array) -> float:
    """out += gain*(rates - expected); the largest ratio of that change to what is allowed.

    Norms are sums of coefficients, which bound the values on the grid. The mean is judged apart from the rest, and
    against its own change since the start if that is smaller than the field.
    """
    worst = 0.0
    for f in range(len(out)):
        in_mean = gain[f, 0] * (rates[f, 0] - expected[f, 0])
        mean = out[f, 0] + in_mean
        # With these the mean adds nothing in the loop, which can then start at an aligned address.
        out[f, 0], expected[f, 0] = 0.0, rates[f, 0]
        error = variation = 0.0
        for i in range(gain.shape[1]):
            change = gain[f, i] * (rates[f, i] - expected[f, i])
            value = out[f, i] + change
            out[f, i] = value
            error += abs(change)
            variation += abs(value)
        out[f, 0] = mean
        size = abs(mean) + variation
        rounding = limits[f, ROUNDING] * max(size, limits[f, LEAST_SIZE])
        # A small perturbation is followed to the tolerance of its own size, since it may grow.
        for_rest = limits[f, TOLERANCE] * variation + rounding
        for_mean = limits[f, TOLERANCE] * min(size, variation + abs(mean - limits[f, FIRST_MEAN])) + rounding
        ratio = max(error / for_rest, abs(in_mean) / for_mean) if size < np.inf else np.inf
        report[f, RATIO], report[f, ALLOWED_IN_MEAN], report[f, ALLOWED_IN_REST] = ratio, for_mean, for_rest
        report[f, VARIATION], report[f, SIZE] = variation, size
        worst = max(worst, ratio)
    return worst


@Loop
def recombine(history: Array, cursor: Array, matrix: Array, scratch: Array) -> None:
    """Replace the newest rows of the flat history by `matrix` times them."""
    block, newest = scratch.shape[1], cursor[NEWEST]
    for part in range((history.shape[1] + block - 1) // block):
        start = part * block
        count = min(block, history.shape[1] - start)
        for j in range(len(matrix)):
            past, copy = history[(newest + j) % len(history), start:], scratch[j]
            for i in range(count):
                copy[i] = past[i]
        # The newest row keeps its place in time, and so its values.
        for r in range(1, len(matrix)):
            target = history[(newest + r) % len(history), start:]
            for j in range(len(matrix)):
                factor, copy = matrix[r, j], scratch[j]
                for i in range(count):
                    target[i] = (target[i] if j else 0.0) + factor * copy[i]


@Loop
def difference_errors(
    history: Array, cursor: Array, matrix: Array, gain: Array, report: Array, out: Array, depth: Indices
) -> None:
    """For each of three rows of `matrix`, the ratio that `correct` would give for that combination of the history."""
    newest = cursor[NEWEST]
    out[0] = out[1] = out[2] = 0.0
    for f in range(history.shape[1]):
        first = second = third = 0.0
        for i in range(1, gain.shape[1]):
            a = b = c = 0.0
            for j in range(len(depth)):
                past = history[np.uintp(newest + j - len(history) * (newest + j >= len(history))), f, i]
                a += matrix[0, j] * past
                b += matrix[1, j] * past
                c += matrix[2, j] * past
            first += abs(gain[f, i] * a)
            second += abs(gain[f, i] * b)
            third += abs(gain[f, i] * c)
        for r, rest in enumerate((first, second, third)):
            in_mean = 0.0
            for j in range(len(depth)):
                in_mean += matrix[r, j] * history[(newest + j) % len(history), f, 0]
            out[r] = max(
                out[r], rest / report[f, ALLOWED_IN_REST], abs(gain[f, 0] * in_mean) / report[f, ALLOWED_IN_MEAN]
            )


@Loop
def sums_above(spectra: Array, by_row: Array, by_column: Array, folded: int) -> None:
    """Along each axis of spectra[field, row, column], the sum of absolute values from each index up.

    The mean is left out. With `folded`, rows r and -r count as one.
    """
    rows = spectra.shape[1]
    for f in range(len(spectra)):
        columns = by_column[f]
        for i in range(len(columns)):
            columns[i] = 0.0
        for r in range(rows):
            by_row[f, r] = 0.0
        for r in range(rows):
            total, row = 0.0, spectra[f, r]
            for i in range(len(row)):
                size = 0.0 if r + i == 0 else abs(row[i])
                total += size
                columns[i] += size
            by_row[f, min(r, rows - r) if folded else r] += total
        for sums in (by_row[f], columns):
            total = 0.0
            for i in range(len(sums) - 1, -1, -1):
                total += sums[i]
                sums[i] = total


@Loop
def average_into(out: Array, by_part: Array, cells: Array, shares: Array) -> None:
    """Each of the `cells` of `out` gets the sum of its parts' values times their shares. Its parts are neighbours."""
    for row in range(len(out)):
        for part in range(len(cells)):
            is_first = part == 0 or cells[part] != cells[part - 1]
            out[row, cells[part]] = (0.0 if is_first else out[row, cells[part]]) + shares[part] * by_part[row, part]
