"""The times at which a delayed solution is not smooth.

A solution leaves its past with a kink at t = 0. That comes back after each delay, one derivative higher each time.
Steps land on these times, and then fall back to an order that the solution still has across them.
"""

import bisect
import itertools
import math
from collections.abc import Sequence

#: Kinks are followed through this many delays, after which step control deals with them; and at most so many in all.
_DEEPEST, _MOST = 6, 100
#: Times that agree to this share are the same.
_SAME = 1e-11
#: A past that changes is looked at in at least this many steps, so that none passes over a pulse in it.
_STEPS_THROUGH_PAST = 16
#: A step may be stretched by this share to land.
_STRETCH = 1e-3
#: The level of a time that is landed on, but is no kink.
SMOOTH = 100


class Breakpoints:
    """A kink's level is the number of delays that lead to it."""

    def __init__(self, delays: Sequence[float], past_changes: bool) -> None:
        distinct, found = sorted(set(delays)), list[tuple[float, int]]()
        for level in range(1, _DEEPEST + 1):
            if level == 1 or len(found) + math.comb(len(distinct) + level - 1, level) <= _MOST:
                found += [(sum(parts), level) for parts in itertools.combinations_with_replacement(distinct, level)]
        if past_changes:
            found += [(distinct[-1] * part / _STEPS_THROUGH_PAST, SMOOTH) for part in range(1, _STEPS_THROUGH_PAST)]
        self.times: list[float] = []
        self._levels: list[int] = []
        for t, level in sorted(found):
            if self.times and t - self.times[-1] <= _SAME * t:
                self._levels[-1] = min(self._levels[-1], level)
            else:
                self.times.append(t)
                self._levels.append(level)
        self.last = self.times[-1] * (1 + _SAME)

    def level_at(self, t: float) -> int | None:
        at = bisect.bisect(self.times, t * (1 - _SAME))
        return self._levels[at] if at < len(self.times) and self.times[at] <= t * (1 + _SAME) else None

    def fitted(self, t: float, step: float) -> float:
        """The step, or a shorter one that lands on the next kink or leaves an equal one to go."""
        at = bisect.bisect(self.times, t * (1 + _SAME))
        left = self.times[at] - t if at < len(self.times) else math.inf
        if left <= (1 + _STRETCH) * step:
            return left
        return left / 2 if left < 2 * step else step
