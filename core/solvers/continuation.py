"""Pseudo-arclength continuation (Keller) of a curve F(z) = 0, and the location of events along it.

From a point z₀ with tangent τ, a step of length s predicts z₀ + s τ, and Newton's method corrects that by solving

    F(z) = 0,   τ · (z - z₀ - s τ) = 0.

The bordered matrix [F'; τ] stays regular at a fold. All lengths are measured against the curve's `scales`, which make
1 the longest step.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ..arrays import TINY, Array

_FIRST_STEP, _SHORTEST_STEP = 0.2, 1e-6
#: A step is accepted if the tangent turns by less than this many radians, and the prediction misses by less than this
#: share of the step. Chords are then close enough to the curve to be drawn and searched.
_MOST_TURN, _MOST_MISS = 0.2, 0.2
#: The factor on the step after one that turned by less than half as much, after any other, and after a rejection.
_GROWTH_IF_STRAIGHT, _GROWTH, _REDUCTION = 1.6, 1.1, 2.5
#: A sharp turn that survives a step this short is a corner of the model itself, and is accepted.
_CORNER_STEP = 1e-4
#: `Curve.too_far` cannot reject a step below this, since what it watches may jump.
_SHORTEST_WATCHED_STEP = 0.01
#: A correction of this many steps has left the curve for good.
_DIVERGED = 1e3
#: Against z, the corrections that rounding alone causes.
_ROUNDING = 1e-14
#: Keeps a determinant that is computed through its logarithm within double precision.
_LARGEST_LOG = 600
#: Equations are dependent if their scaled Jacobian has a singular value below this.
_DEPENDENT = 1e-11
#: A point that lands farther than this share of a chord from the interpolating cubic is on another branch.
_STRAY = 0.05
#: As shares of a step, how closely a zero and a dip of a test are located.
_ZERO_TOLERANCE, _DIP_TOLERANCE = 1e-11, 1e-4
#: A curve cannot have closed in fewer points than this; at first it is merely near its start.
_FEWEST_IN_A_LOOP = 9
_MOST_POINTS = 4000

#: Why a curve was not followed farther.
End = Literal["limit", "closed", "too long", "stuck"]


@dataclass(frozen=True)
class Point:
    z: Array
    #: dz/ds, of length 1 when measured against `scales`.
    tangent: Array
    scales: Array
    #: The determinant of the Jacobian bordered by the tangent; it changes sign at a branch point.
    orientation: float

    def heading(self, sense: int) -> "Point":
        """The same point, turned round if `sense` is -1."""
        return Point(self.z, sense * self.tangent, self.scales, sense * self.orientation)


#: A function that changes sign at an event.
PointTest = Callable[[Point], float]
#: Functions that are all positive in the region of interest.
Limits = Callable[[Point], Array]


class Curve(ABC):
    """m equations in m + 1 unknowns."""

    #: The scaled correction at which Newton's method has converged.
    tolerance = 1e-10

    @abstractmethod
    def system(self, z: Array) -> tuple[Array, Array]:
        """F and its Jacobian."""

    @abstractmethod
    def scales(self, z: Array) -> Array:
        """The longest step in each unknown."""

    def anchor(self, z: Array) -> None:  # noqa: B027 (most curves need no anchor)
        """Called with a known point before its neighbours are sought."""

    def too_far(self, before: Point, after: Point) -> bool:
        """Whether a step might pass over events, although it follows the curve well."""
        return False

    def correct(self, guess: Array, direction: Array, iterations: int = 8) -> Point | None:
        """The point of the curve in the plane through `guess` that is normal to `direction`."""
        scales, z = self.scales(guess), guess.copy()
        normal = direction / scales / np.linalg.norm(direction / scales)
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                residual, matrix = self.system(z)
                row_sizes = np.abs(matrix * scales).max(1)
                bordered = np.vstack([matrix * scales / row_sizes[:, None], normal])
                # One solve gives both Newton's step, from (-F, 0), and the tangent, from (0, 1).
                sides = np.zeros((len(z), 2))
                sides[:-1, 0], sides[-1, 1] = -residual / row_sizes, 1.0
                if not np.isfinite(bordered).all() or not np.isfinite(sides).all():
                    return None
                try:
                    step, tangent = np.linalg.solve(bordered, sides).T
                except np.linalg.LinAlgError:
                    return None
                z += step * scales
                if np.abs(step).max() < self.tolerance + _ROUNDING * np.abs(z / scales).max():
                    length = np.linalg.norm(tangent)
                    sign, log_size = np.linalg.slogdet(bordered)
                    volume = np.exp(np.clip(log_size + np.log(row_sizes).sum(), -_LARGEST_LOG, _LARGEST_LOG))
                    return Point(z, tangent / length * scales, scales, float(sign * volume * length))
                if np.abs(step).max() > _DIVERGED:
                    return None
        return None

    def start(self, z: Array) -> Point | None:
        """The curve's point next to `z`, with either of its two directions."""
        self.anchor(z)
        with np.errstate(all="ignore"):
            matrix = self.system(z)[1] * self.scales(z)
            matrix = matrix / np.abs(matrix).max(1, keepdims=True)
        if not np.isfinite(matrix).all():
            return None
        _, singular_values, directions = np.linalg.svd(matrix)
        if not singular_values[-1] > _DEPENDENT:
            # Dependent equations leave a surface, not a curve.
            return None
        return self.correct(z, directions[-1] * self.scales(z))

    def _step(self, point: Point, step: float) -> tuple[Point, float] | None:
        """The next point and how far the tangent has turned; None if the step is rejected."""
        self.anchor(point.z)
        guess = point.z + step * point.tangent
        found = self.correct(guess, point.tangent)
        if found is None:
            return None
        old, new = point.tangent / found.scales, found.tangent / found.scales
        turn = float(np.linalg.norm(old / np.linalg.norm(old) - new))
        miss = np.linalg.norm((found.z - guess) / found.scales) / step
        if step < _CORNER_STEP:
            return found, turn
        if not (turn < _MOST_TURN and miss < _MOST_MISS):
            return None
        if step > _SHORTEST_WATCHED_STEP and self.too_far(point, found):
            return None
        return found, turn

    def trace(self, start: Point, sense: int = 1, first_step: float = _FIRST_STEP) -> Iterator[Point]:
        """Points from `start` on, until the step collapses."""
        point, step = start.heading(sense), first_step
        yield point
        while step > _SHORTEST_STEP:
            if (taken := self._step(point, step)) is None:
                step /= _REDUCTION
                continue
            point, turn = taken
            step = min(step * (_GROWTH_IF_STRAIGHT if turn < _MOST_TURN / 2 else _GROWTH), 1.0)
            yield point

    def between(self, a: Point, b: Point, share: float) -> Point:
        """The point this share of the way from a to b: cubic Hermite interpolation, corrected onto the curve."""
        if share == 0:
            return a
        if share == 1:
            return b
        chord = b.z - a.z
        length = np.linalg.norm(chord / a.scales)
        bend_a, bend_b = (p.tangent / np.linalg.norm(p.tangent / a.scales) * length - chord for p in (a, b))
        guess = a.z + share * chord + share * (1 - share) * ((1 - share) * bend_a - share * bend_b)
        self.anchor(a.z)
        # Exactly at a branch point the corrector is singular, but the cubic is already very close.
        found = self.correct(guess, chord)
        if found is None or np.linalg.norm((found.z - guess) / a.scales) > _STRAY * length:
            return Point(guess, chord / length, a.scales, 0.0)
        return found

    def locate(self, a: Point, b: Point, test: PointTest) -> Point:
        """The zero of a test whose signs at a and b differ, by Brent's method."""
        from scipy.optimize import brentq

        share = brentq(lambda share: test(self.between(a, b, share)), 0, 1, xtol=_ZERO_TOLERANCE, disp=False)
        return self.between(a, b, share)

    def _zeros_of_dip(self, a: Point, b: Point, test: PointTest, sign: float) -> list[Point]:
        """The two zeros of a test that has the same `sign` at a and b, if it dips through zero between them."""
        from scipy.optimize import minimize_scalar

        dip = minimize_scalar(
            lambda share: sign * test(self.between(a, b, share)),
            bounds=(0, 1),
            method="bounded",
            options={"xatol": _DIP_TOLERANCE},
        )
        if not dip.fun < 0:
            return []
        middle = self.between(a, b, dip.x)
        return [self.locate(a, middle, test), self.locate(middle, b, test)]

    def zeros(self, points: list[Point], values: Array, test: PointTest) -> list[tuple[int, Point]]:
        """Every zero of a test with these values at the points, each with the index of the point before it."""
        found = []
        # A value of exactly 0 is lost in rounding. One such point may lie within a change of sign, but not a stretch.
        signed: list[int] = np.flatnonzero(np.abs(values) > 0).tolist()
        for i, j in itertools.pairwise(signed):
            if j - i <= 2 and (values[i] > 0) != (values[j] > 0):
                found.append((i, self.locate(points[i], points[j], test)))
        # Where the test's size has a pronounced minimum, a pair of zeros may lie within one step.
        for i in range(1, len(points) - 1):
            sign = np.sign(values[i])
            before, here, after = values[i - 1 : i + 2] * sign
            if 0 < here < min(before, after) and max(before, after) > 2 * here:
                for j in (i - 1, i):
                    found += [(j, zero) for zero in self._zeros_of_dip(points[j], points[j + 1], test, sign)]
        return found


