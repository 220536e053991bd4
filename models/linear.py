"""Exact linear, quadratic and cubic responses of a model to Fourier modes on a uniform state.

The equations are differentiated along one, two or three modes (Fréchet derivatives). Each operator then acts on a
product of modes, which is one wave, and so becomes a factor: its symbol at the sum of their wavenumbers. A delay
becomes a factor that depends on the mode's rate (see `characteristic`).
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import TINY, Array
from ..kernels.shapes import SHAPES
from .characteristic import Characteristic, delay_factor
from .constraints import constrained_symbols, on_uniform_states, with_levels_fixed
from .formulas.calculus import jacobian, variation
from .formulas.codegen import array_function, columns, stacked
from .formulas.expr import (
    ONE,
    OPERATORS,
    ZERO,
    Expr,
    Operator,
    T,
    X,
    Y,
    fold,
    on_uniform,
    operator_of,
    rebuilt,
    substitute,
    symbol,
    symbols,
)
from .formulas.solving import solved
from .model import Model

#: An operator, and which of the modes add up to the wave vector that it acts on.
_Slot = tuple[Operator, tuple[int, ...]]
#: The letters of the symbols for the first, second and third mode's amplitudes.
_MODES = "abc"
#: Relative to an eigenvalue, a real or imaginary part that may be rounding. That splits a double one by about 1e-8.
EIGENVALUE_NOISE = 1e-7
#: Relative to the largest eigenvalue, one that is zero up to rounding, as that of a conserved total is.
NEUTRAL = 1e-11
#: At a located bifurcation, the relative distance of an eigenvalue from the critical set. More marks a pole or a jump.
CRITICAL = 1e-6


def _kernel_transform(model: Model, index: int, k: Array, parameters: Array) -> Array:
    recipe = model.kernel_recipes[index]
    if recipe.shape in SHAPES or parameters.ndim == 1:
        return recipe.build(columns(parameters), model.dimension).transform(k)
    shape = np.broadcast_shapes(np.shape(k), parameters.shape[:-1])
    rows = parameters.reshape(math.prod(parameters.shape[:-1]), parameters.shape[-1])
    if not recipe.parameter_indices:
        return recipe.build((), model.dimension).transform(k)
    # Building such a kernel is expensive, so rows with the same values of its own parameters share one.
    _, first, group = np.unique(rows[:, recipe.parameter_indices], return_index=True, return_inverse=True, axis=0)
    group, k = np.broadcast_to(group.reshape(parameters.shape[:-1]), shape), np.broadcast_to(k, shape)
    result = np.empty(shape, complex)
    for i, row in enumerate(first):
        result[group == i] = recipe.build(list(rows[row]), model.dimension).transform(k[group == i])
    return result if result.imag.any() else result.real


def operator_symbol(model: Model, operator: Operator, kx: Any, ky: Any, parameters: Array) -> Any:
    """What the operator multiplies exp(i kx x + i ky y) by; ky is None on a line. A delay leaves it as it is."""
    if operator.name == "delay":
        return 1.0
    if operator.name == "dx":
        return 1j * kx
    if operator.name == "dy":
        return 0.0 if ky is None else 1j * ky
    squared = kx * kx if ky is None else kx * kx + ky * ky
    if operator.kernel is not None:
        return _kernel_transform(model, operator.kernel, kx if ky is None else np.sqrt(squared), parameters)
    if operator.name == "laplace":
        return -squared
    # The mean passes the uniform mode alone.
    return np.where(squared == 0, 1.0, 0.0)


class _Response(NamedTuple):
    #: With the operators turned into factors s0, s1, ...
    sides: tuple[Expr, ...]
    slots: tuple[_Slot, ...]
    #: How the constraints depend on their own fields' first mode, row by row.
    constraint_matrix: tuple[Expr, ...]


@lru_cache(maxsize=128)
def _response(equations: tuple[Expr, ...], constraints: tuple[Expr, ...], order: int) -> _Response:
    """The derivative of this order along the modes a, b, c.

    For each set of the modes, the constrained fields have an amplitude e at which that derivative of their constraints
    vanishes (implicit differentiation).
    """
    count, modes = len(equations), range(order)
    sets = [chosen for size in range(order + 1) for chosen in itertools.combinations(modes, size)]
    spare = iter(symbols("e", len(sets) * len(constraints)))
    amplitudes = {chosen: [next(spare) for _ in constraints] for chosen in sets}
    amplitudes[()] = list(constrained_symbols(count, constraints))
    carriers = {e.value: set(chosen) for chosen in sets[1:] for e in amplitudes[chosen]}
    carriers |= {a.value: {mode} for mode in modes for a in symbols(_MODES[mode], count)}
    derived: dict[tuple[int, ...], tuple[Expr, ...]] = {(): equations + with_levels_fixed(count, constraints)}
    for *before, mode in sets[1:]:
        changes = dict(zip(symbols("u", count), symbols(_MODES[mode], count), strict=True))
        for chosen in (chosen for chosen in sets if max(chosen, default=-1) < mode):
            changes |= zip(amplitudes[chosen], amplitudes[(*chosen, mode)], strict=True)
        if constraints or before == list(range(mode)):
            derived[(*before, mode)] = variation(derived[tuple(before)], changes)
    slots: dict[_Slot, Expr] = {}

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in OPERATORS:
            return rebuilt(node, args)
        carried = tuple(sorted({mode for name in node.symbols for mode in carriers.get(name, ())}))
        if not carried:
            return on_uniform(node.op, node.value, args[0])
        return slots.setdefault((operator_of(node), carried), symbol(f"s{len(slots)}")) * args[0]

    known = dict(zip(amplitudes[()], on_uniform_states(count, constraints) or (), strict=True))
    matrix = substitute(jacobian(fold(derived[0,][count:], rule), amplitudes[0,]), known)
    for chosen in sets[1:] if constraints else ():
        residuals = substitute(fold(derived[chosen][count:], rule), known)
        known |= zip(amplitudes[chosen], solved(residuals, amplitudes[chosen]) or (), strict=True)
    sides = fold(derived[sets[-1]][:count], rule)
    return _Response(substitute(sides, known) if known else sides, tuple(slots), matrix)


@lru_cache(maxsize=128)
def _matrix_entries(equations: tuple[Expr, ...], constraints: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return jacobian(_response(equations, constraints, 1).sides, symbols("a", len(equations)))


@lru_cache(maxsize=128)
def _lagged_entries(equations: tuple[Expr, ...], constraints: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """For each delay in turn, the matrix that its factor multiplies."""
    entries, slots = _matrix_entries(equations, constraints), _response(equations, constraints, 1).slots
    factors = [s for s, (operator, _) in zip(symbols("s", len(slots)), slots, strict=True) if operator.lag]
    return tuple(entry for factor in factors for entry in variation(entries, {factor: ONE}))


@lru_cache(maxsize=128)
def own_entry_at_zero(equations: tuple[Expr, ...], constraints: tuple[Expr, ...], field: int) -> Expr:
    """The field's diagonal entry of J(k), in any state in which that field is absent."""
    entry = _matrix_entries(equations, constraints)[field * (len(equations) + 1)]
    return substitute([entry], {symbol(f"u{field}"): ZERO})[0]


