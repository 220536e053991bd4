"""Solve with the whole of I - γJ by GMRES, preconditioned from the left by a factorisation of its local part.

Vectors are measured in units of the error allowed, cell by cell, so that tails converge along with the rest.
"""

import math

import numpy as np

from ....core.arrays import TINY, Array, own_units
from ..assembly.system import StencilSystem
from .factorisations import Factorisation

#: In units of the error allowed, what may be left in any cell; and the least and the most that a solve must gain.
_LEFT, _LEAST_GAIN, _MOST_GAIN = 0.03, 0.3, 1e-9
#: The basis holds about this many numbers, but from the second to the third number of vectors.
_BASIS_NUMBERS, _FEWEST_VECTORS, _MOST_VECTORS = 2**24, 12, 50
#: With a full basis, Newton's method can go on from a solve that has gained this factor.
_USEFUL_GAIN = 0.03
#: A solve is laborious if it uses more than this share of the basis.
_LABORIOUS = 0.6
#: Against the size of its terms, a total of rates that counts as zero; and the directions tried beyond the fields.
_CANCELLED, _SPARE_TRIALS = 1e-14, 2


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
        count = int(np.clip(_BASIS_NUMBERS // vector.size, _FEWEST_VECTORS, _MOST_VECTORS))
        self._basis = np.empty((count + 1, vector.size))
        #: Whether the last solve needed so many iterations that a longer step would not pay.
        self.was_laborious = False
        #: Those of the last solve, where preconditioning its right side counts as one.
        self.iterations = 0

    def linearise(self) -> None:
        self._local.linearise()
        self._conserved = self._conserved_totals()

    def _conserved_totals(self) -> Array:
        """Rows w with Σ w_f ∫ (Jv)_f = 0 for every v. The exact solution has the same such totals as the right side."""
        system, rng = self._system, np.random.default_rng(0)
        count, shares = len(system.state), system.mesh.shares
        totals, sizes = np.empty((2, count + _SPARE_TRIALS, count))
        sizes_of_fields = np.abs(system.state).max(1, keepdims=True)
        units = own_units(sizes_of_fields, sizes_of_fields.max() or 1.0)
        for total, size in zip(totals, sizes, strict=True):
            system.direction[:] = units * rng.uniform(-1, 1, (count, 1)) * rng.uniform(1, 2, system.state.shape)
            response = system.vary()
            total[:], size[:] = response @ shares, np.abs(response) @ shares
        scales = np.where(sizes.max(0) > 0, sizes.max(0), 1.0)
        if not np.isfinite(totals / scales).all():
            return np.zeros((0, count))
        _, strengths, directions = np.linalg.svd(totals / scales)
        return directions[strengths < _CANCELLED] / scales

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

    def _iterate(self, length: float, gain: float) -> Array | None:
        """The weights of the basis in the solution. Givens rotations keep the least-squares problem triangular."""
        basis, most = self._basis, len(self._basis) - 1
        triangle, right, rotations = np.zeros((most, most)), [length], list[tuple[float, float]]()
        for k in range(most):
            new = basis[k + 1]
            self._apply(basis[k], new)
            self.iterations += 1
            overlaps = basis[: k + 1] @ new
            new -= overlaps @ basis[: k + 1]
            column, rest = overlaps.tolist(), math.sqrt(new @ new)
            for i, (cosine, sine) in enumerate(rotations):
                column[i : i + 2] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
            radius = math.hypot(column[k], rest)
            if not 0 < radius < math.inf:
                return None
            rotations.append((column[k] / radius, rest / radius))
            right[k:] = right[k] * column[k] / radius, -right[k] * rest / radius
            triangle[: k + 1, k] = [*column[:k], radius]
            self.was_laborious = k > _LABORIOUS * most
            wanted = gain if k + 1 < most else max(gain, _USEFUL_GAIN)
            if abs(right[-1]) <= wanted * length:
                weights = np.linalg.solve(triangle[: k + 1, : k + 1], right[:-1])
                # Where the solution is longer than the right side, so is its error than the residual.
                if abs(right[-1]) * math.sqrt(weights @ weights) <= wanted * length**2:
                    return weights
            new /= rest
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
        excess = max(largest, float((np.abs(vector @ self._system.mesh.shares) / self._allowed_in_mean).max()))
        # Without its convolutions, the factorisation may underrate what is left.
        if excess > (_LEFT if self._system.tape.scheme.is_local else _LEFT**2):
            first /= largest
            first /= (length := math.sqrt(first @ first))
            weights = self._iterate(length, min(max(_LEFT / excess, _MOST_GAIN), _LEAST_GAIN))
            if weights is None:
                return False
            vector[:] = (largest * weights @ self._basis[: len(weights)]).reshape(vector.shape) * self._allowed
        if len(self._conserved):
            self._restore_totals(wanted)
        return True
