"""The delay history: samples of the delayed fields, reaching back by the longest delay.

Between two samples a field is the polynomial through them and some earlier ones. Its degree is the one with the least
estimated error, so it falls by itself after a breakpoint. Each step adds a sample. Where that is too few, as an
exponential method's long steps may make it, the step's dense output adds more.

In a step that is longer than a delay, the delayed time lies within the step. The polynomial then passes through the
state under way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import limits
from ...core.arrays import Array
from ...core.errors import NumericalError
from ...models.model import Model
from . import loops
from .breakpoints import JUST_BEFORE_ZERO, SAME_TIME

#: From a time before 0 to all the fields then.
Prehistory = Callable[[float], Array]

#: Full arrays grow by this factor. A history can be large, so it is less than the usual 2.
_GROWTH_FACTOR = 1.5
#: The last term of a polynomial overrates its error, and holds the amplified noise of the steps. It may be this many
#: times what a step is allowed.
_MAX_ERROR_RATIO = 3.0
#: The factor on the distance to the next sample after one is rejected. After one is accepted, the distance doubles.
_SHRINK_FACTOR = 0.25
#: The least distance, as a share of the step. A jump would else draw samples without end.
_MIN_SHARE_OF_STEP = 2.0**-24
#: Nor is it below this share of what the step's samples have covered, which bounds their number.
_MIN_SHARE_OF_COVERED = 1 / 256
#: In one step, a delayed time passes at most this many samples. The step could else miss a pulse that comes back.
MOST_PASSED = 12


class Buffers(NamedTuple):
    """An engine's own [field, entry], in whatever form it holds fields: the state under way, and a row for each lag."""

    state: Array
    lagged: Array


@dataclass(frozen=True, eq=False)
class Samples:
    times: Array
    #: For each, how many samples make up the polynomial on the interval before it.
    nodes: Array
    #: [sample, delayed field, entry], and the same for the start alone.
    values: Array
    start: Array

    @classmethod
    def at_start(cls, model: Model, state: Array) -> "Samples":
        start = state[delayed_fields(model)]
        return cls(np.zeros(1), np.ones(1, np.int64), start[None], start)

    def mapped(self, convert: Callable[[Array], Array]) -> "Samples":
        """`convert` takes [delayed field, entry] to another form."""
        return replace(self, values=np.array([convert(sample) for sample in self.values]), start=convert(self.start))


def delayed_fields(model: Model) -> list[int]:
    return sorted({lag.field for lag in model.lags})


