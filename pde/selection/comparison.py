"""Choose between the engines in the plane by trial: when a run is dear, the other one takes some steps aside.

An engine's efficiency is the time that it covers for each unit of counted `work`. The trial's steps are thrown away,
so one that fails leaves no trace in the result. Trials take a bounded share of the run, and grow rarer while they fail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ...core.errors import NumericalError
from ..base import work
from ..base.engine import Problem, Watcher
from ..spectral.solver import Solver
from ..stencil.solver import StencilSolver

SpatialEngine = Solver | StencilSolver

#: The looks at a run over which an efficiency is taken. An engine is looked at every eight steps.
_WINDOW = 3
#: An efficiency that has grown by more than this factor is still leaving a start behind.
_STILL_GROWING = 1.2
#: The other engine must be this many times as fast, since the counts are rough and a change costs some thirty steps.
_LEAST_GAIN = 1.4
#: The work since the last trial, and the work that seems to lie ahead, must be this many times that of a trial.
_WORK_TO_TRIAL = 3.0
#: Each trial that fails multiplies the first of those by this.
_BACKOFF_FACTOR = 3.0
#: A trial counts twice for that if the other engine reaches less than this share of the efficiency to beat.
_HOPELESS = 0.25
#: A trial is expected to take so many steps.
_STEPS_IN_TRIAL = 50
#: It is given up after this many times the work that was expected.
_LONGEST_TRIAL = 2.0


@dataclass
class TrialHistory:
    """What is carried from look to look."""

    #: The engine's time and work at its last looks.
    marks: list[tuple[float, float]] = field(default_factory=list)
    #: Its work at the last trial, with the pause that follows a failed one.
    last_work: float = 0.0
    #: The factor by which failed trials have lengthened the wait for the next.
    backoff: float = 1.0


def _add_mark(marks: list[tuple[float, float]], engine: SpatialEngine) -> float | None:
    """The engine's efficiency, once that has stopped growing."""
    marks[:] = [*marks[-2 * _WINDOW :], (engine.t, engine.work)]
    if len(marks) <= 2 * _WINDOW:
        return None
    earlier, later = _efficiency(marks[: _WINDOW + 1]), _efficiency(marks[_WINDOW:])
    return max(earlier, later) if later <= _STILL_GROWING * earlier else None


def _efficiency(marks: list[tuple[float, float]]) -> float:
    (first_t, first_work), (last_t, last_work) = marks[0], marks[-1]
    return (last_t - first_t) / (last_work - first_work)


def _extrapolated_efficiency(marks: list[tuple[float, float]]) -> float:
    """The efficiency after another window, if it goes on growing as it did between the last two looks."""
    if len(marks) < 3:
        return math.inf
    before, last = _efficiency(marks[-3:-1]), _efficiency(marks[-2:])
    return last * max(last / before, 1.0) ** _WINDOW


class _Trial:
    """It is the other engine's watcher, and stops it once there is a verdict."""

    def __init__(self, efficiency: float, most_work: float) -> None:
        self._efficiency, self._most_work = efficiency, most_work
        self._marks: list[tuple[float, float]] = []
        self._is_due = False

    def __call__(self) -> bool:
        """The other engine stops before each look, and goes on when it is asked again."""
        self._is_due = not self._is_due
        return self._is_due

    def gain_of(self, other: SpatialEngine) -> float:
        """Its efficiency over the one to beat."""
        marks, problem = self._marks, other.problem
        while not other.advance(problem.until):
            if not self._is_due:
                continue
            is_settled = _add_mark(marks, other) is not None
            gain = _efficiency(marks[-_WINDOW - 1 :]) / self._efficiency if len(marks) > _WINDOW else 0.0
            if gain > 1 or is_settled or other.work > self._most_work:
                return gain
            # Stencils lengthen their steps smoothly, and those are dear. A series does so in leaps.
            if isinstance(other, StencilSolver) and _extrapolated_efficiency(marks) < self._efficiency:
                return _efficiency(marks[-2:]) / self._efficiency
        return _efficiency([(problem.t, 0.0), (other.t, other.work)]) / self._efficiency


class EngineComparison:
    """`problem` is that of the whole run."""

    def __init__(self, problem: Problem, trials: TrialHistory) -> None:
        self._problem, self._trials = problem, trials

    def _work_of_trial(self, engine: SpatialEngine) -> float:
        per_unknown = work.USUAL_STEP_ON_STENCILS if isinstance(engine, Solver) else work.USUAL_SPECTRAL_STEP
        return work.SET_UP + _STEPS_IN_TRIAL * per_unknown * len(self._problem.values) * engine.cells

    def efficiency_to_beat(self, engine: SpatialEngine) -> float | None:
        """Call it at every look. It gives None unless a trial is due."""
        trials, efficiency = self._trials, _add_mark(self._trials.marks, engine)
        worthwhile = _WORK_TO_TRIAL * self._work_of_trial(engine)
        if efficiency is None or engine.work - trials.last_work < worthwhile:
            return None
        return _LEAST_GAIN * efficiency if self._problem.until - engine.t > worthwhile * efficiency else None

    def postpone(self, engine: SpatialEngine) -> None:
        """The other engine cannot take the run as it is now, so ask again after as much work as a trial takes."""
        self._trials.last_work += self._work_of_trial(engine)

    def holds_trial(
        self, engine: SpatialEngine, make_other: Callable[[Watcher], SpatialEngine], efficiency: float
    ) -> bool:
        """Whether the other engine, which is made with a watcher, beats that efficiency."""
        trials, trial = self._trials, _Trial(efficiency, _LONGEST_TRIAL * self._work_of_trial(engine))
        try:
            gain = trial.gain_of(make_other(trial))
        except NumericalError:
            gain = 0.0
        if gain <= 1:
            trials.backoff *= _BACKOFF_FACTOR if gain > _HOPELESS else _BACKOFF_FACTOR**2
            self._pause(engine)
        return gain > 1

    def _pause(self, engine: SpatialEngine) -> None:
        """Delay the next trial by a fixed amount of work. A far finer grid uses it up soon, and gets a new verdict."""
        self._trials.last_work = engine.work + (self._trials.backoff - 1) * _WORK_TO_TRIAL * self._work_of_trial(engine)

    def begin_anew(self, engine: SpatialEngine) -> None:
        """For another engine. The backoff stays, so that the two do not keep taking turns."""
        self._trials.marks = []
        self._pause(engine)
