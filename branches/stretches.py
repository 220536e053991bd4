"""The part of a branch between two points. Zeros on it are located from guesses that improve with each trial."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .correcting import STEP_IN_FIELDS, VALUE_WEIGHT, Corrector, Direction, Point

#: As shares of a step: how closely a zero is located, and how far a point may lie from the cubic through its ends.
_ZERO_TOLERANCE, _STRAY = 1e-8, 0.2
#: The same for a fold, whose value errs only by the square of it.
_FOLD_TOLERANCE = 3e-5
#: A stretch is halved so often to see whether it is connected. Its parts may be that factor longer than their share.
_BISECTIONS, _MOST_GAP = 5, 2.0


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

    def is_connected(self) -> bool:
        """The orientation changes at a branch point, but also if a step has jumped to another branch nearby."""
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS) if self.first.orientation != self.last.orientation else ():
            middle = self.at(share := (low + high) / 2)
            low, high = (share, high) if middle.orientation == self.first.orientation else (low, share)
            gap = self.corrector.length(self.at(high).place.plus(self.at(low).place, -1))
            # An interpolated point has no orientation.
            if not middle.orientation or gap > _MOST_GAP * (high - low) * self._length:
                return False
        return True

    def is_near(self, point: Point) -> bool:
        """Whether it could pass through the point, to judge by the size of each field."""
        own, other = (end.solution.space.norms(end.solution.state) for end in (self.first, point))
        return bool((np.abs(own - other) < 2 * STEP_IN_FIELDS * self._length * self.corrector.sizes).all())

    @cached_property
    def fold(self) -> float | None:
        before, after = (end.tangent.value / self.corrector.value_scale for end in (self.first, self.last))
        # On a vertical branch, the signs are those of rounding.
        if before * after < 0 and max(abs(before), abs(after)) > _ZERO_TOLERANCE:
            return self.zero(lambda point: point.tangent.value, tolerance=_FOLD_TOLERANCE)
        return None

    def crossings(self, value: float) -> list[Point]:
        """The points with this value, other than the first."""
        found, reach = [], 2 * self._length * self.corrector.value_scale / VALUE_WEIGHT
        fold = self.fold if abs(value - self.first.value) < reach else None
        for low, high in ((0.0, 1.0),) if fold is None else ((0.0, fold), (fold, 1.0)):
            before, after = (self.at(share).value - value for share in (low, high))
            if before * after < 0 or (after == 0 and before != 0):
                near = self.at(self.zero(lambda point: point.value - value, low, high))
                found.append(self.corrector.at_value(near.place, value, np.sign(after - before)) or near)
        return found
