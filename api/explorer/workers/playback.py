"""How far the run goes in each turn: play, pause, step and speed."""

import math
import time
from typing import Any

from ...core.errors import MottleError
from ...runs.live.frames import frame_spacing, next_multiple
from ...runs.live.run import Crawling, LiveRun
from .turn import PICTURES_PER_SECOND

#: At the speed 1, the experiment's duration takes this many seconds.
_SECONDS_FOR_DURATION = 20
#: The seconds of steps in a turn. The rest of a picture's time is left for sending it.
_SECONDS_OF_STEPS = 0.8 / PICTURES_PER_SECOND
#: A turn that comes later than this many seconds does not make up for them, since the page may have been hidden.
_LONGEST_WAIT = 0.2
#: The pace that is shown is an average over about this many seconds.
_SECONDS_IN_AVERAGE = 1.0


class Playback:
    def __init__(self) -> None:
        self.is_playing, self.speed = True, 1.0
        #: The time at which the user wants a pause, and that which a single step is to reach.
        self.pause_at: float | None = None
        self._step_to: float | None = None
        #: Why the run has paused by itself.
        self.reason: str | None = None
        #: The time that the run should have reached, which for a map lies between its steps; and when that was so.
        self._due, self._clock = 0.0, time.monotonic()
        #: Recent simulated time and seconds, both fading.
        self._covered = self._seconds = 0.0

    @property
    def is_moving(self) -> bool:
        return self.is_playing or self._step_to is not None

    def play(self) -> None:
        self.is_playing, self.reason, self._step_to, self._clock = True, None, None, time.monotonic()

    def pause(self, reason: str | None = None) -> None:
        self.is_playing, self.reason, self._step_to = False, reason, None
        self._covered = self._seconds = 0.0

    def step(self, live: LiveRun) -> None:
        """To the next generation of a map, or else to the next frame that is kept."""
        begin = live.now.t if self._step_to is None else self._step_to
        self.pause()
        self._step_to = next_multiple(begin, 1.0 if live.experiment.model.is_map else frame_spacing(live.experiment))

    def note_restart(self) -> None:
        self._due, self._step_to, self.reason = 0.0, None, None

    def _target(self, live: LiveRun, seconds: float) -> tuple[float, bool]:
        """Where this turn is to end, and whether the run pauses there."""
        if self._step_to is not None:
            return self._step_to, True
        now, experiment = live.now.t, live.experiment
        # A run that cannot keep up builds up no debt, apart from the fraction of a map's step.
        behind = self._due % 1 if experiment.model.is_map else 0.0
        target = self._due = now + behind + seconds * self.speed * experiment.simulate.until / _SECONDS_FOR_DURATION
        if self.pause_at is not None and now < self.pause_at <= target:
            return math.ceil(self.pause_at) if experiment.model.is_map else self.pause_at, True
        return math.floor(target) if experiment.model.is_map else target, False

    def advance(self, live: LiveRun, began: float) -> None:
        """`began` is when the turn began, on the monotonic clock."""
        if not self.is_moving:
            return
        seconds, self._clock, before = began - self._clock, began, live.now.t
        target, is_last = self._target(live, min(max(seconds, 1 / PICTURES_PER_SECOND), _LONGEST_WAIT))
        try:
            live.advance(target, lambda: time.monotonic() > began + _SECONDS_OF_STEPS)
        except Crawling as slow:
            return self.pause(f"{slow}. Play goes on all the same")
        except MottleError as failure:
            return self.pause(str(failure))
        fading = math.exp(-max(seconds, 0.0) / _SECONDS_IN_AVERAGE)
        self._covered, self._seconds = fading * self._covered + live.now.t - before, fading * self._seconds + seconds
        if is_last and live.now.t >= target:
            self.pause()

    def described(self) -> dict[str, Any]:
        return {
            "is_playing": self.is_playing,
            "is_moving": self.is_moving,
            "speed": self.speed,
            "pace": self._covered / self._seconds if self.is_playing and self._seconds > 0 else None,
            "pause_at": self.pause_at,
            "reason": self.reason,
        }
