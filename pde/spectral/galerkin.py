"""Fourier's series on a line as a `Discretisation`: the modes -M to M, by Galerkin's method.

An operator multiplies each mode by its symbol, and a product with a function is a Toeplitz matrix. So the Jacobian is
Hill's matrix, and that for perturbations exp(iγx) × a periodic function has the symbols at k + γ (Bloch).
With a model in the plane, a state is a pattern of stripes, and a perturbation may have a wavenumber along y too.

A state holds c₀, √2 Re c₁ ... √2 Re c_M, and then √2 Im c₁ ... √2 Im c_M unless it is even.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any, Literal

import numpy as np
from numpy.fft import irfft, rfft
from scipy.fft import next_fast_len

from ...core.arrays import Array
from ...models.formulas.expr import Operator
from ...models.linear import operator_symbol
from ...models.model import Model
from ..base.discretisation import (
    AT_REST,
    OUTLINE_POINTS,
    Discretisation,
    Setting,
    highest_on_line,
)
from ..base.grid import Grid
from .galerkin_stages import FormulaStage, highest_growing_on_means, stages_of
from .truncation import MODE_MARGIN, NO_MODE, modes_needed, relative_amplitudes, truncation_error

#: ring: all periodic functions, if the model is the same everywhere. pinned: the same, if it is not.
#: even: the even ones of a ring. mirror: cosines between no-flux walls.
Kind = Literal["ring", "pinned", "even", "mirror"]
#: By field. One of a single axis is a diagonal.
_Blocks = dict[int, Array]

#: Fewer would save no time.
MIN_MODES = 8
_ROOT_2 = math.sqrt(2)
#: A series with few modes has them all strong, and so gets at least this many values.
_MIN_OUTLINE_POINTS = 4096


@lru_cache(maxsize=256)
def _symbol(model: Model, operator: Operator, unit: float, modes: int, bloch: float, across: float) -> Array:
    k = unit * (np.arange(-modes, modes + 1) + bloch)
    ky = np.full_like(k, unit * across) if model.dimension == 2 else None
    symbol = np.asarray(operator_symbol(model, operator, k, ky, model.parameters))
    return symbol if np.iscomplexobj(symbol) and symbol.imag.any() else symbol.real


@lru_cache(maxsize=256)
def _local_symbol(operator: Operator, unit: float, modes: int, bloch: float, across: float) -> Array:
    """It stays the same when a parameter moves."""
    return _symbol(Model((), (), (), (), dimension=2), operator, unit, modes, bloch, across)


def _product(factor: Array, block: Array) -> Array:
    if factor.ndim < 2:
        return factor * block if block.ndim == 1 or factor.ndim == 0 else factor[:, None] * block
    return factor * block if block.ndim == 1 else factor @ block


def _sum(first: Array | None, second: Array) -> Array:
    if first is None or first.ndim == second.ndim:
        return second if first is None else first + second
    diagonal, full = sorted([first, second], key=np.ndim)
    full = full.astype(np.result_type(first, second))
    np.einsum("ii->i", full)[:] += diagonal
    return full


@dataclass(frozen=True)
class FourierSeries(Discretisation):
    modes: int
    kind: Kind
    #: For the even kind, its centre as a share of the period.
    centre: float = 0.0
    #: The modes that a state needs whatever it is, since the coefficients have them.
    fewest: int = MIN_MODES

    def __post_init__(self) -> None:
        one = np.zeros(self.modes + 1 if self.is_even else 2 * self.modes + 1)
        one[0] = 1.0
        vars(self).update(size=len(one), one=one, is_series=True)
        vars(self).update(invariant_axes=(0,) if self.kind == "ring" else (), hides_odd=self.kind == "even")

    @property
    def is_even(self) -> bool:
        return self.kind in ("even", "mirror")

    @property
    def unfolded_size(self) -> int:
        return self.size if self.kind == "mirror" else 2 * self.modes + 1

    def _size_with(self, modes: float) -> int:
        return max(math.ceil(modes), self.fewest) * (1 if self.is_even else 2) + 1

    def resized(self, size: int) -> "FourierSeries":
        return replace(self, modes=size - 1 if self.is_even else size // 2)

    def unfolded(self) -> "FourierSeries":
        """The ring of an even space."""
        return FourierSeries(self.modes, "ring", self.centre)

    def unit(self, setting: Setting) -> float:
        """The wavenumber of mode 1."""
        return (1 if self.kind == "mirror" else 2) * math.pi / setting.length

    def spectrum(self, state: Array) -> Array:
        """c₀ to c_M."""
        spectrum = state[..., : self.modes + 1].astype(complex)
        if not self.is_even:
            spectrum.imag[..., 1:] = state[..., self.modes + 1 :]
        spectrum[..., 1:] /= _ROOT_2
        return spectrum

    def state_of(self, spectrum: Array) -> Array:
        """From any number of coefficients."""
        state, count = np.zeros((*spectrum.shape[:-1], self.size)), min(spectrum.shape[-1], self.modes + 1)
        state[..., 0], state[..., 1:count] = spectrum[..., 0].real, _ROOT_2 * spectrum[..., 1:count].real
        if not self.is_even:
            state[..., self.modes + 1 : self.modes + count] = _ROOT_2 * spectrum[..., 1:count].imag
        return state

    def transferred(self, state: Array, other: Discretisation) -> Array:
        assert isinstance(other, FourierSeries)
        return other.state_of(self.spectrum(state))

    def without_symmetries(self, state: Array) -> Array:
        if self.kind == "pinned":
            return state
        spectrum = self.spectrum(state)
        spectrum[..., 1:] = np.abs(spectrum[..., 1:])
        return self.state_of(spectrum)

    def periods(self, state: Array) -> int:
        """How often a state repeats in the period of mode 1; 0 if it is uniform."""
        amplitudes = self._amplitudes(state)
        return int(np.gcd.reduce(np.flatnonzero(amplitudes > NO_MODE * amplitudes.max()) + 1))

    def slope(self, setting: Setting, state: Array) -> Array:
        """The derivative in x; for an even state, as a state of its ring."""
        whole = self.unfolded() if self.is_even else self
        return whole.state_of(1j * self.unit(setting) * np.arange(self.modes + 1) * self.spectrum(state))

    def gradient(self, setting: Setting, state: Array) -> Array:
        return self.slope(setting, state)[None] if self.invariant_axes else super().gradient(setting, state)

    def grid(self, setting: Setting) -> Grid:
        if self.kind == "mirror":
            return Grid(setting.bounds, (self.modes + 1,), ("mirror",))
        return Grid(setting.bounds, (2 * self.modes + 2,))

    def _phases(self, count: int, points: int) -> Array:
        """What moves the series' origin to the first of so many points."""
        offset = 0.25 / points if self.kind == "mirror" else -self.centre
        return np.exp(2j * np.pi * offset * np.arange(count))

    def values(self, setting: Setting, state: Array, shape: Sequence[int]) -> Array:
        (points,) = shape
        around = 2 * points if self.kind == "mirror" else points
        stride = 2 * self.modes // around + 1
        shifted = self.spectrum(state) * self._phases(self.modes + 1, points)
        return irfft(shifted, stride * around, norm="forward")[..., : stride * points : stride]

    def through(self, setting: Setting, values: Array) -> Array:
        around = np.concatenate([values, values[..., ::-1]], -1) if self.kind == "mirror" else values
        spectrum = rfft(around, norm="forward")[..., : (around.shape[-1] + 1) // 2]
        return self.state_of(spectrum / self._phases(spectrum.shape[-1], values.shape[-1]))

    def maxima(self, setting: Setting, state: Array) -> Array:
        points = max(next_fast_len(OUTLINE_POINTS * 2 * self.modes, True), _MIN_OUTLINE_POINTS)
        return highest_on_line(np.pad(irfft(self.spectrum(state), points, norm="forward"), [(0, 0), (1, 1)], "wrap"))

    def _amplitudes(self, state: Array) -> Array:
        return relative_amplitudes(self, state, np.abs(self.spectrum(state)[:, 1:]))

    def size_for(self, setting: Setting, state: Array, tolerance: float) -> int:
        return self._size_with(modes_needed(self._amplitudes(state), tolerance))

    def error_of(self, state: Array) -> float:
        return truncation_error(self._amplitudes(state))

    def error_of_mode(self, mode: Array) -> float:
        if mode.shape[1] > self.size:
            # A Bloch wave on an even state has the modes -M to M.
            mode = np.maximum(np.abs(mode[:, self.modes :]), np.abs(mode[:, self.modes :: -1]))
        # The sines of an odd mode have the same wavenumbers as the cosines, but lack the first.
        return self.error_of(np.pad(np.abs(mode).max(0), (self.size - mode.shape[1], 0))[None])

    @cached_property
    def _points(self) -> int:
        """So many give every entry of a Toeplitz matrix, and keep cubic terms free of aliasing."""
        return next_fast_len(4 * self.modes + 2, True)

    def _symbol(self, setting: Setting, operator: Operator, bloch: float = 0.0, across: float = 0.0) -> Array:
        if operator.kernel is None:
            return _local_symbol(operator, self.unit(setting), self.modes, bloch, across)
        return _symbol(setting.model, operator, self.unit(setting), self.modes, bloch, across)

    def _analysed(self, functions: list[Any]) -> Array:
        values = np.empty((len(functions), self._points))
        for row, function in zip(values, functions, strict=True):
            row[:] = function
        return rfft(values, norm="forward")[:, : self.modes + 1]

    def _atoms(self, setting: Setting, state: Array) -> tuple[list[Array], Array, Array]:
        """The arguments of a stage."""
        x = setting.bounds[0][0] + setting.length / self._points * np.arange(self._points)
        parameters = setting.model.parameters
        atoms = stages_of(setting.model).atoms(
            list(self.spectrum(state)),
            lambda spectra: irfft(spectra, self._points, norm="forward"),
            lambda values: self._analysed([values])[0],
            lambda operator: self._symbol(setting, operator)[self.modes :],
            x,
            parameters,
        )
        return atoms, x, parameters

    def residual(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        arguments, count = self._atoms(setting, state), len(setting.model.fields)
        rates = self.state_of(self._analysed([stage.value(*arguments) for stage in stages_of(setting.model).sides]))
        if velocity[0]:
            rates[:count] += velocity[0] * self.slope(setting, state[:count])
        return rates

    def _toeplitz(self, values: Any) -> Array:
        """The product with a function, or with a number. An infinite slope, as of a root at zero, counts as none."""
        if not np.ndim(values):
            return np.asarray(values if math.isfinite(values) else 0.0)
        values = np.where(np.isfinite(values), values, 0.0)
        if values[0] == values[-1] and values.min() == values.max():
            return np.asarray(values.flat[0])
        half: Array = rfft(values, norm="forward")[: 2 * self.modes + 1]
        if self.is_even and half.real @ half.real > half.imag @ half.imag:
            half = half.real
        diagonals, size = np.concatenate([half[::-1], half[1:].conj()]), half.itemsize
        return np.ndarray((len(half),) * 2, half.dtype, diagonals, (len(half) - 1) * size, (-size, size))

    def blocks(
        self, setting: Setting, factors: dict[FormulaStage, list[Array]], bloch: float, across: float
    ) -> list[_Blocks]:
        """The chain rule through the stages, for each equation."""
        stages, one = stages_of(setting.model), np.ones(2 * self.modes + 1)
        known: list[_Blocks] = [{field: one} for field in range(len(stages.sides))]

        def combined(stage: FormulaStage) -> _Blocks:
            terms: dict[int, list[Array]] = {}
            for index, factor in zip(stage.inputs, factors[stage], strict=True):
                for field, block in known[index].items():
                    terms.setdefault(field, []).append(
                        factor if block is one and factor.ndim else _product(factor, block)
                    )
            # Diagonals first, since each sum with a full block copies it.
            return {field: reduce(_sum, sorted(own, key=np.ndim)) for field, own in terms.items()}

        for operator, stage in stages.inner:
            symbol = self._symbol(setting, operator, bloch, across)
            known.append({field: _product(symbol, block) for field, block in combined(stage).items()})
        return [combined(stage) for stage in stages.sides]

    def factors(self, setting: Setting, state: Array) -> dict[FormulaStage, list[Array]]:
        """For each stage, the products with its slopes."""
        arguments, stages = self._atoms(setting, state), stages_of(setting.model)
        return {stage: list(map(self._toeplitz, stage.slopes(*arguments))) for stage in stages.every}

    def jacobian(self, setting: Setting, state: Array, velocity: Array = AT_REST) -> Array:
        return Hill(self, setting, state, velocity[0]).real(odd=False)

    def size_for_growth(self, setting: Setting, state: Array, threshold: float = 0.0) -> float:
        means = {stage: [factor.flat[0] for factor in own] for stage, own in self.factors(setting, state).items()}
        highest = highest_growing_on_means(setting.model, means, self.unit(setting), threshold)
        return self._size_with(MODE_MARGIN * highest + 1) if highest < math.inf else highest


class Hill:
    """The linearisation about one state, as Hill's matrix for any Bloch number."""

    def __init__(self, space: FourierSeries, setting: Setting, state: Array, speed: float) -> None:
        self._space, self._setting, self._speed = space, setting, speed
        self._factors = space.factors(setting, state)

    def _blocks(self, bloch: float, across: float = 0.0) -> list[_Blocks]:
        space, setting = self._space, self._setting
        rows = space.blocks(setting, self._factors, bloch, across)
        drift = 1j * self._speed * space.unit(setting) * (np.arange(-space.modes, space.modes + 1) + bloch)
        for field in range(len(setting.model.fields)) if self._speed else ():
            rows[field][field] = _sum(rows[field].get(field), drift)
        return rows

    @cached_property
    def _periodic_blocks(self) -> list[_Blocks]:
        return self._blocks(0.0)

    @staticmethod
    def _assembled(rows: list[_Blocks], size: int, dtype: type, form: Callable[[Array], Array]) -> Array:
        matrix: Array = np.zeros((len(rows), size, len(rows), size), dtype)
        for equation, blocks in enumerate(rows):
            for field, block in blocks.items():
                matrix[equation, :, field] = form(np.diag(block) if block.ndim == 1 else block)
        return matrix.reshape(len(rows) * size, -1)

    def at(self, bloch: float, across: float = 0.0) -> Array:
        """On the modes -M to M, shifted along x and y by these shares of the first. It is real for an even state."""
        rows, size = self._blocks(bloch, across), 2 * self._space.modes + 1
        if self._space.is_even:
            return self._assembled(rows, size, float, np.real)
        return self._assembled(rows, size, complex, np.asarray)

    def real(self, odd: bool) -> Array:
        """On the space's own states; or on the sines that an even one leaves out."""
        modes, space = self._space.modes, self._space

        def folded(block: Array) -> Array:
            ahead, behind = block[modes:, modes:], block[modes:, modes::-1]
            if odd:
                return (ahead - behind)[1:, 1:].real
            columns = ahead + behind
            columns[:, 0] /= _ROOT_2
            if space.is_even:
                rows = columns.real
            else:
                columns = np.hstack([columns, 1j * (ahead - behind)[:, 1:]])
                rows = np.vstack([columns.real, columns[1:].imag])
            rows[0] /= _ROOT_2
            return rows

        return self._assembled(self._periodic_blocks, modes if odd else space.size, float, folded)
