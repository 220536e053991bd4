"""The engine for maps without a domain that have delays or noise. Each noise is a standard normal number."""

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.chains import with_calls
from ...core.compiling.loops import strict_loop
from ...core.compiling.translation.calling import enter_row
from ...models.noise import noises_in
from ..base.engine import Problem, Watcher
from ..base.failures import require_finite_map
from ..noise.increments import guarded_terms
from .normals import BLOCK
from .outcomes import FAILED, PAUSED, REACHED
from .stochastic import LEAST, LIFTED, SIZES, CompiledNoiseEngine


@strict_loop
def _iterate(
    calls: Array,
    scalars: Array,
    rows: Array,
    outputs: Array,
    state: Array,
    times: Array,
    pieces: Array,
    count: Array,
    steps: Array,
    normals: Array,
    drawn: Array,
    lowest: Array,
    diagnostics: Array,
    target: Array,
) -> float:
    """The call reads the fields from the first `rows`, and the noises from the last."""
    noises = normals.shape[1]
    while steps[0] < target[0]:
        if steps[0] >= drawn[0] or count[0] + 1 >= len(pieces):
            return PAUSED
        scalars[0], times[count[0] + 1] = steps[0], steps[0] + 1
        for i in range(len(state)):
            rows[i, 0] = pieces[count[0], 0, i] = state[i]
        for noise in range(noises):
            rows[len(rows) - noises + noise, 0] = normals[steps[0] % BLOCK, noise]
        enter_row(calls, 0)
        for i in range(len(state)):
            if not abs(outputs[i, 0]) < BLOW_UP:
                return FAILED
        for i in range(len(state)):
            state[i] = max(outputs[i, 0], lowest[i])
            diagnostics[LIFTED, i] += state[i] - outputs[i, 0]
            diagnostics[SIZES, i] = max(diagnostics[SIZES, i], abs(state[i]))
            diagnostics[LEAST, i] = min(diagnostics[LEAST, i], state[i])
        count[0] += 1
        steps[0] += 1
    return REACHED


class RecurrenceEngine(CompiledNoiseEngine):
    name = "recurrence"

    def __init__(self, problem: Problem, watcher: Watcher | None = None) -> None:
        model = problem.model
        super().__init__(problem, watcher, noises_in(model.noise))
        sides = self._equations
        if model.noise:
            sides = tuple(drift + term for drift, term in zip(sides, guarded_terms(model), strict=True))
        self._next, self._outputs = self._compiled(sides)
        self._target = np.zeros(1)
        self._bind()

    def _bind(self) -> None:
        history = self.history
        self._iterate = with_calls(
            _iterate,
            [self._after_recall(self._next)],
            *(self._scalars, self._rows, self._outputs, self.state),
            *(history.times, history.pieces, history.count, self._steps),
            *(self._normals.block, self._normals.end, self._bounds[0], self._diagnostics, self._target),
        )

    def advance(self, target: float) -> bool:
        self._target[0] = target
        outcome = self._iterate()
        if outcome == FAILED:
            self._fields[:] = self._outputs
            if self.problem.model.noise:
                raise self._failure()
            require_finite_map(self.problem.model, self.steps + 1, self._fields)
        if outcome == PAUSED:
            self._normals.draw_block(self.steps)
            self._make_room()
        return outcome == REACHED

    def fields_at(self, t: float) -> Array:
        return self.state.copy()

    def bottleneck(self) -> str:
        return "a map takes one step for each generation. Stop earlier"
