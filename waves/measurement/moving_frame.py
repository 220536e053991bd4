"""A wave that keeps its shape, as the root of its equations in the frame that moves with it, by Newton's method.

    flow:   F(U) + c U' = 0          map:   F(U)(ξ + c) - U = 0

U is the departure from the invaded state. Behind the grid it keeps its last value, so that the state there is free.
Ahead it goes on like exp(-decay ξ). One field is held at one point, which fixes the wave's place and frees c.

Matrices are bands: entry [i, half + o] belongs to row i and column i + o.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import UNDERFLOW, Array
from ...models.formulas.calculus import jacobian
from ...models.formulas.codegen import array_function
from ...models.formulas.expr import Expr, indices_of
from ...models.formulas.jets import Jet, Jets
from ...models.model import Model
from ...pde.stencil.space.weights import NODES, REACH, derivative_weights, interpolation_weights
from ..theory.edge import Edge
from .window import departure_model, kernel_weights

#: The drift c U' has two more points on the side that it comes from. A central stencil would leave a sawtooth undamped
#: in a field that does not diffuse. This one's falls by 0.52 a cell, and a tail must fall more slowly to stay above it.
_UPWIND = np.append([0, 0], np.linalg.inv(np.vander(np.arange(1 - REACH, REACH + 2.0), increasing=True))[1])
MOST_DECAY_PER_CELL = 0.45
_MOST_ITERATIONS = 20
#: Against the local size, a change at which the iteration has converged; and one below which it may stall on rounding.
_CONVERGED, _ROUNDING = 1e-8, 1e-5
#: A step changes no field by more than this share of its size. After a change below the second, the factors are kept.
_LONGEST_STEP, _KEEPS_FACTORS = 0.3, 1e-4
#: In a tail, a field's scale is at least this share of what the leading field's decay would give it.
_LEAST_IN_TAIL = 1e-6

#: For each field, the band of the derivative in it.
_Slopes = dict[int, Array]


@dataclass(frozen=True, eq=False)
class Profile:
    #: [field, cell], with any constrained fields. The point that is held lies at ξ = 0.
    departures: Array
    spacing: float
    speed: float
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
    """On the grid of `guess`. With `is_weighted`, each cell counts against its own size, as an unstable state needs."""

    def __init__(self, edge: Edge, guess: Profile, decay: float, is_weighted: bool) -> None:
        self._model: Model = departure_model(edge.model, edge.state, edge.direction)
        self._guess, self._count, self._is_weighted = guess, guess.departures.shape[1], is_weighted
        self._decay_per_cell, self._derivatives = decay * guess.spacing, dict[int, Array]()
        self._weights = [
            kernel_weights(kernel, guess.spacing, decay if felt.any() else 0.0, edge.direction)[::-1]
            for kernel, felt in zip(edge.kernels, edge.felt, strict=True)
        ]
        self._kernels: dict[int, Array] = {}
        self.factorisations = 0

    @property
    def work(self) -> float:
        """About the operations in one factorisation."""
        fields, shift = len(self._guess.departures), abs(self._guess.speed) / self._guess.spacing * self._model.is_map
        half = min(max(map(len, self._weights), default=0) / 2 + shift + 2 * REACH, self._count)
        return 4 * self._count * fields**3 * half**2

    def _band(self, weights: Array) -> Array:
        """For weights on the offsets from -half to half. What reaches beyond an end goes to the cell there."""
        half, cells = len(weights) // 2, np.arange(self._count)
        columns = cells[:, None] + np.arange(-half, half + 1)
        beyond = np.maximum(columns - (self._count - 1), 0)
        entries = weights * np.exp(-self._decay_per_cell * np.arange(half + 1))[beyond]
        band = np.where((columns >= 0) & (beyond == 0), entries, 0.0)
        near = cells[:half]
        band[near, half - near] += np.where(columns[near] < 0, entries[near], 0.0).sum(1)
        band[-1 - near, half + near] += np.where(beyond[-1 - near] > 0, entries[-1 - near], 0.0).sum(1)
        spare = max(half - self._count + 1, 0)
        return band[:, spare : band.shape[1] - spare]

    def _atom(self, atom: Expr, state: Array) -> tuple[Array, _Slopes]:
        if atom.op != "conv":
            (field,) = indices_of("u", atom)
            return state[field], {field: np.ones((self._count, 1))}
        if (index := atom.value.kernel) not in self._kernels:
            self._kernels[index] = self._band(self._weights[index])
        return self._applied(self._kernels[index], *self._linearised(atom.args[0], state))

    def _applied(self, band: Array, values: Array, slopes: _Slopes) -> tuple[Array, _Slopes]:
        return _times(band, values), {f: _product(band, own) for f, own in slopes.items() if self._needs_slopes}

    def _jet(self, jet: Jet, state: Array) -> tuple[Array, _Slopes]:
        if jet.order and jet.order not in self._derivatives:
            self._derivatives[jet.order] = self._band(derivative_weights(jet.order, self._guess.spacing)[::-1])
        atom = self._atom(jet.atom, state)
        return self._applied(self._derivatives[jet.order], *atom) if jet.order else atom

    def _linearised(self, expression: Expr, state: Array) -> tuple[Array, _Slopes]:
        formula, model = _in_jets(expression), self._model
        inputs = [self._jet(jet, state) for jet in formula.jets.values()]
        function = array_function(formula.outputs, (*formula.jets, *model.parameter_symbols))
        value, *factors = (
            np.broadcast_to(v, self._count) for v in function(*(v for v, _ in inputs), *model.parameters)
        )
        slopes: _Slopes = {}
        for factor, (_, inner) in zip(factors, inputs, strict=True):
            for field, band in inner.items() if self._needs_slopes else ():
                _add(slopes, field, np.where(np.isfinite(factor), factor, 0.0)[:, None] * band)
        return value, slopes

    def _shift(self, distance: float) -> Array:
        whole, fraction = divmod(distance / self._guess.spacing, 1)
        half = abs(int(whole)) + REACH
        weights = np.zeros(2 * half + 1)
        weights[half + int(whole) + NODES] = interpolation_weights(np.array(fraction))
        return self._band(weights)

    def _equations(self, state: Array, speed: float) -> tuple[Array, Array, list[_Slopes]]:
        """The residuals, and their derivatives in the speed and in the fields."""
        model, heading = self._model, 1 if self._guess.speed >= 0 else -1
        drift = self._band(heading * _UPWIND[::heading] / self._guess.spacing)
        residuals, by_speed, rows = np.zeros(state.shape), np.zeros(state.shape), []
        for field, expression in enumerate(model.equations + model.constraints):
            residuals[field], slopes = self._linearised(expression, state)
            if field < len(model.fields) and model.is_map:
                residuals[field], slopes = self._applied(self._shift(speed), residuals[field], slopes)
                by_speed[field] = _times(drift, residuals[field])
                residuals[field] -= state[field]
                _add(slopes, field, -np.ones((self._count, 1)))
            elif field < len(model.fields):
                by_speed[field] = _times(drift, state[field])
                residuals[field] += speed * by_speed[field]
                _add(slopes, field, speed * drift)
            rows.append(slopes)
        return residuals, by_speed, rows

    def _scales(self, state: Array) -> Array:
        sizes, field = self._guess.sizes[:, None], self._guess.field
        if not self._is_weighted:
            return np.broadcast_to(sizes, state.shape)
        ahead = np.maximum.accumulate(np.abs(state[:, ::-1]), axis=1)[:, ::-1]
        return np.maximum(ahead, _LEAST_IN_TAIL * sizes * ahead[field] / sizes[field]) + sizes * UNDERFLOW

    def solve(self) -> Profile | None:
        """None if the iteration does not converge."""
        guess, last = self._guess, np.inf
        state, speed = guess.departures.copy(), guess.speed
        for _ in range(_MOST_ITERATIONS):
            self._needs_slopes = last > _KEEPS_FACTORS
            with np.errstate(all="ignore"):
                residuals, by_speed, rows = self._equations(state, speed)
                if self._needs_slopes:
                    factors = _Factors(rows, self._scales(state), guess.field, guess.origin)
                    self.factorisations += 1
                change, along = factors.solve(-residuals), factors.solve(by_speed)
                faster = change[guess.field, guess.origin] / along[guess.field, guess.origin]
                change -= faster * along
                size = float(np.abs(change / factors.scales).max())
            if not size < np.inf:
                return None
            share = min(_LONGEST_STEP / (np.abs(change / guess.sizes[:, None]).max() + UNDERFLOW), 1.0)
            state, speed = state + share * change, speed + share * faster
            if size < _CONVERGED or last / 2 < size < _ROUNDING:
                # What is left of a field that converges to zero is the iteration's error, and could pass for a wake.
                state[np.abs(state).max(1) < _CONVERGED * guess.sizes] = 0.0
                return Profile(state, guess.spacing, float(speed), guess.field, guess.origin)
            last = size
        return None


class _Factors:
    """Of the Jacobian in units of `scales`, by LAPACK.

    A shift of the wave makes that nearly singular. So the entry of the point that is held is made larger, which changes
    no solution that leaves this point as it is.
    """

    def __init__(self, rows: list[_Slopes], scales: Array, field: int, origin: int) -> None:
        from scipy.linalg.lapack import dgbtrf

        (fields, count), self.scales = scales.shape, scales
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

    def solve(self, right: Array) -> Array:
        from scipy.linalg.lapack import dgbtrs

        by_cell = (right / self.scales / self._row_sizes).T.ravel()
        solution, _ = dgbtrs(self._factors, self._half, self._half, by_cell, self._pivots)
        return solution.reshape(-1, len(right)).T * self.scales
