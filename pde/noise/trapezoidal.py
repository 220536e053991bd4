"""Long steps on stencils for fields that diffuse quickly: a cycle of linearly implicit trapezoidal steps.

    (1 - hA/2) (a - u) = h f(u) + δ,      (1 - hA/2) (u⁺ - a) = h (f(u) + f(a))/2 + δ - (a - u)

δ is what the noise alone does to the fields half a step on. A is a recent Jacobian, without any kernels; the
order is 2 for any A. If f = Au, the stationary covariance is exact at any h, whereas splitting loses the variance of
all modes that decay within a step.

The trapezoidal rule damps only the modes with hλ near -2. So a step is cut into substeps that shrink geometrically,
as in the cycles of ADI, and each mode meets one that damps it. Their number grows like the logarithm of the stiffness.
"""

import math
from collections.abc import Callable

import numpy as np

from ...core.arrays import Array, own_units
from ..base.engine import Problem
from ..stencil.assembly.jacobian import MatrixEntries, SecondOrderJacobian
from .random_numbers import divided
from .splitting import SplittingStepper
from .stepper import NoiseStep

#: Each substep is this many times the next. A cycle then damps every stiff mode at least ninefold.
_SUBSTEP_RATIO = 4
#: The trapezoidal rule removes the mode with this hλ in one step.
_BEST_DAMPED = 2.0
#: The most `_mismatch` at which the matrix still serves. Reactions alone stay below it by default.
_MOST_MISMATCH = 0.2
#: Splitting keeps the variance to about 1% if h D Σ 1/Δx² is below this.
DIFFUSION_NUMBER = 0.2
#: The factorisations that are kept: those of two cycles, so that a step may change back and forth.
_CYCLES_KEPT = 2


def substeps_for(number: float) -> int:
    """The number of substeps for a step with this h D Σ 1/Δx². The shortest wave has four times that as its hλ."""
    return round(math.log(max(4 * number / _BEST_DAMPED, 1.0), _SUBSTEP_RATIO)) + 1


class TrapezoidalStepper(SplittingStepper):
    """A step without substeps is that of the base class, which keeps signs and empty ground."""

    def __init__(self, problem: Problem, bounds: Array) -> None:
        super().__init__(problem, bounds)
        self.matrix: MatrixEntries | None = None
        self._solvers: dict[float, Callable[[Array], Array]] = {}
        self._needs_lags = any(term.uses("L") for term in problem.model.noise)

    def _mismatch(self, matrix: MatrixEntries, sizes: Array, h: float) -> float:
        """The largest h |J - A| / (1 + h |A|) on the longest wave and the shortest, for the system's Jacobian J."""
        grid, (count, cells), found = self._problem.domain, self.state.shape, []
        (equations, rows), (fields, columns) = np.divmod(matrix.rows, cells), np.divmod(matrix.columns, cells)
        places = np.ravel_multi_index((equations, fields, rows), (count, count, cells))
        # Each field is measured against its own size.
        units = (sizes[:, None] / sizes)[..., None]
        for wave in np.ones(cells), (-1.0) ** np.indices(grid.shape).sum(0).ravel():
            held = np.bincount(places, matrix.values * wave[columns], count**2 * cells).reshape(count, count, cells)
            found.append(h * np.abs(self._system.responses(wave) - held) / (units + h * np.abs(held)))
        return float(np.max(found))

    def suits(self, t: float, length: float, sizes: Array) -> bool:
        """Whether the matrix still describes the state. If not, it is renewed for the next check."""
        self._system.linearise_at(t, self.state)
        if self.matrix is not None and self._mismatch(self.matrix, own_units(sizes), length / 2) <= _MOST_MISMATCH:
            return True
        self.matrix, self._solvers = SecondOrderJacobian(self._system).entries(), {}
        return False

    def _solver(self, matrix: MatrixEntries, h: float, kept: int) -> Callable[[Array], Array]:
        if h in self._solvers:
            # The one that was used least recently comes first.
            self._solvers[h] = self._solvers.pop(h)
        else:
            # Only these steps need SciPy, which is slow to import.
            from scipy.sparse import eye_array
            from scipy.sparse.linalg import splu

            size = self.state.size
            self._solvers[h] = splu(eye_array(size, format="csc") - h / 2 * matrix.sparse(size), "MMD_AT_PLUS_A").solve
            while len(self._solvers) > kept:
                del self._solvers[next(iter(self._solvers))]
        return self._solvers[h]

    def _substep(self, step: NoiseStep, values: Array) -> Array:
        assert self.matrix is not None
        t, h, shape, increments = step.t, step.length, values.shape, self.increments
        solve = self._solver(self.matrix, h, _CYCLES_KEPT * step.substeps)
        half_change, middle = h / 2 * self._rates(t, values), values
        if increments.is_multiplicative:
            middle = values + solve(half_change.ravel()).reshape(shape)
        if self._needs_lags:
            self._rates(t + h / 2, middle)
        self._prepare_increments(middle)
        increments.apply(t + h / 2, h, step.normals, step.is_reversed)
        known = increments.values - middle + half_change
        change = solve((known + half_change).ravel()).reshape(shape)
        ahead = values + change
        known += h / 2 * self._rates(t + h, ahead) - change
        return ahead + solve(known.ravel()).reshape(shape)

    def _lengths(self, step: NoiseStep) -> tuple[list[float], list[float]]:
        """The lengths of the substeps, and of the split steps after them.

        A frame is reached by the same substeps as far as they go, since others would need factorisations of their own.
        """
        weights = [float(_SUBSTEP_RATIO) ** -level for level in range(step.substeps)]
        cycle = [step.whole * weight / sum(weights) for weight in weights]
        if step.length == step.whole:
            return cycle, []
        lengths, left = list[float](), step.length
        for length in cycle:
            count, left = divmod(left, length)
            lengths += [length] * int(count)
        count = math.ceil(left * self._diffusivities.max() * self._per_cell.sum() / DIFFUSION_NUMBER)
        return lengths, [left / max(count, 1)] * max(count, left > 0)

    def stepped(self, step: NoiseStep) -> Array:
        if not step.substeps:
            return super().stepped(step)
        implicit, split = self._lengths(step)
        lengths, t, values = implicit + split, step.t, self.state
        normals = divided(step.normals, np.array(lengths) / step.length, self._problem.seed, step.number)
        for index, length in enumerate(lengths):
            advance = self._substep if index < len(implicit) else self._split_step
            values, t = advance(step._replace(t=t, length=length, normals=normals[index]), values), t + length
        return values
