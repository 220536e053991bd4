"""Exponential Adams methods for d/dt û = L û + N(û): predict, evaluate, correct, evaluate (PECE).

    û(t + h) = exp(hL) û(t) + h ∫₀¹ exp((1 - s)hL) p(s) ds,     ∫₀¹ exp((1 - s)z) s^m ds = m! φ_{m+1}(z)

The linear part is integrated exactly. p is the polynomial through the last q values of N (Adams-Bashforth), and then
the one through the predicted value too (Adams-Moulton). The result has order q + 1 however stiff L is, for two
evaluations of N, and the correction is the error estimate. When the step changes, the history is interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ..base.polynomials import lagrange_polynomials, lagrange_weights
from . import loops
from .phi import HIGHEST_PHI
from .propagators import AdamsHistory
from .system import SpectralSystem

#: The order q of the predictor is the number of values of N that it uses. The corrector needs φ up to q + 1.
MAX_ORDER = HIGHEST_PHI - 1
#: The history keeps one more value, for the error estimate.
_SLOTS = MAX_ORDER + 1
#: The history is interpolated in blocks of this many floats, which stay in the fastest cache.
_BLOCK = 256
#: Ratios of steps are rounded to this many digits, so that equal ones find their matrix in the cache.
_RATIO_DIGITS = 13


class ErrorReport(NamedTuple):
    """The error of the last attempt at a step, with an entry for each field; see `loops.error_ratio`."""

    ratio: Array
    allowed_in_mean: Array
    allowed_in_variation: Array
    variation: Array
    size: Array


@dataclass(frozen=True, eq=False)
class AdamsSnapshot:
    t: float
    step: float
    order: int
    #: The spectra at t, and one step earlier.
    state: Array
    previous: Array
    #: The values of N at t, t - step, ...
    history: Array
    report: ErrorReport


class _OrderCalls(NamedTuple):
    """The bound loops for one order. `weigh` reads `integrals`, and `rescale` reads `rescaling`."""

    integrals: Array
    rescaling: Array
    weigh: Callable[[], object]
    rescale: Callable[[], object]
    attempt: Callable[[float], float]
    estimate: Callable[[], object]


def _integrals(polynomials: Array, step: float, fraction: float = 1.0) -> Array:
    """How exp(hL) and each polynomial's ∫ exp((θ - s)hL) p(s) h ds over [0, θ] combine the φ_m(θhL)."""
    count, terms = polynomials.shape
    matrix = np.zeros((count + 1, terms + 1))
    matrix[0, 0] = 1.0
    matrix[1:, 1:] = polynomials * [step * math.factorial(m) * fraction ** (m + 1) for m in range(terms)]
    return matrix


def _history_nodes(order: int) -> tuple[int, ...]:
    return tuple(range(0, -order, -1))


@cache
def _step_integrals(order: int) -> Array:
    """`_integrals` at h = 1 for the predictor's Lagrange polynomials, and then the corrector's for the new value."""
    nodes = _history_nodes(order)
    polynomials = np.zeros((order + 1, order + 1))
    polynomials[:-1, :-1], polynomials[-1] = lagrange_polynomials(nodes), lagrange_polynomials((1, *nodes))[0]
    return _integrals(polynomials, 1.0)


@lru_cache(maxsize=2048)
def _rescaling(order: int, ratio: float) -> Array:
    return lagrange_weights(_history_nodes(order), [ratio * j for j in _history_nodes(order)])


@cache
def _extrapolation(order: int) -> Array:
    return lagrange_weights(_history_nodes(order), [1.0])[0]


@cache
def _differences(order: int) -> Array:
    """The backward differences of this order and of its two neighbours."""
    return np.array([[(-1.0) ** j * math.comb(q, j) for j in range(_SLOTS)] for q in range(order - 1, order + 2)])


