"""The compiled loops over spectra. None allocates.

A spectrum is a row of floats with `lanes` to a mode: (0, 1) if complex, (0,) if real. Tuples stand where
a length should be known at compile time, so that inner loops unroll and outer ones vectorise.
"""

import numpy as np

from ..kernels.base import Array
from ..models.jit import REORDER, compiled

Indices = tuple[int, ...]
#: How `mix` treats a term. The first term of each row sets it; later ones add to it.
COPY, REAL, IMAGINARY = 0, 1, 2


@compiled(fastmath=REORDER)
def mix(out: Array, state: Array, pool: Array, terms: Array, factors: Array, lanes: Indices) -> None:
    """Sum factor*source into `out`; a term is (row of out, source, kind, whether it adds).

    Sources count through the rows of `state` and then those of `pool`.
    """
    width = len(lanes)
    for j in range(len(terms)):
        row, index, kind, adds = terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 3]
        source = state[index] if index < len(state) else pool[index - len(state)]
        target, factor = out[row], factors[j]
        if kind == COPY and not adds:
            for i in range(len(target)):
                target[i] = source[i]
        elif kind == IMAGINARY:
            if not adds:
                target[:] = 0.0
            for i in range(len(factor)):
                target[2 * i] -= factor[i] * source[2 * i + 1]
                target[2 * i + 1] += factor[i] * source[2 * i]
        elif adds:
            for i in range(len(factor)):
                for lane in range(width):
                    target[width * i + lane] += factor[i] * source[width * i + lane]
        else:
            for i in range(len(factor)):
                for lane in range(width):
                    target[width * i + lane] = factor[i] * source[width * i + lane]


@compiled(fastmath=REORDER)
def predict(
    out: Array,
    expected: Array,
    state: Array,
    history: Array,
    slots: Indices,
    weights: Array,
    onwards: Array,
    lanes: Indices,
) -> None:
    """out = weights[0]*state + Σ weights[j+1]*history[slots[j]]; expected = Σ onwards[j]*history[slots[j]]."""
    width = len(lanes)
    for f in range(len(state)):
        for i in range(weights.shape[2]):
            for lane in range(width):
                at = width * i + lane
                value, rate = weights[0, f, i] * state[f, at], 0.0
                for j in range(len(slots)):
                    past = history[np.uintp(slots[j]), f, at]
                    value += weights[j + 1, f, i] * past
                    rate += onwards[j] * past
                out[f, at], expected[f, at] = value, rate


@compiled(fastmath=REORDER)
def correct(
    out: Array, rates: Array, expected: Array, gain: Array, limits: Array, report: Array, lanes: Indices
) -> float:
    """out += gain*(rates - expected); the largest ratio of that change to what is allowed.

    Norms are sums of coefficients, which bound the values on the grid. For each field `limits` holds the
    tolerance, the rounding level relative to the field's size, a least size, and the mean at the start.
    `report` gets the ratio, the errors allowed in the mean and in the rest, the variation and the size.
    """
    width, worst = len(lanes), 0.0
    for f in range(len(out)):
        in_mean = abs(gain[f, 0] * (rates[f, 0] - expected[f, 0]))
        mean = out[f, 0] + gain[f, 0] * (rates[f, 0] - expected[f, 0])
        out[f, 0], expected[f, 0] = 0.0, rates[f, 0]
        error = variation = 0.0
        for i in range(gain.shape[1]):
            for lane in range(width):
                at = width * i + lane
                change = gain[f, i] * (rates[f, at] - expected[f, at])
                value = out[f, at] + change
                out[f, at] = value
                error += abs(change)
                variation += abs(value)
        out[f, 0] = mean
        size = abs(mean) + variation
        rounding = limits[f, 1] * max(size, limits[f, 2])
        # A small perturbation is followed to the tolerance of its own size, since it may grow.
        for_rest = limits[f, 0] * variation + rounding
        for_mean = limits[f, 0] * min(size, variation + abs(mean - limits[f, 3])) + rounding
        ratio = max(error / for_rest, in_mean / for_mean) if size < np.inf else np.inf
        report[f, 0], report[f, 1], report[f, 2], report[f, 3], report[f, 4] = (
            ratio,
            for_mean,
            for_rest,
            variation,
            size,
        )
        worst = max(worst, ratio)
    return worst


@compiled(fastmath=REORDER)
def combine(out: Array, history: Array, slots: Array, matrix: Array, scratch: Array) -> None:
    """Row r of `matrix` combines the history's rows `slots` into out[slots[r]]; `out` may be `history`."""
    block = scratch.shape[1]
    for start in range(0, history.shape[1], block):
        count = min(block, history.shape[1] - start)
        for r in range(len(matrix)):
            total = scratch[r]
            total[:] = 0.0
            for j in range(len(slots)):
                past, factor = history[slots[j], start : start + count], matrix[r, j]
                for i in range(count):
                    total[i] += factor * past[i]
        for r in range(len(matrix)):
            target, total = out[slots[r], start : start + count], scratch[r]
            for i in range(count):
                target[i] = total[i]


@compiled(fastmath=REORDER)
def combination_errors(
    history: Array, slots: Array, matrix: Array, gain: Array, report: Array, scratch: Array, out: Array
) -> None:
    """For each row of `matrix`, the ratio that `correct` would give for that combination of the history."""
    shift = 1 if history.shape[2] > gain.shape[1] else 0
    block = scratch.shape[1]
    out[:] = 0.0
    total = scratch[0]
    for f in range(history.shape[1]):
        for r in range(len(matrix)):
            scratch[1, r] = 0.0
        for start in range(0, history.shape[2], block):
            count = min(block, history.shape[2] - start)
            filters = gain[f, start >> shift :]
            for r in range(len(matrix)):
                total[:] = 0.0
                for j in range(len(slots)):
                    past, factor = history[slots[j], f, start : start + count], matrix[r, j]
                    for i in range(count):
                        total[i] += factor * past[i]
                if start == 0:
                    out[r] = max(out[r], abs(filters[0] * total[0]) / report[f, 1])
                    total[0] = 0.0
                error = 0.0
                if shift:
                    for i in range(count >> 1):
                        error += abs(filters[i]) * (abs(total[2 * i]) + abs(total[2 * i + 1]))
                else:
                    for i in range(count):
                        error += abs(filters[i] * total[i])
                scratch[1, r] += error
        for r in range(len(matrix)):
            out[r] = max(out[r], scratch[1, r] / report[f, 2])


@compiled(fastmath=REORDER)
def couple(out: Array, source: Array, weights: Array, pairs: Array, adds: bool) -> None:
    """out[a] (+)= weights[e]*source[b] for each pair e = (a, b), in the spectra's own number type."""
    if not adds:
        out[:] = 0
    for e in range(len(pairs)):
        target, values, factor = out[pairs[e, 0]], source[pairs[e, 1]], weights[e]
        for i in range(len(factor)):
            target[i] += factor[i] * values[i]


@compiled(fastmath=REORDER)
def marginals(spectra: Array, by_row: Array, by_column: Array) -> None:
    """Sums of absolute values along each axis of spectra[field, row, column], without the mean."""
    by_column[:] = 0.0
    for f in range(len(spectra)):
        columns = by_column[f]
        for r in range(spectra.shape[1]):
            total, row = 0.0, spectra[f, r]
            for i in range(len(row)):
                size = abs(row[i]) if r + i else 0.0
                total += size
                columns[i] += size
            by_row[f, r] = total
