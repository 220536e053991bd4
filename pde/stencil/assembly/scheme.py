"""A model's equations as a list of stencils and pointwise formulas, for any mesh and any parameters.

The unknowns are the values at the cells' centres. Each derivative is a difference of fluxes at the faces, so whatever
the equations conserve, the scheme conserves. It has eighth order, and second order at rough faces. There a flux that
carries its own field also gets the diffusion that makes it upwind, less what it has anyway (Spalding's hybrid scheme),
so that no cell loses what it does not have.

Every intermediate quantity has a slot (see `slots`); the first are the fields. For open walls see `wall_conditions`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from operator import methodcaller

from ....models.conditions import Condition, Wall
from ....models.formulas.calculus import per_capita, slope, variation
from ....models.formulas.expr import (
    ONE,
    ZERO,
    Expr,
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
from ....models.formulas.jets import DERIVATIVE_ALONG
from ...base.fluxes import conservation_form, guarded
from ...base.grid import Ends
from ...base.moving_jumps import averaged_across_moving_jumps
from ...base.pointwise import FIRST_SCALARS, is_input, is_static
from ...fourier.parity import parities
from ...fourier.transforms import Parity
from ..boundaries.wall_conditions import WallClosure
from ..space.operators import DIFFERENCE, FLUX, GRADIENT, JUMP, POTENTIAL, PRODUCT, SAWTOOTH, VALUE
from ..space.slots import (
    CENTRES,
    AtWalls,
    Definition,
    Given,
    Nonlocal,
    SlotFormula,
    StencilTerm,
    Sum,
    slot_symbol,
    sources_of,
)

#: An open wall sends a drift's errors back as a sawtooth, which can grow on its round trips. This share of the speed
#: damps it, with an error like the scheme's own.
_SAWTOOTH_DAMPING = 1 / 1500
#: Up to this cell Péclet number, diffusion does that.
_MAX_PECLET_WITHOUT_DAMPING = 20


class Scheme:
    def __init__(
        self,
        equations: tuple[Expr, ...],
        conditions: tuple[Condition, ...],
        parameter_count: int,
        ends: tuple[Ends, ...],
        odd_kernels: frozenset[int],
        graded: bool,
        given_count: int = 0,
    ) -> None:
        """After the fields with equations come `given_count` whose values are given, such as delayed ones."""
        count = len(equations) + given_count
        self.dimension, self.field_count, self.ends = len(ends), len(equations), ends
        self._odd_kernels, self._graded = odd_kernels, graded
        self._fields, self._equations = symbols("u", count), guarded(equations, count)
        residuals = guarded([condition.residual for condition in conditions], len(equations))
        conditions = tuple(replace(c, residual=residual) for c, residual in zip(conditions, residuals, strict=True))
        self._closures = {
            wall: WallClosure(
                wall, conditions, self._equations, self.dimension, self._slot, self._without_wall_conditions
            )
            for wall in dict.fromkeys(condition.wall for condition in conditions)
        }
        #: It is off while the wall closures' own inputs are lowered, which must not depend on them.
        self._uses_wall_conditions = True
        #: Each follows those that it is made from.
        self.slots: list[Definition] = [Given()] * count
        self._known: dict[Definition, int] = {}
        self._inputs: dict[tuple[Expr, int, int, bool], int] = {}
        #: For each field, whether it is advected.
        self.is_advected = [False] * len(equations)
        #: For the fields that move by laplace(μ u) with a μ that varies in space alone, that μ.
        self.motilities: dict[int, Expr] = {}
        #: The slot of each equation's right-hand side, and of its terms that are no derivative.
        self.rates = [
            self._in_conservation_form(equation, owner, True) for owner, equation in enumerate(self._equations)
        ]
        self.local_rates = [self._first_source(slot) for slot in self.rates]
        #: A wall, a field, and the slot of how far that is from meeting its conditions there.
        self.mismatches = [(wall, *found) for wall, own in self._closures.items() for found in own.mismatches()]
        self.computed = computed_nodes([*equations, *residuals])
        #: l is each field's lower bound.
        self.scalars = (*FIRST_SCALARS, *symbols("l", count), *symbols("p", parameter_count), *self.computed)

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
        return self._slot(SlotFormula(lowered, location, conductance if conductance.uses("x", "y") else ONE))

    def _parity(self, expression: Expr) -> Parity:
        if "mirror" not in self.ends:
            return (0,) * self.dimension
        return parities([expression], [ends == "mirror" for ends in self.ends], self._odd_kernels)[0]

    def _without_wall_conditions(self, node: Expr, owner: int) -> int:
        before, self._uses_wall_conditions = self._uses_wall_conditions, False
        slot = self._input(node, CENTRES, owner)
        self._uses_wall_conditions = before
        return slot

    def _from_wall_conditions(self, axis: int, slot_in: Callable[[WallClosure], int | None]) -> AtWalls:
        """Here the wall conditions enter the scheme: as a value for the ghost cells, or as the flux through a wall."""
        lower, upper = (self._closures.get(Wall(axis, side)) if self._uses_wall_conditions else None for side in (0, 1))
        return slot_in(lower) if lower else None, slot_in(upper) if upper else None

    def _to_faces(self, kind: int, source: int, operand: Expr, axis: int, owner: int) -> StencilTerm:
        at_walls = self._from_wall_conditions(axis, lambda closure: closure.value_at_wall(operand))
        return StencilTerm(kind, source, axis, self._parity(operand)[axis], owner, at_walls)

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
        key = node, location, owner, self._uses_wall_conditions
        if key not in self._inputs:
            self._inputs[key] = self._at_centres(node, owner) if location == CENTRES else self._at_faces(*key[:3])
        return self._inputs[key]

    def _at_centres(self, node: Expr, owner: int) -> int:
        if node in self._fields:
            return self._fields.index(node)
        if node.op not in ("conv", "mean"):
            return self._in_conservation_form(node, owner, False)
        source = self._stored(self._lowered(node.args[0], CENTRES, owner), CENTRES)
        return self._slot(Nonlocal(operator_of(node), source, self._parity(node.args[0]), self._spreads(node)))

    def _spreads(self, node: Expr) -> bool:
        marker = symbol("z0")
        pairs = zip(self._equations, self._fields, strict=False)
        return any(substitute([equation], {node: marker, u: ZERO})[0].uses("z") for equation, u in pairs)

    def _diffusing(self, expression: Expr, owner: int) -> int:
        lowered = self._lowered(expression, CENTRES, owner)
        motility = slope(lowered, slot_symbol(owner))
        if is_static(motility) and not motility.uses("t"):
            self.motilities.setdefault(owner, motility)
        return self._stored(lowered, CENTRES, motility)

    def _at_faces(self, node: Expr, axis: int, owner: int) -> int:
        if node.op == DERIVATIVE_ALONG[axis]:
            kind, operand, source = GRADIENT, node.args[0], self._diffusing(node.args[0], owner)
        else:
            kind, operand, source = VALUE, node, self._input(node, CENTRES, owner)
        return self._slot(Sum((self._to_faces(kind, source, operand, axis, owner),)))

    def _in_conservation_form(self, expression: Expr, owner: int, is_equation: bool) -> int:
        form, terms = conservation_form(expression, self.dimension, not self._graded), []
        local = self._lowered(form.local, CENTRES, owner)
        if is_equation or local is not ZERO:
            terms.append(StencilTerm(PRODUCT, self._slot(SlotFormula(local, CENTRES))))
        for axis, (flux, potential) in enumerate(zip(form.fluxes, form.potentials, strict=True)):
            # A flux has the opposite parity of its difference.
            odd, parts = 1 - self._parity(expression)[axis] if self.ends[axis] == "mirror" else 0, []
            at_faces = self._lowered(flux, axis, owner)
            conductance = self._conductance(flux, axis, owner)
            in_series = self._conductance_of_function(flux, axis, owner) if conductance is ZERO else conductance
            if is_equation:
                at_faces += self._upwinding(form.local, flux, potential, conductance, axis, owner)
            if at_faces is not ZERO:
                parts.append(StencilTerm(FLUX, self._stored(at_faces, axis, in_series), axis, odd, owner))
            if potential is not ZERO:
                source = self._diffusing(potential, owner)
                parts.append(self._to_faces(POTENTIAL, source, potential, axis, owner))
            if parts:
                through = (
                    self._from_wall_conditions(axis, methodcaller("flux_through_wall", owner))
                    if is_equation
                    else (None, None)
                )
                whose = 0 if through == (None, None) else owner
                terms.append(StencilTerm(DIFFERENCE, self._slot(Sum(tuple(parts))), axis, odd, whose, through))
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

    def _conductance_of_function(self, flux: Expr, axis: int, owner: int) -> Expr:
        """As D in D grad(u/K) or D grad(u²), where a function of the field diffuses."""
        for node in walk([flux], is_input):
            if node.op == DERIVATIVE_ALONG[axis] and self._fields[owner].value in node.symbols:
                return self._lowered(self._pointwise_slope(flux, node), axis, owner)
        return ZERO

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
        self.is_advected[owner] = True
        speed, spreading = (self._lowered(e, axis, owner) for e in (speed, self._pointwise_slope(potential, u)))
        per_gap = slot_symbol(self._slot(Given(axis)))
        jump = slot_symbol(self._slot(Sum((self._to_faces(JUMP, owner, u, axis, owner),))))
        diffusion = apply("abs", conductance + spreading) * per_gap
        upwinding = apply("max", 0.5 * speed - diffusion, 0) * jump
        if self.ends[axis] != "open":
            return upwinding
        sawtooth = slot_symbol(self._slot(Sum((self._to_faces(SAWTOOTH, owner, u, axis, owner),))))
        return (
            upwinding + _SAWTOOTH_DAMPING * apply("max", speed - _MAX_PECLET_WITHOUT_DAMPING * diffusion, 0) * sawtooth
        )

    @cached_property
    def is_local(self) -> bool:
        return not any(isinstance(definition, Nonlocal) for definition in self.slots)


scheme_for = lru_cache(maxsize=64)(Scheme)
