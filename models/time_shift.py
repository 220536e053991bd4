"""A model whose clock starts later: its t = 0 is another time of the original. Every engine begins at t = 0."""

from collections.abc import Sequence
from dataclasses import replace

from .formulas.expr import Expr, T, apply, fold, rebuilt, symbol
from .model import Model

#: The name of the added parameter. No formula can spell it.
_ORIGIN = "origin of t"


def _shifted(expressions: Sequence[Expr], origin: float, parameter: Expr) -> tuple[Expr, ...]:
    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node is T:
            return T + parameter
        if node.op == "data" and node.uses("t"):
            # Steps are chosen from a table's own times, so those move and its argument stays.
            table = node.value
            times = table.coordinates["t"] - origin
            return apply("data", *node.args, value=replace(table, places=(times.tobytes(), *table.places[1:])))
        return rebuilt(node, args)

    return fold(expressions, rule)


def starting_at(model: Model, origin: float) -> Model:
    """The origin becomes one more parameter, so that the compiled loops of one origin serve for all."""
    if not any(expression.uses("t") for expression in (*model.expressions, *model.noise)):
        return model
    parameter = symbol(f"p{len(model.parameter_names)}")
    return replace(
        model.rewritten(lambda expressions: _shifted(expressions, origin, parameter)),
        noise=_shifted(model.noise, origin, parameter),
        parameter_names=(*model.parameter_names, _ORIGIN),
        parameter_values=(*model.parameter_values, origin),
    )
