"""The solution so far, as a polynomial on each of a row of intervals.

    u(t) = Σ_m pieces[j, m] θ^m,      θ = (t - times[j]) / (times[j + 1] - times[j])

The first pieces are fitted to the fields before t = 0, and each step adds one. The slot after the last piece is that
of the step under way, which a delay reads if it is shorter than that step.
"""

from collections.abc import Callable

import numpy as np

from ...core import limits
from ...core.arrays import ROUNDING, TINY, Array
from ...core.compiling.loops import Call, strict_loop
from ...core.errors import NumericalError
from ..delays.breakpoints import JUST_BEFORE_ZERO, PIECES_OF_PREHISTORY, SAME_TIME

#: The coefficients of a piece: as many as the continuous extension of Dormand and Prince's method has.
TERMS = 5
#: There is room for at least this many new pieces, so that making room costs little for each.
_LEAST_ROOM = 4096
#: A prehistory that needs more pieces than this is left to an engine that reads its formula in every step.
_MOST_FITTED = 4096
#: The shortest piece, as a share of the longest delay. A jump in the prehistory ends up inside one of these.
_SHORTEST_FITTED = 1e-13
#: Chebyshev's extreme points on [0, 1]. Every other one is interpolated, and those between show the error.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * TERMS - 1))) / 2
_POWERS = np.vander(_NODES, TERMS, increasing=True)
_TO_COEFFICIENTS = np.linalg.inv(_POWERS[::2])


class RoughHistory(Exception):
    """The fields before t = 0 cannot be fitted by a moderate number of polynomials."""


def _piece_at(times: Array, last: int, t: float) -> int:
    """The latest piece that begins no later than t, or else the first."""
    low, high = 0, last
    while low < high:
        middle = (low + high + 1) // 2
        if times[middle] <= t:
            low = middle
        else:
            high = middle - 1
    return low


@strict_loop
def _recall(out: Array, now: Array, times: Array, pieces: Array, count: Array, fields: Array, delays: Array) -> None:
    """out[lag, 0] = its field at the time now[0] less its delay."""
    for lag in range(len(delays)):
        delay = delays[lag]
        then = now[0] - delay
        # A step that ends at the delay has read the prehistory all along, and the next one does not.
        if then <= SAME_TIME * delay and times[count[0]] < (1 - SAME_TIME) * delay:
            j = _piece_at(times, count[0], min(then, JUST_BEFORE_ZERO))
        else:
            j = _piece_at(times, count[0], max(then, 0.0))
        share, value = (then - times[j]) / (times[j + 1] - times[j] + TINY), 0.0
        for power in range(TERMS - 1, -1, -1):
            value = value * share + pieces[j, power, fields[lag]]
        out[lag, 0] = value


@strict_loop
def _longest_step(times: Array, count: Array, delays: Array, most_passed: int) -> float:
    now, longest = times[count[0]], np.inf
    for delay in delays:
        beyond = _piece_at(times, count[0], now - delay) + most_passed
        if beyond < count[0]:
            longest = min(longest, times[beyond] - (now - delay))
    return longest


def begin_piece(piece: Array, state: Array, rows: Array) -> None:
    """At a step's start, both its polynomial and the `rows` that formulas read hold the state."""
    for i in range(len(state)):
        rows[i, 0] = state[i]
        for power in range(TERMS):
            piece[power, i] = 0.0 if power else state[i]


def constant_pieces(times: Array, values: Array) -> tuple[Array, Array]:
    """For values [piece, field] that hold from each time to the next."""
    pieces = np.zeros((len(values), TERMS, values.shape[1]))
    pieces[:, 0] = values
    return times, pieces


def fitted_pieces(before: Callable[[float], Array], length: float, tolerance: float) -> tuple[Array, Array]:
    """From -length to 0, by interpolation and bisection. RoughHistory is raised if that takes too many."""

    def sampled(first: float, last: float) -> tuple[float, float, Array]:
        places = np.minimum(first + (last - first) * _NODES, JUST_BEFORE_ZERO)
        return first, last, np.array([before(t) for t in places.tolist()])

    edges = np.linspace(-length, 0, PIECES_OF_PREHISTORY + 1).tolist()
    waiting = list(map(sampled, edges[:-1], edges[1:]))[::-1]
    rounding = ROUNDING * np.max([np.abs(values).max(0) for _, _, values in waiting], axis=0)
    times, pieces = [edges[0]], []
    while waiting:
        first, last, values = waiting.pop()
        # Measured from one value, so that a constant is fitted exactly.
        piece = _TO_COEFFICIENTS @ (values[::2] - values[0])
        piece[0] = values[0]
        is_close = np.abs(_POWERS @ piece - values) <= tolerance * np.abs(values).max(0) + rounding
        if is_close.all() or last - first < _SHORTEST_FITTED * length:
            times.append(last)
            pieces.append(piece)
        elif len(pieces) > _MOST_FITTED:
            raise RoughHistory
        else:
            waiting += [sampled((first + last) / 2, last), sampled(first, (first + last) / 2)]
    return np.array(times), np.array(pieces)


class PiecewiseHistory:
    """`fields` and `delays` are those of the lags. The arrays are replaced when they grow, and loops bound anew."""

    def __init__(self, times: Array, pieces: Array, fields: list[int], delays: list[float]) -> None:
        self._fields, self._delays = np.array(fields, np.int64), np.array(delays, float)
        self._longest = max(delays, default=0.0)
        #: The number of finished pieces, as an array that loops share.
        self.count = np.zeros(1, np.int64)
        self.times, self.pieces = times[:0], pieces[:0]
        self.hold(times, pieces)

    @property
    def now(self) -> float:
        return float(self.times[self.count[0]])

    def hold(self, times: Array, pieces: Array) -> None:
        count = len(pieces)
        if len(self.pieces) < count + max(count // 2, _LEAST_ROOM // 2):
            room = 2 * count + _LEAST_ROOM
            if room * pieces[0].nbytes > limits.HISTORY_BYTES:
                raise NumericalError(
                    f"at t = {times[-1]:.6g} the past of one delay needs more than the limit of "
                    f"{limits.HISTORY_BYTES / 1e9:g} GB. Raise simulate.tolerance or simulate.max_step"
                )
            self.times, self.pieces = np.zeros(room + 1), np.zeros((room, *pieces.shape[1:]))
        self.times[: count + 1], self.pieces[:count], self.count[0] = times, pieces, count

    def held(self) -> tuple[Array, Array]:
        """Copies of the times and pieces that a delay can still reach, and in any case of the last piece."""
        count = int(self.count[0])
        first = max(_piece_at(self.times, count, self.now - self._longest) - 1, 0)
        return self.times[first : count + 1].copy(), self.pieces[first:count].copy()

    def make_room(self) -> bool:
        """Whether the arrays had to be replaced."""
        before = self.pieces
        if self.count[0] + 1 >= len(before):
            self.hold(*self.held())
        return self.pieces is not before

    def at(self, t: float) -> Array:
        j = _piece_at(self.times, int(self.count[0]) - 1, t)
        share = (t - self.times[j]) / (self.times[j + 1] - self.times[j])
        return share ** np.arange(TERMS) @ self.pieces[j]

    def recalling(self, out: Array, now: Array) -> Call:
        """The call that writes each lag to its row of `out`, for an evaluation at the time now[0]."""
        return _recall.bind(out, now, self.times, self.pieces, self.count, self._fields, self._delays)

    def bounding_step(self, most_passed: int) -> Call:
        """The call that gives the longest next step in which a delayed time passes at most so many pieces."""
        return _longest_step.bind(self.times, self.count, self._delays, most_passed)
