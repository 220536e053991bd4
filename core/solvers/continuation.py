"""Pseudo-arclength continuation (Keller) of a curve F(z) = 0, and the location of events along it.

From a point z₀ with tangent τ, a step of length s predicts a point ẑ near z₀ + s τ. Newton's method corrects that by
solving

    F(z) = 0,   τ · (z - ẑ) = 0.

The bordered matrix [F'; τ] stays regular at a fold. All lengths are measured against the curve's `scales`, which make
1 the longest step. The last entry of z is a parameter.

A `Curve` supplies the equations and their linear solver, a `StepControl` takes the steps, and each step is a `Segment`,
on which folds and the zeros of other test functions are located.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from ..arrays import ROUNDING, SOLVER_NOISE, TINY, Array, Span
from .newton import Solve, System, newton

#: The parameter's place in z.
VALUE = -1
#: A curve's first step. Later ones follow from its curvature.
FIRST_STEP = 0.25
#: A curve that crosses its range a hundred times takes about so many steps. It is then left.
MAX_STEPS = 4000
#: A curve is lost once its step falls below this.
_MIN_STEP = 1e-7
#: A sharp turn that survives a step this short is a corner of the model itself, and is accepted.
_CORNER_STEP = 1e-5
#: A corrector that moves by more than this share of the step may have reached another branch.
_MAX_MISS = 0.25
#: The most that a step grows by after a success.
_MAX_GROWTH = 2.0
#: A rejected step is divided by this.
_REDUCTION = 2.5
#: The most that the curvature is expected to rise by within one step.
_MAX_CURVATURE_RISE = 3.0
#: From a predicted point, an iteration that needs more Jacobians than this is better replaced by a shorter step.
_CORRECTOR_JACOBIANS = 8
#: So many halvings of a segment show whether its ends lie on one branch.
_BISECTIONS = 5


def _length(vector: Array) -> float:
    """Several times quicker than NumPy's norm, for the short vectors of most curves."""
    return np.sqrt(vector.dot(vector))


@dataclass(frozen=True, eq=False)
class CurvePoint:
    z: Array
    #: dz/ds, of length 1 when measured against `scales`.
    tangent: Array
    scales: Array
    #: It has the sign of the Jacobian's determinant, bordered by the tangent, and so changes sign at a branch point.
    #: It is 0 at an interpolated point, and NaN if the linear solver cannot tell it.
    determinant: float

    @property
    def value(self) -> float:
        return float(self.z[VALUE])

    @property
    def orientation(self) -> float:
        return float(np.sign(self.determinant))

    def turned(self) -> Self:
        return replace(self, tangent=-self.tangent, determinant=-self.determinant)


P = TypeVar("P", bound=CurvePoint)


@dataclass(frozen=True)
class BorderedSolver:
    """For [F'; τ]. A right-hand side has the entries of F, and then one for τ; a solution is a change of z."""

    solve: Solve
    determinant: Callable[[], float]
    rows: int

    def __call__(self, right: Array) -> Array:
        return self.solve(right)


class Curve(ABC, Generic[P]):
    """m equations in m + 1 unknowns."""

    #: The size of a correction at which Newton's method has converged.
    tolerance = 1e-10
    #: In radians, the most that the tangent may turn in a step. At this value, chords are fit to be drawn.
    max_turn = 0.2
    #: Whether a Jacobian costs far more than a residual.
    reuses_jacobian = False
    #: The parameter is never taken beyond this range: a step that would leave it lands on its end.
    bounds: Span = (-math.inf, math.inf)

    @abstractmethod
    def scales(self, z: Array) -> Array:
        """The longest step in each unknown."""

    @abstractmethod
    def bordered_system(self, guess: Array, scales: Array, normal: Array) -> System[BorderedSolver]:
        """F near `guess`, followed by a zero. The last row of its matrix is `normal`, and acts on z / scales."""

    @abstractmethod
    def point(self, z: Array, tangent: Array, scales: Array, determinant: float) -> P: ...

    def anchor(self, z: Array) -> None:
        """Called with a known point before its neighbours are sought."""

    def size_of(self, scaled_step: Array) -> float:
        return _length(scaled_step)

    def longest_step(self, z: Array, tangent: Array) -> float:
        return 1.0

    def accepts(self, segment: "Segment[P]") -> bool:
        """It may reject a step that follows the curve well, but might pass over events."""
        return True

    def correct(self, guess: Array, direction: Array, reach: float = math.inf, is_patient: bool = False) -> P | None:
        """The point in the plane through `guess` that is normal to `direction`; its tangent points the same way.

        A correction that is longer than `reach` ends the search. Patience is for a guess that is no prediction.
        """
        scales = self.scales(guess)
        normal = direction / scales / _length(direction / scales)
        system = self.bordered_system(guess, scales, normal)
        tolerance = self.tolerance + ROUNDING * np.abs(guess / scales).max()

        def size_of(step: Array) -> float:
            return self.size_of(step / scales)

        root = newton(
            system,
            guess,
            size_of,
            tolerance,
            reach=reach + tolerance,
            reuses_jacobian=self.reuses_jacobian,
            max_jacobians=math.inf if is_patient else _CORRECTOR_JACOBIANS,
        )
        if root and not root.is_fresh:
            # The tangent needs the Jacobian at the point itself.
            root = newton(system, root.x, size_of, tolerance, max_jacobians=2)
        if root is None:
            return None
        tangent = root.solve(np.eye(1, root.solve.rows, root.solve.rows - 1)[0])
        if not (length := _length(tangent / scales)) < math.inf:
            return None
        return self.point(root.x, tangent / length, scales, root.solve.determinant() * length)

    def at_value(self, guess: Array, value: float, sense: float = 1.0) -> P | None:
        """The point near `guess` with this value of the parameter, which its tangent changes in this sense."""
        guess, direction = guess.copy(), np.zeros(len(guess))
        direction[VALUE] = sense * self.scales(guess)[VALUE]
        # A round number may be a special point exactly.
        for tried in (value, value - SOLVER_NOISE * direction[VALUE]):
            guess[VALUE] = tried
            if found := self.correct(guess, direction):
                found.z[VALUE] = value
                return found
        return None


