"""Linear solvers for the Jacobians of steady problems, which are dense or matrix-free.

A dense matrix is factorised. A matrix-free one is known by its action and by a sparse approximation, whose LU factors
precondition GMRES. Either kind may be bordered by a few full rows and columns, for phase conditions and the like. The
functions here take both kinds, so that their callers need not know which they have.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.linalg.blas import ztrsv
from scipy.linalg.lapack import dlaswp

from ..arrays import ACCUMULATED_ROUNDING, SQRT_EPSILON, TINY, Array
from ..blas import all_threads

#: The rows from which threads speed a dense factorisation up.
_THREADS_PAY_FROM = 1000
#: GMRES reduces the preconditioned residual by this factor. Newton's method makes up for the rest.
_GMRES_TOLERANCE = 1e-6
#: GMRES is not restarted, since that would lose the nearly neutral modes of a pattern. This bounds its memory.
_MAX_GMRES_ITERATIONS = 300
#: SuperLU leaves the diagonal only for a pivot this much larger. More pivoting would spoil the sparse ordering.
_PIVOT_THRESHOLD = 1e-3


class DenseLU:
    """An LU factorisation, after each row has been scaled to 1. It overwrites the matrix."""

    def __init__(self, matrix: Array) -> None:
        self._row_sizes = np.abs(matrix).max(1) + TINY
        matrix /= self._row_sizes[:, None]
        factorise, self._solve = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        # LAPACK stores by columns, and so is given the transpose.
        with all_threads() if len(matrix) > _THREADS_PAY_FROM else nullcontext():
            self._lu, self._pivots, _ = factorise(matrix.T, overwrite_a=True)

    def solve(self, right: Array) -> Array:
        if self._lu.dtype != complex:
            return self._solve(self._lu, self._pivots, right / self._row_sizes, trans=1)[0]
        # For one complex vector, OpenBLAS's getrs takes three times as long as its parts.
        halfway = ztrsv(self._lu, right / self._row_sizes, trans=1)
        return ztrsv(self._lu, halfway, lower=1, trans=1, diag=1)[self._unpivoted]

    @cached_property
    def _unpivoted(self) -> Array:
        return dlaswp(np.arange(len(self._pivots), dtype=float)[:, None], self._pivots, inc=-1)[:, 0].astype(int)

    def solve_columns(self, columns: Array) -> Array:
        return self._solve(self._lu, self._pivots, columns / self._row_sizes[:, None], trans=1)[0]

    @property
    def determinant_sign(self) -> float:
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return float(np.prod(np.sign(self._lu.diagonal())) * (-1) ** swaps)

    @property
    def log_determinant(self) -> float:
        """Of its absolute value."""
        return float(np.log(np.abs(self._lu.diagonal())).sum() + np.log(self._row_sizes).sum())


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """[[A, columns], [rows, corner]], where A is known by its action on a real vector and by a sparse approximation."""

    action: Callable[[Array], Array]
    approximation: Any
    #: [border, entry of A]
    columns: Array
    #: [border, entry of A or of the corner]
    rows: Array

    @classmethod
    def unbordered(cls, action: Callable[[Array], Array], approximation: Any) -> "MatrixFree":
        none = np.zeros((0, approximation.shape[0]))
        return cls(action, approximation, none, none)

    def __len__(self) -> int:
        return self.rows.shape[1]

    def __matmul__(self, vector: Array) -> Array:
        inner, outer = np.split(vector, [self.columns.shape[1]])
        return np.append(self.action(inner) + outer @ self.columns, self.rows @ vector)


Matrix = Array | MatrixFree


class Preconditioner:
    """The inverse of the approximation: SuperLU's factors, with the borders eliminated after them."""

    def __init__(self, matrix: MatrixFree) -> None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        self._row_sizes = abs(matrix.approximation.tocsr()).max(axis=1).toarray().reshape(-1, 1) + TINY
        scaled = diags_array(1 / self._row_sizes[:, 0]) @ matrix.approximation
        # A conserved total makes A singular, although the bordered matrix is not.
        scaled -= diags_array(np.full(scaled.shape[0], SQRT_EPSILON))
        self._lu = splu(scaled.tocsc(), "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
        self._rows, corner = np.split(matrix.rows, [scaled.shape[0]], axis=1)
        self._solved_columns = self._lu.solve(matrix.columns.T / self._row_sizes)
        self._inverse_schur = np.linalg.pinv(corner - self._rows @ self._solved_columns, rtol=0.0)

    def solve_columns(self, columns: Array) -> Array:
        inner = self._lu.solve(columns[: len(self._row_sizes)] / self._row_sizes)
        outer = self._inverse_schur @ (columns[len(inner) :] - self._rows @ inner)
        return np.vstack([inner - self._solved_columns @ outer, outer])


class Gmres:
    """Preconditioned from the left, so that its tolerance is about the relative error of the solution."""

    #: An iteration cannot tell it.
    determinant_sign = np.nan

    def __init__(self, matrix: MatrixFree) -> None:
        self._matrix, self._preconditioner = matrix, Preconditioner(matrix)

    def _preconditioned(self, vector: Array) -> Array:
        return self._preconditioner.solve_columns(vector[:, None])[:, 0]

    def solve(self, right: Array) -> Array:
        """NaN if it does not converge, as a singular factorisation would give."""
        from scipy.sparse.linalg import LinearOperator, gmres

        if np.isfinite(start := self._preconditioned(right)).all():
            operator = LinearOperator((len(right),) * 2, lambda v: self._preconditioned(self._matrix @ v), dtype=float)
            # The unknowns are of order 1, so a solution this small is rounding and needs no digits.
            tolerances = {"rtol": _GMRES_TOLERANCE, "atol": ACCUMULATED_ROUNDING * len(right) ** 0.5}
            solution, failed = gmres(operator, start, **tolerances, restart=_MAX_GMRES_ITERATIONS, maxiter=1)
            if not failed:
                return solution
        return np.full(len(right), np.nan)


def solver_for(matrix: Matrix) -> DenseLU | Gmres:
    """A dense matrix is overwritten."""
    return Gmres(matrix) if isinstance(matrix, MatrixFree) else DenseLU(matrix)


def assembled(matrix: Matrix) -> Array:
    if isinstance(matrix, MatrixFree):
        return np.array([matrix @ unit for unit in np.eye(len(matrix))]).T
    return matrix


def _in_rows(vectors: Sequence[Array], length: int) -> Array:
    """Each is filled up with zeros."""
    table = np.zeros((len(vectors), length))
    for row, vector in zip(table, vectors, strict=True):
        row[: len(vector)] = vector
    return table


def bordered(matrix: Matrix, columns: Sequence[Array], rows: Sequence[Array]) -> Matrix:
    """A matrix without borders gets these. Rows and columns may be short; a long one reaches into the corner."""
    if not len(rows):
        return matrix
    size, whole = len(matrix), len(matrix) + len(rows)
    full_columns, full_rows = _in_rows(columns, whole), _in_rows(rows, whole)
    full_rows[:, size:] += full_columns[:, size:].T
    if isinstance(matrix, MatrixFree):
        return replace(matrix, columns=full_columns[:, :size], rows=full_rows)
    result = np.empty((whole, whole), matrix.dtype)
    result[:size, :size], result[:size, size:], result[size:] = matrix, full_columns[:, :size].T, full_rows
    return result


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    """It is added to the part within the borders. A dense matrix is overwritten."""
    if isinstance(matrix, MatrixFree):
        from scipy.sparse import diags_array

        approximation, action = matrix.approximation + diags_array(diagonal), matrix.action
        return replace(matrix, action=lambda vector: action(vector) + diagonal * vector, approximation=approximation)
    np.einsum("ii->i", matrix)[: len(diagonal)] += diagonal
    return matrix


def in_units(matrix: Matrix, units: Array) -> Matrix:
    """U⁻¹ A U, for a diagonal U and a matrix without borders. A dense one is overwritten."""
    if isinstance(matrix, MatrixFree):
        from scipy.sparse import diags_array

        approximation, action = diags_array(1 / units) @ matrix.approximation @ diags_array(units), matrix.action
        return replace(matrix, action=lambda vector: action(units * vector) / units, approximation=approximation)
    matrix *= units
    matrix /= units[:, None]
    return matrix
