"""A flow's trajectory in compiled steps (see `stepping`), in log coordinates.

A state between two steps comes from a shorter step of the same method, so the steps do not depend on the times asked.
"""

from typing import Any

import numpy as np

from ...core.arrays import BLOW_UP, Array
from ...core.compiling.loops import strict_loop
from ...models.forcing import MAX_STEP_OVER_DURATION
from .stepping import FIRST_STEP, NO_TANGENTS, advance, attempt
from .trajectory import STALL_STEPS, STALLED, Trajectory
from .vector_field import VectorField
from .workspace import NEW, copy

#: The entries of the clock: the start of the last step, its length, and that of the next.
_BEGUN, _TAKEN, _NEXT = range(3)
#: The rows of the states: at the start of the last step, and at its end.
_BEFORE, _AFTER = range(2)


@strict_loop
def _march(
    field: Any,
    work: Array,
    states: Array,
    clock: Array,
    longest: float,
    sizes: Array,
    tolerance: float,
    targets: Array,
    out: Array,
) -> int:
    """Fill the rows of `out` for as many targets as STALL_STEPS steps reach; the steps, or -1 if one fails."""
    n, before, steps = len(sizes), states[_BEFORE], 0
    for row in range(len(targets)):
        while clock[_BEGUN] + clock[_TAKEN] < targets[row]:
            if steps == STALL_STEPS:
                return steps
            clock[_BEGUN] += clock[_TAKEN]
            copy(states[_AFTER], before, n)
            t, step = clock[_BEGUN], min(clock[_NEXT], longest)
            clock[_TAKEN], clock[_NEXT] = advance(field, before, t, step, sizes, NO_TANGENTS, tolerance, work)
            if clock[_TAKEN] == 0:
                return -1
            copy(work[NEW], states[_AFTER], n)
            steps += 1
        part = targets[row] - clock[_BEGUN]
        if not attempt(field, before, clock[_BEGUN], part, sizes, NO_TANGENTS, tolerance, work) < np.inf:
            return -1
        copy(work[NEW], out[row], n)
    return steps


class March:
    """It takes its model, start and tolerances from a trajectory, and leaves that as it is."""

    def __init__(self, path: Trajectory) -> None:
        self._chart, count = path.chart, len(path.start)
        field = VectorField(path.model, self._chart.rates + self._chart.jacobian)
        field.set_parameters(path.model.parameters)
        self._states, self._clock = np.zeros((2, count + 1)), np.array([0.0, 0.0, FIRST_STEP * min(path.until, 1.0)])
        self._states[:, :count] = self._chart.from_state(path.start)
        longest = float(min(path.longest_step, MAX_STEP_OVER_DURATION * path.until))
        errors = self._chart.error_sizes(path.floors), path.local_tolerance
        self._march = field.given_to(_march, self._states, self._clock, longest, *errors)
        self.steps, self.state = 0, path.start

    @property
    def t(self) -> float:
        return self._clock.item(_BEGUN) + self._clock.item(_TAKEN)

    def states_at(self, times: Array) -> Array | None:
        """For as many of the ascending times as a limited number of steps reach; None if the steps fail."""
        before, out = self.t, np.zeros((len(times), self._states.shape[1] - 1))
        steps = int(self._march(np.ascontiguousarray(times, float), out))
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
