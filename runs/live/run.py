"""The interface of a live run."""

import re
from collections.abc import Callable

from ...core.arrays import Array
from ...core.errors import MottleError, NumericalError, located
from ...core.messages import redirected
from ..experiments.experiment import Experiment
from ..pace import PaceWatch, working_clock
from .delay_history import RunHistory, about_short_history, as_prehistory
from .frames import EvenFrames, Observer
from .leg import Leg
from .recent import RecentRun

_NUMBER = re.compile(r"-?\d[\d.]*(?:e[-+]?\d+)?")
_STRETCHED = "the domain has changed its size, and the fields were stretched to fit it"


class Crawling(NumericalError):
    """The run has become very slow. It can go on all the same."""


def _kind_of(message: str) -> str:
    """Messages that differ only in their numbers are of one kind."""
    return _NUMBER.sub("", message)


class LiveRun:
    """Until its first change, it has the digits of `simulate`. A change that is refused leaves it as it was."""

    def __init__(self, experiment: Experiment, threads: int = 1) -> None:
        self._threads = threads
        #: Each gets the frames at the times that it asks for.
        self.observers: list[Observer] = []
        #: The seconds that `advance` has taken, without the pauses between its calls.
        self._seconds = 0.0
        with located(experiment.name):
            leg = Leg(experiment, self._threads)
        self.experiment = experiment
        self._take_up(leg, RunHistory.from_start(leg) if experiment.model.lags else None)
        self._frames = EvenFrames(experiment, leg.first)
        #: By their kind: the warnings of earlier legs, and the notes on what was assumed at a change.
        self._earlier_warnings, self._assumptions = dict[str, str](), dict[str, str]()
        #: The time of the last change; None if there has been none.
        self.changed_at: float | None = None

    def _take_up(self, leg: Leg, history: RunHistory | None) -> None:
        self._leg, self._history, self.now = leg, history, leg.first
        self._pace = PaceWatch(has_domain=leg.first.grid is not None, clock=lambda: self._seconds)
        self._failure: MottleError | None = None

    def _begin_leg(self, experiment: Experiment, values: Array) -> None:
        now, old = self.now, self._leg
        pieces = self._history.pieces_until(now) if self._history else ()
        with located(experiment.name):
            before = as_prehistory(pieces, now.t)
            leg = Leg(experiment, self._threads, now._replace(values=values), old.number + 1, before)
        for warning in old.lasting_warnings() if old.engine.steps or not old.number else ():
            self._earlier_warnings.setdefault(_kind_of(warning), warning)
        self.experiment = experiment
        self._take_up(leg, RunHistory(leg, pieces) if experiment.model.lags else None)
        assumed = about_short_history(pieces, now.t, experiment.model.delays)
        if now.grid and leg.first.grid and now.grid.bounds != leg.first.grid.bounds:
            assumed.append(_STRETCHED)
        self._assumptions |= {_kind_of(note): note for note in assumed}

    @property
    def is_at_start(self) -> bool:
        """Whether its state is still the experiment's own start."""
        return self.now.t == 0 and self.changed_at is None

    def change(self, experiment: Experiment, values: Array | None = None) -> None:
        """Go on under another experiment with the same fields, from these values or else from the present ones."""
        self._begin_leg(experiment, self.now.values if values is None else values)
        self._frames, self.changed_at = EvenFrames(experiment, self.now), self.now.t

    def advance(self, target: float, should_stop: Callable[[], bool] = lambda: False) -> None:
        """Up to `target`, or to the time reached once `should_stop` says so. A map's target is a whole number.

        After a failure, `now` is the last frame that could be had, and only a change lets the run go on.
        """
        if self._failure:
            raise self._failure
        began, slow = working_clock(), list[str]()
        try:
            self._advance(target, should_stop)
        except MottleError as failure:
            self._failure = failure
            raise
        finally:
            self._seconds += working_clock() - began
        with redirected(slow.append):
            self._pace.observe(self._leg.engine, 0)
        if slow:
            raise Crawling(*self._leg.on_run_clock(slow[:1]))

    def _advance(self, target: float, should_stop: Callable[[], bool]) -> None:
        while self.now.t < target:
            if self.now.t >= self._leg.end:
                self._begin_leg(self.experiment, self.now.values)
            observers: list[Observer] = [self._frames, *self.observers, *filter(None, [self._history])]
            due = min(target, self._leg.end, *(observer.next_time for observer in observers))
            if frame := self._leg.frame_towards(due):
                self.now = frame
                for observer in observers:
                    if observer.next_time <= due:
                        observer.record(frame)
            if should_stop():
                if frame is None and self.now.t < self._leg.reached < due:
                    self.now = self._leg.latest_frame()
                return

    def warnings(self) -> list[str]:
        own = self._leg.lasting_warnings() + self._leg.obstacles()
        kinds = set(map(_kind_of, own))
        return own + [
            f"earlier in the run, {text}" for kind, text in self._earlier_warnings.items() if kind not in kinds
        ]

    def notes(self) -> list[str]:
        return [*self._assumptions.values(), *self._leg.notes()]

    def recent(self) -> RecentRun:
        """The frames since the last change. They stay as they are while the run goes on."""
        engine = self._leg.engine
        return RecentRun(
            experiment=self._leg.experiment,
            frames=self._frames.frames,
            now=self.now,
            changed_at=self.changed_at,
            method=engine.method_name,
            integrator=engine.integrator,
            steps=engine.steps,
            error=str(self._failure) if isinstance(self._failure, NumericalError) else None,
        )
