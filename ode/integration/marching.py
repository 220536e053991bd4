"""A flow's trajectory in compiled steps (see `stepping`), in log coordinates.

A state between two steps comes from a shorter step of the same method, so the steps do not depend on the times asked.
"""

from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.jit import compiled
from .fields import FIELD, MATRIX, REAL, VECTOR, WHOLE, compile_field
from .stepping import FIRST_STEP, NO_TANGENTS, advance, attempt
from .trajectory import STALL_STEPS, STALLED, Trajectory
from .workspace import NEW, workspace

#: The entries of the clock: the start of the last step, its length, and that of the next.
_BEGUN, _TAKEN, _NEXT = range(3)
#: The rows of the states: at the start of the last step, and at its end.
_BEFORE, _AFTER = range(2)
#: A solution at rest would lengthen its steps until they overflow. This multiple of `until` never bounds any other.
_LONGEST_STEP = 1e6


_SIGNATURE = WHOLE(FIELD, MATRIX, VECTOR, VECTOR, VECTOR, REAL, VECTOR, REAL, MATRIX, MATRIX)


@compiled(_SIGNATURE)
def _march(
    field: Any,
    states: Array,
    p: Array,
    clock: Array,
    targets: Array,
    longest: float,
    sizes: Array,
    tolerance: float,
    work: Array,
    out: Array,
) -> int:
    """Fill the rows of `out` for as many targets as STALL_STEPS steps reach; the steps, or -1 if one fails."""
    before, steps = states[_BEFORE], 0
    for row in range(len(targets)):
        while clock[_BEGUN] + clock[_TAKEN] < targets[row]:
            if steps == STALL_STEPS:
                return steps
            clock[_BEGUN] += clock[_TAKEN]
            for i in range(len(sizes)):
                before[i] = states[_AFTER, i]
            t, step = clock[_BEGUN], min(clock[_NEXT], longest)
            clock[_TAKEN], clock[_NEXT] = advance(field, before, p, t, step, sizes, NO_TANGENTS, tolerance, work)
            if clock[_TAKEN] == 0:
                return -1
            for i in range(len(sizes)):
                states[_AFTER, i] = work[NEW, i]
            steps += 1
        part = targets[row] - clock[_BEGUN]
        if not attempt(field, before, p, clock[_BEGUN], part, sizes, NO_TANGENTS, tolerance, work) < np.inf:
            return -1
        for i in range(len(sizes)):
            out[row, i] = work[NEW, i]
    return steps


class March:
    """It takes its model, start and tolerances from a trajectory, and leaves that as it is."""

    def __init__(self, path: Trajectory) -> None:
        self._chart, model, count = path.chart, path.model, len(path.start)
        field = compile_field(model, self._chart.rates + self._chart.jacobian)
        self._states, self._clock = np.zeros((2, count + 1)), np.array([0.0, 0.0, FIRST_STEP * min(path.until, 1.0)])
        self._states[:, :count] = self._chart.from_state(path.start)
        self._before_targets = field.function, self._states, field.constants(model.parameters), self._clock
        longest = min(path.longest_step, _LONGEST_STEP * path.until)
        self._after_targets = longest, self._chart.error_sizes(path.floors), path.local_tolerance, workspace(count)
        # Finding the types of its arguments would take longer than the steps between two frames.
        self._march = _march.get_overload(_SIGNATURE)
        self.steps, self.state = 0, path.start

    @property
    def t(self) -> float:
        return self._clock.item(_BEGUN) + self._clock.item(_TAKEN)

    def states_at(self, times: Array) -> Array | None:
        """For as many of the ascending times as a limited number of steps reach; None if the steps fail."""
        before, out = self.t, np.zeros((len(times), self._states.shape[1] - 1))
        steps = self._march(*self._before_targets, times, *self._after_targets, out)
        self.steps += max(steps, 0)
        states = self._chart.to_state(out[times <= self.t])
        has_stalled = len(states) < len(times) and self.t - before < STALLED * self.t
        return states if steps >= 0 and not has_stalled and (np.abs(states) < BLOW_UP).all() else None

    def advance(self, target: float) -> bool:
        """Take a limited number of steps towards the target; whether all went well."""
        states = self.states_at(np.array([target]))
        if states is not None and len(states):
            self.state = states[0]
        return states is not None