class DelayHistory:
    """Without a `prehistory`, the fields were constant until 0. With `is_sum`, errors are summed over the entries."""

    def __init__(
        self, model: Model, buffers: Buffers, samples: Samples, prehistory: Prehistory | None, is_sum: bool = False
    ) -> None:
        self._buffers, self._prehistory, self._start, self._is_sum = buffers, prehistory, samples.start, is_sum
        #: The fields that are kept, and for each lag its field and its row among those.
        self.fields = np.array(delayed_fields(model))
        self._of_lags = np.array([lag.field for lag in model.lags], np.int64)
        self._rows = np.searchsorted(self.fields, self._of_lags).astype(np.int64)
        self._delays = np.array(model.delays)
        self._shortest, self._longest = min(model.delays), max(model.delays)
        #: For each delayed field and entry, the error that a step may have. The engine keeps it up to date.
        self.allowed = np.ones(samples.start.shape)
        self._cursor, self._wanted = np.array([0, 0, 1], np.int64), np.zeros(len(model.lags) + 1)
        #: The time that the buffers hold, unless they also depend on the state under way.
        self._recalled: float | None = None
        self._hold(samples)
        #: The longest next step that `MOST_PASSED` allows.
        self.longest_step = self._drop_old_samples()

    def _hold(self, samples: Samples) -> None:
        count, cursor = len(samples.times), self._cursor
        room = int(_GROWTH_FACTOR * count) + loops.MOST_NODES
        if room * samples.start.nbytes > limits.HISTORY_BYTES:
            raise NumericalError(
                f"at t = {samples.times[-1]:.6g} the past of one delay needs more than the limit of "
                f"{limits.HISTORY_BYTES / 1e9:g} GB. Use fewer points, or raise simulate.tolerance"
            )
        self._times, self._nodes = np.zeros(room), np.ones(room, np.int64)
        self._values = np.empty((room, *samples.start.shape))
        self._times[:count], self._nodes[:count], self._values[:count] = samples.times, samples.nodes, samples.values
        cursor[loops.FIRST], cursor[loops.END], self.newest = 0, count, float(samples.times[-1])
        held, (state, lagged) = (self._values, self._times, self._nodes, cursor), self._buffers
        nodes = np.zeros(loops.MOST_NODES, np.int64), np.zeros(loops.MOST_NODES)
        self._recall = loops.recall.bind(lagged, *held, state, self._of_lags, self._rows, self._wanted, *nodes)
        work = np.zeros((3, loops.MOST_NODES)), np.zeros(3), (0,) * loops.MOST_NODES
        self._error_ratio = loops.error_ratio.bind(*held, self.allowed, int(self._is_sum), *work)
        self._drop_old_samples = loops.drop_old_samples.bind(self._times, cursor, self._delays, MOST_PASSED)

    def _held(self) -> Samples:
        own = slice(self._cursor[loops.FIRST], self._cursor[loops.END])
        return Samples(self._times[own], self._nodes[own], self._values[own], self._start)

    def samples(self) -> Samples:
        held = self._held()
        return Samples(held.times.copy(), held.nodes.copy(), held.values.copy(), held.start)

    def set_order(self, order: int) -> None:
        """Set the order of the step under way. It matters if a delay is shorter than that step."""
        self._cursor[loops.NODES_AHEAD] = min(order, loops.MOST_NODES - 1)

    def forget_recalled(self) -> None:
        """The engine has used its rows for something else."""
        self._recalled = None

    def recall(self, t: float) -> None:
        """Interpolate the delayed fields into the engine's rows, for a time in the step after the newest sample."""
        if t == self._recalled:
            return
        np.subtract(t, self._delays, self._wanted[:-1])
        self._wanted[-1] = t
        if self.newest < self._longest:
            self._recall_prehistory()
        self._recall()
        self._recalled = t if t - self._shortest <= self.newest else None

    def _recall_prehistory(self) -> None:
        for lag, (then, delay) in enumerate(zip(self._wanted.tolist(), self._delays.tolist(), strict=False)):
            # A step that ends at the delay has read the prehistory all along, and the next one does not.
            if then <= SAME_TIME * delay and self.newest < (1 - SAME_TIME) * delay:
                earlier = self._prehistory and self._prehistory(min(then, JUST_BEFORE_ZERO))[self.fields]
                self._buffers.lagged[lag] = (self._start if earlier is None else earlier)[self._rows[lag]]
                self._wanted[lag] = np.nan

    def _place(self, t: float, state: Array) -> None:
        if self._cursor[loops.END] == len(self._times):
            self._hold(self._held())
        end = self._cursor[loops.END]
        self._times[end] = t
        state.take(self.fields, 0, self._values[end], "clip")
        self._cursor[loops.END] = end + 1

    def _finish(self, t: float) -> None:
        self.newest, self._recalled, self.longest_step = t, None, self._drop_old_samples()

    def add(self, t: float, state: Array) -> None:
        """A sample that is joined to the last one by a straight line, for a path that is not smooth."""
        self._place(t, state)
        self._nodes[self._cursor[loops.END] - 1] = 2
        self._finish(t)

    def extend(self, t: float, state: Array, within: Callable[[float], Array]) -> None:
        """Take in the step that has just reached `state`. `within` gives the fields at any time in it."""
        last, distance = self.newest, t - self.newest
        closest = max(_MIN_SHARE_OF_STEP * distance, 16 * np.spacing(t))
        while last < t:
            # What is left is never cut into very unequal parts.
            sampled = t if last + (1 + _SHRINK_FACTOR) * distance >= t else last + distance
            self._place(sampled, state if sampled == t else within(sampled))
            if self._error_ratio() <= _MAX_ERROR_RATIO or distance < max(
                closest, _MIN_SHARE_OF_COVERED * (last - self.newest)
            ):
                last, distance = sampled, 2 * distance
            else:
                self._cursor[loops.END] -= 1
                distance = _SHRINK_FACTOR * (sampled - last)
        self._finish(t)
