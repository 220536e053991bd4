"""What the stencil engine's cells have in common as a `Discretisation`, on a line and in the plane."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ...core.arrays import TINY, Array
from ...models.model import Model
from ..base.discretisation import AT_REST, BRANCH_TOLERANCE, Discretisation, Setting, growing_modes
from ..base.grid import Ends, Grid
from ..coefficients.sampling import points_for_data
from .assembly.system import StencilSystem
from .boundaries.wall_kernels import cells_for_cut_kernels
from .constraints import relaxing
from .space.mesh import Mesh
from .space.roughness import ERROR_AT_WALL
from .space.weights import SPLINE_DEGREE, WALL_CELLS

#: The order of the stencils at a wall, which is their lowest.
WALL_ORDER = WALL_CELLS
#: With so many cells to a wavelength, the stencils give its growth rate to about a per cent.
_CELLS_TO_GROWING_WAVE = 4


def centres(count: int, ends: Ends) -> Array:
    """As shares of the coordinate in which the cells are equal."""
    return (np.arange(count) + (0.0 if ends == "periodic" else 0.5)) / count


def spline_through(values: Array, ends: Ends) -> Callable[[Array], Array]:
    """From shares to values, for values [row, cell] along one axis."""
    count, margin = values.shape[1], 2 * SPLINE_DEGREE
    if ends == "open":
        return make_interp_spline(centres(count, ends), values, min(SPLINE_DEGREE, count - 1), axis=1)
    padded = np.pad(values, [(0, 0), (margin, margin)], "wrap" if ends == "periodic" else "symmetric")
    places = centres(count, ends)[0] + np.arange(-margin, count + margin) / count
    return make_interp_spline(places, padded, SPLINE_DEGREE, axis=1)


def refinement_for(differences: Array, state: Array, tolerance: float) -> float:
    """The factor on the cells along an axis, from each field's largest difference of the walls' order along it."""
    error = ERROR_AT_WALL * (differences / (np.abs(state).max(1) + TINY)).max()
    # A corner asks for ever more cells, so they are at most doubled at a time.
    return min((error / tolerance) ** (1 / WALL_ORDER), 2.0)


def with_constraints_as_equations(model: Model, grid: Grid, values: Array) -> Model:
    return relaxing(model, grid, values, 0.0) if model.constraints else model


@dataclass(frozen=True)
class Cells(Discretisation):
    shape: tuple[int, ...]
    ends: tuple[Ends, ...]
    #: With the constraints as equations. A setting gives only its parameters.
    unconstrained_model: Model
    #: The last one, by its setting, since a solve asks for it again and again.
    _systems: dict[Any, Any] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        vars(self).update(size=math.prod(self.shape), dimension=len(self.shape), one=np.ones(math.prod(self.shape)))

    @abstractmethod
    def mesh(self, setting: Setting) -> Mesh: ...

    def grid(self, setting: Setting) -> Grid:
        return Grid(setting.bounds, self.shape, self.ends)

    def model_in(self, setting: Setting) -> Model:
        return replace(self.unconstrained_model, parameter_values=setting.model.parameter_values)

    def new_system(self, setting: Setting) -> Any:
        """What evaluates the residual. It has buffers, so no two discretisations may share one."""
        return StencilSystem(self.model_in(setting), self.mesh(setting))

    def system(self, setting: Setting) -> Any:
        if (key := (setting.model.parameter_values, setting.bounds)) not in self._systems:
            self._systems.clear()
            self._systems[key] = self.new_system(setting)
        return self._systems[key]

    def residual(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        system = self.system(setting)
        system.state[:] = state
        return system.evaluate(0.0).copy()

    def mean_weights(self, setting: Setting) -> Array:
        return self.mesh(setting).shares

    def cells_for_details(self, setting: Setting) -> Array:
        """Along each axis, those that see the model's tables, and what its kernels lose at a wall."""
        grid, model = self.grid(setting), setting.model
        needs = [points_for_data(model.expressions, grid, BRANCH_TOLERANCE)]
        return np.max([*needs, *cells_for_cut_kernels(model, grid).values()], 0)

    def cells_for_modes(self, modes: list[float]) -> Array:
        """Along each axis, those that give the growth rates of the modes up to these."""
        # Between walls, the first mode is half a wavelength.
        return _CELLS_TO_GROWING_WAVE * np.multiply(modes, [1.0 if ends == "periodic" else 0.5 for ends in self.ends])

    def cells_for_growth(self, setting: Setting, state: Array, threshold: float) -> Array:
        model, count = self.model_in(setting), len(setting.model.fields)
        return self.cells_for_modes(growing_modes(model, count, self.grid(setting), state, threshold))
