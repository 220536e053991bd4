"""Steps along a branch, on a space that grows and shrinks with its solutions."""

import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...core.arrays import RUN_OFF, SOLVER_NOISE, Array
from ...core.solvers.continuation import FIRST_STEP, MAX_STEPS, Segment, StepControl
from ...pde.base.discretisation import BRANCH_TOLERANCE
from ..solutions.solution import BRANCH_ACCURACY, Solution
from ..solutions.solving import CONVERGED, HEADROOM, largest_size, wanted_size
from .curve import BranchCurve, BranchPoint, change_of_state, curve_near, start_on
from .families import Family

#: The most unknowns of a dense eigenvalue problem along a branch. It bounds the time.
MAX_UNKNOWNS_ON_BRANCH = 3000
#: A space shrinks once this share of it would do.
_SHARE_TO_SHRINK = 0.65
#: A field that fades keeps this share of its unit, so that it can reach zero.
_KEPT_SHARE_OF_UNIT = 0.1
#: A path that only leads to a wanted solution is given up after so many steps.
MAX_STEPS_TO_ARRIVE = 250

End = Literal["range", "onset", "closed", "joins", "negative", "unbounded", "too long", "lost", "under-resolved"]


class Walk:
    """The segments from a point on. Afterwards `end` says why there are no more."""

    def __init__(
        self, family: Family, start: BranchPoint, step: float = FIRST_STEP, sizes: Array | float = 0.0
    ) -> None:
        self._family, self.point, self._control = family, start, StepControl(step)
        self._least_sizes, self._largest_variations = sizes, start.solution.variations
        self.end: End = "too long"
        #: The values at which the largest space was too small for the tolerance.
        self.coarse: list[float] = []

    def _curve(self) -> BranchCurve:
        at = self.point
        self._least_sizes = np.maximum(self._least_sizes, _KEPT_SHARE_OF_UNIT * at.solution.norms)
        return curve_near(self._family, at.solution, at.value, at.on_infinite_line, self._least_sizes)

    def _fading(self) -> float:
        return self._curve().changes_of_pattern(self.point.tangent)[0]

    def _resize(self, size: int) -> bool:
        here, space = self.point, self.point.solution.space
        curve = self._curve().on(space.resized(size))
        z, tangent = curve.transferred(here.z, space), curve.transferred(here.tangent, space)
        is_at_bound = here.value in self._family.span
        found = curve.at_value(z, here.value, np.sign(here.heading)) if is_at_bound else curve.correct(z, tangent)
        self.point = found or here
        return found is not None

    def _reason_to_end(self, first: Solution) -> End | None:
        here, at, (low, high) = self.point, self.point.solution, self._family.span
        if (here.value >= high and here.heading > 0) or (here.value <= low and here.heading < 0):
            return "range"
        self._largest_variations = np.maximum(self._largest_variations, at.variations)
        has_vanished = at.variations <= 2 * BRANCH_ACCURACY * self._largest_variations + CONVERGED * at.sizes
        # On a uniform state that dies out, the solver's error would pass for a pattern.
        was_pattern = (self._largest_variations > SOLVER_NOISE * self._least_sizes).any()
        if was_pattern and has_vanished.all() and self._fading() > 0:
            return "onset"
        if at.sizes.max() > max(RUN_OFF * first.sizes.max(), np.max(self._least_sizes)):
            return "unbounded"
        return "lost" if self._control.is_lost else None

    def __iter__(self) -> Iterator[Segment[BranchPoint]]:
        first = self.point.solution
        for _ in range(MAX_STEPS):
            if end := self._reason_to_end(first):
                self.end = end
                return
            if (segment := self._control.attempt(self._curve(), self.point)) is None:
                continue
            found, size = segment.last, self.point.solution.space.size
            wanted = wanted_size(found.solution, BRANCH_TOLERANCE)
            largest = largest_size(first, MAX_UNKNOWNS_ON_BRANCH)
            if size < min(wanted, largest - 1) and self._resize(min(round(HEADROOM * wanted), largest)):
                continue
            if wanted > size:
                # With half of the digits gone, the branch may be one of the grid alone.
                if wanted_size(found.solution, BRANCH_TOLERANCE**0.5) > size:
                    self.end = "under-resolved"
                    return
                self.coarse.append(found.value)
            yield segment
            self.point.stability.release()
            self._control.accept(segment)
            self.point = found
            if HEADROOM * wanted < _SHARE_TO_SHRINK * size and found.value not in self._family.span:
                self._resize(round(HEADROOM * wanted))

    def onset(self) -> BranchPoint:
        """After that end: the uniform state, where the amplitude A would vanish. The rest changes like A²."""
        here, curve = self.point, self._curve()
        z = here.z + here.tangent / (2 * self._fading())
        z -= change_of_state(here.solution.space.variation(curve.state_in(z)))
        return curve.point(z, here.tangent, here.scales, 0.0)


def carried(family: Family, solution: Solution, value: float, target: float, on_infinite_line: bool) -> Solution | None:
    """Followed from its own value to the first arrival at the target."""
    if value == target:
        return solution
    if (start := start_on(family, solution, value, on_infinite_line, np.sign(target - value))) is None:
        return None
    segments = itertools.islice(Walk(family, start), MAX_STEPS_TO_ARRIVE)
    return next((point.solution for segment in segments for point in segment.crossings(target)), None)
