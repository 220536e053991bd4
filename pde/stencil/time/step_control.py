"""Take BDF steps on one mesh: accept or reject each, choose their length and order, and recognise failure.

At order q a step whose `error_norm` was r could have been (target/r)^(1/(q + 1)) times as long. After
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
from ...base.margins import RATIO_NEAR_REJECTION
from ...base.positivity import lift
from ...delays.state import Delays
from ..assembly.signs import falls_through
from ..assembly.system import StencilSystem
from ..space.roughness import RoughnessIndicator
from .bdf import HIGHEST_ORDER, Bdf
from .corrector import BdfCorrector, CorrectorState
from .error_norm import ErrorNorm
from .scales import CELL_ALLOWANCE, LOWEST, MEAN_ALLOWANCE, RATIO, SCALE, SIZE

#: The error ratio that a new step aims at. A step is rejected above 1.
_TARGET_RATIO = 0.25
#: A longer step needs a new factorisation, so a smaller gain than this is passed over.
_MIN_GROWTH = 1.2
#: By order, the most that a step may grow. Extrapolating the polynomial amplifies its errors.
_MAX_GROWTH = (0.0, 30.0, 10.0, 5.0, 3.0, 2.5)
#: The factor on the step of another order, since the change has a cost.
_ORDER_CHANGE_BIAS = 0.95
#: What is lifted to a bound counts as error with this weight. A stencil of high order undershoots a little at any step.
_UNDERSHOOT_WEIGHT = 0.1

# After a rejection.
#: The least factor on the step, since a very large estimate is unreliable.
_MIN_FACTOR = 0.1
#: The factor if the step's equation was not solved, which leaves no estimate.
_FACTOR_AFTER_DIVERGENCE = 0.3
#: From this many rejections in a row on, the order is lowered.
_REJECTIONS_TO_LOWER_ORDER = 2
#: From this many on, the method starts again at order 1.
_REJECTIONS_TO_RESTART = 4

# Detection of the stability limit.
#: The highest order that is A-stable.
_STABLE_ORDER = 2
#: A step seems stuck if its highest difference is at least this share of the one before.
_STUCK_DIFFERENCE_RATIO = 0.5
#: That share is at least this many times the one of a smooth solution whose error is just what is allowed.
_MARGIN_OVER_SMOOTH = 1.4
#: The order is held down once the step has seemed stuck this many more times than not.
_STUCK_COUNT = 6
#: The steps of the first hold. Each further one is twice as long.
_FIRST_HOLD = 16
#: After a hold that has not lengthened the steps, this many times its length pass before the next.
_PAUSE_AFTER_USELESS_HOLD = 3


@dataclass(frozen=True)
class StepSettings:
    #: For one step.
    tolerance: float
    longest_step: float
    #: See `ErrorNorm`.
    wavenumbers: Array
    #: Each field's size at the start; for one that starts at zero, the largest.
    first_sizes: Array
    #: The fields from this one on are constrained, and have no rate.
    first_constrained: int
    threads: int


@dataclass
class BdfControlState:
    """What the stepper carries from step to step, and from mesh to mesh."""

    #: See `scales`.
    scales: Array
    corrector: CorrectorState = field(default_factory=CorrectorState)
    steps: int = 0
    equal_steps: int = 0
    #: The steps of the least length that were accepted in spite of their error.
    forced: int = 0
    last_ratio: float = 0.0
    #: The ratios at one order less and one more, if the step is due to be reconsidered.
    other_ratios: list[float] = field(default_factory=list)
    #: Whether the last linear solve took so many iterations that a longer step would not pay.
    was_expensive: bool = False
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
    """The arguments from which `Bdf` is rebuilt, on a new mesh or from a checkpoint."""

    differences: Array
    t: float
    step: float
    order: int


def _step_factor(ratio: float, order: int) -> float:
    return (_TARGET_RATIO / (ratio + TINY)) ** (1 / (order + 1))


class BdfStepper:
    def __init__(
        self,
        system: StencilSystem,
        history: BdfHistory,
        settings: StepSettings,
        memory: BdfControlState,
        indicator: RoughnessIndicator,
    ) -> None:
        self.system, self.memory, self._settings, self._indicator = system, memory, settings, indicator
        mesh, tolerance, thread_pool = system.mesh, settings.tolerance, ThreadPool(settings.threads, system.state.size)
        self.method = method = Bdf(
            history.differences, system.state, history.t, history.step, history.order, thread_pool
        )
        self._lowest = memory.scales[:, LOWEST].copy()
        system.set_lowest(self._lowest)
        self.delays: Delays | None = None
        self._norm = ErrorNorm(
            method, system, memory.scales, indicator.slack, tolerance, settings.wavenumbers, thread_pool
        )
        has_constraints = settings.first_constrained < len(system.state)
        self.corrector = BdfCorrector(system, method, self._norm, memory.corrector, thread_pool, has_constraints)
        self._lift = lift.bind(system.state, method.predicted, self._lowest, mesh.shares)
        self._is_new_mesh = False
        self._error_ratio = self._norm.norm_of(aligned(system.state.shape), (system.state, method.predicted))
        self._norm_of_row = cache(lambda row, norm=self._norm: norm.norm_of(method.differences[row]))

    def note_new_mesh(self) -> None:
        self._is_new_mesh, self.memory.equal_steps = True, 0

    def choose_first_step(self, change: float) -> None:
        """Shorten the first step until it changes no field by more than this share of its variation."""
        method, scales = self.method, self.memory.scales
        self._restart_history()
        changes = np.abs(method.differences[1]).max(1)
        units = np.where(scales[:, SCALE] > 0, scales[:, SCALE], self._settings.first_sizes)
        self._rescale_step(min(change / ((changes / units).max() + TINY), 1.0), 1)

    def _restart_history(self) -> None:
        """Make the first difference the step times the rate, as a start at order 1 needs it."""
        method = self.method
        self.system.state[:] = method.state
        if np.isfinite(rates := self.system.evaluate(method.t)).all():
            method.differences[1] = method.step * rates
            method.differences[1, self._settings.first_constrained :] = 0.0

    def step(self) -> None:
        """Take one accepted step."""
        method, memory, rejections = self.method, self.memory, 0
        if memory.equal_steps > method.order:
            self._choose_step_and_order()
        elif memory.last_ratio > RATIO_NEAR_REJECTION and memory.equal_steps > 1:
            self._rescale_step(_step_factor(memory.last_ratio, method.order), method.order)
        if self.delays:
            self._leave_breakpoint(self.delays)
        while (ratio := self._attempt_step()) is None or ratio > 1:
            if is_shortest(method.step, method.t):
                memory.forced += 1
                if ratio is not None and memory.forced <= MOST_FORCED_STEPS:
                    break
                raise self.failure()
            rejections += 1
            self._reject_step(ratio, rejections)
        method.accept()
        memory.steps += 1
        memory.equal_steps += 1
        memory.last_ratio, memory.was_expensive = ratio, self.corrector.was_expensive
        if memory.equal_steps > method.order:
            memory.other_ratios = [self._ratio_at(method.order - 1), self._ratio_at(method.order + 1)]
        if self.delays:
            delay_history = self.delays.delay_history
            # A nearly uniform field is judged by what its mean is allowed.
            for_mean = np.maximum(memory.scales[:, MEAN_ALLOWANCE] / memory.scales[:, CELL_ALLOWANCE], 1.0)
            np.multiply(
                self._norm.allowed[delay_history.fields], for_mean[delay_history.fields, None], delay_history.allowed
            )
            delay_history.extend(method.t, method.state, method.interpolate)

    def _leave_breakpoint(self, delays: Delays) -> None:
        """At a breakpoint of level m, the fields may jump in their derivative of order m."""
        method = self.method
        if method.t <= delays.breakpoints.last and (level := delays.breakpoints.level_at(method.t)):
            self._rescale_step(1.0, min(method.order, max(level - 1, 1)))
            if level == 1:
                self._restart_history()

    def _fit_to_delays(self, delays: Delays) -> None:
        method = self.method
        if (
            step := delays.breakpoints.fitted(method.t, min(method.step, delays.delay_history.longest_step))
        ) != method.step:
            method.set_step(step)
            self.memory.equal_steps = 0
        delays.delay_history.set_order(method.order)

    def _ratio_at(self, order: int) -> float:
        """The error ratio that the last step would have had at another order; inf if that is not allowed."""
        if not 1 <= order <= self.memory.highest_order:
            return math.inf
        return self._norm_of_row(order + 1)() / (order + 1)

    def _attempt_step(self) -> float | None:
        """Try a step, and return its error ratio; None if the step's equation was not solved."""
        method, norm = self.method, self._norm
        if self.delays:
            self._fit_to_delays(self.delays)
        method.predict()
        norm.set_allowed()
        if not self.corrector.solve():
            return None
        if self._is_new_mesh:
            self._absorb_mesh_change()
        if lifted := _UNDERSHOOT_WEIGHT * norm.undershoot():
            if lifted > 1 and (self._release_bounds() or self._mark_undershoots()):
                return self._attempt_step()
            self._lift()
        return max(self._error_ratio() / (method.order + 1), lifted)

    def _absorb_mesh_change(self) -> None:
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
            self.corrector.discard_jacobian()
        return bool(free)

    def _mark_undershoots(self) -> bool:
        """A wide stencil undershoots beside a sudden source, in a step of any length; whether cells are newly rough."""
        harmful = self._lowest[:, None] - self._norm.allowed / _UNDERSHOOT_WEIGHT
        if not self._indicator.mark_around(self.system.state < harmful):
            return False
        self.system.mark_rough(self._indicator.rough)
        self.corrector.reset_convergence_rate()
        return True

    def _rescale_step(self, factor: float, order: int) -> None:
        method = self.method
        method.set_order(order)
        method.set_step(min(factor * method.step, self._settings.longest_step))
        self.memory.equal_steps = 0

    def _reject_step(self, ratio: float | None, rejections: int) -> None:
        """Prepare a shorter attempt. `rejections` counts those in a row."""
        method = self.method
        order = max(method.order - (rejections >= _REJECTIONS_TO_LOWER_ORDER), 1)
        factor = _FACTOR_AFTER_DIVERGENCE if ratio is None else max(_step_factor(ratio, order), _MIN_FACTOR)
        if rejections < _REJECTIONS_TO_RESTART:
            self._rescale_step(factor, order)
            return
        self._rescale_step(min(factor, _FACTOR_AFTER_DIVERGENCE), 1)
        self._restart_history()

    def _is_at_stability_limit(self, ratios: dict[int, float]) -> bool:
        order, memory = self.method.order, self.memory
        if order <= _STABLE_ORDER or not memory.may_hold:
            return False
        cannot_grow = _step_factor(ratios[order], order) <= _MIN_GROWTH
        # At a loose tolerance, the differences of a growing tail fall slowly too.
        slowest = max(_STUCK_DIFFERENCE_RATIO, _MARGIN_OVER_SMOOTH * self._norm.loosest ** (1 / (order + 1)))
        is_flat = (order + 1) * ratios[order] > slowest * order * ratios[order - 1]
        memory.stuck = memory.stuck + 1 if cannot_grow and is_flat else max(memory.stuck - 1, 0)
        return memory.stuck >= _STUCK_COUNT

    def _choose_step_and_order(self) -> None:
        method, memory = self.method, self.memory
        if method.step > RECOVERED * method.t:
            memory.forced = 0
        lower, higher = memory.other_ratios
        ratios = {method.order: memory.last_ratio, method.order - 1: lower, method.order + 1: higher}
        if memory.highest_order == _STABLE_ORDER and method.step > _MIN_GROWTH * memory.stuck_step:
            memory.stuck_step = 0.0
        if self._is_at_stability_limit(ratios):
            memory.stuck_step = method.step
            memory.stuck, memory.stuck_at, memory.hold = 0, memory.steps, 2 * memory.hold or _FIRST_HOLD
            self._rescale_step(1.0, _STABLE_ORDER)
            return
        factors = {q: _ORDER_CHANGE_BIAS * _step_factor(ratio, q) for q, ratio in ratios.items()}
        factors[method.order] = _step_factor(memory.last_ratio, method.order)
        order = max(factors, key=factors.__getitem__)
        room = 1.0 if memory.was_expensive else self._settings.longest_step / method.step
        factor = min(factors[order], _MAX_GROWTH[order], room)
        if factor > _MIN_GROWTH or order != method.order or memory.last_ratio > RATIO_NEAR_REJECTION:
            self.corrector.note_longer_step(max(factor, 1.0))
            self._rescale_step(factor, order)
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

    def check_blow_up(self) -> None:
        if self.memory.scales[:, SIZE].max() > BLOW_UP:
            raise self.failure()

    def failure(self) -> NumericalError:
        method, undefined = self.method, ~np.isfinite(self.system.rates).all(1)
        ratios = np.where(undefined, np.inf, 0.0) if undefined.any() else self.memory.scales[:, RATIO].clip(max=BLOW_UP)
        sizes = np.abs(method.state).max(1)
        return failure(self.system.model, method.t, method.step, sizes, self._settings.first_sizes, ratios)
