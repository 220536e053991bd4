"""A window that follows a front, advanced by the stencil engine.

It takes what `window` cannot: periodic habitats, thresholds, and diffusion that varies or vanishes. Its mesh is
fixed. It moves by whole cells, or by whole periods, and takes the engine's history with it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...models.conditions import Wall
from ...models.model import Model
from ...models.walls import OUTFLOW, walls_for
from ...pde.base.grid import Grid
from ...pde.base.unstable_background import departures
from ...pde.fourier.parity import first_asymmetry
from ...pde.stencil.maps import StencilMap
from ..theory.periodic import engine_for
from .window import MOST_IN_SPACE, REAR_CELLS, STEP_OVERHEAD

#: The window moves once it lags by this share of its length. When it must grow, it does so by the second factor.
_LAG, _GROWTH = 0.04, 1.3
#: In the units of `Window.work`: a step's cost for each unknown, with a banded solve and otherwise.
_BANDED_WORK, _OTHER_WORK = 3, 25
#: A time derivative is a difference over this share of the engine's step.
_FOR_RATE = 1e-3
#: In steps, the end that the engine is told of. It only serves to recognise a stall.
_FAR_OFF = 1e4
#: Against its size, a variation of the invaded state that is only rounding.
_UNIFORM = 1e-12


@dataclass(frozen=True, eq=False)
class Ground:
    """What the front runs over, with its coordinate ξ = direction (x - origin) rising towards the invaded state."""

    model: Model
    direction: int
    #: [field, cell], with any constrained fields: the invaded state in one period from ξ = 0 on, or in one cell.
    ahead: Array
    origin: float = 0.0
    #: Whether profiles may have corners, which no finer mesh would remove.
    is_rough: bool = False
    #: What `model` and `ahead` are departures from.
    base: Array | None = None
    #: The fields that are zero ahead and grow there, and the kernels that carry them.
    invaders: tuple[int, ...] = ()
    invaders_kernels: tuple[int, ...] = ()

    def in_departures(self) -> "Ground":
        """A tail on a state other than zero keeps its digits only as a departure. That needs a uniform state."""
        if (np.ptp(self.ahead, axis=1) > _UNIFORM * np.abs(self.ahead).max(1)).any():
            return self
        base = self.ahead[:, 0]
        return replace(self, model=departures(self.model, base), ahead=np.zeros_like(self.ahead), base=base)


def _between_walls(ground: Ground, bounds: tuple[float, float], count: int) -> tuple[Model, Grid]:
    """With walls that the states at the two ends do not feel.

    Against a drift, a leading wall that held the invaders back would let them grow there, and set off a false front.
    So they leave through it, and so do their seeds.
    """
    model = ground.model
    if not first_asymmetry(model, [True]):
        return model, Grid((bounds,), (count,), ("mirror",))
    recipes = tuple(
        replace(recipe, walls="cut" if index in ground.invaders_kernels else "reflect")
        for index, recipe in enumerate(model.kernel_recipes)
    )
    leading = Wall(0, int(ground.direction > 0))
    conditions = tuple(
        replace(condition, residual=model.field_symbols[condition.field])
        if condition.wall == leading and condition.field in ground.invaders
        else condition
        for condition in walls_for(model, [bounds], {}, {0: OUTFLOW}).conditions
    )
    return replace(model, kernel_recipes=recipes, conditions=conditions), Grid((bounds,), (count,), ("open",))


class EngineWindow:
    """`share` is how far each cell starts from the invaded state towards `behind`. A `step` only paces the samples."""

    def __init__(
        self, ground: Ground, spacing: float, step: float, tolerance: float, first: int, share: Array, behind: Array
    ) -> None:
        self._ground, self._period, self._tolerance = ground, ground.ahead.shape[1], tolerance
        self.spacing, self.step, self.steps, self.work, self._began = spacing, step, 0, 0.0, 0.0
        self.first = first - first % self._period
        share = np.pad(share, (first - self.first, self._slack(len(share))), "edge")
        ahead = self._ahead(len(share))[: len(behind)]
        self._base = 0.0 if ground.base is None else ground.base[: len(behind), None]
        self._start(ahead + share * (behind[:, None] - self._base - ahead))

    def _slack(self, count: int) -> int:
        return self._period * math.ceil(_LAG * count / self._period)

    def _ahead(self, count: int) -> Array:
        return self._ground.ahead[:, np.arange(count) % self._period]

    def _start(self, values: Array) -> None:
        ground, count = self._ground, values.shape[1]
        low, high = sorted(ground.origin + ground.direction * (edge - 0.5) * self.spacing for edge in (0, count))
        model, grid = _between_walls(ground, (low, high), count)
        self._engine = engine_for(model, grid, values[:, :: ground.direction], _FAR_OFF * self.step, self._tolerance)
        self._began, self._before = self.t, values
        self.state = values - self._ahead(count)[: len(values)]

    @property
    def t(self) -> float:
        return self.steps * self.step

    @property
    def x(self) -> Array:
        return (self.first + np.arange(self.state.shape[1])) * self.spacing

    @property
    def fields(self) -> Array:
        return self.state + self._ahead(self.state.shape[1])[: len(self.state)] + self._base

    def _departures_at(self, t: float) -> Array:
        fields, count = self.state.shape
        return self._engine.fields_at(t)[:fields, :: self._ground.direction] - self._ahead(count)[:fields]

    def advance(self, steps: int) -> None:
        engine, taken, self.steps = self._engine, self._engine.steps, self.steps + steps
        now = self.t - self._began
        # A map's rate is its last change.
        for t in [now - 1, now] if isinstance(engine, StencilMap) else [now]:
            while not engine.advance(t):
                pass
            self._before, self.state = self.state, self._departures_at(t)
        per_unknown = _OTHER_WORK if self._ground.model.kernel_recipes else _BANDED_WORK
        self.work += (engine.steps - taken) * (per_unknown * self.state.size + STEP_OVERHEAD)

    def _moved(self, state: Array, cells: Array) -> Array:
        """Behind, the first period is repeated."""
        count = state.shape[1]
        return np.where(cells < count, state[:, np.where(cells < 0, cells % self._period, cells % count)], 0.0)

    def move(self, first: int, last: int) -> None:
        """Cover at least the cells from `first` to `last`, or lag a little behind the first."""
        count, direction = self.state.shape[1], self._ground.direction
        shift = first - first % self._period - self.first
        if 0 <= shift < self._slack(count) and last <= self.first + count:
            return
        self.first += shift
        if last + self._slack(count) // 2 > self.first + count:
            moved = self._moved(self.state, shift + np.arange(math.ceil(_GROWTH * (last - self.first))))
            self._start(moved + self._ahead(moved.shape[1])[: len(moved)])
            return
        cells = shift + np.arange(count)
        self.state, self._before = self._moved(self.state, cells), self._moved(self._before, cells)
        sources = np.where(cells < 0, cells % self._period, cells % count)
        sources = (sources if direction > 0 else count - 1 - sources)[::direction]
        self._engine.rearrange(sources, (cells >= count)[::direction], self._ahead(count)[:, ::direction])

    def rate(self) -> Array:
        engine, t = self._engine, self.t - self._began
        if isinstance(engine, StencilMap) or not engine.steps:
            return (self.state - self._before) * bool(engine.steps)
        span = _FOR_RATE * (engine.t - engine.earliest)
        early, late = max(t - span, engine.earliest), min(t + span, engine.t)
        return (self._departures_at(late) - self._departures_at(early)) / (late - early)

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        """In time, which the engine sees to; and in space."""
        eighths = np.abs(np.diff(self.state[:, REAR_CELLS:], 8)).max(1)
        sizes = np.maximum(np.abs(self.state).max(1), jumps)
        return False, not self._ground.is_rough and bool((eighths > MOST_IN_SPACE * sizes).any())
