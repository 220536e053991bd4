"""The past of delayed fields in the stencil engines' own form: [field, cell], less the base."""

import numpy as np

from ....core.arrays import Array
from ....models.model import Model
from ...base.engine import Problem
from ...base.grid import fft_friendly_size
from ...delays.history import Prehistory, Samples, delayed_fields
from ..space.mesh import Mesh
from ..space.remap import remap

#: For a graded mesh, a formula is sampled on this many equal cells to each of its own.
_EVEN_PER_GRADED = 8


def prehistory_on(problem: Problem, mesh: Mesh, base: Array) -> Prehistory | None:
    if (before := problem.prehistory) is None:
        return None
    even = mesh.grid.resized([fft_friendly_size(_EVEN_PER_GRADED * mesh.grid.size)]) if mesh.grading else mesh.grid

    def fields(t: float) -> Array:
        values = remap(before(t, even), Mesh(even), mesh)
        return values.reshape(len(values), -1) - base[: len(values), None]

    return fields


def moved(samples: Samples, old: Mesh, new: Mesh) -> Samples:
    return samples.mapped(lambda rows: remap(rows.reshape(-1, *old.grid.shape), old, new).reshape(len(rows), -1))


def shifted(samples: Samples, model: Model, offsets: Array) -> Samples:
    """With a number for each field added."""
    return samples.mapped(lambda rows: np.add(rows, offsets[delayed_fields(model), None]))
