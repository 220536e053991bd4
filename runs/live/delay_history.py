"""The delay history of a live run, which becomes the prehistory of each new leg.

It is sampled about twice in each of the engine's steps, and interpolated by one spline for each leg. So no polynomial
reaches across a change, where the fields may have a corner or a jump.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...pde.base.grid import Grid
from ..engines import FieldsBefore
from .frames import Frame, on_grid
from .leg import Leg

#: The history is kept for this many times the longest delay, so that a delay can be made longer.
_REACH = 3
#: Beyond this many values in all, it is kept only for the longest delay itself, as the engine's own is.
_MAX_VALUES = 2**23
#: The degree of the spline through a smooth solution. It matches the order of the engines' steps.
_DEGREE = 5
#: The first and the least distance of two samples, as a share of the longest delay. The engine's steps decide all
#: others, and a run with a million of those to a delay would crawl.
_CLOSEST = 1e-6
#: Their greatest distance, as a share of the duration. An exponential method's steps are long where terms are linear.
_FARTHEST = 1 / 400
#: The factor by which that distance follows the engine's steps, from one sample to the next.
_ADJUSTMENT = 1.1


class Piece(NamedTuple):
    begins: float
    #: From a time on the run's clock, and a grid.
    fields_at: FieldsBefore


def _without_grid(spline: Callable[[float], Array], t: float, grid: Grid) -> Array:
    return spline(t)


def _on_any_grid(spline: Callable[[float], Array], t: float, grid: Grid) -> Array:
    return on_grid(spline(t), grid, is_local=True)


def _piece_through(samples: list[Frame], field_count: int, degree: int) -> Piece:
    from scipy.interpolate import make_interp_spline

    grid = samples[-1].grid
    values = np.array([on_grid(sample.values[:field_count], grid, is_local=True) for sample in samples])
    spline = make_interp_spline([sample.t for sample in samples], values, min(degree, len(samples) - 1))
    return Piece(samples[0].t, partial(_on_any_grid if grid else _without_grid, spline))


def _fields_before(pieces: tuple[Piece, ...], origin: float, t: float, grid: Grid) -> Array:
    """`t` is on the clock of the leg that begins at `origin`. Before the history, the fields count as constant."""
    then = max(origin + t, pieces[0].begins)
    # A time just before the origin may be rounded to it.
    piece = next((piece for piece in reversed(pieces) if piece.begins < then), pieces[0])
    return piece.fields_at(then, grid)


class RunHistory:
    """An observer of one leg, which also holds what is still needed of the legs before it."""

    def __init__(self, leg: Leg, earlier: tuple[Piece, ...]) -> None:
        model = leg.experiment.model
        self._leg, self._earlier, self._samples = leg, earlier, deque([leg.first])
        self._longest, self._field_count = max(model.delays), len(model.fields)
        self._degree = 1 if model.noise or model.is_map else _DEGREE
        self._farthest = _FARTHEST * leg.experiment.simulate.until
        self._closest = _CLOSEST * (self._longest or self._farthest)
        if model.is_map:
            self._closest = self._farthest = 1.0
        self._distance, self._steps = min(self._closest, self._farthest), 0
        self.next_time = leg.first.t + self._distance

    @classmethod
    def from_start(cls, leg: Leg) -> "RunHistory":
        """Before t = 0, the past is the experiment's own."""
        problem = leg.engine.problem

        def constant(t: float, grid: Grid) -> Array:
            return on_grid(problem.values, grid if problem.grid else None, is_local=True)

        return cls(leg, (Piece(-np.inf, problem.prehistory or constant),))

    def record(self, frame: Frame) -> None:
        samples = self._samples
        samples.append(frame)
        reach = self._longest * (_REACH if len(samples) * frame.values.size <= _MAX_VALUES else 1)
        while len(samples) > _DEGREE + 1 and samples[1].t < frame.t - reach:
            samples.popleft()
            self._earlier = ()
        steps, self._steps = self._leg.engine.steps - self._steps, self._leg.engine.steps
        wanted = self._distance / (steps * _ADJUSTMENT) if steps else self._distance * _ADJUSTMENT
        # What is left of the step that the engine has just taken shows at once how long its steps are.
        half_of_rest = (self._leg.reached - frame.t) / 2
        self._distance = min(max(wanted, half_of_rest, self._closest), self._farthest)
        self.next_time = frame.t + self._distance

    def pieces_until(self, last: Frame) -> tuple[Piece, ...]:
        """The past that a change at the time of this frame leaves behind."""
        # A sample just before the last one would add only rounding errors to the spline.
        first, *others = self._samples
        samples = [first, *(sample for sample in others if sample.t < last.t - self._distance / 4), last]
        pieces = self._earlier
        if last.t > first.t:
            pieces += (_piece_through(samples, self._field_count, self._degree),)
        while len(pieces) > 1 and pieces[1].begins < last.t - _REACH * self._longest:
            pieces = pieces[1:]
        return pieces


def as_prehistory(pieces: tuple[Piece, ...], origin: float) -> FieldsBefore | None:
    return partial(_fields_before, pieces, origin) if pieces else None


def about_short_history(pieces: tuple[Piece, ...], origin: float, delays: list[float]) -> list[str]:
    known_since = pieces[0].begins if pieces else origin
    if origin - max(delays, default=0.0) >= known_since:
        return []
    return [
        f"the delay now reaches further back than the history that was kept, so the fields are taken as constant "
        f"until t = {known_since:.6g}"
    ]
