"""Exponential Adams methods for d/dt û = L û + N(û): predict, evaluate, correct, evaluate.

The linear part is integrated exactly. N is replaced by the polynomial through its last q values, and then
by the one through the predicted value too. The result has order q + 1 however stiff L is, for two
evaluations of N, and the correction is the error estimate.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..kernels.base import Array
from . import loops
from .fftw import aligned
from .system import System

MOST_POINTS = 8
_SLOTS = MOST_POINTS + 1


@cache
def _lagrange(nodes: tuple[int, ...]) -> Array:
    """Row j holds the coefficients, lowest first, of the polynomial that is 1 at node j and 0 at the others."""
    rows = []
    for node in nodes:
        others = [other for other in nodes if other != node]
        rows.append(np.atleast_1d(np.poly(others))[::-1] / math.prod(node - other for other in others))
    return np.array(rows)


def _integrals(polynomials: Array, step: float, fraction: float = 1.0) -> Array:
    """How exp(hL) and each polynomial's ∫ exp((θ - s)hL) p(s) h ds over [0, θ] combine the φ_m(θhL)."""
    count, terms = polynomials.shape
    matrix = np.zeros((count + 1, terms + 1))
    matrix[0, 0] = 1.0
    matrix[1:, 1:] = polynomials * [step * math.factorial(m) * fraction ** (m + 1) for m in range(terms)]
    return matrix


def _past(points: int) -> tuple[int, ...]:
    return tuple(range(0, -points, -1))


@cache
def _step_polynomials(points: int) -> Array:
    return np.vstack([np.pad(_lagrange(_past(points)), [(0, 0), (0, 1)]), _lagrange((1, *_past(points)))[0]])


@lru_cache(maxsize=512)
def _interpolation(points: int, places: tuple[float, ...]) -> Array:
    """The matrix from values at 0, -1, -2, ... to values at `places`."""
    nodes = _past(points)
    return np.array(
        [
            [math.prod((at - other) / (j - other) for other in nodes if other != j) for j in nodes]
            for at in places
        ],
        float,
    )


@cache
def _differences(orders: tuple[int, ...]) -> Array:
    return np.array([[(-1.0) ** j * math.comb(q, j) for j in range(max(orders) + 1)] for q in orders])


class Adams:
    """The method's memory and arithmetic. Its caller chooses the step and the number of points."""

    def __init__(self, system: System, t: float, state: Array) -> None:
        self.t, self.step, self.points = t, 0.0, 1
        self._slots = tuple(range(_SLOTS))
        #: How many of the newest values of N are evenly spaced.
        self.known = 1
        self._attach(system)
        self.state[:] = self._previous[:] = state
        self.restart()

    def _attach(self, system: System) -> None:
        self.system = system
        shape = system.state.shape
        self.state, self._previous, self._expected = (aligned(shape) for _ in range(3))
        self._history = aligned((_SLOTS, *shape))
        self._scratch, self._estimates = aligned((_SLOTS, 256)), np.zeros(3)
        self._recent: dict[tuple[float, int], Array] = {}

    def restart(self) -> None:
        """Forget the past, as is needed when the split between L and N changes."""
        self.system.state[:] = self.state
        self._history[self._slots[0]] = self.system.evaluate(self.t)
        self.known = self.points = 1

    def change_system(self, system: System) -> None:
        """Go on with the same model on another grid, or with another split."""
        old, state, history = self.system, self.state, self._history
        self._attach(system)
        for source, target in zip([state, *history], [self.state, *self._history], strict=True):
            target[:] = system.rows(old.grid.transfer(old.spectra(source), system.grid))
        self.configure(self.step, self.points)

    def configure(self, step: float, points: int) -> None:
        """Set the step and the number of past values used, of which enough must be known."""
        if step != self.step and self.known > 1:
            self.known = points
            matrix = _interpolation(points, tuple(j * step / self.step for j in _past(points)))
            flat = self._history.reshape(_SLOTS, -1)
            loops.combine(flat, flat, np.array(self._slots[:points]), matrix, self._scratch)
        self.step, self.points = step, points
        weights = self._recent.pop((step, points), None)
        if weights is None:
            weights = self.system.linear.weights(step, _integrals(_step_polynomials(points), step))
        if len(self._recent) > 4:
            del self._recent[next(iter(self._recent))]
        self._weights = self._recent[step, points] = weights
        self._gain, self._onwards = weights[-1], _interpolation(points, (1.0,))[0]

    def attempt(self, limits: Array, report: Array) -> float:
        """Try one step; the ratio of its error estimate to what is allowed (see `loops.correct`)."""
        system, linear = self.system, self.system.linear
        slots = self._slots[: self.points]
        linear.predict(
            system.state, self._expected, self.state, self._history, slots, self._weights, self._onwards
        )
        rates = system.evaluate(self.t + self.step)
        return linear.correct(system.state, rates, self._expected, self._gain, limits, report)

    def accept(self) -> None:
        self.t += self.step
        self._slots = self._slots[-1:] + self._slots[:-1]
        self._history[self._slots[0]] = self.system.evaluate(self.t)
        self.state, self._previous = self._previous, self.state
        self.state[:] = self.system.state
        if self.known < _SLOTS:
            self.known += 1

    def estimates(self, report: Array) -> dict[int, float]:
        """The error ratio that the last step would have had with one point fewer, as many, or one more."""
        orders = tuple(q for q in (self.points - 1, self.points, self.points + 1) if 0 < q < self.known)
        slots, damping = np.array(self._slots[: orders[-1] + 1]), self.system.linear.damping(self._gain)
        out = self._estimates
        loops.combination_errors(
            self._history, slots, _differences(orders), damping, report, self._scratch, out
        )
        return dict(zip(orders, out.tolist(), strict=False))

    def interpolate(self, t: float) -> Array:
        """The state at a time within the step just accepted, to the method's own order."""
        if t >= self.t:
            return self.state.copy()
        fraction = 1 - (self.t - t) / self.step
        matrix = _integrals(_lagrange((1, *_past(self.points))), self.step, fraction)
        linear, slots = self.system.linear, self._slots[: self.points + 1]
        out, weights = np.empty_like(self.state), linear.weights(fraction * self.step, matrix)
        linear.predict(out, self._expected, self._previous, self._history, slots, weights, np.zeros(_SLOTS))
        return out

    def snapshot(self) -> dict[str, Any]:
        history = self._history[list(self._slots[: self.known])]
        return {"t": self.t, "step": self.step, "points": self.points} | {
            "state": self.state.copy(),
            "previous": self._previous.copy(),
            "history": history,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.t, self.step, self.known = saved["t"], saved["step"], len(saved["history"])
        self._slots = tuple(range(_SLOTS))
        self.state[:], self._previous[:] = saved["state"], saved["previous"]
        self._history[: self.known] = saved["history"]
        self.configure(self.step, saved["points"])
