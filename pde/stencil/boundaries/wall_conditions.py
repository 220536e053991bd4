"""Dirichlet, Neumann, Robin and flux conditions at an open wall, as formulas in the slots of a scheme.

Near the wall a field with m conditions is the polynomial

    P(x) = E(x) + ω(x) (δ_0 + δ_1 x + ... + δ_(m-1) x^(m-1)),

where E passes through the nearest cells, and ω vanishes at them and is 1 at the wall. The δ of all fields come from one
step of Newton's method on the conditions. That is exact for linear ones, and else errs by δ², which is negligible.

Whatever is differentiated gets its value at the wall from these polynomials, and its ghost cells from the polynomial
through that value and its own cells. A condition on the flux or the gradient also sets the scheme's flux, so that
totals are kept to rounding.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from ....core.errors import InputError
from ....models.conditions import Condition, Wall, flux_of
from ....models.formulas.calculus import slope
from ....models.formulas.expr import ONE, ZERO, Expr, apply, indices_of, number, substitute, symbols, total, where
from ....models.formulas.jets import DERIVATIVE_ALONG, Jet, Jets, derivative_orders
from ....models.formulas.solving import solved
from ...coefficients.barriers import GENERIC_VALUE
from ..space.slots import Definition, OneSided, SlotFormula, location_of, slot_symbol


def _quotient_or_zero(above: Expr, below: Expr) -> Expr:
    """Where a diffusivity vanishes, a condition on the flux says nothing about the field."""
    return where(apply("==", below, 0), 0, above / below)


class WallClosure:
    """`slot` numbers a definition. `at_centres` gives the slot of an expression, without regard to any conditions."""

    def __init__(
        self,
        wall: Wall,
        conditions: Sequence[Condition],
        equations: Sequence[Expr],
        dimension: int,
        slot: Callable[[Definition], int],
        at_centres: Callable[[Expr, int], int],
    ) -> None:
        self._wall, self._equations, self._slot, self._at_centres = wall, equations, slot, at_centres
        self._conditions = [condition for condition in conditions if condition.wall == wall]
        self._fields, self._jets = symbols("u", len(equations)), Jets(wall.axis, dimension)
        self._deltas = symbols("z", len(self._conditions))

    def _deltas_of(self, atom: Expr) -> list[Expr]:
        pairs = zip(self._deltas, self._conditions, strict=True)
        return [delta for delta, condition in pairs if self._fields[condition.field] is atom]

    def _on_polynomial(self, jet: Jet) -> Expr:
        deltas, owner = self._deltas_of(jet.atom), min(indices_of("u", jet.atom), default=0)
        # A delayed field has no marks of its own.
        owner = owner if owner < len(self._fields) else 0
        place = location_of(self._wall), jet.order, owner, max(len(deltas), 1)
        value = slot_symbol(self._slot(OneSided(*place, source=self._at_centres(jet.atom, owner))))
        for power, delta in enumerate(deltas[: jet.order + 1]):
            value += (slot_symbol(self._slot(OneSided(*place, power=power))) if jet.order else ONE) * delta
        return value

    def _in_slots(self, expanded: Expr) -> Expr:
        """As a formula in the slots and the δ."""
        jets = {entry: self._on_polynomial(jet) for entry, jet in self._jets.used_in(expanded).items()}
        return substitute([expanded], jets)[0]

    def _extrapolated(self, formula: Expr) -> Expr:
        return substitute([formula], dict.fromkeys(self._deltas, ZERO))[0]

    def _order_in(self, expression: Expr, condition: Condition) -> float:
        return derivative_orders([expression], len(self._fields), self._wall.axis)[0, condition.field]

    def _fluxes(self, condition: Condition) -> tuple[Expr, Expr]:
        """What the scheme conserves, and the rest of what a no-flux wall stops."""
        flux = flux_of(self._equations[condition.leading.equation], self._fields[condition.field], self._wall.axis)
        if flux.conserved is ZERO and condition.residual is ZERO and len(flux.others) == 1:
            # The factor may vanish or be infinite at the wall, as 1/r is.
            return ZERO, flux.others[0][1]
        return flux.conserved, flux.of_others + condition.residual

    def _prescribes_flux(self, condition: Condition) -> bool:
        """Whether the scheme's flux is set. At a constant inflow without diffusion that would be slightly unstable."""
        if not condition.stops_flux or not (condition.leading.order > 1 or condition.on_inflow):
            return False
        conserved, rest = (self._order_in(part, condition) for part in self._fluxes(condition))
        return conserved == condition.leading.order - 1 > rest

    def _gradient_slope(self, expression: Expr, condition: Condition) -> Expr:
        return slope(self._jets.expanded(expression), self._jets.symbol(self._fields[condition.field], 1))

    def _gives_flux(self, condition: Condition) -> bool:
        """Whether it is a formula in the gradient, from which the scheme's flux follows."""
        if condition.stops_flux or condition.leading.order != 2:
            return False
        conserved, rest = (self._order_in(part, condition) for part in self._fluxes(replace(condition, residual=ZERO)))
        return conserved == 1 > rest and self._gradient_slope(condition.residual, condition) is not ZERO

    def _only_gives_flux(self, condition: Condition) -> bool:
        """As dx(u^2) = -1 does, which says nothing about a field that is zero."""
        return self._gives_flux(condition) and self._gradient_slope(condition.residual, condition).uses("j")

    def _given_flux(self, condition: Condition) -> Expr:
        """The flux, with the gradient in it eliminated by the condition."""
        flux = self._fluxes(condition)[0]
        above, below = (self._gradient_slope(part, condition) for part in (flux, condition.residual))
        # Where both vanish, their ratio is taken from any other values.
        quotient = _quotient_or_zero(above, below)
        (limit,) = substitute([quotient], dict.fromkeys(self._jets.used_in(quotient), number(GENERIC_VALUE)))
        ratio = where(apply("==", below, 0), limit, above / below)
        return self._jets.expanded(flux) - ratio * self._jets.expanded(condition.residual)

    def _residual(self, condition: Condition) -> Expr:
        if not condition.stops_flux:
            return condition.residual
        if self._order_in(flux := total(self._fluxes(condition)), condition) == condition.leading.order - 1:
            return flux
        # An equation such as u' = dx(u)*laplace(u) has no flux, and its wall is a mirror.
        derivative = self._fields[condition.field]
        for _ in range(condition.leading.order - 1):
            derivative = apply(DERIVATIVE_ALONG[self._wall.axis], derivative)
        return derivative

    def _slope_in_jet(self, expanded: Expr, condition: Condition, order: int) -> Expr:
        entry = self._jets.symbol(self._fields[condition.field], order)
        return self._extrapolated(self._in_slots(slope(expanded, entry)))

    def _linearised(self, condition: Condition, own: Expr) -> Expr:
        if self._only_gives_flux(condition):
            return own
        expanded = self._jets.expanded(self._residual(condition))
        residual = self._in_slots(expanded)
        slopes = {delta: self._extrapolated(slope(residual, delta)) for delta in self._deltas}
        if self._gives_flux(condition) or (condition.leading.order == 2 and self._prescribes_flux(condition)):
            # Drift into the wall can cancel the diffusion here. As the flux is set anyway, any safe slope will do.
            by_drift = self._slope_in_jet(expanded, condition, 0)
            by_diffusion = slopes[own] - by_drift
            slopes[own] = where(apply("<", by_diffusion * by_drift, 0), by_diffusion - by_drift, slopes[own])
        linear = self._extrapolated(residual) + total(factor * delta for delta, factor in slopes.items())
        if not condition.on_inflow:
            return linear
        drift = self._slope_in_jet(self._jets.expanded(self._equations[condition.leading.equation]), condition, 1)
        return where(apply(">", self._wall.outward * drift, 0), linear, own)

    @cached_property
    def _solution(self) -> dict[Expr, Expr]:
        linear = [self._linearised(*pair) for pair in zip(self._conditions, self._deltas, strict=True)]
        if (found := solved(linear, self._deltas, _quotient_or_zero)) is None:
            raise InputError(
                f"walls: the conditions at the {self._wall.name} wall do not determine every field that has one there. "
                "Check that each holds its own field, and that none repeats another"
            )
        return dict(zip(self._deltas, found, strict=True))

    def _stored(self, formula: Expr) -> int:
        return self._slot(SlotFormula(substitute([formula], self._solution)[0], location_of(self._wall)))

    def value_at_wall(self, expression: Expr) -> int | None:
        """The slot of its value at the wall; None if no condition bears on that."""
        expanded = self._jets.expanded(expression)
        if not any(self._deltas_of(jet.atom) for jet in self._jets.used_in(expanded).values()):
            return None
        return self._stored(self._in_slots(expanded))

    def flux_through_wall(self, equation: int) -> int | None:
        """The slot of an equation's conserved flux at the wall, if a condition sets that."""
        for condition in self._conditions:
            if condition.leading.equation == equation and self._prescribes_flux(condition):
                return self._stored(self._in_slots(self._jets.expanded(-self._fluxes(condition)[1])))
            if condition.leading.equation == equation and self._gives_flux(condition):
                return self._stored(self._in_slots(self._given_flux(condition)))
        return None

    def _distance(self, condition: Condition, own: Expr) -> Expr:
        """|δ|; but infinite for a formula that does not hold, and that no small change would bring nearer to it."""
        if condition.stops_flux or condition.on_inflow:
            return apply("abs", own)
        residual = self._in_slots(self._jets.expanded(condition.residual))
        slopes = self._extrapolated(total(apply("abs", slope(residual, delta)) for delta in self._deltas))
        misses = apply("!=", self._extrapolated(residual), 0)
        if self._only_gives_flux(condition):
            return where(apply("==", slopes, 0), misses, apply("abs", self._extrapolated(residual)) / slopes)
        return where(apply("==", slopes, 0) * misses, math.inf, apply("abs", own))

    def mismatches(self) -> list[tuple[int, int]]:
        """For each field with conditions, the slot of Σ|δ|: how far its cells are from meeting them."""
        distances: dict[int, Expr] = {}
        for condition, own in zip(self._conditions, self._deltas, strict=True):
            distances[condition.field] = distances.get(condition.field, ZERO) + self._distance(condition, own)
        return [(field, self._stored(distance)) for field, distance in distances.items()]
