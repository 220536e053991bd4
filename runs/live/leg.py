"""A leg of a live run: one engine, from one change to the next.

The first leg is the run that `simulate` makes. Each later one is a run from a given state, as with `--start`, so it
has all the checks of a new run. Its engine begins at t = 0, and its model's clock is shifted to make up for that.
"""

import math
import re
from collections.abc import Iterable

import numpy as np

from ...core.errors import InputError, NumericalError
from .. import engines
from ..experiments.experiment import Experiment
from .frames import Frame

#: How an engine's message states a time.
_TIME = re.compile(r"(?<=\bt = )\d+(?:\.\d+)?(?:e[-+]\d+)?")


def end_of_data(experiment: Experiment) -> tuple[float, str]:
    """The time beyond which a table has no values, and the key of that table."""
    ends = [
        (max(float(table.coordinates["t"][-1]), experiment.simulate.until), f"data.{name}")
        for name, table in experiment.data.items()
        if "t" in table.axes
    ]
    end, key = min(ends, default=(math.inf, ""))
    return math.floor(end) if ends and experiment.model.is_map else end, key


def _from_state(experiment: Experiment, state: Frame, number: int) -> Experiment:
    end, key = end_of_data(experiment)
    if state.t >= end:
        raise InputError(f"{key}: the data end at t = {end:g}, and the run cannot go beyond them. Start it again")
    # With the same seed, each leg would repeat the noise of the first.
    seed = int(np.random.SeedSequence([experiment.simulate.seed, number]).generate_state(1)[0])
    duration = min(experiment.simulate.until, end - state.t)
    starts = {f"initial.{name}": values for name, values in zip(experiment.fields, state.values, strict=True)}
    return experiment.updated({**starts, "simulate.seed": seed, "simulate.until": duration, "simulate.times": "none"})


class Leg:
    """Its times are those of the run's clock. It lasts for the experiment's duration, for which steps are planned."""

    def __init__(
        self,
        experiment: Experiment,
        threads: int,
        state: Frame | None = None,
        number: int = 0,
        before: engines.FieldsBefore | None = None,
    ) -> None:
        self.experiment, self.number, self._origin = experiment.as_simulated(), number, state.t if state else 0.0
        posed = self.experiment
        if state:
            posed = _from_state(experiment, state, number).as_simulated().starting_at(state.t)
        self._duration = posed.simulate.until
        self.end = self._origin + self._duration
        self.engine, values, self._beginning = engines.begin(posed, threads, before)
        self.first = Frame(self._origin, values, self.engine.problem.grid)

    @property
    def reached(self) -> float:
        return self._origin + self.engine.t

    def _on_own_clock(self, t: float) -> float:
        return self._duration if t >= self.end else t - self._origin

    def on_run_clock(self, messages: Iterable[str]) -> list[str]:
        """An engine's messages, with the times in them shifted."""
        if not self._origin:
            return list(messages)
        return [_TIME.sub(lambda time: f"{float(time[0]) + self._origin:.6g}", message) for message in messages]

    def frame_towards(self, t: float) -> Frame | None:
        """Take a few steps. It gives the frame at `t` if they reach that time."""
        own = self._on_own_clock(t)
        try:
            return Frame(t, self.engine.frame_at(own).copy(), self.engine.grid) if self.engine.advance(own) else None
        except NumericalError as error:
            raise NumericalError(*self.on_run_clock([str(error)])) from None

    def latest_frame(self) -> Frame:
        """That of the time reached, after `frame_towards` has fallen short."""
        try:
            return Frame(self.reached, self.engine.frame_at(self.engine.t).copy(), self.engine.grid)
        except NumericalError as error:
            raise NumericalError(*self.on_run_clock([str(error)])) from None

    def lasting_warnings(self) -> list[str]:
        """About errors, which the legs that go on from this one's state inherit."""
        of_start = [warning for warning in self._beginning.warnings if warning not in self._beginning.obstacles]
        return of_start + self.on_run_clock(self.engine.warnings())

    def obstacles(self) -> list[str]:
        """Why no pattern may form. A change can remove these."""
        return self._beginning.obstacles

    def notes(self) -> list[str]:
        return self._beginning.notes + self.on_run_clock(self.engine.notes())
