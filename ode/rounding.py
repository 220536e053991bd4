"""How far rounding can move the value of a formula (running error analysis, to first order)."""

from collections.abc import Sequence

from ..models.formulas.calculus import slope
from ..models.formulas.expr import FUNCTIONS, Expr, apply, fold, total, where


def _bound(node: Expr, bounds: list[Expr]) -> Expr:
    if node.op in ("+", "-", "neg"):
        return total(bounds)
    if node.op == "*":
        return bounds[0] * apply("abs", node.args[1]) + apply("abs", node.args[0]) * bounds[1]
    if node.op == "/":
        # The denominator's error is left out, or else every pole would pass for a root.
        return bounds[0] / apply("abs", node.args[1])
    if node.op == "where":
        return where(node.args[0], bounds[1], bounds[2])
    if node.op == "^" or (node.op in FUNCTIONS and len(node.args) == 1):
        # The slope may be infinite at an exact zero, which has no error.
        spread = where(apply("==", bounds[0], 0), 0, apply("abs", slope(node, node.args[0])) * bounds[0])
        return apply("abs", node) + spread
    return apply("abs", node)


def rounding_bounds(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """An estimate of how far a relative error ε in every number and field moves each formula, divided by ε.

    It is far below the size of the terms (`magnitudes`) for a product of differences that nearly cancel. Judged against
    those, a polynomial of high degree would seem to vanish along whole valleys far from its roots.
    """
    return fold(roots, _bound)
