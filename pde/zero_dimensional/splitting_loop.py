"""The compiled steps with noise: Strang's splitting into half a Heun step, the noise, and the other half.

Each step is chosen from the state before its noise is drawn, and is a unit times a power of 2. It covers at most a
given share of the fastest e-folding time. For the reactions that rate is the spectral radius ρ of the Jacobian's
absolute values A, which does not depend on the fields' units. No eigenvalue is needed: ρ < σ exactly if σ - A is an
M-matrix, that is, if Gaussian elimination meets only positive pivots.
"""

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.loops import strict_loop
from ...core.compiling.translation.calling import enter_row
from ..base.failures import CLOCK_PRECISION, MOST_FORCED_STEPS, SHORTEST_STEP
from ..noise.increment_loop import VARIANCE
from ..noise.random_numbers import HALVINGS, SAME_TIME
from ..noise.step_control import FIRST_STEP_SHARE, STEPS_AHEAD
from .history import begin_piece
from .normals import BLOCK
from .outcomes import FAILED, PAUSED, REACHED
from .stochastic import LEAST, LIFTED, SIZES

# The rows of the table of calls.
DRIFT = 0
#: The rates that bound the step.
RATES = 1
#: From here on there is one call for each noise.
FIRST_NOISE = 2

# The entries of the clock. The time and the step are multiples of `unit_of_steps`, which makes them exact.
NOW = 0
STEP = 1
#: The number of the step for which STEP was chosen.
CHOSEN_FOR = 2
#: How many steps in a row were longer than the rates allow.
FORCED = 3
#: The time up to which the forcing has been examined.
HORIZON = 4
#: The longest step that the forcing allows until then.
FOR_FORCING = 5
#: The longest step that it can allow at any time.
FOR_FEATURES = 6
CLOCK_SIZE = FOR_FEATURES + 1

#: The row of the increment, counted from the end. Each field's size comes before it.
INCREMENT_ROW = -2
#: The row of the increment's variance.
VARIANCE_ROW = -1

#: These steps are cheap, and so this many times shorter than on a domain. A linear equation's variance, which
#: exponential steps get exactly, is then right to 1e-4 by default.
SHORTER_THAN_ON_DOMAIN = 4
#: The forcing is examined as far ahead in time as on a domain.
FORCING_STEPS_AHEAD = SHORTER_THAN_ON_DOMAIN * STEPS_AHEAD


def _evaluate(calls: Array, which: int, scalars: Array, rows: Array, span: Array, piece: Array, t: float) -> None:
    """The piece of the step under way is a straight line to the fields in `rows`."""
    scalars[0] = span[1] = t
    for i in range(piece.shape[1]):
        piece[1, i] = rows[i, 0] - piece[0, i]
    enter_row(calls, which)


def _step(
    calls: Array,
    scalars: Array,
    rows: Array,
    drift: Array,
    first_drift: Array,
    numbers: Array,
    span: Array,
    piece: Array,
    h: float,
    normals: Array,
    is_reversed: bool,
) -> None:
    """It changes the fields in `rows`. span[0] is the time of the step's start."""
    for half in range(2):
        for stage in range(2):
            _evaluate(calls, DRIFT, scalars, rows, span, piece, span[0] + (half + stage) * h / 2)
            for i in range(len(drift)):
                rows[i, 0] += h / 4 * (drift[i, 0] - first_drift[i]) if stage else h / 2 * drift[i, 0]
                first_drift[i] = drift[i, 0]
        for turn in range(0 if half else len(normals)):
            noise = len(normals) - 1 - turn if is_reversed else turn
            rows[INCREMENT_ROW, 0] = np.sqrt(h) * normals[noise]
            rows[VARIANCE_ROW, 0] = numbers[VARIANCE] = h
            enter_row(calls, FIRST_NOISE + noise)


def _is_slower(matrix: Array, rates: Array, places: Array, bound: float) -> bool:
    """Whether the spectral radius is below the bound. The first `rates` are the entries at the `places`."""
    matrix[:] = 0.0
    for entry in range(len(places)):
        # A root has no slope at zero.
        matrix[places[entry, 0], places[entry, 1]] = rates[entry, 0] if rates[entry, 0] < np.inf else 0.0
    for k in range(len(matrix)):
        pivot = bound - matrix[k, k]
        if not pivot > 0:
            return False
        for i in range(k + 1, len(matrix)):
            for j in range(k + 1, len(matrix) if matrix[i, k] > 0 else 0):
                matrix[i, j] += matrix[i, k] / pivot * matrix[k, j]
    return True


def _longest_allowed(rates: Array, first: int, clock: Array, unit: float, share: float, max_step: float) -> float:
    """The longest step, in the unit, that all but the Jacobian allow. The `rates` from `first` on are the fields'."""
    longest = max_step
    if longest == np.inf:
        # Equations without any rate still need a bound, which grows with the time.
        longest = share * (clock[NOW] + 1) * unit
    for entry in range(first, len(rates)):
        if 0 < rates[entry, 0] < np.inf:
            longest = min(longest, share / rates[entry, 0])
    return min(longest, clock[FOR_FORCING]) / unit


