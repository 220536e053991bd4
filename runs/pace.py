"""Tell the user early that a run will take very long, and what would help.

The time still needed is given as a range. At one end the pace stays as it is. At the other the steps go on growing
like the power of t that they have lately followed, as they do while a rough start smooths out.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.compiling.stopwatch import COMPILING
from ..core.messages import announce
from ..pde.base.engine import Engine

#: The pace (simulated time per second) is taken over intervals at least this long, so that no one step decides it.
_INTERVAL_SECONDS = 1.5
#: An estimate waits for this many intervals. The first does not count for the pace, since it may hold some set-up.
_INTERVALS = 3
#: A run that has allowed no estimate for this many seconds says that. With the program's start, it is still under ten.
_SILENT_SECONDS = 8.0
#: Compiling loops does not count towards that, up to this many seconds. Beyond them it may have stalled.
_ALLOWANCE_FOR_COMPILING = 30.0
#: A background thread checks for silence this often.
_POLL_SECONDS = 0.5
#: The seconds to go that are worth a warning.
_VERY_LONG_SECONDS = 300
#: A run that may be over in fewer seconds gets none yet. It is judged again once its steps have stopped growing.
_LONG_SECONDS = 100
#: Estimates that differ by less than this factor are given as one.
_ALIKE = 2.0
#: Within this fraction of a run, the pace may still be that of the initial transient.
_EARLY = 0.01
#: Steps that average this fraction of their bound are held by it.
_AT_BOUND = 0.9
#: From this fraction on they may be, since engines change their steps by whole factors.
_NEAR_BOUND = 0.5


class _Reading(NamedTuple):
    clock: float
    t: float
    steps: int
    frames: int


def working_clock() -> float:
    """In seconds. It stands still while loops are compiled."""
    return time.monotonic() - COMPILING.seconds()


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def _seconds_at_last_pace(readings: list[_Reading], until: float) -> float:
    before, last = readings[-2:]
    return (until - last.t) * (last.clock - before.clock) / (last.t - before.t)


def _seconds_to_go(readings: list[_Reading], until: float) -> tuple[float, float]:
    """If the steps keep growing, and if they do not. Their lengths show that better than the clock, which is noisy."""
    paces = [(last.t - first.t) / (last.clock - first.clock) for first, last in pairwise(readings)]
    lengths = [(last.t - first.t) / max(last.steps - first.steps, 1) for first, last in pairwise(readings)]
    middles = [(first.t + last.t) / 2 for first, last in pairwise(readings)]
    now, pace = readings[-1].t, max(paces[1:])
    # Only lasting growth counts, and no engine lengthens its steps faster than in proportion to t for long.
    power = float(np.clip((np.diff(np.log(lengths)) / np.diff(np.log(middles))).min(), 0.0, 1.0))
    # The integral of dt / (pace (t/now)^power), from now to the end.
    span, rest = math.log(until / now), 1 - power
    return now / pace * (math.expm1(rest * span) / rest if rest else span), (until - now) / pace


def _remedy(engine: Engine, first: _Reading, last: _Reading) -> str:
    problem, steps = engine.problem, last.steps - first.steps
    if last.frames - first.frames > steps:
        return "it stores more frames than it takes steps. Use fewer simulate.frames or simulate.times"
    if problem.model.is_map:
        return engine.bottleneck()
    step = (last.t - first.t) / steps if steps else 0.0
    if step >= _NEAR_BOUND * problem.max_step:
        held = f"simulate.max_step holds the steps at {step:.2g}. Raise it, or leave it out"
        return held if step >= _AT_BOUND * problem.max_step else f"{held}. If that does not help, {engine.bottleneck()}"
    if step >= _AT_BOUND * problem.longest_step:
        return f"the terms in t hold the steps at {step:.2g}, so that none passes over a change. Stop earlier"
    return engine.bottleneck()


class PaceWatch:
    """Its warnings depend on the machine, and so are no part of the summary.

    Each comes at most once: that there is no estimate yet; a range; and a single estimate.
    """

    def __init__(self, has_domain: bool, subject: str = "this run", clock: Callable[[], float] = working_clock) -> None:
        self._subject, self._clock = subject, clock
        self._has_domain, self._readings, self._said = has_domain, list[_Reading](), set[str]()
        self._began = time.monotonic()
        self._end_silence()
        self._has_ended = threading.Event()

    def _end_silence(self) -> None:
        #: The time, and the seconds of compiling until then.
        self._silent_since = time.monotonic(), COMPILING.seconds()

    def _say(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            announce([message])

    def observe(self, engine: Engine, frames: int) -> None:
        """Between two calls of the engine."""
        clock, readings = self._clock(), self._readings
        if "estimate" in self._said or (readings and clock - readings[-1].clock < _INTERVAL_SECONDS):
            return
        if readings and engine.t <= readings[-1].t:
            return
        readings = self._readings = [*readings[-_INTERVALS:], _Reading(clock, engine.t, engine.steps, frames)]
        if len(readings) > 1 and _seconds_at_last_pace(readings, engine.problem.until) < _LONG_SECONDS:
            # After a long set-up, a run that will soon be over needs no word.
            self._end_silence()
        if len(readings) > _INTERVALS and engine.t < engine.problem.until:
            self._end_silence()
            self._estimate(engine, readings)

    def _estimate(self, engine: Engine, readings: list[_Reading]) -> None:
        now, until = readings[-1].t, engine.problem.until
        least, most = _seconds_to_go(readings, until)
        kind = "estimate" if most < _ALIKE * least else "range"
        if most < _VERY_LONG_SECONDS or least < _LONG_SECONDS or kind in self._said:
            return
        needs = f"at its present pace {self._subject} needs about {_in_words(most)} more"
        if kind == "range":
            needs = (
                f"{self._subject} needs about {_in_words(least)} more if its steps keep lengthening as they do, and "
                f"{_in_words(most)} at its present pace"
            )
        message = f"{needs} (it is at t = {now:.4g}): {_remedy(engine, *readings[-2:])}"
        if kind == "estimate" and now < _EARLY * until and "max_step" not in message:
            message += ". The steps may yet lengthen once the start has smoothed out; --progress shows it"
        self._say(kind, message)

    def check_for_silence(self) -> None:
        """This may be called from another thread, in the middle of a step. So it asks the engine nothing."""
        (since, compiled_before), readings = self._silent_since, self._readings
        clock, compiling = time.monotonic(), COMPILING.seconds() - compiled_before
        if self._said or clock - since - min(compiling, _ALLOWANCE_FOR_COMPILING) < _SILENT_SECONDS:
            return
        elapsed = _in_words(clock - self._began)
        if compiling > _ALLOWANCE_FOR_COMPILING:
            cause = "Very long formulas or a busy machine make that slow. Later runs reuse the loops"
            self._say("silence", f"after {elapsed} {self._subject} has mostly been compiling loops. {cause}")
            return
        state = "has not finished its set-up and first steps"
        if readings:
            state = f"takes its steps too slowly for an estimate yet (it was last seen at t = {readings[-1].t:.4g})"
        advice = "Use fewer domain.points or a smaller domain" if self._has_domain else "Stop earlier"
        self._say("silence", f"after {elapsed} {self._subject} {state}. {advice}, or raise simulate.tolerance")

    def end(self) -> None:
        """The steps are done. What follows them, such as writing the output, is not judged."""
        self._has_ended.set()

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Until the end, a thread speaks up if the set-up or a step takes long."""

        def watch() -> None:
            while not self._has_ended.wait(_POLL_SECONDS):
                self.check_for_silence()

        # The context says where warnings go.
        thread = threading.Thread(target=copy_context().run, args=(watch,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.end()
            thread.join()
