"""The equations of a steady state or rigid wave, bordered so that its solution is isolated.

    F(U) + c U' + Σ μ_i w_i = 0,     ⟨Û', U - Û⟩ = 0,     w_i · (mean U - given means) = 0.

The speed c is an unknown where the space slides, and the guess Û then fixes the shift. Each conserved total has an
unknown μ_i, which comes out as 0. The same borders remove the neutral modes from the spectrum.
"""

from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.linalg.blas import ztrsv
from scipy.linalg.lapack import dlaswp

from ..core.arrays import TINY, Array
from ..core.blas import all_threads
from .fourier import Fourier
from .spaces import Solution

#: The rows from which threads speed a factorisation up.
_SHARED_FROM = 1000


class Factors:
    """An LU factorisation, after each row has been scaled to 1. It overwrites the matrix."""

    def __init__(self, matrix: Array) -> None:
        self._rows = np.abs(matrix).max(1) + TINY
        matrix /= self._rows[:, None]
        factorise, self._solve = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        # LAPACK stores by columns, and so is given the transpose.
        with all_threads() if len(matrix) > _SHARED_FROM else nullcontext():
            self._lu, self._pivots, _ = factorise(matrix.T, overwrite_a=True)

    def solve(self, right: Array) -> Array:
        if self._lu.dtype != complex:
            return self._solve(self._lu, self._pivots, right / self._rows, trans=1)[0]
        # For one complex vector, OpenBLAS's getrs takes three times as long as its parts.
        halfway = ztrsv(self._lu, right / self._rows, trans=1)
        return ztrsv(self._lu, halfway, lower=1, trans=1, diag=1)[self._order]

    @cached_property
    def _order(self) -> Array:
        """It undoes the pivoting."""
        return dlaswp(np.arange(len(self._pivots), dtype=float)[:, None], self._pivots, inc=-1)[:, 0].astype(int)

    def solve_all(self, columns: Array) -> Array:
        return self._solve(self._lu, self._pivots, columns / self._rows[:, None], trans=1)[0]

    @property
    def sign(self) -> float:
        """That of the determinant."""
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return float(np.prod(np.sign(self._lu.diagonal())) * (-1) ** swaps)


def bordered(matrix: Array, columns: list[Array], rows: list[Array], spare: int = 0) -> Array:
    """With `spare` further rows and columns of zeros."""
    size, extra = len(matrix), len(rows)
    result = np.zeros((size + extra + spare,) * 2, matrix.dtype)
    result[:size, :size] = matrix
    for index, (column, row) in enumerate(zip(columns, rows, strict=True), size):
        result[:size, index], result[index, :size] = column, row
    return result


def is_moving(solution: Solution, count: int) -> Array:
    """For a flattened state with so many numbers to a field: 1 where there is a time derivative, and else 0."""
    return np.repeat(np.arange(len(solution.state)) < len(solution.setting.model.fields), count).astype(float)


def in_units(matrix: Array, solution: Solution, sizes: Array) -> Array:
    """A Jacobian for fields that are measured against their sizes, with the setting's damping. It is overwritten."""
    count = len(matrix) // len(sizes)
    if len(sizes) > 1:
        units = np.repeat(sizes, count)
        matrix *= units
        matrix /= units[:, None]
    if solution.setting.damping:
        np.einsum("ii->i", matrix)[:] -= solution.setting.damping * is_moving(solution, count)
    return matrix


class Equations:
    """Near a guess, in units of the fields' `sizes`. A step is the state, the speed if that is free, and the μ."""

    def __init__(self, guess: Solution, sizes: Array) -> None:
        self._guess, self._sizes, self.moving = guess, sizes[:, None], is_moving(guess, guess.space.size)
        self.has_speed = guess.space.is_translation_invariant and not guess.is_uniform
        #: The normal to the states that have the guess's phase.
        self._phase = self._shift(guess) if self.has_speed else None

    def _shift(self, at: Solution) -> Array:
        assert isinstance(at.space, Fourier)
        return (at.space.slope(at.setting, at.state) / self._sizes).ravel() * self.moving

    @staticmethod
    def _weights(at: Solution) -> Any:
        return at.setting.held.weights(at.setting) if at.setting.held else ()

    def residual(self, at: Solution) -> Array:
        space, setting = at.space, at.setting
        rates = space.rates(setting, at.state, at.speed).ravel()
        if setting.damping:
            assert setting.rest is not None
            rates -= setting.damping * self.moving * (at.state - np.outer(setting.rest, space.one)).ravel()
        parts = [rates / self._sizes.repeat(space.size)]
        if self._phase is not None:
            parts.append(self._phase[None] @ ((at.state - self._guess.state) / self._sizes).ravel())
        if setting.held:
            parts.append(setting.held.excess(setting, at.means))
        return np.concatenate(parts)

    def matrix(self, at: Solution, spare: int = 0, jacobian: Array | None = None) -> Array:
        """The residual's derivative. `jacobian` is the space's, if it is at hand."""
        space, sizes = at.space, self._sizes[:, 0]
        jacobian = space.jacobian(at.setting, at.state, at.speed) if jacobian is None else jacobian
        columns, rows = ([self._shift(at)], [self._phase]) if self._phase is not None else ([], [])
        for weights in self._weights(at):
            columns.append(np.outer(weights * sizes / np.abs(weights * sizes).max(), space.one).ravel())
            rows.append(np.outer(weights * sizes, space.averaging_in(at.setting)).ravel())
        return bordered(in_units(jacobian, at, sizes), columns, rows, spare)

    def changes(self, step: Array) -> tuple[Array, float]:
        """Of the state and of the speed."""
        count = self._guess.state.size
        return step[:count].reshape(len(self._sizes), -1) * self._sizes, float(step[count]) if self.has_speed else 0.0

    def size_of(self, step: Array) -> float:
        """The largest change of a field, against its size."""
        return float(self._guess.space.norms(step[: self._guess.state.size].reshape(len(self._sizes), -1)).max())