def _choose_step(
    matrix: Array,
    rates: Array,
    places: Array,
    clock: Array,
    overreach: Array,
    unit: float,
    share: float,
    longest: float,
) -> None:
    """A step begins at a multiple of its own length, and is at most twice the last."""
    before = clock[STEP]
    shortest = CLOCK_PRECISION * clock[NOW] + SHORTEST_STEP / unit
    step = 2 * before if np.floor(clock[NOW] / (2 * before)) * 2 * before == clock[NOW] else before
    while step > max(longest, shortest):
        step /= 2
    is_slower = _is_slower(matrix, rates, places, share / (step * unit))
    while step > shortest and not is_slower:
        # The rate is at least the one that this step allows.
        if clock[NOW] > 0 and share * before / step > overreach[0]:
            overreach[0], overreach[1] = share * before / step, before * unit
        step /= 2
        is_slower = _is_slower(matrix, rates, places, share / (step * unit))
    clock[STEP] = step if clock[NOW] > 0 else step * FIRST_STEP_SHARE
    clock[FORCED] = 0.0 if is_slower else clock[FORCED] + 1


def _is_finite(rows: Array, count: int) -> bool:
    is_finite = True
    for i in range(count):
        is_finite &= abs(rows[i, 0]) < BLOW_UP
    return is_finite


@strict_loop
def advance(
    calls: Array,
    scalars: Array,
    rows: Array,
    drift: Array,
    first_drift: Array,
    numbers: Array,
    state: Array,
    times: Array,
    pieces: Array,
    count: Array,
    steps: Array,
    clock: Array,
    target: Array,
    unit: float,
    normals: Array,
    lowest: Array,
    diagnostics: Array,
    drawn: Array,
    rates: Array,
    places: Array,
    matrix: Array,
    overreach: Array,
    share: float,
    max_step: float,
) -> float:
    """Take the steps that end no later than the target. Each covers at most this `share` of an e-folding time."""
    first_size = len(rows) + INCREMENT_ROW - len(state)
    while steps[0] < drawn[0] and count[0] + 1 < len(pieces):
        span, piece = times[count[0] :], pieces[count[0]]
        begin_piece(piece, state, rows)
        if clock[CHOSEN_FOR] != steps[0]:
            if (clock[NOW] + FORCING_STEPS_AHEAD * clock[STEP]) * unit > clock[HORIZON]:
                return PAUSED
            for i in range(len(state)):
                rows[first_size + i, 0] = diagnostics[SIZES, i] = max(diagnostics[SIZES, i], abs(state[i]))
            _evaluate(calls, RATES, scalars, rows, span, piece, span[0])
            longest = _longest_allowed(rates, len(places), clock, unit, share, max_step)
            _choose_step(matrix, rates, places, clock, overreach, unit, share, longest)
            clock[CHOSEN_FOR] = steps[0]
        if clock[NOW] + (1 - SAME_TIME) * clock[STEP] > target[0] / unit:
            return REACHED
        own, h = normals[steps[0] % BLOCK], clock[STEP] * unit
        _step(calls, scalars, rows, drift, first_drift, numbers, span, piece, h, own, steps[0] % 2 == 1)
        if clock[FORCED] > MOST_FORCED_STEPS or not _is_finite(rows, len(state)):
            return FAILED
        for i in range(len(state)):
            state[i] = max(rows[i, 0], lowest[i])
            diagnostics[LIFTED, i] += state[i] - rows[i, 0]
            piece[1, i] = state[i] - piece[0, i]
        clock[NOW] += clock[STEP]
        span[1] = clock[NOW] * unit
        count[0] += 1
        steps[0] += 1
    return PAUSED


def _path_at(share: float, end: float, bridge: Array) -> float:
    """A Brownian path from 0 at 0 to `end` at 1, filled in by halving (Lévy's construction)."""
    low, high, at_low, at_high, place, path = 0.0, 1.0, 0.0, end, 1, 0.0
    for halving in range(HALVINGS + 1):
        middle = share if halving == HALVINGS else (low + high) / 2
        part = (middle - low) / (high - low)
        path = at_low + part * (at_high - at_low) + np.sqrt(part * (high - middle)) * bridge[place]
        if share < middle:
            high, at_high, place = middle, path, 2 * place
        else:
            low, at_low, place = middle, path, 2 * place + 1
    return path


@strict_loop
def reach_frame(
    calls: Array,
    scalars: Array,
    rows: Array,
    drift: Array,
    first_drift: Array,
    numbers: Array,
    state: Array,
    times: Array,
    pieces: Array,
    count: Array,
    steps: Array,
    clock: Array,
    target: Array,
    unit: float,
    normals: Array,
    lowest: Array,
    diagnostics: Array,
    bridge: Array,
    shortened: Array,
) -> float:
    """Put the fields at the target into `rows`, by a shorter step on the next one's Brownian path."""
    span, piece = times[count[0] :], pieces[count[0]]
    h = target[0] - span[0]
    share = h / (clock[STEP] * unit)
    begin_piece(piece, state, rows)
    if share > SAME_TIME:
        for noise in range(len(shortened)):
            shortened[noise] = _path_at(share, normals[steps[0] % BLOCK, noise], bridge[:, noise]) / np.sqrt(share)
        _step(calls, scalars, rows, drift, first_drift, numbers, span, piece, h, shortened, steps[0] % 2 == 1)
    if not _is_finite(rows, len(state)):
        return FAILED
    for i in range(len(state)):
        rows[i, 0] = max(rows[i, 0], lowest[i])
        diagnostics[LEAST, i] = min(diagnostics[LEAST, i], rows[i, 0])
    return REACHED
