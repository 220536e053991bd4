"""The engine for differential equations with noise and without a domain; see `splitting_loop`.

The unit of its steps is the shortest delay if there is one, so that delays land on steps. The engine stays at the
last step before the time asked for, and reaches a frame by a shorter step that it then discards.
"""

import math

import numpy as np

from ...core.arrays import Array
from ...core.compiling.chains import one_call, with_calls
from ...core.compiling.loops import Call
from ...models.forcing import FEWEST_STEPS
from ...models.formulas.calculus import variation
from ...models.formulas.expr import ONE, ZERO, Expr, apply, substitute, symbol, symbols, total
from ...models.noise import Pointwise
from ..base.engine import Problem, Watcher
from ..noise import increment_loop
from ..noise.increments import VARIANCE, guarded_terms, pointwise_changes
from ..noise.step_control import forcing_time, share_of, unit_of_steps
from ..noise.strength import NUDGE, OF_RANGE
from . import splitting_loop as loop
from .base import CompiledSnapshot
from .outcomes import FAILED, REACHED
from .stochastic import CompiledNoiseEngine

#: Every noise's increment has this symbol in its own call.
_INCREMENT = symbol("r1")


class SplittingEngine(CompiledNoiseEngine):
    name = "splitting"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        model, count = problem.model, len(problem.values)
        # After the variance and the increment, each field has a symbol for the width of its range and for its size.
        widths, sizes = symbols("r", 2 + count)[2:], symbols("r", 2 + 2 * count)[2 + count :]
        super().__init__(problem, watcher, (*widths, *sizes, _INCREMENT, VARIANCE))
        self._further[:count, 0] = self._bounds[1] - self._bounds[0]
        terms = guarded_terms(model)
        factors = [variation(terms, {noise: ONE}) for noise in self._noises]
        self._drift, self._drifts = self._compiled(self._equations)
        entries = self._jacobian_sizes()
        self._places = np.array(list(entries), np.int64).reshape(-1, 2)
        self._rating, self._rates = self._compiled([*entries.values(), *self._own_rates(factors, widths, sizes)])
        self._numbers = np.array([0.0, 0.0 if problem.calculus == "ito" else 0.5])
        self._increment_calls = [self._increment_call(own) for own in factors]
        self._unit, self._target = float(unit_of_steps(problem)), np.zeros(1)
        self._share = share_of(problem.tolerance) / loop.SHORTER_THAN_ON_DOMAIN
        self._clock = self._saved["clock"] = np.full(loop.CLOCK_SIZE, np.inf)
        self._clock[[loop.NOW, loop.STEP, loop.CHOSEN_FOR, loop.FORCED]] = 0.0, 0.5, -1, 0
        if any(side.uses("t") for side in model.equations + model.noise):
            self._clock[loop.HORIZON] = 0.0
        self._reached = 0.0
        self._bind()

    def _jacobian_sizes(self) -> dict[tuple[int, int], Expr]:
        """By row and column, the entries that are not zero. A lag counts with its field."""
        model, entries = self.problem.model, dict[tuple[int, int], Expr]()
        columns = [*range(len(model.fields)), *(lag.field for lag in model.lags)]
        for column, given in zip(columns, symbols("u", len(columns)), strict=True):
            for row, slope in enumerate(variation(self._equations, {given: ONE})):
                if slope is not ZERO:
                    entries[row, column] = entries.get((row, column), ZERO) + apply("abs", slope)
        return entries

    def _own_rates(
        self, factors: list[tuple[Expr, ...]], widths: tuple[Expr, ...], sizes: tuple[Expr, ...]
    ) -> list[Expr]:
        """How quickly each field changes against its size, and its noise against itself and against its range.

        They are those of `noise.rates` and `noise.strength`. The nudges differ, so that they cannot cancel.
        """
        fields = self.problem.model.field_symbols
        nudges = [NUDGE / (2 + field / len(sizes)) * size for field, size in enumerate(sizes)]
        moved = {u: u + nudge for u, nudge in zip(fields, nudges, strict=True)}
        rates = [apply("abs", drift) / size for drift, size in zip(self._equations, sizes, strict=True)]
        for own, nudge, width in zip(zip(*factors, strict=True), nudges, widths, strict=True):
            responses = [nudged - g for nudged, g in zip(substitute(own, moved), own, strict=True) if nudged is not g]
            rates.append(total((response / nudge) ** 2 for response in responses))
            rates.append(total((g / (OF_RANGE * width)) ** 2 for g in own if g.uses("u")))
        # A loop needs at least one output.
        return [rate for rate in rates if rate is not ZERO] or [ZERO]

    def _increment_call(self, factors: tuple[Expr, ...]) -> Call:
        evaluate, changes = self._compiled(pointwise_changes(Pointwise(_INCREMENT, factors), self.problem.calculus))
        moved = np.flatnonzero([g is not ZERO for g in factors]).astype(np.int64)
        return one_call(
            [evaluate, increment_loop.add_increments.bind(self._fields, changes, moved, self._bounds, self._numbers)]
        )

    def _bind(self) -> None:
        history, normals, count = self.history, self._normals, len(self.state)
        shared = (
            [self._after_recall(self._drift), self._after_recall(self._rating), *self._increment_calls],
            *(self._scalars, self._rows, self._drifts, np.zeros(count), self._numbers, self.state),
            *(history.times, history.pieces, history.count, self._steps, self._clock, self._target, self._unit),
            *(normals.block, self._bounds[0], self._diagnostics),
        )
        for_choice = self._rates, self._places, np.zeros((count, count)), self._overreach
        self._advance = with_calls(
            loop.advance, *shared, normals.end, *for_choice, self._share, float(self.problem.max_step)
        )
        self._reach_frame = with_calls(loop.reach_frame, *shared, normals.bridge, np.zeros(len(self._noises)))

    @property
    def t(self) -> float:
        return max(self._reached, self.earliest)

    @property
    def earliest(self) -> float:
        return self.history.now

    def _examine_forcing(self) -> None:
        """Examine the forcing. That must not depend on when the run ends, or a longer run would take another path."""
        clock = self._clock
        needed = (clock[loop.NOW] + loop.FORCING_STEPS_AHEAD * clock[loop.STEP]) * self._unit
        if clock[loop.CHOSEN_FOR] == self.steps or needed <= clock[loop.HORIZON]:
            return
        horizon = clock[loop.HORIZON] = 2.0 ** (math.floor(math.log2(needed)) + 1)
        time = forcing_time(self.problem.model, horizon)
        clock[loop.FOR_FORCING] = min(self._share * time, clock[loop.FOR_FEATURES])
        # A longer span is sampled more coarsely, and may hide the seasons that this one shows.
        if time < horizon / FEWEST_STEPS:
            clock[loop.FOR_FEATURES] = clock[loop.FOR_FORCING]

    def advance(self, target: float) -> bool:
        self._target[0] = target
        outcome = self._advance()
        if outcome == REACHED:
            self._reached = target
            return True
        if outcome == FAILED:
            raise self._failure()
        self._normals.draw_block(self.steps)
        self._examine_forcing()
        self._make_room()
        return False

    def fields_at(self, t: float) -> Array:
        self._target[0] = t
        self._normals.draw_bridge(self.steps)
        if self._reach_frame() == FAILED:
            raise self._failure()
        return self._fields[:, 0].copy()

    def bottleneck(self) -> str:
        step = self._clock[loop.STEP] * self._unit
        cause = (
            "the forcing" if 2 * step > self._clock[loop.FOR_FORCING] else "the rates of the reactions and the noise"
        )
        return f"the steps are held at {step:.2g} by {cause}. Stop earlier, or raise simulate.tolerance"

    def restore(self, snapshot: CompiledSnapshot) -> None:
        super().restore(snapshot)
        self._normals.draw_block(self.steps)
