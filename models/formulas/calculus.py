"""Exact derivatives and other rewritings of expression graphs.

The chain rule is applied to the graph itself. That keeps shared terms shared, passes through spatial
operators, and differentiates u^n as n u^(n-1), which unlike n u^n / u is finite on the axes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...core.arrays import CBRT_EPSILON
from .expr import (
    FUNCTIONS,
    IN_SPACE,
    ONE,
    OPERATORS,
    ZERO,
    Expr,
    apply,
    fold,
    on_uniform,
    rebuilt,
    substitute,
    total,
    where,
)

#: For each function, its derivative in terms of its argument a and its value f. The others are piecewise constant.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda a, f: f,
    "expm1": lambda a, f: apply("exp", a),
    "log": lambda a, f: 1 / a,
    "log1p": lambda a, f: 1 / (1 + a),
    "log10": lambda a, f: 1 / (math.log(10) * a),
    "log2": lambda a, f: 1 / (math.log(2) * a),
    "sqrt": lambda a, f: 0.5 / f,
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "asin": lambda a, f: (1 - a * a) ** -0.5,
    "acos": lambda a, f: -((1 - a * a) ** -0.5),
    "atan": lambda a, f: 1 / (1 + a * a),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f * f,
    "asinh": lambda a, f: (1 + a * a) ** -0.5,
    "acosh": lambda a, f: (a * a - 1) ** -0.5,
    "atanh": lambda a, f: 1 / (1 - a * a),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a * a)),
    "erfc": lambda a, f: -2 / math.sqrt(math.pi) * apply("exp", -(a * a)),
    "abs": lambda a, f: apply("sign", a),
}


def _chain_rule(node: Expr, changes: Sequence[Expr]) -> Expr:
    """The change of a node, to first order, from the changes of its arguments."""
    if all(change is ZERO for change in changes):
        return ZERO
    op, a, b, da, db = node.op, node.args[0], node.args[-1], changes[0], changes[-1]
    if op in ("+", "-", "neg") or op in OPERATORS:
        return rebuilt(node, changes)
    if op == "*":
        return da * b + a * db
    if op == "/":
        return (da - node * db) / b
    if op == "^":
        by_base = where(apply("==", b, 0), 0, b * a ** (b - 1))
        by_power = where(apply("==", a, 0), 0, node * apply("log", a))
        return by_base * da + by_power * db
    if op == "where":
        return where(a, changes[1], db)
    if op in ("min", "max"):
        # On a tie follow the argument that varies: max(u, 0) at u = 0 then has the slope that densities see.
        comparison = "<" if op == "min" else ">"
        return where(apply(comparison if da is ZERO else f"{comparison}=", a, b), da, db)
    if op in ("computed", "data"):
        moved = [(i, change) for i, change in enumerate(changes) if change is not ZERO]
        return total(apply(op, *node.args, value=node.value.derivative(i)) * change for i, change in moved)
    if op == "atan2":
        return (b * da - a * db) / (a * a + b * b)
    return _SLOPES[op](a, node) * da if op in _SLOPES else ZERO


def _partial(node: Expr, position: int) -> Expr:
    """The derivative of a node in one of its arguments."""
    return _chain_rule(node, [ONE if i == position else ZERO for i in range(len(node.args))])


def variation(roots: Sequence[Expr], changes: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    """The derivative of each root in the direction that changes each symbol as given."""
    return fold(roots, lambda node, args: changes.get(node) or _chain_rule(node, args))


def slope(expression: Expr, variable: Expr) -> Expr:
    return variation([expression], {variable: ONE})[0]


def jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> tuple[Expr, ...]:
    """All first derivatives of pointwise expressions, row by row."""
    columns = [variation(roots, {variable: ONE}) for variable in variables]
    return tuple(column[i] for i in range(len(roots)) for column in columns)


def uniform(roots: Sequence[Expr], at_rest: bool = True) -> tuple[Expr, ...]:
    """The expressions for uniform fields. If these are `at_rest` (constant in time) too, a delay changes nothing."""
    return _uniform(tuple(roots), at_rest)


@lru_cache(maxsize=64)
def _uniform(roots: tuple[Expr, ...], at_rest: bool) -> tuple[Expr, ...]:
    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op in (OPERATORS if at_rest else IN_SPACE):
            return on_uniform(node.op, node.value, args[0])
        return rebuilt(node, args)

    return fold(roots, rule)


def per_capita(root: Expr, field: Expr) -> Expr | None:
    """g with root = field*g, if `field` is a factor of every term."""

    def rule(node: Expr, quotients: list[Expr | None]) -> Expr | None:
        if node is field or node is ZERO:
            return ONE if node is field else ZERO
        found = [quotient for quotient in quotients if quotient is not None]
        if node.op in ("+", "-", "neg") and len(found) == len(quotients):
            return rebuilt(node, found)
        if node.op == "where" and quotients[1] is not None and quotients[2] is not None:
            return where(node.args[0], quotients[1], quotients[2])
        if node.op in ("*", "/") and quotients[0] is not None:
            return apply(node.op, quotients[0], node.args[1])
        if node.op == "*" and quotients[1] is not None:
            return node.args[0] * quotients[1]
        if node.op == "^" and quotients[0] is not None:
            base, power = node.args
            if power.op == "number" and power.value >= 1:
                return quotients[0] * base ** (power - 1)
        return None

    return fold([root], rule)[0]


def _size_of_terms(node: Expr, sizes: list[Expr]) -> Expr:
    if node.op in ("+", "-", "neg"):
        return total(sizes)
    if node.op == "*":
        return sizes[0] * sizes[1]
    if node.op == "/":
        # The denominator's error is left out, or else every pole would pass for a root.
        return sizes[0] / apply("abs", node.args[1])
    if node.op == "where":
        return where(node.args[0], sizes[1], sizes[2])
    if node.op in _SLOPES or node.op == "^":
        # The slope may be infinite at an exact zero, which has no error.
        spread = where(apply("==", sizes[0], 0), 0, apply("abs", _partial(node, 0)) * sizes[0])
        return apply("abs", node) + spread
    return apply("abs", node)


def magnitudes(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """The size of the terms that make up each root; rounding errors are about 1e-16 of it."""
    return fold(roots, _size_of_terms)


def rounding_bounds(roots: Sequence[Expr]) -> tuple[Expr, ...]:
    """How far a relative error ε in every number and field moves each root, divided by ε (running error analysis).

    It is far below the `magnitudes` for a product of differences that nearly cancel. Judged against those, a polynomial
    of high degree would seem to vanish along whole valleys far from its roots.
    """

    def rule(node: Expr, bounds: list[Expr]) -> Expr:
        if node.op == "*":
            return bounds[0] * apply("abs", node.args[1]) + apply("abs", node.args[0]) * bounds[1]
        return _size_of_terms(node, bounds)

    return fold(roots, rule)


#: These vary on the scale of their argument however small that is. Other functions have a scale of at least 1.
_SCALE_FREE = ("sqrt", "abs", "log", "log2", "log10")


class _Departure(NamedTuple):
    base: Expr
    change: Expr


def _smooth_change(node: Expr, args: Sequence[_Departure], plain: Expr) -> Expr:
    """The change of a function: by the midpoint rule where it is small, and else the `plain` difference.

    At a relative change h, the rule errs by h² and the difference by ε/h. These balance as in a central difference.
    """
    midpoint = {arg: base + 0.5 * change for arg, (base, change) in zip(node.args, args, strict=True)}
    is_small, by_slope = ONE, ZERO
    for arg, (base, change) in zip(node.args, args, strict=True):
        if change is ZERO:
            continue
        scale = apply("abs", base)
        if node.op in FUNCTIONS and node.op not in _SCALE_FREE:
            scale = scale + 1
        elif node.op in ("min", "max"):
            scale = apply("abs", args[0].base - args[1].base)
        is_small = is_small * apply("<", apply("abs", change), CBRT_EPSILON * scale)
        slope = _chain_rule(node, [ONE if other is arg else ZERO for other in node.args])
        by_slope = by_slope + substitute([slope], midpoint)[0] * change
    return where(is_small, by_slope, plain)


def _change(node: Expr, base: Expr, args: Sequence[_Departure]) -> Expr:
    """The exact change of a pointwise node from its `base`, without subtracting nearly equal numbers."""
    before, changes = [arg.base for arg in args], [arg.change for arg in args]
    if all(change is ZERO for change in changes):
        return ZERO
    after = [arg.base + arg.change for arg in args]
    if node.op in ("+", "-", "neg"):
        return rebuilt(node, changes)
    if node.op == "*":
        return changes[0] * after[1] + before[0] * changes[1]
    if node.op == "/":
        return (changes[0] - base * changes[1]) / after[1]
    plain = rebuilt(node, after) - base
    if node.op == "where":
        same_branch = apply("==", apply("!=", before[0], 0), apply("!=", after[0], 0))
        return where(same_branch, where(before[0], changes[1], changes[2]), plain)
    return _smooth_change(node, args, plain)


def differences(roots: Sequence[Expr], bases: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    """f(base + u) - f(base) for each root f, written so that a tiny u keeps its relative precision.

    Each key of `bases` is a field, and stands for its departure from the uniform base in the result. Other fields
    stay as they are.
    """

    def rule(node: Expr, args: list[_Departure]) -> _Departure:
        if node in bases:
            return _Departure(bases[node], node)
        if node.op in OPERATORS:
            (operand,) = args
            varies = operand.base.uses("u", "x", "y")
            base = rebuilt(node, [operand.base]) if varies else on_uniform(node.op, node.value, operand.base)
            return _Departure(base, rebuilt(node, [operand.change]))
        base = rebuilt(node, [arg.base for arg in args])
        return _Departure(base, _change(node, base, args))

    return tuple(departure.change for departure in fold(roots, rule))
