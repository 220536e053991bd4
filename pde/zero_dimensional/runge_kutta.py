"""The engine for delay equations without a domain or noise. Its steps are explicit; see `runge_kutta_loop`."""

import numpy as np

from ...core.arrays import TINY, Array
from ...core.compiling.chains import with_calls
from ...models.formulas.calculus import rounding_bounds
from ...ode.integration.stepping import FIRST_STEP
from ..base.engine import Problem, Watcher
from ..base.failures import blown_up_field, failure
from ..delays.breakpoints import Breakpoints
from ..delays.history import MOST_PASSED, Buffers, DelayHistory, Samples, delayed_fields
from . import runge_kutta_loop as loop
from .base import CompiledEngine
from .outcomes import FAILED, PAUSED, REACHED

#: These steps get this share of the tolerance. The spatial engines' are several times shorter for the same one.
_SHARE_OF_TOLERANCE = 0.1
#: At its last rate, a field that blows up would have grown by at least this many e-foldings since the start.
_E_FOLDINGS_OF_BLOW_UP = 100


class RungeKuttaEngine(CompiledEngine):
    name = "runge-kutta"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        super().__init__(problem, watcher)
        delays = problem.model.delays
        self._rates, self._outputs = self._compiled(self._equations)
        self._rounding, _ = self._compiled(rounding_bounds(self._equations), self._outputs)
        self._work = np.zeros((loop.WORK_ROWS, len(self.state)))
        self._saved["extremes"] = self._work[loop.LOWEST :]
        self._work[loop.LOWEST :] = self.state
        self._target, self._longest_step = np.zeros(1), float(problem.longest_step)
        self._breakpoints = np.array(Breakpoints(delays, has_prehistory=False).times)
        self._clock = self._saved["clock"] = np.zeros(loop.CLOCK_SIZE)
        self._clock[loop.STEP] = FIRST_STEP * min(delays)
        #: Whether an implicit method should go on from here.
        self.has_given_up = False
        self._bind()

    def _bind(self) -> None:
        problem, history = self.problem, self.history
        self._advance = with_calls(
            loop.advance,
            [self._after_recall(self._rates), self._rounding, history.bounding_step(MOST_PASSED)],
            *(self._scalars, self._fields, self._outputs, self.state, self._work),
            *(history.times, history.pieces, history.count),
            *(self._steps, self._clock, self._target, self._breakpoints),
            *(_SHARE_OF_TOLERANCE * problem.tolerance, self._longest_step, float(min(problem.model.delays))),
        )

    @property
    def earliest(self) -> float:
        return max(float(self.history.times[self.history.count[0] - 1]), 0.0)

    def advance(self, target: float) -> bool:
        self._target[0] = target
        outcome = self._advance()
        if outcome == REACHED:
            return True
        # A field that starts at zero has grown by any factor. So only one that is still changing fast counts as grown.
        sizes = np.abs(self.state)
        is_fast = np.abs(self._work[0]) * self.t > _E_FOLDINGS_OF_BLOW_UP * sizes
        first_sizes = np.where(is_fast, np.abs(self.problem.values), sizes) + TINY
        if outcome == FAILED and blown_up_field(sizes, first_sizes) is not None:
            step, ratios = self._clock[loop.STEP], self._work[loop.RATIOS]
            raise failure(self.problem.model, self.t, step, sizes, first_sizes, ratios)
        self.has_given_up = outcome != PAUSED
        self._make_room()
        return False

    def fields_at(self, t: float) -> Array:
        return self.state.copy() if t == self.t else self.history.at(t)

    def samples(self) -> Samples:
        """The history since t = 0, in the form in which the engines on a domain keep theirs; with one entry."""
        model, history = self.problem.model, self.history
        delayed, times = delayed_fields(model), history.held()[0]
        times = times[times >= 0].tolist()

        def within(t: float) -> Array:
            return self.fields_at(t)[:, None]

        start = self.problem.values[delayed, None]
        first = Samples(np.array(times[:1]), np.ones(1, np.int64), within(times[0])[None, delayed], start)
        sampled = DelayHistory(model, Buffers(self._fields, self._lagged), first, None)
        for earlier, t in zip(times, times[1:], strict=False):
            state = within(t)
            sampled.allowed[:] = self.problem.tolerance * np.maximum(abs(within(earlier)), abs(state))[delayed] + TINY
            sampled.extend(t, state, within)
        return sampled.samples()