class Mode(NamedTuple):
    vector: Array
    #: kx + i ky, so that a product with exp(iθ) turns it.
    wavevector: complex
    #: Its rate of growth, or for a map its multiplier. Only delayed terms depend on it.
    rate: complex

    def conjugate(self) -> "Mode":
        return Mode(self.vector.conj(), -self.wavevector, self.rate.conjugate())


class Linearisation:
    """The matrix J(k) with d/dt û = J(k) û for a small mode û exp(ikx). With delays, see `characteristic`.

    States and parameters have their entries along the last axis; the other axes broadcast against k.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        response = _response(model.equations, model.constraints, 1)
        self.operators = [operator for operator, _ in response.slots]
        self._known = (*model.field_symbols, *model.parameter_symbols)
        arguments = (*self._known, *symbols("s", len(self.operators)), T, X, Y)
        self._entries = array_function(_matrix_entries(model.equations, model.constraints), arguments)
        self._constraint_entries = partial(array_function, response.constraint_matrix, arguments)
        self._arguments, self._lags = arguments, tuple(operator.lag for operator in self.operators if operator.lag)

    def entries(
        self, state: Array, factor: Callable[[Operator], Any], parameters: Array, place: Sequence[Any] = (0.0, 0.0, 0.0)
    ) -> list[Any]:
        """The entries row by row, for any factors of the operators, with coefficients frozen at (t, x, y)."""
        factors = map(factor, self.operators)
        return self._entries(*columns(state), *columns(parameters), *factors, *map(np.asarray, place))

    def constraint_determinant(self, state: Array, factor: Callable[[Operator], Any]) -> Array:
        """J has its poles where this vanishes."""
        factors, size = list(map(factor, self.operators)), len(self.model.constraints)
        entries = self._constraint_entries()(*state, *self.model.parameters, *factors, *np.zeros(3))
        flat = stacked(entries, np.broadcast_shapes(*map(np.shape, factors)))
        return np.linalg.det(flat.reshape(*flat.shape[:-1], size, size))

    def characteristic_for(
        self,
        state: Array,
        factor: Callable[[Operator], Any],
        parameters: Array,
        shape: tuple[int, ...],
        place: Sequence[Any] = (0.0, 0.0, 0.0),
    ) -> Characteristic:
        """For any factors of the operators in space, as `entries` takes them."""
        model, size, count = self.model, state.shape[-1], len(self._lags)
        with np.errstate(all="ignore"):
            factors = [0.0 if operator.lag else factor(operator) for operator in self.operators]
        values = (*columns(state), *columns(parameters), *factors, *map(np.asarray, place))
        entries, lengths = self._entries(*values), []
        if count:
            entries += array_function(_lagged_entries(model.equations, model.constraints), self._arguments)(*values)
            lengths = array_function(self._lags, model.parameter_symbols)(*columns(parameters))
        flat = stacked(entries, shape)
        if np.iscomplexobj(flat) and not flat.imag.any():
            flat = flat.real
        blocks = flat.reshape(*flat.shape[:-1], 1 + count, size, size)
        return Characteristic(
            blocks[..., 0, :, :], blocks[..., 1:, :, :], stacked(lengths, flat.shape[:-1]), model.is_map
        )

    def characteristic(self, state: Array, k: Any, parameters: Array | None = None, ky: Any = None) -> Characteristic:
        values, k = self.model.parameters if parameters is None else parameters, np.asarray(k)
        shape = np.broadcast_shapes(k.shape, state.shape[:-1], values.shape[:-1])
        # Arithmetic on numbers is ten times quicker than on arrays of one entry.
        state, values = (rows.ravel() if math.prod(rows.shape[:-1]) == 1 else rows for rows in (state, values))
        return self.characteristic_for(state, lambda op: operator_symbol(self.model, op, k, ky, values), values, shape)

    def matrix(self, state: Array, k: Any, parameters: Array | None = None, ky: Any = None) -> Array:
        """J(k). With delays, it is that of a stationary mode."""
        return self.characteristic(state, k, parameters, ky).at_rest

    def _components(self, wavevector: complex) -> tuple[Any, Any]:
        return np.float64(wavevector.real), np.float64(wavevector.imag) if wavevector.imag else None

    def characteristic_at(self, state: Array, wavevector: complex) -> Characteristic:
        """For one wave vector kx + i ky."""
        kx, ky = self._components(wavevector)
        return self.characteristic(state, kx, ky=ky)

    def _factor_on(self, operator: Operator, modes: Sequence[Mode]) -> Any:
        model = self.model
        if operator.lag:
            (mode,) = modes
            return delay_factor(mode.rate, model.evaluate([operator.lag])[0], model.is_map)
        kx, ky = self._components(sum(mode.wavevector for mode in modes))
        return operator_symbol(model, operator, kx, ky, model.parameters)

    def form(self, state: Array, modes: Sequence[Mode]) -> Array:
        """The second or third derivative of the right-hand side along the modes."""
        model = self.model
        outputs, slots, _ = _response(model.equations, model.constraints, len(modes))
        amplitudes = [s for mode in _MODES[: len(modes)] for s in symbols(mode, len(state))]
        function = array_function(outputs, (*self._known, *amplitudes, *symbols("s", len(slots))))
        factors = [self._factor_on(operator, [modes[i] for i in used]) for operator, used in slots]
        vectors = np.concatenate([mode.vector for mode in modes])
        return np.array(function(*state, *model.parameters, *vectors, *factors), complex)


def is_oscillatory(values: Any) -> Array:
    """Marks the eigenvalues that are truly complex."""
    return np.abs(values.imag) > EIGENVALUE_NOISE * np.abs(values)


def exponents(values: Array, is_map: bool) -> Array:
    """The exponential growth rates that a flow's eigenvalues, or a map's multipliers, stand for."""
    return np.log(np.abs(values) + TINY) if is_map else values.real


def critical_vectors(mode: Characteristic, root: complex) -> tuple[Array, Array]:
    """Right and left eigenvectors q and p with <q, q> = <p, q> = 1. With delays the second is <p, (1 - J'(λ)) q>."""
    left, _, right = np.linalg.svd(mode.matrix(root) - root * np.eye(len(mode.instant)))
    q, p = right[-1].conj(), left[:, -1]
    return q, p / np.vdot(mode.derivative(root) @ q, p)
