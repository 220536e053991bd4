"""Breakpoints: the times at which the solution of a delay equation is not smooth.

A solution leaves its prehistory with a corner at t = 0. That comes back after each delay, one derivative higher each
time. Steps land on these times, and then fall back to an order that the solution still has across them.
"""

import bisect
import itertools
import math
from collections.abc import Sequence

#: Breakpoints are followed through this many delays. Later ones are smooth enough for step-size control.
_MAX_LEVEL = 6
#: With many delays they multiply quickly, so deeper levels are left out beyond this many in all.
_MAX_BREAKPOINTS = 100
#: Times that agree to this share are the same. Many steps' rounding of the clock stays below it.
SAME_TIME = 1e-11
#: Stands for the moment before 0, since a prehistory may jump to its start.
JUST_BEFORE_ZERO = -1e-200
#: A prehistory that changes is read in at least this many pieces, so that a pulse in it is not missed.
PIECES_OF_PREHISTORY = 16
#: A step may be stretched by this share to land, rather than leave a tiny one.
_STRETCH = 1e-3
#: The level of a time that is landed on although the solution is smooth there.
SMOOTH = _MAX_LEVEL + 1


class Breakpoints:
    """A breakpoint's level is the number of delays that lead to it."""

    def __init__(self, delays: Sequence[float], has_prehistory: bool) -> None:
        distinct, found = sorted(set(delays)), list[tuple[float, int]]()
        for level in range(1, _MAX_LEVEL + 1):
            if level == 1 or len(found) + math.comb(len(distinct) + level - 1, level) <= _MAX_BREAKPOINTS:
                found += [(sum(parts), level) for parts in itertools.combinations_with_replacement(distinct, level)]
        if has_prehistory:
            found += [(distinct[-1] * part / PIECES_OF_PREHISTORY, SMOOTH) for part in range(1, PIECES_OF_PREHISTORY)]
        self.times: list[float] = []
        self._levels: list[int] = []
        for t, level in sorted(found):
            if self.times and t - self.times[-1] <= SAME_TIME * t:
                self._levels[-1] = min(self._levels[-1], level)
            else:
                self.times.append(t)
                self._levels.append(level)
        self.last = self.times[-1] * (1 + SAME_TIME)

    def level_at(self, t: float) -> int | None:
        at = bisect.bisect(self.times, t * (1 - SAME_TIME))
        return self._levels[at] if at < len(self.times) and self.times[at] <= t * (1 + SAME_TIME) else None

    def fitted(self, t: float, step: float) -> float:
        """The step, or a shorter one that lands on the next breakpoint or leaves an equal one to go."""
        at = bisect.bisect(self.times, t * (1 + SAME_TIME))
        left = self.times[at] - t if at < len(self.times) else math.inf
        if left <= (1 + _STRETCH) * step:
            return left
        return left / 2 if left < 2 * step else step
