"""Step-size and order control for the Adams method: accept or reject each step, and choose the next.

At order q the error estimate goes with the power q + 1 of the step. So a step whose ratio of estimated to allowed
error was r could have been (target/r)^(1/(q + 1)) times as long. As in LSODE, that is compared for q - 1, q and q + 1
every few steps. Steps are quantised as h = 2^(level/6), so that few matrices serve all changes of step.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, BLOW_UP, TINY, UNDERFLOW, Array
from ...core.errors import NumericalError
from ...ode.kinetics import Kinetics
from ..base.failures import MOST_FORCED_STEPS, RECOVERED, failure, is_shortest
from ..base.margins import RATIO_NEAR_REJECTION
from ..delays.breakpoints import SMOOTH
from ..delays.state import Delays
from .adams import MAX_ORDER, Adams
from .decay import strictness
from .resolution import rounding_level

#: Neighbouring steps differ by 12%. A finer change would not repay its cost.
_LEVELS_PER_OCTAVE = 6
#: The error ratio aimed at. It is low because a rejection also roughens the history: on 14 models, this cost 5% less
#: at equal error than twice as much did.
_TARGET_RATIO = 0.15
#: A change that falls short of a level by less than this share of one is rounded up to it.
_ROUND_UP = 0.3
#: The step changes by at most this many octaves at once.
_MAX_OCTAVES = 3
#: From this order on it at most doubles, since interpolating the history to a longer step amplifies its errors.
_MIN_ORDER_TO_LIMIT_GROWTH = 3
#: What a change of order costs, in octaves of the step.
_COST_OF_ORDER_CHANGE = 0.1
#: Above this order the region of stability is small.
_MAX_STABLE_ORDER = 6
#: Each order above that must gain this many more octaves.
_COST_OF_HIGH_ORDER = 0.05
#: Above this order, changes in quick succession make the method unstable.
_MAX_ROBUST_ORDER = 5
#: A rejected step is repeated with the same polynomial, so its error falls only as it would at this order.
_ORDER_AFTER_REJECTION = 3

#: The first step changes no field by more than this share of itself. It is of order 2, and steps grow quickly.
_FIRST_CHANGE = 1e-4
#: A start that changes only by rounding has no time scale, and is given this rate.
_RATE_OF_STEADY_START = 1e-3
#: Errors are relative only down to a least size. For a field that others feed, it is this share of its start.
_LEAST_SIZE_IF_FED = 1e-2
#: For a field that starts at 0, it is this share of the largest field.
_LEAST_SIZE_IF_ABSENT = 1e-4


@dataclass
class AdamsControlState:
    """What the controller carries from step to step."""

    #: For each field: the size below which errors are not relative, and the mean and the size at the start.
    least_sizes: list[float]
    first_means: list[float]
    first_sizes: list[float]
    #: The step is 2^(level/_LEVELS_PER_OCTAVE).
    level: int = 0
    steps: int = 0
    rejections: int = 0
    #: The steps since the step and the order were last considered.
    since_change: int = 0
    #: The steps accepted in spite of their error; see `MOST_FORCED_STEPS`.
    forced: int = 0
    last_ratio: float = 0.0
    #: See `base.work`.
    work: float = 0.0


def initial_control_state(method: Adams) -> AdamsControlState:
    sizes = np.abs(method.state).sum(1)
    # A field that others feed inherits their rounding errors; one that only multiplies itself does not.
    least = np.where(Kinetics(method.system.model).factored, 0.0, sizes * _LEAST_SIZE_IF_FED)
    least = np.where(sizes > 0, least, _LEAST_SIZE_IF_ABSENT * (sizes.max() or 1.0))
    with np.errstate(all="ignore"):
        rates = np.abs(method.system.rates).sum(1) / np.maximum(sizes, least)
    fastest = np.max(rates[np.isfinite(rates)], initial=0.0)
    first_step = _FIRST_CHANGE / (fastest if fastest > ACCUMULATED_ROUNDING else _RATE_OF_STEADY_START)
    return AdamsControlState(
        least_sizes=np.maximum(least, UNDERFLOW).tolist(),
        first_means=method.state[:, 0].tolist(),
        first_sizes=sizes.tolist(),
        level=int(_LEVELS_PER_OCTAVE * math.log2(first_step)),
    )


def _octaves_to_gain(ratio: float, order: int) -> float:
    return math.log2(_TARGET_RATIO / (ratio + TINY)) / (order + 1)


def _in_levels(octaves: float) -> int:
    return math.floor(_LEVELS_PER_OCTAVE * octaves + _ROUND_UP)


class AdamsStepControl:
    def __init__(self, method: Adams, tolerance: float, max_step: float, control_state: AdamsControlState) -> None:
        self.method, self.control_state, self._tolerance = method, control_state, tolerance
        self.delays: Delays | None = None
        self._top_level = math.floor(_LEVELS_PER_OCTAVE * math.log2(min(max_step, BLOW_UP)))
        self.refresh_limits()

    def refresh_limits(self) -> None:
        """Needed after a change of grid, on which the rounding depends, and after one of the extra decay."""
        system, control_state = self.method.system, self.control_state
        tolerance = self._tolerance / strictness(system.extra_decay, 2.0 ** (control_state.level / _LEVELS_PER_OCTAVE))
        self.method.set_limits(
            tolerance, rounding_level(system.grid.size), control_state.least_sizes, control_state.first_means
        )

    def move(self, levels: int, order: int) -> None:
        """Change the step by this many levels, and set the order."""
        control_state = self.control_state
        control_state.level, control_state.since_change = min(control_state.level + levels, self._top_level), 0
        self.method.configure(2.0 ** (control_state.level / _LEVELS_PER_OCTAVE), order)
        control_state.work += self.method.system.work_of_step
        if self.method.system.extra_decay:
            self.refresh_limits()

    def step(self) -> None:
        """Take one accepted step."""
        method, control_state = self.method, self.control_state
        # The next higher order can be judged only once the history has been renewed at this step.
        is_urgent = control_state.last_ratio > RATIO_NEAR_REJECTION
        if control_state.since_change > (1 if is_urgent else method.order + 1):
            self._choose_step_and_order()
        attempt = method.attempt
        if self.delays:
            self._leave_breakpoint(self.delays)
            allowed_before = self._allowed() if control_state.steps else 0.0
            attempt = partial(self._attempt_with_delays, self.delays)
        for rejections in itertools.count(1):
            control_state.work += method.system.work_of_step
            if (ratio := attempt()) <= 1.0 or self._must_force_step(ratio):
                break
            self._reject_step(ratio, rejections)
        method.accept()
        control_state.steps += 1
        control_state.since_change += 1
        control_state.last_ratio = ratio
        if self.delays:
            # A field may pass through zero at either end of the step.
            history = self.delays.delay_history
            in_mean, in_variation = np.maximum(self._allowed(), allowed_before).take(history.fields, 1)
            history.allowed[:], history.allowed[:, 0] = in_variation[:, None], in_mean
            history.extend(method.t, method.state, method.interpolate)

    def _allowed(self) -> Array:
        return np.array([self.method.report.allowed_in_mean, self.method.report.allowed_in_variation])

    def _leave_breakpoint(self, delays: Delays) -> None:
        """At a breakpoint that m delays lead to, N may jump in its derivative of order m - 1."""
        method, control_state = self.method, self.control_state
        if method.t > delays.breakpoints.last or (depth := delays.breakpoints.level_at(method.t)) is None:
            return
        if depth == 1:
            method.restart()
        elif depth < SMOOTH:
            method.known = method.order = min(method.order, depth - 1)
        # The step that landed may have been far shorter than the one that was chosen.
        self.move(min(_in_levels(math.log2(method.step) + 1) - control_state.level, 0), method.order)

    def _attempt_with_delays(self, delays: Delays) -> float:
        method, breakpoints = self.method, delays.breakpoints
        if method.step > delays.delay_history.longest_step:
            self.move(
                min(_in_levels(math.log2(delays.delay_history.longest_step)) - self.control_state.level, 0) - 1,
                method.order,
            )
        if method.t < breakpoints.last and (step := breakpoints.fitted(method.t, method.step)) != method.step:
            method.configure(step, method.order)
            self.control_state.since_change = 0
        delays.delay_history.set_order(method.order + 1)
        return method.attempt()

    def _must_force_step(self, ratio: float) -> bool:
        """Whether to accept a step that cannot be shortened, as at a jump in the forcing. Too many are a failure."""
        if not is_shortest(self.method.step, self.method.t):
            return False
        self.control_state.forced += 1
        if ratio < math.inf and self.control_state.forced <= MOST_FORCED_STEPS:
            return True
        raise self.failure()

    def _reject_step(self, ratio: float, rejections: int) -> None:
        """Shorten the step, and lower the order if that may be the cause. `rejections` counts those in a row."""
        self.control_state.rejections += 1
        order = self.method.order
        levels = -_MAX_OCTAVES * _LEVELS_PER_OCTAVE
        if ratio < math.inf:
            levels = max(_in_levels(_octaves_to_gain(ratio, min(order, _ORDER_AFTER_REJECTION))), levels)
        if rejections > 1 or (order > _MAX_ROBUST_ORDER and self.control_state.since_change <= order):
            order = max(order - 1, 1)
        self.move(min(levels, -rejections), order)

    def _gains(self) -> dict[int, float]:
        """For each order within reach, the octaves by which the step could grow, less the costs of that order."""
        gains = {}
        for order, ratio in self.method.estimates().items():
            if order <= MAX_ORDER and ratio < math.inf:
                gain = _octaves_to_gain(ratio, order)
                if order != self.method.order:
                    gain -= _COST_OF_ORDER_CHANGE
                gains[order] = gain - _COST_OF_HIGH_ORDER * max(order - _MAX_STABLE_ORDER, 0)
        return gains

    def _choose_step_and_order(self) -> None:
        method, control_state = self.method, self.control_state
        if method.step > RECOVERED * method.t:
            control_state.forced = 0
        gains = self._gains()
        order = max(gains, key=gains.__getitem__, default=method.order)
        most_octaves = _MAX_OCTAVES if order < _MIN_ORDER_TO_LIMIT_GROWTH else 1
        levels = min(_in_levels(gains.get(order, 0.0)), _LEVELS_PER_OCTAVE * most_octaves)
        # A change costs about a step and roughens the history, so a gain of a single level is passed over.
        if levels not in (0, 1) or control_state.last_ratio > RATIO_NEAR_REJECTION:
            self.move(max(levels, -_LEVELS_PER_OCTAVE), order)
        elif order != method.order and gains[order] > gains.get(method.order, 0.0) + _COST_OF_ORDER_CHANGE:
            self.move(0, order)
        else:
            control_state.since_change = 0

    def check_growth(self) -> None:
        if max(self.method.report.size.tolist()) > BLOW_UP:
            raise self.failure()

    def failure(self) -> NumericalError:
        method, first_sizes = self.method, np.maximum(self.control_state.first_sizes, self.control_state.least_sizes)
        with np.errstate(all="ignore"):
            sizes = np.abs(method.state).sum(1)
        return failure(method.system.model, method.t, method.step, sizes, first_sizes, method.report.ratio)
