"""Boundary conditions, and the total flux that a no-flux wall stops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .formulas.expr import DERIVATIVES, ONE, ZERO, Expr, apply, fold, substitute, total, walk
from .formulas.jets import DERIVATIVE_ALONG, Leading

#: By axis, the names of the lower and the upper wall.
SIDES = (("left", "right"), ("bottom", "top"))
#: Gauss's rule with this many points gives the flux of c(u) dx(u) exactly for a polynomial c up to degree seven.
_GAUSS_POINTS = 4


class Wall(NamedTuple):
    axis: int
    #: 0 for the lower end, and 1 for the upper.
    side: int

    @property
    def name(self) -> str:
        return SIDES[self.axis][self.side]

    @property
    def outward(self) -> int:
        return 2 * self.side - 1


@dataclass(frozen=True)
class Condition:
    field: int
    wall: Wall
    leading: Leading
    #: It is zero at the wall; with `stops_flux`, once the leading equation's total flux has been added.
    residual: Expr = ZERO
    stops_flux: bool = False
    #: Whether it holds only where and while the wall is an inflow boundary, as for an equation of first order.
    on_inflow: bool = False


class Flux(NamedTuple):
    """With the sign that it has under the derivative: that of a diffusion is D dx(u)."""

    #: From the terms that are a derivative times what is the same everywhere.
    conserved: Expr
    #: From the others, such as c(x)*dx(u), as (factor, what is differentiated).
    others: list[tuple[Expr, Expr]]

    @property
    def of_others(self) -> Expr:
        return total(factor * operand for factor, operand in self.others)

    @property
    def whole(self) -> Expr:
        return self.conserved + self.of_others


def _has_derivative(expression: Expr) -> bool:
    return any(node.op in DERIVATIVES for node in walk([expression], lambda node: node.op in ("conv", "mean")))


def _derivative_terms(root: Expr, axis: int) -> list[tuple[Expr, Expr]]:
    """The summands of the form factor*dx(operand), where the factor holds no derivative."""
    derivative = DERIVATIVE_ALONG[axis]

    def rule(node: Expr, parts: list[list[tuple[Expr, Expr]]]) -> list[tuple[Expr, Expr]]:
        if node.op in (derivative, "laplace"):
            return [(ONE, node.args[0] if node.op == derivative else apply(derivative, node.args[0]))]
        if not any(parts):
            return []
        if node.op in ("+", "-", "neg"):
            last = parts[-1] if node.op == "+" else [(-factor, operand) for factor, operand in parts[-1]]
            return last if node.op == "neg" else parts[0] + last
        if node.op in ("*", "/") and not _has_derivative(node.args[1]):
            return [(apply(node.op, factor, node.args[1]), operand) for factor, operand in parts[0]]
        if node.op == "*" and not _has_derivative(node.args[0]):
            return [(node.args[0] * factor, operand) for factor, operand in parts[1]]
        return []

    return fold([root], rule)[0]


def _mean_from_zero(factor: Expr, field: Expr) -> Expr:
    """The factor's mean over the field's values from 0 on, so that u*dx(u) has the flux u²/2."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    parts = [substitute([factor], {field: (1 + node) / 2 * field})[0] for node in nodes.tolist()]
    return total(weight / 2 * part for weight, part in zip(weights.tolist(), parts, strict=True))


def flux_of(equation: Expr, field: Expr, axis: int) -> Flux:
    """A term such as u*dx(w), in which only another field's value is differentiated, moves nothing of this one."""
    conserved, others = ZERO, []
    for factor, operand in _derivative_terms(equation, axis):
        if not factor.spatial and not factor.uses("u", "x", "y"):
            conserved += factor * operand
        elif operand is field and field.value in factor.symbols and not factor.spatial:
            others.append((_mean_from_zero(factor, field), operand))
        elif field.value in operand.symbols or _has_derivative(operand):
            others.append((factor, operand))
    return Flux(conserved, others)
