"""A model's right-hand sides on the line of a travelling front, and the fields that its constraints determine there."""

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...models.formulas.calculus import slope
from ...models.formulas.expr import ZERO, Expr, apply, indices_of, substitute, symbols
from ...models.formulas.jets import Jets
from ...models.model import Model
from ...models.splitting import derivative_order
from ...pde.spectral.program import SpectralTerm, program_for
from ...pde.stencil.constraints import RELAXATION_RATE
from ...pde.stencil.linear.banded import Banded
from ...pde.stencil.space.open_line import OpenStencil, band_on_open_line
from ...pde.stencil.space.weights import derivative_weights


@dataclass(frozen=True, eq=False)
class LineStencils:
    spacing: float
    kernels: list[Array]
    #: For each kernel, whether it enters the linear equations of the leading edge, so that its own tail matters.
    acts_on_edge: list[bool]


class _BoundTerm(NamedTuple):
    #: Whether `source` is the row of a field, or else that of a pointwise term.
    from_state: bool
    source: int
    stencil: OpenStencil | None


def _centred_sum(a: Array, b: Array) -> Array:
    size = max(len(a), len(b))
    return np.pad(a, (size - len(a)) // 2) + np.pad(b, (size - len(b)) // 2)


class RightHandSide:
    """`implicit` has the stencil of each equation's linear, local terms in its own field. A call evaluates the rest."""

    def __init__(self, model: Model, line: LineStencils) -> None:
        self._model, self._line = model, line
        self._program = program = program_for(model.equations, len(model.parameter_names), 1, True)
        taken = program.decay_rates(model)
        self._scalars = program.scalars(model, 1.0, [line.spacing], taken)
        self.implicit, self._explicit = [], []
        for u, rate, linear, rest in zip(program.fields, taken, program.linear, program.rest, strict=True):
            own = [term for term in linear if term.source is u and all(op.name != "conv" for op in term.chain)]
            self.implicit.append(reduce(_centred_sum, map(self._weights, own), np.pad([rate], 1)))
            self._explicit.append(self._terms([term for term in linear if term not in own] + rest))
        self._inputs = [[self._terms(terms) for terms in stage.inputs.values()] for stage in program.stages]

    def _weights(self, term: SpectralTerm) -> Array:
        kernels = [self._line.kernels[op.kernel] for op in term.chain if op.kernel is not None]
        weights = reduce(np.convolve, kernels, derivative_weights(derivative_order(term.chain), self._line.spacing))
        return self._model.evaluate([term.coefficient])[0] * weights

    def _terms(self, terms: list[SpectralTerm]) -> list[_BoundTerm]:
        program, result = self._program, []
        for term in terms:
            weights = self._weights(term)
            needs_tail = all(self._line.acts_on_edge[op.kernel] for op in term.chain if op.kernel is not None)
            stencil = None if weights.tolist() == [1.0] else OpenStencil(weights, needs_tail)
            source = (program.fields if term.from_state else program.outputs).index(term.source)
            result.append(_BoundTerm(term.from_state, source, stencil))
        return result

    def allocate(self, count: int) -> None:
        program, no_coefficients = self._program, np.zeros((0, count))
        self._values, self._results = (np.zeros((len(program.inputs), count)), np.zeros((len(program.outputs), count)))
        self._reactions = [
            stage.loop.bind(self._values, no_coefficients, self._scalars, self._results[stage.output_rows])
            for stage in program.stages
        ]

    def _sum(self, out: Array, terms: list[_BoundTerm], state: Array) -> None:
        if not terms:
            out[:] = 0.0
        for i, (from_state, source, stencil) in enumerate(terms):
            values = (state if from_state else self._results)[source]
            values = stencil(values) if stencil else values
            if i:
                out += values
            else:
                out[:] = values

    def __call__(self, out: Array, state: Array, first: int = 0) -> None:
        """Write as many equations as `out` has rows, from the `first` on."""
        row = 0
        for inputs, react in zip(self._inputs, self._reactions, strict=True):
            for terms in inputs:
                self._sum(self._values[row], terms, state)
                row += 1
            react()
        for target, terms in zip(out, self._explicit[first:], strict=False):
            self._sum(target, terms, state)


def _refusal(model: Model, field: int) -> InputError:
    return InputError(
        f"constraints.{model.all_fields[field]}: a front can be measured only if the constraints can be solved one "
        "after another, and hold their own fields under no integral. Use --predict-only, or mottle fronts on a run"
    )


def _coefficients(model: Model, field: int) -> Sequence[Expr]:
    """The a_k, for a constraint Σ a_k (d/dx)^k s + b in its field s."""
    jets, unknown = Jets(0, 1), symbols("u", field + 1)[-1]
    expanded = jets.expanded(model.constraints[field - len(model.fields)])
    used = jets.used_in(expanded)
    if any(atom is not unknown and unknown.value in atom.symbols for atom, _ in used.values()):
        raise _refusal(model, field)
    highest = max((order for atom, order in used.values() if atom is unknown), default=0)
    slopes = [slope(expanded, jets.symbol(unknown, order)) for order in range(highest + 1)]
    meanings = {entry: reduce(lambda e, _: apply("dx", e), range(order), atom) for entry, (atom, order) in used.items()}
    if any(unknown.value in own.symbols for own in substitute(slopes, meanings)):
        raise _refusal(model, field)
    return substitute(slopes, meanings)


class Constraint:
    """Solves for one row of the state, given the others."""

    def __init__(self, model: Model, field: int, line: LineStencils) -> None:
        self._field, self._first = field, len(model.all_fields)
        source = substitute([model.constraints[field - len(model.fields)]], {symbols("u", field + 1)[-1]: ZERO})
        coefficients = _coefficients(model, field)
        # b and the a_k are evaluated as the right-hand sides of further fields.
        self._rhs = RightHandSide(replace(model, equations=(ZERO,) * self._first + (*source, *coefficients)), line)
        weights = [derivative_weights(order, line.spacing) for order in range(len(coefficients))]
        self._weights = [_centred_sum(own, 0 * np.pad(weights[-1], 1 if len(weights) == 1 else 0)) for own in weights]

    def allocate(self, count: int) -> None:
        self._rhs.allocate(count)
        self._rows = np.zeros((1 + len(self._weights), count))
        self._bands = np.array([band_on_open_line(weights, count) for weights in self._weights])
        self._matrix = Banded(self._rows[0], len(self._weights[0]) // 2)

    def solve(self, state: Array) -> None:
        self._rhs(self._rows, state, self._first)
        np.einsum("kc,kcw->cw", self._rows[1:], self._bands, out=self._matrix.band[: state.shape[1]])
        # `Banded` solves with I + cA. With this c, the identity is lost in rounding, which leaves A.
        self._rows[0] *= -RELAXATION_RATE
        self._matrix.factorise(RELAXATION_RATE)
        self._matrix.solve()
        state[self._field] = self._rows[0]


def constraints_in_order(model: Model, line: LineStencils) -> list[Constraint]:
    first = len(model.fields)
    needs = {
        field: [other for other in indices_of("u", constraint) if first <= other != field]
        for field, constraint in enumerate(model.constraints, first)
    }
    try:
        return [Constraint(model, field, line) for field in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        raise _refusal(model, error.args[1][0]) from None
