"""Cells in a rectangle as a `Discretisation`, for any walls and coefficients.

The Jacobian is matrix-free. Its sparse approximation is that of the scheme of second order, without the kernels.
Along a periodic axis on which no coefficient depends, a solution may move; its derivative there is the spectral one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter

from ...core.arrays import Array
from ...core.solvers.linear import MatrixFree
from ..base.discretisation import AT_REST, BRANCH_TOLERANCE, Discretisation, Setting
from ..base.grid import AXES, Ends, Grid
from .assembly.jacobian import SecondOrderJacobian
from .assembly.system import StencilSystem
from .cells import WALL_ORDER, Cells, centres, refinement_for, spline_through, with_constraints_as_equations
from .space.mesh import Mesh

#: Along each axis. Fewer would not hold the first few modes between walls to four digits.
_MIN_CELLS = 24
#: Where coefficients vary, the eigenvectors have their details, even if the state is uniform and asks for no cells.
_MIN_CELLS_IN_HABITAT = 64
#: Maxima are first sought on a grid that is this many times finer, and each round of zooming is that much finer again.
_ZOOM = 4
#: After so many rounds, the value at a maximum errs by less than 1e-8.
_ZOOM_ROUNDS = 4
#: So many of the highest peaks are zoomed in on, since a pattern has many of nearly one height.
_PEAKS = 8


@lru_cache(maxsize=16)
def _spline_weights(count: int, ends: Ends) -> Callable[[Array], Array]:
    return spline_through(np.eye(count), ends)


class PlaneCells(Cells):
    is_matrix_free = True

    @classmethod
    def for_guess(cls, setting: Setting, grid: Grid, values: Array) -> Self:
        """Each axis has what the guess's values on `grid` need along it. Copies of other sizes keep that ratio."""
        first = cls(grid.shape, grid.ends, with_constraints_as_equations(setting.model, grid, values))
        first = first.with_shape(grid.shape)
        state = first.through(setting, values)
        for_growth = np.nan_to_num(first.cells_for_growth(setting, state, 0.0), posinf=0.0)
        return first.with_shape(np.maximum(first.shape_for(setting, state, BRANCH_TOLERANCE), for_growth))

    def with_shape(self, least: Any) -> Self:
        return replace(self, shape=tuple(max(math.ceil(count), _MIN_CELLS) for count in least))

    def resized(self, size: int) -> Self:
        return self if size == self.size else self.with_shape(np.multiply(self.shape, math.sqrt(size / self.size)))

    def mesh(self, setting: Setting) -> Mesh:
        return Mesh(self.grid(setting))

    @cached_property
    def invariant_axes(self) -> tuple[int, ...]:  # type: ignore[override]
        varies = [any(expression.uses(name) for expression in self.unconstrained_model.expressions) for name in AXES]
        return tuple(axis for axis, ends in enumerate(self.ends) if ends == "periodic" and not varies[axis])

    def gradient(self, setting: Setting, state: Array) -> Array:
        values, slopes = state.reshape(-1, *self.shape), np.zeros((len(self.invariant_axes), *state.shape))
        for slope, axis in zip(slopes, self.invariant_axes, strict=True):
            count, lines = self.shape[axis], np.moveaxis(values, 1 + axis, -1)
            factors = 1j * self.grid(setting).fundamentals[axis] * np.arange(count // 2 + 1)
            slope[:] = np.moveaxis(np.fft.irfft(factors * np.fft.rfft(lines), count), -1, 1 + axis).reshape(state.shape)
        return slopes

    def _drift(self, setting: Setting, state: Array, velocity: Array) -> Array | float:
        """The term c·∇u of a moving frame."""
        if not velocity.any():
            return 0.0
        drift = np.tensordot(velocity[list(self.invariant_axes)], self.gradient(setting, state), 1)
        return drift * self.mass(setting).reshape(state.shape)

    def _sparse_drift(self, setting: Setting, velocity: Array) -> Any:
        """The same by central differences, as a matrix."""
        grid, mass = self.grid(setting), self.mass(setting)
        cells, drift = np.arange(len(mass)).reshape(-1, *self.shape), sparse.csr_array((len(mass),) * 2)
        for axis in self.invariant_axes if velocity.any() else ():
            weights = mass * velocity[axis] / (2 * grid.spacings[axis])
            ahead = sparse.csr_array((weights, (cells.ravel(), np.roll(cells, -1, 1 + axis).ravel())), drift.shape)
            drift = drift + ahead - ahead.T
        return drift

    def rates(self, setting: Setting, state: Array) -> Array:
        """F in the frame at rest."""
        return super().residual(setting, state)

    def derivative(self, setting: Setting, state: Array, system: StencilSystem) -> Callable[[Array], Array]:
        """From a change of the state to that of its `rates`. `system` has been linearised at the state."""

        def of(change: Array) -> Array:
            system.direction[:] = change
            return system.vary()

        return of

    def residual(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        return self.rates(setting, state) + self._drift(setting, state, velocity)

    def jacobian(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> MatrixFree:
        # It has a system of its own, since it is applied while residuals are evaluated at other states.
        system = StencilSystem(self.model_in(setting), self.mesh(setting))
        system.linearise_at(0.0, state)
        approximation = SecondOrderJacobian(system).entries().sparse(state.size).tocsr()
        approximation += self._sparse_drift(setting, velocity)
        derivative = self.derivative(setting, state, system)

        def action(vector: Array) -> Array:
            change = vector.reshape(state.shape)
            return (derivative(change) + self._drift(setting, change, velocity)).ravel()

        return MatrixFree.unbordered(action, approximation)

    def shape_for(self, setting: Setting, state: Array, tolerance: float) -> Array:
        """Along each axis, the cells that would hold this state to about this share."""
        values = state.reshape(-1, *self.shape)
        differences = [np.abs(np.diff(values, WALL_ORDER, axis)).max((1, 2)) for axis in (1, 2)]
        factors = [refinement_for(own, state, tolerance) for own in differences]
        in_habitat = _MIN_CELLS_IN_HABITAT * np.array([setting.model.uses(name) for name in AXES])
        return np.max([np.multiply(factors, self.shape), self.cells_for_details(setting), in_habitat], 0)

    def _size_with(self, shape: Array) -> float:
        return float(np.ceil(self.size * (shape / self.shape).max() ** 2))

    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        return int(self._size_with(np.maximum(self.shape_for(setting, state, tolerance), _MIN_CELLS)))

    def size_for_growth(self, setting: Setting, state: Array, threshold: float = 0.0) -> float:
        return self._size_with(self.cells_for_growth(setting, state, threshold))

    def interpolation_weights(self, count: int, ends: Ends, shares: Array) -> Array:
        """[point, share]: from so many points along an axis to these shares of its length."""
        return _spline_weights(count, ends)(shares)

    def _at_shares(self, values: Array, shares: Sequence[Array]) -> Array:
        in_x, in_y = map(self.interpolation_weights, values.shape[-2:], self.ends, shares)
        return in_x.T @ values @ in_y

    def _resampled(self, values: Array, shape: Sequence[int]) -> Array:
        is_same = values.shape[1:] == tuple(shape)
        return values if is_same else self._at_shares(values, list(map(centres, shape, self.ends)))

    def values(self, setting: Setting, state: Array, shape: Sequence[int]) -> Array:
        return self._resampled(state.reshape(-1, *self.shape), shape)

    def through(self, setting: Setting, values: Array) -> Array:
        return self._resampled(values, self.shape).reshape(len(values), -1)

    def transferred(self, state: Array, other: Discretisation) -> Array:
        assert isinstance(other, PlaneCells)
        return self._resampled(state.reshape(-1, *self.shape), other.shape).reshape(len(state), -1)

    def _zoomed(self, values: Array, place: Array) -> float:
        """The maximum of one field near a place, which is a pair of shares."""
        reach, offsets = 1 / (_ZOOM * np.array(self.shape)), np.linspace(-1, 1, 2 * _ZOOM + 1)
        for _ in range(_ZOOM_ROUNDS):
            shares = np.clip(place[:, None] + reach[:, None] * offsets, 0, 1)
            near = self._at_shares(values, list(shares))
            place, reach = shares[(0, 1), np.unravel_index(near.argmax(), near.shape)], reach / _ZOOM
        return float(near.max())

    def maxima(self, setting: Setting, state: Array) -> Array:
        shares, found = [np.linspace(0, 1, _ZOOM * count + 1) for count in self.shape], []
        for values in state.reshape(-1, *self.shape):
            fine = self._at_shares(values, shares)
            peaks = np.argwhere(fine == maximum_filter(fine, 3))
            highest = peaks[np.argsort(-fine[tuple(peaks.T)])[:_PEAKS]]
            found.append(max(self._zoomed(values, peak / (np.array(fine.shape) - 1)) for peak in highest))
        return np.array(found)

    def without_symmetries(self, state: Array) -> Array:
        values, axes = state.reshape(-1, *self.shape), [1 + axis for axis in self.invariant_axes]
        return np.abs(np.fft.fftn(values, axes=axes, norm="ortho")).reshape(state.shape) if axes else state
