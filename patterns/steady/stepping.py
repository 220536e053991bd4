"""Pseudo-arclength continuation of solutions, on a space that grows and shrinks with them.

The method is that of `core.continuation`. Here a factorisation is dear and the unknowns change in number, so steps are
long, factors are used again, and a zero is located from guesses that improve with each trial.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .equations import Equations, Factors
from .families import Family
from .newton import CONVERGED, HEADROOM, KEEPS_FACTORS, MOST_ON_BRANCH, STALLED, largest_size, moved, wanted_size
from .spaces import Solution
from .stability import Stability

#: The tolerance for the space along a branch, and that at which the largest one counts as too small. Special points
#: are located again on finer spaces.
TOLERANCE, _TOO_COARSE = 1e-4, 1e-2
#: A space shrinks once this share of it would do.
_SHRINKS_AT = 0.65
#: The longest step changes a field by this share of its size. A field that fades keeps the second share of its unit.
_STEP_IN_FIELDS, _KEPT_SIZE = 0.2, 0.1
#: In a length, the parameter's longest step counts for this much. At 1, folds would be sharp corners.
_VALUE_WEIGHT = 0.1
FIRST_STEP, _SHORTEST_STEP, _CORNER_STEP = 0.3, 1e-7, 1e-5
#: The tangent's turn in radians that steps aim at, and the most that is accepted; the most that a guess may miss by.
_AIMED_TURN, _MOST_TURN, _MOST_MISS = 0.4, 0.8, 0.3
_MOST_GROWTH, _REDUCTION = 2.0, 2.5
#: A step takes away at most this share of a pattern's amplitude. At the second share of its largest, it has vanished.
_MOST_FADING, _VANISHED = 0.65, 2e-3
_MOST_STEPS, _MOST_ITERATIONS, _MOST_FACTORISATIONS = 3000, 16, 4
#: The factor on a field's size, and the step, that mean no return.
_UNBOUNDED, _DIVERGED = 1e6, 1.0
#: The derivative in the parameter is a difference over this share of a step. It moves no fold and no solution.
_DIFFERENCE = 1e-6
#: The share of a step by which a singular point is avoided.
_NUDGE = 1e-9
#: As shares of a step: how closely a zero is located, and how far a point may lie from the cubic through its ends.
_ZERO_TOLERANCE, _STRAY = 1e-8, 0.2
#: The same for a fold, whose value errs only by the square of it.
_FOLD_TOLERANCE = 3e-5

End = Literal["range", "onset", "closed", "joins", "negative", "unbounded", "too long", "lost", "under-resolved"]


class Direction(NamedTuple):
    state: Array
    speed: float
    value: float

    def times(self, factor: float) -> "Direction":
        return Direction(factor * self.state, factor * self.speed, factor * self.value)

    def plus(self, other: "Direction", factor: float = 1.0) -> "Direction":
        return Direction(
            self.state + factor * other.state, self.speed + factor * other.speed, self.value + factor * other.value
        )


@dataclass(frozen=True, eq=False)
class Point:
    solution: Solution
    value: float
    tangent: Direction
    on_line: bool
    #: The sign of the Jacobian's determinant, bordered by the tangent. It changes at a branch point.
    orientation: float = 0.0

    @cached_property
    def stability(self) -> Stability:
        return Stability(self.solution, self.on_line)

    @property
    def place(self) -> Direction:
        return Direction(self.solution.state, self.solution.speed, self.value)

    def turned(self) -> "Point":
        return replace(self, tangent=self.tangent.times(-1), orientation=-self.orientation)


@dataclass(frozen=True, eq=False)
class Corrector:
    """Near one solution. It measures lengths so that the longest step is 1."""

    family: Family
    near: Solution
    sizes: Array
    value_scale: float
    on_line: bool

    @cached_property
    def _units(self) -> Array:
        return _STEP_IN_FIELDS * self.near.space.norm_of_one * self.sizes[:, None]

    def scaled(self, direction: Direction) -> Array:
        return np.append(direction.state / self._units, _VALUE_WEIGHT * direction.value / self.value_scale)

    def length(self, direction: Direction) -> float:
        return float(np.linalg.norm(self.scaled(direction)))

    def solution_at(self, place: Direction) -> Solution:
        setting = self.family.at(self.near.setting, place.value)
        return Solution(self.near.space, setting, place.state, place.speed)

    def _slope(self, equations: Equations, at: Solution, value: float, residual: Array) -> Array:
        """The residual's derivative in the parameter."""
        # Towards the middle, since the model may have no meaning beyond the range.
        share = _DIFFERENCE * (1 if 2 * value < sum(self.family.span) else -1)
        beside = replace(at, setting=self.family.at(at.setting, value + share * self.value_scale))
        return (equations.residual(beside) - residual) / share

    @staticmethod
    def _factors(equations: Equations, at: Solution, slope: Array, normal: Array) -> Factors:
        matrix = equations.matrix(at, spare=1)
        matrix[:-1, -1] = slope
        matrix[-1, : len(normal) - 1] = normal[:-1] / (_STEP_IN_FIELDS * at.space.norm_of_one)
        matrix[-1, -1] = _VALUE_WEIGHT * normal[-1]
        return Factors(matrix)

    def _corrected(self, guess: Direction, normal: Array) -> Point | None:
        at, value = self.solution_at(guess), guess.value
        equations, factors, factorisations, last = Equations(at, self.sizes), None, 0, np.inf
        for _ in range(_MOST_ITERATIONS):
            residual, is_fresh = equations.residual(at), factors is None
            factors = factors or self._factors(equations, at, self._slope(equations, at, value, residual), normal)
            step, factorisations = factors.solve(np.append(-residual, 0.0)), factorisations + is_fresh
            size = max(equations.size_of(step), _STEP_IN_FIELDS * abs(step[-1]))
            if not size < _DIVERGED or factorisations > _MOST_FACTORISATIONS + 2 * (size < STALLED):
                return None
            value += step[-1] * self.value_scale
            at = moved(at, equations, step, self.family.at(at.setting, value))
            # From this close, a fresh step leaves only rounding, and its factors give the tangent.
            if is_fresh and size < STALLED:
                along = factors.solve(np.eye(1, len(step), len(step) - 1)[0])
                tangent = Direction(*equations.changes(along), along[-1] * self.value_scale)
                return Point(at, value, tangent.times(1 / self.length(tangent)), self.on_line, factors.sign)
            if size < STALLED or size > KEEPS_FACTORS * last:
                factors = None
            last = size
        return None

    @np.errstate(all="ignore")
    def corrected(self, guess: Direction, normal: Direction) -> Point | None:
        """The solution in the plane through `guess` with this normal; its tangent points the same way."""
        try:
            return self._corrected(guess, self.scaled(normal))
        except InputError:
            # An iterate has left the range in which a kernel exists.
            return None

    def at_value(self, guess: Direction, value: float, sense: float = 1.0) -> Point | None:
        normal = Direction(0 * guess.state, 0.0, sense * self.value_scale)
        # A round number may be a special point exactly.
        for tried in (value, value - sense * _NUDGE * self.value_scale):
            if found := self.corrected(guess._replace(value=tried), normal):
                return replace(found, value=value)
        return None


