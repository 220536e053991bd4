"""The compiled loops over spectra.

A spectrum is a row of floats with `lanes` to a mode: (0, 1) if complex, (0,) if real. Factors and weights have one
number to a mode, since memory limits these loops. Tuples stand where a length should be known at compile time, so that
inner loops unroll and outer ones vectorise. Most loops treat the modes of a table of `blocks` (see that module).
The history is a ring of values of N, each row one step older than the one before.
"""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.loops import Loop
from .blocks import COUNT, FIRST, FIRST_WEIGHT

Indices = tuple[int, ...]
#: What a term of `mix` is: its source times a number, or times a real or an imaginary factor; or the number itself.
MULTIPLE, REAL, IMAGINARY, UNIFORM = range(4)
#: The entries of the cursor: the history's newest row, and which of the two states is the current one.
NEWEST, CURRENT = 0, 1
#: The columns of the limits, which have a row for each field. The rounding level is relative to the field's size.
TOLERANCE, ROUNDING_LEVEL, LEAST_SIZE, FIRST_MEAN = LIMITS = range(4)
#: The columns of the report, in the order of `adams.ErrorReport`.
RATIO, ALLOWED_IN_MEAN, ALLOWED_IN_VARIATION, VARIATION, SIZE = REPORT = range(5)
#: What `correct` sums for each block and field.
OF_CHANGE, OF_VALUE = 0, 1
#: The orders that `difference_errors` compares.
ORDERS = 3
#: The columns of a term of `mix`. FACTOR is a row of the factors.
TARGET, SOURCE, KIND, ADDS, FACTOR = TERM = range(5)
#: The columns of a pair of coupled fields.
TO, FROM = 0, 1


def _slot(history: Array, newest: int, age: int) -> np.uintp:
    """A division, or a test for a negative index, would stop a loop from vectorising."""
    return np.uintp(newest + age - len(history) * (newest + age >= len(history)))


