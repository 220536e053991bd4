"""One simulation of a front at one resolution, in a window that follows it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import BLOW_UP, RUN_OFF, Array
from ...core.errors import NumericalError
from ...ode.kinetics import Kinetics
from ...pde.base.engine import DEFAULT_TOLERANCE
from ..theory.edge import Edge
from ..theory.periodic import PeriodicHabitat
from ..theory.rear import VANISHED, is_stable
from ..theory.spreading import Spreading
from .engine_window import Background, EngineWindow
from .fitting import without_wobble
from .moving_frame import WaveProfile
from .scales import E_FOLDINGS, Scales
from .wakes import Rear, Sampling, describe_wake, judge_rear
from .window import MapWindow, SemiImplicitWindow, Window, planar

#: The position is sampled this often in a run's first duration.
_SAMPLES = 400
#: In a habitat, this often, since the front wobbles with each period.
_SAMPLES_IN_HABITAT = 1500
#: About this many snapshots are kept for a picture.
SNAPSHOTS = 130
#: A snapshot has at most this many points, which is more than a picture shows.
SNAPSHOT_POINTS = 4000
#: The window's size is a multiple of this many cells, so that it seldom changes.
_CHUNK = 64
#: The stencil engine's tolerance at a corner, where the error in space is far larger anyway.
_NONSMOOTH_TOLERANCE = 1e-5
#: The initial step is smoothed over at least this many cells of the first grid.
_START_CELLS = 3
#: A front that may be pulled is located at this share of its jump, in the leading edge.
_EDGE_LEVEL = 0.05
#: That level is left soft, with this exponent, which smooths the wobble of an oscillating edge.
_EDGE_SHARPNESS = 1
#: Any other front is located at this share, near its middle.
_MIDDLE_LEVEL = 0.4
#: That level is sharpened by this exponent, so that long tails do not count.
_MIDDLE_SHARPNESS = 3
#: The resolution is judged only after this many relaxation times, once the start has smoothed out.
_SETTLING_TIMES = 3
#: It also waits for this many steps, since the first ones have low order.
_SETTLING_STEPS = 20
#: A disturbance of an unstable state may fade at first. It gets this share of the run to grow.
_TIME_TO_GROW = 0.3
#: A wake is judged from this many tail lengths ahead of the position, so that the whole front is included.
WAKE_AHEAD = 5
#: This share of the window at either end feels the boundary.
BOUNDARY_SHARE = 0.1
#: The window is too short if a field keeps more than this share of its height near the leading end.
_MAX_AT_LEADING_END = 1e-5
#: A change of this share of the jump at the window's rear is more than any front's tail explains.
_MAX_CHANGE_AT_REAR = 0.1


class Resolution(NamedTuple):
    """Factors on the first guesses at the spacing and at the step."""

    space: float = 1.0
    time: float = 1.0

    def scaled(self, space: float, time: float) -> "Resolution":
        return Resolution(self.space * space, self.time * time)


class TooCoarse(Exception):
    """A run is under-resolved in space, or else in time."""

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
    #: Whether the stencil engine must advance it.
    needs_engine: bool = False
    #: Whether it may have corners, which no finer grid removes.
    is_nonsmooth: bool = False
    #: If there is one, `edge` is that of its best place.
    habitat: PeriodicHabitat | None = None
    #: See `Seed`.
    is_weakly_unstable: bool = False
    #: Whether `behind` is only a disturbance of the invaded state.
    is_disturbance: bool = False

    @property
    def may_recover(self) -> bool:
        """Whether the start is on its way elsewhere, as a pulse's or an epidemic's is."""
        kinetics = Kinetics(self.edge.model)
        return not (self.is_disturbance or self.habitat or kinetics.is_equilibrium(self.behind))

    @property
    def default_behind(self) -> Array:
        """The state that is reported behind a wake of lasting waves."""
        return self.edge.state if self.is_disturbance else self.behind

    def background(self, spacing: float) -> Background:
        edge = self.edge
        if habitat := self.habitat:
            cells = round(habitat.length / spacing)
            ahead = habitat.ahead_on(cells)[:, edge.direction * np.arange(cells) % cells]
            background = Background(habitat.model, edge.direction, ahead, habitat.line.bounds[0][0], self.is_nonsmooth)
        else:
            ahead = edge.model.completed(edge.state)[:, None]
            background = Background(planar(edge.model, 1), edge.direction, ahead, is_nonsmooth=self.is_nonsmooth)
        if self.linear is None:
            return background
        leaders = self.linear.leaders
        if background.ahead[leaders].any():
            background = background.in_departures()
        if background.ahead[leaders].any():
            return background
        return replace(background, invaders=tuple(leaders.tolist()), invaders_kernels=tuple(edge.kernels_in(leaders)))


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
        self._samples_per_snapshot = max(round(scales.duration / SNAPSHOTS / step / self._steps_per_sample), 1)
        cells = np.arange(*self._cover(0.0, 0.0, spacing))
        # An invader that does not disperse turns any initial tail into a front, so its start is as steep as can be.
        grows_in_place = linear is not None and not linear.decay_rate
        x, width = cells * spacing, max(_START_CELLS * scales.spacing, 0.0 if grows_in_place else scales.length)
        # A Gaussian tail is steeper than any front's, so it selects the slowest one.
        share = erfc(x / width) / 2 * np.cos(scales.ripple * x)
        self.window: Window
        if invasion.needs_engine:
            tolerance = _NONSMOOTH_TOLERANCE if invasion.is_nonsmooth and not linear else DEFAULT_TOLERANCE
            background, tolerance = invasion.background(spacing), tolerance * resolution.time**2
            self.window = EngineWindow(background, spacing, step, tolerance, int(cells[0]), share, invasion.behind)
        else:
            kind = MapWindow if edge.model.is_map else SemiImplicitWindow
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
        ahead = E_FOLDINGS * scales.length + scales.edge_width_at(t) + scales.margin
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
        # A field that is small on both sides may be large within the front. It has blown up only if it is also jagged.
        is_huge = largest > RUN_OFF * (np.abs(self._jump) + np.abs(self._ahead)).max()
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
            may_yet_grow = self._invasion.linear and window.t < _TIME_TO_GROW * scales.duration
            if position < window.x[0] + BOUNDARY_SHARE * scales.wake and not may_yet_grow:
                raise NoFrontLeft(window.t)
            self.times.append(window.t)
            self.positions.append(position)
            if len(self.times) % self._samples_per_snapshot == 0:
                stride = 1 + len(window.x) // SNAPSHOT_POINTS
                self.frames.append(WindowFrame(window.t, window.x[::stride], window.fields()[:, ::stride]))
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

    @property
    def _is_clear_of_rear(self) -> Array:
        return self.window.x > self.window.x[0] + BOUNDARY_SHARE * self._scales.wake

    @property
    def is_too_short_ahead(self) -> bool:
        departures = np.abs(self.window.state)
        end = departures[:, -int(BOUNDARY_SHARE * np.count_nonzero(self.window.x > self.positions[-1])) - 1 :]
        # In a habitat, the wall itself disturbs a resident field, however far away it is.
        is_resident = (self._ahead != 0) & (self._invasion.habitat is not None)
        return bool((end.max(1) > _MAX_AT_LEADING_END * departures.max(1))[~is_resident].any())

    @property
    def has_lost_rear(self) -> bool:
        """Whether the window's rear has left a stable state that it began in."""
        invasion, moved = self._invasion, np.abs(self.window.state[:, 0] - self._jump)
        if invasion.may_recover or invasion.habitat or moved.max() < _MAX_CHANGE_AT_REAR * np.abs(self._jump).max():
            return False
        return is_stable(invasion.edge.model, invasion.behind)

    @property
    def _is_outrun(self) -> Array:
        """For each field, whether it is absent ahead and the front has left it far behind."""
        is_absent = Kinetics(self._invasion.edge.model).absent(self._ahead).astype(bool)
        is_absent[self._tracked] = False
        return is_absent & (np.abs(self.window.state).max(1) < VANISHED * np.abs(self._jump))

    def rear(self, speed: float) -> Rear:
        window, scales, invasion = self.window, self._scales, self._invasion
        kept = self._is_clear_of_rear & (window.x < self.positions[-1] + WAKE_AHEAD * scales.length)
        fields, rates = window.fields()[:, kept][:, ::-1], window.rate()[:, kept][:, ::-1]
        if is_map := invasion.edge.model.is_map:
            # The rate is the last change, so it belongs to the generation before.
            fields = fields - rates
        if not invasion.habitat:
            edge, fields = invasion.edge, np.where(self._is_outrun[:, None], 0.0, fields)
            return judge_rear(edge.model, fields, rates, window.spacing, speed, edge.direction, scales.length)
        # Means over a period remove the habitat's own pattern, which is no wake.
        cells = round(invasion.habitat.length / window.spacing)
        fields, rates = (sliding_window_view(values, cells, axis=1).mean(-1) for values in (fields, rates))
        behind, is_unfinished = invasion.habitat.mean_behind(fields)
        return Rear(describe_wake(fields, rates, Sampling(window.spacing, speed, is_map)), behind, None, is_unfinished)

    def profiles(self, speed: float) -> list[WaveProfile]:
        """The last profile as a guess at the wave: once for each leading field, pinned at half that field's height."""
        departures, model = self.window.state[:, self._is_clear_of_rear], self._invasion.edge.model
        departures[self._is_outrun] = 0.0
        heights = {field: np.abs(departures[field]) for field in self._tracked.tolist() if departures[field].any()}
        origins = {field: int(np.flatnonzero(height >= height.max() / 2)[-1]) for field, height in heights.items()}
        if model.constraints:
            states = [model.completed(self._ahead + column) for column in departures.T]
            departures = np.nan_to_num(states - model.completed(self._ahead)).T
        return [WaveProfile(departures, self.window.spacing, speed, field, cell) for field, cell in origins.items()]
