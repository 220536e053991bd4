"""The values of fields that were eliminated from a model (see `base.elimination`), from those of the others."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import ZERO, T
from ..base.elimination import Eliminated
from ..base.grid import Grid
from .system import SpectralSystem


class ConstrainedFields:
    def __init__(self, eliminated: Eliminated) -> None:
        model, self._solutions = eliminated.model, eliminated.solutions
        names = model.fields + model.fields[:1] * len(self._solutions)
        # They are the right-hand sides of further fields.
        self._model = replace(model, fields=names, equations=(ZERO,) * len(model.fields) + self._solutions, noise=())
        self._system: SpectralSystem | None = None

    def __call__(self, t: float, values: Array, grid: Grid | None) -> Array:
        model, blank = self._model, np.zeros((len(self._solutions), *values.shape[1:]))
        if grid is None:
            function = array_function(self._solutions, (*model.field_symbols, *model.parameter_symbols, T))
            return np.array(function(*values, *blank, *model.parameters, np.float64(t)), float)
        if self._system is None or self._system.grid != grid:
            self._system = SpectralSystem(model, grid)
        return self._system.right_side(t, np.concatenate([values, blank]))[len(values) :]
