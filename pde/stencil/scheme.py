"""A model's equations as a list of stencils and pointwise formulas, for any mesh and any parameters.

The unknowns are the values at the cells' centres. Each derivative is a difference of fluxes at the faces, so whatever
the equations conserve, the scheme conserves. It has eighth order, and second order at rough faces. There a flux that
carries its own field also gets the diffusion that makes it upwind, less what it has anyway (Spalding's hybrid scheme),
so that no cell loses what it does not have.

Every intermediate quantity has a slot. In formulas it is the symbol r0, r1, ...; the first slots are the fields.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...models.calculus import per_capita, variation
from ...models.expr import (
    ONE,
    ZERO,
    Expr,
    Operator,
    apply,
    computed_nodes,
    indices_of,
    operator_of,
    rebuilt,
    substitute,
    symbol,
    symbols,
    walk,
)
from ..moving_jumps import averaged_across_moving_jumps
from ..parity import parities
from ..pointwise import FIRST_SCALARS, is_input, is_static
from ..transforms import Parity
from .fluxes import DERIVATIVE_ALONG, conservation_form, guarded
from .operators import DIFFERENCE, FLUX, GRADIENT, JUMP, POTENTIAL, PRODUCT, REACHES, VALUE

#: Where a quantity is known: at the centres, or else at the faces across the axis of that number.
CENTRES = -1
#: From a cell to another, along each axis.
Offset = tuple[int, ...]


class Term(NamedTuple):
    """One of the operations of `operators`, on a slot."""

    kind: int
    source: int
    axis: int = 0
    odd: int = 0
    owner: int = 0


@dataclass(frozen=True)
class Given:
    """A field; or with an axis, 1 over the distance between the centres on either side of each face."""

    axis: int | None = None


@dataclass(frozen=True)
class Sum:
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Formula:
    expression: Expr
    location: int
    #: Its slope in what diffuses. Where a jump cuts a cell, the parts act as such conductances in series.
    conductance: Expr = ONE


@dataclass(frozen=True)
class Nonlocal:
    operator: Operator
    source: int
    parity: Parity
    #: Whether it can bring a field to where there is none, so that its own tails matter.
    spreads: bool = field(compare=False)


Definition = Given | Sum | Formula | Nonlocal


def slot_symbol(slot: int) -> Expr:
    return symbol(f"r{slot}")


def slope(expression: Expr, variable: Expr) -> Expr:
    return variation([expression], {variable: ONE})[0]


def sources_of(definition: Definition) -> list[int]:
    if isinstance(definition, Sum):
        return [term.source for term in definition.terms]
    if isinstance(definition, Formula):
        return indices_of("r", definition.expression)
    return [definition.source] if isinstance(definition, Nonlocal) else []


class Scheme:
    def __init__(
        self,
        equations: tuple[Expr, ...],
        parameter_count: int,
        dimension: int,
        periodic: bool,
        odd_kernels: frozenset[int],
        graded: bool,
    ) -> None:
        self.dimension, self.field_count = dimension, len(equations)
        self._periodic, self._odd_kernels, self._graded = periodic, odd_kernels, graded
        self._fields, self._equations = symbols("u", len(equations)), guarded(equations)
        #: Each follows those that it is made from.
        self.slots: list[Definition] = [Given()] * len(equations)
        self._known: dict[Definition, int] = {}
        self._inputs: dict[tuple[Expr, int, int], int] = {}
        #: For each field, whether it is carried along and not only spread.
        self.is_carried = [False] * len(equations)
        #: The slot of each equation's right-hand side, and of its terms that are no derivative.
        self.rates = [self._conserving(equation, owner, True) for owner, equation in enumerate(self._equations)]
        self.local_rates = [self._first_source(slot) for slot in self.rates]
        self.computed = computed_nodes(equations)
        #: l is each field's lower bound.
        self.scalars = (*FIRST_SCALARS, *symbols("l", len(equations)), *symbols("p", parameter_count), *self.computed)

    def _first_source(self, slot: int) -> int:
        return sources_of(self.slots[slot])[0]

    def _slot(self, definition: Definition) -> int:
        if definition not in self._known:
            self._known[definition] = len(self.slots)
            self.slots.append(definition)
        return self._known[definition]

    def _stored(self, lowered: Expr, location: int, conductance: Expr = ONE) -> int:
        if lowered.op == "symbol" and lowered.uses("r"):
            return indices_of("r", lowered)[0]
        return self._slot(Formula(lowered, location, conductance if conductance.uses("x", "y") else ONE))

    def _parity(self, expression: Expr) -> Parity:
        if self._periodic:
            return (0,) * self.dimension
        return parities([expression], self.dimension, self._odd_kernels)[0]

    def _lowered(self, expression: Expr, location: int, owner: int) -> Expr:
        """The expression as a formula in slots at that location."""
        expression = averaged_across_moving_jumps(expression, is_input, thresholds_in=self.dimension)
        new: dict[Expr, Expr] = {}
        for node in walk([expression], lambda n: is_input(n) or is_static(n)):
            if is_input(node):
                new[node] = slot_symbol(self._input(node, location, owner))
            else:
                new[node] = node if is_static(node) else rebuilt(node, [new[arg] for arg in node.args])
        return new[expression]

    def _input(self, node: Expr, location: int, owner: int) -> int:
        key = node, location, owner
        if key not in self._inputs:
            self._inputs[key] = self._at_centres(node, owner) if location == CENTRES else self._at_faces(*key)
        return self._inputs[key]

    def _at_centres(self, node: Expr, owner: int) -> int:
        if node in self._fields:
            return self._fields.index(node)
        if node.op not in ("conv", "mean"):
            return self._conserving(node, owner, False)
        source = self._stored(self._lowered(node.args[0], CENTRES, owner), CENTRES)
        return self._slot(Nonlocal(operator_of(node), source, self._parity(node.args[0]), self._spreads(node)))

    def _spreads(self, node: Expr) -> bool:
        marker = symbol("z0")
        pairs = zip(self._equations, self._fields, strict=True)
        return any(substitute([equation], {node: marker, u: ZERO})[0].uses("z") for equation, u in pairs)

    def _diffusing(self, expression: Expr, owner: int) -> int:
        lowered = self._lowered(expression, CENTRES, owner)
        return self._stored(lowered, CENTRES, slope(lowered, slot_symbol(owner)))

    def _at_faces(self, node: Expr, axis: int, owner: int) -> int:
        if node.op == DERIVATIVE_ALONG[axis]:
            kind, operand, source = GRADIENT, node.args[0], self._diffusing(node.args[0], owner)
        else:
            kind, operand, source = VALUE, node, self._input(node, CENTRES, owner)
        return self._slot(Sum((Term(kind, source, axis, self._parity(operand)[axis], owner),)))

    def _conserving(self, expression: Expr, owner: int, is_equation: bool) -> int:
        form, terms = conservation_form(expression, self.dimension, not self._graded), []
        local = self._lowered(form.local, CENTRES, owner)
        if is_equation or local is not ZERO:
            terms.append(Term(PRODUCT, self._slot(Formula(local, CENTRES))))
        for axis, (flux, potential) in enumerate(zip(form.fluxes, form.potentials, strict=True)):
            # A flux has the opposite parity of its difference.
            odd, parts = 0 if self._periodic else 1 - self._parity(expression)[axis], []
            at_faces = self._lowered(flux, axis, owner)
            conductance = self._conductance(flux, axis, owner)
            if is_equation:
                at_faces += self._upwinding(form.local, flux, potential, conductance, axis, owner)
            if at_faces is not ZERO:
                parts.append(Term(FLUX, self._stored(at_faces, axis, conductance), axis, odd, owner))
            if potential is not ZERO:
                source = self._diffusing(potential, owner)
                parts.append(Term(POTENTIAL, source, axis, self._parity(potential)[axis], owner))
            if parts:
                terms.append(Term(DIFFERENCE, self._slot(Sum(tuple(parts))), axis, odd))
        return self._slot(Sum(tuple(terms)))

    def _pointwise_slope(self, expression: Expr, variable: Expr) -> Expr:
        """In a field or in its gradient, with the results of other operators held fixed."""
        inputs = [node for node in walk([expression], is_input) if is_input(node)]
        if variable not in inputs:
            return ZERO
        return variation([expression], {node: ONE if node is variable else ZERO for node in inputs})[0]

    def _conductance(self, flux: Expr, axis: int, owner: int) -> Expr:
        gradient = apply(DERIVATIVE_ALONG[axis], self._fields[owner])
        return self._lowered(self._pointwise_slope(flux, gradient), axis, owner)

    def _upwinding(self, local: Expr, flux: Expr, potential: Expr, conductance: Expr, axis: int, owner: int) -> Expr:
        u = self._fields[owner]
        gradient = apply(DERIVATIVE_ALONG[axis], u)
        (carried,) = substitute([flux], {gradient: ZERO})
        speed = apply("abs", self._pointwise_slope(carried, u))
        if (velocity := per_capita(carried, u)) is not None and apply("abs", velocity) is not speed:
            speed = apply("max", speed, apply("abs", velocity))
        speed += apply("abs", self._pointwise_slope(local, gradient))
        if speed is ZERO:
            return ZERO
        self.is_carried[owner] = True
        speed, spreading = (self._lowered(e, axis, owner) for e in (speed, self._pointwise_slope(potential, u)))
        per_gap = slot_symbol(self._slot(Given(axis)))
        jump = slot_symbol(self._slot(Sum((Term(JUMP, owner, axis, 0, owner),))))
        return apply("max", 0.5 * speed - apply("abs", conductance + spreading) * per_gap, 0) * jump

    @cached_property
    def is_local(self) -> bool:
        return not any(isinstance(definition, Nonlocal) for definition in self.slots)

    def _couplings(self, second_order: bool) -> list[dict[int, set[Offset]]]:
        """For each equation and each field, the cells on which it depends other than by convolutions and means."""
        # Offsets are in half cells here, since faces lie between the centres.
        found: list[dict[int, set[Offset]]] = []
        for slot, definition in enumerate(self.slots):
            depends: dict[int, set[Offset]] = {slot: {(0,) * self.dimension}} if slot < self.field_count else {}
            terms = definition.terms if isinstance(definition, Sum) else ()
            if isinstance(definition, Formula):
                terms = tuple(Term(PRODUCT, source) for source in sources_of(definition))
            for term in terms:
                high, low = REACHES.get(term.kind, (0, 0))
                reach = low if second_order else high
                for index, offsets in found[term.source].items():
                    moves = itertools.product(offsets, range(-reach, reach + 1, 2))
                    moved = {(*o[: term.axis], o[term.axis] + by, *o[term.axis + 1 :]) for o, by in moves}
                    depends.setdefault(index, set()).update(moved)
            found.append(depends)
        return [{g: {tuple(h // 2 for h in o) for o in offsets} for g, offsets in found[s].items()} for s in self.rates]

    @cached_property
    def _factorised(self) -> list[dict[int, set[Offset]]]:
        """The couplings in the matrix that is factorised. In the plane that is the one of second order."""
        return self._couplings(second_order=self.dimension == 2)

    @cached_property
    def offsets(self) -> list[Offset]:
        """All that occur in that matrix, the shortest first."""
        every = {(0,) * self.dimension}.union(*(cells for row in self._factorised for cells in row.values()))
        return sorted(every, key=lambda offset: (sum(map(abs, offset)), offset))

    @cached_property
    def reaches(self) -> Array:
        """[equation, field, axis]: the longest offset, or -1 if there is no coupling."""
        return self._longest(self._factorised)

    @cached_property
    def own_reaches(self) -> list[int]:
        """For each field's terms in itself, at second order: 0 without derivatives, 1 up to the second, and so on."""
        return np.diagonal(self._longest(self._couplings(second_order=True)).max(-1)).clip(0).tolist()

    def _longest(self, couplings: list[dict[int, set[Offset]]]) -> Array:
        reaches = np.full((self.field_count, self.field_count, self.dimension), -1)
        for equation, row in enumerate(couplings):
            for index, offsets in row.items():
                reaches[equation, index] = np.abs(list(offsets)).max(0)
        return reaches


scheme_for = lru_cache(maxsize=64)(Scheme)
