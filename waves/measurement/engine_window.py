"""A window that follows a front, advanced by the stencil engine.

It takes what `SemiImplicitWindow` cannot: periodic habitats, thresholds, and diffusion that varies or vanishes.
Its mesh is fixed. It moves by whole cells, or by whole periods, and takes the engine's history with it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import ACCUMULATED_ROUNDING, CBRT_EPSILON, Array
from ...models.conditions import Wall
from ...models.model import Model
from ...models.walls import OUTFLOW, walls_for
from ...pde.base.grid import Grid
from ...pde.base.unstable_background import departures
from ...pde.fourier.parity import first_asymmetry
from ...pde.stencil.maps import StencilMap
from ..theory.periodic import engine_for
from .window import STEP_OVERHEAD, Window, moved, source_cells

#: The window moves only once it lags by this share of its length, since moving the history has its cost.
_MAX_LAG = 0.04
#: It grows by this factor at a time, since the engine must then start again.
_GROWTH = 1.3
#: A step's cost for each unknown, in the units of `Window.work`, if its matrix is banded.
_BANDED_WORK = 3
#: The same with kernels, whose systems are solved by iteration.
_ITERATIVE_WORK = 25
#: The final time that the engine is told, in units of `step`. It only serves to recognise a stall.
_NOMINAL_END = 1e4


@dataclass(frozen=True, eq=False)
class Background:
    """The invaded state and its model. The coordinate ξ = direction (x - origin) rises towards that state."""

    model: Model
    direction: int
    #: [field, cell], with any constrained fields: the invaded state in one period from ξ = 0 on, or in one cell.
    ahead: Array
    origin: float = 0.0
    #: Whether profiles may have corners, which no finer mesh would remove.
    is_nonsmooth: bool = False
    #: What `model` and `ahead` are departures from.
    base: Array | None = None
    #: The fields that are zero ahead and grow there, and the kernels that carry them.
    invaders: tuple[int, ...] = ()
    invaders_kernels: tuple[int, ...] = ()

    def in_departures(self) -> "Background":
        """A tail on a state other than zero keeps its digits only as a departure. That needs a uniform state."""
        if (np.ptp(self.ahead, axis=1) > ACCUMULATED_ROUNDING * np.abs(self.ahead).max(1)).any():
            return self
        base = self.ahead[:, 0]
        return replace(self, model=departures(self.model, base), ahead=np.zeros_like(self.ahead), base=base)


def _between_walls(background: Background, bounds: tuple[float, float], count: int) -> tuple[Model, Grid]:
    """With walls that the states at the two ends do not feel.

    Against a drift, a leading wall that held the invaders back would let them grow there, and set off a false front.
    So that wall absorbs them, and cuts the kernels that carry them.
    """
    model = background.model
    if not first_asymmetry(model, [True]):
        return model, Grid((bounds,), (count,), ("mirror",))
    recipes = tuple(
        replace(recipe, walls="cut" if index in background.invaders_kernels else "reflect")
        for index, recipe in enumerate(model.kernel_recipes)
    )
    leading = Wall(0, int(background.direction > 0))
    conditions = tuple(
        replace(condition, residual=model.field_symbols[condition.field])
        if condition.wall == leading and condition.field in background.invaders
        else condition
        for condition in walls_for(model, [bounds], {}, {0: OUTFLOW}).conditions
    )
    return replace(model, kernel_recipes=recipes, conditions=conditions), Grid((bounds,), (count,), ("open",))


class EngineWindow(Window):
    """`share` is how far each cell starts from the invaded state towards `behind`. The engine chooses its own steps."""

    def __init__(
        self,
        background: Background,
        spacing: float,
        step: float,
        tolerance: float,
        first: int,
        share: Array,
        behind: Array,
    ) -> None:
        self._background, self._period = background, background.ahead.shape[1]
        super().__init__(spacing, step, first - first % self._period, tolerance)
        share = np.pad(share, (first - self.first, self._slack(len(share))), "edge")
        ahead = self._ahead(len(share))[: len(behind)]
        self._base = 0.0 if background.base is None else background.base[: len(behind), None]
        self._start(ahead + share * (behind[:, None] - self._base - ahead))

    def _slack(self, count: int) -> int:
        return self._period * math.ceil(_MAX_LAG * count / self._period)

    def _ahead(self, count: int) -> Array:
        return self._background.ahead[:, np.arange(count) % self._period]

    def _start(self, values: Array) -> None:
        background, count = self._background, values.shape[1]
        low, high = sorted(background.origin + background.direction * (end - 0.5) * self.spacing for end in (0, count))
        model, grid = _between_walls(background, (low, high), count)
        until = _NOMINAL_END * self.step
        self._engine = engine_for(model, grid, values[:, :: background.direction], until, self.tolerance)
        self._began, self._before = self.t, values
        self.state = values - self._ahead(count)[: len(values)]

    def fields(self) -> Array:
        return self.state + self._ahead(self.state.shape[1])[: len(self.state)] + self._base

    def _departures_at(self, t: float) -> Array:
        fields, count = self.state.shape
        return self._engine.fields_at(t)[:fields, :: self._background.direction] - self._ahead(count)[:fields]

    def advance(self, steps: int) -> None:
        engine, taken, self.steps = self._engine, self._engine.steps, self.steps + steps
        now = self.t - self._began
        # A map's rate is its last change.
        for t in [now - 1, now] if isinstance(engine, StencilMap) else [now]:
            while not engine.advance(t):
                pass
            self._before, self.state = self.state, self._departures_at(t)
        per_unknown = _ITERATIVE_WORK if self._background.model.kernel_recipes else _BANDED_WORK
        self.work += (engine.steps - taken) * (per_unknown * self.state.size + STEP_OVERHEAD)

    def move(self, first: int, last: int) -> None:
        count, direction, period = self.state.shape[1], self._background.direction, self._period
        shift = first - first % period - self.first
        if 0 <= shift < self._slack(count) and last <= self.first + count:
            return
        self.first += shift
        if last + self._slack(count) // 2 > self.first + count:
            longer = moved(self.state, shift + np.arange(math.ceil(_GROWTH * (last - self.first))), period)
            self._start(longer + self._ahead(longer.shape[1])[: len(longer)])
            return
        cells = shift + np.arange(count)
        self.state, self._before = moved(self.state, cells, period), moved(self._before, cells, period)
        sources = source_cells(cells, count, period)
        sources = (sources if direction > 0 else count - 1 - sources)[::direction]
        self._engine.rearrange(sources, (cells >= count)[::direction], self._ahead(count)[:, ::direction])

    def rate(self) -> Array:
        engine, t = self._engine, self.t - self._began
        if isinstance(engine, StencilMap) or not engine.steps:
            return (self.state - self._before) * bool(engine.steps)
        span = CBRT_EPSILON * (engine.t - engine.earliest)
        early, late = max(t - span, engine.earliest), min(t + span, engine.t)
        return (self._departures_at(late) - self._departures_at(early)) / (late - early)

    def too_coarse(self, jumps: Array) -> tuple[bool, bool]:
        """The engine controls its own error in time, and no grid resolves a corner."""
        sizes = np.maximum(np.abs(self.state).max(1), jumps)
        return False, not self._background.is_nonsmooth and self._is_coarse_in_space(sizes)
