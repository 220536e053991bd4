"""Solve equations for unknowns in which they are linear, by Gaussian elimination on the expression graph."""

from collections.abc import Callable, Sequence
from operator import truediv

from .calculus import slope
from .expr import SWITCHES, ZERO, Expr, substitute, walk


def linear_slope(residual: Expr, unknown: Expr) -> Expr | None:
    """The coefficient of a symbol in a pointwise expression; None if that is not linear in it."""
    factor = slope(residual, unknown)
    switches_on_it = any(node.op in SWITCHES and unknown.value in node.symbols for node in walk([residual]))
    return None if unknown.value in factor.symbols or switches_on_it else factor


def _pivot(residuals: dict[int, Expr], unknowns: dict[int, Expr]) -> tuple[int, int, Expr] | None:
    """An equation, an unknown and its coefficient there. An equation's own unknown comes first."""
    pairs = [(i, j) for i in residuals for j, unknown in unknowns.items() if unknown.value in residuals[i].symbols]
    for i, j in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        if (factor := linear_slope(residuals[i], unknowns[j])) not in (None, ZERO):
            return i, j, factor
    return None


def solved(
    residuals: Sequence[Expr], unknowns: Sequence[Expr], divide: Callable[[Expr, Expr], Expr] = truediv
) -> tuple[Expr, ...] | None:
    """The unknowns at which the residuals vanish; None if they cannot be had one after another."""
    left, wanted, found = dict(enumerate(residuals)), dict(enumerate(unknowns)), dict[Expr, Expr]()
    while wanted:
        if (pivot := _pivot(left, wanted)) is None:
            return None
        i, j, factor = pivot
        unknown = wanted.pop(j)
        value = divide(-substitute([left.pop(i)], {unknown: ZERO})[0], factor)
        left = dict(zip(left, substitute(list(left.values()), {unknown: value}), strict=True))
        found = dict(zip(found, substitute(list(found.values()), {unknown: value}), strict=True)) | {unknown: value}
    return tuple(found[unknown] for unknown in unknowns)