def corrector_near(
    family: Family, solution: Solution, value: float, on_line: bool, least: Array | float = 0
) -> Corrector:
    """`least` bounds the fields' units from below."""
    sizes = np.maximum(solution.space.norms(solution.state), least)
    return Corrector(family, solution, np.where(sizes > 0, sizes, solution.sizes), family.scale(value), on_line)


def on_space(corrector: Corrector, point: Point, size: int) -> tuple[Corrector, Point | None]:
    space, other = point.solution.space, point.solution.resized(size)
    corrector = replace(corrector, near=other)
    tangent = point.tangent._replace(state=space.transferred(point.tangent.state, other.space))
    place = point.place._replace(state=other.state)
    if point.value in corrector.family.span:
        return corrector, corrector.at_value(place, point.value, np.sign(tangent.value))
    return corrector, corrector.corrected(place, tangent)


class Stretch:
    """The branch between two points, by the share of the way."""

    def __init__(self, corrector: Corrector, first: Point, last: Point) -> None:
        self.corrector, self.first, self.last = corrector, first, last
        self.chord = last.place.plus(first.place, -1)
        self._length, self._points = corrector.length(self.chord), {0.0: first, 1.0: last}

    def _cubic(self, share: float) -> Direction:
        first, last = (
            end.tangent.times(self._length / self.corrector.length(end.tangent)).plus(self.chord, -1)
            for end in (self.first, self.last)
        )
        bend = first.times(1 - share).plus(last, -share)
        return self.first.place.plus(self.chord, share).plus(bend, share * (1 - share))

    def _guess(self, share: float) -> Direction:
        """Hermite's cubic, plus what it misses at the two nearest points."""
        near, far = sorted(self._points, key=lambda known: abs(known - share))[:2]
        guess, weight = self._cubic(share), np.clip((share - near) / (far - near), -1, 1)
        for known, own in ((near, 1 - weight), (far, weight)):
            guess = guess.plus(self._points[known].place.plus(self._cubic(known), -1), own)
        return guess

    def between(self, share: float) -> Point:
        """Interpolated."""
        guess, tangent = self._guess(share), self.chord.times(1 / self._length)
        return Point(self.corrector.solution_at(guess), guess.value, tangent, self.corrector.on_line)

    def at(self, share: float) -> Point:
        if share not in self._points:
            corrector, guess = self.corrector, self._guess(share)
            found = corrector.corrected(guess, self.chord)
            if found is None or corrector.length(found.place.plus(guess, -1)) > _STRAY * self._length:
                # Only at a branch point is the corrector singular, and there the trials have closed in already.
                found = self.between(share)
            self._points[share] = found
        return self._points[share]

    def zero(
        self, test: Callable[[Point], float], low: float = 0.0, high: float = 1.0, tolerance: float = _ZERO_TOLERANCE
    ) -> float:
        """By Brent's method. If the signs at both ends agree, one of them is the zero up to rounding."""
        from scipy.optimize import brentq

        if (first := test(self.at(low))) * (last := test(self.at(high))) >= 0:
            return low if abs(first) < abs(last) else high
        return brentq(lambda share: test(self.at(share)), low, high, xtol=tolerance, disp=False)

    @property
    def has_pitchfork(self) -> bool:
        """One that is met from a side, beyond which the branch only repeats itself."""
        first, last = self.first, self.last
        return first.orientation * last.orientation < 0 and first.tangent.value * last.tangent.value < 0

    def is_near(self, point: Point) -> bool:
        """Whether it could pass through the point, to judge by the size of each field."""
        own, other = (end.solution.space.norms(end.solution.state) for end in (self.first, point))
        return bool((np.abs(own - other) < 2 * _STEP_IN_FIELDS * self._length * self.corrector.sizes).all())

    @cached_property
    def fold(self) -> float | None:
        before, after = (end.tangent.value / self.corrector.value_scale for end in (self.first, self.last))
        # On a vertical branch, the signs are those of rounding.
        if before * after < 0 and max(abs(before), abs(after)) > _ZERO_TOLERANCE:
            return self.zero(lambda point: point.tangent.value, tolerance=_FOLD_TOLERANCE)
        return None

    def crossings(self, value: float) -> list[Point]:
        """The points with this value, other than the first."""
        found, reach = [], 2 * self._length * self.corrector.value_scale / _VALUE_WEIGHT
        fold = self.fold if abs(value - self.first.value) < reach else None
        for low, high in ((0.0, 1.0),) if fold is None else ((0.0, fold), (fold, 1.0)):
            before, after = (self.at(share).value - value for share in (low, high))
            if before * after < 0 or (after == 0 and before != 0):
                near = self.at(self.zero(lambda point: point.value - value, low, high))
                found.append(self.corrector.at_value(near.place, value, np.sign(after - before)) or near)
        return found


