"""One simulation of a front at one resolution, in a window that follows it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import BLOW_UP, Array
from ...core.errors import NumericalError
from ...ode.kinetics import Kinetics
from ..theory.edge import Edge
from ..theory.periodic import PeriodicHabitat
from ..theory.rear import is_stable
from ..theory.spreading import Spreading
from .engine_window import EngineWindow, Ground
from .fitting import without_wobble
from .moving_frame import Profile
from .scales import Scales
from .wakes import Passage, Rear, describe_wake, judge_rear
from .window import MapWindow, Window, planar

#: A run's first duration is sampled this often; more often where the front wobbles with each period.
_SAMPLES, _SAMPLES_IN_HABITAT = 400, 1500
#: It has about this many snapshots, of at most about so many points.
_SNAPSHOTS, _SNAPSHOT_POINTS = 135, 4500
#: The window reaches this many tail lengths beyond the leading edge, where the tail has fallen by 1e-11.
TAIL_LENGTHS = 25
#: The window's size is a multiple of this many cells, so that it seldom changes.
_CHUNK = 64
#: The engine's tolerance at the first resolution: for a smooth front, and where a corner's error is far larger anyway.
_TOLERANCE, _TOLERANCE_IF_ROUGH = 1e-6, 1e-5
#: The starting step is rounded over at least this many of the first cells.
_START_CELLS = 3
#: The position is where the profile has this share of its jump, with that sharpness: in the leading edge, where the
#: front may be pulled, and else near its middle.
_EDGE_LEVEL, _EDGE_SHARPNESS, _MIDDLE_LEVEL, _MIDDLE_SHARPNESS = 0.05, 1, 0.4, 3
#: A departure of this many times the states' size may have blown up.
_BLOWN_UP = 1e6
#: The resolution is judged after this many relaxation times and steps, once the start has smoothed out.
_SETTLING_TIMES, _SETTLING_STEPS = 3, 20
#: No front is left if it lies within this share of the wake from the rear. An unstable state's disturbance may fade at
#: first, and gets the second share of the run to grow.
_AT_REAR, _GIVEN_TIME = 0.05, 0.3
#: A wake is judged from this many tail lengths ahead of the position, back to that share of it from the window's rear,
#: which feels its boundary.
WAKE_AHEAD, _WAKE_REAR = 5, 0.1
#: Against its height, the most that a field may have left near the window's leading end.
_AT_REST = 1e-5
#: Against the jump, a change at the window's rear that no front's tail explains.
_LOST = 0.1
#: Against its jump, what may be left in the window of a field that follows in a slower front.
_OUTRUN = 1e-3
#: The factors on a spacing that has proved too coarse, and on the step that goes with it.
FINER_SPACING, STEP_FOR_FINER = 0.7, 0.85
#: The factor on a step that has proved too long.
SHORTER_STEP = 0.6


class Resolution(NamedTuple):
    """Factors on the first guesses at the spacing and at the step."""

    space: float = 1.0
    time: float = 1.0

    def scaled(self, space: float, time: float) -> "Resolution":
        return Resolution(self.space * space, self.time * time)

    def refined(self, in_space: bool) -> "Resolution":
        """A finer grid needs a somewhat shorter step too; a step that is too long needs only itself changed."""
        if in_space:
            return self.scaled(space=FINER_SPACING, time=STEP_FOR_FINER)
        return self.scaled(space=1.0, time=SHORTER_STEP)


class TooCoarse(Exception):
    """In space, or else in time."""

    def __init__(self, in_space: bool, t: float) -> None:
        self.in_space, self.t = in_space, t


class NoFrontLeft(NumericalError):
    def __init__(self, t: float) -> None:
        super().__init__(
            f"at t = {t:.4g} no front or pulse is left: the state behind has returned to the invaded one. "
            "Name a stable state or a stronger stimulus with --behind"
        )


class WindowFrame(NamedTuple):
    t: float
    x: Array
    fields: Array


@dataclass(frozen=True)
class Invasion:
    """What every simulation of one front shares."""

    edge: Edge
    behind: Array
    #: None if the invaded state is stable.
    linear: Spreading | None
    #: Whether the stencil engine must advance it; and whether it may have corners, which no finer grid removes.
    needs_engine: bool = False
    is_rough: bool = False
    #: If there is one, `edge` is that of its best place.
    habitat: PeriodicHabitat | None = None
    #: See `Seed`; and whether `behind` only disturbs the invaded state.
    is_weakly_unstable: bool = False
    is_disturbance: bool = False

    @property
    def may_recover(self) -> bool:
        """Whether the start is on its way elsewhere, as a pulse's or an epidemic's is."""
        kinetics = Kinetics(self.edge.model)
        return not (self.is_disturbance or self.habitat or kinetics.is_equilibrium(self.behind))

    @property
    def otherwise_behind(self) -> Array:
        """What a wake of lasting waves is said to leave."""
        return self.edge.state if self.is_disturbance else self.behind

    def ground(self, spacing: float) -> Ground:
        edge = self.edge
        if habitat := self.habitat:
            cells = round(habitat.length / spacing)
            ahead = habitat.ahead_on(cells)[:, edge.direction * np.arange(cells) % cells]
            ground = Ground(habitat.model, edge.direction, ahead, habitat.line.bounds[0][0], self.is_rough)
        else:
            ahead = edge.model.completed(edge.state)
            ground = Ground(planar(edge.model, 1), edge.direction, ahead[:, None], is_rough=self.is_rough)
        if self.linear is None:
            return ground
        leaders = self.linear.leaders
        if ground.ahead[leaders].any():
            ground = ground.in_departures()
        if ground.ahead[leaders].any():
            return ground
        return replace(ground, invaders=tuple(leaders.tolist()), invaders_kernels=tuple(edge.kernels_in(leaders)))


class FrontRun:
    def __init__(self, invasion: Invasion, scales: Scales, resolution: Resolution) -> None:
        from scipy.special import erfc

        edge, linear = invasion.edge, invasion.linear
        self._scales, self._ahead, self._jump = scales, edge.state, invasion.behind - edge.state
        spacing, step = scales.spacing * resolution.space, scales.step * resolution.time
        if invasion.habitat:
            spacing = invasion.habitat.length / math.ceil(invasion.habitat.length / spacing)
        step, self._invasion = 1.0 if edge.model.is_map else step, invasion
        samples = _SAMPLES_IN_HABITAT if invasion.habitat else _SAMPLES
        self._steps_per_sample = max(round(scales.duration / samples / step), 1)
        self._samples_per_snapshot = max(round(scales.duration / _SNAPSHOTS / step / self._steps_per_sample), 1)
        cells = np.arange(*self._cover(0.0, 0.0, spacing))
        # An invader that grows in place makes a front of any tail that it is given, so it gets next to none.
        grows_in_place = linear is not None and not linear.decay_rate
        x, width = cells * spacing, max(_START_CELLS * scales.spacing, 0.0 if grows_in_place else scales.length)
        # A Gaussian tail is steeper than any front's, so it selects the slowest one.
        share = erfc(x / width) / 2 * np.cos(scales.ripple * x)
        self.window: Window | EngineWindow
        if invasion.needs_engine:
            tolerance = (_TOLERANCE_IF_ROUGH if invasion.is_rough and not linear else _TOLERANCE) * resolution.time**2
            ground = invasion.ground(spacing)
            self.window = EngineWindow(ground, spacing, step, tolerance, int(cells[0]), share, invasion.behind)
        else:
            kind = MapWindow if edge.model.is_map else Window
            self.window = kind(edge, spacing, step, 1 / scales.length, int(cells[0]), self._jump[:, None] * share)
        leaders = np.arange(len(self._jump)) if linear is None else linear.leaders
        self._tracked = leaders[self._jump[leaders] != 0] if self._jump[leaders].any() else np.flatnonzero(self._jump)
        self._level, self._sharpness = (_EDGE_LEVEL, _EDGE_SHARPNESS) if linear else (_MIDDLE_LEVEL, _MIDDLE_SHARPNESS)
        self._advances, self._centre = linear is not None and linear.speed > 0, 0.0
        self.times: list[float] = []
        self.positions: list[float] = []
        self.frames: list[WindowFrame] = []

    def _cover(self, position: float, t: float, spacing: float) -> tuple[int, int]:
        """The first cell of the window, and the one beyond its last."""
        scales = self._scales
        ahead = TAIL_LENGTHS * scales.length + scales.edge_width_at(t) + scales.margin
        first = math.floor((position - scales.wake) / spacing)
        return first, first + _CHUNK * math.ceil((scales.wake + ahead) / spacing / _CHUNK)

    def _position(self) -> float:
        """The invaded length ∫ 1 - exp(-(r/level)^(2 sharpness)) dx, where r is the largest departure farther ahead.

        As a smooth function of the profile, it is exact well below the grid's spacing.
        """
        window, tracked = self.window, self._tracked
        squares = ((window.state[tracked] / self._jump[tracked, None]) ** 2).mean(0)
        reached = np.maximum.accumulate(squares[::-1])
        invaded_cells = -np.expm1(-((reached / self._level**2) ** self._sharpness)).sum()
        return float(window.spacing * (window.first + invaded_cells))

    def _check(self, strict: bool) -> None:
        window, largest = self.window, np.abs(self.window.state).max()
        # A field that is rare on both sides may still abound in the front. Only a rough one has blown up.
        is_huge = largest > _BLOWN_UP * (np.abs(self._jump) + np.abs(self._ahead)).max()
        if not largest < BLOW_UP or (is_huge and any(window.too_coarse(np.abs(self._jump)))):
            raise TooCoarse(in_space=False, t=window.t)
        if strict and window.t > _SETTLING_TIMES * self._scales.time and window.steps > _SETTLING_STEPS:
            in_time, in_space = window.too_coarse(np.abs(self._jump))
            if in_time or in_space:
                raise TooCoarse(in_space=not in_time, t=window.t)

    def extend(self, until: float, strict: bool, progress: Callable[[float], None]) -> None:
        """Raises TooCoarse on a blow-up and, if `strict`, on any sign of poor resolution."""
        window, scales = self.window, self._scales
        while window.t < until:
            with np.errstate(all="ignore"):
                window.advance(self._steps_per_sample)
                self._check(strict)
                position = self._position()
            may_yet_grow = self._invasion.linear and window.t < _GIVEN_TIME * scales.duration
            if position < window.x[0] + _AT_REAR * scales.wake and not may_yet_grow:
                raise NoFrontLeft(window.t)
            self.times.append(window.t)
            self.positions.append(position)
            if len(self.times) % self._samples_per_snapshot == 0:
                stride = 1 + len(window.x) // _SNAPSHOT_POINTS
                self.frames.append(WindowFrame(window.t, window.x[::stride], self._fields()[:, ::stride]))
            # A disturbance may fade before it grows, so an advancing front's window waits for it.
            self._centre = max(position, self._centre) if self._advances else position
            window.move(*self._cover(self._centre, window.t, window.spacing))
            progress(window.t)

    @property
    def track(self) -> tuple[Array, Array]:
        """The times and the positions to fit."""
        times, positions, habitat = np.array(self.times), np.array(self.positions), self._invasion.habitat
        return without_wobble(times, positions, habitat.length) if habitat else (times, positions)

    @property
    def work(self) -> float:
        return self.window.work

    def _fields(self) -> Array:
        window = self.window
        return window.fields if isinstance(window, EngineWindow) else window.state + self._ahead[:, None]

    @property
    def _is_clear_of_rear(self) -> Array:
        return self.window.x > self.window.x[0] + _WAKE_REAR * self._scales.wake

    @property
    def is_cramped_ahead(self) -> bool:
        departures = np.abs(self.window.state)
        end = departures[:, -int(_WAKE_REAR * np.count_nonzero(self.window.x > self.positions[-1])) - 1 :]
        # A habitat's resident feels the window's own end, however far that is.
        is_resident = (self._ahead != 0) & (self._invasion.habitat is not None)
        return bool((end.max(1) > _AT_REST * departures.max(1))[~is_resident].any())

    @property
    def has_lost_rear(self) -> bool:
        """Whether the window's rear has left a stable state that it began in."""
        invasion, moved = self._invasion, np.abs(self.window.state[:, 0] - self._jump)
        if invasion.may_recover or invasion.habitat or moved.max() < _LOST * np.abs(self._jump).max():
            return False
        return is_stable(invasion.edge.model, invasion.behind)

    @property
    def _is_outrun(self) -> Array:
        """For each field, whether it is absent ahead and the front has left it far behind."""
        is_absent = Kinetics(self._invasion.edge.model).absent(self._ahead).astype(bool)
        is_absent[self._tracked] = False
        return is_absent & (np.abs(self.window.state).max(1) < _OUTRUN * np.abs(self._jump))

    def rear(self, speed: float) -> Rear:
        window, scales, invasion = self.window, self._scales, self._invasion
        kept = self._is_clear_of_rear & (window.x < self.positions[-1] + WAKE_AHEAD * scales.length)
        fields, rates = self._fields()[:, kept][:, ::-1], window.rate()[:, kept][:, ::-1]
        if is_map := invasion.edge.model.is_map:
            # The window knows the last change, which leads on from the generation before.
            fields = fields - rates
        if not invasion.habitat:
            edge, fields = invasion.edge, np.where(self._is_outrun[:, None], 0.0, fields)
            return judge_rear(edge.model, fields, rates, window.spacing, speed, edge.direction, scales.length)
        # What the habitat itself imprints is no wake.
        cells = round(invasion.habitat.length / window.spacing)
        fields, rates = (sliding_window_view(values, cells, axis=1).mean(-1) for values in (fields, rates))
        behind, is_on_its_way = invasion.habitat.mean_behind(fields)
        return Rear(describe_wake(fields, rates, Passage(window.spacing, speed, is_map)), behind, None, is_on_its_way)

    def profiles(self, speed: float) -> list[Profile]:
        """The last one, with guesses for constrained fields. Each leading field in turn holds it at half its height."""
        departures, model = self.window.state[:, self._is_clear_of_rear], self._invasion.edge.model
        departures[self._is_outrun] = 0.0
        heights = {field: np.abs(departures[field]) for field in self._tracked.tolist() if departures[field].any()}
        origins = {field: int(np.flatnonzero(height >= height.max() / 2)[-1]) for field, height in heights.items()}
        if model.constraints:
            states = [model.completed(self._ahead + column) for column in departures.T]
            departures = np.nan_to_num(states - model.completed(self._ahead)).T
        return [Profile(departures, self.window.spacing, speed, field, origin) for field, origin in origins.items()]
