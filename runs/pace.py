"""Tell the user early that a run will take very long, and what would help.

The time still needed is given as a range. At one end the pace stays as it is. At the other the steps go on growing
like the power of t that they have lately followed, as they do while a rough start smooths out.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.messages import announce
from ..pde.base.engine import Engine

#: The pace is taken over stretches of at least this many seconds, so that no single step decides it.
_STRETCH_SECONDS = 1.5
#: An estimate waits for this many stretches. The first does not count for the pace, since it may compile loops.
_STRETCHES = 3
#: A run that has allowed no estimate for so many seconds says that. With the program's start, it is still under ten.
_PATIENCE = 8.0
#: The seconds between two looks for that.
_POLL_SECONDS = 0.5
#: The seconds to go that are worth a warning.
_VERY_LONG = 300
#: A run that may be over in fewer seconds gets none yet. It is judged again once its steps have stopped growing.
_LONG = 100
#: Estimates that differ by less than this factor are given as one.
_ALIKE = 2.0
#: Within this share of a run, the pace may still be that of the initial transient.
_EARLY = 0.01
#: Steps that average this share of their bound are held by it.
_AT_BOUND = 0.9
#: From this share on they may be, since engines change their steps by whole factors.
_NEAR_BOUND = 0.5


class _Mark(NamedTuple):
    clock: float
    t: float
    steps: int
    frames: int


def _spelt(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def _seconds_at_last_pace(marks: list[_Mark], until: float) -> float:
    before, last = marks[-2:]
    return (until - last.t) * (last.clock - before.clock) / (last.t - before.t)


def _seconds_to_go(marks: list[_Mark], until: float) -> tuple[float, float]:
    """If the steps keep growing, and if they do not. Their lengths show that better than the clock, which is noisy."""
    paces = [(last.t - first.t) / (last.clock - first.clock) for first, last in pairwise(marks)]
    lengths = [(last.t - first.t) / max(last.steps - first.steps, 1) for first, last in pairwise(marks)]
    middles = [(first.t + last.t) / 2 for first, last in pairwise(marks)]
    now, pace = marks[-1].t, max(paces[1:])
    # Only lasting growth counts, and no engine lengthens its steps faster than in proportion to t for long.
    power = float(np.clip((np.diff(np.log(lengths)) / np.diff(np.log(middles))).min(), 0.0, 1.0))
    # The integral of dt / (pace (t/now)^power), from now to the end.
    span, rest = math.log(until / now), 1 - power
    return now / pace * (math.expm1(rest * span) / rest if rest else span), (until - now) / pace


def _remedy(engine: Engine, first: _Mark, last: _Mark) -> str:
    problem, steps = engine.problem, last.steps - first.steps
    if last.frames - first.frames > steps:
        return "it stores more frames than it takes steps. Use fewer simulate.frames"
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

    def __init__(self, has_domain: bool, subject: str = "this run") -> None:
        self._subject = subject
        self._has_domain, self._marks, self._said = has_domain, list[_Mark](), set[str]()
        self._began = self._last_estimate = time.monotonic()
        self._has_ended = threading.Event()

    def _say(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            announce([message])

    def observe(self, engine: Engine, frames: int) -> None:
        """Between two calls of the engine."""
        clock, marks = time.monotonic(), self._marks
        if "estimate" in self._said or (marks and clock - marks[-1].clock < _STRETCH_SECONDS):
            return
        if marks and engine.t <= marks[-1].t:
            return
        marks = self._marks = [*marks[-_STRETCHES:], _Mark(clock, engine.t, engine.steps, frames)]
        if len(marks) > 1 and _seconds_at_last_pace(marks, engine.problem.until) < _LONG:
            # After a long set-up, a run that will soon be over needs no word.
            self._last_estimate = clock
        if len(marks) > _STRETCHES and engine.t < engine.problem.until:
            self._last_estimate = clock
            self._estimate(engine, marks)

    def _estimate(self, engine: Engine, marks: list[_Mark]) -> None:
        now, until = marks[-1].t, engine.problem.until
        least, most = _seconds_to_go(marks, until)
        kind = "estimate" if most < _ALIKE * least else "range"
        if most < _VERY_LONG or least < _LONG or kind in self._said:
            return
        needs = f"at its present pace {self._subject} needs about {_spelt(most)} more"
        if kind == "range":
            needs = (
                f"{self._subject} needs about {_spelt(least)} more if its steps keep lengthening as they do, and "
                f"{_spelt(most)} at its present pace"
            )
        message = f"{needs} (it is at t = {now:.4g}): {_remedy(engine, *marks[-2:])}"
        if kind == "estimate" and now < _EARLY * until and "max_step" not in message:
            message += ". The steps may yet lengthen once the start has smoothed out; --progress shows it"
        self._say(kind, message)

    def check_for_silence(self) -> None:
        """This may be called from another thread, in the middle of a step. So it asks the engine nothing."""
        clock, marks = time.monotonic(), self._marks
        if self._said or clock - self._last_estimate < _PATIENCE:
            return
        state = "has not finished its set-up and first steps, for which a first run also compiles loops"
        if marks:
            state = f"takes its steps too slowly for an estimate yet (it was last seen at t = {marks[-1].t:.4g})"
        advice = "Use fewer domain.points or a smaller domain" if self._has_domain else "Stop earlier"
        elapsed = _spelt(clock - self._began)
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