class Segment(Generic[P]):
    """The curve between two points, by the share of the way. Each point that is found improves the later guesses."""

    def __init__(self, curve: Curve[P], first: P, last: P, scales: Array | None = None) -> None:
        self.curve, self.first, self.last = curve, first, last
        self.scales = curve.scales(first.z) if scales is None else scales
        self.chord = last.z - first.z
        self.length, self._points = self.length_of(self.chord), {0.0: first, 1.0: last}

    def length_of(self, change: Array) -> float:
        return _length(change / self.scales)

    @cached_property
    def _bends(self) -> list[Array]:
        return [end.tangent * self.length / self.length_of(end.tangent) - self.chord for end in (self.first, self.last)]

    def _cubic(self, share: float) -> Array:
        first, last = self._bends
        return self.first.z + share * self.chord + share * (1 - share) * ((1 - share) * first - share * last)

    def _guess(self, share: float) -> Array:
        """Hermite's cubic, plus what it misses at the two nearest points."""
        near, far = sorted(self._points, key=lambda known: abs(known - share))[:2]
        weight = np.clip((share - near) / (far - near), -1, 1)
        near_miss, far_miss = (self._points[known].z - self._cubic(known) for known in (near, far))
        return self._cubic(share) + (1 - weight) * near_miss + weight * far_miss

    def interpolated(self, share: float) -> P:
        return self.curve.point(self._guess(share), self.chord / self.length, self.scales, 0.0)

    def at(self, share: float) -> P:
        if share not in self._points:
            guess = self._guess(share)
            self.curve.anchor(self.first.z)
            found = self.curve.correct(guess, self.chord)
            # The curve sags from its chord by an eighth of its turn. A point twice as far off is on another branch.
            if found is None or self.length_of(found.z - guess) > self.curve.max_turn / 4 * self.length:
                # Usually this is a branch point, where the corrector is singular and the guesses have closed in.
                found = self.interpolated(share)
            self._points[share] = found
        return self._points[share]

    def locate_zero(
        self, test: Callable[[P], float], low: float = 0.0, high: float = 1.0, tolerance: float | None = None
    ) -> float:
        """Its share, by Brent's method. If the signs at both ends agree, one of them is the zero up to rounding."""
        from scipy.optimize import brentq

        if np.sign(first := test(self.at(low))) * np.sign(last := test(self.at(high))) >= 0:
            return low if abs(first) < abs(last) else high
        tolerance = tolerance or min(self.curve.tolerance, SOLVER_NOISE)
        return brentq(lambda share: test(self.at(share)), low, high, xtol=tolerance, disp=False)

    def zero_of(self, test: Callable[[P], float]) -> P:
        return self.at(self.locate_zero(test))

    @cached_property
    def fold(self) -> float | None:
        """The share at which the parameter turns back, if it does."""
        before, after = (end.tangent[VALUE] / self.scales[VALUE] for end in (self.first, self.last))
        # On a vertical branch, the signs are those of rounding.
        if before * after >= 0 or max(abs(before), abs(after)) < SOLVER_NOISE:
            return None
        # The value at a fold errs only by the square of the error in its place.
        return self.locate_zero(lambda point: point.tangent[VALUE], tolerance=SOLVER_NOISE**0.5)

    def crossings(self, value: float) -> list[P]:
        """The points with this value of the parameter, other than the first."""
        found, is_within_reach = [], abs(value - self.first.value) < 2 * self.length * self.scales[VALUE]
        fold = self.fold if is_within_reach else None
        for low, high in ((0.0, 1.0),) if fold is None else ((0.0, fold), (fold, 1.0)):
            before, after = (self.at(share).value - value for share in (low, high))
            if before * after < 0 or (after == 0 and before != 0):
                near = self.at(self.locate_zero(lambda point: point.value - value, low, high))
                found.append(self.curve.at_value(near.z, value, np.sign(after - before)) or near)
        return found

    @property
    def has_pitchfork(self) -> bool:
        """One that is met from a side, beyond which the branch only repeats itself."""
        first, last = self.first, self.last
        return first.tangent[VALUE] * last.tangent[VALUE] < 0 and first.orientation * last.orientation < 0

    def is_connected(self) -> bool:
        """The orientation changes at a branch point, but also if a step has jumped to another branch nearby."""
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS) if self.first.orientation != self.last.orientation else ():
            middle = self.at(share := (low + high) / 2)
            low, high = (share, high) if middle.orientation == self.first.orientation else (low, share)
            gap = self.length_of(self.at(high).z - self.at(low).z)
            # An interpolated point has no orientation.
            if not middle.orientation or gap > 2 * (high - low) * self.length:
                return False
        return True


