"""The weighted maximum norm in which a step's error is measured: a step is accepted if it is at most 1.

    norm = max over fields and cells of |error| / allowed,     allowed = min(allowance, tail's allowance) + slack

The allowance comes from the field's `scales`, that of a tail from `tails`, and the slack at a corner from `roughness`.
An error that all cells share is measured against the mean's allowance. A value below its field's bound is an error too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....core.arrays import EPSILON, UNDERFLOW, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.loops import Loop
from ....core.compiling.thread_pool import POINTS_TO_PIECE, Task, ThreadPool, pieces
from ..assembly.system import StencilSystem
from . import tails
from .bdf import Bdf
from .scales import (
    CELL_ALLOWANCE,
    EXTREMES,
    LOWEST,
    MEAN_ALLOWANCE,
    RATIO,
    SIZE,
    find_extremes,
    set_scales,
    tolerance_floor,
)


@Loop
def _mean_errors(errors: Array, shares: Array, means: Array, first: int, stop: int) -> None:
    for f in range(len(errors)):
        error, mean = errors[f], 0.0
        for i in range(np.uintp(first), np.uintp(stop)):
            mean += shares[i] * error[i]
        means[f] = mean


@Loop
def _subtract(out: Array, values: Array, others: Array, first: int, stop: int) -> None:
    for f in range(len(out)):
        for i in range(np.uintp(first), np.uintp(stop)):
            out[f, i] = values[f, i] - others[f, i]


def _total(by_piece: Array, field: int) -> float:
    total = 0.0
    for piece in range(len(by_piece)):
        total += by_piece[piece, field]
    return total


@Loop
def _largest_ratios(errors: Array, allowed: Array, means: Array, ratios: Array, first: int, stop: int) -> None:
    for f in range(len(errors)):
        error, limit, mean, ratio = errors[f], allowed[f], _total(means, f), 0.0
        for i in range(np.uintp(first), np.uintp(stop)):
            ratio = np.maximum(ratio, min(abs(error[i]), abs(error[i] - mean)) / limit[i])
        ratios[f] = ratio


@Loop
def _worst_ratio(means: Array, ratios: Array, scales: Array) -> float:
    """Join the pieces' ratios with that of the mean error, and note each field's in its scales."""
    worst = 0.0
    for f in range(len(scales)):
        ratio = abs(_total(means, f)) / scales[f, MEAN_ALLOWANCE]
        for piece in range(len(ratios)):
            ratio = np.maximum(ratio, ratios[piece, f])
        scales[f, RATIO] = ratio if ratio < np.inf else np.inf
        worst = max(worst, scales[f, RATIO])
    return worst


@Loop
def _undershoots(
    state: Array, scales: Array, slack: Array, tolerance: float, worst: Array, first: int, stop: int
) -> None:
    """Write the largest ratio of an undershoot to its limit to `worst`.

    The far end of a tail undershoots in every step, by less than the limit's own rounding. That is clipped at once.
    """
    worst[0] = 0.0
    for f in range(len(state)):
        bound, limit = scales[f, LOWEST], tolerance * scales[f, SIZE] + scales[f, CELL_ALLOWANCE]
        values, deepest = state[f], 0.0
        for i in range(np.uintp(first), np.uintp(stop if bound > -np.inf else first)):
            deepest = np.maximum(deepest, bound - values[i])
        matters = deepest > EPSILON * limit
        for i in range(np.uintp(first), np.uintp(stop if deepest > 0 and not matters else first)):
            values[i] = max(values[i], bound)
        ratio = UNDERFLOW if matters else 0.0
        for i in range(np.uintp(first), np.uintp(stop if matters else first)):
            ratio = np.maximum(ratio, (bound - values[i]) / (limit + slack[f, i]))
        worst[0] = max(worst[0], ratio)


@Loop
def _largest(values: Array) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


class ErrorNorm:
    """`wavenumbers` has each field's rate of decay in a pulled front, or 0."""

    def __init__(
        self,
        method: Bdf,
        system: StencilSystem,
        scales: Array,
        slack: Array,
        tolerance: float,
        wavenumbers: Array,
        thread_pool: ThreadPool,
    ) -> None:
        new, mesh = system.state, system.mesh
        self._system, self._method, self._thread_pool, self._step = system, method, thread_pool, np.zeros(1)
        self._pieces = pieces(mesh.grid.size, POINTS_TO_PIECE)
        self.scales, self.allowed = scales, aligned(new.shape)
        self.allowed[:] = 1.0
        extremes = np.zeros((len(self._pieces), len(new), EXTREMES))
        floor = tolerance_floor(tolerance, system.is_banded)
        rates = tails.envelope_decays(system, scales, wavenumbers)
        tolerance_in_tails = tails.tolerance_in_tails(tolerance)
        along, across = tails.envelope_phases(self.allowed, method, system, rates)
        history = method.differences, method.predicted, slack, mesh.grid.size // mesh.grid.shape[0]
        #: The largest error relative to a cell's own value that a step aims at anywhere.
        self.loosest = tolerance_in_tails if rates.any() else tolerance
        in_tails = rates > 0, tolerance_in_tails, self._step
        self._set_allowed = thread_pool.in_turn(
            [*self._tasks(find_extremes.given(method.state, method.predicted, mesh.shares), extremes), *along],
            [[set_scales.bind(scales, extremes, float(tolerance), floor, mesh.grid.is_open)], *across],
            self._tasks(tails.allow_in_cells.given(self.allowed, scales, *history, *in_tails)),
        )
        #: Update the rates of growth from the system's slopes, just after it has been linearised.
        self.note_growth = tails.note_growth.bind(scales, new, *system.own_slopes)
        worst = np.zeros((len(self._pieces), 1))
        #: How far any value of the system's state lies below its bound, over the tolerance; 0 if none does.
        self.undershoot = thread_pool.in_turn(
            self._tasks(_undershoots.given(new, scales, slack, float(tolerance)), worst),
            [[_largest.bind(worst.ravel())]],
        )

    def _tasks(self, bind: Callable[..., Any], results: Array | None = None) -> list[Task]:
        """A task for each piece of the cells. With `results`, each writes to its own row of them."""
        rows = [()] * len(self._pieces) if results is None else [(row,) for row in results]
        return [[bind(*row, piece.start, piece.stop)] for row, piece in zip(rows, self._pieces, strict=True)]

    def set_allowed(self) -> None:
        """Set `allowed` for the step just predicted."""
        self._step[0] = self._method.step
        self._set_allowed()

    def norm_of(self, errors: Array, difference_of: tuple[Array, Array] | None = None) -> Callable[[], float]:
        """The call that gives the largest ratio of [field, cell] to what is allowed, and notes each field's.

        With `difference_of`, it first writes the one less the other to `errors`.
        """
        means, ratios = np.zeros((2, len(self._pieces), len(errors)))
        first = self._tasks(_mean_errors.given(errors, self._system.mesh.shares), means)
        if difference_of:
            subtractions = self._tasks(_subtract.given(errors, *difference_of))
            first = [[*subtract, *average] for subtract, average in zip(subtractions, first, strict=True)]
        second = self._tasks(_largest_ratios.given(errors, self.allowed, means), ratios)
        return self._thread_pool.in_turn(first, second, [[_worst_ratio.bind(means, ratios, self.scales)]])
