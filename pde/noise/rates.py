"""The rates and lengths of a noisy model, from its Jacobian with the coefficients frozen at a sample of the points."""

from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import SOLVER_NOISE, TINY, Array
from ...core.matrices import eigenvalues
from ...models.formulas.codegen import array_function, stacked
from ...models.formulas.expr import Operator, T, X, Y
from ...models.linear import Linearisation, operator_symbol
from ...models.model import Model
from ..base.frozen_coefficients import sampled_points
from ..base.grid import Grid

#: The coefficients are frozen at about this many points, and at each field's extremes. It is done every few steps.
_SAMPLES = 24
#: The wavenumbers, as shares of the grid's highest; they are a factor of 2 apart.
_SHARES = 2.0 ** np.arange(-9, 1)


def radii(matrices: Array) -> Array:
    """The spectral radius of the entries' sizes. It bounds every rate, whatever the fields' units."""
    return np.abs(eigenvalues(np.abs(matrices))).max(-1)


class FrozenJacobian:
    """The Jacobian J(k), ready to be evaluated at any fields. `top` is the highest wavenumber, in units of 1/Δx."""

    def __init__(self, model: Model, grid: Grid, top: float) -> None:
        self.model, self.grid, self._linear = model, grid, Linearisation(model)
        #: Along the grid's diagonal, from 0 on.
        along = [np.append(0.0, _SHARES) * top / spacing for spacing in grid.spacings]
        self.wavenumbers = np.sqrt(sum(k * k for k in along))
        self._along = along
        # A last column has no operator at all. It shows how fast a kernel exchanges what it leaves in balance.
        self._factors = {op: np.append(self.factor(op), 0.0) for op in self._linear.operators if not op.lag}
        self._places = [np.broadcast_to(place, grid.shape).ravel() for place in grid.coordinates()]
        arguments = (*model.field_symbols, *model.parameter_symbols, T, X, Y)
        self._reactions = array_function(model.uniform_equations, arguments)

    def factor(self, operator: Operator) -> Any:
        kx, *ky = self._along
        return operator_symbol(self.model, operator, kx, ky[0] if ky else None, self.model.parameters) + 0 * kx

    def at(self, t: float, values: Array) -> "FrozenRates":
        """The rates at the values [field, cell]."""
        chosen = sampled_points(self.grid.size, self.grid.size // _SAMPLES, values)
        states, parameters = values[:, chosen], self.model.parameters
        place = np.float64(t), self._places[0][chosen], self._places[-1][chosen]
        shape, spread = (len(chosen), len(self.wavenumbers) + 1), [t, place[1][:, None], place[2][:, None]]
        modes = self._linear.characteristic_for(states.T[:, None], self._factors.__getitem__, parameters, shape, spread)
        reactions = stacked(self._reactions(*states, *parameters, *place), chosen.shape)
        # A root has no slope at zero.
        finite = (np.where(np.isfinite(part), part, 0.0) for part in (modes.instant, modes.lagged, reactions))
        return FrozenRates(self.wavenumbers, *finite)


class FrozenRates:
    """Matrices are [sample, wavenumber, :, :]."""

    def __init__(self, wavenumbers: Array, instant: Array, lagged: Array, reactions: Array) -> None:
        self._wavenumbers, self._reactions = wavenumbers, np.abs(reactions).max(0)
        self._uniform = (np.abs(instant[:, [0, -1]]) + np.abs(lagged[:, [0, -1]]).sum(-3)).max(1)
        instant, lagged = instant[:, :-1], lagged[:, :-1]
        #: What operators add to the uniform mode's matrix: at once, and in size through delays.
        self.transport, self.delayed = instant - instant[:, :1], np.abs(lagged - lagged[:, :1]).sum(-3)
        self._own = np.diagonal(instant, axis1=-2, axis2=-1).real

    def fastest(self, sizes: Array) -> float:
        """The fastest rate of the reactions, given each field's size. A Jacobian may vanish where they are quickest."""
        per_capita = np.where(sizes > 0, self._reactions / (sizes + TINY), 0.0)
        return float(max(radii(self._uniform).max(), per_capita.max()))

    @cached_property
    def own(self) -> Array:
        """For each field, the usual rate at which it changes itself."""
        return np.sqrt((np.diagonal(self._uniform, axis1=1, axis2=2) ** 2).mean(0))

    @cached_property
    def diffusivities(self) -> Array:
        """Each field's largest diffusivity, from its damping of the two shortest waves, less that of fourth order."""
        half, top = (-np.diagonal(self.transport[:, index], axis1=1, axis2=2).real for index in (-2, -1))
        return np.maximum((16 * half - top) / (3 * self._wavenumbers[-1] ** 2), 0.0).max(0)

    @cached_property
    def crossovers(self) -> Array:
        """For each field, the wavenumber from which its fourth-order damping outweighs that of second order; or 0.

        Conserved noise gives all longer waves the same power, so this sets the length of its fluctuations.
        """
        half, top = (-np.diagonal(self.transport[:, index], axis1=1, axis2=2).real.mean(0) for index in (-2, -1))
        second, fourth = np.abs(16 * half - top), 4 * (top - 4 * half)
        has_fourth = fourth > SOLVER_NOISE * np.abs(top)
        return has_fourth * self._wavenumbers[-1] * np.sqrt(second / np.where(has_fourth, fourth, np.inf))

    def inverse_lengths(self, rates: Array) -> Array:
        """For each field, the wavenumber from which its own damping exceeds this rate; 0 if nothing damps it.

        Between the samples and beyond them, the damping is taken as that of a diffusion.
        """
        k, damping = self._wavenumbers, (self._own[:, :1] - self._own).mean(0)
        found = np.zeros(len(rates))
        for field, (own, rate) in enumerate(zip(damping.T, rates, strict=True)):
            if own[-1] > 2 * own[-2] > 0:
                beyond = min(np.flatnonzero(own <= rate)[-1] + 1, len(k) - 1)
                found[field] = max(k[beyond] * np.sqrt(rate / own[beyond]), k[beyond - 1] * (own[beyond - 1] < 0))
        return found
