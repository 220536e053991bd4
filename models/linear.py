"""Exact linear, quadratic and cubic responses of a model to Fourier modes on a uniform state.

The equations are differentiated along one, two or three modes (Fréchet derivatives). Each operator then acts on a
product of modes, which is one wave, and so becomes a factor: its symbol at the sum of their wavenumbers.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import TINY, Array
from ..kernels.shapes import SHAPES
from .calculus import jacobian, variation
from .codegen import array_function, columns, stacked
from .constraints import constrained_symbols, on_uniform_states, with_levels_fixed
from .expr import (
    OPERATORS,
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
from .model import Model
from .solving import solved

#: An operator, and which of the modes add up to the wave vector that it acts on.
_Slot = tuple[Operator, tuple[int, ...]]
#: The letters of the symbols for the first, second and third mode's amplitudes.
_MODES = "abc"
#: An eigenvalue is complex if its imaginary part exceeds this share of it. Rounding splits a double one by 1e-8.
COMPLEX_FROM = 1e-7
#: Against the largest eigenvalue, one that is zero up to rounding, as that of a conserved total is.
NEUTRAL = 1e-11


def _kernel_transform(model: Model, index: int, k: Array, parameters: Array) -> Array:
    recipe = model.kernel_recipes[index]
    if recipe.shape in SHAPES or parameters.ndim == 1:
        return recipe.build(columns(parameters), model.dimension).transform(k)
    shape = np.broadcast_shapes(np.shape(k), parameters.shape[:-1])
    rows = parameters.reshape(math.prod(parameters.shape[:-1]), parameters.shape[-1])
    if not recipe.parameter_indices:
        return recipe.build((), model.dimension).transform(k)
    # Building such a kernel is dear, so rows with the same values of its own parameters share one.
    _, first, group = np.unique(rows[:, recipe.parameter_indices], return_index=True, return_inverse=True, axis=0)
    group, k = np.broadcast_to(group.reshape(parameters.shape[:-1]), shape), np.broadcast_to(k, shape)
    result = np.empty(shape, complex)
    for i, row in enumerate(first):
        result[group == i] = recipe.build(list(rows[row]), model.dimension).transform(k[group == i])
    return result if result.imag.any() else result.real


def operator_symbol(model: Model, operator: Operator, kx: Any, ky: Any, parameters: Array) -> Any:
    """What the operator multiplies exp(i kx x + i ky y) by; ky is None on a line."""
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


class Linearisation:
    """The matrix J(k) with d/dt û = J(k) û for a small mode û exp(ikx).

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

    def matrix(self, state: Array, k: Any, parameters: Array | None = None, ky: Any = None) -> Array:
        values = self.model.parameters if parameters is None else parameters
        k = np.asarray(k)
        with np.errstate(all="ignore"):
            entries = self.entries(state, lambda op: operator_symbol(self.model, op, k, ky, values), values)
        flat = stacked(entries, np.broadcast_shapes(k.shape, state.shape[:-1], values.shape[:-1]))
        if np.iscomplexobj(flat) and not flat.imag.any():
            flat = flat.real
        return flat.reshape(*flat.shape[:-1], state.shape[-1], state.shape[-1])

    def form(self, state: Array, modes: Sequence[tuple[Array, float]]) -> Array:
        """The second or third derivative of the right-hand side along modes (vector, wavenumber)."""
        model = self.model
        outputs, slots, _ = _response(model.equations, model.constraints, len(modes))
        amplitudes = [s for mode in _MODES[: len(modes)] for s in symbols(mode, len(state))]
        function = array_function(outputs, (*self._known, *amplitudes, *symbols("s", len(slots))))
        factors = [
            operator_symbol(model, operator, np.float64(sum(modes[i][1] for i in used)), None, model.parameters)
            for operator, used in slots
        ]
        vectors = np.concatenate([vector for vector, _ in modes])
        return np.array(function(*state, *model.parameters, *vectors, *factors), complex)


def eigenvalues(matrices: Array) -> Array:
    """Eigenvalues of a stack of matrices, in no order; NaN where a matrix is not finite."""
    size = matrices.shape[-1]
    if size == 1:
        return matrices[..., 0].astype(complex)
    if size > 2:
        finite = np.asarray(np.isfinite(matrices).all((-1, -2)))[..., None]
        return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], matrices, 0)), np.nan + 0j)
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    # The quadratic formula is many times quicker than LAPACK on a stack of small matrices.
    with np.errstate(all="ignore"):
        mean, root = (a + d) / 2, np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        # The larger root has no cancellation; the determinant then gives the smaller one.
        root = np.where((np.conj(mean) * root).real < 0, -root, root)
        large = mean + root
        small = np.where(np.abs(root) > 2 * np.abs(mean - root), (a * d - b * c) / large, mean - root)
    return np.stack([large, small], -1)


def is_oscillatory(values: Any) -> Array:
    """Marks the eigenvalues that are truly complex."""
    return np.abs(values.imag) > COMPLEX_FROM * np.abs(values)


def exponents(values: Array, is_map: bool) -> Array:
    """The exponential growth rates that a flow's eigenvalues, or a map's multipliers, stand for."""
    return np.log(np.abs(values) + TINY) if is_map else values.real


def critical_vectors(matrix: Array, eigenvalue: complex) -> tuple[Array, Array]:
    """Right and left eigenvectors q and p with <q, q> = <p, q> = 1."""
    left, _, right = np.linalg.svd(matrix - eigenvalue * np.eye(len(matrix)))
    q, p = right[-1].conj(), left[:, -1]
    return q, p / np.vdot(q, p)
