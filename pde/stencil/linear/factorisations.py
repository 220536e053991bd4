"""Inverses of I - γJ for the Jacobian's local part J: exact on a line, and approximate in the plane."""

from typing import Protocol

import numpy as np

from ....core.arrays import Array
from ..assembly.jacobian import ColouredJacobian, SecondOrderJacobian
from ..assembly.system import StencilSystem
from .banded import Banded
from .multigrid import MultigridLevel

#: In the plane, the sparse factors of a matrix with this many rows take about 100 MB. Larger ones are avoided.
MOST_FACTORISED = 2**17


class Factorisation(Protocol):
    def linearise(self) -> None:
        """Take up the system's new slopes."""

    def prepare(self, gamma: float) -> None: ...

    def solve(self) -> object:
        """In place, on the vector that it was made for."""


class BandedFactorisation:
    """The fields of a cell are neighbours in the matrix. A ring is folded flat, which keeps that banded."""

    def __init__(self, system: StencilSystem, vector: Array) -> None:
        self._prober = prober = ColouredJacobian(system)
        (count, cells), is_ring = vector.shape, system.mesh.grid.periodic
        order, fields, reaches = np.arange(cells), np.arange(count), prober.reaches[..., 0]
        if is_ring:
            order = np.minimum(2 * order, 2 * (cells - order) - 1)
        distances = count * (2 if is_ring else 1) * reaches + np.abs(fields[:, None] - fields)
        half = int(distances[reaches >= 0].max(initial=1))
        self._matrix = Banded(vector, half, (count * order + fields[:, None]).ravel())
        # Row r and column c are at r (2 half + 1) + half + c - r.
        prober.store_in(self._matrix.band, count * (2 * half * order[prober.reached] + order[:, None]) + half, 2 * half)
        self.linearise, self.solve = prober.probe, self._matrix.solve

    def prepare(self, gamma: float) -> None:
        self._matrix.factorise(-gamma)


class MultigridCycle:
    def __init__(self, system: StencilSystem, vector: Array) -> None:
        self._system, self._vector, self._prober = system, vector, SecondOrderJacobian(system)
        self._level = MultigridLevel(system.mesh.grid, self._prober.offsets, self._prober.blocks)
        self.prepare = self._level.prepare

    def linearise(self) -> None:
        self._prober.probe()
        self._level.note_new_blocks()
        if self._system.beside_barriers.any():
            self._level.find_regions()

    def solve(self) -> None:
        self._level.right[:] = self._vector
        self._level.cycle()
        self._vector[:] = self._level.x


class SparseFactorisation:
    """SuperLU on the scheme of second order. It is slow, but unlike multigrid it takes fourth derivatives."""

    def __init__(self, system: StencilSystem, vector: Array) -> None:
        self._vector, self._prober = vector, SecondOrderJacobian(system)

    def linearise(self) -> None:
        self._jacobian = self._prober.entries().sparse(self._vector.size)

    def prepare(self, gamma: float) -> None:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        matrix = eye_array(self._vector.size, format="csc") - gamma * self._jacobian
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            # It is singular at this very step, which will then fail and be shortened.
            self._factors = None

    def solve(self) -> None:
        vector = self._vector
        vector[:] = self._factors.solve(vector.ravel()).reshape(vector.shape) if self._factors else np.nan


def factorisation_for(system: StencilSystem, vector: Array, needs_robust: bool) -> Factorisation:
    if system.mesh.grid.dimension == 1:
        return BandedFactorisation(system, vector)
    is_wide = system.tape.couplings.reaches.max() > 1
    return SparseFactorisation(system, vector) if is_wide or needs_robust else MultigridCycle(system, vector)
