"""The compiled loops of `history`. Samples are [sample, field, entry], in the order of their times."""

import numpy as np

from ...core.arrays import Array
from ...core.compiling.loops import Loop

#: The most samples in one polynomial. Its degree is then that of the highest Adams method.
MOST_NODES = 10
#: The entries of the cursor: the range of the samples that are held, and the most that join a state under way.
FIRST, END, NODES_AHEAD = range(3)
#: Beside a step under way, samples are passed over if they lie closer than this share of it: they would amplify errors.
_LEAST_GAP = 0.4


def _first_from(times: Array, low: int, high: int, t: float) -> int:
    """The first sample from the time t on; `high` if there is none."""
    while low < high:
        middle = (low + high) // 2
        if times[middle] < t:
            low = middle + 1
        else:
            high = middle
    return low


def _nodes_ahead(chosen: Array, at: Array, times: Array, cursor: Array, now: float) -> int:
    """The state under way, as the sample -1, and those that join it; their number."""
    chosen[0], at[0], count = -1, now, 1
    gap = _LEAST_GAP * (now - times[cursor[END] - 1])
    for j in range(cursor[END] - 1, cursor[FIRST] - 1, -1):
        if count <= cursor[NODES_AHEAD] and at[count - 1] - times[j] >= gap:
            chosen[count], at[count], count = j, times[j], count + 1
    return count


@Loop
def recall(
    out: Array,
    samples: Array,
    times: Array,
    nodes: Array,
    cursor: Array,
    state: Array,
    fields: Array,
    rows: Array,
    wanted: Array,
    chosen: Array,
    at: Array,
) -> None:
    """out[lag] = its field at the time wanted[lag], by Lagrange's formula. The last of `wanted` is the state's time."""
    for lag in range(len(out)):
        t, target = wanted[lag], out[lag]
        if np.isnan(t):
            continue
        newest = _first_from(times, cursor[FIRST], cursor[END], t)
        if newest == cursor[END]:
            count = _nodes_ahead(chosen, at, times, cursor, wanted[len(out)])
        else:
            count = min(nodes[newest], newest - cursor[FIRST] + 1)
            for m in range(count):
                chosen[m], at[m] = newest - m, times[newest - m]
        # Measured from one sample, so that a constant is interpolated exactly.
        base = state[fields[lag]] if chosen[0] < 0 else samples[chosen[0], rows[lag]]
        for i in range(len(target)):
            target[i] = base[i]
        for m in range(1, count):
            weight, source = 1.0, samples[chosen[m], rows[lag]]
            for other in range(count):
                if other != m:
                    weight *= (t - at[other]) / (at[m] - at[other])
            for i in range(len(target)):
                target[i] += weight * (source[i] - base[i])


def _set_last_term(weights: Array, times: Array, newest: int, count: int) -> None:
    """The weights of `count` samples in the last term of Newton's form, in the middle of the newest interval."""
    middle = (times[newest] + times[newest - 1]) / 2
    for m in range(MOST_NODES):
        weights[m] = 1.0 if m < count else 0.0
        for other in range(count if m < count else 0):
            if other < count - 1:
                weights[m] *= middle - times[newest - other]
            if other != m:
                weights[m] /= times[newest - m] - times[newest - other]


def _powered(size: float, is_sum: int) -> float:
    """A sum of eighth powers stands for a maximum, and unlike that it vectorises."""
    fourth = (size * size) * (size * size)
    return abs(size) if is_sum else fourth * fourth


def _last_terms(
    samples: Array, cursor: Array, allowed: Array, is_sum: int, weights: Array, sizes: Array, depth: tuple[int, ...]
) -> None:
    """For each of three rows of weights, the size of that combination over what is allowed."""
    newest, oldest = cursor[END] - 1, cursor[FIRST]
    first = second = third = 0.0
    for row in range(samples.shape[1]):
        for i in range(samples.shape[2]):
            base, a, b, c = samples[np.uintp(newest), row, i], 0.0, 0.0, 0.0
            for m in range(1, len(depth)):
                change = samples[np.uintp(max(newest - m, oldest)), row, i] - base
                a, b, c = a + weights[0, m] * change, b + weights[1, m] * change, c + weights[2, m] * change
            unit = 1 / allowed[row, i]
            first += _powered(a * unit, is_sum)
            second += _powered(b * unit, is_sum)
            third += _powered(c * unit, is_sum)
    for candidate, total in enumerate((first, second, third)):
        sizes[candidate] = total if is_sum else total**0.125


@Loop
def error_ratio(
    samples: Array,
    times: Array,
    nodes: Array,
    cursor: Array,
    allowed: Array,
    is_sum: int,
    weights: Array,
    sizes: Array,
    depth: tuple[int, ...],
) -> float:
    """Choose how many nodes the newest interval's polynomial gets; its last term over what is allowed.

    Numbers next to the last interval's are tried first, and lower ones only if those fail.
    """
    newest = cursor[END] - 1
    most, least = min(nodes[newest - 1] + 1, MOST_NODES, cursor[END] - cursor[FIRST]), np.inf
    nodes[newest] = 2
    while most >= 2 and least > 1:
        for candidate in range(3):
            _set_last_term(weights[candidate], times, newest, max(most - candidate, 2))
        _last_terms(samples, cursor, allowed, is_sum, weights, sizes, depth)
        for candidate in range(3):
            if sizes[candidate] < least:
                least, nodes[newest] = sizes[candidate], max(most - candidate, 2)
        most -= 3
    return least


@Loop
def drop_old_samples(times: Array, cursor: Array, delays: Array, most_passed: int) -> float:
    """Drop the samples that no delay reaches; the longest step that passes at most `most_passed` others."""
    now, longest, oldest = times[cursor[END] - 1], np.inf, cursor[END]
    for delay in delays:
        reached = _first_from(times, cursor[FIRST], cursor[END], now - delay)
        oldest = min(oldest, reached)
        if reached + most_passed < cursor[END]:
            longest = min(longest, times[reached + most_passed] - (now - delay))
    cursor[FIRST] = max(cursor[FIRST], oldest - MOST_NODES)
    return longest
