"""Split equations into a constant-coefficient linear part and the rest."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from .formulas.expr import (
    DERIVATIVE_ORDERS,
    DERIVATIVES,
    ONE,
    OPERATORS,
    ZERO,
    Expr,
    Operator,
    apply,
    fold,
    on_uniform,
    operator_of,
    symbols,
)

#: Operators applied one after another. They commute, so they are kept sorted.
Chain = tuple[Operator, ...]
#: Σ coefficient * chain(operand), as {(chain, operand): coefficient}, with constant coefficients.
Combination = dict[tuple[Chain, Expr], Expr]


def _scaled(terms: Combination, op: str, factor: Expr) -> Combination:
    return {key: apply(op, coefficient, factor) for key, coefficient in terms.items()}


def _sum(first: Combination, second: Combination) -> Combination:
    return first | {key: first.get(key, ZERO) + coefficient for key, coefficient in second.items()}


def _under_operator(node: Expr, terms: Combination) -> Combination:
    result: Combination = {}
    for (chain, operand), coefficient in terms.items():
        if operand is not ONE:
            result[tuple(sorted([*chain, operator_of(node)], key=str)), operand] = coefficient
        elif node.op not in DERIVATIVES:
            result[(), ONE] = on_uniform(node.op, node.value, coefficient)
    return result


def combination(root: Expr) -> Combination:
    """`root` with sums, constant factors and operators multiplied out."""

    def rule(node: Expr, parts: list[Combination]) -> Combination:
        if node.constant:
            return {} if node is ZERO else {((), ONE): node}
        if node.op in ("+", "-", "neg"):
            last = parts[-1] if node.op == "+" else _scaled(parts[-1], "*", -ONE)
            return last if node.op == "neg" else _sum(parts[0], last)
        if node.op in ("*", "/") and node.args[1].constant:
            return _scaled(parts[0], node.op, node.args[1])
        if node.op == "*" and node.args[0].constant:
            return _scaled(parts[1], "*", node.args[0])
        return _under_operator(node, parts[0]) if node.op in OPERATORS else {((), node): ONE}

    return fold([root], rule)[0]


class LinearTerm(NamedTuple):
    chain: Chain
    field: int
    coefficient: Expr


@dataclass(frozen=True)
class Split:
    """One expression as Σ coefficient * chain(field) + Σ chain(operand)."""

    linear: tuple[LinearTerm, ...]
    #: (chain, operand), with one operand to a chain
    rest: tuple[tuple[Chain, Expr], ...]


@lru_cache(maxsize=512)
def split(root: Expr, field_count: int, keep_local: bool = True) -> Split:
    """With `keep_local`, multiples of a field with no operator stay in the rest."""
    fields = symbols("u", field_count)
    linear = []
    rest: dict[Chain, Expr] = {}
    for (chain, operand), coefficient in combination(root).items():
        if operand in fields and (chain or not keep_local):
            linear.append(LinearTerm(chain, fields.index(operand), coefficient))
        else:
            rest[chain] = rest.get(chain, ZERO) + coefficient * operand
    return Split(tuple(linear), tuple(rest.items()))


def derivative_order(chain: Chain) -> int:
    return sum(DERIVATIVE_ORDERS.get(operator.name, 0) for operator in chain)
