"""The largest rate ω of tails exp(ωt - sx) φ(x), where φ has the habitat's period.

The stencil engine's exact Jacobian on several periods is folded onto one. Each entry is weighted by exp(s × the
distance that it spans).
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import ROUNDING, TINY, Array, Span
from ...core.solvers.newton import MAX_ITERATIONS_IF_SLOW
from ...models.model import Model
from ...pde.base.engine import Constrained, Problem
from ...pde.base.grid import Grid
from ...pde.stencil.assembly.system import StencilSystem
from ...pde.stencil.constraints import relaxed
from ...pde.stencil.space.mesh import Mesh

#: Without a positive eigenvector, ARPACK's shift exceeds the largest row sum by this share of the row sums' size.
_SHIFT_MARGIN = 0.1
#: The principal eigenvalue is then among this many nearest to the shift.
_NEAREST_EIGENVALUES = 3


def _perron_root(matrix: Any, balance: Array) -> float | None:
    """By Noda's iteration: inverse iteration from above, with the largest row sum of the rebalanced matrix as shift.

    None unless the eigenvector is positive, as it is where the invaders only help each other. `balance` is a guess at
    that vector, and is improved in place for the next call.
    """
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import splu

    count, bound = matrix.shape[0], np.inf
    rounding = ROUNDING * abs(matrix).max() + TINY
    matrix = diags_array(1 / balance) @ matrix @ diags_array(balance)
    for _ in range(MAX_ITERATIONS_IF_SLOW):
        last, bound = bound, float(matrix.sum(1).max())
        if last - bound < rounding:
            return bound
        vector = splu(((bound + rounding) * eye_array(count) - matrix).tocsc()).solve(np.ones(count))
        if not (vector > 0).all():
            break
        matrix = diags_array(1 / vector) @ matrix @ diags_array(vector)
        balance *= vector / (balance * vector).max()
    balance[:] = 1.0
    return None


class BlochOperator:
    """`ahead` is the invaded state in the cells of one period. `periods` must be more than any stencil spans."""

    def __init__(self, model: Model, period: Span, periods: int, ahead: Array, invaders: list[int]) -> None:
        low, length, cells = period[0], period[1] - period[0], ahead.shape[1]
        grid = Grid(((low, low + periods * length),), (periods * cells,))
        constrained = Constrained(model, None) if model.constraints else None
        whole = relaxed(Problem(model, grid, np.tile(ahead, periods), 1.0, constrained=constrained))
        system, fields = StencilSystem(whole.model, Mesh(grid)), [*invaders, *range(len(ahead), len(whole.values))]
        system.state[:] = whole.values
        with np.errstate(all="ignore"):
            system.evaluate(0.0)
            system.linearise()
        entries = []
        for column, (field, cell) in enumerate((field, cell) for field in fields for cell in range(cells)):
            system.direction[:], source = 0.0, periods // 2 * cells + cell
            system.direction[field, source] = 1.0
            rows, places = np.nonzero(response := system.vary()[fields])
            parts = rows * cells + places % cells, np.full(len(rows), column), places - source, response[rows, places]
            entries.append(parts)
        self._rows, self._columns, apart, self._values = map(np.concatenate, zip(*entries, strict=True))
        self._size, self._free = len(fields) * cells, len(invaders) * cells
        if not ((self._rows < self._free) & (self._columns >= self._free)).any():
            # While the invaders are rare, the constrained fields do not act on them.
            kept, self._size = (self._rows < self._free), self._free
            self._rows, self._columns, apart, self._values = (
                part[kept] for part in (self._rows, self._columns, apart, self._values)
            )
        self._distances, self._is_map = apart * length / cells, model.is_map
        self._balance = np.ones(self._size)

    def rate(self, s: float) -> float:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import eigs

        values = self._values * np.exp(s * self._distances)
        matrix = csc_array((values, (self._rows, self._columns)), shape=(self._size,) * 2)
        if self._free < self._size or (leading := _perron_root(matrix, self._balance)) is None:
            sums = matrix.sum(1)[: self._free]
            shift = sums.max() + _SHIFT_MARGIN * (np.abs(sums).max() or 1.0)
            nearest = eigs(matrix, _NEAREST_EIGENVALUES, sigma=shift, v0=np.ones(self._size), return_eigenvectors=False)
            leading = nearest.real.max()
        return math.log(max(leading, TINY)) if self._is_map else float(leading)
