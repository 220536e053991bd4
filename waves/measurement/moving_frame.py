"""A wave that keeps its shape, as the root of its equations in the frame that moves with it, by Newton's method.

    flow:   F(U) + c U' = 0          map:   F(U)(ξ + c) - U = 0

U is the departure from the invaded state. Behind the grid it keeps its last value, so that the state there is free.
Ahead it goes on like exp(-decay ξ). The phase condition pins one field at one point, and c is an unknown.

Matrices are bands: entry [i, half + o] belongs to row i and column i + o. The Jacobian comes from the chain rule on
bands. The stencil engine's cells give it only by probing, at a convolution for each column of a kernel's band.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import SOLVER_NOISE, UNDERFLOW, Array
from ...core.solvers.newton import newton
from ...models.formulas.calculus import jacobian
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import Expr, indices_of
from ...models.formulas.jets import Jet, Jets
from ...pde.stencil.space.open_line import band_on_open_line
from ...pde.stencil.space.weights import NODES, REACH, derivative_weights, interpolation_weights
from ..theory.edge import Edge
from .window import departure_model, line_stencils

#: The drift c U' is upwinded by one point. A central stencil would not damp a sawtooth in a field without diffusion.
_UPWIND = np.append([0, 0], np.linalg.inv(np.vander(np.arange(1 - REACH, REACH + 2.0), increasing=True))[1])
#: This stencil's sawtooth decays by 0.52 in a cell. A tail must decay more slowly, to stay above it.
MAX_DECAY_PER_CELL = 0.45
#: A simulated profile is a good guess. If this many Jacobians do not lead to a root, there is none nearby.
_MAX_JACOBIANS = 20
#: On long tails, rounding may stall Newton's method at steps of this relative size.
_NOISE = 1e-5
#: A step changes no field by more than this share of its height.
_MAX_STEP = 0.3
#: In a tail, a field's scale is at least this share of what the leading field's decay would give it.
_MIN_SCALE_IN_TAIL = 1e-6

#: For each field, the band of the derivative in it.
_Slopes = dict[int, Array]
#: An expression's values, and a function that gives its slopes. Those cost more, and are not always needed.
_Linearised = tuple[Array, Callable[[], _Slopes]]


@dataclass(frozen=True, eq=False)
class WaveProfile:
    #: [field, cell], with any constrained fields.
    departures: Array
    spacing: float
    speed: float
    #: The field that is pinned, and the cell in which it is. That lies at ξ = 0.
    field: int
    origin: int

    @property
    def x(self) -> Array:
        return (np.arange(self.departures.shape[1]) - self.origin) * self.spacing

    @property
    def sizes(self) -> Array:
        sizes = np.abs(self.departures).max(1)
        return np.where(sizes > 0, sizes, sizes.max())


def _windows(values: Array, half: int) -> Array:
    return sliding_window_view(np.pad(values, half), 2 * half + 1)


def _times(band: Array, values: Array) -> Array:
    return np.einsum("ij,ij->i", band, _windows(values, band.shape[1] // 2))


def _product(first: Array, second: Array) -> Array:
    (count, outer), inner = first.shape, second.shape[1]
    result = np.zeros((count, outer + inner - 1))
    if inner <= outer:
        for offset in range(inner):
            result[:, offset : offset + outer] += first * _windows(second[:, offset], outer // 2)
        return result
    padded = np.pad(second, [(outer // 2, outer // 2), (0, 0)])
    for offset in range(outer):
        result[:, offset : offset + inner] += first[:, offset, None] * padded[offset : offset + count]
    return result


def _applied(band: Array, values: Array, slopes: Callable[[], _Slopes]) -> _Linearised:
    return _times(band, values), lambda: {field: _product(band, own) for field, own in slopes().items()}


def _add(slopes: _Slopes, field: int, band: Array) -> None:
    narrow, wide = sorted([slopes.get(field, np.zeros((len(band), 1))), band], key=lambda part: part.shape[1])
    spare = (wide.shape[1] - narrow.shape[1]) // 2
    slopes[field] = wide + np.pad(narrow, [(0, 0), (spare, spare)])


class _Formula(NamedTuple):
    jets: dict[Expr, Jet]
    #: Its value, and its slope in each jet.
    outputs: tuple[Expr, ...]


@lru_cache(maxsize=256)
def _in_jets(expression: Expr) -> _Formula:
    jets = Jets(0, 1)
    used = jets.used_in(expanded := jets.expanded(expression))
    return _Formula(used, (expanded, *jacobian([expanded], list(used))))


class MovingFrame:
    """On the grid of `guess`. With `is_weighted`, errors are relative in each cell, as an unstable state needs."""

    def __init__(self, edge: Edge, guess: WaveProfile, decay: float, is_weighted: bool) -> None:
        self._model, self._guess = departure_model(edge.model, edge.state, edge.direction), guess
        self._count, self._is_weighted, self._decay_per_cell = len(guess.x), is_weighted, decay * guess.spacing
        self._weights = line_stencils(edge, guess.spacing, decay).kernels
        heading = 1 if guess.speed >= 0 else -1
        self._drift, self.factorisations = self._band(heading * _UPWIND[::-heading] / guess.spacing), 0
        self._kernels: dict[int, Array] = {}
        self._derivatives: dict[int, Array] = {}

    @property
    def work(self) -> float:
        """About the operations in one factorisation."""
        fields, shift = len(self._guess.departures), abs(self._guess.speed) / self._guess.spacing * self._model.is_map
        half = min(max(map(len, self._weights), default=0) / 2 + shift + 2 * REACH, self._count)
        return 4 * self._count * fields**3 * half**2

    def _band(self, weights: Array) -> Array:
        """For a stencil in the order of np.convolve. What it reaches of the tail ahead goes to the last cell."""
        band, half = band_on_open_line(weights, self._count), len(weights) // 2
        tail = np.exp(-self._decay_per_cell * np.arange(half, 0, -1))
        for row in range(min(half, self._count)):
            band[-1 - row, half + row] += weights[: half - row] @ tail[row:]
        spare = max(half - self._count + 1, 0)
        return band[:, spare : band.shape[1] - spare]

    def _atom(self, atom: Expr, state: Array) -> _Linearised:
        if atom.op != "conv":
            (field,) = indices_of("u", atom)
            return state[field], lambda: {field: np.ones((self._count, 1))}
        if (index := atom.value.kernel) not in self._kernels:
            self._kernels[index] = self._band(self._weights[index])
        return _applied(self._kernels[index], *self._linearised(atom.args[0], state))

    def _jet(self, jet: Jet, state: Array) -> _Linearised:
        if jet.order and jet.order not in self._derivatives:
            self._derivatives[jet.order] = self._band(derivative_weights(jet.order, self._guess.spacing))
        atom = self._atom(jet.atom, state)
        return _applied(self._derivatives[jet.order], *atom) if jet.order else atom

    def _linearised(self, expression: Expr, state: Array) -> _Linearised:
        formula, model = _in_jets(expression), self._model
        inputs = [self._jet(jet, state) for jet in formula.jets.values()]
        function = array_function(formula.outputs, (*formula.jets, *model.parameter_symbols))
        value, *factors = function(*(values for values, _ in inputs), *model.parameters)

        def by_chain_rule() -> _Slopes:
            slopes: _Slopes = {}
            for factor, (_, inner) in zip(factors, inputs, strict=True):
                for field, band in inner().items():
                    _add(slopes, field, np.where(np.isfinite(factor), factor, 0.0).reshape(-1, 1) * band)
            return slopes

        return np.broadcast_to(value, self._count), by_chain_rule

    def _shift(self, distance: float) -> Array:
        whole, fraction = divmod(distance / self._guess.spacing, 1)
        half = abs(int(whole)) + REACH
        weights = np.zeros(2 * half + 1)
        weights[half - int(whole) - NODES] = interpolation_weights(np.array(fraction))
        return self._band(weights)

    def _system(self, unknowns: Array) -> tuple[Array, Callable[[], Callable[[Array], Array]]]:
        """The residuals, and what sets up Newton's linear solver. The unknowns are the state and then the speed."""
        model, state, speed = self._model, unknowns[:-1].reshape(-1, self._count), unknowns[-1]
        rows, free = [self._linearised(side, state) for side in model.equations + model.constraints], len(model.fields)
        if model.is_map:
            shift = self._shift(speed)
            rows[:free] = [_applied(shift, *row) for row in rows[:free]]
        residuals, by_speed = np.array([values for values, _ in rows]), np.zeros(state.shape)
        by_speed[:free] = [_times(self._drift, row) for row in (residuals if model.is_map else state)[:free]]
        residuals[:free] += -state[:free] if model.is_map else speed * by_speed[:free]

        def linearise() -> Callable[[Array], Array]:
            jacobian = [slopes() for _, slopes in rows]
            for field in range(free):
                _add(jacobian[field], field, -np.ones((self._count, 1)) if model.is_map else speed * self._drift)
            self._scales, self.factorisations = self._scales_at(state), self.factorisations + 1
            return _BorderedLU(jacobian, by_speed, self._scales, self._guess.field, self._guess.origin)

        return residuals, linearise

    def _scales_at(self, state: Array) -> Array:
        sizes, field = self._guess.sizes[:, None], self._guess.field
        if not self._is_weighted:
            return np.broadcast_to(sizes, state.shape)
        ahead = np.maximum.accumulate(np.abs(state[:, ::-1]), axis=1)[:, ::-1]
        return np.maximum(ahead, _MIN_SCALE_IN_TAIL * sizes * ahead[field] / sizes[field]) + sizes * UNDERFLOW

    def _size_of(self, step: Array) -> float:
        """A tail may change by many times its own size. That delays convergence, but is no reason to damp the step."""
        change = np.abs(step[:-1]).reshape(self._scales.shape)
        in_tails = min((change / self._scales).max(), _MAX_STEP)
        return float(np.maximum((change.max(1) / self._guess.sizes).max(), in_tails))

    def solve(self) -> WaveProfile | None:
        """None if the iteration does not converge."""
        guess = self._guess
        root = newton(
            self._system,
            np.append(guess.departures, guess.speed),
            self._size_of,
            SOLVER_NOISE,
            noise=_NOISE,
            max_step=_MAX_STEP,
            reuses_jacobian=True,
            max_jacobians=_MAX_JACOBIANS,
        )
        if root is None:
            return None
        state = root.x[:-1].reshape(guess.departures.shape)
        # What is left of a field that converges to zero is the iteration's error, and could pass for a wake.
        state[np.abs(state).max(1) < SOLVER_NOISE * guess.sizes] = 0.0
        return replace(guess, departures=state, speed=float(root.x[-1]))