class StepControl:
    """Predictor-corrector steps, whose length aims at half of the turn that the curve allows."""

    def __init__(self, step: float = FIRST_STEP) -> None:
        self._step, self._turn, self._curvature = step, 0.0, math.inf
        self._before: CurvePoint | None = None

    @property
    def is_lost(self) -> bool:
        return self._step < _MIN_STEP

    def _predicted(self, here: CurvePoint, tangent: Array, scales: Array) -> Array:
        """On the parabola that comes from the point before, if that has the same unknowns."""
        step, before = self._step, self._before
        if before is None or before.z.shape != here.z.shape:
            return here.z + step * tangent
        distance = _length((here.z - before.z) / scales)
        turn = tangent - before.tangent / _length(before.tangent / scales)
        return here.z + step * tangent + step / 2 * min(step / distance, _MAX_GROWTH) * turn

    def _corrected(self, curve: Curve[P], here: P, tangent: Array, scales: Array) -> tuple[P | None, Array, float]:
        """The next point, with its prediction and its step, which is shorter if it lands on a bound."""
        guess, found, (low, high) = self._predicted(here, tangent, scales), None, curve.bounds
        if low <= guess[VALUE] <= high:
            found = curve.correct(guess, tangent, max(_MAX_MISS * self._step, _CORNER_STEP))
        if low <= (reached := found.value if found else guess[VALUE]) <= high:
            return found, guess, self._step
        bound = min(max(reached, low), high)
        step = self._step * (bound - here.value) / (reached - here.value)
        guess = here.z + step * tangent
        return curve.at_value(guess, bound, np.sign(bound - here.value)), guess, step

    def attempt(self, curve: Curve[P], here: P) -> Segment[P] | None:
        """None if the step is rejected; the next attempt is then shorter."""
        curve.anchor(here.z)
        scales = curve.scales(here.z)
        tangent = here.tangent / _length(here.tangent / scales)
        self._step = min(self._step, curve.longest_step(here.z, tangent))
        found, guess, step = self._corrected(curve, here, tangent, scales)
        if found:
            segment = Segment(curve, here, found, scales)
            self._turn = segment.length_of(found.tangent / segment.length_of(found.tangent) - tangent)
            miss = segment.length_of(found.z - guess)
            is_smooth = self._turn < curve.max_turn and miss < _MAX_MISS * step + curve.tolerance
            if (is_smooth and curve.accepts(segment)) or max(self._step, miss) < _CORNER_STEP:
                return segment
        self._step /= _REDUCTION
        return None

    def accept(self, segment: Segment[P]) -> None:
        """After an attempt. A curvature that has risen is expected to rise as much again, as it does before a fold."""
        last, self._curvature = self._curvature, self._turn / self._step
        expected = self._turn * min(max(self._curvature / (last + TINY), 1.0), _MAX_CURVATURE_RISE)
        aimed = segment.curve.max_turn / 2
        self._step, self._before = min(self._step * aimed / max(expected, aimed / _MAX_GROWTH), 1.0), segment.first
