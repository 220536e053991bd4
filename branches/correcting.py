"""Points of a branch with their tangents, by Newton's method in a plane across it (pseudo-arclength).

The method is that of `core.continuation`. Here a factorisation is dear, so factors are used again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .equations import Equations, Factors
from .families import Family
from .newton import KEEPS_FACTORS, STALLED, moved
from .spaces import Solution
from .stability import Stability

#: The longest step changes a field by this share of its size.
STEP_IN_FIELDS = 0.2
#: In a length, the parameter's longest step counts for this much. At 1, folds would be sharp corners.
VALUE_WEIGHT = 0.1
_MOST_ITERATIONS, _MOST_FACTORISATIONS = 16, 4
#: Against a field's size, a step of Newton's method that means no return.
_DIVERGED = 1.0
#: The derivative in the parameter is a difference over this share of a step. It moves no fold and no solution.
_DIFFERENCE = 1e-6
#: The share of a step by which a singular point is avoided.
_NUDGE = 1e-9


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
        return STEP_IN_FIELDS * self.near.space.norm_of_one * self.sizes[:, None]

    def scaled(self, direction: Direction) -> Array:
        return np.append(direction.state / self._units, VALUE_WEIGHT * direction.value / self.value_scale)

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
        matrix[-1, : len(normal) - 1] = normal[:-1] / (STEP_IN_FIELDS * at.space.norm_of_one)
        matrix[-1, -1] = VALUE_WEIGHT * normal[-1]
        return Factors(matrix)

    def _corrected(self, guess: Direction, normal: Array, reach: float) -> Point | None:
        at, value = self.solution_at(guess), guess.value
        equations, factors, factorisations, last = Equations(at, self.sizes), None, 0, np.inf
        for _ in range(_MOST_ITERATIONS):
            residual, is_fresh = equations.residual(at), factors is None
            factors = factors or self._factors(equations, at, self._slope(equations, at, value, residual), normal)
            step, factorisations = factors.solve(np.append(-residual, 0.0)), factorisations + is_fresh
            size = max(equations.size_of(step), STEP_IN_FIELDS * VALUE_WEIGHT * abs(step[-1]))
            if not size < min(
                _DIVERGED, STEP_IN_FIELDS * reach + STALLED
            ) or factorisations > _MOST_FACTORISATIONS + 2 * (size < STALLED):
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
    def corrected(self, guess: Direction, normal: Direction, reach: float = np.inf) -> Point | None:
        """The solution in the plane through `guess` with this normal; its tangent points the same way.

        A step of Newton's method that is longer than `reach` ends the search.
        """
        try:
            return self._corrected(guess, self.scaled(normal), reach)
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


def on_space(corrector: Corrector, point: Point, size: int) -> Point | None:
    space, other = point.solution.space, point.solution.resized(size)
    corrector = replace(corrector, near=other)
    tangent = point.tangent._replace(state=space.transferred(point.tangent.state, other.space))
    place = point.place._replace(state=other.state)
    if point.value in corrector.family.span:
        return corrector.at_value(place, point.value, np.sign(tangent.value))
    return corrector.corrected(place, tangent)