class _BorderedLU:
    """Solves for the changes of the state and of the speed, with LAPACK's banded factors in units of `scales`.

    A shift of the wave makes the Jacobian nearly singular. So its diagonal entry at the pinned point is changed, which
    alters no solution that leaves this point as it is.
    """

    def __init__(self, rows: list[_Slopes], by_speed: Array, scales: Array, field: int, origin: int) -> None:
        from scipy.linalg.lapack import dgbtrf

        (fields, count), self._scales, self._pinned = scales.shape, scales, (field, origin)
        self._half = half = fields * (max(band.shape[1] for row in rows for band in row.values()) // 2 + 1)
        scaled = [
            {g: band * _windows(scales[g], band.shape[1] // 2) / scales[f, :, None] for g, band in row.items()}
            for f, row in enumerate(rows)
        ]
        self._row_sizes = np.array([np.max([np.abs(band).max(1) for band in row.values()], axis=0) for row in scaled])
        # By columns, as LAPACK stores it, with room for those beyond the ends.
        columns = np.zeros((fields * count + 2 * half, 3 * half + 1))
        for f, row in enumerate(scaled):
            for g, band in row.items():
                apart = fields * (np.arange(band.shape[1]) - band.shape[1] // 2) + g - f
                places = half + fields * np.arange(count)[:, None] + f + apart
                columns[places, 2 * half - apart] = band / self._row_sizes[f, :, None]
        columns[half + fields * origin + field, 2 * half] -= 1.0
        self._factors, self._pivots, _ = dgbtrf(columns[half:-half].T, half, half, overwrite_ab=True)
        self._per_speed = self._solve(by_speed)

    def _solve(self, right: Array) -> Array:
        from scipy.linalg.lapack import dgbtrs

        by_cell = (right / self._scales / self._row_sizes).T.ravel()
        solution, _ = dgbtrs(self._factors, self._half, self._half, by_cell, self._pivots)
        return solution.reshape(-1, len(right)).T * self._scales

    def __call__(self, right: Array) -> Array:
        change = self._solve(right)
        of_speed = change[self._pinned] / self._per_speed[self._pinned]
        return np.append(change - of_speed * self._per_speed, of_speed)
