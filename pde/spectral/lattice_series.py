"""Fourier's series on a hexagonal or square lattice as a `Discretisation`, by Galerkin's method.

A state has all the lattice's symmetries. So the modes of an orbit share one real coefficient, and the state holds that
times the root of their number. The setting's length is the wavelength of k₁. Formulas are evaluated on a grid along the
lattice's own axes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.fft import fft2, ifft2, next_fast_len

from ...core.arrays import SOLVER_NOISE, Array
from ...models.formulas.expr import Operator
from ...models.linear import operator_symbol
from ...models.model import Model
from ..base.discretisation import AT_REST, Discretisation, Setting
from ..base.grid import Grid
from .galerkin_stages import FormulaStage, highest_growing_on_means, stages_of
from .lattice_jacobian import LatticeJacobian
from .lattices import SHIFTS, Lattice, Orbits, first_orbits
from .truncation import MODE_MARGIN, NO_MODE, modes_needed, relative_amplitudes, truncation_error

#: The least |k| that a series reaches, in units of |k₁|. A smaller one would save no time.
MIN_RADIUS = 6
#: From the highest point of the grid, so many steps of Newton's method find the maximum beside it to rounding.
_STEPS_TO_MAXIMUM = 3


@lru_cache(maxsize=64)
def _symbol(model: Model, operator: Operator, unit: float, orbits: Orbits) -> Array:
    """[element, orbit], or one row if it is the same in all directions."""
    kx, ky = unit * (orbits.vectors if operator.name in ("dx", "dy") else orbits.vectors[:, :1])
    symbol = np.asarray(operator_symbol(model, operator, kx, ky, model.parameters))
    return symbol if np.iscomplexobj(symbol) and symbol.imag.any() else symbol.real


@dataclass(frozen=True)
class LatticeSeries(Discretisation):
    lattice: Lattice
    #: The number of orbits. The first is k = 0, and the second is that of k₁.
    size: int

    dimension = 2
    is_series = True

    def __post_init__(self) -> None:
        vars(self).update(one=np.eye(1, self.size)[0])

    @classmethod
    def up_to(cls, lattice: Lattice, radius: float) -> "LatticeSeries":
        return cls(lattice, len(lattice.radii_and_orbits(max(radius, MIN_RADIUS))[0]))

    @property
    def orbits(self) -> Orbits:
        return first_orbits(self.lattice, self.size)

    @property
    def unfolded_size(self) -> int:
        return 2 * self.size

    def resized(self, size: int) -> "LatticeSeries":
        return replace(self, size=size)

    def transferred(self, state: Array, other: Discretisation) -> Array:
        return np.pad(state[:, : other.size], [(0, 0), (0, max(other.size - self.size, 0))])

    def unit(self, setting: Setting) -> float:
        """|k₁|"""
        return 2 * math.pi / setting.length

    def coefficients(self, state: Array) -> Array:
        """Those of single modes."""
        return state / self.orbits.weights

    @cached_property
    def _points(self) -> int:
        """Along each axis. So many keep cubic terms free of aliasing."""
        return next_fast_len(math.ceil(4 * self.orbits.radii[-1]) + 2)

    def _synthesised(self, spectrum: Array) -> Array:
        """From coefficients that broadcast to [element, orbit]."""
        whole = np.zeros((self._points,) * 2, complex)
        whole[*np.moveaxis(self.orbits.numbers, -1, 0)] = spectrum
        return ifft2(whole, norm="forward").real

    def _analysed(self, values: Any) -> Array:
        """[element, orbit]"""
        return fft2(np.broadcast_to(values, (self._points,) * 2), norm="forward")[
            *np.moveaxis(self.orbits.numbers, -1, 0)
        ]

    def _atoms(self, setting: Setting, state: Array) -> tuple[list[Array], Array, Array]:
        """The arguments of a stage."""
        model, no_x = setting.model, np.zeros(())
        atoms = stages_of(model).atoms(
            list(self.coefficients(state)),
            lambda spectra: list(map(self._synthesised, spectra)),
            self._analysed,
            lambda operator: _symbol(model, operator, self.unit(setting), self.orbits),
            no_x,
            model.parameters,
        )
        return atoms, no_x, model.parameters

    def _rates(self, setting: Setting, state: Array) -> Array:
        """[field, element, orbit]"""
        arguments = self._atoms(setting, state)
        return np.array([self._analysed(stage.value(*arguments)) for stage in stages_of(setting.model).sides])

    def residual(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        return self._rates(setting, state).real.mean(1) * self.orbits.weights

    def keeps_symmetry(self, setting: Setting, state: Array) -> bool:
        """Whether the rates of this state have its symmetries, as they do if all directions are alike."""
        rates = self._rates(setting, state)
        asymmetry = np.abs(rates - rates.real.mean(1, keepdims=True)).max((1, 2))
        return not (asymmetry > SOLVER_NOISE * np.abs(rates).max((1, 2))).any()

    def _slopes(self, setting: Setting, state: Array) -> dict[FormulaStage, list[Array]]:
        """An infinite one, as of a root at zero, counts as none."""
        arguments = self._atoms(setting, state)
        return {
            stage: [np.where(np.isfinite(slope), slope, 0.0) for slope in stage.slopes(*arguments)]
            for stage in stages_of(setting.model).every
        }

    def linearised(self, setting: Setting, state: Array) -> LatticeJacobian:
        model = setting.model
        symbols = {op: _symbol(model, op, self.unit(setting), self.orbits) for op, _ in stages_of(model).inner}
        return LatticeJacobian(self.orbits, stages_of(model), self._slopes(setting, state), symbols)

    def jacobian(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        return self.linearised(setting, state).block(0)

    def _amplitudes(self, state: Array) -> Array:
        """Those of the rings of modes whose |k| rounds to 1, 2, ..."""
        rings = np.rint(self.orbits.radii).astype(int)
        squares = np.array([np.bincount(rings, row**2)[1:] for row in state])
        return relative_amplitudes(self, state, np.sqrt(squares / 2))

    def periods(self, state: Array) -> int:
        """1 if it has modes of the wavenumber |k₁|, and else 0."""
        amplitudes = relative_amplitudes(self, state, np.abs(state[:, 1:]))
        return int(amplitudes[0] > NO_MODE * amplitudes.max())

    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        return self.up_to(self.lattice, modes_needed(self._amplitudes(state), tolerance)).size

    def size_for_growth(self, setting: Setting, state: Array, threshold: float = 0.0) -> float:
        means = {stage: [slope.mean() for slope in own] for stage, own in self._slopes(setting, state).items()}
        highest = highest_growing_on_means(setting.model, means, self.unit(setting), threshold)
        if highest == math.inf:
            return highest
        # The orbits are counted by their area, since there may be too many to list.
        return math.pi * (MODE_MARGIN * highest + 2) ** 2 / (2 * self.lattice.order * self.lattice.second_vector[1])

    def error_of(self, state: Array) -> float:
        return truncation_error(self._amplitudes(state))

    def error_of_mode(self, mode: Array) -> float:
        # A mode of any symmetry has its unknowns in the order of their orbits, and about equally many in each.
        orbit_of = np.arange(mode.shape[1]) * self.size // mode.shape[1]
        return self.error_of(np.sqrt(np.bincount(orbit_of, np.abs(mode).max(0) ** 2, self.size))[None])

    def grid(self, setting: Setting) -> Grid:
        """On the lattice's rectangular cell."""
        counts = [2 * math.ceil(self.orbits.radii[-1] * side) + 2 for side in self.lattice.cell]
        return Grid(tuple((0.0, side * setting.length) for side in self.lattice.cell), tuple(counts))

    @cached_property
    def _numbers_in_cell(self) -> Array:
        """[axis, element, orbit]: the number of each mode along each side of the cell."""
        return np.rint(self.orbits.vectors * np.array(self.lattice.cell)[:, None, None]).astype(int)

    def values(self, setting: Setting, state: Array, shape: Sequence[int]) -> Array:
        spectra = np.zeros((len(state), *shape))
        places = [numbers % count for numbers, count in zip(self._numbers_in_cell, shape, strict=True)]
        # Modes that are too short for the points fall onto others, which leaves the values exact.
        for spectrum, coefficients in zip(spectra, self.coefficients(state) / self.orbits.repeats, strict=True):
            np.add.at(spectrum, tuple(places), np.broadcast_to(coefficients, places[0].shape))
        return ifft2(spectra, norm="forward").real

    def through(self, setting: Setting, values: Array) -> Array:
        """The part of them that has the lattice's symmetries."""
        shape = np.array(values.shape[1:])[:, None, None]
        is_held = (2 * np.abs(self._numbers_in_cell) < shape).all((0, 1))
        spectra = fft2(values, norm="forward")[:, *(self._numbers_in_cell % shape)]
        return spectra.real.mean(1) * self.orbits.weights * is_held

    def _highest(self, coefficients: Array) -> float:
        values, numbers = self._synthesised(coefficients), self.orbits.numbers.reshape(-1, 2)
        terms = np.tile(coefficients / self.orbits.repeats, len(self.orbits.numbers))
        phases = 2 * np.pi / self._points * np.array(np.unravel_index(values.argmax(), values.shape))
        for _ in range(_STEPS_TO_MAXIMUM):
            curvature = numbers.T * (terms * np.cos(numbers @ phases)) @ numbers
            phases -= np.linalg.lstsq(curvature, (terms * np.sin(numbers @ phases)) @ numbers, rcond=NO_MODE)[0]
        return max(values.max(), terms @ np.cos(numbers @ phases))

    def maxima(self, setting: Setting, state: Array) -> Array:
        return np.array(list(map(self._highest, self.coefficients(state))))

    def shift(self, state: Array) -> Array:
        """[field, unknown]: the derivative along x, in the unknowns of the representation that holds shifts."""
        entries = (state * self.orbits.vectors[:, 0, None] * np.sqrt(self.orbits.repeats)).transpose(1, 2, 0)
        return entries.reshape(len(state), -1) @ self.orbits.bases[SHIFTS]
