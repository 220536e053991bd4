"""Take BDF steps on one mesh, choose their length and order, and recognise failure.

At order q a step whose ratio of error to allowance was r could have been (target/r)^(1/(q + 1)) times as long. After
q + 1 equal steps that is compared for q - 1, q and q + 1, as in Gear's method.

Above order 2 the formulas are unstable for some weakly damped oscillations, as advection has them. The step then sticks
at the bound of stability, where the differences no longer fall with their order. So the order is held down for a while.
At a loose tolerance a sharp front looks the same, but there the low order takes shorter steps. Holds are then rare.
"""

import math
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ....core.arrays import BLOW_UP, TINY, Array
from ....core.compiling.buffers import aligned
from ....core.compiling.thread_pool import ThreadPool
from ....core.errors import NumericalError
from ...base.failures import MOST_FORCED_STEPS, RECOVERED, failure, is_shortest
from ...base.positivity import lift
from ...delays.memory import Delays
from ..assembly.signs import falls_through
from ..assembly.system import StencilSystem
from ..space.roughness import RoughnessIndicator
from .bdf import HIGHEST_ORDER, Bdf
from .corrector import Corrector, CorrectorMemory
from .errors import Errors
from .scales import IN_GENERAL, IN_MEAN, LOWEST, RATIO, SCALE, SIZE

#: The ratio aimed at, and that from which a step is shortened at once, before one is rejected.
_TARGET, _WORRYING = 0.25, 0.7
#: A longer step needs new factors, so a smaller gain than this is passed over.
_WORTHWHILE = 1.2
#: Stretching the polynomial amplifies its errors. By order, the most that a step may grow.
_MOST_GROWTH = (0.0, 30.0, 10.0, 5.0, 3.0, 2.5)
#: The factor on the step of another order, since the change has a cost.
_OTHER_ORDER = 0.95
#: After a rejection the step falls by a factor between these; after a failure to solve its equation, by the third.
_DEEPEST_CUT, _SLIGHTEST_CUT, _AFTER_DIVERGENCE = 0.1, 0.8, 0.3
#: From this many rejections in a row on, the order is lowered; from the second number on, the history is given up.
_REPEATED, _MOST_REJECTIONS = 2, 4
#: A step is stuck if each difference is this share of the one before, so many times in a row.
_NOT_FALLING, _STUCK = 0.5, 6
#: That share is at least this many times the one of a smooth solution whose error is just what is allowed.
_BEYOND_SMOOTH = 1.4
#: The order is then held at the first number for the second number of steps, which doubles with each such event.
_STABLE_ORDER, _FIRST_HOLD = 2, 16
#: After a hold that has not lengthened the steps, this many times its length pass before the next.
_PAUSE_AFTER_USELESS_HOLD = 3
#: What is lifted to a bound counts as error with this weight. A stencil of high order undershoots a little at any step.
_LIFTED_WEIGHT = 0.1


@dataclass(frozen=True)
class Settings:
    #: For one step.
    tolerance: float
    longest_step: float
    #: See `Errors`.
    wavenumbers: Array
    first_sizes: Array
    #: The fields from this one on are constrained, and have no rate.
    first_instant: int
    threads: int


@dataclass
class BdfControlState:
    """What the stepper carries from step to step, and from mesh to mesh."""

    #: See `scales`.
    scales: Array
    corrector: CorrectorMemory = field(default_factory=CorrectorMemory)
    steps: int = 0
    equal_steps: int = 0
    forced: int = 0
    last_ratio: float = 0.0
    #: The ratios at one order less and one more, if the step is due to be reconsidered.
    other_ratios: list[float] = field(default_factory=list)
    #: Whether the last linear solve was too dear for a longer step.
    laborious: bool = False
    #: How often in a row the step has seemed stuck; the step at which it last was, and the steps to hold the order.
    stuck: int = 0
    stuck_at: int = 0
    hold: int = 0
    #: The length of the step that seemed stuck; 0 once the hold has led to a longer one.
    stuck_step: float = 0.0

    @property
    def may_hold(self) -> bool:
        return not self.stuck_step or self.steps >= self.stuck_at + (1 + _PAUSE_AFTER_USELESS_HOLD) * self.hold

    @property
    def highest_order(self) -> int:
        return _STABLE_ORDER if self.steps < self.stuck_at + self.hold else HIGHEST_ORDER


@dataclass(frozen=True, eq=False)
class BdfHistory:
    """What the method is made from."""

    differences: Array
    t: float
    step: float
    order: int


def _gain(ratio: float, order: int) -> float:
    return (_TARGET / (ratio + TINY)) ** (1 / (order + 1))


