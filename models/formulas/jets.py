"""Derivatives along one axis, multiplied out by the chain rule; and the order that an equation has in each field.

What is left to differentiate are the atoms: fields, delayed ones, convolutions, means, and derivatives along the other
axis. An atom's value and its derivatives are its jet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .calculus import variation
from .expr import ONE, Expr, X, Y, apply, fold, indices_of, rebuilt, symbol, symbols, walk

DERIVATIVE_ALONG = ("dx", "dy")


class Jet(NamedTuple):
    atom: Expr
    order: int


class Jets:
    """Each entry of a jet is a symbol j0, j1, ..."""

    def __init__(self, axis: int, dimension: int) -> None:
        self._axis, self._other = axis, DERIVATIVE_ALONG[1 - axis] if dimension == 2 else None
        self._symbols: dict[Jet, Expr] = {}

    def symbol(self, atom: Expr, order: int) -> Expr:
        return self._symbols.setdefault(Jet(atom, order), symbol(f"j{len(self._symbols)}"))

    def used_in(self, expression: Expr) -> dict[Expr, Jet]:
        return {entry: jet for jet, entry in self._symbols.items() if entry.value in expression.symbols}

    def _is_atom(self, node: Expr) -> bool:
        return node.op in ("conv", "mean", "delay", self._other) or (node.op == "symbol" and node.uses("u"))

    def _derivative(self, expanded: Expr) -> Expr:
        raised = {entry: self.symbol(atom, order + 1) for entry, (atom, order) in self.used_in(expanded).items()}
        return variation([expanded], raised | {(X, Y)[self._axis]: ONE})[0]

    def expanded(self, expression: Expr) -> Expr:
        """As a pointwise formula in the jets."""
        new: dict[Expr, Expr] = {}
        for node in walk([expression], self._is_atom):
            if self._is_atom(node):
                new[node] = self.symbol(node, 0)
            elif node.op == "laplace":
                new[node] = self._derivative(self._derivative(new[node.args[0]]))
                if self._other:
                    new[node] += self.symbol(apply(self._other, apply(self._other, node.args[0])), 0)
            elif node.op == DERIVATIVE_ALONG[self._axis]:
                new[node] = self._derivative(new[node.args[0]])
            else:
                new[node] = rebuilt(node, [new[arg] for arg in node.args])
        return new[expression]


def derivative_orders(roots: Sequence[Expr], field_count: int, axis: int) -> Array:
    """[root, field]: the highest derivative along the axis; -inf if the field is at most integrated or delayed."""
    fields, raises = symbols("u", field_count), {"laplace": 2, DERIVATIVE_ALONG[axis]: 1}

    def rule(node: Expr, args: list[Array]) -> Array:
        if node in fields:
            return np.where(np.arange(field_count) == indices_of("u", node)[0], 0.0, -np.inf)
        if not args or node.op in ("conv", "mean", "delay"):
            return np.full(field_count, -np.inf)
        return np.max(args, axis=0) + raises.get(node.op, 0)

    return np.array(fold(roots, rule))


class Leading(NamedTuple):
    """The equation that determines a field's profile along an axis, and its order in that field."""

    equation: int
    order: int


def leading_equations(equations: Sequence[Expr], axis: int) -> list[Leading]:
    """For each field. It is the matching of greatest total order (Douglis and Nirenberg), and mostly the field's own.

    In u' = v, v' = laplace(u), it is the second equation that needs conditions for u, and v needs none.
    """
    orders = derivative_orders(equations, len(equations), axis)
    np.fill_diagonal(orders, np.maximum(orders.diagonal(), 0))
    rows = np.arange(len(equations))
    if (orders > orders.diagonal()[:, None]).any():
        from scipy.optimize import linear_sum_assignment

        # On a tie each field keeps its own equation.
        _, rows = linear_sum_assignment(orders.T + np.eye(len(rows)) / (2 * len(rows)), maximize=True)
    return [Leading(int(row), int(orders[row, field])) for field, row in enumerate(rows)]
