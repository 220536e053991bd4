"""The rightmost eigenvalues of A v = λ B v for a matrix-free A, by the generalised Davidson method.

Let P be the sparse approximation of A - σB. On a basis V, the Ritz pairs solve

    Vᵀ P⁻¹ (A - λB) V y = 0,

and their residuals P⁻¹ (A - λB) V y are added to the basis. If P were exact, this would be Arnoldi's method with a
shift and inversion (see `eigenvalues`). As it is, each vector costs one solve with P instead of a whole run of GMRES.

σ starts at a share of the model's typical rate, from where fast oscillations are seen. The slow modes of a pattern lie
close together, so σ then moves in on the eigenvalues that are wanted.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, eigh

from ..arrays import ACCUMULATED_ROUNDING, SOLVER_NOISE, SQRT_EPSILON, TINY, Array
from .eigenvalues import FAR, FIRST_SIZE, ROUGH, SHIFT_PER_RATE, Arnoldi, allowed_errors, leading_of, order_from_right
from .linear import MatrixFree, Preconditioner, plus_diagonal

#: The most eigenvalues that are sought. It bounds the time, where a state has very many modes that grow.
MAX_EIGENVALUES = 24
#: The vectors that are added at a time. The symmetries of a square make eigenvalues up to eightfold.
_BLOCK = 8
#: The basis is cut back to half when it has this many vectors. Each takes three times the memory of a state.
_MAX_BASIS = 96
#: Nothing counts as converged before so many blocks, which an unstable mode may need to emerge from the noise.
_MIN_BLOCKS = 5
#: A search gives up after so many blocks.
_MAX_BLOCKS = 150
#: A new σ needs a new factorisation, which pays once it is this many times nearer.
_GAIN_TO_MOVE_SHIFT = 4


def _orthonormal(vectors: Array, basis: Array) -> Array:
    """Rows that span what these rows add to the basis. Twice is enough, as in Gram-Schmidt."""
    for _ in range(2):
        vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + TINY)
        vectors -= (vectors @ basis.T) @ basis
        squares, directions = eigh(vectors @ vectors.T)
        kept = squares > ACCUMULATED_ROUNDING
        vectors = (directions[:, kept] / np.sqrt(squares[kept])).T @ vectors
    return vectors


def _real_span(coordinates: Array, values: Array) -> Array:
    """Real rows with the span of these columns: the real part for one of a pair, and the imaginary for the other."""
    return np.where(values.imag < 0, coordinates.imag, coordinates.real).T


class Eigenpairs(NamedTuple):
    values: Array
    #: In rows, without the borders' entries.
    modes: Array
    has_converged: bool


class _Davidson:
    def __init__(self, matrix: MatrixFree, mass: Array, rate: float) -> None:
        self._matrix, self._inner_mass, self._first_shift = matrix, mass, SHIFT_PER_RATE * rate
        self._mass = np.append(mass, np.zeros(len(matrix) - len(mass)))
        #: The rows of V, of P⁻¹(A - σB)V and of P⁻¹BV, and the last two projected on V.
        self._rows = np.empty((3, _MAX_BASIS, len(matrix)))
        self._projected = np.empty((2, _MAX_BASIS, _MAX_BASIS))
        self._blocks = 0
        self._factorise(self._first_shift)
        noise = np.random.default_rng(0).standard_normal((_BLOCK, len(matrix)))
        self._extend(np.vstack([self._oscillations(), self._solved(self._mass * self._solved(self._mass * noise))]))

    def _oscillations(self) -> Array:
        """The approximation's least damped ones. Among many slow modes, only a deep Krylov space brings them out."""
        arnoldi = Arnoldi(lambda vector: self._solved((self._mass * vector)[None])[0], len(self._mass), self._shift)
        values, _, coordinates = arnoldi.ritz_pairs(size := 3 * FIRST_SIZE)
        order = order_from_right(values)
        chosen = order[(values[order].imag != 0) & (np.abs(values[order]) < FAR * self._shift)][:_BLOCK]
        return _real_span(coordinates[:, chosen], values[chosen]) @ arnoldi.basis[:size]

    def _factorise(self, shift: float) -> None:
        """It empties the basis."""
        self._shift, self._size = shift, 0
        self._shifted = plus_diagonal(self._matrix, -shift * self._inner_mass)
        assert isinstance(self._shifted, MatrixFree)
        # The old factors go first, so that there are never two.
        vars(self).pop("_preconditioner", None)
        self._preconditioner = Preconditioner(self._shifted)

    def _solved(self, rows: Array) -> Array:
        return self._preconditioner.solve_columns(rows.T).T

    def _extend(self, vectors: Array) -> None:
        new = _orthonormal(vectors, self._rows[0, : self._size])
        old, self._size, self._blocks = self._size, self._size + len(new), self._blocks + 1
        basis, *images = self._rows[:, : self._size]
        basis[old:] = new
        images[0][old:] = self._solved(np.reshape([self._shifted @ vector for vector in new], new.shape))
        images[1][old:] = self._solved(self._mass * new)
        for projected, image in zip(self._projected, images, strict=True):
            projected[: self._size, old : self._size] = basis @ image[old:].T
            projected[old : self._size, :old] = new @ image[:old].T

    def _ritz_pairs(self) -> tuple[Array, Array]:
        """From the right: the values, and their coordinates as columns."""
        shifted, mass = np.nan_to_num(self._projected[:, : self._size, : self._size])
        offsets, coordinates = eig(shifted, mass)
        # LAPACK lists the upper one of a pair first, but its two real parts may differ by rounding.
        lower = np.flatnonzero(offsets.imag < 0)
        offsets[lower] = offsets[lower - 1].conj()
        # The nearest is kept in any case, so that the search has something to improve.
        kept = np.flatnonzero(np.abs(offsets) <= max(FAR * self._first_shift, np.nanmin(np.abs(offsets))))
        order = kept[np.argsort(-offsets[kept].real, kind="stable")]
        return self._shift + offsets[order], coordinates[:, order] / np.linalg.norm(coordinates[:, order], axis=0)

    def _residuals(self, values: Array, coordinates: Array) -> tuple[Array, Array]:
        """The real span of the residuals, and the errors of the values that they suggest."""
        _, shifted, mass = self._rows[:, : self._size]
        offsets = values - self._shift
        rows = _real_span(coordinates, values) @ shifted - _real_span(coordinates * offsets, values) @ mass
        norms = np.linalg.norm(rows, axis=1)
        partners = np.abs(values[:, None] - values.conj()).argmin(1)
        return rows, np.maximum(norms, norms[partners]) * np.abs(offsets)

    def _cut_back(self, values: Array, coordinates: Array) -> None:
        """To the rightmost half of the Ritz vectors (a thick restart)."""
        kept = _orthonormal(_real_span(coordinates, values)[: _MAX_BASIS // 2], np.zeros((0, self._size)))
        for rows in self._rows:
            rows[: len(kept)] = kept @ rows[: self._size]
        self._projected[:, : len(kept), : len(kept)] = kept @ self._projected[:, : self._size, : self._size] @ kept.T
        self._size = len(kept)

    def _restart(self, values: Array, coordinates: Array, wanted: int) -> None:
        """With σ as far to the right of the wanted values as they are spread, if that is much nearer.

        Values to the right of σ converge slowly, so it also moves if there are any.
        """
        self._cut_back(values, coordinates)
        right = values[0].real
        spread = max(np.abs(values[:wanted] - right).max(), SQRT_EPSILON**0.5 * self._first_shift)
        if _GAIN_TO_MOVE_SHIFT * spread < self._shift - right or self._shift < right:
            vectors = self._rows[0, : self._size].copy()
            self._factorise(right + spread)
            self._extend(vectors)

    def _test_or_improve(self, least: int, precision: float) -> bool:
        """Whether the wanted values have converged. If not, the basis is improved."""
        values, coordinates = self._ritz_pairs()
        allowed = allowed_errors(values[:MAX_EIGENVALUES], least, precision, SOLVER_NOISE * self._first_shift)
        is_young = self._blocks <= _MIN_BLOCKS
        count = min(_BLOCK if is_young else len(allowed), len(values))
        # A pair is not parted.
        count += int(values[count - 1].imag > 0)
        residuals, errors = self._residuals(values[:count], coordinates[:, :count])
        is_open = is_young | (errors > np.pad(allowed, (0, count), "edge")[:count])
        if not is_open.any():
            return True
        if self._size + _BLOCK > _MAX_BASIS:
            self._restart(values, coordinates, count)
        else:
            self._extend(residuals[is_open][:_BLOCK])
        return False

    def rightmost(self, least: int, precision: float) -> Eigenpairs:
        has_converged = any(self._test_or_improve(least, precision) for _ in range(_MAX_BLOCKS))
        values, coordinates = self._ritz_pairs()
        values = leading_of(values[:MAX_EIGENVALUES], least)
        basis, chosen = self._rows[0, : self._size, : len(self._inner_mass)], coordinates[:, : len(values)].T
        # A double real eigenvalue may come as a pair, whose imaginary parts are within their errors.
        values = np.where(np.abs(values.imag) < self._residuals(values, chosen.T)[1], values.real, values)
        return Eigenpairs(values, chosen.real @ basis + 1j * (chosen.imag @ basis), has_converged)


@np.errstate(all="ignore")
def davidson(matrix: MatrixFree, mass: Array, rate: float, least: int = 1, precision: float = ROUGH) -> Eigenpairs:
    """All that grow and the next one, but at `least` so many. Their real parts have this relative precision.

    `mass` is B's diagonal within the borders, and `rate` the model's typical rate.
    """
    if not np.isfinite(matrix @ np.ones(len(matrix))).all():
        return Eigenpairs(np.full(1, np.nan + 0j), np.zeros((1, len(mass))), False)
    return _Davidson(matrix, mass, rate).rightmost(least, precision)
