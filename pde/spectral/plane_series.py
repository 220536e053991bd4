"""A Fourier or cosine series in a rectangle as a `Discretisation`, by collocation.

Its unknowns are the values at the points, which are those of the cells. So it takes from `PlaneCells` all but its
accuracy: the sparse approximation of its Jacobian is theirs (Orszag's finite-difference preconditioner).
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.fft import next_fast_len

from ...core.arrays import Array
from ...models.formulas.calculus import variation
from ...models.formulas.expr import symbols
from ...models.model import Model
from ..base.discretisation import Setting
from ..base.grid import Ends, Grid
from ..stencil.assembly.system import StencilSystem
from ..stencil.cells import centres
from ..stencil.plane_cells import PlaneCells
from .system import SpectralSystem
from .truncation import MODE_MARGIN, modes_needed, relative_amplitudes, truncation_error


def _with_tangents(model: Model) -> Model:
    """With the linearised equations as those of further fields."""
    count = len(model.fields)
    changes = dict(zip(model.field_symbols, symbols("u", 2 * count)[count:], strict=True))
    equations = model.equations + variation(model.equations, changes)
    return replace(model, fields=2 * model.fields, equations=equations, noise=())


def _fast_count(least: int, ends: Ends) -> int:
    """Odd on a periodic axis: an even one has a highest mode without a slope, on which no flux would act."""
    counts = (count for count in itertools.count(least) if count == next_fast_len(count, real=ends != "periodic"))
    return next(count for count in counts if count % 2 or ends != "periodic")


class PlaneSeries(PlaneCells):
    is_series = True

    def with_shape(self, least: Any) -> Self:
        return replace(self, shape=tuple(map(_fast_count, super().with_shape(least).shape, self.ends)))

    def new_system(self, setting: Setting) -> SpectralSystem:
        return SpectralSystem(self.model_in(setting), self.grid(setting))

    def rates(self, setting: Setting, state: Array) -> Array:
        return self.system(setting).right_side(0.0, state.reshape(-1, *self.shape)).reshape(state.shape)

    def derivative(self, setting: Setting, state: Array, system: StencilSystem) -> Callable[[Array], Array]:
        tangents = SpectralSystem(_with_tangents(self.model_in(setting)), self.grid(setting))

        def of(change: Array) -> Array:
            both = np.concatenate([state, change]).reshape(-1, *self.shape)
            return tangents.right_side(0.0, both)[len(state) :].reshape(state.shape)

        return of

    def interpolation_weights(self, count: int, ends: Ends, shares: Array) -> Array:
        def periodic(gaps: Array, points: int) -> Array:
            """The series that is 1 at the gap 0, and 0 at the other points of its period 1."""
            gaps = (gaps + 0.5) % 1 - 0.5
            return np.sinc(points * gaps) / np.sinc(gaps) * (1 if points % 2 else np.cos(np.pi * gaps))

        own = centres(count, ends)[:, None]
        if ends == "periodic":
            return periodic(shares - own, count)
        return periodic((shares - own) / 2, 2 * count) + periodic((shares + own) / 2, 2 * count)

    def _amplitudes(self, state: Array) -> list[Array]:
        """Along each axis, for the modes from 1 on. Those along the other axis are summed in squares."""
        grid, found = Grid(((0.0, 1.0),) * 2, self.shape, self.ends), []
        for axis in range(grid.dimension):
            spectra = grid.line(axis).analyse(np.moveaxis(state.reshape(-1, *self.shape), 1 + axis, -1))
            amplitudes = np.sqrt((np.abs(spectra[..., 1 : self.shape[axis]]) ** 2).mean(1))
            found.append(relative_amplitudes(self, state, amplitudes))
        return found

    def _points_for(self, modes: list[float]) -> Array:
        return np.multiply(modes, 2 if self.ends[0] == "periodic" else 1) + 1

    def shape_for(self, setting: Setting, state: Array, tolerance: float) -> Array:
        return self._points_for([modes_needed(amplitudes, tolerance) for amplitudes in self._amplitudes(state)])

    def cells_for_modes(self, modes: list[float]) -> Array:
        return MODE_MARGIN * self._points_for(modes)

    def error_of(self, state: Array) -> float:
        return max(map(truncation_error, self._amplitudes(state)))
