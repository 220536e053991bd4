"""Jumps whose place depends on time, as at the edge of a shifting habitat: where(abs(x - c*t) < a, ...).

Such a jump is where a function g(x, t) changes sign. With g taken as linear across a cell, the share of the cell on
its positive side is θ = 1/2 + g/(|g_x| h_x + |g_y| h_y), within 0 and 1. The cell gets θ times the term on that side
plus 1 - θ times the term on the other. For jumps that stay in place, see `sampling`.

The stencil engine treats a threshold in the fields, as in heaviside(u - a), in the same way.
"""

from collections.abc import Callable

from ...models.formulas.calculus import slope
from ...models.formulas.expr import ONE, SWITCHES, ZERO, Expr, X, Y, apply, rebuilt, symbols, total, walk, where
from ...models.splitting import combination

#: The grid's spacings along x and y.
SPACINGS = symbols("h", 2)
#: Each jump needs two more copies of the term. Beyond this many, the others are taken at the grid points.
_MOST_JUMPS = 32


def _sides(node: Expr) -> tuple[Expr, Expr, Expr] | None:
    """If the node jumps: g, and its values where g is positive and where it is negative."""
    first, last = node.args[0], node.args[-1]
    if node.op in (">", ">=", "<", "<="):
        return (first - last if ">" in node.op else last - first), ONE, ZERO
    if node.op == "sign":
        return first, ONE, -ONE
    if node.op in ("floor", "ceil"):
        nearest = apply("floor", first + 0.5)
        above = nearest if node.op == "floor" else nearest + 1
        return first - nearest, above, above - 1
    return None


def is_moving_jump(node: Expr) -> bool:
    return node.op in SWITCHES and node.uses("t") and node.uses("x", "y") and not node.uses("u") and not node.spatial


def is_threshold(node: Expr) -> bool:
    """Whether it switches where a linear sum of fields passes a level. A test of one field's sign does not count."""
    if node.op not in SWITCHES or not node.uses("u") or not (sides := _sides(node)):
        return False
    operands = [operand for _, operand in combination(sides[0])]
    return len(operands) > 1 and all(operand.op == "symbol" or not operand.uses("u") for operand in operands)


def _width(g: Expr, dimension: int) -> Expr:
    """How much g changes across a cell."""
    if g.uses("u"):
        slopes = [apply(derivative, g) for derivative in ("dx", "dy")[:dimension]]
    else:
        slopes = [slope(g, axis) for axis in (X, Y)]
    return total(apply("abs", own) * spacing for own, spacing in zip(slopes, SPACINGS, strict=False))


def averaged_across_moving_jumps(term: Expr, is_input: Callable[[Expr], bool], thresholds_in: int = 0) -> Expr:
    """`term` is pointwise in the `is_input` nodes. `thresholds_in` is the dimension, or 0 to skip thresholds."""
    nodes = [node for node in walk([term], is_input) if node.args and not is_input(node)]
    moving = [node for node in nodes if is_moving_jump(node) or (thresholds_in and is_threshold(node))]
    jumps = [(node, sides) for node in moving if (sides := _sides(node))]

    def with_value(switch: Expr, value: Expr) -> Expr:
        new = {switch: value}
        for node in nodes:
            new.setdefault(node, rebuilt(node, [new.get(arg, arg) for arg in node.args]))
        return new[term]

    result = term
    for switch, (g, above, below) in jumps[:_MOST_JUMPS]:
        width = _width(g, thresholds_in)
        share = 0.5 + g / width
        # Measured from the side that the grid point is on, so that the corrections of several jumps add up.
        excess = share - apply("==", switch, above)
        is_cut = apply("<", apply("abs", g), 0.5 * width)
        correction = excess * (with_value(switch, above) - with_value(switch, below))
        if g.uses("u"):
            # The far side's term may have no value on this side, as with a root of u - a.
            is_cut *= apply("==", correction, correction)
        result += where(is_cut, correction, 0)
    return result
