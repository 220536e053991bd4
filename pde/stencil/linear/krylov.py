"""Solve with the whole of I - γJ by GMRES, preconditioned from the left by a factorisation of its local part.

Vectors are measured in units of the error allowed, cell by cell, so that tails converge along with the rest.
"""

import math

import numpy as np

from ....core.arrays import ROUNDING, SOLVER_NOISE, TINY, Array, own_units
from ..assembly.system import StencilSystem
from .factorisations import Factorisation

#: A solve may leave this share of the allowed error in any cell.
_TOLERANCE = 0.03
#: It reduces the residual by at least this factor, since the residual only roughly shows the error.
_LEAST_REDUCTION = 0.3
#: With a full basis, Newton's method can go on from a solve that has reduced it by this factor.
_USEFUL_REDUCTION = 0.03
#: The basis holds about this many numbers, which bounds its memory.
_BASIS_ENTRIES = 2**24
#: It has at least this many vectors, since there is no restart.
_MIN_VECTORS = 12
#: It has at most this many, since orthogonalising costs the square of their number.
_MAX_VECTORS = 50
#: A solve that uses more than this share of the basis is expensive: that of a longer step might fail.
_EXPENSIVE_SHARE = 0.6
#: Conserved totals are sought with this many more random directions than fields, so that none appears by chance.
_OVERSAMPLING = 2


class Krylov:
    """`solve` works in place on `vector`, which is also the factorisation's."""

    def __init__(
        self,
        system: StencilSystem,
        vector: Array,
        allowed: Array,
        local: Factorisation,
        in_mean: Array | float = np.inf,
    ) -> None:
        """`allowed` is the error in each cell, and `in_mean` that in each field's mean. The caller may update both."""
        self._system, self._vector, self._local = system, vector, local
        self._allowed, self._allowed_in_mean = allowed, in_mean
        count = int(np.clip(_BASIS_ENTRIES // vector.size, _MIN_VECTORS, _MAX_VECTORS))
        self._basis = np.empty((count + 1, vector.size))
        #: Whether the last solve needed so many iterations that a longer step would not pay.
        self.was_expensive = False
        #: The iterations of the last solve. Preconditioning its right-hand side counts as one.
        self.iterations = 0

    def linearise(self) -> None:
        self._local.linearise()
        self._conserved = self._conserved_totals()

    def _conserved_totals(self) -> Array:
        """Rows w with Σ w_f ∫ (Jv)_f = 0 for every v. The exact solution has the same such totals as the right side."""
        system, rng = self._system, np.random.default_rng(0)
        count, shares = len(system.state), system.mesh.shares
        totals, sizes = np.empty((2, count + _OVERSAMPLING, count))
        sizes_of_fields = np.abs(system.state).max(1, keepdims=True)
        units = own_units(sizes_of_fields, sizes_of_fields.max() or 1.0)
        for total, size in zip(totals, sizes, strict=True):
            system.direction[:] = units * rng.uniform(-1, 1, (count, 1)) * rng.uniform(1, 2, system.state.shape)
            response = system.vary()
            total[:], size[:] = response @ shares, np.abs(response) @ shares
        scales = np.where(sizes.max(0) > 0, sizes.max(0), 1.0)
        if not np.isfinite(totals / scales).all():
            return np.zeros((0, count))
        _, singular_values, directions = np.linalg.svd(totals / scales)
        return directions[singular_values < ROUNDING] / scales

    def prepare(self, gamma: float) -> None:
        self._gamma = gamma
        self._local.prepare(gamma)

    def _apply(self, scaled: Array, out: Array) -> None:
        system, vector, allowed = self._system, self._vector, self._allowed
        np.multiply(scaled.reshape(vector.shape), allowed, system.direction)
        np.multiply(system.vary(), -self._gamma, vector)
        vector += system.direction
        self._local.solve()
        np.divide(vector, allowed, out.reshape(vector.shape))

    def _iterate(self, length: float, reduction: float) -> Array | None:
        """The weights of the basis in the solution. Givens rotations keep the least-squares problem triangular."""
        basis, most = self._basis, len(self._basis) - 1
        triangle, right, rotations = np.zeros((most, most)), [length], list[tuple[float, float]]()
        for k in range(most):
            new = basis[k + 1]
            self._apply(basis[k], new)
            self.iterations += 1
            overlaps = basis[: k + 1] @ new
            new -= overlaps @ basis[: k + 1]
            column, remainder = overlaps.tolist(), math.sqrt(new @ new)
            for i, (cosine, sine) in enumerate(rotations):
                column[i : i + 2] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
            radius = math.hypot(column[k], remainder)
            if not 0 < radius < math.inf:
                return None
            rotations.append((column[k] / radius, remainder / radius))
            right[k:] = right[k] * column[k] / radius, -right[k] * remainder / radius
            triangle[: k + 1, k] = [*column[:k], radius]
            self.was_expensive = k > _EXPENSIVE_SHARE * most
            wanted = reduction if k + 1 < most else max(reduction, _USEFUL_REDUCTION)
            if abs(right[-1]) <= wanted * length:
                weights = np.linalg.solve(triangle[: k + 1, : k + 1], right[:-1])
                # Where the solution is longer than the right side, so is its error than the residual.
                if abs(right[-1]) * math.sqrt(weights @ weights) <= wanted * length**2:
                    return weights
            new /= remainder
        return None

    def _restore_totals(self, wanted: Array) -> None:
        """What the solution lacks is spread in proportion to itself."""
        vector, shares, conserved = self._vector, self._system.mesh.shares, self._conserved
        magnitudes = np.abs(vector)
        roots = np.sqrt(magnitudes @ shares)
        rows = conserved * roots
        norms = np.abs(rows).max(1) + TINY
        lacking = conserved @ (wanted - vector @ shares)
        amounts = np.linalg.lstsq(rows / norms[:, None], lacking / norms)[0]
        vector += (amounts / (roots + TINY))[:, None] * magnitudes

    def solve(self) -> bool:
        vector, first = self._vector, self._basis[0]
        wanted = vector @ self._system.mesh.shares
        self._local.solve()
        self.iterations = 1
        np.divide(vector, self._allowed, first.reshape(vector.shape))
        largest = float(np.abs(first).max())
        if not largest < math.inf:
            return False
        # Beside a corner, a field's mean is allowed far less error than its cells.
        ratio = max(largest, float((np.abs(vector @ self._system.mesh.shares) / self._allowed_in_mean).max()))
        # Without its convolutions, the factorisation may underrate what is left.
        if ratio > (_TOLERANCE if self._system.tape.scheme.is_local else _TOLERANCE**2):
            first /= largest
            first /= (length := math.sqrt(first @ first))
            weights = self._iterate(length, min(max(_TOLERANCE / ratio, SOLVER_NOISE), _LEAST_REDUCTION))
            if weights is None:
                return False
            vector[:] = (largest * weights @ self._basis[: len(weights)]).reshape(vector.shape) * self._allowed
        if len(self._conserved):
            self._restore_totals(wanted)
        return True
