"""The rightmost eigenvalues of A v = λ B v, for a dense A and a diagonal mass matrix B with the entries 1 and 0.

θ = 1/(λ - σ) are the eigenvalues of (A - σB)⁻¹B. For σ > 0 the left half-plane becomes a disc, and whatever grows lies
outside it, where Arnoldi's method looks first. For a matrix-free A, see `davidson`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, eigvals

from ..arrays import ACCUMULATED_ROUNDING, ROUNDING, SOLVER_NOISE, TINY, Array
from .linear import DenseLU

#: Arnoldi's method starts from so many vectors, so that it sees double eigenvalues.
_STARTS = 2
#: σ against the typical rate. A smaller one parts the slow modes sooner; a larger one sooner shows fast oscillations.
SHIFT_PER_RATE = 0.2
#: The size of the Krylov space at which convergence is first tested, besides two vectors for each eigenvalue.
FIRST_SIZE = 20
#: The factor by which it grows between tests.
_GROWTH = 1.6
#: From this share of the whole space on, the QR method is quicker.
_QR_FROM_SHARE = 0.35
#: Against σ, the size from which a Ritz value stands for the infinite eigenvalue of a border or a constraint.
FAR = 5e3
#: The error that is allowed in a real part, as a share of it, if only its sign and rough size matter.
ROUGH = 0.03
#: So many more than are wanted must have half converged, so that none is likely to be hidden before them.
GUARDS = 2
#: A symmetric matrix is taken whole up to so many rows.
_SMALL_SYMMETRIC = 200
#: Beyond so many typical rates in its entries, that would lose the digits of the slow eigenvalues.
_MAX_SYMMETRIC_ENTRY = 1e5


class Pencil(NamedTuple):
    matrix: Array
    #: B's first entries; the others are 0.
    mass: Array


@lru_cache(maxsize=16)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((_STARTS, size))


class Arnoldi:
    """On the operator (A - σB)⁻¹B, which `inverse` applies to a vector of this size."""

    def __init__(self, inverse: Callable[[Array], Array], size: int, shift: complex) -> None:
        self._inverse, self._shift, dtype = inverse, shift, np.result_type(float, shift)
        self.basis, self._projected = np.zeros((_STARTS, size), dtype), np.zeros((_STARTS, 0), dtype)
        for index, noise in enumerate(_noise(size)):
            self._append(index, inverse(inverse(noise.astype(dtype))))

    def _append(self, index: int, vector: Array) -> tuple[Array, float]:
        """Gram-Schmidt, twice. It returns the parts along the basis, and the length of the rest."""
        known = self.basis[:index]
        first = (known @ vector.conj()).conj()
        vector = vector - first @ known
        second = (known @ vector.conj()).conj()
        vector -= second @ known
        length = np.sqrt(np.vdot(vector, vector).real)
        self.basis[index] = vector / (length + TINY)
        return first + second, length

    def ritz_pairs(self, size: int) -> tuple[Array, Array, Array]:
        """After growing to this size: the values, their errors, and their vectors' coordinates as columns."""
        more = size - (done := self._projected.shape[1])
        self.basis, self._projected = _enlarged(self.basis, more, 0), _enlarged(self._projected, more, more)
        for column in range(done, size):
            row = column + _STARTS
            parts = self._append(row, self._inverse(self.basis[column]))
            self._projected[:row, column], self._projected[row, column] = parts
        inverses, coordinates = eig(np.nan_to_num(self._projected[:size]), check_finite=False)
        residuals = np.linalg.norm(self._projected[size:] @ coordinates, axis=0)
        return _from_inverses(inverses, self._shift), residuals / np.abs(inverses) ** 2, coordinates


def _from_inverses(inverses: Array, shift: complex) -> Array:
    return shift + 1 / np.where(inverses == 0, TINY**0.25, inverses)


class _ShiftInverted:
    """(A - σB)⁻¹B."""

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self._count, self._shift = len(pencil.mass), shift
        self._mass = np.append(pencil.mass, np.zeros(len(pencil.matrix) - self._count))
        shifted = pencil.matrix.astype(np.result_type(pencil.matrix, shift))
        np.einsum("ii->i", shifted)[:] -= shift * self._mass
        self._factors, self._typed_shift = DenseLU(shifted), shifted.dtype.type(shift)

    def arnoldi(self) -> Arnoldi:
        mass, solve = self._mass, self._factors.solve
        return Arnoldi(lambda vector: solve(mass * vector), len(mass), self._typed_shift)

    def by_qr(self) -> Array:
        inverse = self._factors.solve_columns(np.diag(self._mass))[: self._count, : self._count]
        values = _from_inverses(eigvals(np.nan_to_num(inverse), overwrite_a=True, check_finite=False), self._shift)
        return from_right(values[np.abs(values) < FAR**2 * abs(self._shift)])


