"""How a mesh keeps a barrier shut (see `pde.coefficients.barriers`).

A face is closed if a barrier lies anywhere between its two cells' centres. The coefficients of the diffusivity are then
sampled in the barrier instead of at the face. Where the diffusivity belongs to the cells, as in D*laplace(u), the same
holds for the cells in a barrier, or for the one nearest to it. No stencil but that of second order comes near either.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ....core.arrays import SOLVER_NOISE, Array
from ....models.formulas.expr import Expr, walk
from ....models.model import Model
from ...coefficients.barriers import Barriers
from ...coefficients.cuts import evaluate
from ..space.mesh import Mesh
from ..space.slots import CENTRES


class ClosedFaces:
    """Arrays have the mesh's shape. Along an axis, index i at the faces is the face before cell i."""

    def __init__(self, model: Model, mesh: Mesh, barriers: Barriers) -> None:
        self._model, self._mesh, self._barriers = model, mesh, barriers
        varying = walk(own for along in barriers.diffusivities for own in along)
        self._shared = {node for node in varying if node.uses("x", "y") and node.args}

    def _zeros(self, axis: int, places: Array) -> Array:
        zeros = self._barriers.zeros_between(axis, self._mesh.across(axis), places)
        return (zeros if axis else zeros.T).reshape(self._mesh.grid.shape)

    def _zeros_at_faces(self, axis: int) -> Array:
        own, grid = self._mesh.axes[axis], self._mesh.grid
        before_first = own.centres[-1] - grid.lengths[axis] if grid.wraps[axis] else own.faces[0]
        return self._zeros(axis, np.append(before_first, own.centres))

    @cached_property
    def beside(self) -> Array:
        """Marks the cells that follow the first or the last closed face of a barrier."""
        marks = np.zeros(self._mesh.grid.shape, bool)
        for axis in range(marks.ndim):
            is_closed = ~np.isnan(self._zeros_at_faces(axis))
            marks |= is_closed & ~(np.roll(is_closed, 1, axis) & np.roll(is_closed, -1, axis))
        return marks

    def _moved_places(self, location: int) -> tuple[Array, list[Array]]:
        """The flat indices of the faces or cells that are sampled in a barrier, and where."""
        axes = self._mesh.axes
        places = [place.copy() for place in np.meshgrid(*(own.centres for own in axes), indexing="ij")]
        is_moved = np.zeros(self._mesh.grid.shape, bool)
        for axis in [location] if location != CENTRES else range(len(axes) * self._barriers.in_cells):
            zeros = self._zeros_at_faces(axis) if location != CENTRES else self._zeros(axis, axes[axis].faces)
            is_new = ~np.isnan(zeros) & ~is_moved
            places[axis][is_new], is_moved = zeros[is_new], is_moved | is_new
        return np.flatnonzero(is_moved), [place[is_moved] for place in places]

    def _is_part_of_diffusivity(self, coefficient: Expr) -> bool:
        return not coefficient.uses("t") and not self._shared.isdisjoint(walk([coefficient]))

    def close(self, location: int, coefficients: Sequence[Expr], samples: Array, cells: Array) -> None:
        """Change `samples`, which are [coefficient, entry]. `cells` has each entry's flat index in the mesh."""
        moved, places = self._moved_places(location)
        entries = np.flatnonzero(np.isin(cells, moved))
        for coefficient, row in zip(coefficients, samples, strict=True):
            if len(entries) and self._is_part_of_diffusivity(coefficient):
                (values,) = evaluate([coefficient], places, self._model.parameters)
                # A single zero has been located only to rounding.
                values[np.abs(values) < SOLVER_NOISE * np.abs(row).max()] = 0.0
                row[entries] = values[np.searchsorted(moved, cells[entries])]