#: A step changes an unknown by at most this share of itself, so that one which spans decades is followed in each.
_RELATIVE_STEP = 0.15
#: Near zero, the share of an unknown's typical size that takes the place of its own.
_SIZE_FLOOR = 0.1
#: The fewest steps across a parameter's range, and the longest step at zero as a share of that range.
_STEPS_ACROSS, _STEP_AT_ZERO = 100, 2e-4


def state_scales(state: Array, typical_sizes: Array) -> Array:
    """The longest step in each entry of a state."""
    return _RELATIVE_STEP * (np.abs(state) + _SIZE_FLOOR * typical_sizes)


def parameter_scale(value: Any, low: Any, high: Any) -> Any:
    """The longest step in a parameter that ranges from `low` to `high`. All three may be arrays."""
    return np.minimum((high - low) / _STEPS_ACROSS, _RELATIVE_STEP * abs(value) + _STEP_AT_ZERO * (high - low))


#: The curve stays within a tenth of a chord's length of it, and chords count as at most 2 long. All are squares.
_SQUARED_SAG, _SQUARED_LONGEST_CHORD, _SQUARED_SLACK = 0.01, 4, 1e-8


def lies_on(z: Array, path: Array, scales: Array) -> bool:
    """Whether z is on the curve through the rows of `path`, up to the sag of its chords."""
    starts, chords = (path[:-1] - z) / scales, np.diff(path, axis=0) / scales
    squared_lengths = (chords**2).sum(1) + TINY
    nearest_shares = np.clip(-(starts * chords).sum(1) / squared_lengths, 0, 1)
    squared_gaps = ((starts + nearest_shares[:, None] * chords) ** 2).sum(1)
    allowed = _SQUARED_SAG * np.minimum(squared_lengths, _SQUARED_LONGEST_CHORD) + _SQUARED_SLACK
    return bool((squared_gaps < allowed).any())