class Adams:
    """The method's history and arithmetic. `step_control` chooses the step and the order."""

    def __init__(self, system: SpectralSystem, t: float, state: Array) -> None:
        self.t, self.step, self.order = t, 0.0, 1
        self._limits, self._report = np.ones((len(state), len(loops.LIMITS))), np.ones((len(state), len(loops.REPORT)))
        #: Views that follow each attempt.
        self.report = ErrorReport(*self._report.T)
        self._cursor, self._estimates = np.zeros(2, np.int64), np.zeros(loops.ORDERS)
        self._advance, self._weighed_step = loops.advance_cursor.bind(self._cursor, _SLOTS), np.zeros(1)
        self._attach(system)
        self._states[:] = state
        self.restart()

    def set_limits(
        self, tolerance: Array | float, rounding: float, least_sizes: list[float], first_means: list[float]
    ) -> None:
        """What the error may be; see `loops.error_ratio`."""
        limits = self._limits
        limits[:, loops.TOLERANCE], limits[:, loops.ROUNDING_LEVEL] = tolerance, rounding
        limits[:, loops.LEAST_SIZE], limits[:, loops.FIRST_MEAN] = least_sizes, first_means

    def _attach(self, system: SpectralSystem) -> None:
        self.system, shape = system, system.state.shape
        self._expected, self._states, self._history = aligned(shape), aligned((2, *shape)), aligned((_SLOTS, *shape))
        self._arrays = AdamsHistory(self._states, self._history, self._cursor)
        linear, thread_pool, flat = system.linear, system.thread_pool, self._history.reshape(_SLOTS, -1)
        store_step = loops.store_step.given(
            self._states.reshape(2, -1), flat, self._cursor, system.state.ravel(), system.rates.ravel()
        )
        in_shares = thread_pool.call(
            [store_step(part.start, part.stop) for part in thread_pool.shares(system.state.size)]
        )
        self._accept = system.evaluation_between([], [in_shares, self._advance])
        self._recombiners = [
            loops.recombine.given(flat, self._cursor, aligned((_SLOTS, _BLOCK)), part.start, part.stop)
            for part in thread_pool.shares(math.ceil(system.state.size / _BLOCK))
        ]
        sums = np.zeros((len(linear.blocks), len(system.state), loops.ORDERS))
        self._predictor = linear.predictor(system.state, self._expected, self._arrays)
        self._corrector = linear.corrector(system.state, system.rates, self._expected, sums)
        self._estimator = linear.estimator(self._arrays, sums)
        self._error_ratio = loops.error_ratio.bind(system.state, sums, self._limits, self._report)
        self._difference_ratios = loops.difference_ratios.bind(self._estimates, sums, self._report)
        #: The rows multiply the state, each stored value of N, and last the error in the prediction of N. A run seldom
        #: comes back to a step and an order soon enough for several sets to pay.
        self._weights = linear.room_for_weights(_SLOTS + 1)
        self._weights_between: Array | None = None
        self._calls_by_order: dict[int, _OrderCalls] = {}

    @property
    def state(self) -> Array:
        return self._states[self._cursor[loops.CURRENT]]

    @property
    def earliest(self) -> float:
        """The start of the last step. Before it, `interpolate` would extrapolate."""
        return self.t - self.step

    def _newest(self, count: int) -> Array:
        return (self._cursor[loops.NEWEST] + np.arange(count)) % _SLOTS

    def restart(self) -> None:
        """Drop the history, as is needed when the split between L and N changes."""
        self.system.state[:] = self.state
        self._history[self._cursor[loops.NEWEST]] = self.system.evaluate(self.t)
        #: How many of the newest values of N are evenly spaced.
        self.known = self.order = 1

    def change_system(self, system: SpectralSystem) -> None:
        """Go on with the same model on another grid, or with another split."""
        old, state, history = self.system, self.state, self._history
        self._attach(system)
        # The first touch of new memory is slow, so the threads share it.
        pairs = [
            *((self._history[part], history[part]) for part in system.thread_pool.shares(_SLOTS)),
            (self.state, state),
        ]
        move = old.grid.transfer_into
        tasks = [[partial(move, system.spectra(to), old.spectra(source), system.grid)] for to, source in pairs]
        for call in system.thread_pool.calls([tasks]):
            call()
        self.configure(self.step, self.order)

    def configure(self, step: float, order: int) -> None:
        """Set the step and the order, for which enough values of N must be `known`."""
        if order not in self._calls_by_order:
            self._calls_by_order[order] = self._prepare(order)
        calls = self._calls = self._calls_by_order[order]
        if step != self.step and self.known > 1:
            self.known = order
            calls.rescaling[:] = _rescaling(order, round(step / self.step, _RATIO_DIGITS))
            calls.rescale()
        self.step, self.order, self._weighed_step[0] = step, order, step
        np.multiply(_step_integrals(order)[1:], step, calls.integrals[1:])
        calls.weigh()

    def _prepare(self, order: int) -> _OrderCalls:
        system, weights, gain = self.system, self._weights, self._weights[order + 1]
        integrals, rescaling = _step_integrals(order).copy(), np.zeros((order, order))
        predict, correct = self._predictor(weights, _extrapolation(order)), self._corrector(gain)
        return _OrderCalls(
            integrals,
            rescaling,
            weigh=system.linear.weigher(weights, self._weighed_step, integrals),
            rescale=system.thread_pool.call([bind(rescaling, (0,) * order) for bind in self._recombiners]),
            attempt=system.evaluation_between([predict], [correct, self._error_ratio]),
            estimate=self._estimator(gain, _differences(order)),
        )

    def attempt(self) -> float:
        """Try one step; the ratio of its error estimate to what is allowed."""
        return self._calls.attempt(self.t + self.step)

    def accept(self) -> None:
        self.t += self.step
        self._accept(self.t)
        if self.known < _SLOTS:
            self.known += 1

    def estimates(self) -> dict[int, float]:
        """The error ratio that the last step would have had at its order, and at the two next to it."""
        self._calls.estimate()
        self._difference_ratios()
        return {q: ratio for q, ratio in enumerate(self._estimates.tolist(), self.order - 1) if 0 < q < self.known}

    def interpolate(self, t: float) -> Array:
        """The state at a time within the step just accepted, to the method's own order."""
        if t >= self.t:
            return self.state.copy()
        assert t >= self.earliest - 4 * math.ulp(self.t), "this time lies before the last step"
        fraction, linear = 1 - (self.t - t) / self.step, self.system.linear
        matrix = _integrals(lagrange_polynomials((1, *_history_nodes(self.order))), self.step, fraction)
        if self._weights_between is None:
            self._weights_between = linear.room_for_weights(_SLOTS + 1)
        linear.weigher(self._weights_between, np.array([fraction * self.step]), matrix)()
        # This is a partial step from the previous state, through all the values of N that are known now.
        cursor = self._cursor.copy()
        cursor[loops.CURRENT] = 1 - cursor[loops.CURRENT]
        out, from_previous = np.empty_like(self.state), self._arrays._replace(cursor=cursor)
        linear.predictor(out, self._expected, from_previous)(self._weights_between, np.zeros(self.order + 1))()
        return out

    def snapshot(self) -> AdamsSnapshot:
        return AdamsSnapshot(
            t=self.t,
            step=self.step,
            order=self.order,
            state=self.state.copy(),
            previous=self._states[1 - self._cursor[loops.CURRENT]].copy(),
            history=self._history[self._newest(self.known)],
            report=ErrorReport(*self._report.T.copy()),
        )

    def restore(self, saved: AdamsSnapshot) -> None:
        self.t, self.step, self.known = saved.t, saved.step, len(saved.history)
        self._cursor[:] = 0
        self._states[:] = saved.state, saved.previous
        self._history[: self.known] = saved.history
        self._report.T[:] = saved.report
        self.configure(self.step, saved.order)