class BdfStepper:
    def __init__(
        self,
        system: StencilSystem,
        history: BdfHistory,
        settings: Settings,
        memory: BdfControlState,
        survey: RoughnessIndicator,
    ) -> None:
        self.system, self.memory, self._settings, self._survey = system, memory, settings, survey
        mesh, tolerance, thread_pool = system.mesh, settings.tolerance, ThreadPool(settings.threads, system.state.size)
        self.method = method = Bdf(
            history.differences, system.state, history.t, history.step, history.order, thread_pool
        )
        self._lowest = memory.scales[:, LOWEST].copy()
        system.set_lowest(self._lowest)
        self.delays: Delays | None = None
        self._errors = Errors(method, system, memory.scales, survey.slack, tolerance, settings.wavenumbers, thread_pool)
        has_constraints = settings.first_instant < len(system.state)
        self.corrector = Corrector(system, method, self._errors, memory.corrector, thread_pool, has_constraints)
        self._lift = lift.bind(system.state, method.predicted, self._lowest, mesh.shares)
        self._is_new_mesh = False
        self._measure = self._errors.measure_of(aligned(system.state.shape), (system.state, method.predicted))
        self._measure_of_row = cache(lambda row, errors=self._errors: errors.measure_of(method.differences[row]))

    def note_new_mesh(self) -> None:
        self._is_new_mesh, self.memory.equal_steps = True, 0

    def begin(self, change: float) -> None:
        """Shorten the first step until it changes no field by more than this share of its variation."""
        method, scales = self.method, self.memory.scales
        self._forget_history()
        changes = np.abs(method.differences[1]).max(1)
        units = np.where(scales[:, SCALE] > 0, scales[:, SCALE], self._settings.first_sizes)
        self._move(min(change / ((changes / units).max() + TINY), 1.0), 1)

    def _forget_history(self) -> None:
        """Make the first difference the rate itself."""
        method = self.method
        self.system.state[:] = method.state
        if np.isfinite(rates := self.system.evaluate(method.t)).all():
            method.differences[1] = method.step * rates
            method.differences[1, self._settings.first_instant :] = 0.0

    def step(self) -> None:
        """Take one accepted step."""
        method, memory, rejections = self.method, self.memory, 0
        if memory.equal_steps > method.order:
            self._reconsider()
        elif memory.last_ratio > _WORRYING and memory.equal_steps > 1:
            self._move(_gain(memory.last_ratio, method.order), method.order)
        if self.delays:
            self._leave_breakpoint(self.delays)
        while (ratio := self._attempt()) is None or ratio > 1:
            if is_shortest(method.step, method.t):
                memory.forced += 1
                if ratio is not None and memory.forced <= MOST_FORCED_STEPS:
                    break
                raise self.failure()
            rejections += 1
            self._retreat(ratio, rejections)
        method.accept()
        memory.steps += 1
        memory.equal_steps += 1
        memory.last_ratio, memory.laborious = ratio, self.corrector.was_laborious
        if memory.equal_steps > method.order:
            memory.other_ratios = [self._ratio_at(method.order - 1), self._ratio_at(method.order + 1)]
        if self.delays:
            past = self.delays.past
            # A nearly uniform field is judged by what its mean is allowed.
            for_mean = np.maximum(memory.scales[:, IN_MEAN] / memory.scales[:, IN_GENERAL], 1.0)
            np.multiply(self._errors.allowed[past.fields], for_mean[past.fields, None], past.allowed)
            past.extend(method.t, method.state, method.interpolate)

    def _leave_breakpoint(self, delays: Delays) -> None:
        """At a kink of level m, the fields may jump in their derivative of order m."""
        method = self.method
        if method.t <= delays.breakpoints.last and (level := delays.breakpoints.level_at(method.t)):
            self._move(1.0, min(method.order, max(level - 1, 1)))
            if level == 1:
                self._forget_history()

    def _fit_to_delays(self, delays: Delays) -> None:
        method = self.method
        if (step := delays.breakpoints.fitted(method.t, min(method.step, delays.past.longest_step))) != method.step:
            method.set_step(step)
            self.memory.equal_steps = 0
        delays.past.set_order(method.order)

    def _ratio_at(self, order: int) -> float:
        """That which the last step would have had at another order; inf if that is not allowed."""
        if not 1 <= order <= self.memory.highest_order:
            return math.inf
        return self._measure_of_row(order + 1)() / (order + 1)

    def _attempt(self) -> float | None:
        """The ratio of the error to what is allowed; None if the step's equation was not solved."""
        method, errors = self.method, self._errors
        if self.delays:
            self._fit_to_delays(self.delays)
        method.predict()
        errors.allow()
        if not self.corrector.solve():
            return None
        if self._is_new_mesh:
            self._settle()
        if lifted := _LIFTED_WEIGHT * errors.undershoot():
            if lifted > 1 and (self._release_bounds() or self._mark_undershoots()):
                return self._attempt()
            self._lift()
        return max(self._measure() / (method.order + 1), lifted)

    def _settle(self) -> None:
        """A new mesh moves the balance of fast processes a little. That is put into the history, and is no error."""
        method, self._is_new_mesh = self.method, False
        shift = self.corrector.stiff_part(self.system.state - method.predicted)
        method.predicted += shift
        method.differences[0] += shift

    def _release_bounds(self) -> bool:
        """Free any field that the equations themselves take below its bound; whether there is one."""
        system, t = self.system, self.method.t + self.method.step
        reached, lowest = system.state.copy(), self._lowest
        bounded = np.maximum(reached, lowest[:, None])
        below = np.flatnonzero(reached.min(1) < lowest).tolist()
        # At an open wall, a wide stencil undershoots beside any inflow.
        with system.at_second_order() if system.mesh.grid.is_open else nullcontext():
            free = [index for index in below if falls_through(system, t, bounded, index, lowest[index])]
        system.state[:] = reached
        lowest[free] = self.memory.scales[free, LOWEST] = -np.inf
        system.set_lowest(lowest)
        if free:
            self.corrector.forget_jacobian()
        return bool(free)

    def _mark_undershoots(self) -> bool:
        """A wide stencil undershoots beside a sudden source, in a step of any length; whether cells are newly rough."""
        harmful = self._lowest[:, None] - self._errors.allowed / _LIFTED_WEIGHT
        if not self._survey.mark_around(self.system.state < harmful):
            return False
        self.system.mark_rough(self._survey.rough)
        self.corrector.doubt_jacobian()
        return True

    def _move(self, factor: float, order: int) -> None:
        method = self.method
        method.set_order(order)
        method.set_step(min(factor * method.step, self._settings.longest_step))
        self.memory.equal_steps = 0

    def _retreat(self, ratio: float | None, rejections: int) -> None:
        method = self.method
        order = max(method.order - (rejections >= _REPEATED), 1)
        factor = _AFTER_DIVERGENCE if ratio is None else min(max(_gain(ratio, order), _DEEPEST_CUT), _SLIGHTEST_CUT)
        if rejections < _MOST_REJECTIONS:
            self._move(factor, order)
            return
        self._move(min(factor, _AFTER_DIVERGENCE), 1)
        self._forget_history()

    def _is_stuck(self, ratios: dict[int, float]) -> bool:
        order, memory = self.method.order, self.memory
        if order <= _STABLE_ORDER or not memory.may_hold:
            return False
        cannot_grow = _gain(ratios[order], order) <= _WORTHWHILE
        # At a loose tolerance, the differences of a growing tail fall slowly too.
        slowest = max(_NOT_FALLING, _BEYOND_SMOOTH * self._errors.loosest ** (1 / (order + 1)))
        is_flat = (order + 1) * ratios[order] > slowest * order * ratios[order - 1]
        memory.stuck = memory.stuck + 1 if cannot_grow and is_flat else max(memory.stuck - 1, 0)
        return memory.stuck >= _STUCK

    def _reconsider(self) -> None:
        method, memory = self.method, self.memory
        if method.step > RECOVERED * method.t:
            memory.forced = 0
        lower, higher = memory.other_ratios
        ratios = {method.order: memory.last_ratio, method.order - 1: lower, method.order + 1: higher}
        if memory.highest_order == _STABLE_ORDER and method.step > _WORTHWHILE * memory.stuck_step:
            memory.stuck_step = 0.0
        if self._is_stuck(ratios):
            memory.stuck_step = method.step
            memory.stuck, memory.stuck_at, memory.hold = 0, memory.steps, 2 * memory.hold or _FIRST_HOLD
            self._move(1.0, _STABLE_ORDER)
            return
        gains = {q: _gain(ratio, q) * (1.0 if q == method.order else _OTHER_ORDER) for q, ratio in ratios.items()}
        order = max(gains, key=gains.__getitem__)
        room = 1.0 if memory.laborious else self._settings.longest_step / method.step
        factor = min(gains[order], _MOST_GROWTH[order], room)
        if factor > _WORTHWHILE or order != method.order or memory.last_ratio > _WORRYING:
            self.corrector.note_longer_step(max(factor, 1.0))
            self._move(factor, order)
        else:
            # The estimates are looked at again after the next step but one.
            memory.equal_steps = max(method.order - 1, 1)

    def fields_at(self, t: float) -> Array:
        """[field, cell], within the last step."""
        method = self.method
        if t >= method.t:
            return method.state.copy()
        assert t >= method.t - method.step - 4 * math.ulp(method.t), "this time lies before the last step"
        values = method.interpolate(t).copy()
        if (values.min(1) < self._lowest).any():
            lift(values, method.state, self._lowest, self.system.mesh.shares)
        return values

    def check_growth(self) -> None:
        if self.memory.scales[:, SIZE].max() > BLOW_UP:
            raise self.failure()

    def failure(self) -> NumericalError:
        method, undefined = self.method, ~np.isfinite(self.system.rates).all(1)
        ratios = np.where(undefined, np.inf, 0.0) if undefined.any() else self.memory.scales[:, RATIO].clip(max=BLOW_UP)
        sizes = np.abs(method.state).max(1)
        return failure(self.system.model, method.t, method.step, sizes, self._settings.first_sizes, ratios)
