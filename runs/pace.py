"""Tell the user early that a run will take very long."""

import time
from typing import NamedTuple

from ..core.messages import announce
from ..pde.engine import Engine

#: The pace is taken over stretches of at least this many seconds and steps, so that compiling counts for little.
_STRETCH_SECONDS, _STRETCH_STEPS = 2.0, 24
#: A run whose pace grows by more than this from one stretch to the next is still gathering speed.
_GATHERING = 1.3
#: The seconds to go that are worth a warning.
_VERY_LONG = 300
#: Within this share of a run, the pace may still be that of the initial transient.
_EARLY = 0.01


class _Mark(NamedTuple):
    clock: float
    t: float
    steps: int


def _pace(first: _Mark, last: _Mark) -> float:
    return (last.t - first.t) / (last.clock - first.clock)


def _spelt(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"


class PaceWatch:
    """It warns at most once. The warning depends on the machine, and so is no part of the summary."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._has_warned = engine, False
        self._marks = [self._now()]

    def _now(self) -> _Mark:
        return _Mark(time.monotonic(), self._engine.t, self._engine.steps)

    def observe(self) -> None:
        now, last = self._now(), self._marks[-1]
        if self._has_warned or now.clock - last.clock < _STRETCH_SECONDS or now.steps - last.steps < _STRETCH_STEPS:
            return
        first, *recent = self._marks = [self._marks[0], *self._marks[1:][-2:], now]
        if len(recent) < 3:
            return
        earlier, later = _pace(*recent[:2]), _pace(*recent[1:])
        best, ahead = max(earlier, later, _pace(first, now)), self._engine.problem.until - now.t
        if later <= _GATHERING * earlier and ahead > _VERY_LONG * best > 0:
            self._has_warned = True
            estimate = f"at its present pace this run needs about {_spelt(ahead / best)} more"
            message = f"{estimate} (it is at t = {now.t:.4g}): {self._engine.bottleneck()}"
            if now.t < _EARLY * self._engine.problem.until:
                message += ". The steps may yet lengthen once the start has smoothed out; --progress shows it"
            announce([message])
