"""The hexagonal and the square lattice of wave vectors, with their symmetries.

A lattice is spanned by k₁ = (1, 0) and by k₂, both in units of the pattern's wavenumber. Its rotations and reflections
form a dihedral group, which carries each wave vector through an orbit. A linear map that commutes with the group splits
into one block for each irreducible representation. See Golubitsky, Stewart and Schaeffer, Singularities and Groups in
Bifurcation Theory, volume 2 (1988).
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import SOLVER_NOISE, Array


def _turned_and_flipped(angle: float, is_flipped: bool) -> Array:
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array([[cosine, -sine], [sine, cosine]]) * [1, -1 if is_flipped else 1]


@dataclass(frozen=True)
class Lattice:
    name: str
    #: The number of its rotations.
    order: int
    second_vector: tuple[float, float]
    #: In wavelengths, the sides of the smallest rectangle in which its patterns are periodic.
    cell: tuple[float, float]

    @cached_property
    def basis(self) -> Array:
        """k₁ and k₂, as rows."""
        return np.array([(1.0, 0.0), self.second_vector])

    @cached_property
    def _elements(self) -> list[tuple[int, bool]]:
        """Each is a reflection in the axis x or none, followed by so many turns. The identity comes first."""
        return list(itertools.product(range(self.order), (False, True)))

    def _in_plane(self, turns_as: int) -> Array:
        angle = 2 * math.pi * turns_as / self.order
        return np.array([_turned_and_flipped(turns * angle, is_flipped) for turns, is_flipped in self._elements])

    @cached_property
    def symmetries(self) -> Array:
        """[element, 2, 2]: how each acts on a row (m, n), which stands for the wave vector m k₁ + n k₂."""
        return np.rint(self.basis @ self._in_plane(1).mT @ np.linalg.inv(self.basis)).astype(int)

    @cached_property
    def representations(self) -> list[Array]:
        """The irreducible ones, each as [element, d, d]. The first is the trivial one, and the second holds shifts."""
        trivial, *signs = (
            np.array([[[of_turn**turns * of_flip**is_flipped]] for turns, is_flipped in self._elements], float)
            for of_turn, of_flip in itertools.product((1, -1), repeat=2)
        )
        return [trivial, *map(self._in_plane, range(1, self.order // 2)), *signs]

    def radii_and_orbits(self, radius: float) -> tuple[Array, Array]:
        """For each orbit up to this |k|, the shortest first: |k|, and the (m, n) that is nearest in angle to k₁."""
        numbers = np.mgrid[: 2 * math.ceil(radius) + 1, : 2 * math.ceil(radius) + 1].reshape(2, -1).T
        kx, ky = (numbers @ self.basis).T
        radii = np.hypot(kx, ky)
        is_kept = (np.arctan2(ky, kx) < math.pi / self.order + SOLVER_NOISE) & (radii < radius + SOLVER_NOISE)
        order = np.flatnonzero(is_kept)[np.argsort(radii[is_kept], kind="stable")]
        return radii[order], numbers[order]


LATTICES = {
    lattice.name: lattice
    for lattice in (
        Lattice("hexagonal", 6, (-1 / 2, math.sqrt(3) / 2), (2.0, 2 / math.sqrt(3))),
        Lattice("square", 4, (0.0, 1.0), (1.0, 1.0)),
    )
}
#: The place of the representation that holds a pattern's shifts.
SHIFTS = 1


class Orbits:
    """The first orbits of a lattice. Arrays [element, orbit] repeat a wave vector that lies on a mirror line."""

    def __init__(self, lattice: Lattice, count: int) -> None:
        # A disc of this radius holds more: an orbit takes up an area of at most 2 × order.
        radii, firsts = lattice.radii_and_orbits(math.sqrt(2 * lattice.order * count / math.pi) + 1)
        self.lattice, self.radii = lattice, radii[:count]
        #: [element, orbit, 2]: the (m, n) of each wave vector.
        self.numbers = firsts[:count] @ lattice.symmetries
        #: [axis, element, orbit]
        self.vectors = np.moveaxis(self.numbers @ lattice.basis, -1, 0)
        self._is_fixed = (self.numbers == self.numbers[0]).all(-1)
        #: How often each orbit's wave vectors are repeated.
        self.repeats = self._is_fixed.sum(0)
        #: The roots of the numbers of different ones.
        self.weights = np.sqrt(len(self.numbers) / self.repeats)

    @cached_property
    def bases(self) -> list[Any]:
        """For each representation of dimension d, the sparse matrix [orbit × d, unknown] that gives its unknowns.

        An orbit has one for each direction that is fixed by all elements that fix its first wave vector.
        """
        found = []
        for matrices in self.lattice.representations:
            size = matrices.shape[-1]
            values, vectors = np.linalg.eigh(np.tensordot(self._is_fixed.T / self.repeats[:, None], matrices, 1))
            orbit, which = np.nonzero(values > 1 / 2)
            entries = vectors[orbit, :, which] / np.sqrt(self.repeats[orbit, None])
            places = (size * orbit[:, None] + np.arange(size)).ravel(), np.arange(len(orbit)).repeat(size)
            found.append(csr_array((entries.ravel(), places), shape=(size * len(self.radii), len(orbit))))
        return found


@lru_cache(maxsize=16)
def first_orbits(lattice: Lattice, count: int) -> Orbits:
    return Orbits(lattice, count)
