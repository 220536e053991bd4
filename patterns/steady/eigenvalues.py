"""The rightmost eigenvalues of A v = λ B v, where B is diagonal with the entries 1 and 0.

θ = 1/(λ - σ) are the eigenvalues of (A - σB)⁻¹B. For σ > 0 the left half-plane becomes a disc, and whatever grows lies
outside it, where Arnoldi's method looks first. It starts from two vectors, so that it sees double eigenvalues.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from ...core.arrays import TINY, Array
from .equations import Factors

_STARTS = 2
#: The Krylov space's first size, and the factor by which it grows. From that share of the whole on, all is quicker.
_FIRST_SIZE, _GROWTH, _DENSE_FROM = 28, 1.5, 0.55
#: Against σ, the size from which an eigenvalue is the infinite one of a border: in a Krylov space, and in the whole.
_FAR, _INFINITE = 1e3, 1e7
#: The error allowed in a real part: as a share of it, and against σ.
_OF_REAL_PART, _ROUNDING = 1e-3, 1e-13
#: So many more must have begun to converge, to this share, so that none is likely to be hidden before them.
_GUARDS, _OF_GUARD = 2, 0.1
_FOR_NEAREST = 14


class Pencil(NamedTuple):
    matrix: Array
    #: B's first entries; the others are 0.
    moving: Array


class Modes(NamedTuple):
    """From the right; a vector is a row, without the borders' entries."""

    values: Array
    vectors: Array


class _Arnoldi:
    def __init__(self, pencil: Pencil, shift: float) -> None:
        self._count, size = len(pencil.moving), len(pencil.matrix)
        self._mass, self._shift, shifted = np.pad(pencil.moving, (0, size - self._count)), shift, pencil.matrix.copy()
        np.einsum("ii->i", shifted)[:] -= shift * self._mass
        self._factors = Factors(shifted)
        self._basis, self._projected = np.zeros((_STARTS, size), shifted.dtype), np.zeros((_STARTS, 0), shifted.dtype)
        for index, noise in enumerate(np.random.default_rng(0).standard_normal((_STARTS, size))):
            self._append(index, self._applied(self._applied(noise.astype(shifted.dtype))))

    def _applied(self, vector: Array) -> Array:
        return self._factors.solve(self._mass * vector)

    def _append(self, index: int, vector: Array) -> tuple[Array, float]:
        """Gram-Schmidt, twice. It returns the parts along the basis, and the length of the rest."""
        known = self._basis[:index]
        first = (known @ vector.conj()).conj()
        vector = vector - first @ known
        second = (known @ vector.conj()).conj()
        vector -= second @ known
        length = np.sqrt(np.vdot(vector, vector).real)
        self._basis[index] = vector / (length + TINY)
        return first + second, length

    def ritz(self, size: int) -> tuple[Array, Array, Array]:
        """The values, their errors, and the vectors' coordinates, after growing to this size."""
        more = size - (done := self._projected.shape[1])
        self._basis, self._projected = np.pad(self._basis, [(0, more), (0, 0)]), np.pad(self._projected, (0, more))
        for column in range(done, size):
            row = column + _STARTS
            parts = self._append(row, self._applied(self._basis[column]))
            self._projected[:row, column], self._projected[row, column] = parts
        inverses, coordinates = _eigen(self._projected[:size])
        residuals = np.linalg.norm(self._projected[size:] @ coordinates, axis=0)
        return self._shift + 1 / inverses, residuals / np.abs(inverses) ** 2, coordinates

    def vectors(self, coordinates: Array) -> Array:
        return coordinates.T @ self._basis[: len(coordinates), : self._count]

    def whole(self, needs_vectors: bool) -> Modes:
        inverse = self._factors.solve_all(np.diag(self._mass))[: self._count, : self._count]
        inverses, vectors = _eigen(inverse, needs_vectors)
        values = self._shift + 1 / inverses
        order = _from_right(values, np.abs(values) < _INFINITE * abs(self._shift))
        return Modes(values[order], vectors.T[order] if needs_vectors else np.zeros((len(order), 0)))


def _eigen(matrix: Array, needs_vectors: bool = True) -> tuple[Array, Array]:
    found = eig(np.nan_to_num(matrix), right=needs_vectors, check_finite=False)
    values, vectors = found if needs_vectors else (found, np.zeros(0))
    return np.where(values == 0, TINY**0.25, values), vectors


def _from_right(values: Array, kept: Array) -> Array:
    return np.flatnonzero(kept)[np.lexsort((-values[kept].imag, -values[kept].real))]


@np.errstate(all="ignore")
def rightmost(pencil: Pencil, shift: float, least: int = 1, precision: float = _OF_REAL_PART) -> Modes:
    """All that grow and the next one, but at `least` so many. Their real parts have this relative precision."""
    arnoldi, size = _Arnoldi(pencil, shift), _FIRST_SIZE + 2 * least
    while size < _DENSE_FROM * pencil.moving.sum():
        values, errors, coordinates = arnoldi.ritz(size)
        order = _from_right(values, np.abs(values) < _FAR * shift)
        count = max(int((values[order].real > 0).sum()) + 1, least)
        wanted, guards = order[:count], order[count : count + _GUARDS]
        allowed = np.append(precision * np.abs(values[wanted].real), _OF_GUARD * np.abs(values[guards].real))
        if len(guards) == _GUARDS and (errors[order[: count + _GUARDS]] < allowed + _ROUNDING * shift).all():
            return Modes(values[wanted], arnoldi.vectors(coordinates[:, wanted]))
        size = round(_GROWTH * size)
    values, vectors = arnoldi.whole(True)
    count = max(int((values.real > 0).sum()) + 1, least)
    return Modes(values[:count], vectors[:count])


@np.errstate(all="ignore")
def every(pencil: Pencil, shift: float) -> Array:
    """From the right, by the QR method, which can miss none."""
    return _Arnoldi(pencil, shift).whole(False).values


@np.errstate(all="ignore")
def nearest(pencil: Pencil, shift: float, count: int) -> Array:
    """Those next to the shift, if they are far nearer to it than the rest."""
    values = _Arnoldi(pencil, shift).ritz(min(_FOR_NEAREST, int(pencil.moving.sum()) - _STARTS))[0]
    return values[np.argsort(np.abs(values - shift))[:count]]
