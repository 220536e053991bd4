"""Expressions in the fields, their lags and the noises, evaluated on a grid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...models.formulas.expr import IN_SPACE, ZERO, Expr, computed_nodes, substitute, symbols, walk
from ...models.model import Model
from ..base.grid import Grid
from ..base.pointwise import FIRST_SCALARS, Operands, PointwiseLoop, first_scalars, is_static
from ..coefficients.sampling import TimedRows, call_at, cell_values, sample_across_jumps
from ..spectral.system import SpectralSystem
from ..stencil.assembly.system import StencilSystem
from ..stencil.space.mesh import Mesh


class _WithOperators:
    """They are the right-hand sides of a model whose fields are the symbols that they use."""

    def __init__(self, nodes: Sequence[Expr], given: Sequence[Expr], model: Model, grid: Grid, on_stencils: bool):
        self._used = [row for row, own in enumerate(given) if any(own.value in node.symbols for node in nodes)]
        # A field in its own equation would be carried upwind, but noise has no direction. So those equations are 0.
        first = len(self._used) if on_stencils else 0
        count, self._outputs = max(len(self._used), first + len(nodes)), slice(first, first + len(nodes))
        renamed = dict(zip([given[row] for row in self._used], symbols("u", count), strict=False))
        equations = (ZERO,) * first + substitute(nodes, renamed) + (ZERO,) * (count - self._outputs.stop)
        own = replace(model, fields=model.fields[:1] * count, equations=equations, noise=(), conditions=())
        self._values, self._shape = np.zeros((count, grid.size)), (count, *grid.shape)
        self._system = StencilSystem(own, Mesh(grid)) if on_stencils else SpectralSystem(own, grid)
        if isinstance(self._system, StencilSystem):
            self._system.mark_rough(np.ones(self._values.shape, bool))
            self._values = self._system.state

    def __call__(self, t: float, rows: Array) -> Array:
        self._values[: len(self._used)] = rows[self._used]
        if isinstance(self._system, StencilSystem):
            return self._system.evaluate(t)[self._outputs]
        return self._system.right_side(t, self._values.reshape(self._shape)).reshape(self._values.shape)[self._outputs]


def operators_in(outputs: Sequence[Expr]) -> list[Expr]:
    """The outermost ones."""
    return [node for node in walk(outputs, lambda node: node.op in IN_SPACE) if node.op in IN_SPACE]


class NoiseTerms:
    """`rows` begins with the values of the `given` symbols, and has a spare row for each of `operators_in(outputs)`."""

    def __init__(
        self, outputs: Sequence[Expr], given: Sequence[Expr], rows: Array, model: Model, grid: Grid, on_stencils: bool
    ) -> None:
        nodes, computed = operators_in(outputs), computed_nodes(outputs)
        static = list(filter(is_static, walk(outputs, lambda node: node in nodes or is_static(node))))
        sampled = sample_across_jumps(static, grid, model.parameters).reshape(-1, grid.size) if static else rows[:0]
        self._timed = TimedRows.among(static, partial(cell_values, grid), sampled)
        constants = [*model.parameters, *(model.evaluate(computed) if computed else ())]
        self._scalars = np.array([*first_scalars(1.0, grid.spacings), *constants])
        operands = Operands([*given, *nodes], static, (*FIRST_SCALARS, *model.parameter_symbols, *computed))
        self.values = np.zeros((len(outputs), grid.size))
        self._loop = PointwiseLoop(outputs, operands).bind(rows, sampled, self._scalars, self.values)
        self._rows, self._spare = rows, rows[len(given) :][: len(nodes)]
        self._operators = _WithOperators(nodes, given, model, grid, on_stencils) if nodes else None

    def __call__(self, t: float) -> Array:
        """In a buffer that the next call overwrites."""
        if self._operators:
            self._spare[:] = self._operators(t, self._rows)
        call_at(self._scalars, self._timed, self._loop, t)
        return self.values