class Walk:
    """The stretches from a point on. Afterwards `end` says why there are no more."""

    def __init__(self, family: Family, start: Point, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> None:
        self._family, self.point, self._step = family, start, step
        self._least, self._most_variations = sizes, start.solution.variations
        self._before: Point | None = None
        self.end: End = "too long"
        #: The values at which the largest space was too small for the tolerance.
        self.coarse: list[float] = []

    def _corrector(self) -> Corrector:
        at = self.point
        self._least = np.maximum(self._least, _KEPT_SIZE * at.solution.space.norms(at.solution.state))
        return corrector_near(self._family, at.solution, at.value, at.on_line, self._least)

    def _fading(self, tangent: Direction) -> float:
        """The share of a pattern's amplitude that a step of 1 takes away, where patterns leave uniform states."""
        at = self.point.solution
        if at.is_uniform or not at.setting.model.is_homogeneous or at.space.error_of(at.state) is None:
            return 0.0
        own, change = (at.space.variation(state) / at.sizes[:, None] for state in (at.state, tangent.state))
        return -float(np.vdot(own, change) / np.vdot(own, own))

    def _predicted(self, corrector: Corrector, tangent: Direction, step: float) -> Direction:
        """On the parabola that comes from the point before, if that is on the same space."""
        here, before = self.point, self._before
        if before is None or before.solution.space != here.solution.space:
            return here.place.plus(tangent, step)
        distance = corrector.length(here.place.plus(before.place, -1))
        turn = tangent.plus(before.tangent, -1 / corrector.length(before.tangent))
        return here.place.plus(tangent, step).plus(turn, step / 2 * min(step / distance, _MOST_GROWTH))

    def _tried(self, corrector: Corrector) -> tuple[Point, float] | None:
        """The next point, and the angle by which the tangent has turned."""
        here, (low, high) = self.point, self._family.span
        tangent = here.tangent.times(1 / corrector.length(here.tangent))
        demand = max(self._fading(tangent) / _MOST_FADING, abs(tangent.value) / corrector.value_scale, 1.0)
        self._step = step = min(self._step, 1 / demand)
        guess, found = self._predicted(corrector, tangent, step), None
        if low <= guess.value <= high:
            found = corrector.corrected(guess, tangent)
        if not low <= (reached := found.value if found else guess.value) <= high:
            edge = min(max(reached, low), high)
            step *= (edge - here.value) / (reached - here.value)
            found = corrector.at_value(guess := here.place.plus(tangent, step), edge, np.sign(edge - here.value))
        if found is None:
            return None
        turn = corrector.length(found.tangent.plus(tangent, -1))
        miss = corrector.length(found.place.plus(guess, -1))
        is_near = turn < _MOST_TURN and miss < _MOST_MISS * step + CONVERGED
        return (found, turn) if is_near or (self._step < _CORNER_STEP and miss < _CORNER_STEP) else None

    def _resize(self, corrector: Corrector, size: int) -> bool:
        _, found = on_space(corrector, self.point, size)
        self.point = found or self.point
        return found is not None

    def _has_ended(self, first: Solution) -> End | None:
        here, (low, high) = self.point, self._family.span
        if (here.value >= high and here.tangent.value > 0) or (here.value <= low and here.tangent.value < 0):
            return "range"
        self._most_variations = np.maximum(self._most_variations, variations := here.solution.variations)
        has_vanished = variations <= _VANISHED * self._most_variations + CONVERGED * here.solution.sizes
        if has_vanished.all() and self._fading(here.tangent) > 0:
            return "onset"
        if here.solution.sizes.max() > _UNBOUNDED * max(first.sizes.max(), np.max(self._least) / _UNBOUNDED):
            return "unbounded"
        return "lost" if self._step < _SHORTEST_STEP else None

    def __iter__(self) -> Iterator[Stretch]:
        first = self.point.solution
        for _ in range(_MOST_STEPS):
            if end := self._has_ended(first):
                self.end = end
                return
            corrector = self._corrector()
            if (taken := self._tried(corrector)) is None:
                self._step /= _REDUCTION
                continue
            (found, turn), size = taken, self.point.solution.space.size
            wanted, largest = wanted_size(found.solution, TOLERANCE), largest_size(first, MOST_ON_BRANCH)
            if size < min(wanted, largest - 1) and self._resize(corrector, min(round(HEADROOM * wanted), largest)):
                continue
            if wanted > size:
                if wanted_size(found.solution, _TOO_COARSE) > size:
                    self.end = "under-resolved"
                    return
                self.coarse.append(found.value)
            yield Stretch(corrector, self.point, found)
            self.point.stability.release()
            self._before = self.point
            self.point, self._step = found, min(self._step * _AIMED_TURN / max(turn, _AIMED_TURN / _MOST_GROWTH), 1.0)
            if HEADROOM * wanted < _SHRINKS_AT * size and found.value not in self._family.span:
                self._resize(self._corrector(), round(HEADROOM * wanted))

    def onset(self) -> Point:
        """After that end: the uniform state, where the amplitude A would vanish. The rest changes like A²."""
        here, corrector = self.point, self._corrector()
        place = here.place.plus(here.tangent, 0.5 / self._fading(here.tangent))
        place = place._replace(state=place.state - here.solution.space.variation(place.state))
        return Point(corrector.solution_at(place), place.value, here.tangent, here.on_line)
