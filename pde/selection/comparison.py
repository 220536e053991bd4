"""Choose between the engines in the plane by a trial run: once a run is expensive, the other engine tries some steps.

An engine's efficiency is the time that it covers for each unit of counted `work`. A trial run's steps are thrown away,
so one that loses does not change the result. Such runs take a bounded share of the work, with exponential backoff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ...core.errors import NumericalError
from ..base import work
from ..base.engine import Problem, Watcher
from ..spectral.solver import SpectralSolver
from ..stencil.solver import StencilSolver
from .monitors import BACKOFF_FACTOR, TRANSIENT_GROWTH

SpatialEngine = SpectralSolver | StencilSolver

#: The checks over which an efficiency is measured. The watcher checks an engine every eight steps.
_WINDOW = 3
#: The other engine must be this many times as fast, since the counts are rough and a change costs some thirty steps.
_MIN_SPEED_UP_TO_SWITCH = 1.4
#: The work since the last trial, and the work that seems to lie ahead, must be this many times that of a trial run.
_WORK_TO_TRIAL = 3.0
#: A trial run that loses backs off twice if it reaches less than this share of the efficiency to beat.
_HOPELESS_SHARE = 0.25
#: The steps that a trial run is expected to take: enough for the step to grow from its start.
_STEPS_IN_TRIAL = 50
#: It is given up after this many times the work that was expected.
_LONGEST_TRIAL = 2.0


@dataclass
class ComparisonState:
    """What the comparison carries from check to check."""

    #: The engine's time and work at its last checks.
    progress: list[tuple[float, float]] = field(default_factory=list)
    #: Its work at the last trial, with the pause that follows a failed one.
    last_work: float = 0.0
    #: The factor by which failed trials have lengthened the wait for the next.
    backoff: float = 1.0


def _add_progress(progress: list[tuple[float, float]], engine: SpatialEngine) -> float | None:
    """The engine's efficiency, once that has stopped growing."""
    progress[:] = [*progress[-2 * _WINDOW :], (engine.t, engine.work)]
    if len(progress) <= 2 * _WINDOW:
        return None
    earlier, later = _efficiency(progress[: _WINDOW + 1]), _efficiency(progress[_WINDOW:])
    return max(earlier, later) if later <= TRANSIENT_GROWTH * earlier else None


def _efficiency(progress: list[tuple[float, float]]) -> float:
    (first_t, first_work), (last_t, last_work) = progress[0], progress[-1]
    return (last_t - first_t) / (last_work - first_work)


def _extrapolated_efficiency(progress: list[tuple[float, float]]) -> float:
    """The efficiency after another window, if it goes on growing as it did between the last two checks."""
    if len(progress) < 3:
        return math.inf
    before, last = _efficiency(progress[-3:-1]), _efficiency(progress[-2:])
    return last * max(last / before, 1.0) ** _WINDOW


class _TrialRun:
    """The other engine's watcher, which stops it once there is a verdict."""

    def __init__(self, efficiency: float, most_work: float) -> None:
        self._efficiency, self._most_work = efficiency, most_work
        self._progress: list[tuple[float, float]] = []
        self._is_due = False

    def __call__(self) -> bool:
        """The other engine stops before each check, and goes on when it is asked again."""
        self._is_due = not self._is_due
        return self._is_due

    def gain_of(self, other: SpatialEngine) -> float:
        """Run the other engine; its efficiency over the one to beat."""
        progress, problem = self._progress, other.problem
        while not other.advance(problem.until):
            if not self._is_due:
                continue
            is_settled = _add_progress(progress, other) is not None
            gain = _efficiency(progress[-_WINDOW - 1 :]) / self._efficiency if len(progress) > _WINDOW else 0.0
            if gain > 1 or is_settled or other.work > self._most_work:
                return gain
            # Stencils lengthen their steps smoothly, and those are expensive. A series does so in leaps.
            if isinstance(other, StencilSolver) and _extrapolated_efficiency(progress) < self._efficiency:
                return _efficiency(progress[-2:]) / self._efficiency
        return _efficiency([(problem.t, 0.0), (other.t, other.work)]) / self._efficiency


class EngineComparison:
    """`problem` is that of the whole run."""

    def __init__(self, problem: Problem, state: ComparisonState) -> None:
        self._problem, self.state = problem, state

    def _work_of_trial(self, engine: SpatialEngine) -> float:
        per_unknown = work.USUAL_STEP_ON_STENCILS if isinstance(engine, SpectralSolver) else work.USUAL_SPECTRAL_STEP
        return work.SET_UP + _STEPS_IN_TRIAL * per_unknown * len(self._problem.values) * engine.cells

    def efficiency_to_beat(self, engine: SpatialEngine) -> float | None:
        """Call it at every check. It gives None unless a trial run is due."""
        state, efficiency = self.state, _add_progress(self.state.progress, engine)
        worthwhile = _WORK_TO_TRIAL * self._work_of_trial(engine)
        if efficiency is None or engine.work - state.last_work < worthwhile:
            return None
        return (
            _MIN_SPEED_UP_TO_SWITCH * efficiency if self._problem.until - engine.t > worthwhile * efficiency else None
        )

    def postpone(self, engine: SpatialEngine) -> None:
        """The other engine cannot take the run as it is now, so ask again after as much work as a trial takes."""
        self.state.last_work += self._work_of_trial(engine)

    def is_other_faster(
        self, engine: SpatialEngine, make_other: Callable[[Watcher], SpatialEngine], efficiency: float
    ) -> bool:
        """Whether the other engine, which is made with a watcher, beats that efficiency."""
        state, trial = self.state, _TrialRun(efficiency, _LONGEST_TRIAL * self._work_of_trial(engine))
        try:
            gain = trial.gain_of(make_other(trial))
        except NumericalError:
            gain = 0.0
        if gain <= 1:
            state.backoff *= BACKOFF_FACTOR if gain > _HOPELESS_SHARE else BACKOFF_FACTOR**2
            self._pause(engine)
        return gain > 1

    def _pause(self, engine: SpatialEngine) -> None:
        """Delay the next trial by a fixed amount of work. A far finer grid uses it up soon, and gets a new verdict."""
        self.state.last_work = engine.work + (self.state.backoff - 1) * _WORK_TO_TRIAL * self._work_of_trial(engine)

    def begin_anew(self, engine: SpatialEngine) -> None:
        """After a switch. The backoff stays, so that the two do not keep taking turns."""
        self.state.progress = []
        self._pause(engine)
