"""Choose the step and the order of the Adams method, and recognise failure.

With q past values the error estimate is of order q + 1 in the step. So a step whose ratio of estimate to allowance
was r could have been (target/r)^(1/(q + 1)) times as long. As in LSODE, that is compared for q - 1, q and q + 1 every
few steps. Steps come from a ladder, h = 2^(rung/6), so that few matrices serve all changes of step.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import BLOW_UP, UNDERFLOW, Array
from ...core.errors import NumericalError
from ...ode.kinetics import Kinetics
from ..base.failures import MOST_FORCED_STEPS, RECOVERED, failure, is_shortest
from ..delays.breakpoints import SMOOTH
from ..delays.memory import Delays
from .adams import MOST_POINTS, Adams
from .decay import strictness
from .resolution import rounding_level

_RUNGS_PER_OCTAVE = 6
#: The ratio aimed at, and that from which a step is shortened at once, before one is rejected. A rejection
#: also roughens the history. On 14 models, this low aim cost 5% less at equal error than twice as much did.
_TARGET, _WORRYING = 0.15, 0.7
#: A change that falls short of a rung by less than this share of one is rounded up to it.
_ROUND_UP = 0.3
#: Keeps the logarithm of a ratio of 0 finite.
_LEAST_RATIO = 1e-30

#: In octaves of the step: the handicap of another order, since the change has a cost; the gain that justifies such a
#: change by itself; and the handicap for each point beyond _STABLE_POINTS, where the region of stability is small.
_CHANGE_HANDICAP, _WORTHWHILE_GAIN, _HIGH_ORDER_HANDICAP = 0.1, 0.1, 0.05
_STABLE_POINTS = 6
#: Stretching the history amplifies its errors. So a step at most doubles, or with fewer points than the first number
#: grows by the second number of octaves.
_LOW_ORDER_POINTS, _LOW_ORDER_OCTAVES = 3, 3

#: After a rejection the step falls by at most this many rungs, which is a factor of 8.
_DEEPEST_CUT = 18
#: A shorter step reuses the same polynomial, so its error falls only as if it had this many points.
_POINTS_AFTER_REJECTION = 3
#: With more points than this, the method is unstable under changes in quick succession.
_MOST_ROBUST_POINTS = 5
#: After more rejections in a row than this, the history is given up.
_MOST_REJECTIONS = 3

#: The first step changes no field by more than this share of itself. It is of order 2, and steps grow quickly.
_FIRST_CHANGE = 1e-4
#: A relative rate of change below the first is taken for rounding. Such a start has no time scale, and gets the second.
_AT_REST, _RATE_AT_REST = 1e-12, 1e-3
#: The least size of a field that others feed, against its start; and of one that starts at 0, against the largest.
_LEAST_IF_FED, _LEAST_IF_ABSENT = 1e-2, 1e-4


@dataclass
class AdamsControlState:
    """What the controller carries from step to step."""

    #: For each field: the size below which errors are not relative, and the mean and the size at the start.
    least_sizes: list[float]
    first_means: list[float]
    first_sizes: list[float]
    rung: int = 0
    steps: int = 0
    rejections: int = 0
    #: The steps since the step and the order were last considered.
    since_change: int = 0
    forced: int = 0
    last_ratio: float = 0.0
    #: See `pde.work`.
    work: float = 0.0


def first_memory(method: Adams) -> AdamsControlState:
    sizes = np.abs(method.state).sum(1)
    # A field that others feed inherits their rounding errors; one that only multiplies itself does not.
    least = np.where(Kinetics(method.system.model).factored, 0.0, sizes * _LEAST_IF_FED)
    least = np.where(sizes > 0, least, _LEAST_IF_ABSENT * (sizes.max() or 1.0))
    with np.errstate(all="ignore"):
        rates = np.abs(method.system.rates).sum(1) / np.maximum(sizes, least)
    fastest = np.max(rates[np.isfinite(rates)], initial=0.0)
    first_step = _FIRST_CHANGE / (fastest if fastest > _AT_REST else _RATE_AT_REST)
    return AdamsControlState(
        least_sizes=np.maximum(least, UNDERFLOW).tolist(),
        first_means=method.state[:, 0].tolist(),
        first_sizes=sizes.tolist(),
        rung=int(_RUNGS_PER_OCTAVE * math.log2(first_step)),
    )


def _octaves_to_gain(ratio: float, points: int) -> float:
    return math.log2(_TARGET / (ratio + _LEAST_RATIO)) / (points + 1)


def _in_rungs(octaves: float) -> int:
    return math.floor(_RUNGS_PER_OCTAVE * octaves + _ROUND_UP)


class Controller:
    def __init__(self, method: Adams, tolerance: float, max_step: float, memory: AdamsControlState) -> None:
        self.method, self.memory, self._tolerance = method, memory, tolerance
        self.delays: Delays | None = None
        self._top_rung = math.floor(_RUNGS_PER_OCTAVE * math.log2(min(max_step, BLOW_UP)))
        self.refresh_limits()

    def refresh_limits(self) -> None:
        """Needed after a change of grid, on which the rounding depends, and after one of the extra decay."""
        system, memory = self.method.system, self.memory
        tolerance = self._tolerance / strictness(system.extra_decay, 2.0 ** (memory.rung / _RUNGS_PER_OCTAVE))
        self.method.set_limits(tolerance, rounding_level(system.grid.size), memory.least_sizes, memory.first_means)

    def move(self, rungs: int, points: int) -> None:
        memory = self.memory
        memory.rung, memory.since_change = min(memory.rung + rungs, self._top_rung), 0
        self.method.configure(2.0 ** (memory.rung / _RUNGS_PER_OCTAVE), points)
        memory.work += self.method.system.work_of_step
        if self.method.system.extra_decay:
            self.refresh_limits()

    def step(self) -> None:
        """Take one accepted step."""
        method, memory = self.method, self.memory
        # The next higher order can be judged only once the history has been renewed at this step.
        if memory.since_change > method.points + 1 or (memory.last_ratio > _WORRYING and memory.since_change > 1):
            self._reconsider()
        attempt, rejections = method.attempt, 0
        if self.delays:
            self._leave_breakpoint(self.delays)
            allowed_before = self._allowed() if memory.steps else 0.0
            attempt = partial(self._attempt_with_delays, self.delays)
        memory.work += method.system.work_of_step
        while not (ratio := attempt()) <= 1.0:
            memory.work += method.system.work_of_step
            if is_shortest(method.step, method.t):
                # A jump in the forcing cannot be placed more closely than the clock's precision.
                memory.forced += 1
                if ratio < math.inf and memory.forced <= MOST_FORCED_STEPS:
                    break
                raise self.failure()
            rejections += 1
            memory.rejections += 1
            self._retreat(ratio, rejections)
        method.accept()
        memory.steps += 1
        memory.since_change += 1
        memory.last_ratio = ratio
        if self.delays:
            # A field may pass through zero at either end of the step.
            past = self.delays.past
            in_mean, in_rest = np.maximum(self._allowed(), allowed_before).take(past.fields, 1)
            past.allowed[:], past.allowed[:, 0] = in_rest[:, None], in_mean
            past.extend(method.t, method.state, method.interpolate)

    def _allowed(self) -> Array:
        return np.array([self.method.report.allowed_in_mean, self.method.report.allowed_in_rest])

    def _leave_breakpoint(self, delays: Delays) -> None:
        """At a kink of level m, N may jump in its derivative of order m - 1."""
        method, memory = self.method, self.memory
        if method.t > delays.breakpoints.last or (level := delays.breakpoints.level_at(method.t)) is None:
            return
        if level == 1:
            method.restart()
        elif level < SMOOTH:
            method.known = method.points = min(method.points, level - 1)
        # The step that landed may have been far below the ladder's rung.
        self.move(min(_in_rungs(math.log2(method.step) + 1) - memory.rung, 0), method.points)

    def _attempt_with_delays(self, delays: Delays) -> float:
        method = self.method
        if method.step > delays.past.longest_step:
            self.move(min(_in_rungs(math.log2(delays.past.longest_step)) - self.memory.rung, 0) - 1, method.points)
        if (
            method.t < delays.breakpoints.last
            and (step := delays.breakpoints.fitted(method.t, method.step)) != method.step
        ):
            method.configure(step, method.points)
            self.memory.since_change = 0
        delays.past.set_order(method.points + 1)
        return method.attempt()

    def _retreat(self, ratio: float, rejections: int) -> None:
        """Shorten a rejected step, and lower the order if that may be the cause."""
        points = self.method.points
        rungs = -_DEEPEST_CUT
        if ratio < math.inf:
            rungs = max(_in_rungs(_octaves_to_gain(ratio, min(points, _POINTS_AFTER_REJECTION))), rungs)
        if rejections > _MOST_REJECTIONS:
            points = 1
        elif rejections > 1 or (points > _MOST_ROBUST_POINTS and self.memory.since_change <= points):
            points = max(points - 1, 1)
        self.move(min(rungs, -rejections), points)

    def _gains(self) -> dict[int, float]:
        """For each number of points within reach, the octaves by which the step could grow, less its handicaps."""
        gains = {}
        for points, ratio in self.method.estimates().items():
            if points <= MOST_POINTS and ratio < math.inf:
                gain = _octaves_to_gain(ratio, points)
                if points != self.method.points:
                    gain -= _CHANGE_HANDICAP
                gains[points] = gain - _HIGH_ORDER_HANDICAP * max(points - _STABLE_POINTS, 0)
        return gains

    def _reconsider(self) -> None:
        method, memory = self.method, self.memory
        if method.step > RECOVERED * method.t:
            memory.forced = 0
        gains = self._gains()
        points = max(gains, key=gains.__getitem__, default=method.points)
        most_octaves = _LOW_ORDER_OCTAVES if points < _LOW_ORDER_POINTS else 1
        rungs = min(_in_rungs(gains.get(points, 0.0)), _RUNGS_PER_OCTAVE * most_octaves)
        # A change costs about a step and roughens the history, so a gain of a single rung is passed over.
        if rungs not in (0, 1) or memory.last_ratio > _WORRYING:
            self.move(max(rungs, -_RUNGS_PER_OCTAVE), points)
        elif points != method.points and gains[points] > gains.get(method.points, 0.0) + _WORTHWHILE_GAIN:
            self.move(0, points)
        else:
            memory.since_change = 0

    def check_growth(self) -> None:
        if max(self.method.report.size.tolist()) > BLOW_UP:
            raise self.failure()

    def failure(self) -> NumericalError:
        method, first_sizes = self.method, np.maximum(self.memory.first_sizes, self.memory.least_sizes)
        with np.errstate(all="ignore"):
            sizes = np.abs(method.state).sum(1)
        return failure(method.system.model, method.t, method.step, sizes, first_sizes, method.report.ratio)
