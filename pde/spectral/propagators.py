"""The linear part L of d/dt û = L û + N(û), and the weights made from functions of it.

Where L couples fields, each mode's small matrix is diagonalised, and f(L) = Σ f(λ) P over its spectral projectors P.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.compiling.buffers import aligned
from ...core.compiling.chains import one_call
from ...core.compiling.loops import Call
from ...core.compiling.thread_pool import ThreadPool
from ..base.grid import Grid
from . import blocks, loops
from .eigenbases import Eigenbases, eigenbases
from .phi import count_of_blocks, phi_combinations, scratch_for

#: Takes the arguments that change with the order, and gives a call. Binding the others once saves most of the cost.
Binder = Callable[..., Callable[[], Any]]


class AdamsHistory(NamedTuple):
    """The current and the previous state, the ring of values of N, and their cursor; see `loops`."""

    states: Array
    history: Array
    cursor: Array


def lanes_of(grid: Grid) -> loops.Indices:
    return (0, 1) if grid.periodic else (0,)


class Diagonal:
    """A real rate for each field and mode: diffusion, even derivatives, symmetric kernels."""

    def __init__(self, rates: Array, grid: Grid, thread_pool: ThreadPool) -> None:
        self._all_rates, self._thread_pool, self.lanes = rates, thread_pool, lanes_of(grid)
        self._dtype = grid.dtype
        self.blocks = blocks.in_order(rates.shape[1])
        if grid.dimension == 2 and grid.periodic and not np.iscomplexobj(rates):
            by_line, (lines, width) = rates.reshape(-1, *grid.spectral_shape), grid.spectral_shape
            if np.array_equal(by_line[:, 1:], by_line[:, :0:-1]):
                rates, self.blocks = rates[:, : (lines // 2 + 1) * width], blocks.mirrored(lines, width)
        self._rates, self._shape = np.ascontiguousarray(rates).reshape(-1), rates.shape
        self._shares = thread_pool.shares(len(self.blocks))
        self._combinations = self._shared(
            [
                phi_combinations.given(self._rates, scratch_for(rates), part.start, part.stop)
                for part in thread_pool.shares(count_of_blocks(self._rates))
            ]
        )

    def _shared(self, binders: Sequence[Callable[..., Call]]) -> Binder:
        """One binder for all threads, from one for each share of the blocks."""
        if len(binders) == 1:
            return binders[0]
        return lambda *rest: self._thread_pool.call([bind(*rest) for bind in binders])

    def room_for_weights(self, rows: int) -> Array:
        return aligned((rows, *self._shape), self._rates.dtype, np.empty)

    def weigher(self, out: Array, step: Array, matrix: Array) -> Callable[[], Any]:
        """The call that sets out[r] = Σ_m matrix[r, m] φ_m(step[0] L), from what the last two hold then."""
        return self._combinations(out.reshape(len(out), -1), step, matrix)

    def weights(self, step: float, matrix: Array) -> Array:
        out = self.room_for_weights(len(matrix))
        self.weigher(out, np.array([step], float), matrix)()
        return out

    def noise_filter(self, step: float) -> Array:
        """√φ₁(2 step Re L). It gives a stochastic increment the variance of noise that acts throughout the step."""
        z = step * self._rates.reshape(self._shape)
        with np.errstate(all="ignore"):
            sizes = np.sqrt(np.where(z.real == 0, 1.0, np.expm1(2 * z.real) / (2 * z.real)))
        return sizes * np.exp(0.5j * z.imag) if np.iscomplexobj(z) else sizes

    def _diagonal_predictor(self, spectra: Sequence[Array], cursor: Array, lanes: loops.Indices) -> Binder:
        bind = self._shared([loops.predict.given(*spectra, cursor, lanes, self.blocks[part]) for part in self._shares])
        return lambda weights, extrapolation: bind(weights, extrapolation, (0,) * len(extrapolation))

    def predictor(self, out: Array, expected: Array, arrays: AdamsHistory) -> Binder:
        """`loops.predict`, which still needs (weights, extrapolation)."""
        return self._diagonal_predictor((out, expected, arrays.states, arrays.history), arrays.cursor, self.lanes)

    def corrector(self, out: Array, rates: Array, expected: Array, sums: Array) -> Binder:
        """`loops.correct`, which still needs the gain."""
        given = partial(loops.correct.given, out, rates, expected, self.lanes)
        return self._shared([given(self.blocks[part], sums[part]) for part in self._shares])

    def estimator(self, arrays: AdamsHistory, sums: Array) -> Binder:
        """`loops.difference_errors`, which still needs (gain, matrix)."""
        given = partial(loops.difference_errors.given, arrays.history, arrays.cursor, self.lanes)
        room = len(self.lanes) * self.blocks[:, blocks.COUNT].max()
        bind = self._shared([given(self.blocks[part], sums[part], np.empty(room)) for part in self._shares])
        return lambda gain, matrix: bind(gain, matrix, (0,) * matrix.shape[1])

    def apply(self, state: Array) -> Array:
        """L times the state."""
        return (state.view(self._dtype) * self._all_rates).view(float)


class Coupled(Diagonal):
    """A matrix for each mode, or complex rates: advection, dispersion, linear cross-diffusion."""

    def __init__(self, rates: Array, bases: Eigenbases | None, grid: Grid, thread_pool: ThreadPool) -> None:
        super().__init__(rates.astype(complex), grid, thread_pool)
        count, modes = rates.shape
        self._pairs = np.ascontiguousarray(np.argwhere(np.eye(count) if bases is None else np.ones((count, count))))
        self._projectors = None
        if bases is not None:
            projectors = np.einsum("iac,icb->abci", bases.vectors, bases.inverse)
            self._projectors = np.ascontiguousarray(projectors, complex).reshape(-1, count, modes)
        self._by_eigenvalue = super().room_for_weights(0)
        self._ones, self._change = np.ones((count, modes)), aligned((count, modes * len(self.lanes)))

    def room_for_weights(self, rows: int) -> Array:
        return aligned((rows, len(self._pairs), self._shape[1]), self._dtype, np.empty)

    def _projection(self, out: Array, by_eigenvalue: Array) -> Callable[[], object]:
        if self._projectors is None:
            return partial(np.copyto, out, by_eigenvalue if self._dtype is complex else by_eigenvalue.real)
        return loops.project.bind(out.view(float), self._projectors, by_eigenvalue, self.lanes)

    def _in_fields(self, by_eigenvalue: Array) -> Array:
        out = self.room_for_weights(1)
        self._projection(out, np.ascontiguousarray(by_eigenvalue[None], complex))()
        return out[0]

    def weigher(self, out: Array, step: Array, matrix: Array) -> Callable[[], Any]:
        if len(self._by_eigenvalue) < len(out):
            self._by_eigenvalue = super().room_for_weights(len(out))
        by_eigenvalue = self._by_eigenvalue[: len(matrix)]
        return one_call(
            [super().weigher(by_eigenvalue, step, matrix), self._projection(out[: len(matrix)], by_eigenvalue)]
        )

    def noise_filter(self, step: float) -> Array:
        return self._in_fields(super().noise_filter(step))

    def predictor(self, out: Array, expected: Array, arrays: AdamsHistory) -> Binder:
        spectra: list[Array] = [rows.view(self._dtype) for rows in (out, expected, arrays.states, arrays.history)]
        if self._projectors is None:
            return self._diagonal_predictor(spectra, arrays.cursor, (0,))
        given = partial(loops.predict_coupled.given, *spectra, arrays.cursor, self._pairs)
        return self._shared([given(self.blocks[part]) for part in self._shares])

    def _coupler(self, out: Array, rates: Array, expected: Array) -> Binder:
        given = partial(loops.coupled_correction.given, *(rows.view(self._dtype) for rows in (out, rates, expected)))
        return self._shared([given(self._pairs, self.blocks[part]) for part in self._shares])

    def corrector(self, out: Array, rates: Array, expected: Array, sums: Array) -> Binder:
        coupler = self._coupler(self._change, rates, expected)
        correct = super().corrector(out, self._change, expected, sums)(self._ones)
        return lambda gain: one_call([coupler(gain), correct])

    def estimator(self, arrays: AdamsHistory, sums: Array) -> Binder:
        bind, sizes = super().estimator(arrays, sums), np.empty(self._shape)
        own = slice(None, None, 1 if self._projectors is None else len(sizes) + 1)
        return lambda gain, matrix: one_call([partial(np.abs, gain[own], sizes), bind(sizes, matrix)])

    def apply(self, state: Array) -> Array:
        out, matrix = np.empty_like(state), self._in_fields(self._rates.reshape(self._shape))
        self._coupler(out, state, np.zeros_like(state))(matrix)()
        return out


def propagator(
    diagonal: Array, across: dict[tuple[int, int], Array], grid: Grid, thread_pool: ThreadPool
) -> tuple[Diagonal, dict[tuple[int, int], Array]]:
    """The linear part with this diagonal, and those of the entries `across` fields that it cannot take."""
    if not across:
        real = not np.iscomplexobj(diagonal) or not diagonal.imag.any()
        return (Diagonal(diagonal.real, grid, thread_pool) if real else Coupled(diagonal, None, grid, thread_pool)), {}
    count, modes = diagonal.shape
    matrices = np.zeros((modes, count, count), complex)
    matrices[:, range(count), range(count)] = diagonal.T
    for (row, column), entries in across.items():
        matrices[:, row, column] = entries
    bases = eigenbases(matrices)
    # A defective matrix has no basis of eigenvectors; its coupling stays with the nonlinear part.
    left = {pair: entries * bases.defective for pair, entries in across.items() if entries[bases.defective].any()}
    return Coupled(bases.rates.T, bases, grid, thread_pool), left