def _add_term(target: Array, source: Array, kind: int, adds: int, number: float, factor: Array, lanes: Indices) -> None:
    if kind == IMAGINARY:
        for i in range(len(target) // 2):
            target[2 * i] = (target[2 * i] if adds else 0.0) - factor[i] * source[2 * i + 1]
            target[2 * i + 1] = (target[2 * i + 1] if adds else 0.0) + factor[i] * source[2 * i]
    elif kind == REAL:
        for i in range(len(target) // len(lanes)):
            for lane in range(len(lanes)):
                at = len(lanes) * i + lane
                target[at] = (target[at] if adds else 0.0) + factor[i] * source[at]
    elif kind == MULTIPLE:
        for i in range(len(target)):
            target[i] = (target[i] if adds else 0.0) + number * source[i]
    elif not adds:
        target[:] = 0.0


@Loop
def mix(
    out: Array, state: Array, pool: Array, terms: Array, numbers: Array, factors: Array, lanes: Indices, blocks: Array
) -> None:
    """Sum the terms into `out`. Their sources count through the rows of `state` and then those of `pool`."""
    for block in blocks:
        first, stop = len(lanes) * block[FIRST], len(lanes) * (block[FIRST] + block[COUNT])
        for j in range(len(terms)):
            index, kind = terms[j, SOURCE], terms[j, KIND]
            source = state[index] if index < len(state) else pool[index - len(state)]
            target, factor = out[terms[j, TARGET], first:stop], factors[terms[j, FACTOR], block[FIRST] :]
            _add_term(target, source[first:], kind, terms[j, ADDS], numbers[j], factor, lanes)
            if kind == UNIFORM and first == 0:
                target[0] += numbers[j]


@Loop
def store_step(states: Array, history: Array, cursor: Array, state: Array, rates: Array, first: int, stop: int) -> None:
    """Copy a range of the flat `state` and `rates` to the rows that `advance_cursor` will make current."""
    newest, current = history[_slot(history, cursor[NEWEST], len(history) - 1)], states[1 - cursor[CURRENT]]
    for target, source in ((current[first:stop], state[first:stop]), (newest[first:stop], rates[first:stop])):
        for i in range(len(target)):
            target[i] = source[i]


@Loop
def advance_cursor(cursor: Array, slots: int) -> None:
    cursor[NEWEST], cursor[CURRENT] = (cursor[NEWEST] + slots - 1) % slots, 1 - cursor[CURRENT]


@Loop
def predict(
    out: Array,
    expected: Array,
    states: Array,
    history: Array,
    cursor: Array,
    lanes: Indices,
    blocks: Array,
    weights: Array,
    extrapolation: Array,
    order: Indices,
) -> None:
    """out = weights[0]*state + Σ weights[j+1]*N[j], and expected = Σ extrapolation[j]*N[j]. N[0] is the newest."""
    newest, state = cursor[NEWEST], states[cursor[CURRENT]]
    for f in range(len(state)):
        for block in blocks:
            first, first_weight = np.uintp(block[FIRST]), np.uintp(block[FIRST_WEIGHT])
            for i in range(block[COUNT]):
                for lane in range(len(lanes)):
                    at = np.uintp(len(lanes) * (first + i) + lane)
                    value, rate = weights[0, f, first_weight + i] * state[f, at], 0.0
                    for j in range(len(order)):
                        older = history[_slot(history, newest, j), f, at]
                        value += weights[j + 1, f, first_weight + i] * older
                        rate += extrapolation[j] * older
                    out[f, at], expected[f, at] = value, rate


def _add_products(out: Array, matrix: Array, source: Array, pairs: Array, first: int, stop: int) -> None:
    for e in range(len(pairs)):
        target, values = out[pairs[e, TO], first:stop], source[pairs[e, FROM], first:stop]
        factor = matrix[e, first:stop]
        for i in range(len(target)):
            target[i] += factor[i] * values[i]


@Loop
def predict_coupled(
    out: Array,
    expected: Array,
    states: Array,
    history: Array,
    cursor: Array,
    pairs: Array,
    blocks: Array,
    weights: Array,
    extrapolation: Array,
) -> None:
    """As `predict`, in the spectra's own number type, with weights[j, e] for the pair of fields e."""
    for block in blocks:
        first, stop = block[FIRST], block[FIRST] + block[COUNT]
        out[:, first:stop] = expected[:, first:stop] = 0.0
        for j in range(len(extrapolation) + 1):
            source = history[_slot(history, cursor[NEWEST], j - 1)] if j else states[cursor[CURRENT]]
            _add_products(out, weights[j], source, pairs, first, stop)
            for f in range(len(out) if j else 0):
                share, target, values = extrapolation[j - 1], expected[f, first:stop], source[f, first:stop]
                for i in range(len(target)):
                    target[i] += share * values[i]


@Loop
def project(out: Array, projectors: Array, by_eigenvalue: Array, lanes: Indices) -> None:
    """out[r, e] = Σ_c projectors[e, c]*by_eigenvalue[r, c], as floats. With one lane, that is its real part."""
    for r in range(len(out)):
        for e in range(len(projectors)):
            target = out[r, e]
            target[:] = 0.0
            for c in range(projectors.shape[1]):
                projector, values = projectors[e, c], by_eigenvalue[r, c]
                for i in range(len(values)):
                    product = projector[i] * values[i]
                    target[len(lanes) * i] += product.real
                    if len(lanes) == 2:
                        target[2 * i + 1] += product.imag


@Loop
def coupled_correction(out: Array, rates: Array, expected: Array, pairs: Array, blocks: Array, gain: Array) -> None:
    """out = gain (rates - expected) for a matrix `gain`, and then expected = 0."""
    for block in blocks:
        first, stop = block[FIRST], block[FIRST] + block[COUNT]
        for f in range(len(out)):
            defect, found = expected[f, first:stop], rates[f, first:stop]
            for i in range(len(defect)):
                defect[i] = found[i] - defect[i]
        out[:, first:stop] = 0.0
        _add_products(out, gain, expected, pairs, first, stop)
        expected[:, first:stop] = 0.0


@Loop
def correct(out: Array, rates: Array, expected: Array, lanes: Indices, blocks: Array, sums: Array, gain: Array) -> None:
    """out += gain*(rates - expected). For each block, the sums of the sizes of that change and of the result."""
    for f in range(len(out)):
        for b in range(len(blocks)):
            first, first_weight = np.uintp(blocks[b, FIRST]), np.uintp(blocks[b, FIRST_WEIGHT])
            of_change = of_value = 0.0
            for i in range(blocks[b, COUNT]):
                for lane in range(len(lanes)):
                    at = np.uintp(len(lanes) * (first + i) + lane)
                    change = gain[f, first_weight + i] * (rates[f, at] - expected[f, at])
                    value = out[f, at] = out[f, at] + change
                    of_change += abs(change)
                    of_value += abs(value)
            sums[b, f, OF_CHANGE], sums[b, f, OF_VALUE] = of_change, of_value


def _beyond_mean(sums: Array, f: int, column: int) -> float:
    total = 0.0
    for b in range(1, len(sums)):
        total += sums[b, f, column]
    return total


@Loop
def error_ratio(state: Array, sums: Array, limits: Array, report: Array) -> float:
    """The largest ratio of a correction to what is allowed.

    Norms are sums of coefficients, which bound the values on the grid. The mean is judged apart from the other modes,
    and against its own change since the start if that is smaller than the field.
    """
    worst = 0.0
    for f in range(len(state)):
        mean, error, variation = state[f, 0], _beyond_mean(sums, f, OF_CHANGE), _beyond_mean(sums, f, OF_VALUE)
        size = abs(mean) + variation
        rounding = limits[f, ROUNDING_LEVEL] * max(size, limits[f, LEAST_SIZE])
        # A small perturbation is followed to the tolerance of its own size, since it may grow.
        for_variation = limits[f, TOLERANCE] * variation + rounding
        for_mean = limits[f, TOLERANCE] * min(size, variation + abs(mean - limits[f, FIRST_MEAN])) + rounding
        ratio = max(error / for_variation, sums[0, f, OF_CHANGE] / for_mean) if size < np.inf else np.inf
        report[f, RATIO], report[f, ALLOWED_IN_MEAN], report[f, ALLOWED_IN_VARIATION] = ratio, for_mean, for_variation
        report[f, VARIATION], report[f, SIZE] = variation, size
        worst = max(worst, ratio)
    return worst


@Loop
def recombine(
    history: Array, cursor: Array, scratch: Array, first: int, stop: int, matrix: Array, order: Indices
) -> None:
    """Replace the newest rows of the flat history by `matrix` times them, for this range of blocks like `scratch`."""
    length, newest = scratch.shape[1], cursor[NEWEST]
    for part in range(first, stop):
        for j in range(len(order)):
            older = history[_slot(history, newest, j), part * length : (part + 1) * length]
            for i in range(len(older)):
                scratch[j, i] = older[i]
        # The newest row keeps its place in time, and so its values.
        for r in range(1, len(matrix)):
            target = history[_slot(history, newest, r), part * length : (part + 1) * length]
            for i in range(len(target)):
                value = 0.0
                for j in range(len(order)):
                    value += matrix[r, j] * scratch[j, i]
                target[i] = value


@Loop
def difference_errors(
    history: Array,
    cursor: Array,
    lanes: Indices,
    blocks: Array,
    sums: Array,
    by_lane: Array,
    gain: Array,
    matrix: Array,
    depth: Indices,
) -> None:
    """For each of three rows of `matrix`, the sums of the change that `correct` would make for that combination.

    `by_lane` is room for a block's gain, repeated for each lane. Without that, the main loop does not vectorise.
    """
    newest = cursor[NEWEST]
    for f in range(history.shape[1]):
        for b in range(len(blocks)):
            first, first_weight = np.uintp(len(lanes) * blocks[b, FIRST]), np.uintp(blocks[b, FIRST_WEIGHT])
            for i in range(blocks[b, COUNT]):
                weight = gain[f, first_weight + i]
                for lane in range(len(lanes)):
                    by_lane[np.uintp(len(lanes) * i + lane)] = weight
            lower = same = higher = 0.0
            for i in range(len(lanes) * blocks[b, COUNT]):
                of_lower = of_same = of_higher = 0.0
                for j in range(len(depth)):
                    older = history[_slot(history, newest, j), f, first + i]
                    of_lower += matrix[0, j] * older
                    of_same += matrix[1, j] * older
                    of_higher += matrix[2, j] * older
                lower += abs(by_lane[i] * of_lower)
                same += abs(by_lane[i] * of_same)
                higher += abs(by_lane[i] * of_higher)
            sums[b, f, 0], sums[b, f, 1], sums[b, f, 2] = lower, same, higher


@Loop
def difference_ratios(out: Array, sums: Array, report: Array) -> None:
    """The ratio that `error_ratio` would give for each of the three orders."""
    for r in range(ORDERS):
        out[r] = 0.0
        for f in range(len(report)):
            in_variation = _beyond_mean(sums, f, r) / report[f, ALLOWED_IN_VARIATION]
            out[r] = max(out[r], in_variation, sums[0, f, r] / report[f, ALLOWED_IN_MEAN])


def _accumulate_downwards(sums: Array) -> None:
    total = 0.0
    for i in range(len(sums) - 1, -1, -1):
        total += sums[np.uintp(i)]
        sums[np.uintp(i)] = total


@Loop
def sums_above(spectra: Array, by_row: Array, by_column: Array, lanes: Indices) -> None:
    """Along each axis of spectra[field, row, column], the sum of absolute values from each mode up.

    The mean is left out. In a complex spectrum, rows r and -r count as one.
    """
    rows = spectra.shape[1]
    for f in range(len(spectra)):
        columns = by_column[f]
        columns[:] = by_row[f] = 0.0
        for r in range(rows):
            total, row = 0.0, spectra[f, r]
            for i in range(np.uintp(r == 0), np.uintp(len(columns))):
                size = 0.0
                for lane in range(len(lanes)):
                    size += abs(row[np.uintp(len(lanes) * i + lane)])
                total += size
                columns[i] += size
            by_row[f, min(r, rows - r) if len(lanes) == 2 else r] += total
        _accumulate_downwards(by_row[f])
        _accumulate_downwards(columns)
