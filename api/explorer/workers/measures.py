"""What is measured on the run's recent frames: the pattern's verdict, and the fronts. A thread does that meanwhile."""

import time
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import MottleError
from ...core.messages import silenced
from ...models.model import Model
from ...ode.equilibria.roots import equilibrium_near
from ...ode.kinetics import Kinetics
from ...patterns.conventions import MIN_FRAMES
from ...patterns.sampled_run import SampledRun
from ...patterns.verdict import measure_pattern
from ...runs.live.recent import RecentRun
from ...runs.summaries import plain
from ...waves.measurement.tracking import track_fronts

#: While the run plays, the pause after a measurement is this many times its seconds of work.
_PAUSE_PER_COST = 5
#: It is at least this many seconds, so that the text can be read.
_MIN_PAUSE = 0.7
#: It is at most this many, since a first measurement also loads libraries and compiles loops.
_MAX_PAUSE = 2.5
#: Fronts are followed through at most about this many frames.
_FRAMES_FOR_FRONTS = 200
#: The state ahead of a front lies within this share of the fields' sizes from an equilibrium.
_NEAR_EQUILIBRIUM = 0.01
NOT_YET: dict[str, Any] = {"type": "measures", "t": None, "pattern": None, "notes": [], "fronts": None}


def _invaded_state(model: Model, plateau: Array, sizes: Array) -> Array | None:
    """The equilibrium at which a plateau lies. None for one that is only the flat top of a patch."""
    if not model.is_homogeneous:
        return plateau
    allowed = _NEAR_EQUILIBRIUM * sizes
    # Newton's method keeps a density positive, so an invader's faint tail is also tried as 0.
    for guess in (plateau, np.where(np.abs(plateau) <= allowed, 0.0, plateau)):
        equilibrium = equilibrium_near(Kinetics(model), guess)
        if equilibrium is not None and (np.abs(plateau - equilibrium) <= allowed).all():
            return equilibrium
    return None


def _fronts(run: SampledRun) -> list[dict[str, Any]] | None:
    """Those that invade an equilibrium, at a speed that exceeds its own uncertainty."""
    if run.grid is None or run.grid.dimension != 1:
        return None
    chosen = range(len(run.times) - 1, -1, -max(len(run.times) // _FRAMES_FOR_FRONTS, 1))[::-1]
    times, frames = run.times[chosen], np.array([run.frame(index) for index in chosen])
    sizes = np.abs(frames).max((0, 2))
    return [
        {
            "direction": "right" if front.direction > 0 else "left",
            "speed": front.speed,
            "error": front.error,
            "t": times[front.last],
            "ahead": run.model.named(ahead),
            "sizes": run.model.named(sizes),
        }
        for front in track_fronts(times, frames, run.grid)
        if front.error < front.speed and (ahead := _invaded_state(run.model, front.ahead, sizes)) is not None
    ]


def _measured(recent: RecentRun) -> tuple[dict[str, Any], float]:
    """The message, and the seconds that it took."""
    began, message = time.thread_time(), NOT_YET | {"since": recent.frames[0].t, "t": recent.frames[-1].t}
    try:
        with silenced():
            run = recent.sampled()
            pattern, notes = measure_pattern(run)
            if recent.frames[-1].t - recent.frames[0].t < recent.experiment.simulate.until / 2:
                # More frames are on their way.
                notes = [note for note in notes if "simulate.frames" not in note]
            message |= {"pattern": pattern, "notes": notes, "fronts": _fronts(run)}
    except Exception as error:
        # Whatever goes wrong here, the run itself is sound and must go on.
        if not isinstance(error, MottleError):
            traceback.print_exc()
        message["notes"] = [f"the pattern could not be measured: {error}"]
    return plain(message), time.thread_time() - began


class Measures:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._under_way: Future[tuple[dict[str, Any], float]] | None = None
        self._next_start = 0.0
        self.forget()

    def forget(self) -> None:
        """The run has been changed, so the measures so far no longer hold."""
        self.latest: dict[str, Any] = NOT_YET
        #: The time of the last frame that a measurement has been begun on; None if none has since the change.
        self._measured_until: float | None = None

    @property
    def is_busy(self) -> bool:
        return self._under_way is not None

    def update(self, recent: RecentRun, is_playing: bool) -> None:
        """Take up a finished measurement, and begin the next if it is due."""
        if self._under_way and self._under_way.done():
            finished, self._under_way = self._under_way, None
            message, seconds = finished.result()
            self._next_start = time.monotonic() + min(max(_MIN_PAUSE, _PAUSE_PER_COST * seconds), _MAX_PAUSE)
            if self._measured_until is not None:
                self.latest = message
        is_due = not self._under_way and (not is_playing or time.monotonic() >= self._next_start)
        if is_due and len(recent.frames) >= MIN_FRAMES and recent.frames[-1].t != self._measured_until:
            self._measured_until = recent.frames[-1].t
            self._under_way = self._thread.submit(_measured, recent)