def _limit(limits: Limits, index: Any, point: Point) -> float:
    return float(limits(point)[index])


def _exit_point(curve: Curve, inside: Point, outside: Point, limits: Limits) -> Point | None:
    """Where a step first leaves the region; None if it began on the edge."""
    for i in np.flatnonzero(limits(outside) < 0):
        if limits(outside)[i] < 0 < limits(inside)[i]:
            outside = curve.locate(inside, outside, partial(_limit, limits, i))
        elif limits(outside)[i] < 0:
            return None
    return outside


def follow_within(curve: Curve, start: Point, sense: int, limits: Limits) -> tuple[list[Point], End]:
    """The points up to where one of the `limits` turns negative, and why they end."""
    points: list[Point] = []
    for point in curve.trace(start, sense):
        if points and (limits(point) < 0).any():
            last = _exit_point(curve, points[-1], point, limits)
            return (points if last is None else [*points, last]), "limit"
        if len(points) >= _FEWEST_IN_A_LOOP and lies_on(start.z, np.array([points[-1].z, point.z]), start.scales):
            return [*points, points[0]], "closed"
        points.append(point)
        if len(points) >= _MOST_POINTS:
            return points, "too long"
    return points, "stuck"


def follow_both_ways(curve: Curve, start: Point, limits: Limits) -> tuple[list[Point], list[End]]:
    """All points in one direction of travel, and why they end at the first and at the last."""
    onwards, end = follow_within(curve, start, 1, limits)
    if end == "closed":
        return onwards, [end, end]
    back, beginning = follow_within(curve, start, -1, limits)
    return [point.heading(-1) for point in reversed(back[1:])] + onwards, [beginning, end]
