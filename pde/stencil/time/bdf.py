"""Backward differentiation formulas (BDF) of orders 1 to 5, on backward differences at equal steps.

    Σ_{m=1..q} ∇^m y_new / m = h f(y_new)     which is     y_new = known + γ f(y_new),     γ = h / (1 + 1/2 + ... + 1/q)

The polynomial through the last q + 1 values predicts y_new, gives the dense output, and is sampled anew when the step
changes. y_new less the prediction is ∇^(q+1) y_new, and the error is 1/(q + 1) of that. An equilibrium has no
differences, and so stays exactly as it is.
"""

from functools import partial

import numpy as np

from ....core.arrays import UNDERFLOW, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.loops import strict_loop
from ....core.compiling.thread_pool import ThreadPool

HIGHEST_ORDER = 5
#: The value, its differences, and two more by which a higher order is judged.
ROWS = HIGHEST_ORDER + 3
_HARMONIC = np.append(0.0, np.cumsum(1 / np.arange(1, HIGHEST_ORDER + 1)))
#: The smallest terms are added first.
_DOWNWARDS = tuple(range(HIGHEST_ORDER, -1, -1))
#: The entries of the arguments that change from call to call: the order, and a ratio of two times.
_ORDER, _TIME_RATIO = 0, 1


@strict_loop
def _predict(
    predicted: Array, known: Array, differences: Array, harmonic: Array, arguments: Array, first: int, stop: int
) -> None:
    """One pass over all rows that an order could use is quicker than a pass for each that it does."""
    order = int(arguments[_ORDER])
    weights = [(m, 1 - harmonic[m] / harmonic[order]) for m in _DOWNWARDS]
    for i in range(np.uintp(first), np.uintp(stop)):
        total = weighted = 0.0
        for m, weight in weights:
            entry = differences[m, i]
            term = entry if m <= order else 0.0
            total, weighted = total + term, weighted + weight * term
        predicted[i], known[i] = total, weighted


@strict_loop
def _accept(differences: Array, new: Array, predicted: Array, arguments: Array, first: int, stop: int) -> None:
    order = int(arguments[_ORDER])
    value, highest, beyond = differences[0], differences[order + 1], differences[order + 2]
    for i in range(np.uintp(first), np.uintp(stop)):
        kept = value[i] = 0.0 if abs(new[i]) < UNDERFLOW else new[i]
        change = kept - predicted[i]
        beyond[i], highest[i] = change - highest[i], change
    for m in range(order, 0, -1):
        row, above = differences[m], differences[m + 1]
        for i in range(np.uintp(first), np.uintp(stop)):
            row[i] += above[i]


def _basis(m: int, s: float) -> float:
    """s (s + 1) ... (s + m - 1)/m!: the weight of ∇^m in the polynomial, s steps after its newest point."""
    weight = 1.0
    for j in range(m):
        weight *= (s + j) / (j + 1)
    return weight


@strict_loop
def _rescale(differences: Array, arguments: Array, first: int, stop: int) -> None:
    """The k-th difference at the new step takes in only the old ones from k on, so this works in place."""
    order, factor = int(arguments[_ORDER]), arguments[_TIME_RATIO]
    for k in range(1, order + 1):
        row = differences[k]
        for m in range(k, order + 1):
            weight, binomial = 0.0, 1.0
            for j in range(k + 1):
                weight += binomial * _basis(m, -j * factor)
                binomial *= (j - k) / (j + 1)
            source, weight = differences[m], weight - 1 if m == k else weight
            for i in range(np.uintp(first), np.uintp(stop)):
                row[i] += weight * source[i]


@strict_loop
def _interpolate(out: Array, differences: Array, arguments: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for m in range(int(arguments[_ORDER]), -1, -1):
        row, weight = differences[m], _basis(m, arguments[_TIME_RATIO])
        for i in range(len(out)):
            out[i] += weight * row[i]


class Bdf:
    """The method's memory and arithmetic. Its caller solves for the new state, and chooses the step and the order."""

    def __init__(
        self, differences: Array, new: Array, t: float, step: float, order: int, thread_pool: ThreadPool | None = None
    ) -> None:
        #: [row, field, cell].
        self.differences, self.t, self.step = differences, t, step
        self.predicted, self.known, self._between = (aligned(new.shape) for _ in range(3))
        self._arguments, rows = np.zeros(2), differences.reshape(ROWS, -1)
        self.set_order(order)
        in_pieces, predicted = partial((thread_pool or ThreadPool()).in_pieces, new.size), self.predicted.ravel()
        self.predict = in_pieces(_predict.given(predicted, self.known.ravel(), rows, _HARMONIC, self._arguments))
        self._accept = in_pieces(_accept.given(rows, new.ravel(), predicted, self._arguments))
        self._rescale = in_pieces(_rescale.given(rows, self._arguments))
        self._interpolate = _interpolate.bind(self._between.ravel(), rows, self._arguments)

    @property
    def state(self) -> Array:
        return self.differences[0]

    def set_order(self, order: int) -> None:
        self.order = self._arguments[_ORDER] = order
        self.gamma = self.step / _HARMONIC.item(order)

    def set_step(self, step: float) -> None:
        self._arguments[_TIME_RATIO], self.step = step / self.step, step
        self._rescale()
        self.set_order(self.order)

    def accept(self) -> None:
        self._accept()
        self.t += self.step

    def interpolate(self, t: float) -> Array:
        """The state at a time within the step just accepted, in a buffer that the next call overwrites."""
        self._arguments[_TIME_RATIO] = (t - self.t) / self.step
        self._interpolate()
        return self._between
