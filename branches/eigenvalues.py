"""The rightmost eigenvalues of A v = λ B v, where B is diagonal with the entries 1 and 0.

θ = 1/(λ - σ) are the eigenvalues of (A - σB)⁻¹B. For σ > 0 the left half-plane becomes a disc, and whatever grows lies
outside it, where Arnoldi's method looks first. It starts from two vectors, so that it sees double eigenvalues.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, eigvals

from ..core.arrays import TINY, Array
from .equations import Factors

_STARTS = 2
#: σ against the typical rate. A smaller one parts the slow modes sooner; a larger one sooner shows fast oscillations.
_SHIFT = 0.2
#: The Krylov space's first size, and the factor by which it grows. From that share of the whole on, all is quicker.
_FIRST_SIZE, _GROWTH, _DENSE_FROM = 20, 1.6, 0.35
#: Against σ, the size from which an eigenvalue is the infinite one of a border: in a Krylov space, and in the whole.
_FAR, _INFINITE = 5e3, 5e7
#: The error allowed in a real part: as a share of it, and against σ.
OF_REAL_PART, _ROUNDING = 0.03, 1e-13
#: So many more must have begun to converge, to this share, so that none is likely to be hidden before them.
_GUARDS, _OF_GUARD = 2, 0.5
_FOR_NEAREST = 12
#: A symmetric matrix is taken whole up to so many rows, if its entries stay below that many typical rates.
_SMALL_SYMMETRIC, _MILD = 200, 1e5
#: The share by which a shift misses the eigenvalue whose mode is sought, so that the matrix is not singular.
_BESIDE = 1e-9


class Pencil(NamedTuple):
    matrix: Array
    #: B's first entries; the others are 0.
    moving: Array


@lru_cache(maxsize=16)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((_STARTS, size))


class _Arnoldi:
    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self._count, size = len(pencil.moving), len(pencil.matrix)
        self._mass, self._shift, shifted = (
            np.append(pencil.moving, np.zeros(size - self._count)),
            shift,
            pencil.matrix.astype(np.result_type(pencil.matrix, shift)),
        )
        np.einsum("ii->i", shifted)[:] -= shift * self._mass
        self._factors = Factors(shifted)
        self._basis, self._projected = np.zeros((_STARTS, size), shifted.dtype), np.zeros((_STARTS, 0), shifted.dtype)
        for index, noise in enumerate(_noise(size)):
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

    def ritz(self, size: int) -> tuple[Array, Array]:
        """The values and their errors, after growing to this size."""
        more = size - (done := self._projected.shape[1])
        self._basis, self._projected = _enlarged(self._basis, more, 0), _enlarged(self._projected, more, more)
        for column in range(done, size):
            row = column + _STARTS
            parts = self._append(row, self._applied(self._basis[column]))
            self._projected[:row, column], self._projected[row, column] = parts
        inverses, coordinates = eig(np.nan_to_num(self._projected[:size]), check_finite=False)
        residuals = np.linalg.norm(self._projected[size:] @ coordinates, axis=0)
        return self._values(inverses), residuals / np.abs(inverses) ** 2

    def _values(self, inverses: Array) -> Array:
        return self._shift + 1 / np.where(inverses == 0, TINY**0.25, inverses)

    def whole(self) -> Array:
        inverse = self._factors.solve_all(np.diag(self._mass))[: self._count, : self._count]
        values = self._values(eigvals(np.nan_to_num(inverse), overwrite_a=True, check_finite=False))
        return from_right(values[np.abs(values) < _INFINITE * abs(self._shift)])

    def strongest(self) -> Array:
        """The vector that two inverse iterations leave, without the borders' entries."""
        return self._basis[0, : self._count]


def _enlarged(matrix: Array, rows: int, columns: int) -> Array:
    larger = np.zeros((len(matrix) + rows, matrix.shape[1] + columns), matrix.dtype)
    larger[: len(matrix), : matrix.shape[1]] = matrix
    return larger


def _order(values: Array) -> Array:
    return np.lexsort((-values.imag, -values.real))


def from_right(values: Array) -> Array:
    return values[_order(values)]


def leading_of(values: Array, least: int) -> Array:
    """Of eigenvalues from the right: all that grow and the next one, but at `least` so many."""
    return values[: max(int((values.real > 0).sum()) + 1, least)]


def _is_symmetric(pencil: Pencil, rate: float) -> bool:
    """And so small, in its size and its entries, that all its eigenvalues come sooner than a few and as exactly."""
    matrix = pencil.matrix
    if not len(matrix) == pencil.moving.sum() <= _SMALL_SYMMETRIC:
        return False
    largest = np.abs(matrix.diagonal()).max()
    return largest < _MILD * rate and bool(np.abs(matrix - matrix.T.conj()).max() < _ROUNDING * rate)


@np.errstate(all="ignore")
def rightmost(pencil: Pencil, rate: float, least: int = 1, precision: float = OF_REAL_PART) -> Array:
    """All that grow and the next one, but at `least` so many. Their real parts have this relative precision."""
    if _is_symmetric(pencil, rate):
        return leading_of(every(pencil, rate), least)
    arnoldi, size = _Arnoldi(pencil, shift := _SHIFT * rate), _FIRST_SIZE + 2 * least
    while size < _DENSE_FROM * pencil.moving.sum():
        values, errors = arnoldi.ritz(size)
        order = _order(values)
        order = order[np.abs(values[order]) < _FAR * shift]
        count = len(leading_of(values[order], least))
        wanted, guards = order[:count], order[count : count + _GUARDS]
        allowed = np.append(precision * np.abs(values[wanted].real), _OF_GUARD * np.abs(values[guards].real))
        if len(guards) == _GUARDS and (errors[order[: count + _GUARDS]] < allowed + _ROUNDING * shift).all():
            return values[wanted]
        size = round(_GROWTH * size)
    return leading_of(arnoldi.whole(), least)


@np.errstate(all="ignore")
def every(pencil: Pencil, rate: float) -> Array:
    """From the right, by the QR method, which can miss none."""
    if _is_symmetric(pencil, rate):
        return np.linalg.eigvalsh(pencil.matrix)[::-1].astype(complex)
    return _Arnoldi(pencil, _SHIFT * rate).whole()


@np.errstate(all="ignore")
def mode_of(pencil: Pencil, rate: float, value: complex) -> Array:
    shift = value + _BESIDE * (rate + abs(value))
    return _Arnoldi(pencil, shift if shift.imag else shift.real).strongest()


@np.errstate(all="ignore")
def nearest(pencil: Pencil, shift: float, count: int) -> Array:
    """Those next to the shift, if they are far nearer to it than the rest."""
    values = _Arnoldi(pencil, shift).ritz(min(_FOR_NEAREST, int(pencil.moving.sum()) - _STARTS))[0]
    return values[np.argsort(np.abs(values - shift))[:count]]
