"""Steps along a branch, on a space that grows and shrinks with its solutions."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ..core.arrays import TINY, Array
from .correcting import Corrector, Direction, Point, corrector_near, on_space
from .families import Family
from .fourier import Fourier
from .newton import CONVERGED, HEADROOM, MOST_ON_BRANCH, largest_size, wanted_size
from .spaces import Solution
from .stretches import Stretch

#: The tolerance for the space along a branch, and that at which the largest one counts as too small. Special points
#: are located again on finer spaces.
TOLERANCE, _TOO_COARSE = 1e-4, 1e-2
#: A space shrinks once this share of it would do.
_SHRINKS_AT = 0.65
#: A field that fades keeps this share of its unit, so that it can reach zero.
_KEPT_SIZE = 0.1
#: Against the longest step. One as short as the last may pass a corner.
FIRST_STEP, _SHORTEST_STEP, _CORNER_STEP = 0.3, 1e-7, 1e-5
#: Too short to jump between branches.
_SAFE_STEP = 1e-3
#: The tangent's turn in radians that steps aim at, and the most that is accepted; the most that a guess may miss by.
_AIMED_TURN, _MOST_TURN, _MOST_MISS = 0.4, 0.8, 0.3
#: Factors on a step: the most after a success, and that after a failure; and the most on the expected curvature.
_MOST_GROWTH, _REDUCTION, _MOST_RISE = 2.0, 2.5, 3.0
#: A step takes away at most this share of a pattern's amplitude. At the second share of its largest, it has vanished.
_MOST_FADING, _VANISHED = 0.65, 2e-3
#: The most that it changes the shape by. Near a uniform state, patterns of different shapes lie close together.
_MOST_RESHAPING = 0.3
_MOST_STEPS = 3000
#: The factor on a field's size that means no return.
_UNBOUNDED = 1e6

End = Literal["range", "onset", "closed", "joins", "negative", "unbounded", "too long", "lost", "under-resolved"]


class Walk:
    """The stretches from a point on. Afterwards `end` says why there are no more."""

    def __init__(self, family: Family, start: Point, step: float = FIRST_STEP, sizes: Array | float = 0.0) -> None:
        self._family, self.point, self._step = family, start, step
        self._least, self._most_variations = sizes, start.solution.variations
        self._before: Point | None = None
        self._curvature = np.inf
        self.end: End = "too long"
        #: The values at which the largest space was too small for the tolerance.
        self.coarse: list[float] = []

    def _corrector(self) -> Corrector:
        at = self.point
        self._least = np.maximum(self._least, _KEPT_SIZE * at.solution.space.norms(at.solution.state))
        return corrector_near(self._family, at.solution, at.value, at.on_line, self._least)

    def _changes(self, tangent: Direction) -> tuple[float, float]:
        """Against a pattern's amplitude: what a step of 1 takes away, and what it adds in another shape."""
        at = self.point.solution
        if at.is_uniform or not at.setting.model.is_homogeneous or not isinstance(at.space, Fourier):
            return 0.0, 0.0
        own, change = (at.space.variation(state) / at.sizes[:, None] for state in (at.state, tangent.state))
        fading = -float(np.vdot(own, change) / np.vdot(own, own))
        return fading, float(np.linalg.norm(change + fading * own) / np.linalg.norm(own))

    def _fading(self, tangent: Direction) -> float:
        return self._changes(tangent)[0]

    def _predicted(self, corrector: Corrector, tangent: Direction, step: float) -> Direction:
        """On the parabola that comes from the point before, if that is on the same space."""
        here, before = self.point, self._before
        if before is None or before.solution.space != here.solution.space:
            return here.place.plus(tangent, step)
        distance = corrector.length(here.place.plus(before.place, -1))
        turn = tangent.plus(before.tangent, -1 / corrector.length(before.tangent))
        return here.place.plus(tangent, step).plus(turn, step / 2 * min(step / distance, _MOST_GROWTH))

    def _tried(self, corrector: Corrector) -> tuple[Stretch, float] | None:
        """The next stretch, and the angle by which the tangent has turned."""
        here, (low, high) = self.point, self._family.span
        tangent = here.tangent.times(1 / corrector.length(here.tangent))
        fading, reshaping = self._changes(tangent)
        demand = max(
            fading / _MOST_FADING, reshaping / _MOST_RESHAPING, abs(tangent.value) / corrector.value_scale, 1.0
        )
        self._step = step = min(self._step, 1 / demand)
        guess, found = self._predicted(corrector, tangent, step), None
        if low <= guess.value <= high:
            found = corrector.corrected(guess, tangent, max(_MOST_MISS * step, _CORNER_STEP))
        if not low <= (reached := found.value if found else guess.value) <= high:
            edge = min(max(reached, low), high)
            step *= (edge - here.value) / (reached - here.value)
            found = corrector.at_value(guess := here.place.plus(tangent, step), edge, np.sign(edge - here.value))
        if found is None:
            return None
        turn = corrector.length(found.tangent.plus(tangent, -1))
        miss = corrector.length(found.place.plus(guess, -1))
        stretch, is_near = Stretch(corrector, here, found), turn < _MOST_TURN and miss < _MOST_MISS * step + CONVERGED
        if is_near and (step < _SAFE_STEP or stretch.is_connected()):
            return stretch, turn
        return (stretch, turn) if max(self._step, miss) < _CORNER_STEP else None

    def _next_step(self, turn: float) -> float:
        """A curvature that has risen is expected to rise as much again, as it does towards a fold."""
        last, self._curvature = self._curvature, turn / self._step
        expected = turn * min(max(self._curvature / (last + TINY), 1.0), _MOST_RISE)
        return min(self._step * _AIMED_TURN / max(expected, _AIMED_TURN / _MOST_GROWTH), 1.0)

    def _resize(self, corrector: Corrector, size: int) -> bool:
        found = on_space(corrector, self.point, size)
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
            (stretch, turn), size = taken, self.point.solution.space.size
            found = stretch.last
            wanted, largest = wanted_size(found.solution, TOLERANCE), largest_size(first, MOST_ON_BRANCH)
            if size < min(wanted, largest - 1) and self._resize(corrector, min(round(HEADROOM * wanted), largest)):
                continue
            if wanted > size:
                if wanted_size(found.solution, _TOO_COARSE) > size:
                    self.end = "under-resolved"
                    return
                self.coarse.append(found.value)
            yield stretch
            self.point.stability.release()
            self._before = self.point
            self.point, self._step = found, self._next_step(turn)
            if HEADROOM * wanted < _SHRINKS_AT * size and found.value not in self._family.span:
                self._resize(self._corrector(), round(HEADROOM * wanted))

    def onset(self) -> Point:
        """After that end: the uniform state, where the amplitude A would vanish. The rest changes like A²."""
        here, corrector = self.point, self._corrector()
        place = here.place.plus(here.tangent, 0.5 / self._fading(here.tangent))
        place = place._replace(state=place.state - here.solution.space.variation(place.state))
        return Point(corrector.solution_at(place), place.value, here.tangent, here.on_line)
