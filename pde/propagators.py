"""The linear part L of d/dt û = L û + N(û), and the weights made from functions of it."""

import numpy as np

from ..kernels.base import Array
from . import loops
from .fftw import aligned
from .phi import phi_combinations, scratch_for

_WORST_CONDITION = 1e5


class Diagonal:
    """A real rate for each field and mode: diffusion, even derivatives, symmetric kernels."""

    def __init__(self, rates: Array, lanes: loops.Indices) -> None:
        self._rates, self.lanes = np.ascontiguousarray(rates).reshape(-1), lanes
        self._shape, self._scratch = rates.shape, scratch_for(rates)

    def weights(self, step: float, matrix: Array) -> Array:
        """Σ_m matrix[r, m] φ_m(step L), for each r."""
        out = aligned((len(matrix), len(self._rates)), self._rates.dtype)
        phi_combinations(out, self._rates, step, matrix, self._scratch)
        return out.reshape(-1, *self._shape)

    def damping(self, gain: Array) -> Array:
        """The size of a weight for each field and mode."""
        return gain

    def predict(
        self,
        out: Array,
        expected: Array,
        state: Array,
        history: Array,
        slots: loops.Indices,
        weights: Array,
        onwards: Array,
    ) -> None:
        loops.predict(out, expected, state, history, slots, weights, onwards, self.lanes)

    def correct(
        self, out: Array, rates: Array, expected: Array, gain: Array, limits: Array, report: Array
    ) -> float:
        return loops.correct(out, rates, expected, gain, limits, report, self.lanes)

    def apply(self, state: Array) -> Array:
        return state * np.repeat(self._rates.reshape(self._shape), len(self.lanes), -1)


class Coupled(Diagonal):
    """A matrix for each mode, or complex rates: advection, dispersion, linear cross-diffusion."""

    def __init__(self, rates: Array, vectors: Array | None, lanes: loops.Indices) -> None:
        super().__init__(rates.astype(complex), lanes)
        count, modes = rates.shape
        self._dtype = complex if len(lanes) == 2 else float
        self._pairs = np.argwhere(np.eye(count) if vectors is None else np.ones((count, count)))
        self._projectors = None
        if vectors is not None:
            self._projectors = np.einsum("iac,icb->abci", vectors, np.linalg.inv(vectors)).reshape(
                -1, count, modes
            )
        self._ones = np.ones((count, modes))
        self._change, self._spare, self._none = (aligned((count, modes * len(lanes))) for _ in range(3))

    def _in_fields(self, by_eigenvalue: Array) -> Array:
        if self._projectors is not None:
            by_eigenvalue = np.einsum("eci,rci->rei", self._projectors, by_eigenvalue)
        return np.ascontiguousarray(by_eigenvalue if self._dtype is complex else by_eigenvalue.real)

    def _couple(self, out: Array, source: Array, weights: Array, adds: bool) -> None:
        loops.couple(out.view(self._dtype), source.view(self._dtype), weights, self._pairs, adds)

    def weights(self, step: float, matrix: Array) -> Array:
        return self._in_fields(super().weights(step, matrix))

    def damping(self, gain: Array) -> Array:
        return np.abs(gain[self._pairs[:, 0] == self._pairs[:, 1]])

    def predict(
        self,
        out: Array,
        expected: Array,
        state: Array,
        history: Array,
        slots: loops.Indices,
        weights: Array,
        onwards: Array,
    ) -> None:
        self._couple(out, state, weights[0], False)
        expected[:] = 0.0
        for j, slot in enumerate(slots):
            self._couple(out, history[slot], weights[j + 1], True)
            expected += np.multiply(history[slot], onwards[j], self._spare)

    def correct(
        self, out: Array, rates: Array, expected: Array, gain: Array, limits: Array, report: Array
    ) -> float:
        self._couple(self._change, np.subtract(rates, expected, self._spare), gain, False)
        self._none[:, 0] = 0.0
        return super().correct(out, self._change, self._none, self._ones, limits, report)

    def apply(self, state: Array) -> Array:
        out = np.empty_like(state)
        self._couple(out, state, self._in_fields(self._rates.reshape(1, *self._shape))[0], False)
        return out


def propagator(
    diagonal: Array, across: dict[tuple[int, int], Array], lanes: loops.Indices
) -> tuple[Diagonal, dict[tuple[int, int], Array]]:
    """The linear part with this diagonal, and those of the entries `across` fields that it cannot take."""
    if not across:
        real = not np.iscomplexobj(diagonal) or not diagonal.imag.any()
        return (Diagonal(diagonal.real, lanes) if real else Coupled(diagonal, None, lanes)), {}
    count, modes = diagonal.shape
    matrices = np.zeros((modes, count, count), complex)
    matrices[:, range(count), range(count)] = diagonal.T
    for (row, column), entries in across.items():
        matrices[:, row, column] = entries
    rates, vectors = np.linalg.eig(matrices)
    # A defective matrix has no basis of eigenvectors; its coupling stays with the nonlinear part.
    with np.errstate(all="ignore"):
        defective = ~(np.linalg.cond(vectors) < _WORST_CONDITION)
    rates[defective], vectors[defective] = diagonal.T[defective], np.eye(count)
    left = {pair: entries * defective for pair, entries in across.items() if (entries * defective).any()}
    return Coupled(rates.T, vectors, lanes), left