def _enlarged(matrix: Array, rows: int, columns: int) -> Array:
    larger = np.zeros((len(matrix) + rows, matrix.shape[1] + columns), matrix.dtype)
    larger[: len(matrix), : matrix.shape[1]] = matrix
    return larger


def order_from_right(values: Array) -> Array:
    return np.lexsort((-values.imag, -values.real))


def from_right(values: Array) -> Array:
    return values[order_from_right(values)]


def leading_of(values: Array, least: int) -> Array:
    """Of eigenvalues from the right: all that grow and the next one, but at `least` so many."""
    return values[: max(int((values.real > 0).sum()) + 1, least)]


def allowed_errors(values: Array, least: int, precision: float, floor: float) -> Array:
    """For values from the right: one for each of the leading ones, and then for the guards."""
    shares = np.append(np.full(len(leading_of(values, least)), precision), np.full(GUARDS, 1 / 2))
    return shares * np.abs(np.resize(values, len(shares)).real) + floor


def _is_symmetric(pencil: Pencil, rate: float) -> bool:
    """And so small, in its size and its entries, that all its eigenvalues come sooner than a few and as exactly."""
    matrix = pencil.matrix
    if not len(matrix) == pencil.mass.sum() <= _SMALL_SYMMETRIC:
        return False
    largest = np.abs(matrix.diagonal()).max()
    return largest < _MAX_SYMMETRIC_ENTRY * rate and bool(
        np.abs(matrix - matrix.T.conj()).max() < ACCUMULATED_ROUNDING * rate
    )


@np.errstate(all="ignore")
def rightmost(pencil: Pencil, rate: float, least: int = 1, precision: float = ROUGH) -> Array:
    """All that grow and the next one, but at `least` so many. Their real parts have this relative precision."""
    if _is_symmetric(pencil, rate):
        return leading_of(all_eigenvalues(pencil, rate), least)
    operator = _ShiftInverted(pencil, shift := SHIFT_PER_RATE * rate)
    arnoldi, size = operator.arnoldi(), FIRST_SIZE + 2 * least
    while size < _QR_FROM_SHARE * pencil.mass.sum():
        values, errors, _ = arnoldi.ritz_pairs(size)
        order = order_from_right(values)
        order = order[np.abs(values[order]) < FAR * shift]
        allowed = allowed_errors(values[order], least, precision, ROUNDING * rate)
        if len(order) >= len(allowed) and (errors[order[: len(allowed)]] < allowed).all():
            return leading_of(values[order], least)
        size = round(_GROWTH * size)
    return leading_of(operator.by_qr(), least)


@np.errstate(all="ignore")
def all_eigenvalues(pencil: Pencil, rate: float) -> Array:
    """From the right, by the QR method, which can miss none."""
    if _is_symmetric(pencil, rate):
        return np.linalg.eigvalsh(pencil.matrix)[::-1].astype(complex)
    return _ShiftInverted(pencil, SHIFT_PER_RATE * rate).by_qr()


@np.errstate(all="ignore")
def mode_of(pencil: Pencil, rate: float, value: complex) -> Array:
    # The shift misses the eigenvalue a little, so that the matrix is not singular.
    shift = value + SOLVER_NOISE * (rate + abs(value))
    # The first vector of the basis has had two inverse iterations.
    return _ShiftInverted(pencil, shift if shift.imag else shift.real).arnoldi().basis[0, : len(pencil.mass)]


@np.errstate(all="ignore")
def nearest(pencil: Pencil, shift: float, count: int) -> Array:
    """Those next to the shift, if they are far nearer to it than the rest."""
    size = min(FIRST_SIZE // 2 + 2 * count, int(pencil.mass.sum()) - _STARTS)
    values = _ShiftInverted(pencil, shift).arnoldi().ritz_pairs(size)[0]
    return values[np.argsort(np.abs(values - shift))[:count]]
