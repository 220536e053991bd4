"""Curves with few unknowns and a dense Jacobian, followed whole through a region; see `continuation`."""

import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np

from ..arrays import SOLVER_NOISE, SQRT_EPSILON, TINY, Array
from .continuation import MAX_STEPS, BorderedSolver, Curve, CurvePoint, Segment, StepControl
from .linear import DenseLU
from .newton import System

#: Equations are dependent if their scaled Jacobian has a singular value below this.
_DEPENDENT = 1e-11
#: A curve cannot have closed in fewer points than this; at first it is merely near its start.
_MIN_POINTS_IN_LOOP = 9
#: A step changes an unknown by at most this share of itself, so that one which spans decades is followed in each.
_RELATIVE_STEP = 0.15
#: Near zero, the share of an unknown's typical size that takes the place of its own.
_SIZE_FLOOR = 0.1
#: The fewest steps across a parameter's range.
_STEPS_ACROSS = 100
#: The longest step where the parameter is zero, as a share of its range.
_STEP_AT_ZERO = 2e-4

#: Why a curve was not followed farther.
End = Literal["limit", "closed", "too long", "stuck"]
#: A function that changes sign at an event.
PointTest = Callable[[CurvePoint], float]
#: Functions that are all positive in the region of interest.
Limits = Callable[[CurvePoint], Array]


def _bordered_solver(jacobian: Array, scales: Array, normal: Array) -> BorderedSolver:
    factors = DenseLU(np.vstack([jacobian * scales, normal]))

    def determinant() -> float:
        return factors.determinant_sign * np.exp(np.clip(factors.log_determinant, np.log(TINY), -np.log(TINY)))

    return BorderedSolver(lambda right: factors.solve(right) * scales, determinant, len(scales))


class DenseCurve(Curve[CurvePoint]):
    @abstractmethod
    def system(self, z: Array) -> tuple[Array, Array]:
        """F and its Jacobian."""

    def bordered_system(self, guess: Array, scales: Array, normal: Array) -> System[BorderedSolver]:
        def at(z: Array) -> tuple[Array, Callable[[], BorderedSolver]]:
            residual, jacobian = self.system(z)
            return np.append(residual, 0.0), partial(_bordered_solver, jacobian, scales, normal)

        return at

    def point(self, z: Array, tangent: Array, scales: Array, determinant: float) -> CurvePoint:
        return CurvePoint(z, tangent, scales, determinant)

    def size_of(self, scaled_step: Array) -> float:
        return float(np.abs(scaled_step).max())

    def start(self, z: Array) -> CurvePoint | None:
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

    def segments(self, start: CurvePoint) -> Iterator[Segment[CurvePoint]]:
        """From `start` on, until the step collapses."""
        point, control = start, StepControl()
        while not control.is_lost:
            if segment := control.attempt(self, point):
                control.accept(segment)
                point = segment.last
                yield segment

    def _zeros_of_dip(self, segment: Segment[CurvePoint], test: PointTest, sign: float) -> list[CurvePoint]:
        """The two zeros of a test that has the same `sign` at both ends, if it dips through zero between them."""
        from scipy.optimize import minimize_scalar

        options = {"xatol": SOLVER_NOISE**0.5}
        dip = minimize_scalar(lambda s: sign * test(segment.at(s)), bounds=(0, 1), method="bounded", options=options)
        if not dip.fun < 0:
            return []
        return [segment.at(segment.locate_zero(test, *shares)) for shares in ((0.0, dip.x), (dip.x, 1.0))]

    def zeros(self, points: list[CurvePoint], values: Array, test: PointTest) -> list[tuple[int, CurvePoint]]:
        """Every zero of a test with these values at the points, each with the index of the point before it."""
        found = []
        # A value of exactly 0 is lost in rounding. One such point may lie within a change of sign, but not several.
        signed: list[int] = np.flatnonzero(np.abs(values) > 0).tolist()
        for i, j in itertools.pairwise(signed):
            if j - i <= 2 and (values[i] > 0) != (values[j] > 0):
                found.append((i, Segment(self, points[i], points[j]).zero_of(test)))
        # Where the test's size has a pronounced minimum, a pair of zeros may lie within one step.
        for i in range(1, len(points) - 1):
            sign = np.sign(values[i])
            before, here, after = values[i - 1 : i + 2] * sign
            if 0 < here < min(before, after) and max(before, after) > 2 * here:
                for j in (i - 1, i):
                    segment = Segment(self, points[j], points[j + 1])
                    found += [(j, zero) for zero in self._zeros_of_dip(segment, test, sign)]
        return found


def state_scales(state: Array, typical_sizes: Array) -> Array:
    """The longest step in each entry of a state."""
    return _RELATIVE_STEP * (np.abs(state) + _SIZE_FLOOR * typical_sizes)


def parameter_scale(value: Any, low: Any, high: Any) -> Any:
    """The longest step in a parameter that ranges from `low` to `high`. All three may be arrays."""
    return np.minimum((high - low) / _STEPS_ACROSS, _RELATIVE_STEP * abs(value) + _STEP_AT_ZERO * (high - low))


def lies_on(z: Array, path: Array, scales: Array) -> bool:
    """Whether z is on the curve through the rows of `path`, up to the sag of its chords."""
    starts, chords = (path[:-1] - z) / scales, np.diff(path, axis=0) / scales
    squared_lengths = (chords**2).sum(1) + TINY
    nearest_shares = np.clip(-(starts * chords).sum(1) / squared_lengths, 0, 1)
    squared_gaps = ((starts + nearest_shares[:, None] * chords) ** 2).sum(1)
    # A chord that is far longer than a step was made in other scales, and counts as two steps.
    squared_sags = (DenseCurve.max_turn / 2) ** 2 * np.minimum(squared_lengths, 2**2)
    return bool((squared_gaps < squared_sags + SQRT_EPSILON).any())


def _limit(limits: Limits, index: Any, point: CurvePoint) -> float:
    return float(limits(point)[index])


def _exit_point(curve: DenseCurve, inside: CurvePoint, outside: CurvePoint, limits: Limits) -> CurvePoint | None:
    """Where a step first leaves the region; None if it began on the edge."""
    for i in np.flatnonzero(limits(outside) < 0):
        if limits(outside)[i] < 0 < limits(inside)[i]:
            outside = Segment(curve, inside, outside).zero_of(partial(_limit, limits, i))
        elif limits(outside)[i] < 0:
            return None
    return outside


def _follow_within(curve: DenseCurve, start: CurvePoint, limits: Limits) -> tuple[list[CurvePoint], End]:
    """The points up to where one of the `limits` turns negative, and why they end."""
    points = [start]
    for point in (segment.last for segment in curve.segments(start)):
        if (limits(point) < 0).any():
            last = _exit_point(curve, points[-1], point, limits)
            return (points if last is None else [*points, last]), "limit"
        if len(points) >= _MIN_POINTS_IN_LOOP and lies_on(start.z, np.array([points[-1].z, point.z]), start.scales):
            return [*points, start], "closed"
        points.append(point)
        if len(points) >= MAX_STEPS:
            return points, "too long"
    return points, "stuck"


def follow_both_ways(curve: DenseCurve, start: CurvePoint, limits: Limits) -> tuple[list[CurvePoint], list[End]]:
    """All points in one direction of travel, and why they end at the first and at the last."""
    onwards, end = _follow_within(curve, start, limits)
    if end == "closed":
        return onwards, [end, end]
    back, beginning = _follow_within(curve, start.turned(), limits)
    return [point.turned() for point in reversed(back[1:])] + onwards, [beginning, end]
