"""Constant delays. A delay is passed down to the fields, so that an engine needs only their past.

delay(f(u, t) * conv(K, v), τ)  =  f(delay(u, τ), t - τ) * conv(K, delay(v, τ))
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ..core.errors import InputError
from .formulas import unsupported
from .formulas.calculus import slope
from .formulas.expr import ONE, ZERO, Expr, T, apply, fold, indices_of, rebuilt, substitute, symbols, walk


class Lag(NamedTuple):
    """A field, by its index, as it was a while ago."""

    field: int
    delay: Expr


def delayed(expression: Expr, delay: Expr) -> Expr:
    if not delay.constant:
        raise InputError(unsupported.VARYING_DELAY)
    if expression.uses("W", "C", "n"):
        raise InputError("noise cannot be delayed. Move it out of delay(...)")
    if expression.uses("d"):
        raise InputError("a table in time cannot be delayed. Move it out of delay(...), and shift its times")

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node is T:
            return T - delay
        if node.op == "delay":
            return apply("delay", node.args[0], value=node.value + delay)
        return apply("delay", node, value=delay) if node.op == "symbol" and node.uses("u") else rebuilt(node, args)

    return fold([expression], rule)[0]


def delay_in(time: Expr) -> Expr:
    """τ, for a time that is written as t - τ."""
    if time.spatial or not time.kinds <= {"t", "p"} or slope(time, T) is not ONE:
        raise InputError(unsupported.VARYING_DELAY)
    return -substitute([time], {T: ZERO})[0]


@lru_cache(maxsize=128)
def lags_in(expressions: tuple[Expr, ...]) -> tuple[Lag, ...]:
    nodes = walk(expression for expression in expressions if expression.uses("L"))
    return tuple(Lag(indices_of("u", node)[0], node.value) for node in nodes if node.op == "delay")


def as_further_fields(expressions: Sequence[Expr], lags: Sequence[Lag], field_count: int) -> tuple[Expr, ...]:
    """With a symbol for each lag, numbered on from the fields. An engine is given their values."""
    if not lags:
        return tuple(expressions)
    fields = symbols("u", field_count + len(lags))
    nodes = [apply("delay", fields[lag.field], value=lag.delay) for lag in lags]
    return substitute(expressions, dict(zip(nodes, fields[field_count:], strict=True)))
